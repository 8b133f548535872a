//! The line to the process that started this one.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::mem::ManuallyDrop;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};

use espalier_engine::Status;
use espalier_support::{Code, Error, Result};
use serde_json::{Value, json};

use crate::protocol::Request;

const DESCRIPTOR: i32 = 3;
const CHECK_MILLISECONDS: i32 = 10;

fn line() -> ManuallyDrop<File> {
    // SAFETY: the descriptor is never closed, and a missing one only makes reads and writes fail.
    ManuallyDrop::new(unsafe { File::from_raw_fd(DESCRIPTOR) })
}

pub fn receive() -> Result<Request> {
    let mut text = String::new();
    let internal =
        |cause: String| Error::new(Code::Internal, format!("espalier-runner is started by Espalier: {cause}"));
    BufReader::new(&*line()).read_line(&mut text).map_err(|error| internal(error.to_string()))?;
    let received = serde_json::from_str(&text).map_err(|error| internal(error.to_string()))?;
    // SAFETY: only sets a flag, so that programs which the user's code starts do not hold the line open.
    unsafe { libc::fcntl(DESCRIPTOR, libc::F_SETFD, libc::FD_CLOEXEC) };
    Ok(received)
}

/// The line closes when the parent ends in any way, and a spinning kernel must not outlive it. The same thread calls
/// `check` every few milliseconds, for as long as that gives true, since a second would cost a small job much.
pub fn watch(mut check: impl FnMut() -> bool + Send + 'static) {
    let watch = move || {
        let mut polled = libc::pollfd { fd: DESCRIPTOR, events: libc::POLLIN, revents: 0 };
        // SAFETY: the list is that one entry.
        while unsafe { libc::poll(&mut polled, 1, CHECK_MILLISECONDS) } <= 0 && check() {}
        while line()
            .read(&mut [0])
            .map_or_else(|error| error.kind() == std::io::ErrorKind::Interrupted, |count| count > 0)
        {}
        // SAFETY: ends the process at once.
        unsafe { libc::_exit(1) }
    };
    // Without the thread, the parent can still kill its child.
    std::thread::Builder::new().spawn(watch).ok();
}

/// A later answer replaces an earlier one.
pub fn answer(message: &Value) {
    // With the parent gone there is nobody to tell.
    let _ = line().write_all(format!("{message}\n").as_bytes());
}

/// Answers with an error in place of a result.
pub fn answer_error(error: &Error) {
    answer(&json!({ "error": { "code": error.code.as_str(), "message": error.message } }));
}

/// Answers with a bare status, in case the full report never comes.
pub fn answer_provisionally(status: Status, message: &str) {
    answer(&json!({ "report": { "status": status, "message": message }, "provisional": true }));
}

/// Skips the user's destructors, which may not be fit to run.
pub fn exit_now(code: i32) -> ! {
    flush_console();
    // SAFETY: ends the process at once.
    unsafe { libc::_exit(code) }
}

pub fn flush_console() {
    // SAFETY: a null stream means all of them.
    unsafe { libc::fflush(std::ptr::null_mut()) };
}

/// Gives a switch that hides what the user's code prints, and shows it again.
pub fn console_muter() -> impl FnMut(bool) {
    let mut saved: Vec<(i32, OwnedFd)> = Vec::new();
    move |mute| {
        flush_console();
        // SAFETY: both descriptors are open.
        let redirect = |from: i32, to: &dyn AsRawFd| unsafe { libc::dup2(to.as_raw_fd(), from) };
        for (descriptor, original) in saved.drain(..) {
            redirect(descriptor, &original);
        }
        let Some(nowhere) = mute.then(|| File::create("/dev/null").ok()).flatten() else { return };
        for console in [std::io::stdout().as_fd(), std::io::stderr().as_fd()] {
            if let Ok(original) = console.try_clone_to_owned() {
                saved.push((console.as_raw_fd(), original));
                redirect(console.as_raw_fd(), &nowhere);
            }
        }
    }
}
