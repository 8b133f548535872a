//! A model whose branches or sizes depend on data is measured as a typical sample has them.

use std::sync::Arc;

use espalier_dataset::Dataset;
use espalier_model::Graph;
use espalier_support::{Error, Job, Result};

use crate::samples::load_inputs;

/// Sizes take a run of much of the model to find, and a condition next to none.
const SAMPLES_FOR_SIZES: usize = 3;
const SAMPLES_FOR_BRANCHES: usize = 32;

/// The view of the sample with the median MACs among a few.
pub fn pinned(graph: Arc<Graph>, dataset: &Dataset, job: &Job) -> Result<Arc<Graph>> {
    let count = match graph.undecided_size() {
        _ if graph.check_runnable().is_err() => return Ok(graph),
        Some(_) => SAMPLES_FOR_SIZES,
        None if graph.data_branches().next().is_some() => SAMPLES_FOR_BRANCHES,
        None => return Ok(graph),
    };
    let view = |index: usize| {
        let batches = load_inputs(dataset, &vec![index; graph.batch()])?;
        let inputs =
            batches.iter().zip(&graph.inputs).map(|(batch, &input)| batch.to_tensor().reshaped(graph.shape(input)));
        graph.with_sizes_of(&inputs.collect::<Vec<_>>(), job)
    };
    let mut views = dataset.draw(count, 0).into_iter().map(view).collect::<Result<Vec<_>>>()?;
    if views.iter().any(|view| view.pins().conditions != views[0].pins().conditions) {
        let cause = "its samples take different branches of an If; give data for one branch at a time";
        return Err(Error::unsupported(cause).at(dataset.name()));
    }
    views.sort_by_key(Graph::macs);
    Ok(Arc::new(views.swap_remove(views.len() / 2)))
}

/// What the counts and scores of this view leave out.
pub fn caveats(graph: &Graph) -> Vec<String> {
    let branch = |(node, _): (&espalier_model::Node, _)| {
        let open = if node.open_branch()? { "then" } else { "else" };
        Some(format!("{node} chooses by its input; only its \"{open}\" branch is counted, scored and pruned"))
    };
    let sizes = graph.pins().sizes.first().map(|(name, _)| {
        format!("sizes depend on the data, from \"{name}\" on; MACs and scores are for those of a typical sample")
    });
    let noise = graph.steps().find(|(_, node)| node.op.is_random());
    let noise =
        noise.map(|(_, node)| format!("{node} draws the same numbers in each run here, so scores leave its noise out"));
    graph.data_branches().filter_map(branch).chain(sizes).chain(noise).collect()
}
