//! PL kernels in a trace.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use espalier_support::Result;
use espalier_trace::{Actor, ActorKind, Design, Ending, Event, Kind, Net, Node, NodeKind, Observer, Port, Tile};
use espalier_traffic::Transfer;

use crate::links::Link;
use crate::process::Stream;
use crate::system::End;

#[derive(Default)]
pub struct Recording {
    observer: RefCell<Option<Box<dyn Observer>>>,
    numbers: RefCell<Numbers>,
}

/// Where our kernels and ports stand in the trace's design.
#[derive(Default)]
struct Numbers {
    first_actor: u32,
    first_node: u32,
    /// By link: its sending and its receiving port.
    ports: Vec<[u32; 2]>,
    cycles_per_ps: f64,
}

impl Numbers {
    fn cycles(&self, time_ps: u64) -> u64 {
        (time_ps as f64 * self.cycles_per_ps).round() as u64
    }
}

impl Recording {
    /// `kernels` are pairs of instance and kernel name.
    pub fn describe<'a>(&self, design: &mut Design, kernels: impl Iterator<Item = (&'a str, &'a str)>, links: &[Link]) {
        let (first_actor, first_node) = (design.actors.len() as u32, design.nodes.len() as u32);
        for (name, function) in kernels {
            let actor = Some(design.actors.len() as u32);
            design.actors.push(Actor { name: name.into(), kind: ActorKind::Pl, tile: Tile { column: -1, row: 0 } });
            let function = Some(function.into());
            design.nodes.push(Node { name: name.into(), kind: NodeKind::Pl, function, actor, ..Node::default() });
        }
        let mut ports = Vec::new();
        for link in links {
            let mut add_port = |end, name: &str, output| {
                let (instance, port) = name.split_once('.').unwrap_or((name, name));
                let node = match end {
                    End::Kernel { process, .. } => first_node + process as u32,
                    End::Plio(_) => design.nodes.iter().position(|node| node.name == port)? as u32,
                    End::Generator(_) => {
                        design.nodes.push(Node { name: instance.into(), kind: NodeKind::Pl, ..Node::default() });
                        design.nodes.len() as u32 - 1
                    }
                };
                let name = if matches!(end, End::Plio(_)) { "pl" } else { port };
                design.ports.push(Port { node, name: name.into(), output, ..Port::default() });
                Some(design.ports.len() as u32 - 1)
            };
            let has_kernel = [link.from, link.to].iter().any(|end| matches!(end, End::Kernel { .. }));
            let pair = has_kernel
                .then(|| add_port(link.from, &link.from_name, true).zip(add_port(link.to, &link.to_name, false)));
            ports.push(pair.flatten().map_or([espalier_trace::NO_SUBJECT; 2], |(from, to)| {
                design.nets.push(Net { name: link.from_name.clone(), from, to, ..Net::default() });
                [from, to]
            }));
        }
        let cycles_per_ps = if design.timed { design.device.clock_hz / 1e12 } else { 0.0 };
        *self.numbers.borrow_mut() = Numbers { first_actor, first_node, ports, cycles_per_ps };
    }

    pub fn share(self: &Rc<Self>, observer: Box<dyn Observer>) -> Box<dyn Observer> {
        let wants_data = observer.wants_data();
        *self.observer.borrow_mut() = Some(observer);
        Box::new(Shared { recording: self.clone(), wants_data })
    }

    pub fn transfer(&self, process: usize, stream: &Stream, waited: Range<u64>, period_ps: u64, transfer: &Transfer) {
        self.with(process, |observer, numbers, actor| {
            let port = numbers.ports[stream.link][usize::from(!stream.sends)];
            let [wanted, start, end] = [waited.start, waited.end, waited.end + period_ps].map(|ps| numbers.cycles(ps));
            if start > wanted {
                observer.record(Event::stall(Kind::StreamStall, actor, port, wanted, start));
            }
            observer.record(Event::span(Kind::Transfer, actor, port, start, end, transfer.bytes.into()));
            if observer.wants_data() {
                observer.record_data(
                    Event::instant(Kind::Data, actor, port, start, transfer.last.into()),
                    transfer.valid(),
                );
            }
        });
    }

    pub fn call(&self, process: usize, number: usize, span: Range<u64>, finished: bool) {
        self.with(process, |observer, numbers, actor| {
            let (node, start, end) =
                (numbers.first_node + process as u32, numbers.cycles(span.start), numbers.cycles(span.end));
            observer.record(Event {
                unfinished: !finished,
                ..Event::span(Kind::Kernel, actor, node, start, end, number as u64)
            });
        });
    }

    pub fn last_wait(&self, process: usize, link: usize, sends: bool, span: Range<u64>) {
        self.with(process, |observer, numbers, actor| {
            let (port, start, end) =
                (numbers.ports[link][usize::from(!sends)], numbers.cycles(span.start), numbers.cycles(span.end));
            observer.record(Event::stall(Kind::StreamStall, actor, port, start, end).unfinished());
        });
    }

    fn with(&self, process: usize, record: impl FnOnce(&mut dyn Observer, &Numbers, u32)) {
        if let Some(observer) = self.observer.borrow_mut().as_deref_mut() {
            let numbers = self.numbers.borrow();
            record(observer, &numbers, numbers.first_actor + process as u32);
        }
    }
}

/// The engine's handle on the observer.
struct Shared {
    recording: Rc<Recording>,
    wants_data: bool,
}

impl Observer for Shared {
    fn record(&mut self, event: Event) {
        self.recording.with(0, |observer, _, _| observer.record(event));
    }

    fn wants_data(&self) -> bool {
        self.wants_data
    }

    fn record_data(&mut self, event: Event, bytes: &[u8]) {
        self.recording.with(0, |observer, _, _| observer.record_data(event, bytes));
    }

    fn finish(&mut self, ending: &Ending) -> Result<()> {
        self.recording.observer.take().map_or(Ok(()), |mut observer| observer.finish(ending))
    }
}
