//! NumPy's `.npy` and `.npz`. Stored arrays are used where they lie.

use std::io::Cursor;

use arrow_buffer::Buffer;
use espalier_support::{Error, Result};
use flate2::CrcReader;
use flate2::bufread::DeflateDecoder;
use zip::{CompressionMethod, ZipArchive};

use super::Contents;
use crate::bytes;
use crate::column::{Column, Element, Numbers, strided_places};

const MAX_ARRAYS: usize = 256;

pub fn read_archive(bytes: &Buffer) -> Result<Contents> {
    let damaged = |error| Error::invalid_input(format!("is a damaged or cut .npz file ({error})"));
    let mut archive = ZipArchive::new(Cursor::new(&bytes[..])).map_err(damaged)?;
    let mut columns = Vec::new();
    let mut unpacked = 0u64;
    for index in 0..archive.len() {
        let entry = archive.by_index_raw(index).map_err(damaged)?;
        let Some(name) = entry.name().strip_suffix(".npy").filter(|name| !name.starts_with("__MACOSX")) else {
            continue;
        };
        unpacked = unpacked.saturating_add(entry.size());
        if columns.len() == MAX_ARRAYS || unpacked > bytes::unpack_limit(bytes.len()) {
            return Err(Error::invalid_input(format!(
                "holds over {MAX_ARRAYS} arrays, or claims to unpack to an implausible {unpacked} bytes"
            )));
        }
        let (start, length) = (entry.data_start().unwrap_or(u64::MAX) as usize, entry.compressed_size() as usize);
        if start.checked_add(length).is_none_or(|end| end > bytes.len()) {
            return Err(Error::invalid_input(format!("is cut short within \"{name}\"")));
        }
        let packed = bytes.slice_with_length(start, length);
        let array = match entry.compression() {
            CompressionMethod::STORE => Ok(packed),
            CompressionMethod::DEFLATE => inflate(&packed, entry.size(), entry.crc32()),
            _ => Err(Error::unsupported("is compressed in a way that NumPy does not use")),
        };
        let column = array.and_then(|array| read_array(name, array));
        columns.push(column.unwrap_or_else(|cause| Column::unreadable(name, cause)));
    }
    if columns.is_empty() {
        return Err(Error::invalid_input("is a zip file without NumPy arrays; if it holds pictures, unpack it first"));
    }
    Ok(columns.into())
}

fn inflate(packed: &[u8], size: u64, checksum: u32) -> Result<Buffer> {
    let mut stream = CrcReader::new(DeflateDecoder::new(packed));
    let array = bytes::unpack(&mut stream, size, packed.len())?;
    if stream.crc().sum() == checksum {
        Ok(array)
    } else {
        Err(Error::invalid_input("is damaged: its checksum is wrong"))
    }
}

pub fn read_array(name: &str, bytes: Buffer) -> Result<Column> {
    let malformed = || Error::invalid_input("has no valid NumPy header");
    let (start, length) = match bytes.strip_prefix(b"\x93NUMPY") {
        Some(&[1, _, low, high, ..]) => (10, usize::from(u16::from_le_bytes([low, high]))),
        Some(&[2 | 3, _, a, b, c, d, ..]) => (12, u32::from_le_bytes([a, b, c, d]) as usize),
        _ => return Err(malformed()),
    };
    let header =
        bytes.get(start..start + length).and_then(|header| str::from_utf8(header).ok()).ok_or_else(malformed)?;
    let field = |key: &str| Some(header.split_once(key)?.1.split_once(':')?.1.trim_start());
    let descr = field("descr").and_then(|text| text.split(['\'', '"']).nth(1)).ok_or_else(malformed)?;
    let shape = field("shape").and_then(parse_shape).ok_or_else(malformed)?;
    let mut numbers = Numbers::dense(element(descr)?, &shape, bytes.slice(start + length))?;
    numbers.big_endian = descr.starts_with('>');
    if field("fortran_order").ok_or_else(malformed)?.starts_with("True") && shape[0] > 0 {
        numbers.stride = numbers.element.size();
        // The first axis changes fastest.
        numbers.scattered =
            Some(strided_places((1..shape.len()).map(|axis| (shape[axis], shape[..axis].iter().product()))));
    }
    Ok(Column::of(name, shape[0], numbers))
}

fn parse_shape(text: &str) -> Option<Vec<usize>> {
    let (lengths, _) = text.strip_prefix('(')?.split_once(')')?;
    let lengths = lengths.split(',').map(str::trim).filter(|length| !length.is_empty());
    lengths.map(|length| length.trim_end_matches('L').parse().ok()).collect()
}

fn element(descr: &str) -> Result<Element> {
    Ok(match descr.trim_start_matches(['<', '>', '|', '=']) {
        "u1" => Element::Uint8,
        "u2" => Element::Uint16,
        "u4" => Element::Uint32,
        "u8" => Element::Uint64,
        // Flags are not pixels, which bytes are taken for.
        "i1" | "b1" => Element::Int8,
        "i2" => Element::Int16,
        "i4" => Element::Int32,
        "i8" => Element::Int64,
        "f2" => Element::Float16,
        "f4" => Element::Float32,
        "f8" => Element::Float64,
        "O" => return Err(Error::unsupported("holds pickled Python objects; save an array of numbers")),
        other => return Err(Error::unsupported(format!("has the NumPy type \"{other}\"; save an array of numbers"))),
    })
}
