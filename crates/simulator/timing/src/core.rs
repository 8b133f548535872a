//! A core's issue slots, latencies and registers, as data.

use serde::{Deserialize, Serialize};

/// The constants of the cycle model. `docs/reference/timing.md` says which are documented and which are fitted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct CoreTiming {
    /// Which table of instructions holds.
    pub instruction_set: InstructionSet,
    pub compiler: CompilerSettings,
    pub slots: Slots,
    pub latency: Latencies,
    pub registers: Registers,
    pub routines: Routines,
    /// Multiplications of 8 by 8 bits in one cycle.
    pub int8_products: u32,
    /// The width of one float operation.
    pub float_bits: u32,
    /// Calling a function and returning from it.
    pub call_cycles: u32,
    /// Setting up a hardware loop.
    pub loop_setup_cycles: u32,
    /// Going round a loop that is not pipelined.
    pub loop_back_cycles: u32,
    pub branch_delay_slots: u32,
    /// The compiler unrolls a loop unasked if it has at most this many trips, which give at most so many issues.
    pub unrolled_trips: u32,
    pub unrolled_issues: u32,
    /// A branch whose sides have at most this many instructions becomes selects.
    pub selected_issues: u32,
    /// How much of the code before and after a pipelined loop runs while that fills and drains, in percent.
    pub overlap_percent: u32,
    /// How much of its latency a result leaves its register to the value before it, in percent. The hardware leaves
    /// all, but each operand fits only a few of the registers.
    pub register_overlap_percent: u32,
    /// How much of the work in a loop's other slots finds no place beside that in the busiest, in percent.
    pub crowding_percent: u32,
    /// How often two accesses to one buffer in one cycle meet in a bank and stall the core, in percent.
    pub bank_conflict_percent: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum InstructionSet {
    Aie1,
    AieMl,
}

/// The flags of the vendor's compiler that change a schedule.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct CompilerSettings {
    /// At 0 no loop is unrolled unasked. From 2 on, the buffers of ports are known to be apart.
    pub xlopt: u32,
    /// Scalar floats are added, multiplied and compared on the vector unit, and not in software.
    pub fast_floats: bool,
}

/// How many operations of each kind fit one instruction.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Slots {
    pub loads: u32,
    pub stores: u32,
    pub vector: u32,
    pub scalar: u32,
    pub moves: u32,
}

/// Cycles from an operation's issue to the first that can use its result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Latencies {
    pub load: u32,
    /// To a load that may read what was stored.
    pub store: u32,
    /// Of fewer than 32 bits, also to the next such store.
    pub part_store: u32,
    pub r#move: u32,
    pub scalar: u32,
    pub scalar_multiply: u32,
    pub multiply: u32,
    /// To the next multiplication into the same accumulator.
    pub accumulate: u32,
    pub float_multiply: u32,
    pub float_accumulate: u32,
    pub vector: u32,
    pub shuffle: u32,
    pub srs: u32,
    pub ups: u32,
    /// Between a vector's lane and a scalar register.
    pub lane: u32,
    pub elementary: u32,
    pub stream_read: u32,
    pub lock: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Registers {
    pub vector_bits: u32,
    pub accumulator_bits: u32,
}

/// The cycles of what the core does in software, with the call.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Routines {
    pub divide: u32,
    /// A scalar float sum or product.
    pub float_arithmetic: u32,
    pub float_compare: u32,
    pub float_divide: u32,
    /// A function of `<math.h>`.
    pub math: u32,
    /// `memcpy` and its kin, where the length is not a constant.
    pub copy: u32,
    /// A function whose code is not at hand.
    pub unknown: u32,
}

impl CoreTiming {
    pub fn aie1() -> Self {
        Self {
            instruction_set: InstructionSet::Aie1,
            compiler: CompilerSettings { xlopt: 1, fast_floats: false },
            slots: Slots { loads: 2, stores: 1, vector: 1, scalar: 1, moves: 2 },
            latency: Latencies {
                load: 8,
                store: 1,
                part_store: 7,
                r#move: 1,
                scalar: 1,
                scalar_multiply: 3,
                multiply: 6,
                accumulate: 1,
                float_multiply: 6,
                float_accumulate: 2,
                vector: 6,
                shuffle: 2,
                srs: 3,
                ups: 3,
                lane: 1,
                elementary: 4,
                stream_read: 1,
                lock: 5,
            },
            registers: Registers { vector_bits: 2048, accumulator_bits: 3072 },
            routines: Routines {
                divide: 40,
                float_arithmetic: 40,
                float_compare: 25,
                float_divide: 160,
                math: 800,
                copy: 30,
                unknown: 50,
            },
            int8_products: 128,
            float_bits: 256,
            call_cycles: 8,
            loop_setup_cycles: 4,
            loop_back_cycles: 2,
            branch_delay_slots: 5,
            unrolled_trips: 4,
            unrolled_issues: 100,
            selected_issues: 12,
            overlap_percent: 50,
            register_overlap_percent: 70,
            crowding_percent: 20,
            bank_conflict_percent: 10,
        }
    }

    pub fn aie_ml() -> Self {
        let aie1 = Self::aie1();
        Self {
            instruction_set: InstructionSet::AieMl,
            slots: Slots { moves: 1, ..aie1.slots },
            latency: Latencies {
                load: 7,
                scalar_multiply: 2,
                multiply: 5,
                float_accumulate: 4,
                vector: 2,
                r#move: 2,
                lane: 2,
                srs: 4,
                stream_read: 7,
                lock: 4,
                ..aie1.latency
            },
            registers: Registers { vector_bits: 6144, accumulator_bits: 9216 },
            crowding_percent: 25,
            int8_products: 256,
            float_bits: 512,
            ..aie1
        }
    }
}
