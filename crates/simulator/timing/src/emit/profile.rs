//! The sums that a run can ask for: each function, each of its innermost loops, and how sure their time is.

use std::collections::BTreeMap;

use super::weights::{self, Costs};
use crate::form::{BlockId, Flow, Form, Function};
use crate::schedule::{Charges, LoopLimit, Timing};

/// Weights are in these fractions of a cycle, since one place may stand for several in an unrolled loop.
const TICKS_PER_CYCLE: f64 = 4096.0;
/// Begins the label of a part that holds a spread, and after it what is guessed, if anything is.
const DOUBT: char = '?';

/// A `Part` of `espalier/cost/profile.h`.
pub struct Part {
    /// A function's symbol. For a loop, its line, limit and file follow, after tabs.
    pub label: String,
    /// By a counter's place in its array: its weights for the ticks, the passes begun and the passes ended.
    pub terms: BTreeMap<usize, [i64; 3]>,
}

fn ticks(charges: &Charges) -> Costs {
    charges.iter().map(|(&position, cycles)| (position, (cycles * TICKS_PER_CYCLE).ceil() as i64)).collect()
}

/// The function itself comes first. `place` gives a counter's place in its array.
pub fn parts(
    form: &Form,
    function: &Function,
    flow: &Flow,
    timing: &Timing,
    place: impl Fn(usize) -> usize,
) -> Vec<Part> {
    let once_in = |blocks: &[BlockId], is_chosen: &dyn Fn(BlockId) -> bool| -> Costs {
        let chosen = blocks.iter().filter(|&&block| is_chosen(block));
        chosen.map(|&block| ((block, function.blocks[block].statements.len()), 1)).collect()
    };
    let part = |label: String, costs: [&Costs; 3]| {
        let mut terms: BTreeMap<usize, [i64; 3]> = BTreeMap::new();
        for (sum, costs) in costs.into_iter().enumerate().filter(|(_, costs)| !costs.is_empty()) {
            for (counter, weight) in weights::of_counters(function, &flow.order, costs) {
                terms.entry(place(counter)).or_default()[sum] = weight;
            }
        }
        Part { label, terms }
    };
    let (all, entries, none) = (ticks(&timing.cycles), Costs::from([((0, 0), 1)]), Costs::new());
    let returns = once_in(&flow.order, &|block| function.blocks[block].returns());
    let mut parts = vec![part(function.symbol.clone(), [&all, &entries, &returns])];
    parts.push(part(DOUBT.into(), [&ticks(&timing.spread), &entries, &none]));
    for (what, blocks) in &timing.guesses {
        parts.push(part(format!("{DOUBT}{what}"), [&none, &once_in(blocks, &|_| true), &none]));
    }
    let by_preheader: BTreeMap<_, _> = timing.loops.iter().map(|found| (found.preheader, found)).collect();
    for (preheader, scheduled) in by_preheader {
        let (Some(id), Some(source)) = (flow.loop_at(function.blocks[preheader].successors[0]), scheduled.source)
        else {
            continue;
        };
        let found = &flow.loops[id];
        let inside: Costs =
            all.iter().filter(|((block, _), _)| flow.contains(id, *block)).map(|(&at, &cost)| (at, cost)).collect();
        let passes = once_in(&found.blocks, &|block| function.blocks[block].successors.contains(&found.header));
        let limit = match scheduled.limit {
            LoopLimit::Slots => "slots",
            LoopLimit::Latency => "latency",
            LoopLimit::Spills => "spills",
        };
        let label = format!("{}\t{}\t{limit}\t{}", function.symbol, source.line, form.files[source.file]);
        parts.push(part(label, [&inside, &passes, &passes]));
    }
    parts
}
