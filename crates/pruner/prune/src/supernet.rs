//! Once-for-all: one set of weights whose leading channels and central taps are networks of their own.

use std::collections::BTreeMap;

use espalier_evaluate::downstream;
use espalier_model::{Graph, Layer, LayerKind};
use espalier_support::{Error, Job, Result};
use serde::Serialize;
use ts_rs::TS;

use crate::Study;
use crate::junction::is_adjustable;

/// The model's metadata under which a supernet carries its search space.
pub const SPACE_KEY: &str = "espalier.supernet";

/// What a model offers to make elastic.
#[derive(Serialize, TS)]
#[serde(rename_all = "camelCase")]
pub struct Elasticity {
    /// The first and the last convolutions, which are best left whole.
    outer_layers: Vec<String>,
    /// The layers whose kernels can be cropped, with their size.
    kernels: BTreeMap<String, usize>,
    /// The search space, if the model is a supernet already.
    space: Option<String>,
}

pub fn elasticity(graph: &Graph) -> Elasticity {
    let name = |layer: &Layer| graph.nodes[layer.node].name.clone();
    let convolutions: Vec<_> = graph.layers().iter().filter(|layer| layer.kind != LayerKind::Dense).collect();
    let reach: Vec<_> = convolutions.iter().map(|layer| downstream(graph, [layer.node])).collect();
    let is_outer = |&(index, layer): &(usize, &&Layer)| {
        let before = reach.iter().filter(|reached| reached[layer.node]).count();
        let after = convolutions.iter().filter(|other| reach[index][other.node]).count();
        before == 1 || after == 1
    };
    let croppable = |layer: &&Layer| {
        let window = graph.window(layer.node).ok().filter(|_| layer.kind == LayerKind::Conv)?;
        let size = window.kernel[0];
        let same_padding = window.pads_begin.iter().chain(&window.pads_end).all(|&pad| 2 * pad + 1 == size);
        let plain = window.kernel.iter().all(|&side| side == size) && window.dilations.iter().all(|&step| step == 1);
        (size > 3 && same_padding && plain && is_adjustable(graph, layer)).then(|| (name(layer), size))
    };
    Elasticity {
        outer_layers: convolutions.iter().enumerate().filter(is_outer).map(|(_, layer)| name(layer)).collect(),
        kernels: convolutions.iter().filter_map(croppable).collect(),
        space: graph.model.metadata(SPACE_KEY).filter(|space| !space.is_empty()).map(str::to_owned),
    }
}

pub fn crop_kernels(graph: Graph, kernels: &BTreeMap<String, usize>) -> Result<Graph> {
    if kernels.is_empty() {
        return Ok(graph);
    }
    let mut edit = graph.edit();
    for (name, &size) in kernels {
        let layer = graph.node_named(name).and_then(|node| graph.layer_of(node));
        edit.crop_kernel(layer.ok_or_else(|| Error::invalid_argument(format!("there is no layer \"{name}\"")))?, size)?;
    }
    edit.finish()
}

/// The same model with another search space, or with none if that is empty.
pub fn with_space(graph: &Graph, space: &str) -> Result<Graph> {
    Graph::new(&graph.model.with_metadata(SPACE_KEY, space), &graph.input_shapes())
}

impl Study {
    /// The same function, with each group's most important channels first.
    pub fn sorted(&self, job: &Job) -> Result<Graph> {
        let rankings = self.rankings(job)?;
        let orders = self.channels().groups().iter().zip(rankings.iter()).map(|(group, ranking)| {
            let mut order: Vec<_> = (0..group.units).collect();
            for block in &group.blocks {
                order[block.units.clone()].sort_by(|&a, &b| ranking.scores[b].total_cmp(&ranking.scores[a]));
            }
            order
        });
        self.channels().reorder(&orders.collect())
    }
}
