//! FIR, GEMM and element-wise kernels. Each is one pipelined loop, timed by the same rules as a C++ loop.

use espalier_array::{Buffer, Device, Direction, Generation, Parameter, Port, PortKind};
use espalier_timing::LoopMix;
use serde::Deserialize;
use ts_rs::TS;

use super::matrix::{MATRIX_SIDE, MatrixProduct, matrix_rows};
use super::sample::{Narrowing, Sample, SampleType, samples, store};
use crate::channel::ACCESS_WORDS;
use crate::{Core, KernelBody};

/// One access of a stream, and one of memory.
const VECTOR_BYTES: u32 = super::matrix::VECTOR_BYTES as u32;
const STREAM_BYTES: usize = 4 * ACCESS_WORDS;
/// AIE-ML builds a float product from bfloat16 ones, for about 21 in a cycle.
const ML_FLOAT_PRODUCTS: u64 = 21;

/// Its ports are the inputs, then the output, then any parameter.
#[derive(Clone, Copy, Debug, Deserialize, TS)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct Builtin {
    pub function: Function,
    sample_type: SampleType,
    /// The output of one call.
    samples: u32,
    uses_streams: bool,
    narrowing: Narrowing,
}

#[derive(Clone, Copy, Debug, Deserialize, TS)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase", tag = "name", deny_unknown_fields)]
#[ts(rename = "BuiltinFunction")]
pub(super) enum Function {
    Fir { taps: u32 },
    Gemm { m: u32, k: u32, n: u32 },
    Elementwise { operation: Operation, has_operand: bool },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
pub(super) enum Operation {
    Copy,
    Neg,
    Abs,
    Relu,
    Add,
    Sub,
    Mul,
    Min,
    Max,
}

impl Builtin {
    pub fn name(&self) -> String {
        match self.function {
            Function::Fir { .. } => "fir".into(),
            Function::Gemm { .. } => "gemm".into(),
            Function::Elementwise { operation, .. } => format!("{operation:?}").to_lowercase(),
        }
    }

    /// The samples of each input in one call.
    fn inputs(&self) -> Vec<u32> {
        use Operation::*;
        match self.function {
            Function::Gemm { m, k, n } => vec![m * k, k * n],
            Function::Elementwise { operation: Add | Sub | Mul | Min | Max, has_operand: false } => {
                vec![self.samples; 2]
            }
            _ => vec![self.samples],
        }
    }

    fn parameter_samples(&self) -> Option<u32> {
        match self.function {
            Function::Fir { taps } => Some(taps),
            Function::Elementwise { has_operand: true, .. } => Some(1),
            _ => None,
        }
    }

    fn history_bytes(&self) -> u32 {
        let Function::Fir { taps } = self.function else { return 0 };
        ((taps - 1) * self.sample_type.bytes()).next_multiple_of(VECTOR_BYTES)
    }

    pub fn ports(&self) -> Vec<Port> {
        let size = self.sample_type.bytes();
        let port = |name: &str, direction, kind| Port {
            element: self.sample_type.element(),
            ..Port::new(name, direction, kind)
        };
        let data = |samples: u32, margin_bytes| match self.uses_streams {
            true => PortKind::Stream,
            false => PortKind::Buffer(Buffer { bytes: samples * size, margin_bytes, ..Buffer::default() }),
        };
        let input =
            |(index, samples)| port(&format!("in[{index}]"), Direction::In, data(samples, self.history_bytes()));
        let mut ports: Vec<_> = self.inputs().into_iter().enumerate().map(input).collect();
        ports.push(port("out[0]", Direction::Out, data(self.samples, 0)));
        ports.extend(self.parameter_samples().map(|samples| {
            let name = if matches!(self.function, Function::Fir { .. }) { "taps" } else { "operand" };
            port(name, Direction::In, PortKind::Parameter(Parameter { bytes: samples * size, synchronous: false }))
        }));
        ports
    }

    /// One trip of the loop makes one access of output.
    fn mix(&self, device: &Device) -> (LoopMix, u64) {
        let size = self.sample_type.bytes();
        let trip_bytes = if self.uses_streams { STREAM_BYTES as u32 } else { VECTOR_BYTES };
        let lanes = trip_bytes / size;
        let (products, loads) = match self.function {
            Function::Fir { taps } => (lanes * taps, 1 + (taps * size).div_ceil(VECTOR_BYTES)),
            // Blocks of 2 by 2 use each loaded sample for two whole matrix products.
            Function::Gemm { k, .. } => (lanes * k, (k * size).div_ceil(4)),
            Function::Elementwise { operation: Operation::Mul, .. } => (lanes, self.inputs().len() as u32),
            Function::Elementwise { .. } => (0, self.inputs().len() as u32),
        };
        let issues = match (self.sample_type, device.generation) {
            (SampleType::Float32, Generation::AieMl) => u64::from(products).div_ceil(ML_FLOAT_PRODUCTS),
            _ => device.core.multiply_issues(products.into(), 8 * size, 8 * size),
        };
        let vector = issues.max(1) as u32;
        let depth = device.core.multiply_depth() + vector - 1;
        let mix = match self.uses_streams {
            true => LoopMix { vector, depth, stream_words: ACCESS_WORDS as u32, ..LoopMix::default() },
            false => LoopMix { vector, depth, loads, stores: 1, ..LoopMix::default() },
        };
        (mix, self.samples.div_ceil(lanes).into())
    }

    /// An int8 GEMM goes in whole matrix instructions.
    fn matrix_product(&self, device: &Device) -> Option<MatrixProduct> {
        let (Function::Gemm { m, k, n }, SampleType::Int8) = (self.function, self.sample_type) else { return None };
        Some(MatrixProduct {
            row_blocks: (m as usize).div_ceil(matrix_rows(&device.core)),
            depth_steps: (k as usize).div_ceil(MATRIX_SIDE),
            column_blocks: (n as usize).div_ceil(MATRIX_SIDE),
            finish: LoopMix { stores: 1, ..LoopMix::default() },
        })
    }

    pub fn body(&self, device: &Device) -> Box<dyn KernelBody> {
        match self.sample_type {
            SampleType::Int8 => self.typed_body::<i8>(device),
            SampleType::Int16 => self.typed_body::<i16>(device),
            SampleType::Int32 => self.typed_body::<i32>(device),
            SampleType::Float32 => self.typed_body::<f32>(device),
        }
    }

    fn typed_body<T: Sample>(&self, device: &Device) -> Box<dyn KernelBody> {
        let (mix, trips) = self.mix(device);
        let (interval, work) = match self.matrix_product(device) {
            Some(product) => (0, product.cycles(&device.core)),
            None => (u64::from(device.core.initiation_interval(&mix)), device.core.loop_cycles(&mix, trips)),
        };
        let cycles = u64::from(device.core.call_cycles) + work;
        Box::new(Body::<T> {
            kernel: *self,
            inputs: self.inputs().len(),
            trips,
            interval,
            overhead: cycles - trips * interval,
            parameter: Vec::new(),
            window: vec![0; self.history_bytes() as usize],
        })
    }
}

struct Body<T> {
    kernel: Builtin,
    inputs: usize,
    trips: u64,
    interval: u64,
    overhead: u64,
    parameter: Vec<T>,
    /// The latest samples of a FIR's input stream.
    window: Vec<u8>,
}

impl<T: Sample> KernelBody for Body<T> {
    fn call(&mut self, core: &mut Core) {
        if self.kernel.parameter_samples().is_some() {
            self.parameter.clear();
            self.parameter.extend(samples::<T>(core.bytes(self.inputs + 1)));
        }
        core.advance(self.overhead);
        if self.kernel.uses_streams {
            return self.stream(core);
        }
        let ([first, second], output) = core.inputs_and_output([0, self.inputs - 1], self.inputs);
        match self.kernel.function {
            Function::Fir { .. } => filter(first, &self.parameter, self.kernel.narrowing, output),
            Function::Gemm { k, n, .. } => {
                multiply::<T>(first, second, k as usize, n as usize, self.kernel.narrowing, output)
            }
            Function::Elementwise { operation, .. } => self.combine(operation, first, second, output),
        }
        core.advance(self.trips * self.interval);
    }
}

impl<T: Sample> Body<T> {
    #[inline(never)]
    fn stream(&mut self, core: &mut Core) {
        core.stream_loop(self.inputs, self.trips, self.interval, |[first, second], output| {
            if let Function::Elementwise { operation, .. } = self.kernel.function {
                return self.combine(operation, first, second, output);
            }
            self.window.extend(first);
            filter(&self.window, &self.parameter, self.kernel.narrowing, output);
            self.window.drain(..first.len());
        });
    }

    #[inline(always)]
    fn combine(&self, operation: Operation, first: &[u8], second: &[u8], output: &mut [u8]) {
        let zero = T::Double::default();
        match operation {
            Operation::Copy => self.map(first, second, output, |a, _| a),
            Operation::Neg => self.map(first, second, output, |a, _| -a),
            Operation::Abs => self.map(first, second, output, |a, _| if a <= zero { zero - a } else { a }),
            Operation::Relu => self.map(first, second, output, |a, _| if a < zero { zero } else { a }),
            Operation::Add => self.map(first, second, output, |a, b| a + b),
            Operation::Sub => self.map(first, second, output, |a, b| a - b),
            Operation::Mul => self.map(first, second, output, |a, b| a * b),
            Operation::Min => self.map(first, second, output, |a, b| if b < a { b } else { a }),
            Operation::Max => self.map(first, second, output, |a, b| if b > a { b } else { a }),
        }
    }

    #[inline(always)]
    fn map(
        &self,
        first: &[u8],
        second: &[u8],
        output: &mut [u8],
        operation: impl Fn(T::Double, T::Double) -> T::Double,
    ) {
        // One loop for each case, so that each is vectorised. With constants, the usual one needs no wider lanes.
        let narrowing = self.kernel.narrowing;
        match self.parameter.first() {
            None if narrowing.shift == 0 && !narrowing.saturate => {
                map_lanes(first, second, output, |a, b| T::from_double(operation(a, b), Narrowing::default()));
            }
            None => map_lanes(first, second, output, |a, b| T::from_double(operation(a, b), narrowing)),
            Some(b) => map_lanes(first, first, output, |a, _| T::from_double(operation(a, b.double()), narrowing)),
        }
    }
}

#[inline(always)]
fn map_lanes<T: Sample>(first: &[u8], second: &[u8], output: &mut [u8], result: impl Fn(T::Double, T::Double) -> T) {
    let size = size_of::<T>();
    // Whole accesses have a constant length, which lets the compiler use vector instructions.
    let inputs = first.as_chunks::<STREAM_BYTES>().0.iter().zip(second.as_chunks::<STREAM_BYTES>().0);
    for (output, (&first, &second)) in output.as_chunks_mut().0.iter_mut().zip(inputs) {
        let mut lanes = [0; STREAM_BYTES];
        for lane in 0..STREAM_BYTES / size {
            let at = lane * size..(lane + 1) * size;
            result(T::read(&first[at.clone()]).double(), T::read(&second[at.clone()]).double()).write(&mut lanes[at]);
        }
        *output = lanes;
    }
}

/// `window` ends with the samples that match the output's.
fn filter<T: Sample>(window: &[u8], taps: &[T], narrowing: Narrowing, output: &mut [u8]) {
    let mut sums = vec![T::Wide::default(); output.len() / size_of::<T>()];
    for (delay, tap) in taps.iter().enumerate() {
        let start = window.len() - output.len() - delay * size_of::<T>();
        accumulate(&mut sums, *tap, &window[start..]);
    }
    store(output, sums.into_iter().map(|sum| T::from_wide(sum, narrowing)));
}

/// All three matrices are in row-major order.
fn multiply<T: Sample>(a: &[u8], b: &[u8], k: usize, n: usize, narrowing: Narrowing, output: &mut [u8]) {
    let size = size_of::<T>();
    let mut sums = vec![T::Wide::default(); n];
    for (a_row, output_row) in a.chunks_exact(k * size).zip(output.chunks_exact_mut(n * size)) {
        sums.fill(T::Wide::default());
        samples::<T>(a_row)
            .zip(b.chunks_exact(n * size))
            .for_each(|(factor, b_row)| accumulate(&mut sums, factor, b_row));
        store(output_row, sums.iter().map(|&sum| T::from_wide(sum, narrowing)));
    }
}

fn accumulate<T: Sample>(sums: &mut [T::Wide], factor: T, row: &[u8]) {
    for (sum, sample) in sums.iter_mut().zip(row.chunks_exact(size_of::<T>())) {
        *sum = *sum + factor.wide() * T::read(sample).wide();
    }
}
