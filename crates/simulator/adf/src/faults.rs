//! Crashes, the wall-clock timeout and `exit`: each becomes a report with the results so far.
//!
//! A handler never returns to the code that it stopped, and allocates apart from it. It first sends a bare answer, and
//! the parent kills a child that overstays, so the worst outcome is a report without its counts.

use std::ffi::{c_int, c_void};
use std::sync::atomic::Ordering;

use espalier_engine::Status;

use crate::allocator::leave_the_c_heap;
use crate::kernel::with_running;
use crate::parent;
use crate::process::process;
use crate::protocol::Request;
use crate::signals::{self, handle, set_timer, used_bytes};

const FATAL_SIGNALS: [c_int; 6] =
    [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGABRT, libc::SIGTRAP];
/// How soon the timeout tries again, where it found the engine at work.
const RETRY_MICROSECONDS: i32 = 1000;

pub fn install(request: &Request) {
    signals::prepare();
    for signal in FATAL_SIGNALS {
        handle(signal, on_fatal_signal, libc::SA_ONSTACK | libc::SA_RESETHAND);
    }
    handle(libc::SIGALRM, on_timer, libc::SA_ONSTACK | libc::SA_RESTART);
    for signal in [libc::SIGTERM, libc::SIGINT] {
        handle(signal, on_request_to_stop, libc::SA_ONSTACK | libc::SA_RESTART);
    }
    let memory_limit = request.memory_limit_megabytes;
    parent::watch(move || memory_limit.is_some_and(keeps_memory_limit));
    if let Some(seconds) = request.timeout_seconds {
        set_timer(seconds.min(1e8), RETRY_MICROSECONDS);
    }
}

/// Ends the run if not. A limit on address space would count the kernels' stacks, which are large and mostly untouched.
fn keeps_memory_limit(megabytes: f64) -> bool {
    if used_bytes() <= megabytes * f64::from(1 << 20) {
        return true;
    }
    let message = format!("the simulation passed its memory limit of {megabytes} MB");
    parent::answer_provisionally(Status::Crashed, &message);
    process().notices.interruption.get_or_init(|| (Status::Crashed, message));
    set_timer(1e-6, RETRY_MICROSECONDS);
    false
}

extern "C" fn on_fatal_signal(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    leave_the_c_heap();
    // SAFETY: the kernel passes a valid description with SA_SIGINFO.
    let address = unsafe { (*info).si_addr() } as usize;
    process().crash(&match signal {
        libc::SIGSEGV | libc::SIGBUS if address == 0 => {
            "segmentation fault (SIGSEGV), from a null pointer or a misaligned vector".into()
        }
        libc::SIGSEGV | libc::SIGBUS => format!("segmentation fault (SIGSEGV) at address {address:#x}"),
        libc::SIGFPE => "integer division by zero (SIGFPE)".into(),
        libc::SIGABRT => "it aborted (SIGABRT), as after a failed assertion or an uncaught exception".into(),
        libc::SIGTRAP => "it reached a trap (SIGTRAP), which the compiler puts where behaviour is undefined".into(),
        _ => "illegal instruction (SIGILL), which the compiler puts where it finds a division by zero or the like"
            .to_string(),
    });
}

/// Stops as the timeout does, so that the output so far is saved.
extern "C" fn on_request_to_stop(_: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {
    process().is_asked_to_stop.store(true, Ordering::Relaxed);
    set_timer(1e-6, RETRY_MICROSECONDS);
}

extern "C" fn on_timer(_: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {
    process().notices.job.cancel();
    if process().on_main_thread() && (with_running(|_, _| ()).is_some() || !process().is_busy()) {
        leave_the_c_heap();
        process().time_out();
    }
}

/// Concludes the run where the user's code calls `exit`.
pub fn watch_exit() {
    extern "C" fn on_exit() {
        if with_running(|_, _| ()).is_some() {
            process().crash("it called exit()");
        }
        process().conclude(None);
    }
    // SAFETY: the handler is a plain function.
    unsafe { libc::atexit(on_exit) };
}
