//! `--enable-memory-check`. The compiler reports each load and store of a kernel, and the kernel works on copies of
//! its buffers that lie far apart, so that an access near one of them but outside it can only be a mistake.

use std::ffi::{CStr, c_char, c_void};
use std::ptr::null_mut;

use espalier_array::{Direction, Node};

use crate::faults;
use crate::images::Slot;
use crate::kernel::with_running;

/// On each side of a copy. More than all the memory that a core can address.
const GAP: usize = 1 << 20;

struct Guarded {
    name: String,
    copy: *mut u8,
    bytes: usize,
    written: bool,
    /// The engine's own memory, while the kernel holds it.
    original: *mut u8,
}

pub struct Guards(Vec<Guarded>);

impl Guards {
    pub fn new(node: &Node, slots: &[Slot]) -> Self {
        let guard = |(port, slot): (&espalier_array::Port, &Slot)| {
            let bytes = (slot.bytes + slot.margin_bytes) as usize;
            // The gaps are never touched, so they take no memory.
            let region = vec![0u8; if bytes == 0 { 0 } else { bytes + 2 * GAP + 64 }].leak().as_mut_ptr();
            let copy = region.wrapping_add(GAP + region.align_offset(64));
            Guarded {
                name: port.name.clone(),
                copy,
                bytes,
                written: port.direction == Direction::Out,
                original: null_mut(),
            }
        };
        Self(node.ports.iter().zip(slots).map(guard).collect())
    }

    /// Returns what the kernel is to use in place of `memory`.
    pub fn open(&mut self, port: usize, memory: *mut u8) -> *mut u8 {
        let guarded = &mut self.0[port];
        guarded.original = memory;
        // SAFETY: both are `bytes` long.
        unsafe { guarded.copy.copy_from_nonoverlapping(memory, guarded.bytes) };
        guarded.copy
    }

    pub fn close(&mut self, port: usize) {
        let guarded = &mut self.0[port];
        let original = std::mem::replace(&mut guarded.original, null_mut());
        if !original.is_null() {
            // SAFETY: both are `bytes` long, and the engine still holds the original.
            unsafe { original.copy_from_nonoverlapping(guarded.copy, guarded.bytes) };
        }
    }

    fn fault(&self, address: usize, bytes: usize, verb: &str) -> Option<String> {
        self.0.iter().filter(|guarded| guarded.bytes > 0).find_map(|guarded| {
            let (offset, size) = (address.wrapping_sub(guarded.copy as usize) as isize, guarded.bytes as isize);
            let near = (-(GAP as isize)..size + GAP as isize).contains(&offset);
            let inside = offset >= 0 && offset.saturating_add_unsigned(bytes) <= size;
            if !near || (inside && !guarded.original.is_null()) {
                return None;
            }
            let (name, role) = (&guarded.name, if guarded.written { "output" } else { "input" });
            Some(match inside {
                true => format!("it {verb} its {role} buffer {name}, which it has not acquired"),
                false => format!(
                    "out of bounds: it {verb} {bytes} bytes at offset {offset} of its {role} buffer {name}, which holds {size} bytes"
                ),
            })
        })
    }
}

fn check(address: usize, bytes: usize, verb: &str) {
    let fault = with_running(|context, _| context.guards.as_ref()?.fault(address, bytes, verb));
    if let Some(message) = fault.flatten().filter(|_| bytes > 0) {
        faults::crash(&message);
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
    faults::crash(&format!("out of bounds: index {} is outside the array at {file}:{}", index as i32, position.line));
}

/// Every build under g++ calls this in place of `__builtin_unreachable`.
#[unsafe(no_mangle)]
extern "C" fn __ubsan_handle_builtin_unreachable(position: &SourcePosition) -> ! {
    faults::crash(&format!("it reached code that is marked as unreachable, at line {}", position.line));
}
