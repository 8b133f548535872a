//! `GMIO::malloc`, and `--gm-init-file`, for which its blocks follow each other from address 0.

use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use espalier_engine::MemoryImage;
use espalier_support::{Result, write_atomically};

use crate::parent;

const ALIGNMENT: usize = 64;
const DUMP_NAME: &str = "DDRMC_SITE_X1Y0.mem";

#[derive(Default)]
struct Memory {
    image: Option<MemoryImage>,
    /// With an image only: each block's simulated address, host address and size. They are kept for the dump.
    blocks: Vec<(u64, usize, usize)>,
}

fn memory() -> MutexGuard<'static, Memory> {
    static MEMORY: LazyLock<Mutex<Memory>> = LazyLock::new(Mutex::default);
    MEMORY.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn load_image() -> Result<()> {
    if let Some(file) = &parent::request().gm_init_file {
        memory().image = Some(MemoryImage::parse(&file.text).map_err(|error| error.at(&file.path))?);
    } else if parent::request().dump_global_memory {
        memory().image = Some(MemoryImage::default());
    }
    Ok(())
}

pub fn write_dump() -> Result<()> {
    let memory = memory();
    if memory.blocks.is_empty() && parent::request().gm_init_file.is_none() {
        return Ok(());
    }
    let dump = |&(address, data, bytes): &(u64, usize, usize)| {
        // SAFETY: with an image, blocks are never freed.
        MemoryImage::dump(address, unsafe { std::slice::from_raw_parts(data as *const u8, bytes) })
    };
    let text: String = memory.blocks.iter().map(dump).collect();
    write_atomically(&parent::request().output_dir.join(DUMP_NAME), text.as_bytes())
}

#[unsafe(no_mangle)]
extern "C" fn espalier_gmio_allocate(bytes: usize) -> *mut u8 {
    let Some(rounded) = bytes.max(1).checked_next_multiple_of(ALIGNMENT) else { return std::ptr::null_mut() };
    // SAFETY: the size is a multiple of the alignment.
    let data: *mut u8 = unsafe { libc::aligned_alloc(ALIGNMENT, rounded) }.cast();
    if data.is_null() {
        return data;
    }
    // SAFETY: the new block is at least this long, and is filled before it is viewed.
    let block = unsafe {
        data.write_bytes(0, rounded);
        std::slice::from_raw_parts_mut(data, bytes)
    };
    let Memory { image, blocks } = &mut *memory();
    if let Some(image) = image {
        let address = blocks.last().map_or(0, |&(start, _, size)| start + size.next_multiple_of(ALIGNMENT) as u64);
        image.load(address, block);
        blocks.push((address, data as usize, bytes));
    }
    data
}

#[unsafe(no_mangle)]
unsafe extern "C" fn espalier_gmio_free(data: *mut u8) {
    if memory().image.is_none() {
        // SAFETY: the block came from `espalier_gmio_allocate`.
        unsafe { libc::free(data.cast()) };
    }
}
