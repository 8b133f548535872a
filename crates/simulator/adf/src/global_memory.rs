//! `GMIO::malloc`, and `--gm-init-file`, for which its blocks follow each other from address 0.

use espalier_engine::MemoryImage;
use espalier_support::{Result, write_atomically};

use crate::protocol::Request;

const ALIGNMENT: usize = 64;
const DUMP_NAME: &str = "DDRMC_SITE_X1Y0.mem";

#[derive(Default)]
pub struct GlobalMemory {
    image: Option<MemoryImage>,
    /// With an image only: each block's simulated address, host address and size. They are kept for the dump.
    blocks: Vec<(u64, usize, usize)>,
}

impl GlobalMemory {
    pub fn new(request: &Request) -> Result<Self> {
        let given = request.gm_init_file.as_ref();
        let image =
            given.map(|file| MemoryImage::parse(&file.text).map_err(|error| error.at(&file.path))).transpose()?;
        Ok(Self { image: image.or(request.dump_global_memory.then(MemoryImage::default)), blocks: Vec::new() })
    }

    pub fn write_dump(&self, request: &Request) -> Result<()> {
        if self.blocks.is_empty() && request.gm_init_file.is_none() {
            return Ok(());
        }
        let dump = |&(address, data, bytes): &(u64, usize, usize)| {
            // SAFETY: with an image, blocks are never freed.
            MemoryImage::dump(address, unsafe { std::slice::from_raw_parts(data as *const u8, bytes) })
        };
        let text: String = self.blocks.iter().map(dump).collect();
        write_atomically(&request.output_dir.join(DUMP_NAME), text.as_bytes())
    }

    pub fn allocate(&mut self, bytes: usize) -> *mut u8 {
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
        let Self { image, blocks } = self;
        if let Some(image) = image {
            let address = blocks.last().map_or(0, |&(start, _, size)| start + size.next_multiple_of(ALIGNMENT) as u64);
            image.load(address, block);
            blocks.push((address, data as usize, bytes));
        }
        data
    }

    /// # Safety
    /// The block came from [`Self::allocate`], and is not used again.
    pub unsafe fn free(&self, data: *mut u8) {
        if self.image.is_none() {
            // SAFETY: the caller's promise.
            unsafe { libc::free(data.cast()) };
        }
    }
}
