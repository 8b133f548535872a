//! A kernel's ports, and what the core does with each around a call.

use std::rc::Rc;

use espalier_array::{Buffer, Direction, Timing};
use espalier_trace::Kind;

use crate::HostMemory;
use crate::channel::{Lock, Parameter, StreamReader, StreamWriter};
use crate::schedule::{Context, Need, Peer, Site};

pub(crate) enum KernelPort {
    Reader(StreamReader),
    Writer(StreamWriter),
    CascadeReader(StreamReader),
    CascadeWriter(StreamWriter),
    Buffer(BufferPort),
    Parameter(ParameterPort),
}

impl KernelPort {
    #[inline]
    pub fn before_call(&mut self, context: &mut Context, timing: &Timing) {
        match self {
            Self::Buffer(buffer) if !buffer.is_asynchronous => buffer.acquire(context, timing),
            Self::Parameter(parameter) => parameter.acquire(context, timing),
            _ => {}
        }
    }

    #[inline]
    pub fn after_call(&mut self, context: &mut Context, timing: &Timing) {
        match self {
            Self::Buffer(buffer) if !buffer.is_asynchronous => buffer.release(context, timing),
            Self::Parameter(parameter) => parameter.release(context, timing),
            Self::Reader(reader) => reader.link.words_used.set(reader.link.words_read()),
            _ => {}
        }
    }
}

pub(crate) struct BufferPort {
    lock: Lock,
    pub is_asynchronous: bool,
    pub is_held: bool,
    is_circular: bool,
    /// Where this port's margin starts in the store, whose margin may be longer.
    start: usize,
    /// The end of an input's last block, which the next one has as its margin.
    history: Vec<u8>,
}

impl BufferPort {
    pub fn new(lock: Lock, buffer: Buffer) -> Self {
        let margin_bytes = buffer.margin_bytes as usize;
        Self {
            is_asynchronous: buffer.asynchronous,
            is_held: false,
            is_circular: buffer.circular,
            start: lock.store.margin_bytes - margin_bytes,
            history: vec![0; if lock.direction == Direction::In { margin_bytes } else { 0 }],
            lock,
        }
    }

    #[inline]
    pub fn region(&self) -> (*mut u8, usize) {
        let memory = self.lock.memory();
        (memory.address(self.start), memory.len() - self.start)
    }

    #[inline(always)]
    pub fn acquire(&mut self, context: &mut Context, timing: &Timing) {
        self.lock.acquire(context);
        self.is_held = true;
        if context.is_tracing {
            self.trace_data(context, Direction::In);
        }
        context.clock += u64::from(timing.acquire_cycles);
        if !self.history.is_empty() {
            self.lock.memory().write(self.start, &self.history);
            if !self.is_circular {
                let copying = (self.history.len() as u64).div_ceil(timing.margin_bytes_per_cycle.into());
                context.clock += u64::from(timing.margin_cycles) + copying;
            }
        }
    }

    #[inline(always)]
    pub fn release(&mut self, context: &mut Context, timing: &Timing) {
        if !self.history.is_empty() {
            let memory = self.lock.memory();
            memory.read(memory.len() - self.history.len(), &mut self.history);
        }
        context.clock += u64::from(timing.release_cycles);
        // A core that is paused before this cycle must not have released it.
        context.keep_within_horizon();
        if context.is_tracing {
            self.trace_data(context, Direction::Out);
        }
        self.is_held = false;
        self.lock.release(context, context.clock);
    }

    #[inline(never)]
    fn trace_data(&self, context: &Context, direction: Direction) {
        if self.lock.direction == direction && context.world.wants_data.get() {
            let block = self.lock.memory().to_vec();
            context.world.record_data(self.lock.site, context.clock, false, &block[self.lock.store.margin_bytes..]);
        }
    }
}

pub(crate) struct ParameterPort {
    direction: Direction,
    /// One for an input, and one for each reader of an output.
    channels: Vec<Rc<Parameter>>,
    /// The kernel's own copy, which an output keeps from call to call.
    memory: HostMemory,
    value: Vec<u8>,
    site: Site,
}

impl ParameterPort {
    pub fn new(direction: Direction, channels: Vec<Rc<Parameter>>, padding: usize, site: Site) -> Self {
        let bytes = channels[0].bytes;
        Self { direction, channels, memory: HostMemory::padded(bytes, padding), value: vec![0; bytes], site }
    }

    #[inline]
    pub fn region(&self) -> (*mut u8, usize) {
        (self.memory.address(0), self.memory.len())
    }

    fn acquire(&mut self, context: &mut Context, timing: &Timing) {
        for channel in &self.channels {
            let granted = loop {
                match (self.direction, channel.value_at(), channel.room_at()) {
                    (Direction::In, Some(time), _) | (Direction::Out, _, Some(time)) => break time,
                    (Direction::In, ..) => context.block(Peer::Task(channel.writer.get()), Need::Data, self.site),
                    (Direction::Out, ..) => context.block(Peer::Task(channel.reader.get()), Need::Room, self.site),
                }
            };
            context.stall_until(granted, Kind::LockStall, self.site);
        }
        if self.direction == Direction::In {
            if !self.channels[0].is_queue {
                context.await_turn();
            }
            self.channels[0].read(context.clock, &mut self.value);
            self.memory.write(0, &self.value);
            self.trace_data(context);
        }
        context.clock += u64::from(timing.acquire_cycles);
    }

    fn release(&mut self, context: &mut Context, timing: &Timing) {
        context.clock += u64::from(timing.release_cycles);
        context.keep_within_horizon();
        if self.direction == Direction::In {
            return self.channels[0].release(&context.world, context.clock);
        }
        self.memory.read(0, &mut self.value);
        self.trace_data(context);
        self.channels.iter().for_each(|channel| channel.write(&context.world, context.clock, &self.value));
    }

    fn trace_data(&self, context: &Context) {
        if context.is_tracing && context.world.wants_data.get() {
            context.world.record_data(self.site, context.clock, false, &self.value);
        }
    }
}
