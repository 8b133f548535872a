//! One reader per kind of data set. A file's kind is told by its content, except for CIFAR's, which has no header.

mod annotated;
mod arrow;
mod cifar;
mod classes;
mod folder;
mod idx;
mod label_table;
mod numpy;
mod parquet;
mod shards;

use std::path::{Path, PathBuf};

use arrow_array::RecordBatch;
use arrow_buffer::Buffer;
use espalier_support::{Error, Result};

use crate::bytes::Maps;
use crate::{Column, Object, Options, Source};

const KINDS: &str = "a folder of class folders, a CIFAR .bin, an IDX images file, .npz, Parquet or Arrow IPC";

#[derive(Default)]
pub struct Contents {
    pub columns: Vec<Column>,
    pub warnings: Vec<String>,
    pub files: Vec<PathBuf>,
    /// By sample.
    pub boxes: Option<Vec<Vec<Object>>>,
}

impl Contents {
    fn read_from(mut self, path: &Path) -> Self {
        self.files.push(path.to_owned());
        self
    }
}

impl From<Vec<Column>> for Contents {
    fn from(columns: Vec<Column>) -> Self {
        Self { columns, ..Self::default() }
    }
}

pub fn read(source: Source, options: &Options, maps: &mut Maps) -> Result<Contents> {
    match source {
        Source::Columns(columns) => Ok(columns.into()),
        Source::Bytes(bytes) => {
            read_file(Buffer::from_vec(bytes), None, options, maps).map_err(|error| error.at("the data"))
        }
        Source::Path(path) if path.is_dir() => Ok(folder::read(&path, options, maps)?.read_from(&path)),
        Source::Path(path) => read_path(&path, options, maps),
    }
}

fn read_path(path: &Path, options: &Options, maps: &mut Maps) -> Result<Contents> {
    let contents = read_file(maps.open(path)?, Some(path), options, maps).map_err(|error| error.at(path.display()))?;
    Ok(contents.read_from(path))
}

/// Several Arrow or Parquet files as one table.
fn read_shards(paths: &[PathBuf], options: &Options, maps: &mut Maps) -> Result<Contents> {
    let (mut batches, mut rows) = (Vec::new(), 0);
    for path in paths {
        let wanted = options.limit.map(|limit| limit.saturating_sub(rows));
        if wanted != Some(0) {
            batches.extend(read_table(&maps.open(path)?, wanted).map_err(|error| error.at(path.display()))?);
            rows = batches.iter().map(RecordBatch::num_rows).sum();
        }
    }
    Ok(Contents { files: paths.to_vec(), ..arrow::contents(batches).map_err(|error| error.at(paths[0].display()))? })
}

fn read_table(bytes: &Buffer, rows: Option<usize>) -> Result<Vec<RecordBatch>> {
    arrow::decode(&if bytes.starts_with(b"PAR1") { parquet::to_arrow(bytes, rows)? } else { bytes.clone() })
}

fn read_file(bytes: Buffer, path: Option<&Path>, options: &Options, maps: &mut Maps) -> Result<Contents> {
    let named_bin = path.and_then(Path::extension).is_some_and(|extension| extension.eq_ignore_ascii_case("bin"));
    // A CIFAR file starts with arbitrary bytes, which may be any format's signature.
    if named_bin && cifar::fits(&bytes) {
        return cifar::read(&bytes);
    }
    match &bytes[..] {
        [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => numpy::read_archive(&bytes),
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Ok(vec![numpy::read_array("x", bytes)?].into()),
        [b'A', b'R', b'R', b'O', b'W', b'1', ..] | [0xff, 0xff, 0xff, 0xff, ..] | [b'P', b'A', b'R', b'1', ..] => {
            arrow::contents(read_table(&bytes, options.limit)?)
        }
        start if idx::fits(start) => idx::read(bytes, path, maps),
        start => match recognise_other(start).or(image::guess_format(start).ok().map(|_| "a single picture")) {
            Some(kind) => Err(Error::invalid_input(format!("is {kind}; data is {KINDS}"))),
            None if named_bin || (path.is_none() && cifar::fits(start)) => cifar::read(&bytes),
            None => Err(Error::invalid_input(format!("is not {KINDS}"))),
        },
    }
}

/// What people pass by mistake.
pub fn recognise_other(bytes: &[u8]) -> Option<&'static str> {
    let text = bytes[..bytes.len().min(64)].trim_ascii_start().to_ascii_lowercase();
    Some(match bytes {
        [] => "an empty file",
        _ if text.starts_with(b"version https://git-lfs") => "a Git LFS pointer (run \"git lfs pull\")",
        _ if text.starts_with(b"<!doctype") || text.starts_with(b"<html") => "a web page",
        [0x89, b'H', b'D', b'F', ..] => "an HDF5 file",
        [0x80, 2..=5, ..] => "a Python pickle",
        _ => return None,
    })
}
