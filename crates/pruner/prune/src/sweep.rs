//! Scores models that differ from the original in one place. What comes before that place runs once for all of them.

use std::sync::Arc;

use espalier_evaluate::{Judge, Measure, Segment, Tally, cut, downstream, names};
use espalier_model::{Graph, NodeId};
use espalier_support::{Job, Result};

/// `variants` differ from `original` only in the `changed` nodes and what depends on them.
pub fn sweep(
    original: &Arc<Graph>,
    changed: impl IntoIterator<Item = NodeId>,
    variants: &[Arc<Graph>],
    judge: &Judge,
    job: &Job,
) -> Result<Vec<Measure>> {
    let affected = downstream(original, changed);
    let mut shared = names(original, &cut(original, |node| affected[node]));
    let is_affected = |name: &String| {
        original.value_named(name).and_then(|value| original.values[value].producer).is_some_and(|node| affected[node])
    };
    let unaffected: Vec<_> =
        judge.outputs().iter().filter(|name| !is_affected(name) && !shared.contains(name)).cloned().collect();
    shared.extend(unaffected);
    let before = Segment::from_inputs(original, &shared)?;
    let compile = |variant| job.check().and_then(|()| Segment::new(variant, &shared, judge.outputs()));
    let after = variants.iter().map(compile).collect::<Result<Vec<_>>>()?;
    let run = |chunk| {
        let (at_cut, expected) = (before.run(&judge.samples.inputs(chunk)?)?, judge.expected(chunk)?);
        let tally =
            |segment: &Segment| job.check().and_then(|()| judge.tally(chunk, &expected, &segment.run(&at_cut)?));
        after.iter().map(tally).collect::<Result<Vec<_>>>()
    };
    let mut totals = vec![Tally::default(); variants.len()];
    judge
        .samples
        .fold(job, run, |tallies| totals.iter_mut().zip(&tallies).for_each(|(total, tally)| total.merge(tally)))?;
    Ok(totals.iter().map(|total| judge.conclude(total)).collect())
}
