//! The slim and sparse forms of a model.

mod selection;

use std::collections::{BTreeMap, HashMap};

use espalier_model::flow::{Lane, Sparse};
use espalier_model::{Attribute, Editor, Graph, NodeId, Tensor};
use espalier_support::{Code, Error, Job, Result};

use crate::{Channels, Kept};
use selection::Selection;

/// A constant input that loses or reorders elements.
pub(crate) struct Cut<'a> {
    pub node: NodeId,
    pub slot: usize,
    pub tensor: &'a Tensor,
    selection: Selection,
    sparse: Sparse,
}

#[derive(Clone, Copy)]
enum Form {
    Slim,
    Sparse,
}

impl Cut<'_> {
    pub fn slim(&self) -> Tensor {
        self.selection.apply(self.tensor)
    }

    pub fn sparse(&self) -> Tensor {
        match self.sparse {
            Sparse::Zeroed => self.tensor.zeroed(&self.selection.removed(self.tensor.len())),
            Sparse::Unchanged => self.tensor.clone(),
        }
    }
}

impl Channels {
    /// The model without the other units.
    pub fn slim(&self, kept: &Kept) -> Result<Graph> {
        self.slim_with(kept, &Job::default())
    }

    /// As [`Self::slim`], for a model so large that the caller may want to stop.
    pub fn slim_with(&self, kept: &Kept, job: &Job) -> Result<Graph> {
        self.check(kept)?;
        let mut editor = self.replace(self.cuts(&|lane| self.remaining(kept, lane)), Form::Slim, job)?;
        for (layer, lanes) in self.graph.layers().iter().zip(&self.ties.layers) {
            if let Some(lane) = lanes.input.as_ref().filter(|_| layer.is_depthwise()) {
                editor.set_attribute(layer.node, "group", Attribute::Int(self.remaining(kept, lane).len() as i64));
            }
        }
        let slim = self.rewrite_sizes(kept, &mut editor).and_then(|()| editor.finish());
        slim.and_then(|slim| self.verify(kept, slim)).map_err(|error| {
            Error::new(Code::Internal, format!("a fault in Espalier: the slim model is wrong: {error}"))
        })
    }

    /// The model in its own shapes, with zeros for all that makes or reads the other units. It gives the same
    /// outputs as the slim form.
    pub fn sparse(&self, kept: &Kept) -> Result<Graph> {
        self.check(kept)?;
        self.replace(self.cuts(&|lane| self.remaining(kept, lane)), Form::Sparse, &Job::default())?.finish()
    }

    /// The sparse form of a slim graph whose weights have changed since [`Self::slim`] made it.
    pub fn widen(&self, kept: &Kept, slim: &Graph) -> Result<Graph> {
        self.check(kept)?;
        let (graph, mut editor) = (&self.graph, self.graph.edit());
        let cuts: HashMap<_, _> =
            self.cuts(&|lane| self.remaining(kept, lane)).into_iter().map(|cut| ((cut.node, cut.slot), cut)).collect();
        for (id, node) in graph.steps() {
            let foreign =
                || Error::invalid_argument(format!("{node} does not match the slim model")).at(graph.model.label());
            let twin = slim.node_named(&node.name).ok_or_else(foreign)?;
            for slot in 0..node.inputs.len() {
                let is_weight = |&value: &usize| graph.is_editable(value) && graph.values[value].dtype.is_float();
                let (Some(value), Some(new)) = (node.input(slot).filter(is_weight), slim.constant_input(twin, slot))
                else {
                    continue;
                };
                match cuts.get(&(id, slot)) {
                    Some(cut) if new.shape() == cut.selection.shape => {
                        let mut values = cut.sparse().f32s().into_owned();
                        cut.selection.offsets().zip(new.f32s().iter()).for_each(|(offset, &new)| values[offset] = new);
                        editor.set_input(id, slot, Tensor::from_f32(cut.tensor.shape(), values));
                    }
                    None if new.shape() == graph.shape(value) => editor.set_input(id, slot, new.clone()),
                    _ if graph.layer_of(id).is_some() && slot == 2 => {}
                    _ => return Err(foreign()),
                }
            }
        }
        // A bias may be new, or have changed its form.
        for (layer, twin) in graph.layers().iter().zip(slim.layers()).filter(|(_, twin)| twin.bias.is_some()) {
            let mut bias = vec![0.0; layer.outputs];
            let positions = self.positions(kept, graph.nodes[layer.node].output(), layer.output_axis);
            positions.into_iter().zip(slim.bias(twin)).for_each(|(position, value)| bias[position] = value);
            editor.set_bias(layer, &bias);
        }
        editor.finish()
    }

    /// The same function with each group's units in another order: unit `u` of the result is `orders[group][u]` of
    /// this model. Units stay in their blocks.
    pub fn reorder(&self, orders: &Kept) -> Result<Graph> {
        let is_permutation = |(group, order): (&crate::Group, &Vec<usize>)| {
            let mut sorted = order.clone();
            sorted.len() == group.units && {
                group.blocks.iter().for_each(|block| sorted[block.units.clone()].sort_unstable());
                sorted.into_iter().eq(0..group.units)
            }
        };
        if orders.len() != self.groups().len() || !self.groups().iter().zip(orders).all(is_permutation) {
            return Err(Error::invalid_argument("an order must name each unit once, within its block"));
        }
        let sources = |lane: &Lane| {
            let mut places: HashMap<_, Vec<usize>> = HashMap::new();
            lane.iter()
                .enumerate()
                .for_each(|(index, &channel)| places.entry(self.partition.unit_of(channel)).or_default().push(index));
            let mut sources: Vec<_> = (0..lane.len()).collect();
            for (&unit, targets) in &places {
                let donor = unit.map(|(group, unit)| (group, orders[group][unit]));
                targets.iter().zip(&places[&donor]).for_each(|(&target, &source)| sources[target] = source);
            }
            sources
        };
        self.replace(self.cuts(&sources), Form::Slim, &Job::default())?.finish()
    }

    /// For each constant input of a sparse model, the elements that training must leave at zero.
    pub fn zero_masks(&self) -> Vec<(NodeId, usize, Vec<bool>)> {
        let kept = self.nonzero();
        let mask = |cut: Cut| {
            let removed = cut.selection.removed(cut.tensor.len());
            let zeros =
                removed.into_iter().zip(cut.tensor.f32s().iter()).map(|(removed, &x)| removed && x == 0.0).collect();
            (cut.node, cut.slot, zeros)
        };
        self.cuts(&|lane| self.remaining(&kept, lane))
            .into_iter()
            .filter(|cut| cut.sparse == Sparse::Zeroed)
            .map(mask)
            .collect()
    }

    /// For each constant input that the slim form cuts, the offsets in the original of the elements that it keeps.
    pub fn kept_elements(&self, kept: &Kept) -> HashMap<(NodeId, usize), Vec<usize>> {
        let cuts = self.cuts(&|lane| self.remaining(kept, lane));
        cuts.into_iter().map(|cut| ((cut.node, cut.slot), cut.selection.offsets().collect())).collect()
    }

    fn replace<'a>(&'a self, cuts: Vec<Cut<'a>>, form: Form, job: &Job) -> Result<Editor<'a>> {
        let mut editor = self.graph.edit();
        for cut in cuts {
            job.check()?;
            match form {
                Form::Slim => {
                    editor.set_input(cut.node, cut.slot, cut.slim());
                    editor.cut_scales(cut.node, cut.slot, &|tensor| cut.selection.apply(tensor));
                }
                Form::Sparse => editor.set_input(cut.node, cut.slot, cut.sparse()),
            }
            self.graph.model.release_pages(cut.tensor.len() * cut.tensor.dtype().size());
        }
        Ok(editor)
    }

    /// The constants that change when each lane is replaced by the indices that `take` gives for it.
    pub(crate) fn cuts(&self, take: &dyn Fn(&Lane) -> Vec<usize>) -> Vec<Cut<'_>> {
        let graph = &*self.graph;
        let changed = |lane: &Lane| Some(take(lane)).filter(|indices| !indices.iter().copied().eq(0..lane.len()));
        let mut cuts = Vec::new();
        for (layer, lanes) in graph.layers().iter().zip(&self.ties.layers) {
            let [inputs, outputs] = [&lanes.input, &lanes.output].map(|lane| lane.as_ref().and_then(changed));
            if inputs.is_some() || outputs.is_some() {
                let (tensor, all) = (graph.stored_weights(layer), |count: usize| (0..count).collect());
                let (inputs, outputs) =
                    (inputs.unwrap_or_else(|| all(layer.inputs)), outputs.unwrap_or_else(|| all(layer.outputs)));
                let selection = Selection::of_weights(layer, tensor.shape(), inputs, outputs);
                cuts.push(Cut { node: layer.node, slot: 1, tensor, selection, sparse: Sparse::Zeroed });
            }
        }
        let mut followers = BTreeMap::new();
        for follow in &self.ties.follows {
            if let (Some(indices), Some(tensor)) =
                (changed(&follow.lane), graph.constant_input(follow.node, follow.slot))
            {
                let entry = followers.entry((follow.node, follow.slot));
                entry.or_insert_with(|| (tensor, follow.sparse, vec![None; tensor.shape().len()])).2[follow.axis] =
                    Some(indices);
            }
        }
        for ((node, slot), (tensor, sparse, indices)) in followers {
            cuts.push(Cut { node, slot, tensor, selection: Selection::of_axes(tensor.shape(), &indices), sparse });
        }
        cuts
    }

    /// Shape inference knows nothing of the channel rules, so it is a second opinion on all of them.
    fn verify(&self, kept: &Kept, slim: Graph) -> Result<Graph> {
        for (id, value) in self.graph.values.iter().enumerate() {
            if value.constant.is_some() || !self.graph.is_exact(id) {
                continue;
            }
            let (expected, found) =
                (self.slim_shape(kept, id), slim.value_named(&value.name).map(|twin| slim.shape(twin)));
            if found != Some(&expected) {
                return Err(Error::new(Code::Internal, format!("\"{}\" is {found:?}, not {expected:?}", value.name)));
            }
        }
        Ok(slim)
    }
}
