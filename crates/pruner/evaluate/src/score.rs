//! Scores a model on a whole data set.

use std::sync::Arc;

use espalier_dataset::Dataset;
use espalier_exec::Batch;
use espalier_model::{Graph, ValueId};
use espalier_support::{Error, Job, Result};

use crate::labels::{Labelled, obstacle_to_top1};
use crate::reading::Readings;
use crate::{Judge, Measure, Resources, Samples, Tally, pinned, scored_outputs};

/// Scores `graph` on all of `dataset`: by its labels, or else against `reference`.
pub fn evaluate(
    graph: &Arc<Graph>,
    reference: Option<&Arc<Graph>>,
    dataset: Arc<Dataset>,
    resources: &Resources,
    job: &Job,
) -> Result<Measure> {
    graph.check_runnable()?;
    let original = &pinned(reference.unwrap_or(graph).clone(), &dataset, job)?;
    let graph = &match reference {
        None => original.clone(),
        Some(_) if original.pins() == graph.pins() => graph.clone(),
        Some(_) => Arc::new(Graph::new(&graph.model, &graph.input_shapes().with_pins(original.pins().clone()))?),
    };
    if reference.is_none()
        && let Err(obstacle) = Labelled::of(graph, &dataset, &mut Readings::new(graph, &dataset)?)
    {
        let advice = "to score it by how closely it follows another model, give that one as the reference";
        return Err(Error::invalid_input(format!("{obstacle}; {advice}")));
    }
    let shapes =
        |graph: &Graph, values: &[ValueId]| values.iter().map(|&value| graph.shape(value).to_vec()).collect::<Vec<_>>();
    let interface = |graph: &Graph| (shapes(graph, &graph.inputs), shapes(graph, &scored_outputs(graph)));
    if interface(graph) != interface(original) {
        return Err(Error::invalid_argument("the model and its reference differ in their inputs or outputs"));
    }
    let samples = Samples::new(graph, dataset.clone(), (0..dataset.len()).collect(), 0)?;
    let memory = if reference.is_some() { resources.working_memory() } else { 0 };
    resources.run(|| {
        let judge = Judge::new(original, samples, memory, "scoring", job)?;
        reference.map_or(Ok(judge.baseline.clone()), |_| judge.measure(graph, "comparing", job))
    })
}

/// The measures of `graph` and of a stand-in for it, which turns a chunk's inputs into its [`scored_outputs`].
pub fn evaluate_stand_in(
    graph: &Arc<Graph>,
    dataset: Arc<Dataset>,
    stand_in: &(dyn Fn(&[Batch]) -> Result<Vec<Batch>> + Sync),
    resources: &Resources,
    job: &Job,
) -> Result<[Measure; 2]> {
    let samples = Samples::new(graph, dataset.clone(), (0..dataset.len()).collect(), 0)?;
    resources.run(|| {
        let judge = Judge::new(graph, samples, resources.working_memory(), "scoring", job)?;
        job.begin("simulating", judge.samples.counted as u64);
        let run = |chunk| {
            let tally = judge.tally(chunk, &*judge.expected(chunk)?, &stand_in(&judge.samples.inputs(chunk)?)?)?;
            job.advance(judge.counted_in(chunk) as u64).map(|()| tally)
        };
        let mut total = Tally::default();
        judge.samples.fold(job, run, |tally| total.merge(&tally))?;
        Ok([judge.baseline.clone(), judge.conclude(&total)])
    })
}

/// Why a data set's labels cannot score this model, if it has any.
pub fn unused_labels(graph: &Arc<Graph>, dataset: &Dataset) -> Option<String> {
    if !dataset.has_masks() && !dataset.has_boxes() {
        return dataset.labels().and_then(|_| obstacle_to_top1(graph, dataset));
    }
    Labelled::of(graph, dataset, &mut Readings::new(graph, dataset).ok()?).err()
}
