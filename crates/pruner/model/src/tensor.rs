use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use bytes::Bytes;

use crate::DType;
use crate::proto::TensorProto;

/// An immutable row-major array. Clones share their data.
#[derive(Clone)]
pub struct Tensor {
    dtype: DType,
    shape: Vec<usize>,
    data: Data,
}

#[derive(Clone)]
enum Data {
    Floats(Arc<Vec<f32>>),
    Integers(Arc<Vec<i64>>),
    /// As in the file, and often a piece of its mapping.
    Stored(Bytes),
}

impl Tensor {
    pub fn from_f32(shape: &[usize], values: Vec<f32>) -> Self {
        assert_eq!(values.len(), shape.iter().product(), "values for the shape {shape:?}");
        Self { dtype: DType::F32, shape: shape.to_vec(), data: Data::Floats(Arc::new(values)) }
    }

    pub fn from_i64(shape: &[usize], values: Vec<i64>) -> Self {
        assert_eq!(values.len(), shape.iter().product(), "values for the shape {shape:?}");
        Self { dtype: DType::I64, shape: shape.to_vec(), data: Data::Integers(Arc::new(values)) }
    }

    /// A one-dimensional tensor, such as a shape.
    pub fn list(values: Vec<i64>) -> Self {
        Self::from_i64(&[values.len()], values)
    }

    /// Takes little-endian elements.
    pub fn from_bytes(dtype: DType, shape: &[usize], bytes: impl Into<Bytes>) -> Self {
        let bytes = bytes.into();
        assert_eq!(bytes.len(), dtype.size() * shape.iter().product::<usize>(), "bytes for the shape {shape:?}");
        Self { dtype, shape: shape.to_vec(), data: Data::Stored(bytes) }
    }

    pub fn dtype(&self) -> DType {
        self.dtype
    }

    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    pub fn len(&self) -> usize {
        self.shape.iter().product()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The address of the data. While both live, tensors with one identity and length hold the same elements.
    pub fn identity(&self) -> usize {
        match &self.data {
            Data::Floats(values) => values.as_ptr().addr(),
            Data::Integers(values) => values.as_ptr().addr(),
            Data::Stored(bytes) => bytes.as_ptr().addr(),
        }
    }

    pub fn f32s(&self) -> Cow<'_, [f32]> {
        match &self.data {
            Data::Floats(values) => Cow::Borrowed(values),
            Data::Stored(bytes) if self.dtype.is_float() => match bytemuck::try_cast_slice(bytes) {
                Ok(values) if self.dtype == DType::F32 && cfg!(target_endian = "little") => Cow::Borrowed(values),
                _ => self.dtype.decode_floats(bytes).into(),
            },
            _ => self.i64s().iter().map(|&value| value as f32).collect(),
        }
    }

    pub fn i64s(&self) -> Cow<'_, [i64]> {
        match &self.data {
            Data::Integers(values) => Cow::Borrowed(values),
            Data::Stored(bytes) if !self.dtype.is_float() => self.dtype.decode_integers(bytes).into(),
            _ => self.f32s().iter().map(|&value| value as i64).collect(),
        }
    }

    /// The elements in their own type, little-endian.
    pub fn to_bytes(&self) -> Bytes {
        match &self.data {
            Data::Floats(values) => self.dtype.encode_floats(values).into(),
            Data::Integers(values) => self.dtype.encode_integers(values.iter().copied()).into(),
            Data::Stored(bytes) => bytes.clone(),
        }
    }

    /// Converts as ONNX's Cast does: floats round to the nearest, or towards zero when they become integers.
    pub fn cast(&self, dtype: DType) -> Self {
        let converted = match dtype {
            _ if dtype == self.dtype => return self.clone(),
            DType::Bool => Self::from_i64(&self.shape, self.f32s().iter().map(|&x| i64::from(x != 0.0)).collect()),
            _ if dtype.is_float() => Self::from_f32(&self.shape, self.f32s().iter().map(|&x| dtype.round(x)).collect()),
            _ => Self::from_i64(&self.shape, self.i64s().iter().map(|&x| dtype.wrap(x)).collect()),
        };
        Self { dtype, ..converted }
    }

    /// Gives a computed result its declared type. Half floats keep their extra precision.
    pub(crate) fn typed(self, dtype: DType) -> Self {
        match self.data {
            Data::Floats(_) if dtype.is_float() => Self { dtype, ..self },
            _ => self.cast(dtype),
        }
    }

    pub fn reshaped(&self, shape: &[usize]) -> Self {
        assert_eq!(self.len(), shape.iter().product(), "{:?} cannot become {shape:?}", self.shape);
        Self { shape: shape.to_vec(), ..self.clone() }
    }

    /// Keeps the given indices of one axis, in the given order.
    pub fn select(&self, axis: usize, indices: &[usize]) -> Self {
        let (outer, size, inner) = around(&self.shape, axis);
        let mut shape = self.shape.clone();
        shape[axis] = indices.len();
        let mut starts = (0..outer).flat_map(|row| indices.iter().map(move |index| (row * size + index) * inner));
        self.copy_runs(&shape, inner, &mut starts)
    }

    pub fn transposed(&self, permutation: &[usize]) -> Self {
        let strides = strides_of(&self.shape);
        let shape: Vec<_> = permutation.iter().map(|&axis| self.shape[axis]).collect();
        self.strided(&shape, 0, &permutation.iter().map(|&axis| strides[axis]).collect::<Vec<_>>())
    }

    pub(crate) fn broadcast(&self, shape: &[usize]) -> Self {
        if self.len() == shape.iter().product() {
            return self.reshaped(shape);
        }
        self.strided(shape, 0, &broadcast_strides(&self.shape, shape))
    }

    /// Copies the view that starts at `offset` and moves by `strides` along the axes of `shape`.
    pub(crate) fn strided(&self, shape: &[usize], offset: usize, strides: &[isize]) -> Self {
        let (mut rank, mut run) = (shape.len(), 1);
        while rank > 0 && (strides[rank - 1] == run as isize || shape[rank - 1] == 1) {
            rank -= 1;
            run *= shape[rank];
        }
        self.copy_runs(shape, run, &mut Offsets::new(&shape[..rank], offset, &strides[..rank]))
    }

    /// Fills a tensor with runs of `run` elements, copied from each of `starts`. Stored elements stay bit-exact.
    pub fn copy_runs(&self, shape: &[usize], run: usize, starts: &mut dyn Iterator<Item = usize>) -> Self {
        fn copy<T: Copy>(source: &[T], total: usize, run: usize, starts: impl Iterator<Item = usize>) -> Vec<T> {
            let mut copied = Vec::with_capacity(total);
            match run {
                _ if total == 0 => {}
                1 => copied.extend(starts.map(|start| source[start])),
                _ => starts.for_each(|start| copied.extend_from_slice(&source[start..start + run])),
            }
            assert_eq!(copied.len(), total);
            copied
        }
        let (total, size) = (shape.iter().product(), self.dtype.size());
        let data = match &self.data {
            Data::Floats(values) => Data::Floats(copy(values, total, run, starts).into()),
            Data::Integers(values) => Data::Integers(copy(values, total, run, starts).into()),
            Data::Stored(bytes) => {
                Data::Stored(copy(bytes, total * size, run * size, starts.map(|at| at * size)).into())
            }
        };
        Self { dtype: self.dtype, shape: shape.to_vec(), data }
    }

    /// A copy with zeros wherever `mask` is true.
    pub fn zeroed(&self, mask: &[bool]) -> Self {
        let mut bytes = self.to_bytes().to_vec();
        for (element, _) in bytes.chunks_exact_mut(self.dtype.size()).zip(mask).filter(|(_, masked)| **masked) {
            element.fill(0);
        }
        Self::from_bytes(self.dtype, &self.shape, bytes)
    }

    /// Takes a tensor whose data the reader has checked. `None` for a type that is never computed.
    pub(crate) fn from_proto(proto: &TensorProto) -> Option<Self> {
        let dtype = DType::from_code(proto.data_type());
        let shape: Vec<_> = proto.dims.iter().map(|&size| size as usize).collect();
        (dtype.size() > 0).then(|| Self::from_bytes(dtype, &shape, proto.raw_data.clone().unwrap_or_default()))
    }

    pub(crate) fn store(&self, proto: &mut TensorProto) {
        proto.dims = self.shape.iter().map(|&size| size as i64).collect();
        proto.data_type = Some(self.dtype.code());
        proto.raw_data = Some(self.to_bytes());
    }

    pub(crate) fn to_proto(&self, name: &str) -> TensorProto {
        let mut proto = TensorProto { name: Some(name.into()), ..Default::default() };
        self.store(&mut proto);
        proto
    }
}

impl PartialEq for Tensor {
    /// Bit for bit.
    fn eq(&self, other: &Self) -> bool {
        self.dtype == other.dtype
            && self.shape == other.shape
            && (self.identity() == other.identity() || self.to_bytes() == other.to_bytes())
    }
}

impl fmt::Debug for Tensor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}{:?}", self.dtype, self.shape)
    }
}

/// The elements before, on and after an axis.
pub(crate) fn around(shape: &[usize], axis: usize) -> (usize, usize, usize) {
    (shape[..axis].iter().product(), shape[axis], shape[axis + 1..].iter().product())
}

pub(crate) fn strides_of(shape: &[usize]) -> Vec<isize> {
    (0..shape.len()).map(|axis| shape[axis + 1..].iter().product::<usize>() as isize).collect()
}

/// The strides that read a tensor of `shape` as if it were broadcast to `target`.
pub(crate) fn broadcast_strides(shape: &[usize], target: &[usize]) -> Vec<isize> {
    let own = strides_of(shape).into_iter().zip(shape).map(|(stride, &size)| if size == 1 { 0 } else { stride });
    std::iter::repeat_n(0, target.len() - shape.len()).chain(own).collect()
}

/// The offsets of a strided view's elements, in row-major order.
pub(crate) struct Offsets<'a> {
    shape: &'a [usize],
    strides: &'a [isize],
    index: Vec<usize>,
    offset: isize,
    left: usize,
}

impl<'a> Offsets<'a> {
    pub fn new(shape: &'a [usize], offset: usize, strides: &'a [isize]) -> Self {
        Self { shape, strides, index: vec![0; shape.len()], offset: offset as isize, left: shape.iter().product() }
    }
}

impl Iterator for Offsets<'_> {
    type Item = usize;

    fn next(&mut self) -> Option<usize> {
        self.left = self.left.checked_sub(1)?;
        let current = self.offset as usize;
        for axis in (0..self.shape.len()).rev() {
            self.index[axis] += 1;
            self.offset += self.strides[axis];
            if self.index[axis] < self.shape[axis] {
                break;
            }
            self.index[axis] = 0;
            self.offset -= self.strides[axis] * self.shape[axis] as isize;
        }
        Some(current)
    }
}
