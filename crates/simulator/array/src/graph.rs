//! The dataflow graph that every front end produces. Subgraphs are already flattened.

use serde::{Deserialize, Serialize};
use ts_rs::TS;

use crate::{Constraint, Layer, Tiling};

/// An index into [`Graph::nodes`].
pub type NodeId = usize;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase", default)]
#[ts(rename = "FlatGraph")]
pub struct Graph {
    /// The top-level graphs, which the host starts and stops one by one. Empty means a single one.
    pub graphs: Vec<String>,
    pub nodes: Vec<Node>,
    /// Several nets from one port are a broadcast.
    pub nets: Vec<Net>,
    #[ts(skip)]
    pub constraints: Vec<Constraint>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
#[ts(rename = "FlatNode")]
pub struct Node {
    /// As the user knows it, such as `gr.k[0]` or a PLIO's logical name.
    pub name: String,
    pub kind: NodeKind,
    /// In any order; a kernel's usually follow its arguments.
    pub ports: Vec<Port>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase", tag = "type")]
#[ts(rename = "FlatNodeKind")]
pub enum NodeKind {
    Kernel(Kernel),
    /// Has one stream port. A PLIO that feeds the array has an `Out` port.
    Plio(Plio),
    /// Has one stream port. Each port of an external buffer is a GMIO with a [`Port::access`].
    Gmio(Gmio),
    /// Has one packet input. A packet goes to the output whose rank among the outputs is its ID.
    PacketSplit,
    /// Has one packet output. A buffer that feeds it gets the rank of its input as packet ID.
    PacketMerge,
    /// Lives in a memory tile. Its ports are streams, each with its own [`Port::access`].
    SharedBuffer(SharedBuffer),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase", default)]
#[ts(rename = "KernelSettings", optional_fields)]
pub struct Kernel {
    pub function: String,
    /// An index into [`Graph::graphs`].
    pub graph: usize,
    /// The share of a core that the kernel needs.
    pub runtime_ratio: f64,
    /// Calls in one iteration of the graph. Worked out from the buffer sizes where it is absent.
    pub repetitions: Option<u32>,
    pub stack_bytes: Option<u32>,
    pub heap_bytes: Option<u32>,
    /// The size of each look-up table or array parameter that takes data memory.
    pub table_bytes: Vec<u32>,
    /// Pins each call to a measured time, whatever its code reports.
    pub cycles: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase", default)]
#[ts(rename = "PlioSettings", optional_fields)]
pub struct Plio {
    pub width_bits: u32,
    /// A quarter of the array's clock where it is absent.
    pub frequency_mhz: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase", default)]
#[ts(rename = "GmioSettings")]
pub struct Gmio {
    pub burst_bytes: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase", default)]
#[ts(rename = "SharedBufferSettings")]
pub struct SharedBuffer {
    pub bytes: u32,
    /// 2 is ping-pong.
    pub copies: u32,
    /// Fills in one iteration of the graph.
    pub repetitions: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
#[ts(rename = "FlatPort")]
pub struct Port {
    /// Such as `in[0]`.
    pub name: String,
    pub direction: Direction,
    #[ts(skip)]
    pub kind: PortKind,
    #[serde(default)]
    #[ts(skip)]
    pub element: Element,
    /// The order in which a DMA walks the memory behind the port: these tilings in turn, or linear if empty.
    #[serde(default)]
    #[ts(skip)]
    pub access: Vec<Tiling>,
    /// What a stream or an asynchronous buffer moves in one call, where the user has said so. It only balances rates.
    #[serde(default)]
    pub bytes_per_call: Option<u64>,
}

/// Seen from the node. A parameter that is read back is `Out`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
pub enum Direction {
    In,
    Out,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", tag = "type")]
pub enum PortKind {
    /// A buffer or a window.
    Buffer(Buffer),
    Stream,
    /// A stream that carries headers.
    Packet,
    Cascade,
    /// A run-time parameter. Without a net, it belongs to the host.
    Parameter(Parameter),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Buffer {
    /// Without the margin.
    pub bytes: u32,
    pub margin_bytes: u32,
    /// The kernel acquires and releases it itself.
    pub asynchronous: bool,
    /// The margin costs no copy. The kernel still sees margin and data in one piece.
    pub circular: bool,
    /// One copy instead of ping and pong.
    pub single: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Parameter {
    pub bytes: u32,
    /// Each call waits for a new value, or for its last value to be read.
    pub synchronous: bool,
}

/// The type of a port's samples, for tilings, messages and traces.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Element {
    /// Such as `cint16`.
    pub name: String,
    pub bytes: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, TS)]
pub struct Endpoint {
    pub node: NodeId,
    /// An index into [`Node::ports`].
    pub port: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
#[ts(rename = "FlatNet")]
pub struct Net {
    /// May be empty.
    #[serde(default)]
    pub name: String,
    pub from: Endpoint,
    pub to: Endpoint,
    /// 32-bit words of FIFO, beside what the route holds anyway.
    #[serde(default)]
    pub fifo_depth: u32,
}

impl Graph {
    pub fn add(&mut self, name: impl Into<String>, kind: NodeKind, ports: Vec<Port>) -> NodeId {
        self.nodes.push(Node { name: name.into(), kind, ports });
        self.nodes.len() - 1
    }

    /// Joins two `(node, port)` pairs.
    pub fn connect(&mut self, from: impl Into<Endpoint>, to: impl Into<Endpoint>) -> &mut Net {
        let index = self.nets.len();
        self.nets.push(Net { name: String::new(), from: from.into(), to: to.into(), fifo_depth: 0 });
        &mut self.nets[index]
    }

    pub fn port(&self, at: Endpoint) -> &Port {
        &self.nodes[at.node].ports[at.port]
    }

    /// Such as `gr.k[0].in[1]`. A PLIO or GMIO goes by its own name.
    pub fn port_name(&self, at: Endpoint) -> String {
        let node = &self.nodes[at.node];
        if node.is_interface() { node.name.clone() } else { format!("{}.{}", node.name, node.ports[at.port].name) }
    }

    pub fn net_name(&self, net: usize) -> String {
        let Net { name, from, to, .. } = &self.nets[net];
        let ends = format!("{} -> {}", self.port_name(*from), self.port_name(*to));
        if name.is_empty() { ends } else { format!("{name} ({ends})") }
    }

    pub fn kernels(&self) -> impl Iterator<Item = (NodeId, &Kernel)> {
        self.nodes.iter().enumerate().filter_map(|(id, node)| Some((id, node.kernel()?)))
    }

    pub fn endpoints(&self, node: NodeId) -> impl Iterator<Item = (Endpoint, &Port)> {
        self.nodes[node].ports.iter().enumerate().map(move |(port, value)| (Endpoint { node, port }, value))
    }

    /// Bytes that pass a port for each block of the memory behind it, if it has any.
    pub fn block_bytes(&self, at: Endpoint) -> Option<u64> {
        let port = self.port(at);
        let memory = match (&self.nodes[at.node].kind, port.kind) {
            (NodeKind::SharedBuffer(shared), _) => shared.bytes,
            (NodeKind::Kernel(_), PortKind::Buffer(buffer)) => buffer.bytes,
            _ => return None,
        };
        let walked = port.access.iter().map(|tiling| tiling.elements() * u64::from(port.element.bytes));
        Some(if port.access.is_empty() { memory.into() } else { walked.sum() })
    }

    /// How many ports of the same direction come before this one on its node.
    pub fn rank(&self, at: Endpoint) -> usize {
        let direction = self.port(at).direction;
        self.nodes[at.node].ports[..at.port].iter().filter(|port| port.direction == direction).count()
    }
}

impl Net {
    pub fn other_end(&self, end: Endpoint) -> Endpoint {
        if self.from == end { self.to } else { self.from }
    }
}

impl Node {
    pub fn kernel(&self) -> Option<&Kernel> {
        if let NodeKind::Kernel(kernel) = &self.kind { Some(kernel) } else { None }
    }

    pub fn layer(&self) -> Layer {
        match self.kind {
            NodeKind::Plio(_) | NodeKind::Gmio(_) => Layer::Interface,
            NodeKind::SharedBuffer(_) => Layer::MemoryTiles,
            _ => Layer::Cores,
        }
    }

    pub fn is_packet_switch(&self) -> bool {
        matches!(self.kind, NodeKind::PacketSplit | NodeKind::PacketMerge)
    }

    pub fn is_interface(&self) -> bool {
        matches!(self.kind, NodeKind::Plio(_) | NodeKind::Gmio(_))
    }
}

impl Port {
    pub fn new(name: impl Into<String>, direction: Direction, kind: PortKind) -> Self {
        let element = Element::default();
        Self { name: name.into(), direction, kind, element, access: Vec::new(), bytes_per_call: None }
    }

    pub fn buffer(&self) -> Option<Buffer> {
        if let PortKind::Buffer(buffer) = self.kind { Some(buffer) } else { None }
    }
}

impl From<(NodeId, usize)> for Endpoint {
    fn from((node, port): (NodeId, usize)) -> Self {
        Self { node, port }
    }
}

impl Default for Kernel {
    fn default() -> Self {
        Self {
            function: String::new(),
            graph: 0,
            runtime_ratio: 1.0,
            repetitions: None,
            stack_bytes: None,
            heap_bytes: None,
            table_bytes: Vec::new(),
            cycles: None,
        }
    }
}

impl Default for Plio {
    fn default() -> Self {
        Self { width_bits: 32, frequency_mhz: None }
    }
}

impl Default for Gmio {
    fn default() -> Self {
        Self { burst_bytes: 64 }
    }
}

impl Default for SharedBuffer {
    fn default() -> Self {
        Self { bytes: 0, copies: 1, repetitions: None }
    }
}

impl Default for Element {
    fn default() -> Self {
        Self { name: "int32".into(), bytes: 4 }
    }
}
