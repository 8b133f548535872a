//! The system's file lock, which Node lacks. Unlike a lock file, it ends with its process.

use std::fs::{File, TryLockError};
use std::mem::ManuallyDrop;
use std::os::fd::FromRawFd;

use napi_derive::napi;

/// Locks an open file until it is closed. False if another holds it; a file system without locks counts as free.
#[napi]
pub fn try_lock_file(descriptor: i32) -> bool {
    // SAFETY: the caller keeps the descriptor open during the call, and it is not closed here.
    let file = ManuallyDrop::new(unsafe { File::from_raw_fd(descriptor) });
    !matches!(file.try_lock(), Err(TryLockError::WouldBlock))
}
