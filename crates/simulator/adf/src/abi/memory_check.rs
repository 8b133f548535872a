//! What the compiler calls at each load and store under `--enable-memory-check`, and where behaviour is undefined.

use std::ffi::{CStr, c_char, c_void};

use crate::kernel::with_running;
use crate::process::process;

fn check(address: usize, bytes: usize, verb: &str) {
    let fault = with_running(|context, _| context.guards.as_ref()?.fault(address, bytes, verb));
    if let Some(message) = fault.flatten().filter(|_| bytes > 0) {
        process().crash(&message);
    }
}

// The names that -fsanitize=kernel-address calls.
macro_rules! access_checks {
    ($($load:ident $store:ident $bytes:literal),*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $load(address: usize) {
            check(address, $bytes, "reads");
        }

        #[unsafe(no_mangle)]
        extern "C" fn $store(address: usize) {
            check(address, $bytes, "writes");
        }
    )*};
}

access_checks!(
    __asan_load1_noabort __asan_store1_noabort 1,
    __asan_load2_noabort __asan_store2_noabort 2,
    __asan_load4_noabort __asan_store4_noabort 4,
    __asan_load8_noabort __asan_store8_noabort 8,
    __asan_load16_noabort __asan_store16_noabort 16
);

#[unsafe(no_mangle)]
extern "C" fn __asan_loadN_noabort(address: usize, bytes: usize) {
    check(address, bytes, "reads");
}

#[unsafe(no_mangle)]
extern "C" fn __asan_storeN_noabort(address: usize, bytes: usize) {
    check(address, bytes, "writes");
}

#[unsafe(no_mangle)]
extern "C" fn __asan_handle_no_return() {}

#[unsafe(no_mangle)]
extern "C" fn __asan_before_dynamic_init(_module: *const c_char) {}

#[unsafe(no_mangle)]
extern "C" fn __asan_after_dynamic_init() {}

// The compiler leaves block copies to the library, so the linker's --wrap sends them here.
#[unsafe(no_mangle)]
unsafe extern "C" fn __wrap_memmove(to: *mut c_void, from: *const c_void, bytes: usize) -> *mut c_void {
    check(from as usize, bytes, "reads");
    check(to as usize, bytes, "writes");
    // SAFETY: the kernel asked for this very copy.
    unsafe { libc::memmove(to, from, bytes) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __wrap_memcpy(to: *mut c_void, from: *const c_void, bytes: usize) -> *mut c_void {
    // SAFETY: as above.
    unsafe { __wrap_memmove(to, from, bytes) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __wrap_memset(to: *mut c_void, value: i32, bytes: usize) -> *mut c_void {
    check(to as usize, bytes, "writes");
    // SAFETY: the kernel asked for this very fill.
    unsafe { libc::memset(to, value, bytes) }
}

/// The start of what -fsanitize=bounds says about an access.
#[repr(C)]
struct SourcePosition {
    file: *const c_char,
    line: u32,
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __ubsan_handle_out_of_bounds(position: &SourcePosition, index: isize) {
    // SAFETY: the compiler stored the file's name as a C string.
    let file = unsafe { CStr::from_ptr(position.file) }.to_string_lossy();
    process().crash(&format!("out of bounds: index {} is outside the array at {file}:{}", index as i32, position.line));
}

/// Every build under g++ calls this in place of `__builtin_unreachable`.
#[unsafe(no_mangle)]
extern "C" fn __ubsan_handle_builtin_unreachable(position: &SourcePosition) -> ! {
    process().crash(&format!("it reached code that is marked as unreachable, at line {}", position.line));
}
