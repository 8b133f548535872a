//! The emulated operations, as `espalier/cost/op.h` describes them in their symbols.

use serde::Deserialize;

macro_rules! units {
    ($($name:ident)*) => {
        /// What an operation does. `espalier/cost/unit.h` explains each, and a test holds the two lists together.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize)]
        pub enum Unit { $($name),* }

        impl Unit {
            pub const ALL: &[Self] = &[$(Self::$name),*];
        }
    };
}

units! {
    Free Opaque Regroup Load Store CursorLoad CursorStore Address
    Multiply FloatMultiply LaneProduct SlidingProduct MatrixProduct Butterfly
    Vector FloatVector Compare Shuffle Shift Interleave Filter Broadcast Zeros Pack Unpack Srs Ups
    ExtractLane InsertLane Reduce Scalar Elementary Conversion
    StreamRead StreamWrite CascadeRead CascadeWrite Lock Clock
}

impl Unit {
    /// Whether the engine hears the time here.
    pub fn reports_time(self) -> bool {
        use Unit::*;
        matches!(self, StreamRead | StreamWrite | CascadeRead | CascadeWrite | Lock | Clock)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Class {
    /// Passed by value.
    #[default]
    Scalar,
    /// Any other type, such as a complex number or a mask.
    Structure,
    Vector,
    Accumulator,
}

/// The type of a lane.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Element {
    /// Of one part, where it is complex.
    pub bits: u32,
    pub is_complex: bool,
    pub is_float: bool,
}

impl Element {
    pub fn decode(word: u32) -> Self {
        Self { bits: word & 0xff, is_complex: word & 0x100 != 0, is_float: word & 0x200 != 0 }
    }

    pub fn lane_bits(self) -> u32 {
        self.bits << u32::from(self.is_complex)
    }

    /// As the tables of instructions spell it: `i16`, `ci32`, `f16`, `cf32`.
    pub fn name(self) -> String {
        format!("{}{}{}", if self.is_complex { "c" } else { "" }, if self.is_float { 'f' } else { 'i' }, self.bits)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Shape {
    /// On the host, where an accumulator's lane of 48 or 80 bits takes 8 or 16 bytes.
    pub bytes: u32,
    pub class: Class,
    pub element: Element,
}

impl Shape {
    pub fn decode(word: u32) -> Self {
        let class = [Class::Scalar, Class::Structure, Class::Vector, Class::Accumulator][(word >> 10 & 3) as usize];
        Self { bytes: word >> 12, class, element: Element::decode(word) }
    }

    pub fn structure(bytes: u32) -> Self {
        Self { bytes, class: Class::Structure, ..Self::default() }
    }

    pub fn is_register(self) -> bool {
        matches!(self.class, Class::Vector | Class::Accumulator)
    }

    pub fn lanes(self) -> u32 {
        8 * self.bytes / (self.element.bits.next_power_of_two() << u32::from(self.element.is_complex))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hook {
    pub unit: Unit,
    pub has_effect: bool,
    /// The instructions that the header asks for, where they do not follow from the table.
    pub issues: Option<u32>,
    /// What else the unit needs to know, such as the points of a sliding product.
    pub details: Vec<u32>,
    pub result: Shape,
    pub arguments: Vec<Shape>,
    /// Tells apart hooks with different bodies.
    pub identity: u64,
}

impl Hook {
    const PURE: &str = "_ZN8espalier4cost6detail9pure_hookI";
    const EFFECT: &str = "_ZN8espalier4cost6detail11effect_hookI";

    pub fn is_symbol(symbol: &str) -> bool {
        symbol.starts_with(Self::PURE) || symbol.starts_with(Self::EFFECT)
    }

    pub fn from_symbol(symbol: &str) -> Option<Self> {
        let words = Self::is_symbol(symbol).then(|| words_in(symbol))?;
        let (&[unit, issues, count], rest) = words.split_first_chunk()?;
        let (details, shapes) = rest.split_at_checked(count as usize)?;
        Some(Self {
            unit: *Unit::ALL.get(unit as usize)?,
            has_effect: symbol.starts_with(Self::EFFECT),
            issues: (issues > 0).then_some(issues),
            details: details.to_vec(),
            result: Shape::decode(*shapes.first()?),
            arguments: shapes[1..].iter().map(|&word| Shape::decode(word)).collect(),
            identity: super::fingerprint(symbol),
        })
    }

    pub fn detail(&self, index: usize) -> u32 {
        self.details.get(index).copied().unwrap_or(0)
    }
}

/// The numbers of the `words<...>` in a mangled name.
fn words_in(symbol: &str) -> Vec<u32> {
    let list = symbol.split_once("5wordsIJ").map_or("", |parts| parts.1);
    list.split('E').map_while(|word| word.strip_prefix("Lj")?.parse().ok()).collect()
}

#[cfg(test)]
mod tests {
    use super::Unit;

    #[test]
    fn the_units_are_those_of_the_header() {
        let header = include_str!("../../../adf/include/espalier/cost/unit.h");
        let list = header.split_once("unsigned {").unwrap().1.split_once("};").unwrap().0;
        let names: Vec<_> = list.lines().filter_map(|line| Some(line.split_once(',')?.0.trim())).collect();
        assert_eq!(names, Unit::ALL.iter().map(|unit| format!("{unit:?}")).collect::<Vec<_>>());
    }
}
