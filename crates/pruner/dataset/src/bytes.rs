//! Bytes that stay on disk: mapped files, and compressed data unpacked into a temporary one.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use arrow_buffer::Buffer;
use espalier_mapped::Map;
use espalier_support::{Code, Error, Result};
use tempfile::{SpooledData, SpooledTempFile};

/// Larger files are mapped, and larger data is unpacked to disk.
const MOST_IN_MEMORY: u64 = 16 << 20;
/// Up to this size, data may be as repetitive as it likes.
const ALWAYS_UNPACKED: u64 = 256 << 20;
const MAX_EXPANSION: u64 = 200;
/// About how much of all mapped files counts towards the process's memory at one time.
const MOST_RESIDENT: usize = 16 << 20;
/// The most that the kernel maps around a page that is touched.
const FAULT_AROUND: usize = 2 << 20;

static LARGE_MAPS: Mutex<Vec<Weak<Map>>> = Mutex::new(Vec::new());
static TOUCHED: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// Where this thread last read, in steps of `FAULT_AROUND`.
    static LAST_READ: Cell<usize> = const { Cell::new(0) };
}

/// Counts a read of bytes that may be mapped. Now and then that hands all pages back to the system's file cache, so
/// that the process does not grow with the data that it has seen.
pub fn note_read(bytes: &[u8]) {
    let place = bytes.as_ptr().addr() / FAULT_AROUND;
    let mapped = if LAST_READ.replace(place) == place { bytes.len() } else { bytes.len().max(FAULT_AROUND) };
    if TOUCHED.fetch_add(mapped, Ordering::Relaxed) < MOST_RESIDENT {
        return;
    }
    TOUCHED.store(0, Ordering::Relaxed);
    let mut maps = LARGE_MAPS.lock().unwrap_or_else(PoisonError::into_inner);
    maps.retain(|map| map.upgrade().map(|map| map.release_pages()).is_some());
}

/// The files that a data set reads from while it lives.
#[derive(Default)]
pub struct Maps(Vec<Arc<Map>>);

impl Maps {
    /// A small file is copied, so that it may change while it is in use.
    pub fn open(&mut self, path: &Path) -> Result<Buffer> {
        let mut read = || {
            let file = File::open(path)?;
            let size = file.metadata()?.len();
            if size > MOST_IN_MEMORY {
                let (buffer, map) = map_file(file, path)?;
                self.0.push(map);
                return Ok(buffer);
            }
            let mut bytes = Vec::with_capacity(size as usize);
            // A pipe has no size, and may have no end.
            if file.take(ALWAYS_UNPACKED + 1).read_to_end(&mut bytes)? as u64 > ALWAYS_UNPACKED {
                return Err(io::Error::other("a pipe may carry 256 MiB at most; save the data as a file"));
            }
            Ok(Buffer::from_vec(bytes))
        };
        read().map_err(|error| Error::io(path, &error))
    }

    /// Gives `result`, unless a file changed while that was read from it.
    pub fn vouch<T>(&self, result: Result<T>) -> Result<T> {
        self.0.iter().try_for_each(|map| map.check()).and(result)
    }
}

fn map_file(file: File, path: &Path) -> io::Result<(Buffer, Arc<Map>)> {
    let map = Arc::new(Map::new(file, path)?);
    LARGE_MAPS.lock().unwrap_or_else(PoisonError::into_inner).push(Arc::downgrade(&map));
    let start = NonNull::from(&map[..]).cast::<u8>();
    // SAFETY: the buffer owns the map, which covers exactly these bytes.
    Ok((unsafe { Buffer::from_custom_allocation(start, map.len(), map.clone()) }, map))
}

/// What `write` writes: in memory, or in a nameless file if it is large.
pub fn spool(write: impl FnOnce(&mut SpooledTempFile) -> io::Result<()>) -> io::Result<Buffer> {
    let mut spooled = SpooledTempFile::new(MOST_IN_MEMORY as usize);
    write(&mut spooled)?;
    match spooled.into_inner() {
        SpooledData::InMemory(bytes) => Ok(Buffer::from_vec(bytes.into_inner())),
        SpooledData::OnDisk(file) => Ok(map_file(file, Path::new(""))?.0),
    }
}

/// The most that `packed` bytes may unpack to.
pub fn unpack_limit(packed: usize) -> u64 {
    ALWAYS_UNPACKED.max(packed as u64 * MAX_EXPANSION)
}

/// Reads exactly the `size` bytes that a header promised from a stream that takes `packed` bytes.
pub fn unpack(stream: &mut dyn Read, size: u64, packed: usize) -> Result<Buffer> {
    if size > unpack_limit(packed) {
        return Err(Error::invalid_input(format!(
            "{packed} compressed bytes claim to hold {size}, which is over {MAX_EXPANSION} times as many; \
             if that is right, save the data uncompressed"
        )));
    }
    // One byte more makes the decoder reach its checksum, and shows data past the promised end.
    let mut stream = stream.take(size + 1);
    let bytes = spool(|file| io::copy(&mut stream, file).map(drop)).map_err(unpack_error)?;
    match (bytes.len() as u64).cmp(&size) {
        std::cmp::Ordering::Equal => Ok(bytes),
        std::cmp::Ordering::Less => Err(cut_short(bytes.len() as u64, size)),
        std::cmp::Ordering::Greater => Err(Error::invalid_input(format!("holds more than its header's {size} bytes"))),
    }
}

pub fn unpack_error(error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::StorageFull => Error::new(Code::IoError, "the temporary folder has no room to unpack it"),
        _ => Error::invalid_input(format!("the compressed data is damaged or cut short ({error})")),
    }
}

pub fn cut_short(found: u64, promised: u64) -> Error {
    Error::invalid_input(format!("is cut short: its header promises {promised} bytes of data, but {found} follow"))
}
