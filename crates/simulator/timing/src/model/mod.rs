//! The cycle model of compiled code.
//!
//! A function is cut into traces: stretches that run from start to end without a branch that the core must take.
//! A trace passes through small `if`s, which become selects, through unrolled loops, and through one iteration of
//! each pipelined loop, which is that loop's fill and drain. Each trace is scheduled, and its cycles are charged at
//! the places where the running kernel may ask for the time.

mod calls;
mod evaluate;
mod loops;
mod memory;
mod registers;
mod reorder;
mod schedule;
mod trace;
mod value;

use serde::Serialize;

use crate::CoreTiming;
use crate::flow::Flow;
use crate::ir::Function;
use crate::weights::Costs;

/// Costs are in these fractions of a cycle, since one place may stand for several in an unrolled loop.
pub const TICKS_PER_CYCLE: i64 = 4096;

/// How a loop was pipelined.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct LoopReport {
    pub file: String,
    pub line: u32,
    /// The cycles between the starts of two iterations.
    pub interval: f64,
    pub limit: LoopLimit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum LoopLimit {
    /// The busiest issue slot or port.
    Slots,
    /// A chain of operations from one iteration to the next, or the wait for a register.
    Latency,
    /// More values are live than the registers hold, so iterations do not overlap.
    Spills,
}

pub fn costs(
    core: &CoreTiming,
    function: &Function,
    flow: &Flow,
    pointers_may_alias: bool,
) -> (Costs, Vec<LoopReport>) {
    trace::Walker::new(evaluate::Evaluator::new(core, function, pointers_may_alias), flow).walk_function()
}
