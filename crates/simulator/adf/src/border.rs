//! The types that the C++ shares with the runner. `npm run generate` makes `include/adf/border.h` of them.

use std::ffi::{c_char, c_void};

/// An `adf::tile_type`.
pub const CORE_TILE: u32 = 0;
pub const INTERFACE_TILE: u32 = 1;
pub const MEMORY_TILE: u32 = 2;

/// An `adf::event::io_profiling_option`.
pub const RUNNING_TO_IDLE: u32 = 0;
pub const START_TO_BYTES: u32 = 1;
pub const START_DIFFERENCE: u32 = 2;
pub const RUNNING_COUNT: u32 = 3;

#[repr(u32)]
pub enum FieldKind {
    Flag,
    Integer,
    Real,
    Text,
    Integers,
    Bytes,
}

/// One named value of a statement. For a list, `whole` is its length.
#[repr(C)]
pub struct Field {
    pub key: *const c_char,
    pub kind: FieldKind,
    pub whole: i64,
    pub fraction: f64,
    pub data: *const c_void,
}

/// One argument of one call. `data` is null for a stream, and for a buffer that the kernel acquires itself.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Slot {
    pub data: *mut c_void,
    pub bytes: u32,
    pub margin_bytes: u32,
}

/// The bytes of an argument of a kernel's constructor, or of a PL kernel. A null `data` gives it no value.
#[repr(C)]
pub struct Value {
    pub data: *mut c_void,
    pub bytes: usize,
}

/// Room for `espalier::core_modes`, whose default is all zeros.
pub type TileState = [u64; 8];

/// How to make and to call one kernel.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Row {
    pub create: unsafe extern "C" fn(
        ports: *const Slot,
        arguments: *const Value,
        tile: *mut TileState,
        cycles: *mut u64,
    ) -> *mut c_void,
    pub call: unsafe extern "C" fn(instance: *mut c_void, ports: *const Slot, tile: *mut TileState) -> u64,
}
