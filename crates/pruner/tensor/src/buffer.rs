use std::cell::RefCell;
use std::ops::{Deref, DerefMut};

/// Floats in a cache line.
pub(crate) const LINE: usize = 16;

/// Floats that start on a cache line, so that a whole vector never straddles two.
#[derive(Debug, Default)]
pub struct Buffer {
    storage: Vec<f32>,
    start: usize,
    len: usize,
}

impl Buffer {
    pub fn zeroed(len: usize) -> Self {
        // Aligning by hand keeps `calloc`, whose pages cost nothing until they are touched.
        let mut storage = vec![0.0; len + LINE];
        prefer_huge_pages(&mut storage);
        let start = storage.as_ptr().align_offset(LINE * size_of::<f32>());
        Self { storage, start, len }
    }

    /// Makes room for `len` floats. The content is then arbitrary.
    pub fn reserve(&mut self, len: usize) {
        if self.len < len {
            *self = Self::zeroed(len);
        }
    }
}

/// A pass over a large tensor otherwise spends much of its time translating addresses, above all in a virtual machine.
#[cfg(target_os = "linux")]
fn prefer_huge_pages(floats: &mut [f32]) {
    const HUGE_PAGE: usize = 2 << 20;
    let (start, bytes) = (floats.as_mut_ptr().cast::<u8>(), size_of_val(floats));
    let skipped = start.align_offset(HUGE_PAGE);
    if bytes >= skipped + HUGE_PAGE {
        let whole_pages = (bytes - skipped) / HUGE_PAGE * HUGE_PAGE;
        // SAFETY: the pages lie within `floats`, and the advice changes no content. A refusal costs only speed.
        unsafe { libc::madvise(start.add(skipped).cast(), whole_pages, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn prefer_huge_pages(_: &mut [f32]) {}

impl Deref for Buffer {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        &self.storage[self.start..self.start + self.len]
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [f32] {
        &mut self.storage[self.start..self.start + self.len]
    }
}

thread_local! {
    static SPARE: RefCell<Vec<Buffer>> = const { RefCell::new(Vec::new()) };
}

/// Working memory with arbitrary content. It returns to its thread when dropped, so it is usually still in cache.
pub(crate) struct Scratch(Buffer);

impl Scratch {
    pub fn take(len: usize) -> Self {
        let mut buffer = SPARE.with_borrow_mut(Vec::pop).unwrap_or_default();
        buffer.reserve(len);
        Self(buffer)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        SPARE.with_borrow_mut(|spare| spare.push(std::mem::take(&mut self.0)));
    }
}

impl Deref for Scratch {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        &self.0
    }
}

impl DerefMut for Scratch {
    fn deref_mut(&mut self) -> &mut [f32] {
        &mut self.0
    }
}
