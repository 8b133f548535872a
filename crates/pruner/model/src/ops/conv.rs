//! Convolutions of any rank.

use super::{Call, Operator, Outcome, Type, Window, ensure, floats};
use crate::flow::Flow;
use crate::{Op, Tensor};

pub const Conv: Operator =
    Operator::new(infer, evaluate).channels(layer).macs(|_, _, weights, output| macs(output, weights));
pub const ConvTranspose: Operator =
    Operator::new(infer, evaluate).channels(layer).macs(|_, input, weights, _| macs(input, weights));

/// Each element on the side that the window steps over meets one filter.
fn macs(stepped: &[usize], weights: &[usize]) -> u64 {
    stepped.iter().chain(weights.iter().skip(1)).fold(1, |product, &size| product.saturating_mul(size as u64))
}

fn layer(_: &Call, _: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    flow.layer();
    Ok(())
}

fn infer(call: &Call) -> Outcome<Vec<Type>> {
    let window = Window::of(call)?;
    let (input, weights, groups) = (call.shape(0)?, call.shape(1)?, call.node.attributes.groups);
    let divides = (1..1 << 28).contains(&groups) && weights[0].is_multiple_of(groups as usize) && !weights.contains(&0);
    ensure!(divides, "its weights {weights:?} do not form {groups} groups");
    let across = weights[1] * groups as usize;
    let (inputs, outputs) = if call.node.op == Op::Conv { (across, weights[0]) } else { (weights[0], across) };
    ensure!(input[1] == inputs, "its weights {weights:?} take {inputs} channels, but its input is {input:?}");
    ensure!(!call.has(2) || call.shape(2)? == [outputs], "its bias {:?} is not for {outputs} channels", call.shape(2)?);
    call.output([&[input[0], outputs], window.output.as_slice()].concat())
}

fn evaluate(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let (window, transposed) = (Window::of(call)?, call.node.op != Op::Conv);
    let (input_shape, output_shape) = (call.shape(0)?, &outputs[0].shape);
    let (input, weights) = (call.floats(0)?, call.floats(1)?);
    let groups = call.node.attributes.groups as usize;
    let (group_inputs, group_outputs) = (input_shape[1] / groups, output_shape[1] / groups);
    let taps = match transposed {
        true => window.stretches(&window.output, &input_shape[2..]),
        false => window.stretches(&input_shape[2..], &window.output),
    };
    let (input_area, stride) = (input_shape[2..].iter().product::<usize>(), window.last_stride());
    let bias = if call.has(2) { call.floats(2)? } else { vec![0.0; output_shape[1]].into() };
    let mut result = vec![0.0; outputs[0].len()];
    for (index, plane) in result.chunks_exact_mut(window.output.iter().product()).enumerate() {
        let (sample, channel) = (index / output_shape[1], index % output_shape[1]);
        plane.fill(bias[channel]);
        for offset in 0..group_inputs {
            let source = channel / group_outputs * group_inputs + offset;
            let filter = if transposed {
                source * group_outputs + channel % group_outputs
            } else {
                channel * group_inputs + offset
            };
            let source = &input[(sample * input_shape[1] + source) * input_area..][..input_area];
            for (weight, stretches) in weights[filter * taps.len()..].iter().zip(&taps) {
                for stretch in stretches {
                    let add = |(sum, x): (&mut f32, &f32)| *sum += weight * x;
                    if transposed {
                        let values = &source[stretch.stepped..][..stretch.length];
                        plane[stretch.read..].iter_mut().step_by(stride).zip(values).for_each(add);
                    } else {
                        let (sums, values) =
                            (plane[stretch.stepped..][..stretch.length].iter_mut(), &source[stretch.read..]);
                        if stride == 1 {
                            sums.zip(values).for_each(add)
                        } else {
                            sums.zip(values.iter().step_by(stride)).for_each(add)
                        }
                    }
                }
            }
        }
    }
    floats(outputs, result)
}
