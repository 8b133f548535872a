//! Stands in front of the C library's functions that take a path, to tell [`private_folder`] of each.
//!
//! The dynamic linker prefers the runner's own definitions, for the C++ library too. `exports.list` names them.

use std::ffi::{CStr, c_char, c_int, c_uint, c_void};
use std::sync::atomic::{AtomicPtr, Ordering};

use crate::private_folder::Intent::{self, List, Read, Replace, Update};
use crate::private_folder::{before_command, before_use};

type Text = *const c_char;
type Pointer = *mut c_void;

/// Each function runs its block, and then the C library's function of the same name.
macro_rules! in_front {
    ($([$($name:ident)*] $parameters:tt -> $result:ty $first:block)*) => {
        $($(in_front!(@one $name $parameters -> $result $first);)*)*
    };
    (@one $name:ident ($($parameter:ident: $type:ty),*) -> $result:ty $first:block) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name($($parameter: $type),*) -> $result {
            static REAL: AtomicPtr<c_void> = AtomicPtr::new(std::ptr::null_mut());
            // SAFETY: the caller passes what the C library's function takes, whose signature this is.
            unsafe {
                $first;
                if REAL.load(Ordering::Relaxed).is_null() {
                    let name = concat!(stringify!($name), "\0");
                    REAL.store(libc::dlsym(libc::RTLD_NEXT, name.as_ptr().cast()), Ordering::Relaxed);
                }
                let real: unsafe extern "C" fn($($type),*) -> $result = std::mem::transmute(REAL.load(Ordering::Relaxed));
                real($($parameter),*)
            }
        }
    };
}

// On Linux a variadic argument travels as a named one does, so `open` may declare its mode.
in_front! {
    [open open64] (path: Text, flags: c_int, mode: c_uint) -> c_int { uses(path, of_flags(flags)) }
    [__open_2 __open64_2] (path: Text, flags: c_int) -> c_int { uses(path, of_flags(flags)) }
    [openat openat64] (folder: c_int, path: Text, flags: c_int, mode: c_uint) -> c_int {
        if folder == libc::AT_FDCWD { uses(path, of_flags(flags)) }
    }
    [creat creat64] (path: Text, mode: c_uint) -> c_int { uses(path, Replace) }
    [fopen fopen64] (path: Text, mode: Text) -> Pointer { uses(path, of_mode(bytes(mode))) }
    [freopen freopen64] (path: Text, mode: Text, stream: Pointer) -> Pointer { uses(path, of_mode(bytes(mode))) }
    [stat stat64 lstat lstat64] (path: Text, status: Pointer) -> c_int { uses(path, Read) }
    [access mkdir] (path: Text, mode: c_uint) -> c_int { uses(path, Read) }
    [remove unlink] (path: Text) -> c_int { uses(path, Read) }
    [truncate truncate64] (path: Text, length: i64) -> c_int { uses(path, Update) }
    [rename] (from: Text, to: Text) -> c_int { uses(from, Update); uses(to, Replace) }
    [opendir] (path: Text) -> Pointer { uses(path, List) }
    [chdir] (path: Text) -> c_int { before_use(b".", Read); uses(path, Read) }
    [getcwd] (buffer: Pointer, size: usize) -> Pointer { before_use(b".", Read) }
    [system] (command: Text) -> c_int { before_command(bytes(command)) }
    [popen] (command: Text, mode: Text) -> Pointer { before_command(bytes(command)) }
}

/// # Safety
/// `text` is null or a C string.
unsafe fn bytes<'a>(text: Text) -> &'a [u8] {
    // SAFETY: as the caller says.
    if text.is_null() { b"" } else { unsafe { CStr::from_ptr(text) }.to_bytes() }
}

/// # Safety
/// `path` is null or a C string.
unsafe fn uses(path: Text, intent: Intent) {
    // SAFETY: as the caller says.
    before_use(unsafe { bytes(path) }, intent);
}

fn of_flags(flags: c_int) -> Intent {
    match flags {
        _ if flags & libc::O_DIRECTORY != 0 => List,
        _ if flags & libc::O_ACCMODE == libc::O_RDONLY => Read,
        _ if flags & libc::O_TRUNC != 0 && flags & libc::O_CREAT != 0 => Replace,
        _ => Update,
    }
}

fn of_mode(mode: &[u8]) -> Intent {
    match mode {
        [b'w', ..] => Replace,
        [b'r', rest @ ..] if !rest.contains(&b'+') => Read,
        _ => Update,
    }
}
