//! The design as a trace carries it.

use espalier_array::{Direction, NodeKind, PortKind, Tile};
use espalier_trace as trace;

use crate::Mode;
use crate::task::PlClock;
use crate::world::World;

pub(crate) fn trace_tile(tile: Tile) -> trace::Tile {
    trace::Tile { column: tile.column, row: tile.row }
}

pub(crate) fn describe(world: &World) -> trace::Design {
    let design = &*world.design;
    let (graph, device) = (&design.graph, &design.device);
    let kernel_buffers = design.memory.buffers.iter().map(|buffer| trace::Buffer {
        name: graph.port_name(buffer.ports[0]),
        tile: trace_tile(buffer.copies[0].tile),
        bytes: u64::from(buffer.bytes) + u64::from(buffer.margin_bytes),
        margin_bytes: buffer.margin_bytes.into(),
        copies: buffer.copies.len() as u32,
        varies: false,
    });
    let mut buffers: Vec<_> = kernel_buffers.collect();
    let mut shared_buffers = vec![None; graph.nodes.len()];
    let mut nodes = Vec::new();
    for (id, node) in graph.nodes.iter().enumerate() {
        let (name, tile) = (node.name.clone(), trace_tile(design.tiles[id]));
        let kind = match &node.kind {
            NodeKind::Kernel(_) => trace::NodeKind::Kernel,
            NodeKind::Plio(_) => trace::NodeKind::Plio,
            NodeKind::Gmio(_) => trace::NodeKind::Gmio,
            NodeKind::PacketSplit => trace::NodeKind::PacketSplit,
            NodeKind::PacketMerge => trace::NodeKind::PacketMerge,
            NodeKind::SharedBuffer(shared) => {
                shared_buffers[id] = Some(buffers.len());
                buffers.push(trace::Buffer {
                    name: name.clone(),
                    tile,
                    bytes: shared.bytes.into(),
                    margin_bytes: 0,
                    copies: shared.copies,
                    varies: false,
                });
                trace::NodeKind::Memory
            }
        };
        let function = node.kernel().map(|kernel| kernel.function.clone());
        let bytes_per_cycle = match &node.kind {
            NodeKind::Plio(plio) => {
                Some((f64::from(plio.width_bits / 8) / PlClock::new(device, plio).cycles_per_edge).min(4.0))
            }
            NodeKind::Gmio(gmio) => {
                Some(f64::from(gmio.burst_bytes) / f64::from(gmio.burst_bytes / 4 + device.noc.burst_gap_cycles))
            }
            _ => None,
        };
        nodes.push(trace::Node {
            name,
            kind,
            function,
            file: None,
            tile: Some(tile),
            actor: world.node_actors[id],
            bytes_per_cycle,
        });
    }
    let ports = world.ports.iter().map(|&at| {
        let port = graph.port(at);
        trace::Port {
            node: at.node as u32,
            name: port.name.clone(),
            output: port.direction == Direction::Out,
            kind: port_kind(port.kind),
            data_type: port.element.name.clone(),
            buffer: design.memory.buffer_of.get(&at).copied().or(shared_buffers[at.node]).map(|buffer| buffer as u32),
        }
    });
    let nets = graph.nets.iter().zip(&design.routes).enumerate().map(|(index, (net, route))| trace::Net {
        name: if net.name.is_empty() { format!("net{index}") } else { net.name.clone() },
        from: world.port_index(net.from) as u32,
        to: world.port_index(net.to) as u32,
        route: route.switches.iter().copied().map(trace_tile).collect(),
        fifo_words: route.depth,
    });
    trace::Design {
        device: trace::Device {
            name: device.name.clone(),
            columns: device.columns,
            rows: device.rows,
            memory_rows: device.memory_rows,
            clock_hz: device.clock_mhz * 1e6,
            memory_bytes: device.tile.memory_bytes.into(),
            hop_cycles: device.timing.hop_cycles,
            dma_setup_cycles: device.timing.dma_setup_cycles,
            ddr_bytes_per_cycle: Some(1.0 / world.ddr.cycles_per_byte),
        },
        timed: world.mode == Mode::Timed,
        nodes,
        ports: ports.collect(),
        nets: nets.collect(),
        buffers,
        actors: world.actors.clone(),
    }
}

fn port_kind(kind: PortKind) -> trace::PortKind {
    match kind {
        PortKind::Buffer(_) => trace::PortKind::Buffer,
        PortKind::Stream => trace::PortKind::Stream,
        PortKind::Packet => trace::PortKind::Packet,
        PortKind::Cascade => trace::PortKind::Cascade,
        PortKind::Parameter(_) => trace::PortKind::Parameter,
    }
}
