//! A core's issue slots, latencies and registers, as data.

use serde::{Deserialize, Serialize};

/// The constants of the cycle model. `docs/timing.md` says which are documented and which are fitted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct CoreTiming {
    pub slots: Slots,
    pub latency: Latencies,
    /// Multiplications of 8 by 8 bits in one cycle.
    pub int8_products: u32,
    /// Calling a function and returning from it.
    pub call_cycles: u32,
    /// Setting up a hardware loop.
    pub loop_setup_cycles: u32,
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
    pub multiply: u32,
    pub srs: u32,
}

impl CoreTiming {
    pub fn aie1() -> Self {
        Self {
            slots: Slots { loads: 2, stores: 1, vector: 1, scalar: 1, moves: 2 },
            latency: Latencies { load: 8, multiply: 6, srs: 3 },
            int8_products: 128,
            call_cycles: 8,
            loop_setup_cycles: 4,
        }
    }

    pub fn aie_ml() -> Self {
        Self {
            slots: Slots { loads: 2, stores: 1, vector: 1, scalar: 1, moves: 1 },
            latency: Latencies { load: 7, multiply: 5, srs: 4 },
            int8_products: 256,
            ..Self::aie1()
        }
    }
}
