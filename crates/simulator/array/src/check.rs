//! Refuses a graph that cannot be connected, in the user's own names.

use espalier_support::{Code, Error, Result};

use crate::{
    Constraint, Direction, Endpoint, Graph, Node, NodeId, NodeKind, Port, PortKind, Region, Subject, Wiring, spans,
};

/// ADF's limit, which follows from the five bits of a packet's ID.
const MOST_PACKET_WAYS: usize = 32;
const MOST_FIFO_WORDS: u32 = 1 << 22;

pub(crate) fn invalid(message: impl Into<String>) -> Error {
    Error::new(Code::InvalidGraph, message)
}

pub(crate) fn check(graph: &Graph) -> Result<Wiring> {
    check_indices(graph)?;
    for (id, node) in graph.nodes.iter().enumerate() {
        check_node(graph, node).map_err(|cause| invalid(cause).at(&node.name))?;
        for (at, port) in graph.endpoints(id) {
            check_port(node, port).map_err(|cause| invalid(cause).at(graph.port_name(at)))?;
        }
    }
    for net in 0..graph.nets.len() {
        check_net(graph, net).map_err(|cause| invalid(cause).at(graph.net_name(net)))?;
    }
    let wiring = Wiring::new(graph);
    for (at, port) in (0..graph.nodes.len()).flat_map(|node| graph.endpoints(node)) {
        let peers = || wiring.peers(graph, at).map(|peer| graph.port_name(peer)).collect::<Vec<_>>().join(" and ");
        let cause = match (wiring.nets(at).len(), port.kind) {
            (0, PortKind::Parameter(_)) | (1, _) => continue,
            (0, _) => "is not connected".into(),
            _ if port.direction == Direction::In => format!("has more than one source: {}", peers()),
            (_, PortKind::Cascade) => format!("is a cascade, which cannot be broadcast to {}", peers()),
            _ => continue,
        };
        return Err(invalid(format!("{} {cause}", graph.port_name(at))));
    }
    Ok(wiring)
}

fn check_indices(graph: &Graph) -> Result<()> {
    let has_port = |at: Endpoint| graph.nodes.get(at.node).is_some_and(|node| at.port < node.ports.len());
    let kernel = |node: usize| graph.nodes.get(node).and_then(Node::kernel);
    let exists = |subject: &Subject| match *subject {
        Subject::Node(node) => node < graph.nodes.len(),
        Subject::Buffer(at) => has_port(at),
        Subject::Stack(node) => kernel(node).is_some(),
        Subject::Table(node, table) => kernel(node).is_some_and(|kernel| table < kernel.table_bytes.len()),
    };
    if let Some(net) = graph.nets.iter().position(|net| !has_port(net.from) || !has_port(net.to)) {
        return Err(invalid(format!("net {net} names a port that does not exist")));
    }
    let all_exist = |nodes: &[NodeId]| nodes.iter().all(|&node| node < graph.nodes.len());
    let holds = |constraint: &Constraint| match constraint {
        Constraint::At { subject, .. } => exists(subject),
        Constraint::Same { first, second } | Constraint::Apart { first, second } => exists(first) && exists(second),
        Constraint::Relative { node, origin, .. } => *node.max(origin) < graph.nodes.len(),
        Constraint::Through { net, .. } => *net < graph.nets.len(),
        Constraint::Within(Region { nodes, .. }) | Constraint::Outside { nodes, .. } => all_exist(nodes),
        Constraint::Stamp { copy, original } => all_exist(&copy.nodes) && all_exist(&original.nodes),
    };
    match graph.constraints.iter().position(|constraint| !holds(constraint)) {
        Some(index) => Err(invalid(format!("constraint {index} names a kernel or port that does not exist"))),
        None => Ok(()),
    }
}

fn require(holds: bool, cause: impl FnOnce() -> String) -> Result<(), String> {
    if holds { Ok(()) } else { Err(cause()) }
}

fn check_node(graph: &Graph, node: &Node) -> Result<(), String> {
    let count = |direction| node.ports.iter().filter(|port| port.direction == direction).count();
    let (inputs, outputs) = (count(Direction::In), count(Direction::Out));
    let only_streams = node.ports.iter().all(|port| matches!(port.kind, PortKind::Stream | PortKind::Packet));
    require(only_streams || node.kernel().is_some(), || "only a kernel has ports other than streams".into())?;
    require(!node.is_interface() || node.ports.len() == 1, || "a PLIO or GMIO has exactly one port".into())?;
    let check_ways = |single: usize, ways: usize| {
        require(single == 1 && (1..=MOST_PACKET_WAYS).contains(&ways), || {
            format!("a packet split or merge joins one stream and 1 to {MOST_PACKET_WAYS}, not {single} and {ways}")
        })
    };
    match &node.kind {
        NodeKind::Kernel(kernel) => {
            let ratio = kernel.runtime_ratio;
            require(ratio > 0.0 && ratio <= 1.0, || format!("runtime<ratio> is {ratio}, but must lie in (0, 1]"))?;
            require(kernel.repetitions != Some(0), || "repetition_count is 0".into())?;
            require(kernel.graph < graph.graphs.len().max(1), || "its graph does not exist".into())
        }
        NodeKind::Plio(plio) => {
            let (width, frequency) = (plio.width_bits, plio.frequency_mhz.unwrap_or(1.0));
            require(matches!(width, 32 | 64 | 128), || format!("a PLIO is 32, 64 or 128 bits wide, not {width}"))?;
            require((0.001..=1e4).contains(&frequency), || format!("{frequency} MHz is not a PL frequency"))
        }
        NodeKind::Gmio(gmio) => require(matches!(gmio.burst_bytes, 64 | 128 | 256), || {
            format!("a GMIO's burst length is 64, 128 or 256 bytes, not {}", gmio.burst_bytes)
        }),
        NodeKind::PacketSplit => check_ways(inputs, outputs),
        NodeKind::PacketMerge => check_ways(outputs, inputs),
        NodeKind::SharedBuffer(shared) => {
            require(shared.bytes > 0 && shared.copies > 0, || "its size or num_buffers is 0".into())?;
            require(shared.repetitions != Some(0), || "repetition_count is 0".into())?;
            require(inputs > 0 && outputs > 0, || "a shared buffer needs an input and an output".into())
        }
    }
}

fn check_port(node: &Node, port: &Port) -> Result<(), String> {
    require((1..=1024).contains(&port.element.bytes), || format!("a sample has {} bytes", port.element.bytes))?;
    let memory_bytes = match (&node.kind, port.kind) {
        (NodeKind::SharedBuffer(shared), _) => Some(shared.bytes),
        (_, PortKind::Buffer(buffer)) => {
            require(buffer.bytes > 0, || "the buffer has no size; give it extents or dimensions()".into())?;
            Some(buffer.bytes)
        }
        (_, PortKind::Parameter(parameter)) => return require(parameter.bytes > 0, || "it has no size".into()),
        _ => None,
    };
    for tiling in &port.access {
        tiling.fault().map_or(Ok(()), |fault| Err(format!("its tiling is wrong: {fault}")))?;
        let walked = tiling.buffer_elements().saturating_mul(port.element.bytes.into());
        let bytes = memory_bytes.map_or(1 << 40, u64::from);
        require(walked <= bytes, || format!("its buffer_dimension spans {walked} bytes of a buffer of {bytes}"))?;
    }
    let walk = spans(&port.access, port.element.bytes, memory_bytes.unwrap_or(0) as usize);
    let bytes: usize = walk.iter().map(|span| span.bytes).sum();
    require(bytes.is_multiple_of(4), || {
        format!("it moves {bytes} bytes, which is not a whole number of 32-bit words")
    })?;
    // A kernel's input is written by its DMA, as is a shared buffer's or external memory.
    require(port.direction == Direction::Out || walk.iter().all(|span| span.offset.is_some()), || {
        "its tiling writes outside the buffer; only reads can be padded".into()
    })
}

fn check_net(graph: &Graph, net: usize) -> Result<(), String> {
    let net = &graph.nets[net];
    let (from, to) = (graph.port(net.from), graph.port(net.to));
    require(from.direction == Direction::Out, || format!("{} is not an output", graph.port_name(net.from)))?;
    require(to.direction == Direction::In, || format!("{} is not an input", graph.port_name(net.to)))?;
    require(net.fifo_depth <= MOST_FIFO_WORDS, || format!("fifo_depth {} fits on no device", net.fifo_depth))?;
    match (from.kind, to.kind) {
        (PortKind::Parameter(source), PortKind::Parameter(target)) => require(source.bytes == target.bytes, || {
            format!("a parameter of {} bytes feeds one of {}", source.bytes, target.bytes)
        }),
        (PortKind::Cascade, PortKind::Cascade) => {
            require(net.from.node != net.to.node, || "a cascade cannot return to its own kernel".into())
        }
        (PortKind::Cascade | PortKind::Parameter(_), _) | (_, PortKind::Cascade | PortKind::Parameter(_)) => {
            Err(format!("{} cannot be connected to {}", describe(from.kind), describe(to.kind)))
        }
        _ => Ok(()),
    }
}

fn describe(kind: PortKind) -> &'static str {
    match kind {
        PortKind::Buffer(_) => "a buffer",
        PortKind::Stream => "a stream",
        PortKind::Packet => "a packet stream",
        PortKind::Cascade => "a cascade",
        PortKind::Parameter(_) => "a run-time parameter",
    }
}
