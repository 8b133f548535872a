use std::convert::Infallible;
use std::fs;
use std::hash::{DefaultHasher, Hasher};
use std::io::Write;
use std::mem::take;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use espalier_support::{Error, Result, write_atomically_with};
use prost::Message;
use prost::encoding::{WireType, encode_key, encode_varint};

use super::PROTOBUF_LIMIT;
use crate::Model;
use crate::proto::{EXTERNAL, Entry, ModelProto};

/// Runtimes read shape constants before they open external data, so small tensors stay in the model.
const SMALLEST_EXTERNAL: usize = 1024;
/// External tensors start on a page, so that they can be mapped.
const PAGE: usize = 4096;

pub fn to_bytes(model: &Model) -> Result<Vec<u8>> {
    if model.proto.encoded_len() > PROTOBUF_LIMIT {
        return Err(Error::unsupported("a model over 2 GB fits no single buffer; save it to a path").at(model.label()));
    }
    Ok(model.proto.encode_to_vec())
}

/// Writes one file, or two where one would pass `limit` bytes.
pub fn save(model: &Model, path: &Path, limit: usize) -> Result<u64> {
    let mut proto = ModelProto::clone(&model.proto);
    let stale = earlier_data_files(path);
    let (mut written, mut data_path) = (0, None);
    if proto.encoded_len() > limit {
        // The name follows from the content, so a kill between the two writes leaves an earlier pair whole.
        let mut hasher = DefaultHasher::new();
        model.chunks(|piece| hasher.write(piece));
        let name = format!("{}.{:016x}.data", file_name(path), hasher.finish());
        let data = move_data_out(&mut proto, &name);
        written += write_pieces(model, data_path.insert(path.with_file_name(name)), &data)?;
    }
    written += write_pieces(model, path, &pieces(&proto))?;
    for file in stale.iter().filter(|&file| Some(file) != data_path.as_ref()) {
        // The new model is whole either way.
        let _ = fs::remove_file(file);
    }
    Ok(written)
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// The data files that an earlier save to this path wrote, and that the model there still names.
fn earlier_data_files(path: &Path) -> Vec<PathBuf> {
    let prefix = format!("{}.", file_name(path));
    let is_ours = |name: &str| {
        let hash = name.strip_prefix(&prefix).and_then(|rest| rest.strip_suffix(".data"));
        hash.is_some_and(|hash| hash.len() == 16 && hash.bytes().all(|digit| digit.is_ascii_hexdigit()))
    };
    let folder = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let names = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| file_name(&entry.path()));
    let mut ours: Vec<_> = names.filter(|name| is_ours(name)).collect();
    if !ours.is_empty() {
        // A model that was renamed since keeps its data.
        let earlier = Model::load(path).map(|model| model.files().to_vec()).unwrap_or_default();
        ours.retain(|name| earlier.iter().any(|file| file_name(file) == *name));
    }
    ours.into_iter().map(|name| path.with_file_name(name)).collect()
}

fn write_pieces(model: &Model, path: &Path, pieces: &[Bytes]) -> Result<u64> {
    let written = write_atomically_with(path, |file| {
        pieces.iter().try_for_each(|piece| file.write_all(piece).map(|()| model.release_pages(piece.len())))?;
        model.check_files().map_err(std::io::Error::other)
    });
    written.map_err(|error| model.check_files().err().unwrap_or(error))?;
    Ok(total_len(pieces) as u64)
}

fn total_len(pieces: &[Bytes]) -> usize {
    pieces.iter().map(Bytes::len).sum()
}

/// Points the large tensors at the file `location`, and gives that file's content.
fn move_data_out(proto: &mut ModelProto, location: &str) -> Vec<Bytes> {
    static PADDING: [u8; PAGE] = [0; PAGE];
    let (mut data, mut end) = (Vec::new(), 0usize);
    let Ok(()) = proto.graph.get_or_insert_default().visit_tensors::<Infallible>(&mut |tensor| {
        if let Some(bytes) = tensor.raw_data.take_if(|bytes| bytes.len() >= SMALLEST_EXTERNAL) {
            let offset = end.next_multiple_of(PAGE);
            tensor.data_location = Some(EXTERNAL);
            tensor.external_data = vec![
                Entry::new("location", location),
                Entry::new("offset", offset.to_string()),
                Entry::new("length", bytes.len().to_string()),
            ];
            data.push(Bytes::from_static(&PADDING[..offset - end]));
            end = offset + bytes.len();
            data.push(bytes);
        }
        Ok(())
    });
    data
}

/// The encoded model in pieces, of which the initializers' data are shared and not copied.
pub fn pieces(proto: &ModelProto) -> Vec<Bytes> {
    const GRAPH: u32 = 7;
    const INITIALIZER: u32 = 5;
    const RAW_DATA: u32 = 9;
    fn field(tag: u32, content: Vec<Bytes>) -> impl Iterator<Item = Bytes> {
        let mut header = Vec::new();
        encode_key(tag, WireType::LengthDelimited, &mut header);
        encode_varint(total_len(&content) as u64, &mut header);
        [header.into()].into_iter().chain(content)
    }
    let mut proto = proto.clone();
    let mut graph = proto.graph.take().unwrap_or_default();
    let initializers = take(&mut graph.initializer);
    let mut graph_pieces = vec![graph.encode_to_vec().into()];
    for mut tensor in initializers {
        let data = tensor.raw_data.take();
        let data = data.into_iter().flat_map(|data| field(RAW_DATA, vec![data]));
        graph_pieces.extend(field(INITIALIZER, [tensor.encode_to_vec().into()].into_iter().chain(data).collect()));
    }
    [proto.encode_to_vec().into()].into_iter().chain(field(GRAPH, graph_pieces)).collect()
}
