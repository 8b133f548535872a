//! CIFAR's binary layout: records of label bytes, then planes of red, green and blue.

use arrow_buffer::Buffer;
use espalier_support::{Error, Result};

use super::Contents;
use crate::column::{Column, Element, Numbers};

const SHAPE: [usize; 3] = [3, 32, 32];
const PIXEL_BYTES: usize = 3072;
/// CIFAR-10 has one label; CIFAR-100 has a coarse one, then the fine one.
const LABEL_BYTES: [usize; 2] = [1, 2];

fn label_bytes(bytes: &[u8]) -> Option<usize> {
    LABEL_BYTES.into_iter().find(|labels| !bytes.is_empty() && bytes.len().is_multiple_of(labels + PIXEL_BYTES))
}

pub fn fits(bytes: &[u8]) -> bool {
    label_bytes(bytes).is_some()
}

pub fn read(bytes: &Buffer) -> Result<Contents> {
    let labels = label_bytes(bytes).ok_or_else(|| {
        Error::invalid_input(format!(
            "its {} bytes are not a whole number of CIFAR records of 3073 bytes (3074 for CIFAR-100); is it cut short?",
            bytes.len()
        ))
    })?;
    let stride = labels + PIXEL_BYTES;
    let column = |name, offset, sample_shape: &[usize]| {
        let (chunks, sample_shape) = (vec![(0, bytes.slice(offset))], sample_shape.to_vec());
        let numbers =
            Numbers { element: Element::Uint8, big_endian: false, sample_shape, chunks, stride, scattered: None };
        Column::of(name, bytes.len() / stride, numbers)
    };
    Ok(vec![column("images", labels, &SHAPE), column("labels", labels - 1, &[])].into())
}
