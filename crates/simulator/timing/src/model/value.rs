//! What is known about a value without running the kernel: which operations made it, and what it equals.

use std::rc::Rc;

use crate::hook::{Shape, Unit};
use crate::ir::fingerprint;

/// An index into the function's operations.
pub type OperationId = usize;

#[derive(Clone, Debug)]
pub struct Operation {
    pub unit: Unit,
    pub issues: u32,
    pub result: Shape,
    pub inputs: Vec<OperationId>,
    /// The inputs that a multiplication adds to, which it needs later than the others.
    pub addends: Vec<OperationId>,
    /// A store that a load may depend on.
    pub after: Option<OperationId>,
    /// Tells one stream from another.
    pub port: u64,
    /// It is asked for again with the same inputs, so a loop need not store it to free its register.
    pub is_invariant: bool,
    /// Its result is already a part of a larger register, so putting it into another takes a copy.
    pub is_placed: bool,
}

impl Operation {
    pub fn new(unit: Unit, issues: u32, result: Shape, mut inputs: Vec<OperationId>) -> Self {
        inputs.sort_unstable();
        inputs.dedup();
        Self {
            unit,
            issues,
            result,
            inputs,
            addends: Vec::new(),
            after: None,
            port: 0,
            is_invariant: false,
            is_placed: false,
        }
    }

    pub fn operands(&self) -> impl Iterator<Item = OperationId> {
        self.inputs.iter().chain(&self.addends).copied()
    }
}

/// 64 bits of a register: their maker, and their place in its result. None where they are zero or undefined.
pub type Word = Option<(OperationId, usize)>;

pub fn words_of(maker: OperationId, shape: Shape) -> impl Iterator<Item = Word> {
    (0..shape.words as usize).map(move |place| Some((maker, place)))
}

#[derive(Clone, Debug)]
pub enum Value {
    Scalar(Scalar),
    Register(Rc<[Word]>),
    /// A structure from memory. The dump does not give its size; the first hook to use it does.
    Loaded(OperationId),
}

#[derive(Clone, Debug, Default)]
pub struct Scalar {
    /// The value of a constant. Unknown values get random ones, and sums and multiples are computed on those, so
    /// that equal expressions have equal fingerprints. For a pointer, the distance from `base`.
    pub fingerprint: u64,
    pub is_constant: bool,
    /// It is a counter or does not change within the loop, so the address generators can step it.
    pub is_regular: bool,
    pub maker: Option<OperationId>,
    pub base: Option<Rc<Location>>,
}

/// An object and a path within it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Location {
    pub object: Object,
    pub path: Vec<Key>,
    /// No step of the path depends on a variable.
    pub is_fixed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Object {
    Local(u64),
    Global(u64),
    /// What some pointer leads to.
    Unnamed(u64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Key {
    Field(u64),
    Index(u64),
    Bytes(u64),
    /// Somewhere that a hook works out from its other arguments.
    Computed(u64),
}

impl Location {
    pub fn of(object: Object) -> Self {
        Self { object, path: Vec::new(), is_fixed: true }
    }

    pub fn advance(&mut self, mut bytes: u64) {
        if let Some(&Key::Bytes(earlier)) = self.path.last() {
            self.path.pop();
            bytes = bytes.wrapping_add(earlier);
        }
        if bytes != 0 {
            self.path.push(Key::Bytes(bytes));
        }
    }

    /// The path to an array, and the bytes from its start.
    pub fn split(&self) -> (&[Key], u64) {
        match self.path[..] {
            [.., Key::Bytes(bytes), Key::Computed(_)] => (&self.path[..self.path.len() - 2], bytes),
            [ref array @ .., Key::Bytes(bytes)] => (array, bytes),
            [ref array @ .., Key::Computed(_)] => (array, 0),
            _ => (&self.path, 0),
        }
    }

    pub fn is_in_registers(&self) -> bool {
        self.is_fixed && matches!(self.object, Object::Local(_))
    }
}

impl Scalar {
    pub fn constant(value: i64) -> Self {
        Self { fingerprint: value as u64, is_constant: true, is_regular: true, ..Self::default() }
    }

    pub fn known(&self) -> Option<i64> {
        (self.is_constant && self.base.is_none()).then_some(self.fingerprint as i64)
    }

    pub fn identity(&self) -> u64 {
        self.base.as_ref().map_or(0, fingerprint).wrapping_add(self.fingerprint)
    }

    pub fn pointee(&self) -> Location {
        let Some(base) = &self.base else { return Location::of(Object::Unnamed(self.fingerprint)) };
        let mut location = Location { is_fixed: base.is_fixed && self.is_constant, ..Location::clone(base) };
        location.advance(self.fingerprint);
        location
    }
}

impl Value {
    pub fn makers(&self) -> Vec<OperationId> {
        match self {
            Self::Scalar(scalar) => scalar.maker.into_iter().collect(),
            Self::Loaded(load) => vec![*load],
            Self::Register(words) => {
                let mut makers: Vec<_> = words.iter().flatten().map(|word| word.0).collect();
                makers.dedup();
                makers
            }
        }
    }

    pub fn identity(&self) -> u64 {
        match self {
            Self::Scalar(scalar) => scalar.identity(),
            Self::Register(words) => fingerprint(words),
            Self::Loaded(load) => fingerprint(load),
        }
    }

    /// The value as one number, whatever it is.
    pub fn scalar(&self) -> Scalar {
        match self {
            Self::Scalar(scalar) => scalar.clone(),
            _ => Scalar { fingerprint: self.identity(), maker: self.makers().into_iter().max(), ..Scalar::default() },
        }
    }
}
