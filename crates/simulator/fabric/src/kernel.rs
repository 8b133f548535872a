//! A compiled PL kernel. `include/espalier/pl/abi.h` is the other side.

use std::ffi::{CStr, c_char, c_void};

use espalier_support::{Code, Error};
use espalier_traffic::{MAX_BEAT_BYTES, Transfer};

use crate::process::Process;

#[repr(C)]
struct RawBeat {
    data: [u8; MAX_BEAT_BYTES],
    bytes: u8,
    last: bool,
}

#[repr(C)]
struct Runtime<'a, 'b> {
    process: &'a mut Process<'b>,
    read: extern "C" fn(&mut Process, u32, *mut RawBeat, u32),
    write: extern "C" fn(&mut Process, u32, &RawBeat, u32),
    peek: extern "C" fn(&mut Process, u32, *mut RawBeat) -> bool,
    has_room: extern "C" fn(&mut Process, u32) -> bool,
    tick: extern "C" fn(&mut Process),
    fail: extern "C" fn(&mut Process, *const c_char),
}

#[repr(C)]
struct RawArgument {
    name: *const c_char,
    role: u32,
    bytes: u32,
}

/// What a library's `espalier_pl_kernel` returns.
#[repr(C)]
pub struct RawKernel {
    arguments: *const RawArgument,
    argument_count: u32,
    run: extern "C" fn(*const c_void, *const *const u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// A scalar, or the address of a buffer.
    Value,
    Stream {
        sends: Option<bool>,
    },
}

#[derive(Clone, Debug)]
pub struct Argument {
    pub name: String,
    pub role: Role,
    pub bytes: usize,
}

#[derive(Clone)]
pub struct Compiled {
    pub(crate) arguments: Vec<Argument>,
    run: extern "C" fn(*const c_void, *const *const u8),
}

impl Compiled {
    /// # Safety
    /// `raw` comes from a library that was built against `abi.h`, and that stays loaded.
    pub unsafe fn from_raw(raw: &RawKernel) -> Self {
        // SAFETY: the library's table has that many entries.
        let arguments = unsafe { std::slice::from_raw_parts(raw.arguments, raw.argument_count as usize) };
        let argument = |raw: &RawArgument| Argument {
            // SAFETY: each name is a string literal in the library.
            name: unsafe { CStr::from_ptr(raw.name) }.to_string_lossy().into(),
            role: match raw.role {
                0 | 1 => Role::Value,
                role => Role::Stream { sends: (role != 2).then_some(role == 4) },
            },
            bytes: raw.bytes as usize,
        };
        Self { arguments: arguments.iter().map(argument).collect(), run: raw.run }
    }

    /// Each value has at least its argument's size.
    pub(crate) fn call(&self, process: &mut Process, values: &[Vec<u8>]) {
        let addresses: Vec<*const u8> = values.iter().map(|value| value.as_ptr()).collect();
        let runtime = Runtime { process, read, write, peek, has_room, tick, fail };
        (self.run)((&raw const runtime).cast(), addresses.as_ptr());
    }
}

fn deliver(Transfer { data, bytes, last, .. }: Transfer, into: *mut RawBeat) {
    // SAFETY: our headers pass the address of a Beat, which may be uninitialised.
    unsafe { into.write(RawBeat { data, bytes, last }) }
}

extern "C" fn read(process: &mut Process, argument: u32, into: *mut RawBeat, interval: u32) {
    deliver(process.read(argument as usize, interval.into()), into);
}

extern "C" fn write(process: &mut Process, argument: u32, beat: &RawBeat, interval: u32) {
    process.write(argument as usize, Transfer::new(&beat.data[..beat.bytes.into()], beat.last, 0), interval.into());
}

extern "C" fn peek(process: &mut Process, argument: u32, into: *mut RawBeat) -> bool {
    process.peek(argument as usize).map(|transfer| deliver(transfer, into)).is_some()
}

extern "C" fn has_room(process: &mut Process, argument: u32) -> bool {
    process.has_room(argument as usize)
}

extern "C" fn tick(process: &mut Process) {
    process.tick();
}

extern "C" fn fail(process: &mut Process, message: *const c_char) {
    // SAFETY: our headers pass a C string.
    process.fail(Error::new(Code::RunFailed, unsafe { CStr::from_ptr(message) }.to_string_lossy()));
}
