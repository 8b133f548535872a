//! Arrow IPC, as a file or a stream, with one row per sample. Uncompressed columns are used where they lie.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_buffer::Buffer;
use arrow_ipc::reader::{FileDecoder, StreamDecoder, read_footer_length};
use arrow_schema::{ArrowError, DataType, Field};
use espalier_support::{Error, Result};

use super::Contents;
use crate::bytes;
use crate::column::{Column, Content, Element, EncodedImage, Numbers, strided_places};

const CONTINUATION: [u8; 4] = [0xff; 4];
const WRONG_OFFSET: &str = "an offset is wrong";

pub fn decode(bytes: &Buffer) -> Result<Vec<RecordBatch>> {
    check_sizes(bytes)?;
    // The decoder trusts the offsets in a file, and panics where they are wrong.
    let decode = || if bytes.starts_with(&CONTINUATION) { decode_stream(bytes) } else { decode_file(bytes) };
    catch_unwind(AssertUnwindSafe(decode)).map_err(|_| damaged(WRONG_OFFSET))?.map_err(damaged)
}

pub fn contents(mut batches: Vec<RecordBatch>) -> Result<Contents> {
    batches.retain(|batch| batch.num_rows() > 0);
    let schema = batches.first().ok_or_else(|| Error::invalid_input("has no samples"))?.schema();
    if batches.iter().any(|batch| batch.schema_ref().fields() != schema.fields()) {
        return Err(Error::invalid_input("its shards differ in their columns"));
    }
    let columns = schema.fields().iter().enumerate().map(|(index, field)| {
        let parts: Vec<_> = batches.iter().map(|batch| batch.column(index).clone()).collect();
        let samples = parts.iter().map(|part| part.len()).sum();
        match content(field, &parts) {
            Ok(content) => Column { name: field.name().clone(), samples, content },
            Err(cause) => Column::unreadable(field.name(), cause),
        }
    });
    Ok(columns.collect::<Vec<_>>().into())
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::invalid_input(format!("is a damaged or cut Arrow file ({cause})"))
}

fn lies_within(offset: i64, length: i64, whole: i64) -> bool {
    offset >= 0 && length >= 0 && offset.checked_add(length).is_some_and(|end| end <= whole)
}

fn decode_stream(bytes: &Buffer) -> Result<Vec<RecordBatch>, ArrowError> {
    let (mut decoder, mut rest, mut batches) = (StreamDecoder::new(), bytes.clone(), Vec::new());
    while !rest.is_empty() {
        batches.extend(decoder.decode(&mut rest)?);
    }
    decoder.finish().map(|()| batches)
}

fn footer(bytes: &[u8]) -> Option<arrow_ipc::Footer<'_>> {
    let (body, trailer) = bytes.split_last_chunk()?;
    let start = body.len().checked_sub(read_footer_length(*trailer).ok()?)?;
    arrow_ipc::root_as_footer(&body[start..]).ok()
}

fn decode_file(bytes: &Buffer) -> Result<Vec<RecordBatch>, ArrowError> {
    let missing = || ArrowError::IpcError("its footer is missing".into());
    let footer = footer(bytes).ok_or_else(missing)?;
    let schema = arrow_ipc::convert::try_fb_to_schema(footer.schema().ok_or_else(missing)?)?;
    let mut decoder = FileDecoder::new(Arc::new(schema), footer.version());
    let slice = |block: &arrow_ipc::Block| {
        let length = block.bodyLength().saturating_add(block.metaDataLength().into());
        let inside = lies_within(block.offset(), length, bytes.len() as i64);
        let block = inside.then(|| bytes.slice_with_length(block.offset() as usize, length as usize));
        block.ok_or_else(|| ArrowError::IpcError(WRONG_OFFSET.into()))
    };
    for block in footer.dictionaries().iter().flatten() {
        decoder.read_dictionary(block, &slice(block)?)?;
    }
    let blocks = footer.recordBatches().into_iter().flatten();
    blocks
        .filter_map(|block| slice(block).and_then(|data| decoder.read_record_batch(block, &data)).transpose())
        .collect()
}

/// The message at the start of `bytes`, and all that follows its header.
fn message(bytes: &[u8]) -> Option<(arrow_ipc::Message<'_>, &[u8])> {
    let (length, rest) = bytes.strip_prefix(&CONTINUATION).unwrap_or(bytes).split_first_chunk()?;
    let (header, body) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
    Some((arrow_ipc::root_as_message(header).ok()?, body))
}

/// The decoder allocates whatever a compressed buffer claims, and a failed allocation ends the process.
fn check_sizes(bytes: &[u8]) -> Result<()> {
    let messages: Vec<_> = match footer(bytes).filter(|_| !bytes.starts_with(&CONTINUATION)) {
        Some(footer) => (footer.dictionaries().into_iter().chain(footer.recordBatches()).flatten())
            .filter_map(|block| message(bytes.get(block.offset() as usize..)?))
            .collect(),
        None => std::iter::successors(message(bytes), |(last, body)| message(body.get(last.bodyLength() as usize..)?))
            .collect(),
    };
    let mut claimed = 0u64;
    for (message, body) in messages {
        let batch = message.header_as_record_batch().or_else(|| message.header_as_dictionary_batch()?.data());
        let mut buffers = batch.and_then(|batch| batch.buffers()).into_iter().flatten();
        let whole = lies_within(0, message.bodyLength(), body.len() as i64);
        if !whole || !buffers.all(|buffer| lies_within(buffer.offset(), buffer.length(), message.bodyLength())) {
            return Err(damaged(WRONG_OFFSET));
        }
        let Some(batch) = batch.filter(|batch| batch.compression().is_some()) else { continue };
        for buffer in batch.buffers().into_iter().flatten().filter(|buffer| buffer.length() > 0) {
            let size = body.get(buffer.offset() as usize..).and_then(<[u8]>::first_chunk);
            claimed = claimed.saturating_add(size.map_or(0, |size| i64::from_le_bytes(*size).max(0) as u64));
        }
    }
    if claimed > bytes::unpack_limit(bytes.len()) {
        return Err(Error::invalid_input(format!(
            "claims to unpack to an implausible {claimed} bytes; save it uncompressed"
        )));
    }
    Ok(())
}

fn content(field: &Field, parts: &[ArrayRef]) -> Result<Content> {
    if let Some(images) = parts.iter().map(encoded_images).collect::<Option<Result<Vec<_>>>>() {
        return Ok(Content::Encoded(images?.into_iter().flatten().collect()));
    }
    let (mut chunks, mut first, mut layout) = (Vec::new(), 0, None);
    for part in parts {
        let mut shape = Vec::new();
        let (element, values) = flatten(part, &mut shape)?;
        if *layout.get_or_insert((element, shape.clone())) != (element, shape) {
            return Err(ragged());
        }
        chunks.push((first, values));
        first += part.len();
    }
    let (element, mut sample_shape) = layout.expect("there is a batch");
    let stride = element.bytes_of(&sample_shape)?;
    let mut scattered = None;
    if let Some(tensor) = tensor_layout(field)?.filter(|tensor| element.bytes_of(&tensor.shape) == Ok(stride)) {
        (sample_shape, scattered) = tensor.in_logical_order();
    }
    Ok(Content::Numbers(Numbers { element, big_endian: false, sample_shape, chunks, stride, scattered }))
}

/// The metadata of an `arrow.fixed_shape_tensor` column.
#[derive(serde::Deserialize)]
struct TensorLayout {
    /// As its values lie.
    shape: Vec<usize>,
    /// For each axis as the user sees it, that of `shape`. NumPy's transposed arrays are saved so.
    #[serde(default)]
    permutation: Vec<usize>,
}

impl TensorLayout {
    /// The shape, and where each value lies if they do not simply follow each other.
    fn in_logical_order(self) -> (Vec<usize>, Option<Vec<usize>>) {
        let Self { shape, permutation } = self;
        if permutation.is_sorted() {
            return (shape, None);
        }
        let axes = permutation.iter().map(|&axis| (shape[axis], shape[axis + 1..].iter().product()));
        (axes.clone().map(|(length, _)| length).collect(), Some(strided_places(axes)))
    }
}

fn tensor_layout(field: &Field) -> Result<Option<TensorLayout>> {
    let Some(text) = field.extension_type_metadata() else { return Ok(None) };
    if field.extension_type_name() != Some("arrow.fixed_shape_tensor") {
        return Ok(None);
    }
    let is_valid = |TensorLayout { shape, permutation }: &TensorLayout| {
        permutation.is_empty()
            || permutation.len() == shape.len() && (0..shape.len()).all(|axis| permutation.contains(&axis))
    };
    let layout = serde_json::from_str(text).ok().filter(is_valid);
    layout.map(Some).ok_or_else(|| Error::invalid_input("has no valid tensor shape"))
}

/// Picture files in a binary column, or in the `{bytes, path}` structs of Hugging Face's data sets.
fn encoded_images(array: &ArrayRef) -> Option<Result<Vec<EncodedImage>>> {
    let (data, offsets): (_, Vec<_>) = match array.data_type() {
        DataType::Struct(_) => return encoded_images(array.as_struct().column_by_name("bytes")?),
        DataType::Binary => {
            let array = array.as_binary::<i32>();
            (array.values(), array.offsets().iter().map(|&offset| offset as usize).collect())
        }
        DataType::LargeBinary => {
            let array = array.as_binary::<i64>();
            (array.values(), array.offsets().iter().map(|&offset| offset as usize).collect())
        }
        _ => return None,
    };
    let images = offsets.windows(2).map(|ends| EncodedImage::Bytes(data.slice_with_length(ends[0], ends[1] - ends[0])));
    Some(refuse_nulls(array).map(|()| images.collect()))
}

/// The numbers under any nesting of lists, whose lengths are added to `shape`.
fn flatten(array: &ArrayRef, shape: &mut Vec<usize>) -> Result<(Element, Buffer)> {
    refuse_nulls(array)?;
    let mut descend = |values: &ArrayRef, offsets: Vec<usize>| {
        let length = offsets[1] - offsets[0];
        if length == 0 || offsets.windows(2).any(|ends| ends[1] - ends[0] != length) {
            return Err(ragged());
        }
        shape.push(length);
        flatten(&values.slice(offsets[0], length * array.len()), shape)
    };
    let element = match array.data_type() {
        DataType::FixedSizeList(_, length) => {
            return descend(array.as_fixed_size_list().values(), vec![0, *length as usize]);
        }
        DataType::List(_) => {
            let list = array.as_list::<i32>();
            return descend(list.values(), list.offsets().iter().map(|&offset| offset as usize).collect());
        }
        DataType::LargeList(_) => {
            let list = array.as_list::<i64>();
            return descend(list.values(), list.offsets().iter().map(|&offset| offset as usize).collect());
        }
        DataType::FixedSizeBinary(length @ 1..) => {
            shape.push(*length as usize);
            return Ok((Element::Uint8, array.as_fixed_size_binary().values().clone()));
        }
        DataType::Boolean => {
            let flags: Vec<_> = array.as_boolean().values().iter().map(u8::from).collect();
            return Ok((Element::Int8, Buffer::from_vec(flags)));
        }
        DataType::UInt8 => Element::Uint8,
        DataType::UInt16 => Element::Uint16,
        DataType::UInt32 => Element::Uint32,
        DataType::UInt64 => Element::Uint64,
        DataType::Int8 => Element::Int8,
        DataType::Int16 => Element::Int16,
        DataType::Int32 => Element::Int32,
        DataType::Int64 => Element::Int64,
        DataType::Float16 => Element::Float16,
        DataType::Float32 => Element::Float32,
        DataType::Float64 => Element::Float64,
        other => return Err(Error::unsupported(format!("has the type {other}, where numbers or pictures are needed"))),
    };
    let data = array.to_data();
    Ok((element, data.buffers()[0].slice(data.offset() * element.size())))
}

fn refuse_nulls(array: &ArrayRef) -> Result<()> {
    if array.null_count() > 0 { Err(Error::invalid_input("has missing values")) } else { Ok(()) }
}

fn ragged() -> Error {
    Error::invalid_input("has rows that are empty or differ in length; pad them to the model's")
}
