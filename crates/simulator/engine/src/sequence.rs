//! DMA channels that follow a list of descriptors, as those under a layer-by-layer overlay do.
//!
//! Each [`Move`] has its own length, source and targets, so one graph can do different work over time. A move holds
//! every net on its way, and its cycles are worked out in closed form, as those of any block between two buffers are.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use espalier_array::{Design, Direction, Endpoint, NodeKind};
use espalier_trace::Kind;

use crate::channel::Lock;
use crate::host::Passage;
use crate::schedule::{Context, HOST, Need, Peer, Site, TaskId, Wait};

/// One block between a shared buffer or DDR and kernels' asynchronous buffers, in the direction of the nets.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Move {
    /// A port of a shared buffer, or a GMIO.
    pub memory: Endpoint,
    /// Several take one multicast packet.
    pub buffers: Vec<Endpoint>,
    /// Whole words, which lie from `offset` on in the buffers.
    pub bytes: usize,
    pub offset: usize,
    /// The buffers stay locked, for a later move that fills in more of the same block.
    pub keeps_lock: bool,
    /// A phase ends with the last of its moves, and the next one's moves wait for that.
    pub phase: usize,
    /// It does not wait for the phase before, since what it reads is constant.
    pub is_prefetch: bool,
}

/// All that the DMAs, GMIOs and packet switches of a graph do in one iteration.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sequence {
    /// A chain's moves take their ports and nets in order. No port or net may serve two chains.
    pub chains: Vec<Vec<Move>>,
    /// Each needs at least one move.
    pub phases: usize,
}

/// The content of the shared buffers and of DDR. A move goes by its chain and its place in it.
pub trait Backing {
    fn read(&self, chain: usize, index: usize, bytes: &mut [u8]);

    fn write(&self, chain: usize, index: usize, bytes: &[u8]);
}

/// When things happened in one iteration, counted from its start.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Timeline {
    pub phase_ends: Vec<u64>,
    /// By chain and move: while its words were under way.
    pub moves: Vec<Vec<Range<u64>>>,
}

/// What the chains and the host share.
pub(crate) struct Sequencer {
    pub sequence: Arc<Sequence>,
    pub backing: Option<Rc<dyn Backing>>,
    pub tasks: RefCell<Vec<TaskId>>,
    pub iterations: Cell<u64>,
    pub started_at: Cell<u64>,
    /// By phase: the moves that are still to be done.
    pub pending: RefCell<Vec<usize>>,
    pub timeline: RefCell<Timeline>,
    ddr_free_at: Cell<f64>,
}

impl Sequencer {
    pub fn new(sequence: Arc<Sequence>, backing: Option<Rc<dyn Backing>>) -> Self {
        Self {
            sequence,
            backing,
            tasks: RefCell::default(),
            iterations: Cell::new(0),
            started_at: Cell::new(0),
            pending: RefCell::default(),
            timeline: RefCell::default(),
            ddr_free_at: Cell::new(0.0),
        }
    }

    pub fn begin_iteration(&self, now: u64) {
        let Sequence { chains, phases } = &*self.sequence;
        let mut pending = vec![0; *phases];
        chains.iter().flatten().for_each(|step| pending[step.phase] += 1);
        self.pending.replace(pending);
        let moves = chains.iter().map(|chain| Vec::with_capacity(chain.len())).collect();
        self.timeline.replace(Timeline { phase_ends: vec![0; *phases], moves });
        self.ddr_free_at.set(0.0);
        self.started_at.set(now);
        self.iterations.set(self.iterations.get() + 1);
    }

    /// Gives the cycle from which a move may read its memory.
    fn await_phase(&self, context: &mut Context, step: &Move, site: Site) -> u64 {
        let Some(before) = step.phase.checked_sub(1).filter(|_| !step.is_prefetch) else {
            return self.started_at.get();
        };
        while self.pending.borrow()[before] > 0 {
            context.block(Peer::Task(HOST), Need::Data, site);
        }
        let lock_cycles = u64::from(context.world.design.device.timing.acquire_cycles);
        self.started_at.get() + self.timeline.borrow().phase_ends[before] + lock_cycles
    }

    fn complete(&self, context: &Context, chain: usize, phase: usize, words: Range<u64>, done: u64) {
        let (origin, mut timeline) = (self.started_at.get(), self.timeline.borrow_mut());
        timeline.moves[chain].push(words.start - origin..words.end - origin);
        timeline.phase_ends[phase] = timeline.phase_ends[phase].max(done - origin);
        let pending = &mut self.pending.borrow_mut()[phase];
        *pending -= 1;
        if *pending == 0 {
            self.tasks.borrow().iter().for_each(|&task| context.world.scheduler.wake(task));
        }
    }

    /// DDR serves the moves in the order of their starts. Gives the cycle by which it has served this one.
    fn share_ddr(&self, context: &mut Context, start: u64, bytes: usize) -> u64 {
        context.clock = start;
        context.await_turn();
        let origin = self.started_at.get();
        let begun = self.ddr_free_at.get().max((start - origin) as f64);
        self.ddr_free_at.set(begun + bytes as f64 * context.world.ddr.cycles_per_byte);
        origin + self.ddr_free_at.get().ceil() as u64
    }
}

/// The DMA channel behind a kernel's buffer.
struct BufferChannel {
    port: Endpoint,
    lock: Lock,
    is_held: bool,
    free_at: u64,
}

/// A GMIO, or a DMA channel of a memory tile.
struct MemoryChannel {
    port: Endpoint,
    site: Site,
    free_at: u64,
}

/// The nets between a memory's channel and a buffer's.
struct Path {
    memory: usize,
    buffer: usize,
    nets: Vec<usize>,
    latency: u64,
}

pub(crate) struct Chain {
    sequencer: Rc<Sequencer>,
    index: usize,
    buffers: Vec<BufferChannel>,
    memories: Vec<MemoryChannel>,
    paths: Vec<Path>,
    /// By net.
    net_free_at: Vec<u64>,
    bytes: Vec<u8>,
}

impl Chain {
    pub fn new(sequencer: Rc<Sequencer>, index: usize, design: &Design) -> Self {
        let (buffers, memories, paths, bytes) = Default::default();
        Self { sequencer, index, buffers, memories, paths, net_free_at: vec![0; design.routes.len()], bytes }
    }

    /// Gives the index of a port's channel. `site` is asked for where the channel is new.
    pub fn memory(&mut self, port: Endpoint, site: impl FnOnce() -> Site) -> usize {
        self.memories.iter().position(|channel| channel.port == port).unwrap_or_else(|| {
            self.memories.push(MemoryChannel { port, site: site(), free_at: 0 });
            self.memories.len() - 1
        })
    }

    pub fn buffer(&mut self, port: Endpoint, lock: impl FnOnce() -> Lock) -> usize {
        self.buffers.iter().position(|channel| channel.port == port).unwrap_or_else(|| {
            self.buffers.push(BufferChannel { port, lock: lock(), is_held: false, free_at: 0 });
            self.buffers.len() - 1
        })
    }

    /// Gives the index of the path between two channels, if nets join them.
    pub fn path(&mut self, design: &Design, memory: usize, buffer: usize) -> Option<usize> {
        self.paths.iter().position(|path| (path.memory, path.buffer) == (memory, buffer)).or_else(|| {
            let ends = (self.memories[memory].port, self.buffers[buffer].port);
            let (from, to) =
                if design.graph.port(ends.0).direction == Direction::Out { ends } else { (ends.1, ends.0) };
            let nets = find_path(design, from, to, design.graph.nodes.len())?;
            let latency = nets.iter().map(|&net| design.routes[net].latency).sum();
            self.paths.push(Path { memory, buffer, nets, latency });
            Some(self.paths.len() - 1)
        })
    }

    /// `paths` has one for each buffer of each move.
    pub fn run(mut self, mut context: Context, paths: &[usize]) -> ! {
        let sequencer = self.sequencer.clone();
        for iteration in 0.. {
            while sequencer.iterations.get() == iteration {
                context.suspend(Wait::Idle);
            }
            let mut paths = paths;
            for (index, step) in sequencer.sequence.chains[self.index].iter().enumerate() {
                let own = paths.split_off(..step.buffers.len()).unwrap_or_default();
                self.carry_out(&mut context, index, step, own);
            }
        }
        context.retire()
    }

    fn carry_out(&mut self, context: &mut Context, index: usize, step: &Move, paths: &[usize]) {
        let world = context.world.clone();
        let Design { graph, device, .. } = &*world.design;
        let reads = graph.port(step.memory).direction == Direction::Out;
        let burst_bytes = match &graph.nodes[step.memory.node].kind {
            NodeKind::Gmio(gmio) => Some(gmio.burst_bytes as usize),
            _ => None,
        };
        let (setup, noc) = (u64::from(device.timing.dma_setup_cycles), device.noc);
        let memory = self.paths[paths[0]].memory;
        let MemoryChannel { site, free_at, .. } = self.memories[memory];
        let allowed = self.sequencer.await_phase(context, step, site);
        let memory_ready = match burst_bytes {
            // A queued transfer's first bursts are fetched behind the one before it.
            Some(_) => {
                free_at.max(allowed + u64::from(noc.latency_cycles) * u64::from(reads)) + u64::from(noc.task_cycles)
            }
            None => free_at.max(allowed) + setup,
        };

        // Times are those of the sender: the receiver sees each word a path's latency later.
        let (mut start, mut latency, mut is_packet) = (if reads { memory_ready } else { 0 }, 0, false);
        for path in paths.iter().map(|&path| &self.paths[path]) {
            let channel = &mut self.buffers[path.buffer];
            context.clock = channel.free_at.max(self.sequencer.started_at.get());
            if !std::mem::replace(&mut channel.is_held, step.keeps_lock) {
                channel.lock.acquire(context);
            }
            channel.free_at = context.clock;
            let (sender, receiver) =
                if reads { (0, context.clock + setup) } else { (context.clock + setup, memory_ready) };
            start = path.nets.iter().fold(start, |start, &net| start.max(self.net_free_at[net]));
            start = start.max(sender).max(receiver.saturating_sub(path.latency));
            (latency, is_packet) = (latency.max(path.latency), is_packet || path.nets.len() > 1);
        }
        let words = step.bytes as u64 / 4;
        let header = if is_packet { 1 + u64::from(device.timing.packet_cycles) } else { 0 };
        let mut end = start + header + words;
        if let Some(burst_bytes) = burst_bytes {
            end += step.bytes.div_ceil(burst_bytes) as u64 * u64::from(noc.burst_gap_cycles);
            end = end.max(self.sequencer.share_ddr(context, start, step.bytes));
        }

        self.copy(index, step, paths, reads);
        for path in paths.iter().map(|&path| &self.paths[path]) {
            let channel = &mut self.buffers[path.buffer];
            path.nets.iter().for_each(|&net| self.net_free_at[net] = end);
            let delay = if reads { path.latency } else { 0 };
            context.trace(Kind::Dma, channel.lock.site, start + delay, end + delay, step.bytes as u64);
            channel.free_at = end + delay;
            if !step.keeps_lock {
                channel.lock.release(context, channel.free_at);
            }
        }
        let at_memory = if reads { start..end } else { start + latency..end + latency };
        self.memories[memory].free_at = at_memory.end;
        let kind = if burst_bytes.is_some() { Kind::Transfer } else { Kind::Dma };
        context.trace(kind, site, at_memory.start, at_memory.end, step.bytes as u64);
        context.clock = end + latency;
        if burst_bytes.is_some() {
            world.meters[step.memory.node].log(Passage {
                offered: at_memory.start,
                time: at_memory.end - words,
                words,
            });
            context.clock += u64::from(noc.latency_cycles) * u64::from(!reads);
        }
        self.sequencer.complete(context, self.index, step.phase, start..end, context.clock);
    }

    fn copy(&mut self, index: usize, step: &Move, paths: &[usize], reads: bool) {
        let Some(backing) = &self.sequencer.backing else { return };
        self.bytes.resize(step.bytes, 0);
        let memories = paths.iter().map(|&path| self.buffers[self.paths[path].buffer].lock.memory());
        if reads {
            backing.read(self.index, index, &mut self.bytes);
            memories.for_each(|memory| memory.write(step.offset, &self.bytes));
        } else {
            memories.for_each(|memory| memory.read(step.offset, &mut self.bytes));
            backing.write(self.index, index, &self.bytes);
        }
    }
}

/// The nets from one port to another, through at most `depth` packet switches.
fn find_path(design: &Design, from: Endpoint, to: Endpoint, depth: usize) -> Option<Vec<usize>> {
    let graph = &design.graph;
    design.wiring.nets(from).iter().find_map(|&net| {
        let reached = graph.nets[net].to;
        if reached == to {
            return Some(vec![net]);
        }
        let depth = depth.checked_sub(1).filter(|_| graph.nodes[reached.node].is_packet_switch())?;
        let mut outputs = graph.endpoints(reached.node).filter(|(_, port)| port.direction == Direction::Out);
        let mut nets = outputs.find_map(|(output, _)| find_path(design, output, to, depth))?;
        nets.push(net);
        Some(nets)
    })
}
