//! The statements in which `include/adf/graph/` declares a graph.

use std::fmt;

use espalier_array::Layer;
use espalier_plio::Scalar;
use serde::Deserialize;

use crate::border;

/// The number of the statement that made an object. 0 is a handle that was never given an object.
pub type Id = usize;

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Statement {
    /// Takes the number 0.
    Nothing {},
    Graph {},
    GraphType {
        object: Id,
        address: usize,
        name: String,
        levels: usize,
    },
    GraphPort {},
    Platform {},
    Kernel(KernelDeclaration),
    KernelPort(KernelPort),
    ConstructorArgument(ConstructorArgument),
    Plio(PlioDeclaration),
    Gmio {
        name: String,
        burst: u32,
    },
    PacketSplit {},
    PacketMerge {},
    SharedBuffer(Memory),
    ExternalBuffer(Memory),
    NodePort {
        node: Id,
        direction: Way,
    },
    Connect(Connection),
    /// Only a global has an address: a member of a kernel's class does not exist yet.
    Table {
        bytes: u32,
        address: Option<usize>,
    },
    UseTable {
        table: Id,
        kernel: Id,
    },
    Tiling(TilingDeclaration),
    /// Counts 32-bit words.
    BufferDescriptor {
        length: u32,
        offset: u32,
        steps: Vec<u32>,
        wraps: Vec<u32>,
    },
    /// `control` is a parameter port of the kernel, beyond those of its function.
    Bypass {
        kernel: Id,
        control: Id,
    },
    InitialValue {
        port: Id,
        scalar: Scalar,
        data: Vec<u8>,
    },
    BadIndex {
        node: Id,
        list: String,
        index: i64,
        count: usize,
    },

    Source(Attribute<String>),
    Header(Attribute<String>),
    Method(Attribute<String>),
    InitializationFunction(Attribute<String>),
    RuntimeRatio(Attribute<f64>),
    StackSize(Attribute<u32>),
    HeapSize(Attribute<u32>),
    RepetitionCount(Attribute<u32>),
    AsyncRepetition(Attribute<u32>),
    SamplesPerIteration(Attribute<u32>),
    FifoDepth(Attribute<u32>),
    BufferCount(Attribute<u32>),
    Asynchronous(Attribute<bool>),
    Negated(Attribute<bool>),
    Dimensions(Attribute<Vec<u32>>),
    Access(Attribute<Vec<Id>>),

    Location {
        object: Id,
        part: Part,
    },
    Tile {
        column: i32,
        row: i32,
    },
    Memory {
        column: Option<i32>,
        row: Option<i32>,
        bank: Option<u32>,
        offset: Option<u32>,
    },
    Shim {
        column: i32,
        /// Negative where it is left open.
        channel: i32,
    },
    Fifo {
        kind: TileType,
        column: i32,
        row: i32,
    },
    Area {
        kind: TileType,
        left: i32,
        bottom: i32,
        right: i32,
        top: i32,
    },
    AreaGroup {
        areas: Vec<Id>,
        contains_routes: bool,
        excludes_routes: bool,
        excludes_nodes: bool,
    },
    NodeGroup {
        nodes: Vec<Id>,
    },
    Places {
        places: Vec<Id>,
    },
    Shifted {
        origin: Id,
        columns: i32,
        rows: i32,
    },
    Locate {
        subject: Id,
        place: Id,
    },
    Apart {
        first: Id,
        second: Id,
    },
}

#[derive(Clone, Debug, Deserialize)]
pub struct Attribute<T> {
    pub object: Id,
    pub value: T,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Site {
    pub file: String,
    pub line: u32,
}

#[derive(Clone, Debug, Deserialize)]
pub struct KernelDeclaration {
    /// Of the function, or 0 for a class.
    pub address: usize,
    /// The C++ type of the class, or of a pointer to the function.
    #[serde(rename = "type")]
    pub type_name: String,
    #[serde(flatten)]
    pub site: Site,
}

#[derive(Clone, Debug, Deserialize)]
pub struct KernelPort {
    pub node: Id,
    pub kind: Link,
    pub direction: Way,
    #[serde(flatten)]
    pub sample: Sample,
    /// 0 where the signature leaves the size to the graph.
    pub elements: u32,
    pub margin_elements: u32,
    pub asynchronous: bool,
    pub circular: bool,
}

#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Sample {
    /// For a complex type, the type of its parts.
    pub scalar: Scalar,
    pub element_bits: u32,
    /// Of each lane of a cascade of accumulators, or 0.
    #[serde(default)]
    pub accumulator_bits: u32,
}

#[derive(Clone, Debug, Deserialize)]
pub struct ConstructorArgument {
    pub kernel: Id,
    #[serde(rename = "type")]
    pub type_name: String,
    pub data: Vec<u8>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct PlioDeclaration {
    pub name: String,
    pub width_bits: u32,
    pub file: String,
    /// 0 is the default.
    pub megahertz: f64,
    pub binary: bool,
    pub hex: bool,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Memory {
    pub dimensions: Vec<u32>,
    #[serde(flatten)]
    pub sample: Sample,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Connection {
    pub from: Id,
    pub from_kind: Link,
    pub from_bytes: u32,
    pub to: Id,
    pub to_kind: Link,
    pub to_bytes: u32,
    pub margin_bytes: u32,
    #[serde(flatten)]
    pub site: Site,
}

#[derive(Clone, Debug, Deserialize)]
pub struct TilingDeclaration {
    pub buffer_dimension: Vec<u32>,
    pub tiling_dimension: Vec<u32>,
    pub offset: Vec<i32>,
    /// Dimension, stride and wrap of each loop.
    pub traversal: Vec<u32>,
    pub packet_port_id: i32,
    pub repetition: u32,
    pub boundary_dimension: Vec<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Link {
    Any,
    Buffer,
    Stream,
    Cascade,
    Packet,
    Parameter,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Way {
    In,
    Out,
    Inout,
}

/// Which part of an object `location<...>` speaks of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Part {
    Itself,
    Buffer,
    Stack,
    Fifo,
}

/// An `adf::tile_type`.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct TileType(u32);

impl From<TileType> for Layer {
    fn from(TileType(number): TileType) -> Self {
        match number {
            border::INTERFACE_TILE => Self::Interface,
            border::MEMORY_TILE => Self::MemoryTiles,
            _ => Self::Cores,
        }
    }
}

impl Sample {
    pub const WORD: Self = Self { scalar: Scalar::Word, element_bits: 32, accumulator_bits: 0 };

    pub fn bytes_of(self, elements: u64) -> u32 {
        u32::try_from(elements.saturating_mul(self.element_bits.into()) / 8).unwrap_or(u32::MAX)
    }

    /// Such as `cint16`.
    pub fn name(self) -> String {
        let part: String = match (self.accumulator_bits, self.scalar) {
            (0, Scalar::Word) => "int32".into(),
            (0, scalar) => scalar.name().into(),
            (_, Scalar::Float) => "accfloat".into(),
            (bits, _) => format!("acc{bits}"),
        };
        let complex = self.scalar != Scalar::Word && self.element_bits == 2 * self.scalar.bits();
        if complex { format!("c{part}") } else { part }
    }
}

impl Memory {
    pub fn bytes(&self) -> u32 {
        self.sample.bytes_of(product(&self.dimensions))
    }
}

pub fn product(dimensions: &[u32]) -> u64 {
    dimensions.iter().fold(1, |product, &size| product.saturating_mul(size.into()))
}

impl fmt::Display for Site {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.file, self.line)
    }
}

impl fmt::Display for Way {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::In => "in",
            Self::Out => "out",
            Self::Inout => "inout",
        })
    }
}

impl fmt::Display for Link {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Any => "connection",
            Self::Buffer => "buffer or window",
            Self::Stream => "stream",
            Self::Cascade => "cascade",
            Self::Packet => "packet stream",
            Self::Parameter => "run-time parameter",
        })
    }
}
