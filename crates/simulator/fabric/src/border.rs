//! What a compiled PL kernel and the simulator know of each other. `npm run generate` makes `include/espalier/pl/abi.h`
//! of it.

use std::ffi::{c_char, c_void};

use crate::process::Process;

#[repr(C)]
pub(crate) struct Beat {
    pub data: [u8; 64],
    pub bytes: u8,
    pub last: bool,
}

/// `interval` is the least number of cycles until the same stream's next transfer.
#[repr(C)]
pub(crate) struct Runtime<'a, 'b> {
    pub process: &'a mut Process<'b>,
    pub read: extern "C" fn(process: &mut Process, argument: u32, into: *mut Beat, interval: u32),
    pub write: extern "C" fn(process: &mut Process, argument: u32, beat: &Beat, interval: u32),
    pub peek: extern "C" fn(process: &mut Process, argument: u32, into: *mut Beat) -> bool,
    pub has_room: extern "C" fn(process: &mut Process, argument: u32) -> bool,
    pub tick: extern "C" fn(process: &mut Process),
    pub fail: extern "C" fn(process: &mut Process, message: *const c_char),
}

/// An HLS stream has no direction until it is connected.
#[repr(u32)]
#[expect(dead_code, reason = "made by the C++")]
pub(crate) enum Role {
    Scalar,
    Memory,
    Stream,
    StreamIn,
    StreamOut,
}

#[repr(C)]
pub(crate) struct Argument {
    pub name: *const c_char,
    pub role: Role,
    pub bytes: u32,
}

/// What a library's `espalier_pl_kernel` returns.
#[repr(C)]
pub struct Kernel {
    pub(crate) arguments: *const Argument,
    pub(crate) argument_count: u32,
    /// Each value points at a scalar's bytes, or at an address.
    pub(crate) run: extern "C" fn(runtime: *const Runtime, values: *const *const c_void),
}
