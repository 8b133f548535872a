//! The overlay's nodes and nets.

use espalier_array::{
    Buffer, Constraint, Device, Direction, Element, Endpoint, Gmio, Graph, Kernel, Location, NodeId, NodeKind, Port,
    PortKind, SharedBuffer, Subject, Tile,
};

use super::{BURST_BYTES, CASCADE_LENGTH, HUB_CHANNELS, INPUT_PORT, Lane, LaneCore, Layout, OUTPUT_PORT, WEIGHT_PORT};

/// By port: the banks of ping and pong. Neither the two, nor any two pings, share one.
const BANKS: [[u32; 2]; 3] = [[0, 1], [2, 3], [1, 0]];

struct Wirer<'a> {
    layout: &'a Layout,
    graph: Graph,
}

pub fn wire(layout: &Layout, device: &Device) -> (Graph, Vec<Lane>) {
    let mut wirer = Wirer { layout, graph: Graph::default() };
    let hubs: Vec<_> = (0..layout.hubs).map(|hub| wirer.add_hub(hub, device)).collect();
    let lanes = (0..layout.lanes).map(|lane| wirer.add_lane(lane, hubs.get(lane / HUB_CHANNELS).copied())).collect();
    (wirer.graph, lanes)
}

fn port(name: impl Into<String>, direction: Direction, kind: PortKind) -> Port {
    Port { element: Element { name: "int8".into(), bytes: 1 }, ..Port::new(name, direction, kind) }
}

impl Wirer<'_> {
    fn add_hub(&mut self, hub: usize, device: &Device) -> NodeId {
        let node = self.add_memory(format!("activations{hub}"), device.memory_tile.memory_bytes as usize);
        let column = (device.columns as usize - self.layout.hubs) / 2 + hub;
        let tile = Some(Tile::new(column as i32, device.memory_rows as i32 - 1));
        let locations = vec![Location { tile, ..Location::default() }];
        self.graph.constraints.push(Constraint::At { subject: Subject::Node(node), locations });
        node
    }

    fn add_memory(&mut self, name: String, bytes: usize) -> NodeId {
        let shared = SharedBuffer { bytes: bytes as u32, copies: 1, repetitions: Some(1) };
        self.graph.add(name, NodeKind::SharedBuffer(shared), Vec::new())
    }

    fn add_lane(&mut self, lane: usize, hub: Option<NodeId>) -> Lane {
        let cores: Vec<_> = (0..self.layout.width).map(|core| self.add_core(lane, core)).collect();
        for pair in cores.windows(2) {
            if let (Some(output), Some(input)) = (pair[0].cascade_out, pair[1].cascade_in) {
                self.graph.connect((pair[0].node, output), (pair[1].node, input));
            }
        }
        let ports = |port: usize| cores.iter().map(|core| Endpoint { node: core.node, port }).collect::<Vec<_>>();
        let ddr = [("read", Direction::Out), ("write", Direction::In), ("weights", Direction::Out)].map(
            |(name, direction)| {
                let node = self.graph.add(
                    format!("ddr{lane}_{name}"),
                    NodeKind::Gmio(Gmio { burst_bytes: BURST_BYTES }),
                    Vec::new(),
                );
                self.add_port(node, direction, PortKind::Stream)
            },
        );
        let [ddr_read, ddr_write, ddr_weights] = ddr;
        let hub = hub.map(|hub| [Direction::Out, Direction::In].map(|way| self.add_port(hub, way, PortKind::Stream)));
        let with_hub = |ddr: Endpoint, way: usize| hub.iter().map(|hub| hub[way]).chain([ddr]).collect::<Vec<_>>();
        self.add_bus(&format!("lane{lane}.inputs"), &with_hub(ddr_read, 0), &ports(INPUT_PORT));
        self.add_bus(&format!("lane{lane}.results"), &ports(OUTPUT_PORT), &with_hub(ddr_write, 1));
        let feeds = self.add_weights(lane, ddr_weights, &ports(WEIGHT_PORT));
        Lane { cores, hub, ddr: ddr.into(), feeds }
    }

    /// DDR fills the store once, and reaches the cores past it. Gives the store's channels.
    fn add_weights(&mut self, lane: usize, ddr: Endpoint, cores: &[Endpoint]) -> Vec<Endpoint> {
        let (name, feeds) = (format!("lane{lane}.weights"), self.layout.feeds);
        if feeds == 0 {
            self.add_bus(&name, &[ddr], cores);
            return Vec::new();
        }
        let store = self.add_memory(format!("weights{lane}"), self.layout.store_bytes);
        let filling = self.add_port(store, Direction::In, PortKind::Stream);
        let split = self.graph.add(format!("{name}.split"), NodeKind::PacketSplit, Vec::new());
        self.feed(ddr, split);
        self.drain(split, filling);
        let add_feed = |feed: usize| {
            let sources = [
                self.add_port(store, Direction::Out, PortKind::Stream),
                self.add_port(split, Direction::Out, PortKind::Packet),
            ];
            let targets: Vec<_> = cores.iter().copied().skip(feed).step_by(feeds).collect();
            self.add_bus(&format!("{name}{feed}"), &sources, &targets);
            sources[0]
        };
        (0..feeds).map(add_feed).collect()
    }

    fn add_core(&mut self, lane: usize, core: usize) -> LaneCore {
        let memory = self.layout.core;
        let buffer =
            |bytes: usize| PortKind::Buffer(Buffer { bytes: bytes as u32, asynchronous: true, ..Buffer::default() });
        let mut ports = vec![
            port("input", Direction::In, buffer(memory.input)),
            port("weights", Direction::In, buffer(memory.weights)),
            port("output", Direction::Out, buffer(memory.output)),
        ];
        let mut cascade = |name: &str, direction: Direction| {
            ports.push(Port::new(name, direction, PortKind::Cascade));
            ports.len() - 1
        };
        let has_next = core + 1 < self.layout.width && !(core + 1).is_multiple_of(CASCADE_LENGTH);
        let cascade_in = (!core.is_multiple_of(CASCADE_LENGTH)).then(|| cascade("sums_in", Direction::In));
        let cascade_out = has_next.then(|| cascade("sums_out", Direction::Out));
        let table_bytes = vec![memory.sums as u32, memory.resident as u32];
        let kernel = Kernel { function: "layers".into(), table_bytes, ..Kernel::default() };
        let node = self.graph.add(format!("lane{lane}.core{core}"), NodeKind::Kernel(kernel), ports);

        // A core that borrowed its neighbour's memory would take more than its budget.
        let buffers = (0..BANKS.len()).map(|port| Subject::Buffer(Endpoint { node, port }));
        let own = buffers.clone().chain([Subject::Stack(node), Subject::Table(node, 0), Subject::Table(node, 1)]);
        self.graph.constraints.extend(own.map(|first| Constraint::Same { first, second: Subject::Node(node) }));
        self.graph.constraints.extend(buffers.zip(BANKS).map(|(subject, banks)| Constraint::At {
            subject,
            locations: banks.map(|bank| Location { bank: Some(bank), ..Location::default() }).into(),
        }));
        LaneCore { node, cascade_in, cascade_out }
    }

    /// One stream, which any source can send on and any target can receive from.
    fn add_bus(&mut self, name: &str, sources: &[Endpoint], targets: &[Endpoint]) {
        let mut trunk = sources[0];
        if sources.len() > 1 {
            let merge = self.graph.add(format!("{name}.merge"), NodeKind::PacketMerge, Vec::new());
            sources.iter().for_each(|&source| self.feed(source, merge));
            trunk = self.add_port(merge, Direction::Out, PortKind::Packet);
        }
        if let &[target] = targets {
            self.graph.connect(trunk, target);
        } else {
            let split = self.graph.add(format!("{name}.split"), NodeKind::PacketSplit, Vec::new());
            self.feed(trunk, split);
            targets.iter().for_each(|&target| self.drain(split, target));
        }
    }

    fn feed(&mut self, source: Endpoint, switch: NodeId) {
        let input = self.add_port(switch, Direction::In, PortKind::Packet);
        self.graph.connect(source, input);
    }

    fn drain(&mut self, switch: NodeId, target: Endpoint) {
        let output = self.add_port(switch, Direction::Out, PortKind::Packet);
        self.graph.connect(output, target);
    }

    fn add_port(&mut self, node: NodeId, direction: Direction, kind: PortKind) -> Endpoint {
        let ports = &mut self.graph.nodes[node].ports;
        let rank = ports.iter().filter(|port| port.direction == direction).count();
        ports.push(port(format!("{}[{rank}]", if direction == Direction::In { "in" } else { "out" }), direction, kind));
        Endpoint { node, port: ports.len() - 1 }
    }
}
