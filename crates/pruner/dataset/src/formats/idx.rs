//! MNIST's IDX files, plain or gzipped. The labels are in a file beside the images.

use std::io::Read;
use std::path::{Path, PathBuf};

use arrow_buffer::Buffer;
use espalier_support::{Error, Result};
use flate2::bufread::MultiGzDecoder;

use super::Contents;
use crate::bytes::{self, Maps};
use crate::column::{Column, Content, Element, Numbers};

const GZIP: [u8; 2] = [0x1f, 0x8b];

pub fn fits(bytes: &[u8]) -> bool {
    bytes.starts_with(&GZIP) || matches!(bytes, [0, 0, code, 1..=5, ..] if element(*code).is_some())
}

pub fn read(bytes: Buffer, path: Option<&Path>, maps: &mut Maps) -> Result<Contents> {
    let images = read_array("images", &bytes)?;
    if matches!(&images.content, Content::Numbers(numbers) if numbers.sample_shape.is_empty()) {
        return Err(Error::invalid_input("holds labels; give the images file, and the labels are found beside it"));
    }
    let mut contents = Contents::from(vec![images]);
    match path.and_then(labels_beside) {
        Some(labels) => {
            let column = read_array("labels", &maps.open(&labels)?).map_err(|error| error.at(labels.display()))?;
            contents.columns.push(column);
            contents.files.push(labels);
        }
        None => contents.warnings.push("found no labels: their file has \"labels\" for \"images\" in its name".into()),
    }
    Ok(contents)
}

/// The same for the two files of a pair, however each was unpacked: `t10k-images-idx3-ubyte.gz`, `t10k-labels.idx1-ubyte`.
fn pair_key(path: &Path, kind: &str) -> Option<String> {
    let name = path.file_name()?.to_string_lossy().to_lowercase();
    let (before, after) = name.trim_end_matches(".gz").rsplit_once(kind)?;
    let after = after.trim_start_matches('s');
    Some(format!("{before}{}", after.split_once("idx").map_or(after, |_| "")))
}

fn labels_beside(images: &Path) -> Option<PathBuf> {
    let key = pair_key(images, "image")?;
    let folder = images.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let siblings = folder.read_dir().ok()?.flatten().map(|entry| entry.path());
    siblings.filter(|path| path.is_file() && pair_key(path, "label").as_ref() == Some(&key)).min()
}

fn element(code: u8) -> Option<Element> {
    Some(match code {
        0x08 => Element::Uint8,
        0x09 => Element::Int8,
        0x0b => Element::Int16,
        0x0c => Element::Int32,
        0x0d => Element::Float32,
        0x0e => Element::Float64,
        _ => return None,
    })
}

fn read_array(name: &str, bytes: &Buffer) -> Result<Column> {
    let (element, shape, data) = if bytes.starts_with(&GZIP) {
        let mut stream = MultiGzDecoder::new(&bytes[..]);
        let (element, shape) = read_header(&mut stream)?;
        let data = bytes::unpack(&mut stream, element.bytes_of(&shape)? as u64, bytes.len())?;
        (element, shape, data)
    } else {
        let (element, shape) = read_header(&mut &bytes[..])?;
        let data = bytes.slice(4 + 4 * shape.len());
        (element, shape, data)
    };
    Ok(Column::of(name, shape[0], Numbers { big_endian: true, ..Numbers::dense(element, &shape, data)? }))
}

fn read_header(stream: &mut dyn Read) -> Result<(Element, Vec<usize>)> {
    let mut word = || {
        let mut word = [0; 4];
        stream.read_exact(&mut word).map(|()| word).map_err(|_| Error::invalid_input("is cut short within its header"))
    };
    let not_idx = || Error::invalid_input("is not an IDX file; unpack any other kind of data first");
    let [0, 0, code, rank @ 1..=5] = word()? else { return Err(not_idx()) };
    let shape = (0..rank).map(|_| Ok(u32::from_be_bytes(word()?) as usize)).collect::<Result<_>>()?;
    Ok((element(code).ok_or_else(not_idx)?, shape))
}
