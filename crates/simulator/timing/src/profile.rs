//! What the profile counts: each function, and each of its pipelined loops.

use std::collections::BTreeMap;

use crate::flow::Flow;
use crate::ir::{BlockId, Function, Statement};
use crate::model::{LoopLimit, LoopReport};
use crate::weights::{self, Costs};

/// A `Part` of `espalier/cost/profile.h`.
pub struct Part {
    /// A function's symbol. For a loop, its line, limit and file follow, after tabs.
    pub label: String,
    /// By counter: its weights for the ticks, the passes begun and the passes ended.
    pub terms: BTreeMap<usize, [i64; 3]>,
    /// Whether it is a function that reports each entry, so that its calls can be told apart.
    pub is_watched: bool,
}

/// The function itself comes first.
pub fn parts(function: &Function, flow: &Flow, ticks: &Costs, loops: &[LoopReport]) -> Vec<Part> {
    let once_at_ends = |blocks: &[BlockId], ends: &dyn Fn(BlockId) -> bool| -> Costs {
        let chosen = blocks.iter().filter(|&&block| ends(block));
        chosen.map(|&block| ((block, function.blocks[block].statements.len()), 1)).collect()
    };
    let terms = |costs: [&Costs; 3]| {
        let mut terms: BTreeMap<usize, [i64; 3]> = BTreeMap::new();
        for (sum, costs) in costs.into_iter().enumerate() {
            for (counter, weight) in weights::of_counters(function, &flow.order, costs) {
                terms.entry(counter).or_default()[sum] = weight;
            }
        }
        terms
    };
    let returns = once_at_ends(&flow.order, &|block| function.blocks[block].returns);
    let mut statements = function.blocks.iter().flat_map(|block| &block.statements);
    let whole = Part {
        label: function.symbol.clone(),
        terms: terms([ticks, &Costs::from([((0, 0), 1)]), &returns]),
        is_watched: !statements.any(|it| matches!(it, Statement::Call { callee, .. } if *callee == function.symbol)),
    };
    let pipelined = flow.loops.iter().enumerate().filter_map(|(id, found)| {
        let source = function.blocks[found.exits.first()?.0].source.as_ref()?;
        let report = loops.iter().find(|report| (&report.file, report.line) == (&source.file, source.line))?;
        let inside = ticks.iter().filter(|((block, _), _)| flow.contains(id, *block));
        let inside: Costs = inside.map(|(&position, &cost)| (position, cost)).collect();
        // An unrolled loop on the same line, or a loop around this one, is no part of its own.
        let holds_another = flow.loops.iter().any(|inner| {
            inner.parent == Some(id) && inner.blocks.iter().any(|&block| inside.keys().any(|place| place.0 == block))
        });
        if inside.is_empty() || holds_another {
            return None;
        }
        let passes = once_at_ends(&found.blocks, &|block| function.blocks[block].successors.contains(&found.header));
        let limit = match report.limit {
            LoopLimit::Slots => "slots",
            LoopLimit::Latency => "latency",
            LoopLimit::Spills => "spills",
        };
        let label = format!("{}\t{}\t{limit}\t{}", function.symbol, source.line, source.file);
        Some(Part { label, terms: terms([&inside, &passes, &passes]), is_watched: false })
    });
    std::iter::once(whole).chain(pipelined).collect()
}
