//! A function as the core's instructions, before they are scheduled.

use std::rc::Rc;

use crate::form::{BlockId, Source};
use crate::select::Instruction;

/// An index into [`Code::operations`].
pub type OperationId = usize;
/// Just before this statement of a block, or at the block's end if it has no such statement.
pub type Position = (BlockId, usize);

/// Registers are followed in pieces of this many bytes, the smallest part that has a name.
pub const PIECE_BYTES: u32 = 16;
/// One load or store moves 256 bits.
pub const ACCESS_BYTES: u32 = 32;

pub struct Code {
    /// Also holds those of attempts that were given up, which no item names.
    pub operations: Vec<Operation>,
    pub items: Vec<Item>,
}

/// The code in the order in which it runs. Unrolled loops are written out.
pub enum Item {
    Operation(OperationId),
    /// The start of one pass through a block.
    Visit(BlockId),
    /// Nothing is scheduled across the end of this block.
    Cut(BlockId),
    Loop(Box<Loop>),
    /// The time of the current block rests on this guess, and may be off by so many cycles.
    Guess(String, u32),
}

pub struct Loop {
    pub items: Vec<Item>,
    /// The values that one iteration hands to the next.
    pub carried: Vec<OperationId>,
    /// The iterations of the source that one pass through `items` stands for.
    pub unrolled: u32,
    /// Of the source, where constants give them.
    pub trips: Option<u64>,
    pub promised_trips: Option<u64>,
    /// Its number of trips is fixed when it starts, so the loop unit can count them.
    pub is_counted: bool,
    pub preheader: BlockId,
    pub latch: BlockId,
    pub source: Option<Source>,
}

/// A part of an operation's result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Piece {
    pub maker: OperationId,
    pub index: u32,
}

impl Piece {
    pub fn of(maker: OperationId) -> Self {
        Self { maker, index: 0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    Data,
    /// What a product is added to, which is needed later than the factors.
    Addend,
    Address,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum RegisterFile {
    Vector,
    Accumulator,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Effect {
    #[default]
    None,
    /// It may be dropped, but not moved out of its loop or shared.
    Pinned,
    Observable,
}

#[derive(Clone, Debug, Default)]
pub struct Operation {
    pub instruction: Instruction,
    pub inputs: Vec<(Piece, Role)>,
    /// The registers that its result fills. A scalar fills none.
    pub result: Option<(RegisterFile, u32)>,
    pub effect: Effect,
    /// How long it holds up the core, for a routine, or its port.
    pub cycles: u32,
    /// Tells one stream from another.
    pub port: u64,
    pub access: Option<Access>,
    /// Where the engine hears the time.
    pub anchor: Option<Position>,
    /// For a carried value: what each of its pieces is in the next iteration.
    pub next: Vec<Option<Piece>>,
    /// For a carried value that the address generators step.
    pub step: Option<Linear>,
    /// For a pointer: the first of those that it derives from.
    pub origin: Option<OperationId>,
    /// It is a part of the load before it or of the store after it.
    pub is_fused: bool,
    pub is_live: bool,
}

impl Operation {
    pub fn new(instruction: Instruction, inputs: impl IntoIterator<Item = Piece>) -> Self {
        Self { instruction, ..Self::default() }.with(inputs, Role::Data)
    }

    pub fn with(mut self, inputs: impl IntoIterator<Item = Piece>, role: Role) -> Self {
        self.inputs.extend(inputs.into_iter().map(|piece| (piece, role)));
        self
    }

    pub fn making(self, file: RegisterFile, bytes: u32) -> Self {
        Self { result: Some((file, bytes.div_ceil(PIECE_BYTES))), ..self }
    }

    pub fn data(&self) -> impl Iterator<Item = Piece> {
        self.inputs.iter().filter(|input| input.1 == Role::Data).map(|input| input.0)
    }

    pub fn stores(&self) -> bool {
        self.access.as_ref().is_some_and(|access| access.is_store)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Access {
    pub address: Linear,
    pub bytes: u32,
    pub is_store: bool,
    pub origin: Option<OperationId>,
    /// It moves a pointer, which no store of samples changes.
    pub is_pointer: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    Scalar(Linear),
    /// None where the lanes are undefined.
    Register(Rc<[Option<Piece>]>),
}

impl Value {
    pub fn register(maker: OperationId, bytes: u32) -> Self {
        Self::Register((0..bytes.div_ceil(PIECE_BYTES)).map(|index| Some(Piece { maker, index })).collect())
    }

    /// The value as one number, whatever it is.
    pub fn scalar(&self) -> Linear {
        match self {
            Self::Scalar(linear) => linear.clone(),
            Self::Register(pieces) => pieces.iter().flatten().next().map_or(0.into(), |it| Linear::of(it.maker)),
        }
    }
}

/// A constant plus multiples of results. Sums stay in this form until they are needed as data, since the address
/// generators work them out for free, and since two addresses can then be compared.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Linear {
    pub constant: i64,
    /// In the order of their operations, and none with a factor of zero.
    pub terms: Vec<(OperationId, i64)>,
}

impl From<i64> for Linear {
    fn from(constant: i64) -> Self {
        Self { constant, terms: Vec::new() }
    }
}

impl Linear {
    pub fn of(operation: OperationId) -> Self {
        Self { constant: 0, terms: vec![(operation, 1)] }
    }

    pub fn known(&self) -> Option<i64> {
        self.terms.is_empty().then_some(self.constant)
    }

    pub fn symbols(&self) -> impl Iterator<Item = OperationId> {
        self.terms.iter().map(|term| term.0)
    }

    /// `self + other * factor`
    pub fn plus(&self, other: &Self, factor: i64) -> Self {
        let mut terms = self.terms.clone();
        for &(symbol, scale) in &other.terms {
            match terms.binary_search_by_key(&symbol, |term| term.0) {
                Ok(at) => terms[at].1 = terms[at].1.wrapping_add(scale.wrapping_mul(factor)),
                Err(at) => terms.insert(at, (symbol, scale.wrapping_mul(factor))),
            }
        }
        // Pointers and sizes have 32 bits on the device.
        terms.iter_mut().for_each(|term| term.1 = i64::from(term.1 as i32));
        terms.retain(|term| term.1 != 0);
        let constant = self.constant.wrapping_add(other.constant.wrapping_mul(factor));
        Self { constant: if terms.is_empty() { constant } else { i64::from(constant as i32) }, terms }
    }

    pub fn times(&self, factor: i64) -> Self {
        Self::default().plus(self, factor)
    }

    pub fn after(&self, bytes: impl Into<i64>) -> Self {
        self.plus(&bytes.into().into(), 1)
    }

    /// The constant by which it exceeds `other`, if there is one.
    pub fn distance(&self, other: &Self) -> Option<i64> {
        (self.terms == other.terms).then(|| self.constant.wrapping_sub(other.constant))
    }
}

/// Calls `visit` with each operation of `items`, those in loops too.
pub fn for_each_operation(items: &[Item], visit: &mut impl FnMut(OperationId)) {
    for item in items {
        match item {
            Item::Operation(id) => visit(*id),
            Item::Loop(inner) => for_each_operation(&inner.items, visit),
            _ => {}
        }
    }
}
