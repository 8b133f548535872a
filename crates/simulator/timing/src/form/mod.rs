//! A kernel source in typed static single assignment. What g++ and clang++ write both becomes this one form.

mod flow;
mod hook;
mod operator;

pub use flow::{Flow, LoopId};
pub use hook::{Class, Element, Hook, Shape, Unit};
pub use operator::Operator;

pub type BlockId = usize;
/// A value that is assigned once: an index into [`Function::types`].
pub type Name = usize;
/// An index into [`Form::objects`].
pub type ObjectId = usize;

#[derive(Clone, Debug, Default)]
pub struct Form {
    /// Those that take time on the core.
    pub functions: Vec<Function>,
    pub objects: Vec<Object>,
    /// The user's own files. Places in our headers and in the system's have no [`Source`].
    pub files: Vec<String>,
}

/// A variable that has an address.
#[derive(Clone, Debug, Default)]
pub struct Object {
    pub is_local: bool,
    /// It is `static` within a function.
    pub is_enclosed: bool,
    pub is_constant: bool,
    /// The content of a constant table.
    pub bytes: Option<Vec<u8>>,
}

#[derive(Clone, Debug, Default)]
pub struct Function {
    pub symbol: String,
    pub types: Vec<Type>,
    /// The parameters that are declared `restrict`.
    pub restricted: Vec<Name>,
    /// The first is the entry.
    pub blocks: Vec<Block>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub enum Type {
    Integer {
        bits: u32,
        is_signed: bool,
    },
    Float {
        bits: u32,
    },
    Pointer,
    /// A structure or a host vector that is held as one value.
    Bytes(u32),
}

impl Type {
    pub const INT: Self = Self::Integer { bits: 32, is_signed: true };

    /// On the host, which is how objects are laid out here.
    pub fn bytes(self) -> u32 {
        match self {
            Self::Integer { bits, .. } | Self::Float { bits } => bits.div_ceil(8),
            Self::Pointer => 8,
            Self::Bytes(bytes) => bytes,
        }
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::Float { .. })
    }

    /// Constants are kept sign-extended from their width, and truth values as 0 and 1.
    pub fn wrap(self, value: i64) -> i64 {
        match self {
            Self::Integer { bits: 1, .. } => value & 1,
            Self::Integer { bits: bits @ 2..64, .. } => value << (64 - bits) >> (64 - bits),
            _ => value,
        }
    }

    /// The number that a constant of this type means.
    pub fn widen(self, value: i64) -> i64 {
        match self {
            Self::Integer { bits: bits @ ..64, is_signed: false } => value & ((1 << bits) - 1),
            _ => self.wrap(value),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Block {
    pub phis: Vec<Phi>,
    pub statements: Vec<Statement>,
    pub successors: Vec<BlockId>,
    pub ending: Ending,
    /// Where its ending stands.
    pub source: Option<Source>,
}

impl Block {
    pub fn returns(&self) -> bool {
        matches!(self.ending, Ending::Return(_))
    }

    /// It ends in a call that does not return, such as a failed assertion.
    pub fn is_fatal(&self) -> bool {
        self.successors.is_empty() && !self.returns()
    }
}

#[derive(Clone, Debug, Default)]
pub enum Ending {
    #[default]
    Jump,
    /// The first successor is taken where the comparison holds.
    Branch(Computation),
    /// The first successor is the default, and each range of values leads to one of the others.
    Switch(Operand, Vec<(i64, i64)>),
    /// A structure is returned by its address.
    Return(Option<Operand>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Source {
    /// An index into [`Form::files`].
    pub file: usize,
    pub line: u32,
}

#[derive(Clone, Debug)]
pub struct Phi {
    pub target: Name,
    pub sources: Vec<(BlockId, Operand)>,
}

#[derive(Clone, Debug)]
pub struct Statement {
    pub action: Action,
    pub source: Option<Source>,
}

#[derive(Clone, Debug)]
pub struct Computation {
    pub operator: Operator,
    pub operands: Vec<Operand>,
    /// The type of the operands.
    pub of: Type,
}

#[derive(Clone, Debug)]
pub enum Action {
    Compute(Name, Computation),
    Load(Name, Address),
    Store(Address, Operand, Type),
    Copy {
        to: Address,
        from: Address,
        shape: Shape,
    },
    Clear(Address, Shape),
    /// These bytes hold nothing any more. Without a number, that is the whole object.
    Forget(Address, Option<u32>),
    Hook {
        target: Option<Target>,
        hook: Hook,
        arguments: Vec<Operand>,
    },
    Call {
        target: Option<Target>,
        callee: String,
        arguments: Vec<Operand>,
    },
    Note(Note, Vec<Operand>),
    /// Adds one to this counter of the function.
    Count(usize),
    /// The reader had to guess here, and says what.
    Doubt(String),
    /// The reader did not understand this statement.
    Unread(Option<Name>),
}

impl Action {
    /// Whether the time must be exact here: the engine may hear it, in this statement or within the callee.
    pub fn reports_time(&self) -> bool {
        matches!(self, Self::Call { .. }) || matches!(self, Self::Hook { hook, .. } if hook.unit.reports_time())
    }
}

#[derive(Clone, Debug)]
pub enum Target {
    Name(Name),
    Memory(Address, Shape),
}

/// What `espalier/cost/notes.h` leaves for an annotation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Note {
    /// An annotated loop follows. A compiler may dissolve that loop, and its notes must not pass to the one around it.
    LoopAhead,
    Pipeline,
    /// By the operand's factor; 0 is completely.
    Unroll,
    NoUnroll,
    /// The loop has at least the operand's trips.
    LeastTrips,
    /// Nothing is scheduled across it.
    Separator,
    /// No access to memory is.
    Fence,
    /// The operand is a pointer that was declared `restrict`.
    Restrict,
    /// The operand is the user's line for the loop of our headers that this stands in.
    Site,
}

impl Note {
    pub fn in_assembly(text: &str) -> Option<Self> {
        Some(match text.split_once("/* espalier ")?.1.split_once(' ')?.0 {
            "LoopAhead" => Self::LoopAhead,
            "Pipeline" => Self::Pipeline,
            "Unroll" => Self::Unroll,
            "NoUnroll" => Self::NoUnroll,
            "LeastTrips" => Self::LeastTrips,
            "Separator" => Self::Separator,
            "Fence" => Self::Fence,
            "Restrict" => Self::Restrict,
            "Site" => Self::Site,
            _ => return None,
        })
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Operand {
    Integer(i64),
    /// Any other constant, by a hash of its spelling.
    Literal(u64),
    Name(Name),
    Address(Box<Address>),
}

/// `base + offset + the sum of index * stride`, in bytes.
#[derive(Clone, Debug, PartialEq)]
pub struct Address {
    pub base: Base,
    pub offset: i64,
    pub indices: Vec<(Operand, i64)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Base {
    Object(ObjectId),
    Pointer(Operand),
}

impl Address {
    pub fn of(object: ObjectId) -> Self {
        Self { base: Base::Object(object), offset: 0, indices: Vec::new() }
    }

    pub fn behind(pointer: Operand) -> Self {
        match pointer {
            Operand::Address(address) => *address,
            other => Self { base: Base::Pointer(other), offset: 0, indices: Vec::new() },
        }
    }

    pub fn step(&mut self, index: Operand, stride: i64) {
        match index {
            Operand::Integer(index) => self.offset = self.offset.wrapping_add(index.wrapping_mul(stride)),
            index => self.indices.push((index, stride)),
        }
    }

    pub fn into_operand(self) -> Operand {
        Operand::Address(Box::new(self))
    }
}

/// A hash that is the same in every run. Two things with equal fingerprints count as the same thing.
pub fn fingerprint(value: impl std::hash::Hash) -> u64 {
    use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}
