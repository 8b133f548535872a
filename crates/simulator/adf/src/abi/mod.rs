//! The functions that the user's C++ calls. `include/adf/graph/abi.h` and `include/adf/kernel/abi.h` declare them.
//!
//! Their pointers come from our own headers, which pass valid ones of the stated length.

mod declare;
mod host;
mod kernel;
mod memory_check;
mod names;
mod system;

use std::borrow::Cow;
use std::ffi::{CStr, c_char};

use espalier_engine::Flow;
use espalier_support::Result;

use crate::process::process;
use crate::session::Session;

fn host_call<T>(work: impl FnOnce(&mut Session) -> Result<(Flow, T)>) -> T {
    process().host_call(work)
}

/// # Safety
/// `pointer` is a C string that outlives the result.
unsafe fn text<'a>(pointer: *const c_char) -> Cow<'a, str> {
    // SAFETY: the caller's promise.
    unsafe { CStr::from_ptr(pointer) }.to_string_lossy()
}

/// # Safety
/// `data` holds `count` values, or `count` is 0.
unsafe fn values<'a, T>(data: *const T, count: usize) -> &'a [T] {
    // SAFETY: the caller's promise. An empty std::vector has a null pointer.
    if count == 0 { &[] } else { unsafe { std::slice::from_raw_parts(data, count) } }
}
