//! Decodes pictures, and gives them a model's size, colours and order of axes.

use std::io::Cursor;

use espalier_support::{Error, Result};
use image::imageops::{self, FilterType};
use image::metadata::Orientation;
use image::{DynamicImage, ImageDecoder, ImageReader, ImageResult, RgbaImage};

use crate::annotations::Visible;
use crate::column::EncodedImage;
use crate::{Fit, Options};

const MAX_DECODED_BYTES: u64 = 512 << 20;
/// A picture that would be enlarged to this many times the area of its crop is cropped first.
const MOST_CROPPED_AWAY: f64 = 16.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ImageLayout {
    pub channels: usize,
    pub height: usize,
    pub width: usize,
    pub channels_last: bool,
}

impl ImageLayout {
    /// Reads a sample's shape as a picture's, if one of its ends can be colours.
    pub(crate) fn of(sample_shape: &[usize]) -> Option<Self> {
        let (channels, height, width, channels_last) = match *sample_shape {
            [height, width] => (1, height, width, false),
            [channels @ (1 | 3), height, width] => (channels, height, width, false),
            [height, width, channels @ (1 | 3 | 4)] => (channels, height, width, true),
            [channels @ 4, height, width] => (channels, height, width, false),
            _ => return None,
        };
        Some(Self { channels, height, width, channels_last })
    }

    pub(crate) fn len(self) -> usize {
        self.channels * self.height * self.width
    }

    /// How many values of one channel follow each other.
    pub(crate) fn channel_run(self) -> usize {
        if self.channels_last { 1 } else { self.height * self.width }
    }

    pub(crate) fn index(self, pixel: usize, channel: usize) -> usize {
        if self.channels_last { pixel * self.channels + channel } else { channel * self.height * self.width + pixel }
    }

    pub(crate) fn same_size(self, other: Self) -> bool {
        (self.height, self.width) == (other.height, other.width)
    }
}

pub(crate) fn decode(encoded: &EncodedImage, index: usize) -> Result<RgbaImage> {
    match encoded {
        EncodedImage::Bytes(bytes) => {
            crate::bytes::note_read(bytes);
            decode_bytes(bytes).map_err(|error| error.at(format!("row {index}")))
        }
        EncodedImage::File { folder, path } => {
            let mut maps = crate::bytes::Maps::default();
            let picture = decode_bytes(&maps.open(&folder.join(path))?);
            maps.vouch(picture.map_err(|error| error.at(path.display())))
        }
    }
}

/// Goes by content, since a file's extension often names another format.
fn decode_bytes(bytes: &[u8]) -> Result<RgbaImage> {
    let unreadable = |cause: String| Error::invalid_input(format!("is not a picture that can be read: {cause}"));
    if let Some(kind) = crate::formats::recognise_other(bytes) {
        return Err(Error::invalid_input(format!("is {kind}, not a picture")));
    }
    if is_cut_jpeg(bytes) {
        return Err(unreadable("the JPEG is cut short".into()));
    }
    let mut reader =
        ImageReader::new(Cursor::new(bytes)).with_guessed_format().map_err(|error| unreadable(error.to_string()))?;
    let mut limits = image::Limits::default();
    limits.max_alloc = Some(MAX_DECODED_BYTES);
    reader.limits(limits.clone());
    let picture = decode_upright(reader, limits).map_err(|error| unreadable(error.to_string()))?;
    if picture.is_empty() { Err(unreadable("it has no pixels".into())) } else { Ok(picture) }
}

/// Cameras store the sensor's rows, and say in EXIF how to turn them.
fn decode_upright(reader: ImageReader<Cursor<&[u8]>>, mut limits: image::Limits) -> ImageResult<RgbaImage> {
    let mut decoder = reader.into_decoder()?;
    limits.reserve(decoder.total_bytes())?;
    let orientation = decoder.orientation().unwrap_or(Orientation::NoTransforms);
    let mut picture = DynamicImage::from_decoder(decoder)?;
    picture.apply_orientation(orientation);
    Ok(picture.into_rgba8())
}

/// The decoder would fill in the missing part without a word. The segments before the first scan are skipped, since a
/// thumbnail among them has an end of its own.
fn is_cut_jpeg(bytes: &[u8]) -> bool {
    const START_OF_SCAN: u8 = 0xda;
    const END_OF_IMAGE: [u8; 2] = [0xff, 0xd9];
    let Some(mut rest) = bytes.strip_prefix(&[0xff, 0xd8]) else { return false };
    while let &[0xff, marker, high, low, ..] = rest
        && marker != START_OF_SCAN
        && marker != 0xff
    {
        rest = rest.get(2 + usize::from(u16::from_be_bytes([high, low]))..).unwrap_or_default();
    }
    !rest.windows(2).rev().any(|pair| pair == END_OF_IMAGE)
}

pub(crate) fn from_values(values: &[u8], layout: ImageLayout) -> RgbaImage {
    RgbaImage::from_fn(layout.width as u32, layout.height as u32, |x, y| {
        let channel = |channel| values[layout.index(y as usize * layout.width + x as usize, channel)];
        image::Rgba(match layout.channels {
            1 => [channel(0), channel(0), channel(0), u8::MAX],
            3 => [channel(0), channel(1), channel(2), u8::MAX],
            _ => [channel(0), channel(1), channel(2), channel(3)],
        })
    })
}

/// Writes `picture` into `sample` as values from 0 to 255.
pub(crate) fn write(picture: RgbaImage, layout: ImageLayout, options: &Options, sample: &mut [f32]) {
    let picture = fit(picture, layout.width as u32, layout.height as u32, options);
    for (pixel, &image::Rgba([red, green, blue, alpha])) in picture.pixels().enumerate() {
        let colours = match layout.channels {
            1 => [luma(red, green, blue); 4],
            _ if options.bgr => [blue, green, red, alpha],
            _ => [red, green, blue, alpha],
        };
        for (channel, &value) in colours[..layout.channels].iter().enumerate() {
            sample[layout.index(pixel, channel)] = value.into();
        }
    }
}

/// ITU-R BT.601, which Pillow and OpenCV use too.
fn luma(red: u8, green: u8, blue: u8) -> u8 {
    ((299 * u32::from(red) + 587 * u32::from(green) + 114 * u32::from(blue) + 500) / 1000) as u8
}

fn fit(picture: RgbaImage, width: u32, height: u32, options: &Options) -> RgbaImage {
    let resized = |picture: RgbaImage, width, height| match picture.dimensions() == (width, height) {
        true => picture,
        false => imageops::resize(&picture, width, height, FilterType::Triangle),
    };
    if options.fit == Fit::Stretch {
        return resized(picture, width, height);
    }
    let (from_width, from_height) = (f64::from(picture.width()), f64::from(picture.height()));
    let covering = (f64::from(width) / from_width).max(f64::from(height) / from_height);
    let scale = options.resize.map_or(covering, |side| covering.max(f64::from(side) / from_width.min(from_height)));
    if scale > 1.0
        && from_width * from_height * scale * scale > MOST_CROPPED_AWAY * f64::from(width) * f64::from(height)
    {
        // Enlarging all of a sliver, only to drop most of it, could take any amount of memory.
        let before = |side: u32| ((f64::from(side) / scale).round() as u32).max(1);
        return resized(centre(picture, before(width), before(height)), width, height);
    }
    let after = |side: f64, least: u32| ((side * scale + 1e-6) as u32).max(least);
    centre(resized(picture, after(from_width, width), after(from_height, height)), width, height)
}

/// What [`fit`] keeps of a picture of this width and height.
pub(crate) fn visible([from_width, from_height]: [f64; 2], layout: ImageLayout, options: &Options) -> Visible {
    let sides = [layout.width as f64 / from_width, layout.height as f64 / from_height];
    let asked = options.resize.map_or(0.0, |side| f64::from(side) / from_width.min(from_height));
    Visible(sides.map(|side| if options.fit == Fit::Stretch { 1.0 } else { side / sides[0].max(sides[1]).max(asked) }))
}

fn centre(picture: RgbaImage, width: u32, height: u32) -> RgbaImage {
    if picture.dimensions() == (width, height) {
        return picture;
    }
    let margin = |whole: u32, part: u32| (f64::from(whole.saturating_sub(part)) / 2.0).round_ties_even() as u32;
    let (left, top) = (margin(picture.width(), width), margin(picture.height(), height));
    imageops::crop_imm(&picture, left, top, width, height).to_image()
}
