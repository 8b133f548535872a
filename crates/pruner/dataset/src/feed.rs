//! Turns one column into one model input.

use espalier_support::{Error, Result};

use crate::annotations::Visible;
use crate::column::{Column, Content, Element, EncodedImage, Numbers};
use crate::options::Scaling;
use crate::pictures::{self, ImageLayout};
use crate::{Array, InputSpec, Options, Values};

/// How many samples are looked at to see whether numbers are already scaled.
const PROBED_SAMPLES: usize = 16;

pub struct Feed {
    name: String,
    route: Route,
    sample_shape: Vec<usize>,
    integer: bool,
    is_batch_added: bool,
    /// The model's layout, where the input may be pictures.
    layout: Option<ImageLayout>,
    scaling: Scaling,
    options: Options,
}

enum Route {
    /// The values are in the model's order already.
    Copy(Numbers),
    /// The colours move to the other end.
    Reorder(Numbers, ImageLayout),
    /// Pixels of another size or number of colours.
    Redraw(Numbers, ImageLayout),
    Decode(Vec<EncodedImage>),
}

impl Feed {
    pub fn new(column: Column, input: &InputSpec, options: &Options, warnings: &mut Vec<String>) -> Result<Self> {
        let sample_shape = match input.shape.split_first() {
            Some((1, sample_shape)) => sample_shape.to_vec(),
            _ => {
                return Err(Error::unsupported(format!(
                    "the model's input \"{}\" has the shape {:?}, which does not start with a batch of one",
                    input.name, input.shape
                )));
            }
        };
        let layout = ImageLayout::of(&sample_shape);
        let mismatch = |found: String| {
            let (name, wanted) = (&column.name, &input.name);
            Error::invalid_input(format!("\"{name}\" holds {found}, but the input \"{wanted}\" takes {sample_shape:?}"))
        };
        let route = match column.content {
            Content::Unreadable(cause) => return Err(cause),
            Content::Encoded(images) if layout.is_some() => Route::Decode(images),
            Content::Encoded(_) => return Err(mismatch("pictures".into())),
            Content::Numbers(numbers) => {
                let found = format!("samples of shape {:?}", numbers.sample_shape);
                route(numbers, &sample_shape, options).ok_or_else(|| mismatch(found))?
            }
        };
        let channels = layout.map_or(1, |layout| layout.channels);
        let scaling = match input.integer {
            true => Options::default().scaling(channels, false)?,
            false => options.scaling(channels, route.holds_bytes())?,
        };
        if let Route::Copy(numbers) | Route::Reorder(numbers, _) = &route
            && !route.holds_bytes()
            && !input.integer
        {
            let is_unprepared = layout.is_some() && options.normalize.is_none() && !scaling.is_on_byte_scale();
            let doubt = doubt_about_scale(numbers, column.samples, scaling.divisor != 1.0, is_unprepared);
            warnings.extend(doubt.map(|doubt| format!("\"{}\" {doubt}", column.name)));
        }
        let options = options.clone();
        Ok(Self {
            name: column.name,
            route,
            sample_shape,
            integer: input.integer,
            is_batch_added: input.is_batch_added,
            layout,
            scaling,
            options,
        })
    }

    pub fn image_layout(&self) -> Option<ImageLayout> {
        self.layout.filter(|layout| self.route.holds_bytes() || (layout.channels == 3 && !self.integer))
    }

    pub fn visible(&self, index: usize) -> Result<Visible> {
        let (size, layout) = match (&self.route, self.layout) {
            (Route::Redraw(_, stored), Some(layout)) => ([stored.width as f64, stored.height as f64], layout),
            (Route::Decode(images), Some(layout)) => {
                (<[u32; 2]>::from(pictures::decode(&images[index], index)?.dimensions()).map(f64::from), layout)
            }
            _ => return Ok(Visible([1.0; 2])),
        };
        Ok(pictures::visible(size, layout, &self.options))
    }

    pub fn read(&self, indices: &[usize]) -> Result<Array> {
        let shape = match self.sample_shape.split_first().filter(|_| self.is_batch_added) {
            Some((rows, rest)) => [&[indices.len() * rows], rest].concat(),
            None => [&[indices.len()], &self.sample_shape[..]].concat(),
        };
        let len = shape.iter().product();
        if let (true, Route::Copy(numbers)) = (self.integer, &self.route) {
            let mut values = Vec::with_capacity(len);
            indices.iter().for_each(|&index| numbers.read(index, &mut values, |value| value));
            if let Some(at) = values.iter().position(|value| value.fract() != 0.0) {
                return Err(self.bad_value(indices[at * indices.len() / len], values[at], "a whole number"));
            }
            return Ok(Array { shape, values: Values::I64(values.into_iter().map(|value| value as i64).collect()) });
        }
        let mut values = Vec::with_capacity(len);
        for &index in indices {
            let start = values.len();
            self.append(index, &mut values)?;
            let sample = &mut values[start..];
            if !self.route.holds_bytes()
                && let Some(&value) = sample.iter().find(|value| !value.is_finite())
            {
                return Err(self.bad_value(index, value.into(), "a finite number"));
            }
            if !self.scaling.is_identity() {
                self.scaling.apply(sample, self.layout.map_or(usize::MAX, ImageLayout::channel_run));
            }
        }
        let values = match self.integer {
            true => Values::I64(values.into_iter().map(|value| value as i64).collect()),
            false => Values::F32(values),
        };
        Ok(Array { shape, values })
    }

    fn append(&self, index: usize, values: &mut Vec<f32>) -> Result<()> {
        if let Route::Copy(numbers) = &self.route {
            numbers.read(index, values, |value| value as f32);
            return Ok(());
        }
        let layout = self.layout.expect("only pictures are converted");
        let start = values.len();
        values.resize(start + layout.len(), 0.0);
        let sample = &mut values[start..];
        match &self.route {
            Route::Copy(_) => {}
            Route::Reorder(numbers, stored) => {
                let mut read = Vec::new();
                numbers.read(index, &mut read, |value| value as f32);
                for channel in 0..layout.channels {
                    let from =
                        if self.options.bgr && layout.channels >= 3 && channel < 3 { 2 - channel } else { channel };
                    for pixel in 0..layout.height * layout.width {
                        sample[layout.index(pixel, channel)] = read[stored.index(pixel, from)];
                    }
                }
            }
            Route::Redraw(numbers, stored) => {
                let mut read = Vec::new();
                numbers.read(index, &mut read, |value| value as u8);
                pictures::write(pictures::from_values(&read, *stored), layout, &self.options, sample);
            }
            Route::Decode(images) => {
                pictures::write(pictures::decode(&images[index], index)?, layout, &self.options, sample);
            }
        }
        Ok(())
    }

    fn bad_value(&self, index: usize, value: f64, expected: &str) -> Error {
        Error::invalid_input(format!("\"{}\"[{index}] holds {value}, where the model needs {expected}", self.name))
    }
}

impl Route {
    fn holds_bytes(&self) -> bool {
        match self {
            Self::Copy(numbers) | Self::Reorder(numbers, _) => numbers.element == Element::Uint8,
            Self::Redraw(..) | Self::Decode(_) => true,
        }
    }
}

fn route(numbers: Numbers, wanted: &[usize], options: &Options) -> Option<Route> {
    let squeezed = |shape: &[usize]| shape.iter().copied().filter(|&length| length != 1).collect::<Vec<_>>();
    let (stored_axes, wanted_axes) = (squeezed(&numbers.sample_shape), squeezed(wanted));
    let flat =
        (stored_axes.len() <= 1 || wanted_axes.len() <= 1) && numbers.sample_len() == wanted.iter().product::<usize>();
    let fits = flat || stored_axes == wanted_axes;
    let layout = ImageLayout::of(wanted);
    let stored = match numbers.sample_shape[..] {
        _ if fits => layout,
        // Samples that were saved with their batch axis.
        [1, channels, height, width] => ImageLayout::of(&[channels, height, width]),
        _ => ImageLayout::of(&numbers.sample_shape),
    };
    let (Some(stored), Some(layout)) = (stored, layout) else { return fits.then_some(Route::Copy(numbers)) };
    let bytes = numbers.element == Element::Uint8;
    if !stored.same_size(layout) || stored.channels != layout.channels || (bytes && options.resize.is_some()) {
        return bytes.then_some(Route::Redraw(numbers, stored));
    }
    Some(if fits && !options.bgr { Route::Copy(numbers) } else { Route::Reorder(numbers, stored) })
}

/// `is_unprepared` says that the model takes pictures, and that the user has not said how to scale them.
fn doubt_about_scale(numbers: &Numbers, samples: usize, is_divided: bool, is_unprepared: bool) -> Option<&'static str> {
    let mut values = Vec::new();
    if is_divided || is_unprepared {
        (0..samples.min(PROBED_SAMPLES)).for_each(|index| numbers.read(index, &mut values, |value| value as f32));
    }
    let is_scaled = values.iter().any(|&value| value < 0.0) || values.iter().all(|&value| value <= 1.0);
    let is_bytes = !is_scaled && values.iter().all(|&value| value <= 255.0 && value.fract() == 0.0);
    if is_divided && is_scaled {
        Some(
            "does not look like pixels from 0 to 255, yet is divided by 255; if it is prepared already, normalize \"raw\"",
        )
    } else if is_unprepared && is_bytes {
        Some(
            "looks like pixels from 0 to 255, but is not stored as bytes and so is not scaled; normalize \"unit\" would",
        )
    } else {
        None
    }
}
