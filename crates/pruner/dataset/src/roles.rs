//! Decides which column feeds which input, and which one holds the labels.

use espalier_support::{Error, Result};

use crate::column::{Column, Content};
use crate::formats::Contents;
use crate::{InputSpec, Options};

const LABEL_NAMES: [&str; 8] = ["y", "label", "labels", "target", "targets", "class", "classes", "fine_label"];
const INPUT_NAMES: [&str; 9] = ["x", "image", "images", "img", "input", "inputs", "data", "features", "pixel_values"];
/// From the best for training to the best for scoring.
pub const SPLITS: [&str; 9] = ["train", "training", "val", "valid", "validation", "dev", "eval", "test", "testing"];

pub struct Roles {
    pub inputs: Vec<Column>,
    pub labels: Option<Column>,
    pub samples: usize,
}

pub fn assign(contents: &mut Contents, inputs: &[InputSpec], options: &Options) -> Result<Roles> {
    let listing = contents.columns.iter().map(|column| format!("\"{}\"", column.name)).collect::<Vec<_>>().join(", ");
    choose_split(contents, inputs, options);
    let columns = &mut contents.columns;
    let by_name: Vec<_> = inputs.iter().map(|input| take_input(columns, &input.name)).collect();
    let mut labels = take(columns, &LABEL_NAMES).or_else(|| take(columns, &[&format!("arr_{}", inputs.len())]));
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
    if let Some(other) = fed.iter().chain(&labels).find(|column| column.samples != first.samples) {
        return Err(Error::invalid_input(format!(
            "\"{}\" has {} samples, but \"{}\" has {}",
            first.name, first.samples, other.name, other.samples
        )));
    }
    if first.samples == 0 {
        return Err(Error::invalid_input("has no samples"));
    }
    Ok(Roles { samples: first.samples, inputs: fed, labels })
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
