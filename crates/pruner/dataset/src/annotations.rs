//! Labels that say where things are in a picture. They follow it through its crop.

use espalier_support::{Error, Result};

use crate::column::{Column, Content, EncodedImage};
use crate::pictures;

/// Marks the pixels that belong to no class, except in a mask of two classes, where it is the second.
const WHITE: usize = 255;

/// A box, with its left, top, right and bottom as shares of the picture's sides.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Object {
    pub class: usize,
    pub corners: [f32; 4],
    /// It stands for many objects that were not labelled one by one.
    pub is_crowd: bool,
}

/// The part of a picture that the model sees, as shares of its width and of its height.
#[derive(Clone, Copy)]
pub struct Visible(pub [f64; 2]);

impl Visible {
    /// None for an object that lies outside.
    pub fn object(self, object: &Object) -> Option<Object> {
        let moved = |at: usize| ((object.corners[at] - 0.5) / self.0[at % 2] as f32 + 0.5).clamp(0.0, 1.0);
        let corners: [f32; 4] = std::array::from_fn(moved);
        (corners[0] < corners[2] && corners[1] < corners[3]).then_some(Object { corners, ..*object })
    }

    /// A class for each cell of a grid: that of the mask's pixel at its centre.
    pub fn mask(
        self,
        masks: &Column,
        index: usize,
        (rows, columns): (usize, usize),
        classes: usize,
    ) -> Result<Vec<Option<usize>>> {
        let (pixels, width) = read_mask(masks, index)?;
        let source = |at: usize, cells: usize, axis: usize, size: usize| {
            (((((at as f64 + 0.5) / cells as f64 - 0.5) * self.0[axis] + 0.5) * size as f64) as usize).min(size - 1)
        };
        let class = |cell: usize| {
            let (row, column) =
                (source(cell / columns, rows, 1, pixels.len() / width), source(cell % columns, columns, 0, width));
            match pixels[row * width + column] {
                Some(WHITE) if classes == 2 => Ok(Some(1)),
                Some(class) if class < classes => Ok(Some(class)),
                None | Some(WHITE) => Ok(None),
                Some(class) => Err(Error::invalid_input(format!(
                    "the mask of sample {index} has the class {class}, but the model's classes are 0 to {}",
                    classes - 1
                ))),
            }
        };
        (0..rows * columns).map(class).collect()
    }
}

pub fn is_mask(column: &Column) -> bool {
    match &column.content {
        Content::Numbers(numbers) => {
            numbers.sample_shape.iter().filter(|&&size| size > 1).count() == 2 && numbers.element.is_whole()
        }
        Content::Encoded(_) => true,
        Content::Unreadable(_) => false,
    }
}

/// The classes by row, and the length of a row.
fn read_mask(masks: &Column, index: usize) -> Result<(Vec<Option<usize>>, usize)> {
    match &masks.content {
        Content::Numbers(numbers) => {
            let mut pixels = Vec::new();
            numbers.read(index, &mut pixels, |value| (value >= 0.0).then_some(value as usize));
            Ok((pixels, numbers.sample_shape.iter().copied().rfind(|&size| size > 1).unwrap_or(1)))
        }
        Content::Encoded(images) => decode_mask(&images[index], index),
        Content::Unreadable(cause) => Err(cause.clone()),
    }
}

/// Greys are class numbers, unless the mask is in the colours of PASCAL VOC, in which a grey is a class too.
fn decode_mask(image: &EncodedImage, index: usize) -> Result<(Vec<Option<usize>>, usize)> {
    const VOC_BORDER: [u8; 3] = [224, 224, 192];
    let picture = pictures::decode(image, index)?;
    let is_grey = picture.pixels().all(|pixel| pixel[0] == pixel[1] && pixel[1] == pixel[2]);
    let class = |&image::Rgba([red, green, blue, _]): &image::Rgba<u8>| match [red, green, blue] {
        _ if is_grey => Some(usize::from(red)),
        VOC_BORDER => None,
        // That palette deals the bits of a class out to the colours, from their highest bit down.
        colour => Some((0..24).map(|bit| usize::from(colour[bit % 3] >> (7 - bit / 3) & 1) << bit).sum()),
    };
    Ok((picture.pixels().map(class).collect(), picture.width() as usize))
}
