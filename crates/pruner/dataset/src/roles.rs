//! Decides which column feeds which input, and which one holds the labels.

use espalier_support::{Error, Result};

use crate::annotations::is_mask;
use crate::column::{Column, Content, strided_places};
use crate::formats::Contents;
use crate::{InputSpec, Options};

const LABEL_NAMES: [&str; 8] = ["y", "label", "labels", "target", "targets", "class", "classes", "fine_label"];
const MASK_NAMES: [&str; 4] = ["mask", "masks", "annotation", "segmentation"];
const INPUT_NAMES: [&str; 9] = ["x", "image", "images", "img", "input", "inputs", "data", "features", "pixel_values"];
/// From the best for training to the best for scoring.
pub const SPLITS: [&str; 9] = ["train", "training", "val", "valid", "validation", "dev", "eval", "test", "testing"];

pub struct Roles {
    pub inputs: Vec<Column>,
    pub labels: Option<Column>,
    pub masks: Option<Column>,
    pub samples: usize,
}

pub fn assign(contents: &mut Contents, inputs: &[InputSpec], options: &Options) -> Result<Roles> {
    let listing = contents.columns.iter().map(|column| format!("\"{}\"", column.name)).collect::<Vec<_>>().join(", ");
    choose_split(contents, inputs, options);
    let columns = &mut contents.columns;
    let by_name: Vec<_> = inputs.iter().map(|input| take_input(columns, &input.name)).collect();
    let mut labels = take(columns, &LABEL_NAMES).or_else(|| take(columns, &[&format!("arr_{}", inputs.len())]));
    let masks = labels.take_if(|column| is_mask(column)).or_else(|| take(columns, &MASK_NAMES).filter(is_mask));
    let mut fed = Vec::new();
    for (position, (input, named)) in inputs.iter().zip(by_name).enumerate() {
        let column = named.or_else(|| take(columns, &[&format!("arr_{position}")])).or_else(|| match inputs {
            [_] => take(columns, &INPUT_NAMES).or_else(|| take_only(columns, |column| !is_per_sample_number(column))),
            _ => None,
        });
        fed.push(column.ok_or_else(|| {
            Error::invalid_input(format!(
                "has no array for the model's input \"{}\"; it holds {listing}. Name each array after its input, and the labels \"y\"",
                input.name
            ))
        })?);
    }
    for (column, input) in fed.iter_mut().zip(inputs).filter(|(_, input)| input.is_batch_added && inputs.len() > 1) {
        contents.warnings.extend(fit_state(column, &input.shape[1..]));
    }
    for column in fed.iter().chain(&labels) {
        if let Content::Unreadable(cause) = &column.content {
            return Err(cause.clone());
        }
    }
    if let Some(Column { name, content: Content::Numbers(numbers), .. }) = &labels
        && !holds_classes(numbers.sample_len(), options.classes)
    {
        contents.warnings.push(format!("\"{name}\" does not hold one class of this model per sample, and is not used"));
        labels = None;
    } else if labels.is_none() && options.classes.is_some() && columns.iter().any(is_per_sample_number) {
        contents.warnings.push(format!("none of {listing} is taken as the labels; name those \"y\" or \"label\""));
    }
    let first = fed.first().ok_or_else(|| Error::unsupported("the model has no input to feed"))?;
    if let Some(other) = fed.iter().chain(&labels).chain(&masks).find(|column| column.samples != first.samples) {
        return Err(Error::invalid_input(format!(
            "\"{}\" has {} samples, but \"{}\" has {}",
            first.name, first.samples, other.name, other.samples
        )));
    }
    if first.samples == 0 {
        return Err(Error::invalid_input("has no samples"));
    }
    Ok(Roles { samples: first.samples, inputs: fed, labels, masks })
}

/// Takes a state of `[layers, batch, hidden]` with its samples where the model has its batch, or given for one layer.
fn fit_state(column: &mut Column, wanted: &[usize]) -> Option<String> {
    let Content::Numbers(numbers) = &mut column.content else { return None };
    let stored = [&[column.samples], &numbers.sample_shape[..]].concat();
    let is_dense = numbers.chunks.len() == 1 && numbers.scattered.is_none();
    (is_dense && stored.len() == wanted.len() && numbers.sample_len() != wanted.iter().product::<usize>())
        .then_some(())?;
    let steps: Vec<usize> = (0..stored.len()).map(|axis| stored[axis + 1..].iter().product()).collect();
    let holds_samples =
        |axis: usize| wanted[axis] == 1 && (0..wanted.len()).all(|at| at == axis || stored[at] == wanted[at]);
    let batch_axis = (1..wanted.len()).find(|&axis| holds_samples(axis));
    (batch_axis.is_some() || stored[1..] == wanted[1..]).then_some(())?;
    if let Some(axis) = batch_axis {
        (column.samples, numbers.stride) = (stored[axis], steps[axis] * numbers.element.size());
    }
    let step = |axis: usize| if axis == 0 && batch_axis.is_none() { 0 } else { steps[axis] };
    numbers.scattered = Some(strided_places((0..wanted.len()).map(|axis| (wanted[axis], step(axis)))));
    numbers.sample_shape = wanted.to_vec();
    batch_axis.is_none().then(|| format!("\"{}\" is repeated to fill the shape {wanted:?}", column.name))
}

fn holds_classes(values_per_sample: usize, classes: Option<usize>) -> bool {
    values_per_sample == 1 || Some(values_per_sample) == classes
}

fn is_per_sample_number(column: &Column) -> bool {
    matches!(&column.content, Content::Numbers(numbers) if numbers.sample_len() == 1)
}

/// Keras saves `x_train`, `y_train`, `x_test` and `y_test` in one file. Keeps one split, under its plain names.
fn choose_split(contents: &mut Contents, inputs: &[InputSpec], options: &Options) {
    let plain_name = |column: &Column, split: &str| {
        let name = column.name.to_lowercase();
        let plain = name.strip_suffix(&format!("_{split}")).or(name.strip_prefix(&format!("{split}_")));
        plain.filter(|_| inputs.iter().all(|input| input.name != column.name)).map(str::to_owned)
    };
    let mut splits = SPLITS.to_vec();
    splits.retain(|split| contents.columns.iter().any(|column| plain_name(column, split).is_some()));
    let Some(&split) = (if options.prefer_training { splits.first() } else { splits.last() }) else { return };
    if splits.len() > 1 {
        contents.warnings.push(format!("holds several splits; using \"{split}\""));
    }
    // Beside `x_test`, a plain `x` is the training split. Of two equal names, the first is taken.
    let prefers_plain = options.prefer_training && !split.starts_with("train");
    contents.columns.sort_by_key(|column| plain_name(column, split).is_some() == prefers_plain);
    for column in &mut contents.columns {
        if let Some(plain) = plain_name(column, split) {
            column.name = plain;
        }
    }
}

/// TensorFlow's exports call the input `x` `x:0`.
fn take_input(columns: &mut Vec<Column>, name: &str) -> Option<Column> {
    take_only(columns, |column| column.name == name).or_else(|| take(columns, &[name, name.trim_end_matches(":0")]))
}

fn take(columns: &mut Vec<Column>, names: &[&str]) -> Option<Column> {
    let position = |name: &&str| columns.iter().position(|column| column.name.eq_ignore_ascii_case(name));
    names.iter().find_map(position).map(|at| columns.remove(at))
}

fn take_only(columns: &mut Vec<Column>, suits: impl Fn(&Column) -> bool) -> Option<Column> {
    let suitable: Vec<_> = (0..columns.len()).filter(|&at| suits(&columns[at])).collect();
    (suitable.len() == 1).then(|| columns.remove(suitable[0]))
}
