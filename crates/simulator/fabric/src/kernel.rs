//! A compiled PL kernel.

use std::ffi::{CStr, c_char, c_void};

use espalier_support::{Code, Error};
use espalier_traffic::Transfer;

use crate::border::{self, Beat as RawBeat, Runtime};
use crate::process::Process;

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
    run: extern "C" fn(*const Runtime, *const *const c_void),
}

impl Compiled {
    /// # Safety
    /// `raw` comes from a library that was built against `abi.h`, and that stays loaded.
    pub unsafe fn from_raw(raw: &border::Kernel) -> Self {
        // SAFETY: the library's table has that many entries.
        let arguments = unsafe { std::slice::from_raw_parts(raw.arguments, raw.argument_count as usize) };
        let argument = |raw: &border::Argument| Argument {
            // SAFETY: each name is a string literal in the library.
            name: unsafe { CStr::from_ptr(raw.name) }.to_string_lossy().into(),
            role: match raw.role {
                border::Role::Scalar | border::Role::Memory => Role::Value,
                border::Role::Stream => Role::Stream { sends: None },
                border::Role::StreamIn => Role::Stream { sends: Some(false) },
                border::Role::StreamOut => Role::Stream { sends: Some(true) },
            },
            bytes: raw.bytes as usize,
        };
        Self { arguments: arguments.iter().map(argument).collect(), run: raw.run }
    }

    /// Each value has at least its argument's size.
    pub(crate) fn call(&self, process: &mut Process, values: &[Vec<u8>]) {
        let addresses: Vec<*const c_void> = values.iter().map(|value| value.as_ptr().cast()).collect();
        let runtime = Runtime { process, read, write, peek, has_room, tick, fail };
        (self.run)(&raw const runtime, addresses.as_ptr());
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
