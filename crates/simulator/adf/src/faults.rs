//! Crashes, the wall-clock timeout and `exit`: each becomes a report with the results so far.
//!
//! A handler never returns to the code that it stopped, and allocates apart from it. It first sends a bare answer, and
//! the parent kills a child that overstays, so the worst outcome is a report without its counts.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::ptr::null_mut;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use espalier_engine::Status;
use serde_json::json;

use crate::allocator::leave_the_c_heap;
use crate::kernel::with_running;
use crate::protocol::Request;
use crate::{parent, session};

const FATAL_SIGNALS: [c_int; 6] =
    [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGABRT, libc::SIGTRAP];
/// The report is written on this stack where `main` crashes.
const HANDLER_STACK_BYTES: usize = 1 << 20;
/// How soon the timeout tries again, where it found the engine at work.
const RETRY_MICROSECONDS: i32 = 1000;

static INTERRUPTION: OnceLock<(Status, String)> = OnceLock::new();
static ASKED_TO_STOP: AtomicBool = AtomicBool::new(false);

thread_local! {
    static ON_MAIN_THREAD: Cell<bool> = const { Cell::new(false) };
}

pub fn install(request: &Request) {
    ON_MAIN_THREAD.set(true);
    // The timeout's handler must not be the one to create it.
    std::sync::LazyLock::force(&session::JOB);
    let stack = vec![0u8; HANDLER_STACK_BYTES].leak();
    // SAFETY: the stack is never freed, and C's stdout has not been used yet.
    unsafe {
        let stack = libc::stack_t { ss_sp: stack.as_mut_ptr().cast(), ss_flags: 0, ss_size: stack.len() };
        libc::sigaltstack(&stack, null_mut());
        libc::setvbuf(STANDARD_OUTPUT, null_mut(), libc::_IOLBF, 1 << 12);
    }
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
    const BYTES_PER_UNIT: f64 = if cfg!(target_os = "macos") { 1.0 } else { 1024.0 };
    let used_bytes = || {
        // Linux carries the parent's peak over into getrusage, so it is asked for the present size instead.
        if let Ok(status) = std::fs::read_to_string("/proc/self/status") {
            let kilobytes = status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.split_whitespace().next());
            return kilobytes.and_then(|text| text.parse().ok()).unwrap_or(0.0) * BYTES_PER_UNIT;
        }
        // SAFETY: all zeros is a valid rusage, which the call fills.
        let mut usage: libc::rusage = unsafe { std::mem::zeroed() };
        // SAFETY: as above.
        unsafe { libc::getrusage(libc::RUSAGE_SELF, &mut usage) };
        usage.ru_maxrss as f64 * BYTES_PER_UNIT
    };
    if used_bytes() <= megabytes * f64::from(1 << 20) {
        return true;
    }
    let message = format!("the simulation passed its memory limit of {megabytes} MB");
    parent::answer(&json!({ "report": { "status": Status::Crashed, "message": message }, "provisional": true }));
    INTERRUPTION.get_or_init(|| (Status::Crashed, message));
    set_timer(1e-6, RETRY_MICROSECONDS);
    false
}

unsafe extern "C" {
    #[cfg_attr(target_os = "macos", link_name = "__stdoutp")]
    #[cfg_attr(not(target_os = "macos"), link_name = "stdout")]
    static STANDARD_OUTPUT: *mut libc::FILE;
}

fn handle(signal: c_int, handler: extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void), flags: c_int) {
    // SAFETY: all zeros is an action that blocks nothing, and the handler has the signature that SA_SIGINFO asks for.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        (action.sa_sigaction, action.sa_flags) = (handler as usize, flags | libc::SA_SIGINFO);
        libc::sigaction(signal, &action, null_mut());
    }
}

/// 0 seconds stops the timer.
fn set_timer(seconds: f64, repeat_microseconds: i32) {
    let microseconds = (seconds * 1e6).ceil() as i64;
    let timer = libc::itimerval {
        it_interval: libc::timeval { tv_sec: 0, tv_usec: repeat_microseconds as _ },
        it_value: libc::timeval { tv_sec: microseconds / 1_000_000, tv_usec: (microseconds % 1_000_000) as _ },
    };
    // SAFETY: a plain system call.
    unsafe { libc::setitimer(libc::ITIMER_REAL, &timer, null_mut()) };
}

pub fn on_main_thread() -> bool {
    ON_MAIN_THREAD.get()
}

/// Why the run was cut short, if it was from here.
pub fn interruption() -> Option<&'static (Status, String)> {
    INTERRUPTION.get()
}

/// Ends the run because of what the running kernel, or else `main`, has done.
pub fn crash(cause: &str) -> ! {
    let message = match running_kernel() {
        Some(kernel) => format!("kernel {kernel} crashed: {cause}"),
        None if session::is_busy() => format!(
            "the simulator crashed: {cause}. A kernel may have written outside its buffers: try --enable-memory-check"
        ),
        None => format!("the host code in {} crashed: {cause}", parent::request().graph),
    };
    interrupt(Status::Crashed, message)
}

fn running_kernel() -> Option<String> {
    with_running(|context, core| format!("{} on tile {}", context.name.to_string_lossy(), core.tile()))
}

fn interrupt(status: Status, message: String) -> ! {
    set_timer(0.0, 0);
    let (status, message) = INTERRUPTION.get_or_init(|| (status, message));
    parent::answer(&json!({ "report": { "status": status, "message": message }, "provisional": true }));
    // Failing switches to the engine for good, and the call that `main` is waiting in then concludes the run.
    with_running(|_, core| core.crash(message.clone()));
    session::abort(*status, message)
}

extern "C" fn on_fatal_signal(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    leave_the_c_heap();
    // SAFETY: the kernel passes a valid description with SA_SIGINFO.
    let address = unsafe { (*info).si_addr() } as usize;
    crash(&match signal {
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
    ASKED_TO_STOP.store(true, Ordering::Relaxed);
    set_timer(1e-6, RETRY_MICROSECONDS);
}

extern "C" fn on_timer(_: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {
    session::JOB.cancel();
    if on_main_thread() && (with_running(|_, _| ()).is_some() || !session::is_busy()) {
        leave_the_c_heap();
        time_out();
    }
}

pub fn time_out() -> ! {
    let seconds = parent::request().timeout_seconds.unwrap_or_default();
    let place = running_kernel().map_or_else(String::new, |kernel| format!(", in kernel {kernel}"));
    let message = match ASKED_TO_STOP.load(Ordering::Relaxed) {
        true => format!("stopped by a signal{place}"),
        false => format!("stopped by the timeout after {seconds} s{place}"),
    };
    interrupt(Status::Timeout, message)
}

/// The run is over, so the timeout no longer applies.
pub fn disarm() {
    set_timer(0.0, 0);
}

/// Concludes the run where the user's code calls `exit`.
pub fn watch_exit() {
    extern "C" fn on_exit() {
        if running_kernel().is_some() {
            crash("it called exit()");
        }
        session::conclude(None);
    }
    // SAFETY: the handler is a plain function.
    unsafe { libc::atexit(on_exit) };
}
