//! Turns a design into channels, and the tasks between them.

mod sequenced;

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::rc::Rc;
use std::sync::Arc;

use espalier_array::{BufferPlan, Design, Direction, Endpoint, NodeId, NodeKind, PortKind, Tile, gcd, spans};
use espalier_support::{Code, Error, Result};
use espalier_trace::{Actor, ActorKind, Kind};

use crate::channel::{Link, Lock, Parameter, Store, StreamReader, StreamWriter};
use crate::describe::trace_tile;
use crate::schedule::{Context, Scheduler, Site, TaskId};
use crate::task::{
    self, BlockTarget, BufferPort, Ddr, DmaChannel, GmioQueue, KernelPort, KernelSlot, ParameterPort, PlClock,
};
use crate::world::{GraphState, KernelTally, Role, World};
use crate::{Bindings, HostMemory, Options};

pub(crate) type Program = Box<dyn FnOnce(Context)>;

pub(crate) struct Assembly {
    pub world: World,
    /// By task.
    pub programs: Vec<Program>,
}

struct Assembler<'a> {
    design: &'a Design,
    bindings: Bindings,
    padding: usize,
    /// By node: the index of its first port in a trace.
    first_port: Vec<usize>,
    links: Vec<Option<Rc<Link>>>,
    /// By buffer of the memory plan, and then by node for shared buffers.
    stores: Vec<Rc<Store>>,
    shared_stores: HashMap<NodeId, Rc<Store>>,
    /// By the kernel's port that reads it, or that the host reads.
    parameters: HashMap<Endpoint, Rc<Parameter>>,
    gmio_queues: HashMap<NodeId, Rc<GmioQueue>>,
    roles: Vec<Role>,
    programs: Vec<Program>,
    actors: Vec<Actor>,
    node_actors: Vec<Option<u32>>,
    /// DMA channels so far, by tile and direction.
    channels: HashMap<(Tile, bool), u32>,
}

pub(crate) fn assemble(design: &Arc<Design>, bindings: Bindings, options: &Options) -> Result<Assembly> {
    let graph = &design.graph;
    let ports: Vec<_> = (0..graph.nodes.len()).flat_map(|node| graph.endpoints(node)).map(|(at, _)| at).collect();
    let padding = options.buffer_padding;
    let store = |buffer: &BufferPlan| {
        let (bytes, margin_bytes) = (buffer.bytes as usize, buffer.margin_bytes as usize);
        let copies = buffer.copies.iter().map(|_| HostMemory::padded(margin_bytes + bytes, padding));
        Store::new(copies.collect(), margin_bytes, 1, 1)
    };
    let mut assembler = Assembler {
        design,
        bindings,
        padding,
        first_port: (0..graph.nodes.len()).map(|node| ports.partition_point(|at| at.node < node)).collect(),
        links: vec![None; graph.nets.len()],
        stores: design.memory.buffers.iter().map(store).map(Rc::new).collect(),
        shared_stores: HashMap::new(),
        parameters: HashMap::new(),
        gmio_queues: HashMap::new(),
        roles: Vec::new(),
        programs: Vec::new(),
        actors: Vec::new(),
        node_actors: vec![None; graph.nodes.len()],
        channels: HashMap::new(),
    };
    (0..design.cores.len()).try_for_each(|core| assembler.add_core(core))?;
    if let Some(sequencer) = assembler.bindings.sequencer.take() {
        assembler.add_sequence(&sequencer)?;
    } else {
        (0..graph.nodes.len()).try_for_each(|node| assembler.add_node(node))?;
        ports.iter().for_each(|&at| assembler.add_dma(at));
    }

    let Assembler { mut bindings, mut parameters, roles, links, gmio_queues, programs, actors, node_actors, .. } =
        assembler;
    parameters.retain(|&at, _| design.wiring.nets(at).is_empty());
    let tally = |actor: &Option<u32>| KernelTally { actor: actor.unwrap_or(0).into(), ..KernelTally::default() };
    let world = World {
        design: design.clone(),
        mode: options.mode,
        cycle_timeout: options.cycle_timeout.unwrap_or(u64::MAX),
        scheduler: Scheduler::new(roles.len()),
        graphs: (0..graph.graphs.len().max(1)).map(|index| graph_state(design, &roles, index)).collect(),
        roles,
        links,
        ports,
        kernels: node_actors.iter().map(tally).collect(),
        actors,
        node_actors,
        meters: graph.nodes.iter().map(|_| Default::default()).collect(),
        host_parameters: parameters,
        ddr: Ddr::new(&design.device, gmio_queues.len()),
        gmio_queues,
        sinks: (0..graph.nodes.len()).map(|node| bindings.sinks.remove(&node).map(RefCell::new)).collect(),
        outside: bindings.outside.map(RefCell::new),
        observer: RefCell::new(None),
        wants_data: Cell::new(false),
        counters: RefCell::default(),
        now: Cell::new(0),
        settled: Cell::new(0),
        started_at: Cell::new(None),
        is_rehearsal: Cell::new(false),
        failure: RefCell::new(None),
        has_failed: Cell::new(false),
    };
    Ok(Assembly { world, programs })
}

fn graph_state(design: &Design, roles: &[Role], index: usize) -> GraphState {
    let graph = &design.graph;
    let mut pending: Vec<_> =
        graph.kernels().filter(|(_, kernel)| kernel.graph == index).map(|(node, _)| node).collect();
    if graph.kernels().next().is_none() {
        pending.extend(0..graph.nodes.len());
    }
    let mut reached: HashSet<_> = pending.iter().copied().collect();
    while let Some(node) = pending.pop() {
        let targets = design.wiring.node_nets(node).map(|net| graph.nets[net].to.node);
        pending.extend(targets.filter(|&target| graph.nodes[target].kernel().is_none() && reached.insert(target)));
    }
    let tasks = |belongs: &dyn Fn(Role) -> bool| {
        (0..).zip(roles).filter(|(_, role)| belongs(**role)).map(|(task, _)| task).collect()
    };
    let is_drain = |role| match role {
        Role::Core(_) => false,
        Role::Dma(at) if graph.port(at).direction == Direction::Out => reached.contains(&at.node),
        Role::Dma(at) => design.wiring.peers(graph, at).any(|peer| reached.contains(&peer.node)),
        Role::Node(node) => reached.contains(&node),
    };
    let is_core = |role| matches!(role, Role::Core(core) if reached.contains(&design.cores[core].kernels[0]));
    GraphState { cores: tasks(&is_core), drains: tasks(&is_drain), ..GraphState::default() }
}

impl Assembler<'_> {
    /// The task that is being put together.
    fn task(&self) -> TaskId {
        self.roles.len() as TaskId
    }

    fn push_task(&mut self, role: Role, program: Program) {
        self.roles.push(role);
        self.programs.push(program);
    }

    fn push_actor(&mut self, name: String, kind: ActorKind, tile: Tile) -> u32 {
        self.actors.push(Actor { name, kind, tile: trace_tile(tile) });
        self.actors.len() as u32 - 1
    }

    fn site(&self, actor: u32, at: Endpoint) -> Site {
        Site { actor, port: (self.first_port[at.node] + at.port) as u32 }
    }

    fn unbound(&self, node: NodeId, part: &str) -> Error {
        Error::new(Code::InvalidGraph, format!("{} has no {part}", self.design.graph.nodes[node].name))
    }

    fn link(&mut self, net: usize) -> Rc<Link> {
        let route = &self.design.routes[net];
        self.links[net].get_or_insert_with(|| Rc::new(Link::new(net, route.latency, route.depth))).clone()
    }

    fn stall_kind(&self, at: Endpoint) -> Kind {
        if self.design.graph.port(at).kind == PortKind::Cascade { Kind::CascadeStall } else { Kind::StreamStall }
    }

    fn reader(&mut self, actor: u32, at: Endpoint) -> StreamReader {
        let link = self.link(self.design.wiring.nets(at)[0]);
        link.reader.set(self.task());
        StreamReader::new(link, self.site(actor, at), self.stall_kind(at))
    }

    fn writer(&mut self, actor: u32, at: Endpoint) -> StreamWriter {
        let links: Vec<_> = self.design.wiring.nets(at).iter().map(|&net| self.link(net)).collect();
        links.iter().for_each(|link| link.writer.set(self.task()));
        StreamWriter::new(links, self.site(actor, at), self.stall_kind(at))
    }

    fn add_core(&mut self, core: usize) -> Result<()> {
        let (plan, graph) = (&self.design.cores[core], &self.design.graph);
        let actor = self.push_actor(format!("core{}", plan.tile), ActorKind::Core, plan.tile);
        let mut kernels = Vec::new();
        for &node in &plan.kernels {
            self.node_actors[node] = Some(actor);
            let body = self.bindings.kernels.remove(&node).ok_or_else(|| self.unbound(node, "body"))?;
            let ports = graph.endpoints(node).map(|(at, _)| self.kernel_port(actor, at)).collect();
            kernels.push(KernelSlot::new(self.design, node, body, ports));
        }
        let top_graph = graph.nodes[plan.kernels[0]].kernel().map_or(0, |kernel| kernel.graph);
        self.push_task(Role::Core(core), Box::new(move |context| task::run_core(context, top_graph, kernels)));
        Ok(())
    }

    fn kernel_port(&mut self, actor: u32, at: Endpoint) -> KernelPort {
        let (port, site) = (self.design.graph.port(at), self.site(actor, at));
        match (port.kind, port.direction) {
            (PortKind::Buffer(buffer), direction) => {
                let store = self.stores[self.design.memory.buffer_of[&at]].clone();
                KernelPort::Buffer(BufferPort::new(Lock::new(store, direction, self.task(), site), buffer))
            }
            (PortKind::Parameter(parameter), direction) => {
                let mut readers: Vec<_> = self.design.wiring.peers(&self.design.graph, at).collect();
                if direction == Direction::In || readers.is_empty() {
                    readers = vec![at];
                }
                let channels: Vec<_> =
                    readers.into_iter().map(|reader| self.parameter(reader, parameter.bytes)).collect();
                for channel in &channels {
                    if direction == Direction::In { &channel.reader } else { &channel.writer }.set(self.task());
                }
                KernelPort::Parameter(ParameterPort::new(direction, channels, self.padding, site))
            }
            (PortKind::Cascade, Direction::In) => KernelPort::CascadeReader(self.reader(actor, at)),
            (PortKind::Cascade, Direction::Out) => KernelPort::CascadeWriter(self.writer(actor, at)),
            (_, Direction::In) => KernelPort::Reader(self.reader(actor, at)),
            (_, Direction::Out) => KernelPort::Writer(self.writer(actor, at)),
        }
    }

    fn parameter(&mut self, at: Endpoint, bytes: u32) -> Rc<Parameter> {
        let is_queue =
            matches!(self.design.graph.port(at).kind, PortKind::Parameter(parameter) if parameter.synchronous);
        self.parameters.entry(at).or_insert_with(|| Rc::new(Parameter::new(bytes, is_queue))).clone()
    }

    fn add_node(&mut self, node: NodeId) -> Result<()> {
        let design = self.design;
        let kind = match &design.graph.nodes[node].kind {
            NodeKind::Kernel(_) => return Ok(()),
            NodeKind::SharedBuffer(shared) => {
                let copies = (0..shared.copies).map(|_| HostMemory::zeroed(shared.bytes as usize)).collect();
                let ports = &design.graph.nodes[node].ports;
                let writers = ports.iter().filter(|port| port.direction == Direction::In).count();
                self.shared_stores.insert(node, Rc::new(Store::new(copies, 0, writers, ports.len() - writers)));
                return Ok(());
            }
            NodeKind::Plio(_) => ActorKind::Plio,
            NodeKind::Gmio(_) => ActorKind::Gmio,
            NodeKind::PacketSplit | NodeKind::PacketMerge => ActorKind::Switch,
        };
        let actor = self.push_actor(design.graph.nodes[node].name.clone(), kind, design.tiles[node]);
        self.node_actors[node] = Some(actor);
        let (mut readers, mut writers) = (Vec::new(), Vec::new());
        for (at, port) in design.graph.endpoints(node) {
            match port.direction {
                Direction::In => readers.push(self.reader(actor, at)),
                Direction::Out => writers.push(self.writer(actor, at)),
            }
        }
        let is_outside = self.bindings.outside_plios.contains(&node);
        let program: Program = match &design.graph.nodes[node].kind {
            NodeKind::Plio(plio) if readers.is_empty() => {
                let (clock, source) = (PlClock::new(&design.device, plio), self.bindings.sources.remove(&node));
                if source.is_none() && !is_outside {
                    return Err(self.unbound(node, "source"));
                }
                Box::new(move |context| task::feed_plio(context, node, clock, source, writers.remove(0)))
            }
            NodeKind::Plio(plio) => {
                let (clock, width) = (PlClock::new(&design.device, plio), (plio.width_bits / 32) as u8);
                if !self.bindings.sinks.contains_key(&node) && !is_outside {
                    return Err(self.unbound(node, "sink"));
                }
                Box::new(move |context| task::drain_plio(context, node, clock, width, readers.remove(0)))
            }
            NodeKind::Gmio(gmio) => {
                let queue = Rc::new(GmioQueue::new(self.task(), self.site(actor, Endpoint { node, port: 0 })));
                self.gmio_queues.insert(node, queue.clone());
                let burst_bytes = gmio.burst_bytes as usize;
                Box::new(move |context| match readers.pop() {
                    Some(reader) => task::write_ddr(context, node, burst_bytes, queue, reader),
                    None => task::read_ddr(context, node, burst_bytes, queue, writers.remove(0)),
                })
            }
            NodeKind::PacketSplit => {
                Box::new(move |context| task::split_packets(context, node, readers.remove(0), writers))
            }
            _ => Box::new(move |context| task::merge_packets(context, readers, writers.remove(0))),
        };
        self.push_task(Role::Node(node), program);
        Ok(())
    }

    fn add_dma(&mut self, at: Endpoint) {
        let Design { graph, wiring, memory, routes, .. } = self.design;
        if graph.block_bytes(at).is_none() || memory.is_shared(at) {
            return;
        }
        let nets = wiring.nets(at);
        let is_packet =
            |peer: Endpoint| graph.port(peer).kind == PortKind::Packet || graph.nodes[peer.node].is_packet_switch();
        let has_headers = wiring.peers(graph, at).any(is_packet);
        let program: Program = match (graph.port(at).direction, self.moves_blocks(graph.nets[nets[0]].from)) {
            (Direction::In, true) => return,
            (Direction::Out, true) => {
                let source = self.dma_channel(at).0;
                let target = |&net: &usize| {
                    BlockTarget::new(self.dma_channel(graph.nets[net].to).0, routes[net].latency, routes[net].depth)
                };
                let targets = nets.iter().map(target).collect();
                Box::new(move |context| task::move_blocks(context, source, targets))
            }
            (Direction::In, false) => {
                let (channel, actor) = self.dma_channel(at);
                let reader = self.reader(actor, at);
                Box::new(move |context| task::receive_words(context, channel, reader, has_headers))
            }
            (Direction::Out, false) => {
                let (channel, actor) = self.dma_channel(at);
                let writer = self.writer(actor, at);
                let id = task::packet_id(self.design, at, 0);
                let header = has_headers.then(|| task::packet_header(self.design, self.dma_tile(at), 0, id));
                Box::new(move |context| task::send_words(context, channel, writer, header))
            }
        };
        self.push_task(Role::Dma(at), program);
    }

    /// Whether the nets from a port meet the conditions of [`task::move_blocks`].
    fn moves_blocks(&self, source: Endpoint) -> bool {
        let Design { graph, wiring, routes, .. } = self.design;
        let mut ends = std::iter::once(source).chain(wiring.peers(graph, source));
        let piece_bytes = ends.try_fold(0, |common, at| Some(gcd(common, graph.block_bytes(at)?)));
        piece_bytes.is_some_and(|bytes| {
            let mut routes = wiring.nets(source).iter().map(|&net| &routes[net]);
            routes.all(|route| (route.latency + 1..bytes / 4).contains(&route.depth.into()))
        })
    }

    fn dma_tile(&self, at: Endpoint) -> Tile {
        self.design.memory.tile_of(at).unwrap_or(self.design.tiles[at.node])
    }

    fn dma_actor(&mut self, at: Endpoint) -> u32 {
        let (tile, writes_memory) = (self.dma_tile(at), self.design.graph.port(at).direction == Direction::In);
        let count = self.channels.entry((tile, writes_memory)).or_default();
        let name = format!("{}{count}{tile}", if writes_memory { "s2mm" } else { "mm2s" });
        *count += 1;
        self.push_actor(name, ActorKind::Dma, tile)
    }

    /// The channel behind a kernel's buffer or a shared buffer's port, and its actor.
    fn dma_channel(&mut self, at: Endpoint) -> (DmaChannel, u32) {
        let (port, actor) = (self.design.graph.port(at), self.dma_actor(at));
        let writes_memory = port.direction == Direction::In;
        let store = match self.design.memory.buffer_of.get(&at) {
            Some(&buffer) => self.stores[buffer].clone(),
            None => self.shared_stores[&at.node].clone(),
        };
        let spans = spans(&port.access, port.element.bytes, store.bytes);
        let direction = if writes_memory { Direction::Out } else { Direction::In };
        (DmaChannel::new(Lock::new(store, direction, self.task(), self.site(actor, at)), spans), actor)
    }
}
