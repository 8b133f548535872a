//! A plan that can also run backwards.

mod backward;
mod lane;
mod pass;

use std::collections::HashMap;
use std::sync::Arc;

use espalier_exec::plan::{Kernel, Plan, Purpose, Step};
use espalier_model::{Graph, NodeId, Op, Tensor};
use espalier_support::{Error, Result};
pub(crate) use lane::Lane;
pub(crate) use pass::Pass;

use crate::BatchNorm;
use crate::loss::Head;
use crate::parameters::Kind;
use crate::unfold::unfold;

pub(crate) struct Network {
    pub plan: Plan,
    /// Whether batch normalisation uses the batch's own statistics.
    pub batch_statistics: bool,
    /// What each slot is, if it is a parameter.
    kinds: Vec<Option<Kind>>,
    /// Whether each slot is trained, or depends on one that is.
    needs_gradient: Vec<bool>,
}

impl Network {
    /// A subnet names the `model` that it is part of, so that both train the same constants.
    pub fn new(graph: &Arc<Graph>, head: &Head, batch_norm: BatchNorm, model: Option<&Self>) -> Result<Self> {
        let mut plan = Plan::new(graph, &[], &head.names(), Purpose::Training)?;
        if batch_norm == BatchNorm::Restore && head.classes.is_some() {
            unfold(&mut plan);
        }
        let inherited = model.map(|model| {
            let named = |(_, (node, input), kind, _): (_, (NodeId, _), _, _)| {
                ((model.plan.graph.nodes[node].name.as_str(), input), kind)
            };
            model.parameters().map(named).collect::<HashMap<_, _>>()
        });
        let (mut kinds, mut needs_gradient) = (vec![None; plan.slots.len()], vec![false; plan.slots.len()]);
        let last_layer = plan.steps.iter().rposition(|step| matches!(step.kernel, Kernel::Conv { .. })).unwrap_or(0);
        for (index, step) in plan.steps.iter().enumerate() {
            let inner = index < last_layer && step.reads().any(|slot| needs_gradient[slot]);
            for (input, view) in step.inputs.iter().enumerate() {
                let Some(constant) = &plan.slots[view.slot].constant else { continue };
                kinds[view.slot] = constant.origin.and_then(|origin| match &inherited {
                    Some(kinds) => kinds.get(&(graph.nodes[origin.0].name.as_str(), origin.1)).copied(),
                    None => kind_of(graph, step, input, origin, &constant.tensor, inner),
                });
                needs_gradient[view.slot] = matches!(kinds[view.slot], Some(Kind::Weights | Kind::Vector));
            }
            let needed = step.reads().any(|slot| needs_gradient[slot]);
            let node = &graph.nodes[step.node];
            match step.kernel {
                Kernel::General { output }
                    if needed && node.outputs[output].is_some_and(|value| graph.values[value].dtype.is_float()) =>
                {
                    return Err(Error::unsupported(format!("cannot train through {node}")).at(graph.model.label()));
                }
                Kernel::General { .. } => {}
                _ => needs_gradient[step.output.slot] = needed,
            }
        }
        Ok(Self { plan, batch_statistics: batch_norm != BatchNorm::Frozen, kinds, needs_gradient })
    }

    /// Each parameter's slot, origin, kind and first value.
    pub fn parameters(&self) -> impl Iterator<Item = (usize, (NodeId, usize), Kind, &Tensor)> {
        self.plan.slots.iter().enumerate().filter_map(|(index, slot)| {
            let constant = slot.constant.as_ref()?;
            Some((index, constant.origin?, self.kinds[index]?, &constant.tensor))
        })
    }

    /// Whether most layers are followed by batch normalisation in training mode.
    pub fn is_normalized(&self) -> bool {
        let count = |wanted: fn(&Kernel) -> bool| self.plan.steps.iter().filter(|step| wanted(&step.kernel)).count();
        self.batch_statistics
            && 3 * count(|op| matches!(op, Kernel::BatchNorm { .. }))
                >= count(|op| matches!(op, Kernel::Conv { .. })).max(1)
    }
}

/// A file does not say which constants were trained. Those of layers and normalisations were; of the rest, the vectors
/// that shift channels between layers (`inner`), but not masks, anchors or the preparation of the input. The factors
/// of a Mul stay fixed: some are smaller than a step, and the weights before them can do their work.
fn kind_of(
    graph: &Graph,
    step: &Step,
    input: usize,
    origin: (NodeId, usize),
    tensor: &Tensor,
    inner: bool,
) -> Option<Kind> {
    let node = &graph.nodes[origin.0];
    if node.input(origin.1).is_some_and(|value| !graph.is_editable(value) || !tensor.dtype().is_float()) {
        return None;
    }
    match (&step.kernel, input) {
        (Kernel::Conv { .. }, 1) => Some(Kind::Weights),
        (Kernel::BatchNorm { .. }, 3..) => Some(Kind::Statistic),
        (Kernel::Conv { .. } | Kernel::BatchNorm { .. }, _) => Some(Kind::Vector),
        (Kernel::Binary(_), _) => {
            let is_bias = graph.layers().iter().any(|layer| layer.bias == Some(origin));
            /// A constant this large is an attention mask, not a bias.
            const LEAST_MASK: f32 = 1e3;
            let is_vector = tensor.len() > 1 && tensor.shape().contains(&tensor.len());
            let trained = match node.op {
                Op::LayerNormalization | Op::PRelu => true,
                Op::InstanceNormalization => tensor.len() > 1,
                Op::Add => {
                    is_bias || (inner && is_vector && tensor.f32s().iter().all(|value| value.abs() < LEAST_MASK))
                }
                _ => is_bias,
            };
            trained.then_some(Kind::Vector)
        }
        _ => None,
    }
}
