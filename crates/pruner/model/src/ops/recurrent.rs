//! Recurrent layers, with their usual activations.

use super::unary::sigmoid;
use super::{Call, Fault, Operator, Outcome, Type, ensure};
use crate::flow::{Flow, Holder, Lane, Size, Sparse};
use crate::{Node, Op, Tensor};

pub const LSTM: Operator = Operator::new(infer, evaluate).channels(channels).macs(macs);
pub const GRU: Operator = Operator::new(infer, evaluate).channels(channels).macs(macs);
pub const RNN: Operator = Operator::new(infer, evaluate).channels(channels).macs(macs);

const BIAS: usize = 3;
const LENGTHS: usize = 4;
const INITIAL_STATES: [usize; 2] = [5, 6];
const PEEPHOLES: usize = 7;

fn activations(node: &Node) -> &'static [&'static str] {
    match node.op {
        Op::LSTM => &["Sigmoid", "Tanh", "Tanh"],
        Op::GRU => &["Sigmoid", "Tanh"],
        _ => &["Tanh"],
    }
}

fn gates(node: &Node) -> usize {
    match node.op {
        Op::LSTM => 4,
        Op::GRU => 3,
        _ => 1,
    }
}

/// At each step of each sample, every gate reads the input and the state.
fn macs(node: &Node, input: &[usize], weights: &[usize], _: &[usize]) -> u64 {
    let (&[steps, samples, width], &[directions, rows, _]) = (input, weights) else { return 0 };
    let factors = [steps, samples, directions, rows, width + rows / gates(node)];
    factors.into_iter().fold(1, |product, size| product.saturating_mul(size as u64))
}

struct Sizes {
    steps: usize,
    samples: usize,
    width: usize,
    directions: usize,
    hidden: usize,
}

fn sizes(call: &Call) -> Outcome<Sizes> {
    let (&[steps, samples, width], &[directions, _, hidden]) = (call.shape(0)?, call.shape(2)?) else {
        return Err(Fault::Invalid("its input and its weights must have three axes".into()));
    };
    Ok(Sizes { steps, samples, width, directions, hidden })
}

fn infer(call: &Call) -> Outcome<Vec<Type>> {
    let node = call.node;
    let named = node.attribute("activations").map_or(&[][..], |attribute| &attribute.strings);
    let is_usual =
        named.iter().zip(activations(node).iter().cycle()).all(|(a, b)| a.eq_ignore_ascii_case(b.as_bytes()));
    if !is_usual || call.has(PEEPHOLES) || node.has("clip") || node.flag("input_forget") || node.flag("layout") {
        return Err(Fault::Unsupported("other activations, peepholes, clipping or the batch first".into()));
    }
    let Sizes { steps, samples, width, directions, hidden } = sizes(call)?;
    ensure!(width > 0 && hidden > 0, "its input or its state is empty");
    let (ways, rows) = (1 + usize::from(node.text("direction", "") == "bidirectional"), gates(node) * hidden);
    let state = [ways, samples, hidden];
    let expected: [&[usize]; 6] =
        [&[ways, rows, width], &[ways, rows, hidden], &[ways, 2 * rows], &[samples], &state, &state];
    for (slot, shape) in (1..).zip(expected).filter(|&(slot, _)| slot < BIAS || call.has(slot)) {
        ensure!(call.shape(slot)? == shape, "input {slot} is {:?}, not {shape:?}", call.shape(slot)?);
    }
    let dtype = call.dtype(0)?;
    let shapes = [vec![steps, directions, samples, hidden], state.to_vec(), state.to_vec()];
    Ok(shapes.into_iter().take(node.outputs.len()).map(|shape| Type { dtype, shape }).collect())
}

/// `weights * vector + bias`, with a row of the weights for each number of the bias.
fn affine(weights: &[f32], vector: &[f32], bias: &[f32]) -> Vec<f32> {
    let row = |(row, bias): (&[f32], &f32)| {
        // Independent sums, so that the compiler may use vectors.
        let (mut lanes, (whole, rest), (others, tail)) = ([0.0; 16], row.as_chunks::<16>(), vector.as_chunks::<16>());
        for (row, others) in whole.iter().zip(others) {
            (0..lanes.len()).for_each(|lane| lanes[lane] += row[lane] * others[lane]);
        }
        bias + lanes.iter().sum::<f32>() + rest.iter().zip(tail).map(|(a, b)| a * b).sum::<f32>()
    };
    weights.chunks_exact(vector.len()).zip(bias).map(row).collect()
}

/// One step. `fed` is what the input gives each gate, and `weights` and `bias` are those of the state.
fn advance(node: &Node, fed: &[f32], (weights, bias): (&[f32], &[f32]), state: &mut [f32], cell: &mut [f32]) {
    let (hidden, kept) = (state.len(), affine(weights, state, bias));
    let sum = |gate: usize, at: usize| fed[gate * hidden + at] + kept[gate * hidden + at];
    match node.op {
        Op::LSTM => {
            for at in 0..hidden {
                let [input, output, forget] = [0, 1, 2].map(|gate| sigmoid(sum(gate, at)));
                cell[at] = forget * cell[at] + input * sum(3, at).tanh();
                state[at] = output * cell[at].tanh();
            }
        }
        Op::GRU => {
            let reset = |values: &[f32]| (0..hidden).map(|at| sigmoid(sum(1, at)) * values[at]).collect::<Vec<_>>();
            let recalled = match node.flag("linear_before_reset") {
                true => reset(&kept[2 * hidden..]),
                false => affine(&weights[2 * hidden * hidden..], &reset(state), &bias[2 * hidden..]),
            };
            for at in 0..hidden {
                let update = sigmoid(sum(0, at));
                state[at] = (1.0 - update) * (fed[2 * hidden + at] + recalled[at]).tanh() + update * state[at];
            }
        }
        _ => state.iter_mut().enumerate().for_each(|(at, state)| *state = sum(0, at).tanh()),
    }
}

fn evaluate(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let Sizes { steps, samples, width, directions, hidden } = sizes(call)?;
    let (node, rows) = (call.node, gates(call.node) * hidden);
    let or_filled = |slot: usize, len: usize, filler: f32| match call.has(slot) {
        true => call.floats(slot).map(Vec::from),
        false => Ok(vec![filler; len]),
    };
    let (input, input_weights, state_weights) = (call.floats(0)?, call.floats(1)?, call.floats(2)?);
    let (biases, lengths) = (or_filled(BIAS, directions * 2 * rows, 0.0)?, or_filled(LENGTHS, samples, steps as f32)?);
    let [states, cells] = INITIAL_STATES.map(|slot| or_filled(slot, directions * samples * hidden, 0.0));
    let (mut states, mut cells, mut all) = (states?, cells?, vec![0.0; outputs[0].len()]);
    for (index, (state, cell)) in states.chunks_exact_mut(hidden).zip(cells.chunks_exact_mut(hidden)).enumerate() {
        let (direction, sample) = (index / samples, index % samples);
        let (input_bias, state_bias) = biases[direction * 2 * rows..][..2 * rows].split_at(rows);
        let is_backwards = direction == 1 || node.text("direction", "") == "reverse";
        let length = (lengths[sample] as usize).min(steps);
        for step in (0..length).map(|step| if is_backwards { length - 1 - step } else { step }) {
            let vector = &input[(step * samples + sample) * width..][..width];
            let fed = affine(&input_weights[direction * rows * width..], vector, input_bias);
            advance(node, &fed, (&state_weights[direction * rows * hidden..], state_bias), state, cell);
            all[(step * directions * samples + index) * hidden..][..hidden].copy_from_slice(state);
        }
    }
    Ok(outputs
        .iter()
        .zip([all, states, cells])
        .map(|(output, values)| Tensor::from_f32(&output.shape, values))
        .collect())
}

/// A unit is a row of each gate, in both directions, and the column through which it feeds back.
fn channels(call: &Call, outputs: &[Type], flow: &mut dyn Flow) -> Outcome<()> {
    flow.otherwise("steps along these channels");
    if let Some(input) = flow.take(0, 2) {
        flow.follow(1, 2, &input, Sparse::Zeroed);
    }
    let units = flow.make(sizes(call)?.hidden);
    let rows: Lane = units.repeat(gates(call.node)).into();
    for (slot, axis, lane) in [(1, 1, &rows), (2, 1, &rows), (2, 2, &units), (BIAS, 1, &rows.repeat(2).into())] {
        flow.follow(slot, axis, lane, Sparse::Zeroed);
    }
    for slot in INITIAL_STATES {
        match flow.take(slot, 2) {
            Some(state) => state.iter().zip(units.iter()).for_each(|(&first, &second)| flow.tie(first, second)),
            // Exporters spell out the default, in a shape that they compute.
            None if call.floats(slot).is_ok_and(|state| state.iter().all(|&x| x == 0.0)) => {
                flow.resize(Holder::Zeros(slot), vec![Size::of(&units)], None);
            }
            None => flow.follow(slot, 2, &units, Sparse::Zeroed),
        }
    }
    flow.resize(Holder::Count("hidden_size"), vec![Size::of(&units)], None);
    outputs.iter().enumerate().for_each(|(index, output)| flow.put(index, output.shape.len() - 1, units.clone()));
    Ok(())
}
