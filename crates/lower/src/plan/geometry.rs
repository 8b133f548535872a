//! The pieces that a step is cut into, and what each of them reads.

use std::ops::Range;

use espalier_engine::MATRIX_SIDE;

use crate::network::{Axis, Filter, Main, Operand, Source, Step, Window};

/// A channel's bias, multiplier, and multiplier for negative sums.
pub const PARAMETER_BYTES: usize = 8;

/// A range that can be copied.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Span {
    pub start: usize,
    pub len: usize,
}

/// Evenly spaced rows or columns. Those outside the tensor are padding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reach {
    pub first: isize,
    pub step: usize,
    pub count: usize,
}

/// What one move carries of a tensor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Region {
    pub operand: Operand,
    pub rows: Reach,
    pub columns: Reach,
    pub channels: Span,
}

/// What one core, or one cascade, makes of a step's output at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block {
    pub rows: Span,
    pub columns: Span,
    pub channels: Span,
}

/// As much of a block's input as a core takes at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Part {
    pub region: Region,
    pub kernel_rows: Span,
    /// Among a selection's.
    pub source: usize,
}

/// The largest part.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cut {
    pub channels: usize,
    pub kernel_rows: usize,
}

impl Span {
    pub fn new(start: usize, end: usize) -> Self {
        Self { start, len: end.saturating_sub(start) }
    }

    /// The `index`th piece of `0..total`.
    pub fn piece(index: usize, len: usize, total: usize) -> Self {
        Self::new(index * len, total.min((index + 1) * len))
    }

    pub fn end(self) -> usize {
        self.start + self.len
    }

    pub fn range(self) -> Range<usize> {
        self.start..self.end()
    }

    fn chunks(self, len: usize) -> impl Iterator<Item = Self> + Clone {
        self.range().step_by(len).map(move |start| Self::new(start, self.end().min(start + len)))
    }

    /// Widened to whole matrix steps, as far as a pixel has them.
    fn aligned(self, pitch: usize) -> Self {
        Self::new(self.start / MATRIX_SIDE * MATRIX_SIDE, self.end().next_multiple_of(MATRIX_SIDE).min(pitch))
    }

    /// From the least of some numbers to the greatest.
    pub fn around(values: impl Iterator<Item = usize>) -> Self {
        let (least, end) = values.fold((usize::MAX, 0), |(least, end), value| (least.min(value), end.max(value + 1)));
        Self::new(least.min(end), end)
    }
}

impl Reach {
    fn of(span: Span) -> Self {
        Self { first: span.start as isize, step: 1, count: span.len }
    }

    /// What some taps read for some outputs. A single tap skips what its stride passes over.
    pub fn of_taps(axis: Axis, outputs: Span, taps: Span) -> Self {
        let first = axis.position(outputs.start, taps.start);
        match taps.len {
            1 => Self { first, step: axis.stride, count: outputs.len },
            _ => Self { first, step: 1, count: (outputs.len - 1) * axis.stride + (taps.len - 1) * axis.dilation + 1 },
        }
    }

    /// Which of its indices lie in a tensor of this size.
    pub fn inside(self, size: usize) -> Span {
        let before = |limit: isize| ((limit - self.first).max(0) as usize).div_ceil(self.step).min(self.count);
        Span::new(before(0), before(size as isize))
    }

    pub fn at(self, index: usize) -> usize {
        self.first.wrapping_add_unsigned(index * self.step) as usize
    }
}

impl Region {
    /// Without the padding, which the core fills in.
    pub fn bytes(&self) -> usize {
        let shape = self.operand.shape;
        self.rows.inside(shape.rows).len * self.columns.inside(shape.columns).len * self.channels.len
    }

    pub fn padded_bytes(&self) -> usize {
        self.rows.count * self.columns.count * self.channels.len
    }

    /// Its stretches of consecutive bytes in the tensor, in order.
    pub fn runs(&self) -> impl Iterator<Item = Range<usize>> {
        let shape = self.operand.shape;
        let columns = self.columns.inside(shape.columns);
        let is_dense = self.channels.len == shape.pitch && self.columns.step == 1;
        let pixels = if is_dense { columns.len.max(1) } else { 1 };
        self.rows.inside(shape.rows).range().flat_map(move |row| {
            columns.range().step_by(pixels).map(move |column| {
                let start =
                    (self.rows.at(row) * shape.columns + self.columns.at(column)) * shape.pitch + self.channels.start;
                start..start + pixels * self.channels.len
            })
        })
    }
}

impl Block {
    pub fn pixels(&self) -> usize {
        self.rows.len * self.columns.len
    }

    pub fn outputs(&self) -> usize {
        self.pixels() * self.channels.len
    }

    /// Its place in the output, or in an operand that goes with the output number by number.
    pub fn region_of(&self, operand: Operand, output: Operand) -> Region {
        let shape = operand.shape;
        let along = |span: Span| Reach::of(if shape.pixels() == 1 { Span::new(0, 1) } else { span });
        let channels = if shape.channels < output.shape.channels { Span::new(0, 1) } else { self.channels };
        Region {
            operand,
            rows: along(self.rows),
            columns: along(self.columns),
            channels: channels.aligned(shape.pitch),
        }
    }
}

impl Filter {
    /// The input channels that some output channels read.
    pub fn inputs_of(&self, outputs: Span) -> Span {
        let last = outputs.end().min(self.outputs()) - 1;
        Span::new(self.first_input(outputs.start), self.first_input(last) + self.group_inputs())
            .aligned(self.input.shape.pitch)
    }

    /// The weights and parameters that a part needs.
    pub fn piece_bytes(&self, outputs: usize, inputs: usize, kernel_rows: usize) -> usize {
        let depth = if self.is_depthwise { 1 } else { inputs };
        outputs * (kernel_rows * self.window.columns.kernel * depth + PARAMETER_BYTES)
    }
}

impl Step {
    /// A block's parts, of which there is at least one.
    pub fn parts(&self, block: &Block, cut: Cut) -> Vec<Part> {
        match &self.main {
            Main::Filter(filter) => {
                window_parts(filter.input, filter.window, filter.inputs_of(block.channels), block, cut)
            }
            Main::Pool { input, window, .. } => {
                window_parts(*input, *window, block.channels.aligned(input.shape.pitch), block, cut)
            }
            Main::Select { sources, picks } => selected_parts(sources, picks, block, cut),
        }
    }
}

fn window_parts(operand: Operand, window: Window, channels: Span, block: &Block, cut: Cut) -> Vec<Part> {
    let columns = Reach::of_taps(window.columns, block.columns, Span::new(0, window.columns.kernel));
    let kernel_rows = Span::new(0, window.rows.kernel).chunks(cut.kernel_rows);
    let part = |(channels, kernel_rows): (Span, Span)| {
        let rows = Reach::of_taps(window.rows, block.rows, kernel_rows);
        Part { region: Region { operand, rows, columns, channels }, kernel_rows, source: 0 }
    };
    channels
        .chunks(cut.channels)
        .flat_map(|channels| kernel_rows.clone().map(move |rows| (channels, rows)))
        .map(part)
        .collect()
}

fn selected_parts(sources: &[Source], picks: &[Option<(usize, usize)>], block: &Block, cut: Cut) -> Vec<Part> {
    let picks = &picks[block.channels.start..block.channels.end().min(picks.len())];
    let part = |source: usize, channels: Span| {
        let Source { input, rows, columns } = &sources[source];
        let reach = |map: &[Option<usize>], outputs: Span| {
            Reach::of(Span::around(map[outputs.range()].iter().flatten().copied()))
        };
        let region =
            Region { operand: *input, rows: reach(rows, block.rows), columns: reach(columns, block.columns), channels };
        Part { region, kernel_rows: Span::new(0, 1), source }
    };
    let mut parts = Vec::new();
    for (source, Source { input, .. }) in sources.iter().enumerate() {
        let picked = picks.iter().flatten().filter(|pick| pick.0 == source).map(|pick| pick.1);
        parts.extend(
            Span::around(picked).aligned(input.shape.pitch).chunks(cut.channels).map(|channels| part(source, channels)),
        );
    }
    if parts.is_empty() {
        parts.push(part(0, Span::default()));
    }
    parts
}
