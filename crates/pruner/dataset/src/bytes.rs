//! Bytes that stay on disk: mapped files, and compressed data unpacked into a temporary one.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use arrow_buffer::Buffer;
use espalier_support::{Code, Error, Result};
use memmap2::{Mmap, UncheckedAdvice};

/// Larger data is unpacked to disk.
const MAX_UNPACKED_IN_MEMORY: u64 = 16 << 20;
/// Up to this size, data may be as repetitive as it likes.
const ALWAYS_UNPACKED: u64 = 256 << 20;
const MAX_EXPANSION: u64 = 200;
/// About how much of all mapped files counts towards the process's memory at one time.
const MOST_RESIDENT: usize = 16 << 20;
/// The most that the kernel maps around a page that is touched.
const FAULT_AROUND: usize = 2 << 20;

static LARGE_MAPS: Mutex<Vec<Weak<Mmap>>> = Mutex::new(Vec::new());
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
    LARGE_MAPS.lock().unwrap_or_else(PoisonError::into_inner).retain(|map| {
        // SAFETY: the pages of a read-only file mapping come back unchanged on their next use.
        // A refusal costs only memory.
        map.upgrade().map(|map| unsafe { map.unchecked_advise(UncheckedAdvice::DontNeed) }).is_some()
    });
}

pub fn map(path: &Path) -> Result<Buffer> {
    let read = || {
        let mut file = File::open(path)?;
        if file.metadata()?.is_file() {
            return map_file(&file);
        }
        let mut piped = Vec::new();
        file.by_ref().take(ALWAYS_UNPACKED + 1).read_to_end(&mut piped)?;
        if piped.len() as u64 > ALWAYS_UNPACKED {
            return Err(io::Error::other("a pipe may carry 256 MiB at most; save the data as a file"));
        }
        Ok(Buffer::from_vec(piped))
    };
    read().map_err(|error| Error::io(path, &error))
}

fn map_file(file: &File) -> io::Result<Buffer> {
    if file.metadata()?.len() == 0 {
        return Ok(Buffer::from_vec(Vec::<u8>::new()));
    }
    // SAFETY: the map is only read, and data files are not to be rewritten while they are in use.
    let map = Arc::new(unsafe { Mmap::map(file)? });
    if map.len() > MOST_RESIDENT {
        LARGE_MAPS.lock().unwrap_or_else(PoisonError::into_inner).push(Arc::downgrade(&map));
    }
    let start = NonNull::from(&map[..]).cast::<u8>();
    // SAFETY: the buffer owns the map, which covers exactly these bytes.
    Ok(unsafe { Buffer::from_custom_allocation(start, map.len(), map) })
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
    let mut read = || {
        if size <= MAX_UNPACKED_IN_MEMORY {
            let mut bytes = Vec::with_capacity(size as usize + 1);
            stream.read_to_end(&mut bytes)?;
            return Ok(Buffer::from_vec(bytes));
        }
        let mut file = tempfile::tempfile()?;
        io::copy(&mut stream, &mut file)?;
        map_file(&file)
    };
    let bytes = read().map_err(unpack_error)?;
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
