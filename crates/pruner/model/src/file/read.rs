use std::collections::HashMap;
use std::mem::take;
use std::path::{Component, Path, PathBuf};

use bytes::Bytes;
use espalier_support::{Code, Error, Result};
use prost::Message;

use super::{Backing, PROTOBUF_LIMIT, diagnose, limits, order};
use crate::DType;
use crate::proto::{EXTERNAL, Entry, ModelProto, NEWEST_IR_VERSION, TensorProto};

const MOST_AXES: usize = 16;
const MOST_ELEMENTS: usize = 1 << 34;

/// Decodes a model. Afterwards each tensor of a computable type has all its data, of the right size, in `raw_data`.
pub fn parse(bytes: Bytes, path: Option<&Path>, backing: &mut Backing) -> Result<ModelProto> {
    let mut proto = decode(bytes)?;
    crate::rewrite::functions::inline(&mut proto)?;
    let mut external = ExternalData { model: path, backing, opened: HashMap::new() };
    let graph = proto.graph.as_mut().expect("decode checks for the graph");
    order::sort_nodes(graph);
    graph.visit_tensors(&mut |tensor| {
        resolve(tensor, &mut external).map_err(|error| error.at(format!("tensor \"{}\"", tensor.name())))
    })?;
    Ok(proto)
}

fn decode(bytes: Bytes) -> Result<ModelProto> {
    let invalid = |cause: String| Err(Error::invalid_input(cause));
    if let Some(cause) = diagnose::foreign_format(&bytes) {
        return invalid(cause);
    }
    if bytes.len() > PROTOBUF_LIMIT {
        return invalid("an ONNX file cannot pass 2 GB; larger models keep their weights as external data".into());
    }
    if let Some(expected) = diagnose::size_before_cut(&bytes) {
        return invalid(format!("the file is cut short: it has {} bytes of at least {expected}", bytes.len()));
    }
    limits::check(&bytes)?;
    let damaged = |error| Error::invalid_input(format!("not an ONNX model, or a damaged one ({error})"));
    let proto = ModelProto::decode(bytes).map_err(damaged)?;
    match proto.ir_version() {
        ..=0 => invalid("not an ONNX model: it has no IR version".into()),
        _ if proto.graph.is_none() => invalid("the file is cut short, or not an ONNX model: it has no graph".into()),
        1..=2 => Err(Error::unsupported("ONNX IR versions before 3 are not supported; export the model again")),
        _ if proto.opset_import.is_empty() => invalid("the file is cut short or damaged: it names no opset".into()),
        version if version > NEWEST_IR_VERSION => Err(Error::new(
            Code::NewerFormat,
            format!("ONNX IR version {version} is newer than {NEWEST_IR_VERSION}, the newest that this release reads"),
        )),
        _ => Ok(proto),
    }
}

/// The elements of a shape, where it is within the limits. Empty axes count as 1 towards those.
pub fn checked_len(shape: &[usize]) -> Result<usize> {
    if shape.len() > MOST_AXES {
        return Err(Error::invalid_input(format!("a shape has {} axes; the limit is {MOST_AXES}", shape.len())));
    }
    match shape.iter().try_fold(1usize, |product, &size| product.checked_mul(size.max(1))) {
        Some(..=MOST_ELEMENTS) => Ok(shape.iter().product()),
        _ => Err(Error::invalid_input(format!("the shape {shape:?} is past the limit of {MOST_ELEMENTS} elements"))),
    }
}

fn resolve(tensor: &mut TensorProto, external: &mut ExternalData) -> Result<()> {
    let shape: Option<Vec<usize>> = tensor.dims.iter().map(|&size| size.try_into().ok()).collect();
    let shape = shape.ok_or_else(|| Error::invalid_input(format!("its shape {:?} is negative", tensor.dims)))?;
    let dtype = DType::from_code(tensor.data_type());
    let expected = checked_len(&shape)? * dtype.size();
    if tensor.data_location() == EXTERNAL {
        tensor.raw_data = Some(external.read(&take(&mut tensor.external_data), expected)?);
        tensor.data_location = None;
    }
    if dtype.size() == 0 {
        return Ok(());
    }
    if tensor.raw_data().is_empty() {
        tensor.raw_data = Some(take_typed_data(tensor, dtype).into());
    }
    match tensor.raw_data().len() {
        found if found == expected => Ok(()),
        found => Err(Error::invalid_input(format!("{dtype}{shape:?} needs {expected} bytes, but it has {found}"))),
    }
}

fn take_typed_data(tensor: &mut TensorProto, dtype: DType) -> Vec<u8> {
    match dtype {
        DType::F32 => dtype.encode_floats(&take(&mut tensor.float_data)),
        DType::F64 => take(&mut tensor.double_data).into_iter().flat_map(f64::to_le_bytes).collect(),
        DType::I64 => dtype.encode_integers(take(&mut tensor.int64_data).into_iter()),
        DType::U32 | DType::U64 => dtype.encode_integers(take(&mut tensor.uint64_data).into_iter().map(|x| x as i64)),
        // Half floats are here too, as their bits.
        _ => dtype.encode_integers(take(&mut tensor.int32_data).into_iter().map(i64::from)),
    }
}

struct ExternalData<'a> {
    model: Option<&'a Path>,
    backing: &'a mut Backing,
    opened: HashMap<PathBuf, Bytes>,
}

impl ExternalData<'_> {
    fn read(&mut self, entries: &[Entry], expected: usize) -> Result<Bytes> {
        let location = Entry::find(entries, "location").unwrap_or_default();
        let number = |key: &str| {
            let parsed = Entry::find(entries, key).map(|text| text.trim().parse::<usize>()).transpose();
            parsed.map_err(|_| Error::invalid_input(format!("the {key} of its external data is not a whole number")))
        };
        let (offset, length) = (number("offset")?.unwrap_or(0), number("length")?);
        let path = self.locate(location)?;
        if !self.opened.contains_key(&path) {
            self.opened.insert(path.clone(), self.backing.open(&path)?);
        }
        let file = &self.opened[&path];
        let length = length.unwrap_or(if expected > 0 { expected } else { file.len().saturating_sub(offset) });
        match offset.saturating_add(length) {
            end if end <= file.len() => Ok(file.slice(offset..end)),
            end => Err(Error::invalid_input(format!(
                "its external data \"{location}\" is cut short: it has {} bytes of at least {end}",
                file.len()
            ))),
        }
    }

    /// A model from a stranger must not be able to copy other files of the machine into its pruned form.
    fn locate(&self, location: &str) -> Result<PathBuf> {
        let refuse = |cause: &str| Error::invalid_input(format!("its external data \"{location}\" {cause}"));
        let model = self.model.ok_or_else(|| refuse("cannot be found from a buffer; load the model by its path"))?;
        if !Path::new(location).components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir)) {
            return Err(refuse("is outside the model's folder"));
        }
        let real = |path: &Path| path.canonicalize().map_err(|error| Error::io(path, &error));
        let folder = model.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let path = real(&folder.join(location))?;
        // Download caches keep the model and its data as links into one other folder.
        if !path.starts_with(real(folder)?) && path.parent() != real(model)?.parent() {
            return Err(refuse("is a link to a file outside the model's folder"));
        }
        if !path.is_file() {
            return Err(refuse("is not a file"));
        }
        Ok(path)
    }
}
