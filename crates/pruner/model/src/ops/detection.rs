//! What detectors end with, or sample their features by.

use super::{Call, Fault, Operator, Outcome, Type, ensure, floats, integers};
use crate::{DType, Mode, Tensor};

pub const NonMaxSuppression: Operator =
    Operator::new(infer_suppression, |call, out| integers(out, suppress(call)?.into_flattened()));
pub const GridSample: Operator = Operator::new(infer_grid, sample_grid).channels(|_, _, flow| {
    flow.pass(1, 1);
    Ok(())
});

fn infer_suppression(call: &Call) -> Outcome<Vec<Type>> {
    Ok(vec![Type { dtype: DType::I64, shape: vec![suppress(call)?.len(), 3] }])
}

/// The sample, class and box of each detection that stays.
fn suppress(call: &Call) -> Outcome<Vec<[i64; 3]>> {
    let (classes, count) = match (call.shape(0)?, call.shape(1)?) {
        (&[samples, count, 4], &[others, classes, scored]) if (samples, count) == (others, scored) => (classes, count),
        (boxes, scores) => return Err(Fault::Invalid(format!("the boxes {boxes:?} do not fit the scores {scores:?}"))),
    };
    let (boxes, scores) = (call.floats(0)?, call.floats(1)?);
    let most = call.scalar(2)?.map_or(0, |most| most.i64s()[0].max(0)) as usize;
    let threshold = |slot, default| Ok(call.scalar(slot)?.map_or(default, |threshold| threshold.f32s()[0]));
    let (most_overlap, least_score) = (threshold(3, 0.0)?, threshold(4, f32::NEG_INFINITY)?);
    let centred = call.node.flag("center_point_box");
    let span = |a: f32, b: f32| if centred { (a - b / 2.0, a + b / 2.0) } else { (a.min(b), a.max(b)) };
    let spans: Vec<_> = boxes.as_chunks().0.iter().map(|&[a, b, c, d]| [span(a, c), span(b, d)]).collect();
    let mut detections = Vec::new();
    for (row, scores) in scores.chunks_exact(count.max(1)).enumerate() {
        let spans = &spans[row / classes * count..];
        let mut candidates: Vec<_> = (0..count).filter(|&at| scores[at] > least_score).collect();
        candidates.sort_by(|&a, &b| scores[b].total_cmp(&scores[a]));
        let mut kept: Vec<usize> = Vec::new();
        for candidate in candidates {
            if kept.len() < most && !kept.iter().any(|&better| overlap(spans[better], spans[candidate]) > most_overlap)
            {
                kept.push(candidate);
            }
        }
        detections.extend(kept.into_iter().map(|at| [row / classes, row % classes, at].map(|index| index as i64)));
    }
    Ok(detections)
}

/// Intersection over union.
fn overlap(first: [(f32, f32); 2], second: [(f32, f32); 2]) -> f32 {
    let area = |spans: [(f32, f32); 2]| spans.iter().map(|span| (span.1 - span.0).max(0.0)).product::<f32>();
    let common = area([0, 1].map(|axis| (first[axis].0.max(second[axis].0), first[axis].1.min(second[axis].1))));
    common / (area(first) + area(second) - common)
}

fn infer_grid(call: &Call) -> Outcome<Vec<Type>> {
    let (mode, padding) = (call.node.text("mode", "linear"), call.node.text("padding_mode", "zeros"));
    let (&[samples, channels, ..], &[others, rows, columns, 2], "linear" | "bilinear" | "nearest", "zeros" | "border") =
        (call.shape(0)?, call.shape(1)?, mode, padding)
    else {
        return Err(Fault::Unsupported(format!("the modes {mode} and {padding} on {:?}", call.shape(0)?)));
    };
    ensure!(
        call.shape(0)?.len() == 4 && call.len(0)? > 0 && samples == others,
        "its grid does not fit {:?}",
        call.shape(0)?
    );
    call.output(vec![samples, channels, rows, columns])
}

fn sample_grid(call: &Call, outputs: &[Type]) -> Outcome<Vec<Tensor>> {
    let (node, shape, input, grid) = (call.node, call.shape(0)?, call.floats(0)?, call.floats(1)?);
    let (corners, nearest, border) =
        (node.flag("align_corners"), node.attributes.mode == Mode::Nearest, node.text("padding_mode", "") == "border");
    // The two indices that a coordinate from -1 to 1 lies between, with their weights. One outside weighs nothing.
    let neighbours = |coordinate: f32, size: usize| {
        let last = size as f32 - 1.0;
        let position =
            if corners { (coordinate + 1.0) / 2.0 * last } else { ((coordinate + 1.0) * size as f32 - 1.0) / 2.0 };
        let position = if border { position.clamp(0.0, last) } else { position };
        let (low, share) =
            if nearest { (position.round_ties_even(), 0.0) } else { (position.floor(), position - position.floor()) };
        [(low, 1.0 - share), (low + 1.0, share)].map(|(at, weight)| {
            if (0.0..=last).contains(&at) { ((at as usize).min(size - 1), weight) } else { (0, 0.0) }
        })
    };
    let (height, width, points) = (shape[2], shape[3], outputs[0].shape[2] * outputs[0].shape[3]);
    let mut result = Vec::with_capacity(outputs[0].len());
    for (planes, grid) in input.chunks_exact(shape[1] * height * width).zip(grid.chunks_exact(2 * points)) {
        let blends: Vec<_> =
            grid.as_chunks().0.iter().map(|&[x, y]| (neighbours(y, height), neighbours(x, width))).collect();
        for plane in planes.chunks_exact(height * width) {
            let along = |row: usize, columns: &[(usize, f32); 2]| {
                columns.iter().map(|&(at, weight)| weight * plane[row * width + at]).sum::<f32>()
            };
            result.extend(
                blends
                    .iter()
                    .map(|(rows, columns)| rows.iter().map(|&(row, weight)| weight * along(row, columns)).sum::<f32>()),
            );
        }
    }
    floats(outputs, result)
}
