//! What every format is read into: named columns with one entry per sample.

use std::path::PathBuf;

use arrow_buffer::Buffer;
use espalier_support::{Error, Result};

use crate::bytes::{cut_short, note_read};

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Element {
    Uint8,
    Uint16,
    Uint32,
    Uint64,
    Int8,
    Int16,
    Int32,
    Int64,
    Float16,
    Float32,
    Float64,
}

impl Element {
    pub(crate) fn size(self) -> usize {
        match self {
            Self::Uint8 | Self::Int8 => 1,
            Self::Uint16 | Self::Int16 | Self::Float16 => 2,
            Self::Uint32 | Self::Int32 | Self::Float32 => 4,
            Self::Uint64 | Self::Int64 | Self::Float64 => 8,
        }
    }

    pub(crate) fn is_whole(self) -> bool {
        !matches!(self, Self::Float16 | Self::Float32 | Self::Float64)
    }

    /// The bytes that an array of this shape takes.
    pub(crate) fn bytes_of(self, shape: &[usize]) -> Result<usize> {
        (shape.iter().try_fold(self.size(), |bytes, &length| bytes.checked_mul(length)))
            .filter(|&bytes| bytes < 1 << 56)
            .ok_or_else(|| Error::invalid_input(format!("the shape {shape:?} is impossibly large")))
    }
}

/// One array of a data set.
pub struct Column {
    pub(crate) name: String,
    pub(crate) samples: usize,
    pub(crate) content: Content,
}

pub(crate) enum Content {
    Numbers(Numbers),
    /// JPEG, PNG and the like.
    Encoded(Vec<EncodedImage>),
    /// No obstacle unless the model needs this column.
    Unreadable(Error),
}

pub(crate) enum EncodedImage {
    File { folder: std::sync::Arc<PathBuf>, path: PathBuf },
    Bytes(Buffer),
}

pub(crate) struct Numbers {
    pub element: Element,
    pub big_endian: bool,
    pub sample_shape: Vec<usize>,
    /// Runs of samples, each with the index of its first.
    pub chunks: Vec<(usize, Buffer)>,
    /// Bytes from one sample to the next.
    pub stride: usize,
    /// Where each of a sample's values lies, if they do not simply follow each other.
    pub scattered: Option<Vec<usize>>,
}

impl Column {
    /// A row-major, little-endian array whose first axis counts the samples.
    pub fn new(name: &str, element: Element, shape: &[usize], bytes: Vec<u8>) -> Result<Self> {
        let expected = element.bytes_of(shape)?;
        if bytes.len() != expected {
            let (found, needed) = (bytes.len() / element.size(), expected / element.size());
            return Err(Error::invalid_argument(format!(
                "\"{name}\" has {found} values, but {shape:?} needs {needed}"
            )));
        }
        Numbers::dense(element, shape, Buffer::from_vec(bytes)).map(|numbers| Self::of(name, shape[0], numbers))
    }

    pub(crate) fn of(name: &str, samples: usize, numbers: Numbers) -> Self {
        Self { name: name.to_owned(), samples, content: Content::Numbers(numbers) }
    }

    pub(crate) fn unreadable(name: &str, cause: Error) -> Self {
        Self { name: name.to_owned(), samples: 0, content: Content::Unreadable(cause.at(format!("\"{name}\""))) }
    }

    /// The first `count` class numbers, given as such or one-hot.
    pub(crate) fn labels(&self, count: usize) -> Result<Vec<i64>> {
        let Content::Numbers(numbers) = &self.content else {
            return Err(Error::invalid_input(format!("\"{}\" must hold class numbers", self.name)));
        };
        let mut values = Vec::new();
        let mut label = |index| {
            values.clear();
            numbers.read(index, &mut values, |value| value);
            match values[..] {
                [class] if class.fract() == 0.0 => Some(class as i64),
                [_] => None,
                // A row of zeros, or with several ones, names no one class.
                _ => (0..values.len())
                    .max_by(|&a, &b| values[a].total_cmp(&values[b]))
                    .filter(|&best| values.iter().filter(|&&value| value == values[best]).count() == 1)
                    .map(|best| best as i64),
            }
        };
        let not_a_class = |index| Error::invalid_input(format!("\"{}\"[{index}] is not a class number", self.name));
        (0..count).map(|index| label(index).ok_or_else(|| not_a_class(index))).collect()
    }
}

impl Numbers {
    pub fn dense(element: Element, shape: &[usize], bytes: Buffer) -> Result<Self> {
        let Some((_, sample_shape)) = shape.split_first() else {
            return Err(Error::invalid_input("is a single number, not an array of samples"));
        };
        let (size, stride) = (element.bytes_of(shape)?, element.bytes_of(sample_shape)?);
        if bytes.len() < size {
            return Err(cut_short(bytes.len() as u64, size as u64));
        }
        if stride == 0 {
            return Err(Error::invalid_input(format!("has the shape {shape:?}, so its samples are empty")));
        }
        let sample_shape = sample_shape.to_vec();
        Ok(Self { element, big_endian: false, sample_shape, chunks: vec![(0, bytes)], stride, scattered: None })
    }

    pub fn sample_len(&self) -> usize {
        self.sample_shape.iter().product()
    }

    /// Appends one sample's values. A double holds every number that a data set has use for.
    pub fn read<T>(&self, index: usize, out: &mut Vec<T>, convert: impl Fn(f64) -> T) {
        macro_rules! read_as {
            ($stored:ty, $widen:expr) => {
                self.each(index, out, |bytes| convert($widen(<$stored>::from_le_bytes(bytes))))
            };
        }
        match self.element {
            Element::Uint8 => read_as!(u8, f64::from),
            Element::Uint16 => read_as!(u16, f64::from),
            Element::Uint32 => read_as!(u32, f64::from),
            Element::Uint64 => read_as!(u64, |value| value as f64),
            Element::Int8 => read_as!(i8, f64::from),
            Element::Int16 => read_as!(i16, f64::from),
            Element::Int32 => read_as!(i32, f64::from),
            Element::Int64 => read_as!(i64, |value| value as f64),
            Element::Float16 => read_as!(half::f16, f64::from),
            Element::Float32 => read_as!(f32, f64::from),
            Element::Float64 => read_as!(f64, f64::from),
        }
    }

    fn each<const SIZE: usize, T>(&self, index: usize, out: &mut Vec<T>, decode: impl Fn([u8; SIZE]) -> T) {
        let (first, chunk) = &self.chunks[self.chunks.partition_point(|(first, _)| *first <= index) - 1];
        let (values, _) = chunk[(index - first) * self.stride..].as_chunks::<SIZE>();
        let decode = |mut bytes: [u8; SIZE]| {
            if self.big_endian {
                bytes.reverse();
            }
            decode(bytes)
        };
        note_read(if self.scattered.is_some() { values } else { &values[..self.sample_len()] }.as_flattened());
        match &self.scattered {
            None => out.extend(values[..self.sample_len()].iter().map(|&bytes| decode(bytes))),
            Some(places) => out.extend(places.iter().map(|&place| decode(values[place]))),
        }
    }
}

/// Where each value of a sample lies, in row-major order, given each axis's length and its step in values.
pub(crate) fn strided_places(axes: impl Iterator<Item = (usize, usize)>) -> Vec<usize> {
    axes.fold(vec![0], |places, (length, step)| {
        places.iter().flat_map(|place| (0..length).map(move |index| place + index * step)).collect()
    })
}
