//! How weights and parameters lie in a core's buffer.
//!
//! Matrices go by eight outputs, tap and pair of inputs; depthwise weights by tap. The outputs' parameters follow.

use espalier_engine::MATRIX_SIDE;

use crate::network::{Filter, Network};
use crate::plan::{PARAMETER_BYTES, Piece};
use crate::quantize::{Channel, FilterNumbers, MainNumbers, Numbers};

/// All pieces, end to end.
pub fn image(network: &Network, numbers: &Numbers, pieces: &[Piece]) -> Vec<u8> {
    let mut image = Vec::new();
    for piece in pieces {
        if let (Some(filter), MainNumbers::Filter(numbers)) =
            (network.steps[piece.step].filter(), &numbers.steps[piece.step].main)
        {
            pack(filter, numbers, piece, &mut image);
        }
    }
    image
}

fn pack(filter: &Filter, numbers: &FilterNumbers, piece: &Piece, image: &mut Vec<u8>) {
    let (across, group_inputs) = (filter.window.columns.kernel, filter.group_inputs());
    let taps = piece.kernel_rows.start * across..piece.kernel_rows.end() * across;
    let row = |output: usize, tap: usize| {
        let start = (output * filter.window.taps() + tap) * group_inputs;
        numbers.weights.get(start..start + group_inputs).unwrap_or_default()
    };
    if filter.is_depthwise {
        for tap in taps {
            image
                .extend(piece.outputs.range().map(|output| row(output, tap).first().map_or(0, |&weight| weight as u8)));
        }
    } else {
        for (first, tap) in
            piece.outputs.range().step_by(MATRIX_SIDE).flat_map(|first| taps.clone().map(move |tap| (first, tap)))
        {
            let start = image.len();
            image.resize(start + piece.inputs.len * MATRIX_SIDE, 0);
            for lane in 0..MATRIX_SIDE {
                let (row, first_input) = (row(first + lane, tap), filter.first_input(first + lane));
                for input in piece.inputs.start.max(first_input)..piece.inputs.end().min(first_input + row.len()) {
                    let at = input - piece.inputs.start;
                    image[start + (at / 2 * MATRIX_SIDE + lane) * 2 + at % 2] = row[input - first_input] as u8;
                }
            }
        }
    }
    for output in piece.outputs.range() {
        let Channel { bias, multiplier, negative_multiplier } =
            numbers.channels.get(output).copied().unwrap_or_default();
        image.extend(bias.to_le_bytes());
        image.extend([multiplier, negative_multiplier].into_iter().flat_map(i16::to_le_bytes));
    }
}

/// The parameters at the end of a piece.
pub fn channels(piece: &[u8], outputs: usize) -> impl Iterator<Item = Channel> {
    let parameters = piece[piece.len() - outputs * PARAMETER_BYTES..].as_chunks::<PARAMETER_BYTES>().0;
    parameters.iter().map(|&[a, b, c, d, e, f, g, h]| Channel {
        bias: i32::from_le_bytes([a, b, c, d]),
        multiplier: i16::from_le_bytes([e, f]),
        negative_multiplier: i16::from_le_bytes([g, h]),
    })
}
