//! A function in static single assignment, as far as its time depends on it. Both compilers' dumps become this.

use crate::hook::Hook;

pub type BlockId = usize;
/// A value that is assigned once: an index into [`Function::kinds`].
pub type Name = usize;

#[derive(Clone, Debug, Default)]
pub struct Function {
    pub symbol: String,
    pub has_restrict_parameter: bool,
    pub kinds: Vec<Kind>,
    /// The first is the entry.
    pub blocks: Vec<Block>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    #[default]
    Integer,
    /// An integer as wide as the host's pointers. It is part of an address, which the core computes for free.
    Index,
    Pointer,
    Float,
}

#[derive(Clone, Debug, Default)]
pub struct Block {
    pub phis: Vec<Phi>,
    pub statements: Vec<Statement>,
    /// With two, the first is taken where the condition holds.
    pub successors: Vec<BlockId>,
    pub condition: Option<Condition>,
    pub returns: bool,
    /// Where its condition or its return stands.
    pub source: Option<Source>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Source {
    pub file: String,
    pub line: u32,
}

#[derive(Clone, Debug)]
pub struct Phi {
    pub target: Name,
    pub sources: Vec<(BlockId, Operand)>,
}

#[derive(Clone, Debug)]
pub struct Condition {
    pub operator: Operator,
    pub operands: [Operand; 2],
}

#[derive(Clone, Debug)]
pub enum Statement {
    Assign {
        target: Operand,
        operator: Operator,
        operands: Vec<Operand>,
    },
    Hook {
        target: Option<Operand>,
        hook: Hook,
        arguments: Vec<Operand>,
    },
    Call {
        target: Option<Operand>,
        callee: String,
        arguments: Vec<Operand>,
    },
    Note(Note),
    /// Adds one to this counter.
    Count(usize),
}

/// A `chess_*` annotation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Note {
    Pipeline,
    /// By a factor; 0 is completely.
    Unroll(u32),
    Separator,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Operand {
    Integer(i64),
    /// A float, by a hash of its spelling.
    Literal(u64),
    /// Any other constant, such as `{}`.
    Constant,
    Name(Name),
    /// What the place holds.
    Place(Place),
    Address(Place),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Place {
    pub base: Base,
    pub path: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Base {
    /// Named by a hash. A local variable may live in registers.
    Variable {
        id: u64,
        is_local: bool,
    },
    Pointee(Box<Operand>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    Field(u64),
    Index(Operand),
    Bytes(i64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operator {
    Copy,
    Convert,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    ShiftLeft,
    ShiftRight,
    And,
    Or,
    Xor,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Equal,
    NotEqual,
    Minimum,
    Maximum,
    /// Condition, then the value where it holds, then the other.
    Select,
    /// One instruction of the scalar unit, whose result is not worked out.
    Other,
}

impl Operator {
    pub fn fold(self, a: i64, b: i64) -> Option<i64> {
        use Operator::*;
        Some(match self {
            Add => a.wrapping_add(b),
            Subtract => a.wrapping_sub(b),
            Multiply => a.wrapping_mul(b),
            Divide => a.checked_div(b)?,
            Remainder => a.checked_rem(b)?,
            ShiftLeft => a.checked_shl(b.try_into().ok()?)?,
            ShiftRight => a.checked_shr(b.try_into().ok()?)?,
            And => a & b,
            Or => a | b,
            Xor => a ^ b,
            Less => (a < b).into(),
            LessOrEqual => (a <= b).into(),
            Greater => (a > b).into(),
            GreaterOrEqual => (a >= b).into(),
            Equal => (a == b).into(),
            NotEqual => (a != b).into(),
            Minimum => a.min(b),
            Maximum => a.max(b),
            Copy | Convert | Select | Other => return None,
        })
    }
}

impl Statement {
    pub fn target(&self) -> Option<&Operand> {
        match self {
            Self::Assign { target, .. } => Some(target),
            Self::Hook { target, .. } | Self::Call { target, .. } => target.as_ref(),
            Self::Note(_) | Self::Count(_) => None,
        }
    }

    /// Whether the time must be exact here: the engine may hear it, in this statement or within the callee.
    pub fn reports_time(&self) -> bool {
        matches!(self, Self::Call { .. }) || matches!(self, Self::Hook { hook, .. } if hook.reports_time())
    }
}

impl Operand {
    pub fn is_memory(&self) -> bool {
        match self {
            Self::Place(Place { base: Base::Variable { is_local, .. }, .. }) => !is_local,
            Self::Place(Place { base: Base::Pointee(pointer), .. }) => {
                !matches!(**pointer, Self::Address(Place { base: Base::Variable { is_local: true, .. }, .. }))
            }
            _ => false,
        }
    }
}

impl Block {
    /// It ends in a call that does not return, such as a failed assertion.
    pub fn is_fatal(&self) -> bool {
        self.successors.is_empty() && !self.returns
    }
}

impl Note {
    /// Reads the comment that `espalier/cost/chess.h` leaves.
    pub fn parse(text: &str, value: u32) -> Option<Self> {
        match text.split_once("/* espalier ")?.1.split_once(' ')?.0 {
            "pipeline" => Some(Self::Pipeline),
            "unroll" => Some(Self::Unroll(value)),
            "separator" => Some(Self::Separator),
            _ => None,
        }
    }
}

/// A hash that is the same in every run. Two things with equal fingerprints count as the same thing.
pub fn fingerprint(value: impl std::hash::Hash) -> u64 {
    use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}
