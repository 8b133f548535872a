//! Who has which port, and whether more can be expected from them.

use std::collections::HashMap;
use std::io::Write;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use espalier_support::{Code, Error, Result};

use crate::frame::{self, ALONE, FAILED, Frame, Kind, LAST};
use crate::inlet::Inlet;
use crate::listener::{Event, Listener};
use crate::outlet::Outlet;
use crate::{Port, Transfer};

/// Output that a port holds before it goes to its generator, or waits for one.
const HELD_BYTES: usize = 1 << 18;
/// After this much silence we say what we are waiting for.
const SILENCE: Duration = Duration::from_secs(2);
const LINGER: Duration = Duration::from_secs(10);
const LINGER_AFTER_FAILURE: Duration = Duration::from_millis(200);

/// How sure [`Hub::await_input`] must be that no data comes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Patience {
    /// Simulated time is about to pass, which is right while the generator itself waits for output.
    BeforeTimePasses,
    /// Nothing else can move, so giving up ends the run.
    BeforeGivingUp,
}

/// The ports of one simulation, and the generators that are connected to them.
pub struct Hub {
    listener: Listener,
    ports: Vec<PortState>,
    clients: HashMap<usize, UnixStream>,
    notice: Box<dyn FnMut(&str)>,
    last_notice: String,
}

struct PortState {
    port: Port,
    /// Connections that named the port. The first to use it owns it, as a generator may fork in between.
    openers: Vec<usize>,
    owner: Option<usize>,
    closed: bool,
    inlet: Inlet,
    outlet: Outlet,
    wait: Option<Wait>,
}

/// A generator is blocked on an outbound port.
struct Wait {
    count: u64,
    for_packets: bool,
    alone: bool,
    /// The inbound ports that the blocked thread feeds, each with the frames that it has sent.
    feeds: Vec<(usize, u64)>,
}

impl PortState {
    fn unmet_wait(&self) -> Option<&Wait> {
        let sent = |wait: &Wait| if wait.for_packets { self.outlet.packets } else { self.outlet.bytes };
        self.wait.as_ref().filter(|wait| !self.closed && sent(wait) < wait.count)
    }
}

impl Hub {
    /// Listens on `socket`. Generators tell simulations apart by `home`, the folder that each was started in.
    pub fn listen(socket: &Path, home: &Path, ports: Vec<Port>, notice: Box<dyn FnMut(&str)>) -> Result<Self> {
        let listener = Listener::bind(socket, home, &ports)?;
        let state = |port| PortState {
            port,
            openers: Vec::new(),
            owner: None,
            closed: false,
            inlet: Inlet::default(),
            outlet: Outlet::default(),
            wait: None,
        };
        let ports = ports.into_iter().map(state).collect();
        let mut hub = Self { listener, ports, clients: HashMap::new(), notice, last_notice: String::new() };
        hub.say_waiting(&(0..hub.ports.len()).collect::<Vec<_>>());
        Ok(hub)
    }

    /// The next beat that has arrived on an inbound port. Never blocks.
    pub fn next(&mut self, port: usize) -> Result<Option<Transfer>> {
        let state = &mut self.ports[port];
        let beat = state.inlet.next(state.port.width_bytes);
        if beat.is_none() && state.closed && state.inlet.leftover_bytes() > 0 {
            let (left, width) = (state.inlet.leftover_bytes(), state.port.width_bytes);
            let cause = format!("its generator's last {left} bytes fill no beat of {width}, and have no TLAST");
            return Err(Error::invalid_input(cause).at(format_args!("port {}", state.port.name)));
        }
        if let Some(credit) = state.inlet.take_credit() {
            let mut bytes = Vec::new();
            frame::encode(&mut bytes, Kind::Credit, 0, port, credit, &[]);
            self.send_to_owner(port, &bytes);
        }
        Ok(beat)
    }

    /// Whether an inbound port's generator has left, and all its data is taken.
    pub fn has_ended(&self, port: usize) -> bool {
        self.ports[port].closed && !self.ports[port].inlet.has_frames()
    }

    /// Blocks while the generator is absent or slow; that costs no simulated time.
    pub fn put(&mut self, port: usize, beat: &Transfer) -> Result<()> {
        self.ports[port].outlet.put(port, beat);
        if self.ports[port].outlet.held_bytes() >= HELD_BYTES { self.deliver(port) } else { Ok(()) }
    }

    /// Blocks until one of the `hungry` ports has news (true), or none of them can get any for now (false).
    pub fn await_input(&mut self, hungry: &[usize], patience: Patience) -> Result<bool> {
        loop {
            if hungry.iter().any(|&port| self.ports[port].inlet.has_frames() || self.ports[port].closed) {
                return Ok(true);
            }
            let expected: Vec<usize> =
                hungry.iter().copied().filter(|&port| !self.is_held_back(port, patience)).collect();
            if expected.is_empty() {
                return Ok(false);
            }
            self.flush();
            if !self.handle_events(SILENCE)? {
                // One thread may be waiting on behalf of another, which no generator can tell us.
                if patience == Patience::BeforeTimePasses && expected.iter().all(|&port| self.sibling_waits(port)) {
                    self.hold_back(&expected);
                } else {
                    self.say_waiting(&expected);
                }
            }
        }
    }

    /// What the generators are waiting for, for a message about a run that is stuck.
    pub fn waits(&self) -> Vec<String> {
        let describe = |state: &PortState, wait: &Wait| {
            let (sent, unit) =
                if wait.for_packets { (state.outlet.packets, "packets") } else { (state.outlet.bytes, "bytes") };
            format!("the generator of {} waits for {} {unit} in all, and got {sent}", state.port.name, wait.count)
        };
        self.ports.iter().filter_map(|state| state.unmet_wait().map(|wait| describe(state, wait))).collect()
    }

    /// Hands over the remaining output, waiting for generators that have not yet come for theirs.
    pub fn drain(&mut self) -> Result<()> {
        self.flush();
        (0..self.ports.len()).try_for_each(|port| self.deliver(port))
    }

    /// Tells every generator that the run is over, and why if it failed.
    pub fn end(&mut self, failure: Option<&str>) {
        self.flush();
        let mut bytes = Vec::new();
        let flags = if failure.is_some() { FAILED } else { 0 };
        frame::encode(&mut bytes, Kind::End, flags, 0, 0, &[failure.unwrap_or_default().as_bytes()]);
        for stream in self.clients.values_mut() {
            let _ = stream.write_all(&bytes);
        }
        // A generator that writes to a closed socket may lose what it has not yet read, so it hangs up first.
        let deadline = Instant::now() + if failure.is_some() { LINGER_AFTER_FAILURE } else { LINGER };
        while !self.clients.is_empty() {
            match self.listener.next_event(deadline.saturating_duration_since(Instant::now())) {
                Some((client, Event::Left(_))) => drop(self.clients.remove(&client)),
                Some(_) if Instant::now() < deadline => {}
                _ => break,
            }
        }
    }

    fn is_held_back(&self, port: usize, patience: Patience) -> bool {
        let state = &self.ports[port];
        self.ports.iter().any(|blocked| {
            let same_generator = state.owner.is_none() || state.owner == blocked.owner;
            blocked.unmet_wait().is_some_and(|wait| {
                let sure = wait.alone || patience == Patience::BeforeTimePasses;
                sure && same_generator && wait.feeds.contains(&(port, state.inlet.received))
            })
        })
    }

    fn sibling_waits(&self, port: usize) -> bool {
        self.ports[port].openers.iter().any(|&client| self.is_waiting(client))
    }

    fn is_waiting(&self, client: usize) -> bool {
        self.ports.iter().any(|state| state.owner == Some(client) && state.unmet_wait().is_some())
    }

    fn hold_back(&mut self, ports: &[usize]) {
        let feeds: Vec<_> = ports.iter().map(|&port| (port, self.ports[port].inlet.received)).collect();
        self.ports.iter_mut().filter_map(|state| state.wait.as_mut()).for_each(|wait| wait.feeds.extend(&feeds));
    }

    fn deliver(&mut self, port: usize) -> Result<()> {
        self.handle_events(Duration::ZERO)?;
        loop {
            // A generator that is blocked on another port cannot come for this one.
            let blocked = self.ports[port].openers.iter().copied().find(|&client| self.is_waiting(client));
            self.ports[port].owner = self.ports[port].owner.or(blocked);
            self.flush();
            if self.ports[port].outlet.held_bytes() == 0 {
                return Ok(());
            }
            if !self.handle_events(SILENCE)? {
                self.say_waiting(&[port]);
            }
        }
    }

    fn flush(&mut self) {
        for port in 0..self.ports.len() {
            let state = &mut self.ports[port];
            if state.outlet.held_bytes() > 0 && (state.owner.is_some() || state.closed) {
                let frames = state.outlet.take_frames(port);
                self.send_to_owner(port, &frames);
            }
        }
    }

    fn send_to_owner(&mut self, port: usize, bytes: &[u8]) {
        let state = &self.ports[port];
        if let Some(stream) = state.owner.filter(|_| !state.closed).and_then(|owner| self.clients.get_mut(&owner)) {
            // Whether a generator that is gone left in good order shows in its events.
            let _ = stream.write_all(bytes);
        }
    }

    fn say_waiting(&mut self, ports: &[usize]) {
        let names: Vec<&str> = ports.iter().map(|&port| self.ports[port].port.name.as_str()).collect();
        let notice = format!("Waiting for traffic generators on: {}", names.join(", "));
        if notice != self.last_notice {
            (self.notice)(&notice);
            self.last_notice = notice;
        }
    }

    /// Handles all that has arrived. False if nothing came within `patience`.
    fn handle_events(&mut self, patience: Duration) -> Result<bool> {
        let mut next = self.listener.next_event(patience);
        let any = next.is_some();
        while let Some((client, event)) = next {
            let handled = match event {
                Event::Joined(stream) => {
                    self.clients.insert(client, stream);
                    Ok(())
                }
                Event::Frame(frame) => self.handle_frame(client, frame).map_err(|fault| format!("sent {fault}")),
                Event::Left(Some(fault)) => Err(format!("sent {fault}")),
                Event::Left(None) => self.handle_departure(client),
            };
            handled.map_err(|cause| Error::new(Code::RunFailed, format!("{} {cause}", self.generator_name(client))))?;
            next = self.listener.next_event(Duration::ZERO);
        }
        Ok(any)
    }

    fn handle_departure(&mut self, client: usize) -> Result<(), String> {
        self.clients.remove(&client);
        let serves = |state: &PortState| state.owner.map_or(state.openers.contains(&client), |owner| owner == client);
        if self.ports.iter().any(|state| !state.closed && serves(state)) {
            return Err("died before it had closed its ports".into());
        }
        Ok(())
    }

    fn handle_frame(&mut self, client: usize, frame: Frame) -> Result<(), String> {
        let (index, count) = (frame.port, self.ports.len());
        let state = self.ports.get_mut(index).ok_or(format!("a message for port number {index} of {count}"))?;
        match (frame.kind, state.port.inbound) {
            (Kind::Open, _) => state.openers.push(client),
            (Kind::Close, _) => {
                state.openers.retain(|&opener| opener != client);
                state.closed |= state.owner.map_or(state.openers.is_empty(), |owner| owner == client);
            }
            (Kind::Claim, _) if *state.owner.get_or_insert(client) == client => {
                self.listener.claimed[index].store(true, Ordering::Relaxed);
            }
            (Kind::Claim, _) => return Err(format!("a claim for {}, which has a generator already", state.port.name)),
            (Kind::Data, true) if state.owner == Some(client) => state.inlet.accept(frame)?,
            (Kind::Wait, false) if state.owner == Some(client) => state.wait = Some(parse_wait(&frame)),
            (kind, _) => return Err(format!("a {kind:?} message that port {} cannot take", state.port.name)),
        }
        Ok(())
    }

    fn generator_name(&self, client: usize) -> String {
        let opened = self.ports.iter().filter(|state| state.openers.contains(&client));
        let names: Vec<&str> = opened.map(|state| state.port.name.as_str()).collect();
        if names.is_empty() { "a traffic generator".into() } else { format!("the generator of {}", names.join(", ")) }
    }
}

fn parse_wait(frame: &Frame) -> Wait {
    let (numbers, _) = frame.payload.as_chunks::<8>();
    let (pairs, _) = numbers.as_chunks::<2>();
    Wait {
        count: frame.number,
        for_packets: frame.flags & LAST != 0,
        alone: frame.flags & ALONE != 0,
        feeds: pairs
            .iter()
            .map(|[port, sent]| (u64::from_le_bytes(*port) as usize, u64::from_le_bytes(*sent)))
            .collect(),
    }
}
