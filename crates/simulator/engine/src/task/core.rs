//! A core: the loop that calls its kernels, and what a kernel can ask of it.

use espalier_array::{Design, Endpoint, NodeId, Tile, Timing};
use espalier_trace::{Event, Kind, NO_SUBJECT};

use super::{KernelPort, packet_header, packet_id};
use crate::schedule::{Context, Site, Wait};
use crate::world::{Failure, World, add};
use crate::{KernelBody, Mode};

/// A kernel on its core.
pub(crate) struct KernelSlot {
    node: NodeId,
    body: Box<dyn KernelBody>,
    ports: Vec<KernelPort>,
    pace: Pace,
}

/// What each call needs of the design, kept at hand because a large design does not fit the cache.
#[derive(Clone, Copy)]
struct Pace {
    repetitions: u32,
    conflict_cycles: u32,
    pinned_cycles: Option<u64>,
}

impl KernelSlot {
    pub fn new(design: &Design, node: NodeId, body: Box<dyn KernelBody>, ports: Vec<KernelPort>) -> Self {
        let pace = Pace {
            repetitions: design.repetitions[node],
            conflict_cycles: design.memory.conflict_cycles[node],
            pinned_cycles: design.graph.nodes[node].kernel().and_then(|kernel| kernel.cycles),
        };
        Self { node, body, ports, pace }
    }
}

/// What a running kernel sees. A `port` is an index into its node's ports.
pub struct Core {
    pub(super) context: Context,
    pub(super) ports: Vec<KernelPort>,
    /// 1, or 0 where reported cycles do not count.
    pub(super) cycle_weight: u64,
    node: NodeId,
    /// Waits for asynchronous buffers during this call.
    buffer_waits: u64,
    timing: Timing,
}

pub(crate) fn run_core(context: Context, graph: usize, mut kernels: Vec<KernelSlot>) -> ! {
    let world = context.world.clone();
    let state = &world.graphs[graph];
    let timing = world.design.device.timing;
    let mut core = Core { context, ports: Vec::new(), cycle_weight: 0, node: 0, buffer_waits: 0, timing };
    for kernel in &mut kernels {
        core.enter(kernel, |core, body| body.init(core));
    }
    let mut iterations = 0;
    loop {
        while iterations == state.iterations.get() {
            core.context.suspend(Wait::Idle);
        }
        core.context.clock = core.context.clock.max(state.started_at.get());
        while iterations < state.iterations.get() {
            for kernel in &mut kernels {
                let pace = kernel.pace;
                core.enter(kernel, |core, body| (0..pace.repetitions).for_each(|_| core.call(&world, body, pace)));
            }
            iterations += 1;
        }
        core.context.keep_within_horizon();
        state.running_cores.set(state.running_cores.get() - 1);
    }
}

impl Core {
    /// Counts cycles of the kernel's own code. They are ignored in functional mode, and where its time is pinned.
    #[inline]
    pub fn advance(&mut self, cycles: u64) {
        self.context.clock += cycles * self.cycle_weight;
    }

    pub fn now(&self) -> u64 {
        self.context.clock
    }

    pub fn node(&self) -> NodeId {
        self.node
    }

    pub fn tile(&self) -> Tile {
        self.context.world.design.tiles[self.node]
    }

    /// The start of a buffer's margin, or a parameter's value. It stays valid while the buffer is held.
    pub fn buffer(&mut self, port: usize) -> *mut u8 {
        self.region(port).0
    }

    /// The margin and the data of a buffer, or a parameter's value.
    pub fn bytes(&mut self, port: usize) -> &mut [u8] {
        let (start, length) = self.region(port);
        // SAFETY: the port keeps the memory alive, and no other task can run while `self` is borrowed.
        unsafe { std::slice::from_raw_parts_mut(start, length) }
    }

    /// The buffers of two inputs, which may be the same, and of an output.
    #[inline]
    pub(crate) fn inputs_and_output(&mut self, inputs: [usize; 2], output: usize) -> ([&[u8]; 2], &mut [u8]) {
        let (inputs, output) = ([self.region(inputs[0]), self.region(inputs[1])], self.region(output));
        if inputs.iter().any(|input| input.0 == output.0) {
            self.fail("its output is its own input");
        }
        // SAFETY: as for `bytes`, and the output is another allocation than the inputs.
        unsafe {
            let input = |(start, length): (*mut u8, usize)| std::slice::from_raw_parts(start.cast_const(), length);
            ([input(inputs[0]), input(inputs[1])], std::slice::from_raw_parts_mut(output.0, output.1))
        }
    }

    #[inline]
    fn region(&mut self, port: usize) -> (*mut u8, usize) {
        match self.ports.get(port) {
            Some(KernelPort::Buffer(buffer)) => buffer.region(),
            Some(KernelPort::Parameter(parameter)) => parameter.region(),
            _ => self.misuse(port, "is not a buffer"),
        }
    }

    /// Waits for the next block of an asynchronous buffer.
    pub fn acquire(&mut self, port: usize) -> *mut u8 {
        let stalled = self.context.stalled;
        match self.ports.get_mut(port) {
            Some(KernelPort::Buffer(buffer)) if !buffer.is_held => buffer.acquire(&mut self.context, &self.timing),
            _ => self.misuse(port, "is acquired, but it is already held or is not a buffer"),
        }
        self.buffer_waits += self.context.stalled - stalled;
        self.context.keep_within_horizon();
        self.buffer(port)
    }

    pub fn release(&mut self, port: usize) {
        match self.ports.get_mut(port) {
            Some(KernelPort::Buffer(buffer)) if buffer.is_held && buffer.is_asynchronous => {
                buffer.release(&mut self.context, &self.timing);
            }
            _ => self.misuse(port, "is released, but it is not an asynchronous buffer that is held"),
        }
    }

    /// The word and its TLAST.
    #[inline]
    pub fn read_word(&mut self, port: usize) -> (u32, bool) {
        let mut word = [0];
        let last = self.read_words(port, &mut word);
        (word[0], last)
    }

    #[inline]
    pub fn write_word(&mut self, port: usize, word: u32, last: bool) {
        self.write_words(port, &[word], last);
    }

    /// One access of several words. Gives the TLAST of the last.
    #[inline(always)]
    pub fn read_words(&mut self, port: usize, words: &mut [u32]) -> bool {
        let Some(KernelPort::Reader(reader)) = self.ports.get_mut(port) else {
            self.misuse(port, "is read, but it is not an input stream")
        };
        let last = reader.read_words(&mut self.context, words);
        if self.context.is_tracing {
            trace_words(&self.context, reader.site(), reader.next(), words, last);
        }
        last
    }

    #[inline(always)]
    pub fn write_words(&mut self, port: usize, words: &[u32], last: bool) {
        let Some(KernelPort::Writer(writer)) = self.ports.get_mut(port) else {
            self.misuse(port, "is written, but it is not an output stream")
        };
        writer.write_words(&mut self.context, words, last);
        if self.context.is_tracing {
            trace_words(&self.context, writer.site(), writer.next(), words, last);
        }
    }

    /// Takes `beats` transfers of the cascade's full width, which must carry exactly `bytes`.
    pub fn read_cascade(&mut self, port: usize, bytes: &mut [u8], beats: u32) {
        let Some(KernelPort::CascadeReader(reader)) = self.ports.get_mut(port) else {
            self.misuse(port, "is read, but it is not an input cascade")
        };
        (0..beats).for_each(|_| _ = reader.read_word(&mut self.context));
        let has_all = std::io::Read::read_exact(&mut *reader.link.cascade_bytes.borrow_mut(), bytes).is_ok();
        trace_cascade(&self.context, reader.site(), reader.next(), beats, bytes);
        if !has_all {
            self.misuse(port, "is read with a wider type than was written to it");
        }
    }

    pub fn write_cascade(&mut self, port: usize, bytes: &[u8], beats: u32) {
        let Some(KernelPort::CascadeWriter(writer)) = self.ports.get_mut(port) else {
            self.misuse(port, "is written, but it is not an output cascade")
        };
        writer.link().cascade_bytes.borrow_mut().extend(bytes);
        (0..beats).for_each(|_| writer.write_word(&mut self.context, 0, false));
        trace_cascade(&self.context, writer.site(), writer.next(), beats, bytes);
    }

    /// The ID of the packets that take the `index`th branch behind a packet port.
    pub fn packet_id(&self, port: usize, index: u32) -> u32 {
        packet_id(&self.context.world.design, Endpoint { node: self.node, port }, index)
    }

    pub fn packet_header(&self, packet_type: u32, id: u32) -> u32 {
        packet_header(&self.context.world.design, self.tile(), packet_type, id)
    }

    /// Ends the run as crashed, with the kernel's name in front of `cause`.
    pub fn fail(&mut self, cause: &str) -> ! {
        self.crash(format!("{}: {cause}", self.context.world.node_name(self.node)))
    }

    /// Ends the run as crashed, with just this message.
    pub fn crash(&mut self, message: String) -> ! {
        self.context.fail(Failure::Crash(message))
    }

    #[cold]
    fn misuse(&mut self, port: usize, cause: &str) -> ! {
        let node = &self.context.world.design.graph.nodes[self.node];
        let port = node.ports.get(port).map_or_else(|| format!("port {port}"), |port| port.name.clone());
        self.fail(&format!("{port} {cause}"))
    }

    fn enter(&mut self, kernel: &mut KernelSlot, work: impl FnOnce(&mut Self, &mut dyn KernelBody)) {
        self.node = kernel.node;
        std::mem::swap(&mut self.ports, &mut kernel.ports);
        work(self, kernel.body.as_mut());
        std::mem::swap(&mut self.ports, &mut kernel.ports);
    }

    fn call(&mut self, world: &World, body: &mut dyn KernelBody, pace: Pace) {
        let tally = &world.kernels[self.node];
        let busy_before = self.context.clock - self.context.stalled;
        let site = Site { actor: tally.actor.get(), port: self.node as u32 };
        for port in &mut self.ports {
            in_main(&mut self.context, site, |context| port.before_call(context, &self.timing));
        }
        in_main(&mut self.context, site, |context| context.clock += u64::from(self.timing.call_cycles));
        self.context.keep_within_horizon();

        let start = self.context.clock;
        self.context.trace(Kind::KernelStart, site, start, start, tally.calls.get());
        tally.running_since.set(Some(start));
        let is_timed = world.mode == Mode::Timed;
        let pinned = pace.pinned_cycles.filter(|_| is_timed);
        self.cycle_weight = u64::from(is_timed && pinned.is_none());
        self.buffer_waits = 0;
        let stream_stalls_before = self.context.stalled;
        body.call(self);
        if let Some(cycles) = pinned {
            // A measured time has the stream stalls in it.
            let stream_stalls = self.context.stalled - stream_stalls_before - self.buffer_waits;
            self.context.clock = self.context.clock.max(start + self.buffer_waits + cycles);
            self.context.stalled -= stream_stalls.min(cycles);
        }
        self.lose_bank_conflicts(site.actor, u64::from(pace.conflict_cycles) * self.cycle_weight);
        self.context.keep_within_horizon();

        self.context.trace(Kind::Kernel, site, start, self.context.clock, tally.calls.get());
        tally.running_since.set(None);
        add(&tally.calls, 1);
        add(&tally.cycles, self.context.clock - start - self.buffer_waits);
        in_main(&mut self.context, site, |context| {
            self.ports.iter_mut().for_each(|port| port.after_call(context, &self.timing));
        });
        tally.span.set(Some((tally.span.get().map_or(start, |(first, _)| first), self.context.clock)));
        add(&tally.busy_cycles, self.context.clock - self.context.stalled - busy_before);
    }

    fn lose_bank_conflicts(&mut self, actor: u32, cycles: u64) {
        let Context { clock, world, is_tracing, .. } = &mut self.context;
        if cycles > 0 && *is_tracing {
            world.record(Event::stall(Kind::MemoryStall, actor, NO_SUBJECT, *clock, *clock + cycles));
        }
        *clock += cycles;
    }
}

/// Does a step of the loop around the kernels. It may stall first, and then takes cycles of its own.
#[inline]
fn in_main(context: &mut Context, site: Site, step: impl FnOnce(&mut Context)) {
    let busy_before = context.clock - context.stalled;
    step(context);
    let cycles = context.clock - context.stalled - busy_before;
    if cycles > 0 {
        context.trace(Kind::Main, site, context.clock - cycles, context.clock, cycles);
    }
}

#[inline(never)]
fn trace_words(context: &Context, site: Site, end: u64, words: &[u32], last: bool) {
    let start = end - words.len() as u64;
    context.trace(Kind::Transfer, site, start, end, 4 * words.len() as u64);
    if context.world.wants_data.get() {
        for (time, word) in (start..).zip(words) {
            context.world.record_data(site, time, last && time + 1 == end, &word.to_le_bytes());
        }
    }
}

#[inline]
fn trace_cascade(context: &Context, site: Site, end: u64, beats: u32, bytes: &[u8]) {
    if context.is_tracing {
        let start = end - u64::from(beats);
        context.trace(Kind::Transfer, site, start, end, u64::from(beats) * context.world.design.device.cascade_bytes());
        if context.world.wants_data.get() {
            context.world.record_data(site, start, false, bytes);
        }
    }
}
