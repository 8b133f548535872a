//! Resize, and Upsample before it. Each axis is resampled on its own.

use super::call::{resolve_axes, sizes};
use super::{Call, Fault, Operator, Outcome, Type, ensure, floats};
use crate::flow::{Flow, Holder, Size};
use crate::tensor::around;
use crate::{Mode, Node, Op, Tensor};

pub const Resize: Operator = Operator::new(infer, evaluate).channels(channels);
pub const Upsample: Operator = Operator::new(infer, evaluate).channels(channels);

const SIZES_SLOT: usize = 3;

/// How one axis changes.
#[derive(Clone, Copy)]
struct Scaling {
    input: usize,
    output: usize,
    scale: f32,
}

impl Scaling {
    fn is_identity(self) -> bool {
        self.input == self.output && self.scale == 1.0
    }
}

fn is_legacy(node: &Node) -> bool {
    node.op == Op::Upsample || node.opset < 11
}

fn transformation(node: &Node) -> &str {
    node.text("coordinate_transformation_mode", if is_legacy(node) { "asymmetric" } else { "half_pixel" })
}

fn named_axes(call: &Call) -> Outcome<Vec<usize>> {
    let rank = call.shape(0)?.len();
    call.node.ints("axes").map_or(Ok((0..rank).collect()), |axes| resolve_axes(axes, rank))
}

fn has_sizes(call: &Call) -> bool {
    call.len(SIZES_SLOT).is_ok_and(|length| length > 0)
}

fn scalings(call: &Call) -> Outcome<Vec<Scaling>> {
    let (shape, axes) = (call.shape(0)?, named_axes(call)?);
    ensure!(!shape.contains(&0), "its input is empty");
    let mut scalings: Vec<_> = shape.iter().map(|&size| Scaling { input: size, output: size, scale: 1.0 }).collect();
    let given: Vec<(usize, f32)> = if has_sizes(call) {
        let outputs = sizes(&call.integers(SIZES_SLOT)?)?;
        ensure!(outputs.len() == axes.len(), "the sizes {outputs:?} are not for {shape:?}");
        outputs.into_iter().zip(&axes).map(|(output, &axis)| (output, output as f32 / shape[axis] as f32)).collect()
    } else {
        let scales = match call.node.attribute("scales") {
            Some(attribute) => attribute.floats.as_slice().into(),
            None => call.floats(if is_legacy(call.node) { 1 } else { 2 })?,
        };
        ensure!(
            scales.len() == axes.len() && scales.iter().all(|&x| x > 0.0),
            "the scales {scales:?} are not for {shape:?}"
        );
        scales.iter().zip(&axes).map(|(&scale, &axis)| ((shape[axis] as f32 * scale) as usize, scale)).collect()
    };
    for (axis, (output, scale)) in axes.into_iter().zip(given) {
        scalings[axis] = Scaling { input: shape[axis], output, scale };
    }
    Ok(scalings)
}

fn infer(call: &Call) -> Outcome<Vec<Type>> {
    let node = call.node;
    let unsupported = match (node.attributes.mode, transformation(node)) {
        (mode, _) if !matches!(mode, Mode::Nearest | Mode::Linear | Mode::Cubic) => return Err(call.unsupported_mode()),
        (
            _,
            "half_pixel"
            | "half_pixel_symmetric"
            | "pytorch_half_pixel"
            | "align_corners"
            | "asymmetric"
            | "tf_half_pixel_for_nn",
        ) => Some(node.text("keep_aspect_ratio_policy", "stretch")).filter(|&policy| policy != "stretch"),
        (_, transformation) => Some(transformation),
    };
    if let Some(mode) = unsupported {
        return Err(Fault::Unsupported(format!("the mode {mode}")));
    }
    call.output(scalings(call)?.iter().map(|scaling| scaling.output).collect())
}

/// Where an output index lies on the input's axis.
fn source_position(node: &Node, Scaling { input, output, scale }: Scaling, index: usize) -> f32 {
    let (input, output, index) = (input as f32, output as f32, index as f32);
    let half_pixel = (index + 0.5) / scale - 0.5;
    match transformation(node) {
        "asymmetric" => index / scale,
        "tf_half_pixel_for_nn" => (index + 0.5) / scale,
        "align_corners" | "pytorch_half_pixel" if output == 1.0 => 0.0,
        "align_corners" => index * (input - 1.0) / (output - 1.0),
        "half_pixel_symmetric" => half_pixel + input / 2.0 * (1.0 - output / (input * scale)),
        _ => half_pixel,
    }
}

fn nearest(node: &Node, scaling: Scaling, index: usize) -> usize {
    let position = source_position(node, scaling, index);
    let legacy = if scaling.scale < 1.0 { "ceil" } else { "floor" };
    let rounded = match node.text("nearest_mode", if is_legacy(node) { legacy } else { "round_prefer_floor" }) {
        "floor" => position.floor(),
        "ceil" => position.ceil(),
        "round_prefer_ceil" => (position + 0.5).floor(),
        _ => (position - 0.5).ceil(),
    };
    (rounded as usize).min(scaling.input - 1)
}

/// The input indices that an output index blends, with their weights.
fn blend(node: &Node, scaling: Scaling, index: usize) -> Vec<(usize, f32)> {
    let (position, cubic) = (source_position(node, scaling, index), node.attributes.mode == Mode::Cubic);
    let a = node.float("cubic_coeff_a", -0.75);
    let kernel = |distance: f32| match distance {
        _ if !cubic => (1.0 - distance).max(0.0),
        ..=1.0 => ((a + 2.0) * distance - (a + 3.0)) * distance * distance + 1.0,
        ..2.0 => ((distance - 5.0) * distance + 8.0) * distance * a - 4.0 * a,
        _ => 0.0,
    };
    let squeeze = if node.flag("antialias") { scaling.scale.min(1.0) } else { 1.0 };
    let (reach, last) = (if cubic { 2.0 } else { 1.0 } / squeeze, scaling.input as i64 - 1);
    let near = (position - reach).ceil() as i64..=(position + reach).floor() as i64;
    let taps: Vec<_> = near
        .filter(|source| !node.flag("exclude_outside") || (0..=last).contains(source))
        .map(|source| (source.clamp(0, last) as usize, kernel((source as f32 - position).abs() * squeeze)))
        .filter(|tap| tap.1 != 0.0)
        .collect();
    let total: f32 = taps.iter().map(|tap| tap.1).sum();
    taps.into_iter().map(|(source, weight)| (source, weight / total)).collect()
}

fn evaluate(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let (node, mut tensor) = (call.node, call.tensor(0)?.clone());
    for (axis, scaling) in scalings(call)?.into_iter().enumerate().filter(|(_, scaling)| !scaling.is_identity()) {
        if node.attributes.mode == Mode::Nearest {
            tensor = tensor
                .select(axis, &(0..scaling.output).map(|index| nearest(node, scaling, index)).collect::<Vec<_>>());
            continue;
        }
        let blends: Vec<_> = (0..scaling.output).map(|index| blend(node, scaling, index)).collect();
        let (mut shape, values) = (tensor.shape().to_vec(), tensor.f32s());
        let (outer, size, inner) = around(&shape, axis);
        let mut result = vec![0.0; outer * scaling.output * inner];
        for (row, sums) in result.chunks_exact_mut(inner).enumerate() {
            for &(source, weight) in &blends[row % scaling.output] {
                let line = &values[(row / scaling.output * size + source) * inner..];
                sums.iter_mut().zip(line).for_each(|(sum, value)| *sum += weight * value);
            }
        }
        shape[axis] = scaling.output;
        tensor = Tensor::from_f32(&shape, result);
    }
    if outputs[0].dtype.is_float() {
        Ok(vec![tensor])
    } else {
        floats(outputs, tensor.f32s().iter().map(|x| x.round()).collect())
    }
}

fn channels(call: &Call, _: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    flow.otherwise("resamples across channels");
    let scalings = scalings(call)?;
    let lanes: Vec<_> =
        (0..scalings.len()).map(|axis| scalings[axis].is_identity().then(|| flow.pass(axis, axis))?).collect();
    if has_sizes(call) {
        let sizes = named_axes(call)?.into_iter().map(|axis| lanes[axis].as_ref().map_or(Size::Unchanged, Size::of));
        flow.resize(Holder::Input(SIZES_SLOT), sizes.collect(), None);
    }
    Ok(())
}
