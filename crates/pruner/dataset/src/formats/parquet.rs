//! Parquet, which is rewritten as an Arrow stream so that its rows can be reached at random without being in memory.

use std::io::{self, BufWriter, Seek};
use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow_buffer::Buffer;
use arrow_ipc::writer::StreamWriter;
use espalier_support::{Error, Result};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use tempfile::SpooledTempFile;

use crate::bytes::{spool, unpack_error, unpack_limit};

/// A row may hold a photograph, so few are decoded at a time.
const ROWS_AT_ONCE: usize = 64;

/// Takes the first `rows`, or all.
pub fn to_arrow(bytes: &Buffer, rows: Option<usize>) -> Result<Buffer> {
    // The decoder panics on some damage.
    let converted = catch_unwind(AssertUnwindSafe(|| spool(|file| convert(bytes, rows, file))));
    converted.unwrap_or_else(|_| Err(io::Error::other("a page is wrong"))).map_err(|error| match error.kind() {
        io::ErrorKind::Other => Error::invalid_input(format!("is a Parquet file that cannot be read ({error})")),
        _ => unpack_error(error),
    })
}

fn convert(bytes: &Buffer, rows: Option<usize>, file: &mut SpooledTempFile) -> io::Result<()> {
    let reader = ParquetRecordBatchReaderBuilder::try_new(::bytes::Bytes::from_owner(Owner(bytes.clone())))?;
    let mut writer = StreamWriter::try_new(BufWriter::new(file), reader.schema()).map_err(io::Error::other)?;
    for batch in reader.with_batch_size(ROWS_AT_ONCE).build()?.take(rows.unwrap_or(usize::MAX).div_ceil(ROWS_AT_ONCE)) {
        batch.and_then(|batch| writer.write(&batch)).map_err(as_io)?;
        if writer.get_mut().stream_position()? > unpack_limit(bytes.len()) {
            return Err(io::Error::other("it unpacks to an implausible size; save it as uncompressed Arrow"));
        }
    }
    writer.finish().map_err(as_io)
}

fn as_io(error: arrow_schema::ArrowError) -> io::Error {
    match error {
        arrow_schema::ArrowError::IoError(_, cause) => cause,
        other => io::Error::other(other),
    }
}

struct Owner(Buffer);

impl AsRef<[u8]> for Owner {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}
