//! The runner's allocator. A signal may stop a kernel inside `malloc`, with its lock held or its heap broken. The report
//! of such a run is therefore written in memory that the C library knows nothing of.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicPtr, AtomicUsize, Ordering};

/// Address space only: a page costs memory once it is used.
const RESERVE_BYTES: usize = 1 << 30;

static RESERVE: AtomicPtr<u8> = AtomicPtr::new(null_mut());
static USED_BYTES: AtomicUsize = AtomicUsize::new(0);

pub struct Allocator;

/// From now on nothing is freed, so the process must end soon. A signal handler may call it.
pub fn leave_the_c_heap() {
    if has_left() {
        return;
    }
    let (access, flags) =
        (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANON | libc::MAP_NORESERVE);
    // SAFETY: a plain system call, for fresh memory.
    let reserve = unsafe { libc::mmap(null_mut(), RESERVE_BYTES, access, flags, -1, 0) };
    if reserve != libc::MAP_FAILED {
        RESERVE.store(reserve.cast(), Ordering::Relaxed);
    }
}

#[inline]
fn has_left() -> bool {
    !RESERVE.load(Ordering::Relaxed).is_null()
}

/// The memory is zeroed, since none is used twice.
#[cold]
fn from_reserve(layout: Layout) -> *mut u8 {
    let bytes = layout.size() + layout.align();
    let start = USED_BYTES.fetch_add(bytes, Ordering::Relaxed);
    if start.saturating_add(bytes) > RESERVE_BYTES {
        // SAFETY: an allocator is never asked for nothing.
        return unsafe { System.alloc_zeroed(layout) };
    }
    let memory = RESERVE.load(Ordering::Relaxed).wrapping_add(start);
    memory.wrapping_add(memory.align_offset(layout.align()))
}

// SAFETY: each block comes from the system or is a part of the reserve that no other has. Once the reserve is in use,
// no block goes back to the system.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        if has_left() { from_reserve(layout) } else { unsafe { System.alloc(layout) } }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        if has_left() { from_reserve(layout) } else { unsafe { System.alloc_zeroed(layout) } }
    }

    #[inline]
    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        if !has_left() {
            // SAFETY: the caller's promise.
            unsafe { System.dealloc(memory, layout) }
        }
    }

    #[inline]
    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        // SAFETY: the caller's promise. The copy fits both blocks.
        unsafe {
            if !has_left() {
                return System.realloc(memory, layout, bytes);
            }
            let moved = from_reserve(Layout::from_size_align_unchecked(bytes, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(memory, bytes.min(layout.size()));
            }
            moved
        }
    }
}
