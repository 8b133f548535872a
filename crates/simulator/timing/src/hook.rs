//! The emulated operations, as `espalier/cost/op.h` writes them into their symbols.

/// `espalier/cost/unit.h` lists the same units in the same order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unit {
    Free,
    Regroup,
    Load,
    Store,
    Address,
    Multiply,
    FloatMultiply,
    Vector,
    FloatVector,
    Shuffle,
    Srs,
    Ups,
    ExtractLane,
    InsertLane,
    Reduce,
    Scalar,
    Elementary,
    StreamRead,
    StreamWrite,
    CascadeRead,
    CascadeWrite,
    Lock,
    // No hook names the units below.
    ScalarMultiply,
    /// A copy between vector registers.
    Move,
    /// Software that takes `issues` cycles, while nothing else runs.
    Routine,
    Branch,
    LoopStart,
    /// `issues` is the loop's initiation interval.
    LoopEnd,
}

impl Unit {
    fn from_code(code: u64) -> Option<Self> {
        use Unit::*;
        #[rustfmt::skip]
        const HOOKED: [Unit; 22] = [
            Free, Regroup, Load, Store, Address, Multiply, FloatMultiply, Vector, FloatVector, Shuffle, Srs, Ups,
            ExtractLane, InsertLane, Reduce, Scalar, Elementary, StreamRead, StreamWrite, CascadeRead, CascadeWrite, Lock,
        ];
        HOOKED.get(code as usize).copied()
    }

    pub fn is_transfer(self) -> bool {
        matches!(self, Self::StreamRead | Self::StreamWrite | Self::CascadeRead | Self::CascadeWrite)
    }
}

/// The registers that a value fills. A scalar fills none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Shape {
    /// Of 64 bits.
    pub words: u32,
    pub is_accumulator: bool,
}

impl Shape {
    fn decode(bits: u64) -> Self {
        Self { words: (bits & 0x1ff) as u32, is_accumulator: bits & 0x200 != 0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hook {
    pub has_effect: bool,
    operation: u64,
    shapes: u64,
    /// Tells apart hooks of one unit with different bodies.
    pub identity: u64,
}

impl Hook {
    pub const PURE_PREFIX: &str = "_ZN8espalier4cost6detail9pure_hookILy";
    pub const EFFECT_PREFIX: &str = "_ZN8espalier4cost6detail11effect_hookILy";

    pub fn from_symbol(symbol: &str) -> Option<Self> {
        let effect = symbol.strip_prefix(Self::EFFECT_PREFIX);
        let (operation, rest) = effect.or(symbol.strip_prefix(Self::PURE_PREFIX))?.split_once("ELy")?;
        let shapes = rest.split_once('E')?.0.parse().ok()?;
        let operation = operation.parse().ok()?;
        Unit::from_code(operation & 0xff)?;
        Some(Self { has_effect: effect.is_some(), operation, shapes, identity: crate::ir::fingerprint(symbol) })
    }

    pub fn unit(&self) -> Unit {
        Unit::from_code(self.operation & 0xff).unwrap_or(Unit::Free)
    }

    pub fn result(&self) -> Shape {
        Shape::decode(self.operation >> 8)
    }

    /// `None` where they follow from the widths.
    pub fn issues(&self) -> Option<u32> {
        Some((self.operation >> 18 & 0x3fff) as u32).filter(|&issues| issues > 0)
    }

    /// The shape behind an argument that is passed by reference.
    pub fn referenced(&self, position: usize) -> Option<Shape> {
        let references = self.operation >> 32;
        (position < 32 && references >> position & 1 == 1).then(|| {
            let earlier = (references & ((1 << position) - 1)).count_ones();
            Shape::decode(self.shapes.checked_shr(10 * earlier).unwrap_or(0))
        })
    }

    /// Whether the engine hears the time here: at a port, at a lock, or where the cycle counter is read.
    pub fn reports_time(&self) -> bool {
        self.unit().is_transfer() || self.unit() == Unit::Lock || (self.has_effect && self.unit() == Unit::Scalar)
    }
}
