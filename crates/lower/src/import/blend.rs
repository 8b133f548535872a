//! Bilinear enlargement by whole factors, which is a repetition of pixels and then a box filter.

use espalier_model::{Node, NodeId, Tensor};

use super::{Attempt, Importer};
use crate::network::{Axis, Filter, Main, Shape, Source, Weights, Window};

/// What the filter may differ by from the node, on numbers from -1 to 1.
const TOLERANCE: f32 = 1e-4;

/// The filter along one axis, and the input that each place of its repeated and padded line shows.
struct Line {
    taps: Vec<f32>,
    sources: Vec<usize>,
}

impl Line {
    /// A centred filter suits `half_pixel`, and one that starts at its output suits `asymmetric`.
    fn new(inputs: usize, outputs: usize, is_centred: bool) -> Self {
        let factor = outputs / inputs;
        let mut taps = vec![1.0 / factor as f32; factor];
        if is_centred && factor.is_multiple_of(2) {
            taps[0] /= 2.0;
            taps.push(taps[0]);
        }
        let before = if is_centred { factor / 2 } else { 0 };
        let source = |at: usize| (at.saturating_sub(before) / factor).min(inputs - 1);
        Self { sources: (0..outputs + taps.len() - 1).map(source).collect(), taps }
    }

    fn weighted(&self, output: usize) -> impl Iterator<Item = (usize, f32)> {
        self.sources[output..].iter().copied().zip(self.taps.iter().copied())
    }
}

impl Importer<'_> {
    pub(super) fn add_blend(&mut self, id: NodeId, node: &Node) -> Attempt {
        let value = self.activations(node)[0];
        let refusal = "only nearest-neighbour resizing, and bilinear enlargement by whole factors without align_corners, have kernels";
        let [rows, columns] =
            [true, false].into_iter().find_map(|is_centred| self.lines(id, node, is_centred)).ok_or(refusal)?;
        let input = self.operand(value, 1)?;
        let (channels, places) = (input.shape.channels, |line: &Line| line.sources.iter().copied().map(Some).collect());
        let sources = vec![Source { input, rows: places(&rows), columns: places(&columns) }];
        let select = Main::Select { sources, picks: (0..channels).map(|at| Some((0, at))).collect() };
        let input =
            self.push_step(vec![id], select, value, Shape::new(rows.sources.len(), columns.sources.len(), channels));
        let axis = |line: &Line| Axis { kernel: line.taps.len(), ..Axis::POINT };
        let taps = rows.taps.iter().flat_map(|row| columns.taps.iter().map(move |column| row * column)).collect();
        let filter = Filter::new(
            input,
            Window { rows: axis(&rows), columns: axis(&columns) },
            channels,
            channels,
            Weights::Fixed(taps),
        );
        self.produce(vec![id], Main::Filter(filter), node.output(), 1);
        Ok(())
    }

    /// Many settings amount to the same, so the node itself is asked whether it does what these lines do.
    fn lines(&self, id: NodeId, node: &Node, is_centred: bool) -> Option<[Line; 2]> {
        let (from, to) = (self.graph.shape(node.input(0)?), self.graph.shape(node.output()));
        let (&[1, _, height, width], &[_, _, new_height, new_width]) = (from, to) else { return None };
        (from[..2] == to[..2] && new_height.is_multiple_of(height) && new_width.is_multiple_of(width)).then_some(())?;
        let [rows, columns] = [Line::new(height, new_height, is_centred), Line::new(width, new_width, is_centred)];
        let probe =
            Tensor::from_f32(from, (0..from.iter().product()).map(|at: usize| (at as f32).powi(2).sin()).collect());
        let mut inputs: Vec<_> = (0..node.inputs.len()).map(|slot| self.graph.constant_input(id, slot)).collect();
        inputs[0] = Some(&probe);
        let (numbers, expected) = (probe.f32s(), node.run(&inputs).ok()?.remove(0));
        let agrees = |(at, expected): (usize, &f32)| {
            let along = |row: usize| {
                columns.weighted(at % new_width).map(|(column, tap)| tap * numbers[row * width + column]).sum::<f32>()
            };
            (rows.weighted(at / new_width).map(|(row, tap)| tap * along(row)).sum::<f32>() - expected).abs() < TOLERANCE
        };
        let is_right = expected.f32s()[..new_height * new_width].iter().enumerate().all(agrees);
        is_right.then_some([rows, columns])
    }
}
