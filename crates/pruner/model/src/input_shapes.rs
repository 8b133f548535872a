use espalier_support::{Error, Result, did_you_mean};

use crate::Pins;
use crate::file::checked_len;
use crate::proto::{Dimension, ValueInfoProto};

/// Sizes for the dimensions that a model leaves free. A free first dimension is 1 unless it is given here.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct InputShapes {
    shapes: Vec<(Option<String>, Vec<usize>)>,
    pub(crate) pins: Pins,
}

impl InputShapes {
    /// Reads entries such as `1x3x224x224` or `pixels=1x3x224x224`.
    pub fn parse(entries: &[impl AsRef<str>]) -> Result<Self> {
        let parse = |entry: &str| {
            let (name, sizes) = entry.rsplit_once('=').map_or((None, entry), |(name, sizes)| (Some(name), sizes));
            let sizes = sizes.trim().trim_matches(['[', ']', '(', ')']).split(['x', 'X', '×', ',']);
            let shape: Option<Vec<usize>> = sizes.map(|size| size.trim().parse().ok().filter(|&n| n > 0)).collect();
            let fault =
                || Error::invalid_argument(format!("the input shape \"{entry}\" is not like [NAME=]1x3x224x224"));
            Ok((name.map(|name| name.trim().to_owned()), shape.ok_or_else(fault)?))
        };
        entries
            .iter()
            .map(|entry| parse(entry.as_ref()))
            .collect::<Result<_>>()
            .map(|shapes| Self { shapes, pins: Pins::default() })
    }

    pub fn named(shapes: impl IntoIterator<Item = (String, Vec<usize>)>) -> Self {
        Self { shapes: shapes.into_iter().map(|(name, shape)| (Some(name), shape)).collect(), pins: Pins::default() }
    }

    pub fn with_pins(self, pins: Pins) -> Self {
        Self { pins, ..self }
    }

    pub(crate) fn branch(&self, condition: &str) -> Option<bool> {
        self.pins.conditions.iter().find(|pin| pin.0 == condition).map(|pin| pin.1)
    }

    /// The shape of each of `inputs`.
    pub(crate) fn resolve(&self, inputs: &[&ValueInfoProto]) -> Result<Vec<Vec<usize>>> {
        let names = || inputs.iter().map(|input| input.name());
        if let Some(name) =
            self.shapes.iter().filter_map(|entry| entry.0.as_deref()).find(|&n| !names().any(|x| x == n))
        {
            let (known, hint) = (names().collect::<Vec<_>>().join(", "), did_you_mean(name, names()));
            return Err(Error::invalid_argument(format!("there is no input \"{name}\" (it has: {known}){hint}")));
        }
        let given: Vec<_> = inputs.iter().map(|input| self.given_for(input, inputs.len())).collect();
        if let Some((_, unused)) =
            self.shapes.iter().find(|(name, shape)| name.is_none() && !given.contains(&Some(shape)))
        {
            return Err(Error::invalid_argument(format!("the shape {unused:?} fits no input; write it as NAME=SHAPE")));
        }
        // A size given for one input holds wherever its dimension's name comes up.
        let mut known: Vec<(&str, usize)> = (inputs.iter().zip(&given))
            .flat_map(|(input, shape)| input.dimensions().unwrap_or_default().iter().zip(shape.unwrap_or_default()))
            .filter_map(|(dimension, &size)| Some((dimension.dim_param.as_deref()?, size)))
            .collect();
        // The batch is 1 on other axes too, as in a state of `[layers, batch, hidden]`.
        let named = inputs.iter().flat_map(|input| input.dimensions().unwrap_or_default().iter().enumerate());
        let named = named.filter_map(|(axis, dimension)| Some((axis, dimension.dim_param.as_deref()?)));
        let is_batch = |&(axis, name): &(usize, &str)| {
            name.starts_with("batch") || axis == 0 && ["N", "B", "n", "b"].contains(&name)
        };
        known.extend(named.filter(is_batch).map(|(_, name)| (name, 1)));
        inputs.iter().zip(given).map(|(input, given)| shape_of(input, given, &known)).collect()
    }

    fn given_for(&self, input: &ValueInfoProto, inputs: usize) -> Option<&[usize]> {
        let named = self.shapes.iter().rfind(|entry| entry.0.as_deref() == Some(input.name()));
        let unnamed = || self.shapes.iter().find(|(name, shape)| name.is_none() && (inputs == 1 || fits(input, shape)));
        named.or_else(unnamed).map(|entry| entry.1.as_slice())
    }
}

fn fits(input: &ValueInfoProto, shape: &[usize]) -> bool {
    input.dimensions().is_none_or(|declared| {
        declared.len() == shape.len() && declared.iter().zip(shape).all(|(d, &size)| d.size().is_none_or(|n| n == size))
    })
}

fn shape_of(input: &ValueInfoProto, given: Option<&[usize]>, known: &[(&str, usize)]) -> Result<Vec<usize>> {
    let name = input.name();
    let fault = |cause: String| Error::invalid_argument(format!("input \"{name}\" is {}{cause}", describe(input)));
    let size_of = |(axis, dimension): (usize, &Dimension)| {
        let by_name = known.iter().find(|entry| Some(entry.0) == dimension.dim_param.as_deref());
        dimension.size().or(by_name.map(|entry| entry.1)).or((axis == 0).then_some(1))
    };
    let shape = match given {
        Some(shape) if fits(input, shape) => shape.to_vec(),
        Some(shape) => return Err(fault(format!(", which {shape:?} does not fit"))),
        None => (input.dimensions().and_then(|declared| declared.iter().enumerate().map(size_of).collect()))
            .ok_or_else(|| fault(format!("; give its sizes, as in --input-shape {name}={}", example(input))))?,
    };
    checked_len(&shape).map_err(|error| error.at(format!("input \"{name}\"")))?;
    Ok(shape)
}

/// A likely shape, to show the form.
fn example(input: &ValueInfoProto) -> String {
    let Some(declared) = input.dimensions() else { return "1x3x224x224".into() };
    let usual = if declared.len() > 3 { 224 } else { 128 };
    let size = |(axis, dimension): (usize, &Dimension)| {
        dimension.size().unwrap_or(if axis == 0 { 1 } else { usual }).to_string()
    };
    declared.iter().enumerate().map(size).collect::<Vec<_>>().join("x")
}

fn describe(input: &ValueInfoProto) -> String {
    let size = |d: &Dimension| d.size().map_or_else(|| d.dim_param.clone().unwrap_or("?".into()), |n| n.to_string());
    let declared = input.dimensions().map(|declared| declared.iter().map(size).collect::<Vec<_>>().join(", "));
    declared.map_or("of unknown shape".into(), |sizes| format!("[{sizes}]"))
}
