//! The geometry that convolutions and pools share.

use super::call::sizes;
use super::{Call, Fault, Outcome, ensure};
use crate::Op;
use crate::tensor::strides_of;

/// One entry per spatial axis, with `auto_pad`, `ceil_mode` and `output_shape` resolved.
///
/// Output `o` reads the input at `o * stride + tap * dilation - pad_begin`. A transposed convolution has input and
/// output the other way round.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Window {
    pub kernel: Vec<usize>,
    pub strides: Vec<usize>,
    pub dilations: Vec<usize>,
    pub pads_begin: Vec<usize>,
    /// As declared: with `ceil_mode`, the last window may reach past it.
    pub pads_end: Vec<usize>,
    pub output: Vec<usize>,
}

impl Window {
    pub(crate) fn of(call: &Call) -> Outcome<Self> {
        let (node, shape) = (call.node, call.shape(0)?);
        ensure!(shape.len() >= 3, "its input {shape:?} has no spatial axis");
        let input = sizes(&shape[2..].iter().map(|&size| size as i64).collect::<Vec<_>>())?;
        let rank = input.len();
        let list = |name: &str, default: usize, length: usize| {
            let list = node.ints(name).filter(|list| !list.is_empty()).map_or(Ok(vec![default; length]), sizes)?;
            ensure!(list.len() == length && list.iter().all(|&x| x >= default), "{name} {list:?} do not fit {shape:?}");
            Ok(list)
        };
        let kernel = match node.op {
            Op::Conv | Op::ConvTranspose => call.shape(1)?.get(2..).unwrap_or_default().to_vec(),
            op if op.is_global_pool() => input.clone(),
            _ => list("kernel_shape", 1, rank)?,
        };
        // Padding may make room for a kernel that is larger than the input, but not without end.
        let taps = kernel.iter().fold(1usize, |product, &size| product.saturating_mul(size));
        let fits =
            kernel.len() == rank && (1..=input.iter().product::<usize>().clamp(1 << 16, 1 << 30)).contains(&taps);
        ensure!(fits, "the kernel {kernel:?} does not fit the input {shape:?}");
        let (pads, output_padding) = (list("pads", 0, 2 * rank)?, list("output_padding", 0, rank)?);
        let wanted =
            node.ints("output_shape").map(|list| sizes(&list[list.len().saturating_sub(rank)..])).transpose()?;
        let mut window = Self {
            kernel,
            strides: list("strides", 1, rank)?,
            dilations: list("dilations", 1, rank)?,
            ..Self::default()
        };
        let padding = node.text("auto_pad", "NOTSET");
        ensure!(matches!(padding, "" | "NOTSET" | "VALID" | "SAME_UPPER" | "SAME_LOWER"), "auto_pad is \"{padding}\"");
        let share = |total: usize| {
            if padding == "SAME_UPPER" { (total / 2, total - total / 2) } else { (total - total / 2, total / 2) }
        };
        for (axis, &size) in input.iter().enumerate() {
            let (stride, reach) = (window.strides[axis], (window.kernel[axis] - 1) * window.dilations[axis] + 1);
            let mut pads = if padding == "VALID" { (0, 0) } else { (pads[axis], pads[axis + rank]) };
            ensure!(size > 0, "its input {shape:?} is empty");
            let output = if node.op == Op::ConvTranspose {
                let full = (size - 1) * stride + reach + output_padding[axis];
                let same = padding.starts_with("SAME").then_some(size * stride);
                match wanted.as_ref().and_then(|wanted| wanted.get(axis).copied()).or(same) {
                    Some(output) => {
                        pads = share(full.saturating_sub(output));
                        output
                    }
                    None => full.saturating_sub(pads.0 + pads.1),
                }
            } else if padding.starts_with("SAME") {
                pads = share(((size.div_ceil(stride) - 1) * stride + reach).saturating_sub(size));
                size.div_ceil(stride)
            } else {
                let padded = size + pads.0 + pads.1;
                let count = (padded + if node.flag("ceil_mode") { 2 * stride - 1 } else { stride })
                    .saturating_sub(reach)
                    / stride;
                // Rounding up never adds a window that starts past the input.
                count - usize::from(node.flag("ceil_mode") && count > 0 && (count - 1) * stride >= size + pads.0)
            };
            if output == 0 {
                return Err(Fault::Invalid(format!(
                    "its input {shape:?} is smaller than its kernel {:?}",
                    window.kernel
                )));
            }
            window.pads_begin.push(pads.0);
            window.pads_end.push(pads.1);
            window.output.push(output);
        }
        Ok(window)
    }

    /// For each tap, the stretches along the last axis where it meets the `read` array and not its padding.
    /// The window steps over `stepped`, which is the output of all but a transposed convolution.
    pub(crate) fn stretches(&self, read: &[usize], stepped: &[usize]) -> Vec<Vec<Stretch>> {
        let (read_strides, stepped_strides) = (strides_of(read), strides_of(stepped));
        let mut taps = vec![vec![Stretch { read: 0, stepped: 0, length: 1 }]];
        for axis in 0..read.len() {
            let (stride, pad) = (self.strides[axis], self.pads_begin[axis]);
            let extend = |outer: &[Stretch], tap: usize| -> Vec<Stretch> {
                let shift = tap * self.dilations[axis];
                let first = pad.saturating_sub(shift).div_ceil(stride);
                let end = (read[axis] + pad).saturating_sub(shift).div_ceil(stride).min(stepped[axis]);
                let (starts, length) = if axis + 1 == read.len() {
                    (first..end.min(first + 1), end.saturating_sub(first))
                } else {
                    (first..end, 1)
                };
                let at = |outer: Stretch, step: usize| Stretch {
                    read: outer.read + (step * stride + shift - pad) * read_strides[axis] as usize,
                    stepped: outer.stepped + step * stepped_strides[axis] as usize,
                    length,
                };
                outer.iter().flat_map(|&outer| starts.clone().map(move |step| at(outer, step))).collect()
            };
            taps = taps.iter().flat_map(|outer| (0..self.kernel[axis]).map(|tap| extend(outer, tap))).collect();
        }
        taps
    }

    pub(crate) fn last_stride(&self) -> usize {
        self.strides[self.strides.len() - 1]
    }
}

/// `length` consecutive steps from the offset `stepped`, which read from the offset `read` on, a stride apart.
#[derive(Clone, Copy)]
pub struct Stretch {
    pub read: usize,
    pub stepped: usize,
    pub length: usize,
}
