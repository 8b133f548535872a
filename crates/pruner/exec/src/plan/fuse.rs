//! Merges a step into the one before it, where that one can do the work while its results are in registers.

use espalier_tensor::{Binary, Bounds, Chain, ConvShape, Unary};

use super::{Affine, Kernel, Plan, Purpose, Step, View};

pub(super) fn fuse(mut plan: Plan, purpose: Purpose) -> Plan {
    let mut readers = vec![0; plan.slots.len()];
    for slot in plan.steps.iter().flat_map(Step::reads).chain(plan.outputs.iter().map(|port| port.slot)) {
        readers[slot] += 1;
    }
    let mut producers = vec![None; plan.slots.len()];
    let mut fused: Vec<Option<Step>> = Vec::new();
    for mut step in std::mem::take(&mut plan.steps) {
        // The later producer is tried first, so that the merged step's input is the one still in cache.
        let mut candidates: Vec<(usize, usize)> = (step.inputs.iter().enumerate())
            .filter(|(_, input)| readers[input.slot] == 1 && is_aligned(&plan, input, &step))
            .filter_map(|(index, input)| Some((producers[input.slot]?, index)))
            .collect();
        candidates.sort_unstable_by(|a, b| b.cmp(a));
        for (producer, input) in candidates {
            let earlier = fused[producer].as_ref().expect("a step with one reader is merged once");
            if let Some(mut merged) = merge(&plan, earlier, &step, input, purpose) {
                merged.output.slot = step.output.slot;
                (fused[producer], step) = (None, merged);
                break;
            }
        }
        producers[step.output.slot] = Some(fused.len());
        fused.push(Some(step));
    }
    for step in fused.into_iter().flatten() {
        plan.steps.push(step);
        if purpose == Purpose::Inference {
            chain_last(&mut plan.steps, &readers);
        }
    }
    plan
}

/// Joins the last steps, if they are a large depthwise convolution between pointwise ones.
fn chain_last(steps: &mut Vec<Step>, readers: &[usize]) {
    let is = |step: &Step, suits: fn(&ConvShape) -> bool| matches!(&step.kernel, Kernel::Conv { shape, transposed: false, .. } if suits(shape));
    let feeds = |earlier: &Step, later: &Step| {
        let alone = readers[earlier.output.slot] == 1 && earlier.addend.is_none();
        let on_images = earlier.inputs[1].rank() == 4 && later.inputs[1].rank() == 4;
        alone
            && on_images
            && later.inputs[0].slot == earlier.output.slot
            && later.inputs[0].has_layout_of(&earlier.output)
    };
    let [before @ .., middle, last] = &steps[..] else { return };
    if !(is(middle, Chain::suits_middle) && is(last, Chain::suits_end) && feeds(middle, last)) {
        return;
    }
    let expands = before.last().is_some_and(|first| is(first, Chain::suits_end) && feeds(first, middle));
    let (last, first) = (last.clone(), before.len() - usize::from(expands));
    let links = steps.split_off(first);
    steps.push(Step { inputs: links[0].inputs[..1].to_vec(), kernel: Kernel::Chain(links), ..last });
}

/// Whether `input` is a whole slot whose elements lie as those of the step's output do.
fn is_aligned(plan: &Plan, input: &View, step: &Step) -> bool {
    let slot = &plan.slots[input.slot];
    slot.constant.is_none() && slot.len == input.elements() && input.has_layout_of(&step.output)
}

/// One step that does both, where `earlier` gives the input of this index to `later`.
fn merge(plan: &Plan, earlier: &Step, later: &Step, input: usize, purpose: Purpose) -> Option<Step> {
    let other = later.inputs.get(input ^ 1).filter(|other| is_aligned(plan, other, later));
    if let (Kernel::Unary(Unary::Sigmoid), Kernel::Binary(Binary::Mul)) = (&earlier.kernel, &later.kernel) {
        return (other?.slot == earlier.inputs[0].slot)
            .then(|| Step { kernel: Kernel::Unary(Unary::Silu), ..earlier.clone() });
    }
    let channels = match &earlier.kernel {
        _ if earlier.bounds != Bounds::NONE => return None,
        Kernel::Conv { shape, transposed, .. } => {
            if *transposed {
                shape.inputs
            } else {
                shape.outputs
            }
        }
        Kernel::Affine(affine) => affine.scale.len(),
        Kernel::BatchNorm { .. } => earlier.inputs[1].elements(),
        Kernel::Watch { channels, .. } => *channels,
        _ => return None,
    };
    match (&later.kernel, other) {
        (Kernel::Unary(Unary::Clamp(bounds)), _) => Some(Step { bounds: *bounds, ..earlier.clone() }),
        _ if earlier.addend.is_some() => None,
        (Kernel::Binary(Binary::Add), Some(other)) => Some(Step { addend: Some(other.slot), ..earlier.clone() }),
        _ if purpose == Purpose::Training => None,
        _ => {
            let next = as_affine(plan, later, input, channels)?;
            let kernel = match earlier.kernel.clone() {
                Kernel::Conv { shape, transposed, then } => Kernel::Conv {
                    shape,
                    transposed,
                    then: Some(then.unwrap_or(Affine::identity(channels)).then(&next)),
                },
                Kernel::Affine(affine) => Kernel::Affine(affine.then(&next)),
                _ => return None,
            };
            Some(Step { kernel, ..earlier.clone() })
        }
    }
}

/// The step as a scale and a shift of its input's innermost axis, which has `channels` elements.
fn as_affine(plan: &Plan, step: &Step, input: usize, channels: usize) -> Option<Affine> {
    let operation = match &step.kernel {
        Kernel::Affine(affine) => return (affine.scale.len() == channels).then(|| affine.clone()),
        Kernel::Binary(operation) => *operation,
        _ => return None,
    };
    let operand = &step.inputs[1 - input];
    let tensor = &plan.slots[operand.slot].constant.as_ref()?.tensor;
    let varying: Vec<_> =
        (0..operand.rank()).filter(|&axis| operand.shape[axis] > 1 && operand.strides[axis] > 0).collect();
    let stride = match varying[..] {
        [] => 0,
        [axis] if operand.shape[axis] == channels && step.output.strides[axis] == 1 => operand.strides[axis],
        _ => return None,
    };
    let data = tensor.f32s();
    let pair = |channel: usize| {
        let value = data[operand.offset + channel * stride];
        let (scale, shift) = match (operation, input) {
            (Binary::Add, _) => (1.0, value),
            (Binary::Mul, _) => (value, 0.0),
            (Binary::Sub, 0) => (1.0, -value),
            (Binary::Sub, _) => (-1.0, value),
            (Binary::Div, 0) => (1.0 / value, 0.0),
            _ => return None,
        };
        (scale.is_finite() && shift.is_finite()).then_some((scale, shift))
    };
    let (scale, shift) = (0..channels).map(pair).collect::<Option<_>>()?;
    Some(Affine { scale, shift })
}
