use std::borrow::Cow;
use std::sync::Arc;

use espalier_model::Tensor;
use espalier_support::{Error, Result};
use espalier_tensor::{Strided, StridedMut, copy};

use crate::plan::{Port, View, dense_strides, order_ending_in};

/// The values of many samples, stacked along the first axis, in whichever layout the kernels left them.
#[derive(Clone, Debug)]
pub struct Batch {
    samples: usize,
    shape: Vec<usize>,
    strides: Vec<usize>,
    /// Integers are row-major, and take two words each.
    integer: bool,
    data: Arc<Vec<f32>>,
}

impl Batch {
    /// Takes ONNX's layout. The first axis counts the samples.
    pub fn from_f32(shape: &[usize], values: Vec<f32>) -> Result<Self> {
        Self::row_major(shape, values, false)
    }

    pub fn from_i64(shape: &[usize], values: Vec<i64>) -> Result<Self> {
        Self::row_major(shape, to_words(&values), true)
    }

    pub fn from_tensor(tensor: Tensor, samples: usize) -> Result<Self> {
        let integer = !tensor.dtype().is_float();
        let data = if integer { to_words(&tensor.i64s()) } else { tensor.f32s().into_owned() };
        Ok(Self { samples, ..Self::row_major(tensor.shape(), data, integer)? })
    }

    /// The reverse of [`Batch::rows`].
    #[cfg(test)]
    pub fn from_rows(shape: &[usize], channel_axis: usize, rows: Vec<f32>) -> Result<Self> {
        let batch = Self::from_f32(shape, rows)?;
        Ok(Self { strides: dense_strides(&batch.shape, &order_ending_in(batch.shape.len(), channel_axis)), ..batch })
    }

    fn row_major(shape: &[usize], data: Vec<f32>, integer: bool) -> Result<Self> {
        let shape = if shape.is_empty() { vec![1] } else { shape.to_vec() };
        let len = data.len() / words(integer);
        if shape.iter().try_fold(1usize, |product, &size| product.checked_mul(size)) != Some(len) {
            return Err(Error::invalid_argument(format!("{len} values do not fill the shape {shape:?}")));
        }
        Ok(Self { samples: shape[0], strides: View::row_major(0, &shape).strides, shape, integer, data: data.into() })
    }

    /// Wraps whole runs of an output. What padded the last run is dropped, where the first axis tells it apart.
    pub fn of_output(port: &Port, samples: usize, run_samples: usize, mut data: Vec<f32>) -> Self {
        let mut shape = port.shape.clone();
        let padded = shape[0] * samples.div_ceil(run_samples);
        shape[0] = if shape[0].is_multiple_of(run_samples) { shape[0] / run_samples * samples } else { padded };
        data.truncate(shape.iter().product::<usize>() * words(port.integer));
        Self { samples, strides: dense_strides(&shape, &port.order), shape, integer: port.integer, data: data.into() }
    }

    /// For an input that has several rows for each sample.
    pub fn of_samples(self, samples: usize) -> Self {
        Self { samples, ..self }
    }

    pub fn samples(&self) -> usize {
        self.samples
    }

    /// In ONNX's order of axes.
    pub fn shape(&self) -> Vec<usize> {
        self.shape.clone()
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.data[..])
    }

    /// In ONNX's layout.
    pub fn to_f32(&self) -> Vec<f32> {
        self.rows(self.shape.len() - 1).into_owned()
    }

    pub fn to_tensor(&self) -> Tensor {
        if self.integer {
            Tensor::from_i64(&self.shape, from_words(&self.data))
        } else {
            Tensor::from_f32(&self.shape, self.to_f32())
        }
    }

    /// A row-major `[positions, channels]` matrix. It costs nothing for the output of a layer.
    pub fn rows(&self, channel_axis: usize) -> Cow<'_, [f32]> {
        let data: Cow<[f32]> = match self.integer {
            true => from_words(&self.data).into_iter().map(|value| value as f32).collect(),
            false => Cow::Borrowed(&self.data),
        };
        let strides = dense_strides(&self.shape, &order_ending_in(self.shape.len(), channel_axis));
        if (0..strides.len()).all(|axis| self.shape[axis] == 1 || strides[axis] == self.strides[axis]) {
            return data;
        }
        let mut rows = vec![0.0; data.len()];
        copy(
            &self.shape,
            Strided { data: &data, strides: &self.strides },
            StridedMut { data: &mut rows, strides: &strides },
        );
        rows.into()
    }

    /// Checks that `inputs` suit `ports`, and gives their number of samples.
    pub fn check(inputs: &[&Self], ports: &[Port], run_samples: usize) -> Result<usize> {
        if inputs.len() != ports.len() {
            return Err(Error::invalid_argument(format!("{} inputs were given for {}", inputs.len(), ports.len())));
        }
        let samples = inputs.first().map_or(run_samples, |input| input.samples);
        for (input, port) in inputs.iter().zip(ports) {
            let padded = port.shape[0] * samples.div_ceil(run_samples);
            let has_all = input.shape[0] == padded || input.shape[0] * run_samples == port.shape[0] * samples;
            if !has_all || input.shape[1..] != port.shape[1..] {
                let wanted = [&[padded], &port.shape[1..]].concat();
                let message = format!("the shape is {:?}, but {samples} samples need {wanted:?}", input.shape);
                return Err(Error::invalid_argument(message).at(format_args!("input {}", port.name)));
            }
            if input.integer != port.integer {
                let message = if port.integer { "it takes integers" } else { "it takes floats" };
                return Err(Error::invalid_argument(message).at(format_args!("input {}", port.name)));
            }
        }
        Ok(samples)
    }

    /// Fills `target` with whole runs in the port's layout, from `first_run` on. Missing samples are zero.
    pub fn feed(&self, port: &Port, first_run: usize, target: &mut [f32]) {
        let (first, row_len) =
            (first_run * port.shape[0], port.shape[1..].iter().product::<usize>() * words(self.integer));
        let rows = (target.len() / row_len.max(1)).min(self.shape[0] - first);
        let (filled, padding) = target.split_at_mut(rows * row_len);
        padding.fill(0.0);
        if self.integer {
            return filled.copy_from_slice(&self.data[first * row_len..][..filled.len()]);
        }
        let shape = [&[rows], &self.shape[1..]].concat();
        let source = Strided { data: &self.data[first * self.strides[0]..], strides: &self.strides };
        copy(&shape, source, StridedMut { data: filled, strides: &dense_strides(&shape, &port.order) });
    }
}

pub(crate) fn words(integer: bool) -> usize {
    if integer { 2 } else { 1 }
}

/// Integers travel in the same memory as floats, as two words that are only ever copied.
pub(crate) fn to_words(values: &[i64]) -> Vec<f32> {
    values.iter().flat_map(|&value| [value as u32, (value >> 32) as u32].map(f32::from_bits)).collect()
}

pub(crate) fn from_words(words: &[f32]) -> Vec<i64> {
    words.chunks_exact(2).map(|pair| i64::from(pair[0].to_bits()) | (i64::from(pair[1].to_bits()) << 32)).collect()
}
