//! Builds small graphs whose kernels are closures.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use espalier_array::{
    Buffer, Constraint, Device, Direction, Gmio, Graph, Kernel, Location, NodeId, NodeKind, Parameter, Plio, Port,
    PortKind, Subject, Tile, compile,
};
use espalier_engine::{Beat, Bindings, Core, Options, Report, Simulation, Sink, Source};
use espalier_support::Result;

pub const STREAM: PortKind = PortKind::Stream;

/// Each word with the cycle in which it left and its TLAST.
#[derive(Clone, Default)]
pub struct Received(Rc<RefCell<Vec<(u32, u64, bool)>>>);

pub type Log = Rc<RefCell<Vec<u64>>>;

pub struct Rig {
    pub graph: Graph,
    pub device: Device,
    pub options: Options,
    pub bindings: Bindings,
}

pub fn buffer(words: u32) -> PortKind {
    PortKind::Buffer(Buffer { bytes: 4 * words, ..Buffer::default() })
}

pub fn parameter(synchronous: bool) -> PortKind {
    PortKind::Parameter(Parameter { bytes: 4, synchronous })
}

pub fn ports(inputs: &[PortKind], outputs: &[PortKind]) -> Vec<Port> {
    let side = |kinds: &[PortKind], direction, word: &str| -> Vec<_> {
        kinds.iter().enumerate().map(|(index, &kind)| Port::new(format!("{word}[{index}]"), direction, kind)).collect()
    };
    [side(inputs, Direction::In, "in"), side(outputs, Direction::Out, "out")].concat()
}

pub fn words(bytes: &[u8]) -> Vec<u32> {
    bytes.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word)).collect()
}

pub fn fill(bytes: &mut [u8], words: impl IntoIterator<Item = u32>) {
    bytes.chunks_exact_mut(4).zip(words).for_each(|(bytes, word)| bytes.copy_from_slice(&word.to_le_bytes()));
}

/// A body that copies its buffer 0 to its buffer 1.
pub fn copy(cycles: u64) -> impl FnMut(&mut Core) {
    move |core| {
        let input = core.bytes(0).to_vec();
        core.bytes(1).copy_from_slice(&input);
        core.advance(cycles);
    }
}

impl Rig {
    /// The clock is 1 GHz, so that a nanosecond is a cycle. Cores start together with the inputs.
    pub fn on(device: &str) -> Self {
        let mut device = Device { clock_mhz: 1000.0, ..Device::named(device).unwrap() };
        device.timing.start_cycles = 0;
        Self { graph: Graph::default(), device, options: Options::default(), bindings: Bindings::default() }
    }

    pub fn new() -> Self {
        Self::on("vc1902")
    }

    pub fn kernel(
        &mut self,
        inputs: &[PortKind],
        outputs: &[PortKind],
        body: impl FnMut(&mut Core) + 'static,
    ) -> NodeId {
        let name = format!("k{}", self.graph.kernels().count());
        let node = self.graph.add(name, NodeKind::Kernel(Kernel::default()), ports(inputs, outputs));
        self.bindings.kernel(node, Box::new(body));
        node
    }

    pub fn settings(&mut self, node: NodeId) -> &mut Kernel {
        let NodeKind::Kernel(kernel) = &mut self.graph.nodes[node].kind else { panic!("not a kernel") };
        kernel
    }

    pub fn pin(&mut self, node: NodeId, column: i32, row: i32) {
        let locations = vec![Location { tile: Some(Tile::new(column, row)), ..Location::default() }];
        self.graph.constraints.push(Constraint::At { subject: Subject::Node(node), locations });
    }

    pub fn beats(&mut self, plio: Plio, beats: Vec<Beat>) -> NodeId {
        let node = self.graph.add(format!("in{}", self.graph.nodes.len()), NodeKind::Plio(plio), ports(&[], &[STREAM]));
        self.bindings.source(node, Box::new(Beats(beats.into_iter())));
        node
    }

    pub fn source(&mut self, words: impl IntoIterator<Item = u32>) -> NodeId {
        self.beats(Plio::default(), words.into_iter().map(|word| beat(word, false)).collect())
    }

    pub fn sink_with(&mut self, plio: Plio, from: (NodeId, usize)) -> (NodeId, Received) {
        let node =
            self.graph.add(format!("out{}", self.graph.nodes.len()), NodeKind::Plio(plio), ports(&[STREAM], &[]));
        let received = Received::default();
        self.bindings.sink(node, Box::new(received.clone()));
        self.graph.connect(from, (node, 0));
        (node, received)
    }

    pub fn sink(&mut self, from: (NodeId, usize)) -> Received {
        self.sink_with(Plio::default(), from).1
    }

    pub fn gmio(&mut self, feeds_array: bool, burst_bytes: u32) -> NodeId {
        let ports = if feeds_array { ports(&[], &[STREAM]) } else { ports(&[STREAM], &[]) };
        self.graph.add(format!("gm{}", self.graph.nodes.len()), NodeKind::Gmio(Gmio { burst_bytes }), ports)
    }

    pub fn start(self) -> Simulation {
        let design = compile(self.graph, self.device).unwrap();
        let mut simulation = Simulation::new(Arc::new(design), self.bindings, self.options).unwrap();
        simulation.init(0).unwrap();
        simulation
    }

    pub fn run(self, iterations: Option<u64>) -> Report {
        let mut simulation = self.start();
        simulation.run(0, iterations).unwrap();
        simulation.end(0).unwrap();
        simulation.finish().unwrap()
    }
}

pub fn beat(word: u32, last: bool) -> Beat {
    Beat { data: word.into(), words: 1, last, stall: 0 }
}

struct Beats(std::vec::IntoIter<Beat>);

impl Source for Beats {
    fn next_beat(&mut self) -> Result<Option<Beat>> {
        Ok(self.0.next())
    }
}

impl Sink for Received {
    fn write(&mut self, beat: &Beat, time_ps: u64) -> Result<()> {
        let word = |index| ((beat.data >> (32 * index)) as u32, time_ps / 1000, beat.last && index + 1 == beat.words);
        self.0.borrow_mut().extend((0..beat.words).map(word));
        Ok(())
    }
}

impl Received {
    pub fn words(&self) -> Vec<u32> {
        self.0.borrow().iter().map(|entry| entry.0).collect()
    }

    pub fn cycles(&self) -> Vec<u64> {
        self.0.borrow().iter().map(|entry| entry.1).collect()
    }

    pub fn packet_ends(&self) -> Vec<usize> {
        self.0.borrow().iter().enumerate().filter(|(_, entry)| entry.2).map(|(index, _)| index).collect()
    }
}
