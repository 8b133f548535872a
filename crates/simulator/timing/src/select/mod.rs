//! Which instructions an operation takes, and which slots those take. Each generation has a table beside this file.

use std::collections::HashMap;
use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use crate::form::{Class, Element, Hook, Unit};
use crate::{CoreTiming, InstructionSet};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Instruction {
    Load,
    ScalarLoad,
    Store,
    /// Of fewer than 32 bits, which reads, modifies and writes a word.
    PartStore,
    Multiply,
    FloatMultiply,
    Vector,
    Compare,
    Shuffle,
    Broadcast,
    Move,
    Srs,
    Ups,
    Pack,
    Unpack,
    Extract,
    Insert,
    Scalar,
    ScalarMultiply,
    /// Of a scalar, or from a scalar register to a pointer's.
    ScalarMove,
    Elementary,
    StreamRead,
    StreamWrite,
    CascadeRead,
    CascadeWrite,
    Lock,
    Branch,
    /// A call or other software, while nothing else runs.
    Routine,
    // The rest issue nothing.
    /// Waits for its inputs.
    #[default]
    Nothing,
    /// A step of a pointer, which its access does on the side.
    Step,
    /// Its first input under another name.
    Same,
    /// A parameter, a constant or a variable's address.
    Given,
    Carried,
    /// One of its inputs, by the way that was taken.
    Merged,
    Fence,
    Separator,
}

impl Instruction {
    pub fn issues(self) -> bool {
        use Instruction::*;
        !matches!(self, Nothing | Step | Same | Given | Carried | Merged | Fence | Separator)
    }

    pub fn is_transfer(self) -> bool {
        matches!(self, Self::StreamRead | Self::StreamWrite | Self::CascadeRead | Self::CascadeWrite)
    }

    /// Cycles from its issue to the first that can use its result.
    pub fn latency(self, core: &CoreTiming) -> u32 {
        use Instruction::*;
        let latency = &core.latency;
        match self {
            Load | ScalarLoad | Unpack => latency.load,
            Store => latency.store,
            PartStore => latency.part_store,
            Multiply => latency.multiply,
            FloatMultiply => latency.float_multiply,
            Vector => latency.vector,
            Compare | Shuffle | Broadcast | Pack => latency.shuffle,
            Move => latency.r#move,
            Srs => latency.srs,
            Ups => latency.ups,
            Extract | Insert => latency.lane,
            Scalar => latency.scalar,
            ScalarMultiply => latency.scalar_multiply,
            Elementary => latency.elementary,
            StreamRead | CascadeRead => latency.stream_read,
            Lock => latency.lock,
            Branch => 1 + core.branch_delay_slots,
            _ => self.issues().into(),
        }
    }

    /// How much later than its other inputs it reads what it adds to.
    pub fn addend_delay(self, core: &CoreTiming) -> u32 {
        match self {
            Self::Multiply => core.latency.multiply.saturating_sub(core.latency.accumulate),
            Self::FloatMultiply => core.latency.float_multiply.saturating_sub(core.latency.float_accumulate),
            _ => 0,
        }
    }
}

/// A place in the instruction word, or a unit that works once in a cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, ts_rs::TS)]
#[serde(rename_all = "camelCase")]
pub enum Slot {
    Load,
    /// The one of the two load slots that can also reach scalar registers.
    FirstLoad,
    Store,
    Vector,
    Scalar,
    Move,
    /// The one of the move slots that reaches vector registers.
    VectorMove,
    Srs,
}

impl Slot {
    pub const ALL: [Self; 8] =
        [Self::Vector, Self::Load, Self::FirstLoad, Self::Store, Self::Scalar, Self::Move, Self::VectorMove, Self::Srs];

    pub fn offered(self, core: &CoreTiming) -> u32 {
        let slots = &core.slots;
        let offered = match self {
            Self::Load => slots.loads,
            Self::Store => slots.stores,
            Self::Vector => slots.vector,
            Self::Scalar => slots.scalar,
            Self::Move => slots.moves,
            Self::FirstLoad | Self::VectorMove | Self::Srs => 1,
        };
        offered.max(1)
    }

    pub fn description(self) -> &'static str {
        match self {
            Self::Load => "the load slots",
            Self::FirstLoad => "the slot that loads scalars",
            Self::Store => "the store slot",
            Self::Vector => "the vector unit",
            Self::Scalar => "the scalar unit",
            Self::Move | Self::VectorMove => "the move slot",
            Self::Srs => "the shift-round-saturate unit",
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Table {
    slots: HashMap<Instruction, Vec<Slot>>,
    /// In each list, the first row that fits is taken.
    operations: Vec<Expansion>,
    products: Vec<Product>,
    butterflies: Vec<Butterfly>,
    /// What a scalar float's sum, product or comparison takes on the vector unit.
    pub scalar_float: Vec<Instruction>,
    /// What brings a scalar to the multiplier.
    pub scalar_factor: Instruction,
    /// Between a scalar float and an integer. Empty where software does it.
    pub scalar_conversion: Vec<Instruction>,
    /// What each word of a vector takes beside its transfer, where a stream reaches only scalar registers.
    pub stream_word: Option<[Instruction; 2]>,
    /// Whether scalar floats are added and multiplied that way even without the compiler's flag.
    pub scalar_float_unasked: bool,
    /// The widest register, within which a piece has a fixed place.
    pub register_bytes: u32,
    /// How many bits of an accumulator 64 bits of the host stand for.
    pub accumulator_bits_in_64: u32,
    /// Where each part of the table comes from.
    #[allow(dead_code, reason = "it is for those who read the table")]
    sources: HashMap<String, String>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Expansion {
    units: Vec<Unit>,
    /// Of the first register among the arguments and the result, as in `ci16`. Empty fits all.
    #[serde(default)]
    elements: Vec<String>,
    /// Of the result.
    #[serde(default)]
    results: Vec<String>,
    /// Whether the result is an accumulator.
    accumulates: Option<bool>,
    /// The steps are taken once for each so many bytes of the widest vector.
    pub bytes: u32,
    /// Each waits for the one before.
    pub steps: Vec<Instruction>,
}

/// A product is made in groups of `lanes` sums, and each group in steps of `points` products.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Product {
    units: Vec<Unit>,
    /// The elements of the two factors. Only in a sliding or matrix product does their order matter.
    factors: [String; 2],
    sum_bits: Option<u32>,
    pub lanes: u32,
    pub points: u32,
    /// In each step.
    pub multiplies: u32,
    #[serde(default)]
    pub first: SetUp,
    #[serde(default)]
    pub second: SetUp,
    /// What each register of the sums takes, before and again after.
    #[serde(default)]
    pub sums: Vec<Instruction>,
}

impl Product {
    pub fn native(lanes: u32, points: u32, multiplies: u32) -> Self {
        Self { lanes, points, multiplies: multiplies.max(1), ..Self::default() }
    }
}

/// What a factor takes before the multiplier can read it.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields, default)]
pub struct SetUp {
    /// For the whole operand, such as parting real from imaginary lanes.
    pub once: Vec<Instruction>,
    /// In each step, unless its lanes already begin a register.
    pub shifts: u32,
    /// In each step: a chain for each of the narrower parts that it is split into.
    pub parts: Vec<Vec<Instruction>>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Butterfly {
    radix: u32,
    inputs: Vec<String>,
    twiddle: String,
    /// The butterflies that the counts below are for.
    pub lanes: u32,
    pub multiplies: u32,
    /// Of results that are multiplied again.
    #[serde(default)]
    pub roundings: u32,
    #[serde(default)]
    pub upshifts: u32,
    #[serde(default)]
    pub shuffles: u32,
    /// In place of `shuffles`, in the last stages, where one butterfly's inputs lie within a vector.
    #[serde(default)]
    pub narrow_shuffles: u32,
}

impl Table {
    pub fn of(set: InstructionSet) -> &'static Self {
        fn parse(text: &str) -> Table {
            serde_json::from_str(text).expect("the tests read each table")
        }
        static AIE1: LazyLock<Table> = LazyLock::new(|| parse(include_str!("aie1.json")));
        static AIE_ML: LazyLock<Table> = LazyLock::new(|| parse(include_str!("aie-ml.json")));
        match set {
            InstructionSet::Aie1 => &AIE1,
            InstructionSet::AieMl => &AIE_ML,
        }
    }

    pub fn slots(&self, instruction: Instruction) -> &[Slot] {
        self.slots.get(&instruction).map_or(&[], Vec::as_slice)
    }

    pub fn expansion(&self, hook: &Hook) -> Option<&Expansion> {
        let register = hook.arguments.iter().chain([&hook.result]).find(|shape| shape.is_register());
        let element = register.map_or("scalar".to_owned(), |shape| shape.element.name());
        self.operations.iter().find(|row| {
            row.units.contains(&hook.unit)
                && (row.elements.is_empty() || row.elements.contains(&element))
                && (row.results.is_empty() || row.results.contains(&hook.result.element.name()))
                && row.accumulates.is_none_or(|wanted| wanted == (hook.result.class == Class::Accumulator))
        })
    }

    /// None where the multiplier takes the factors as they are, at its full rate.
    pub fn product(&self, hook: &Hook, factors: [Element; 2]) -> Option<Product> {
        let [a, b] = factors.map(Element::name);
        let rows = || {
            let fits = |row: &&Product| row.sum_bits.is_none_or(|bits| bits == hook.result.element.bits);
            self.products.iter().filter(|row| row.units.contains(&hook.unit)).filter(fits)
        };
        let swapped = || rows().find(|row| row.factors == [b.as_str(), a.as_str()]).cloned();
        (rows().find(|row| row.factors == [a.as_str(), b.as_str()]).cloned())
            .or_else(|| swapped().map(|row| Product { first: row.second.clone(), second: row.first.clone(), ..row }))
    }

    pub fn butterfly(&self, radix: u32, input: Element, twiddle: Element) -> Option<&Butterfly> {
        let (input, twiddle) = (input.name(), twiddle.name());
        self.butterflies.iter().find(|row| row.radix == radix && row.inputs.contains(&input) && row.twiddle == twiddle)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_step_of_each_table_takes_a_slot() {
        for table in [InstructionSet::Aie1, InstructionSet::AieMl].map(Table::of) {
            let set_ups = table.products.iter().flat_map(|row| [&row.first, &row.second]);
            let steps = (table.operations.iter().flat_map(|row| &row.steps))
                .chain(set_ups.flat_map(|it| it.parts.iter().flatten().chain(&it.once)))
                .chain(&table.scalar_float);
            for &step in steps {
                assert!(!table.slots(step).is_empty(), "{step:?}");
            }
        }
    }
}
