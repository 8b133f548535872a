//! The system calls behind crashes, timeouts and the memory limit.

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;

/// The report is written on this stack where `main` crashes.
const HANDLER_STACK_BYTES: usize = 1 << 20;

unsafe extern "C" {
    #[cfg_attr(target_os = "macos", link_name = "__stdoutp")]
    #[cfg_attr(not(target_os = "macos"), link_name = "stdout")]
    static STANDARD_OUTPUT: *mut libc::FILE;
}

/// Gives handlers a stack of their own, and makes C's stdout write each line, so that a crash loses none.
pub fn prepare() {
    let stack = vec![0u8; HANDLER_STACK_BYTES].leak();
    // SAFETY: the stack is never freed, and C's stdout has not been used yet.
    unsafe {
        let stack = libc::stack_t { ss_sp: stack.as_mut_ptr().cast(), ss_flags: 0, ss_size: stack.len() };
        libc::sigaltstack(&stack, null_mut());
        libc::setvbuf(STANDARD_OUTPUT, null_mut(), libc::_IOLBF, 1 << 12);
    }
}

pub fn handle(signal: c_int, handler: extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void), flags: c_int) {
    // SAFETY: all zeros is an action that blocks nothing, and the handler has the signature that SA_SIGINFO asks for.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        (action.sa_sigaction, action.sa_flags) = (handler as usize, flags | libc::SA_SIGINFO);
        libc::sigaction(signal, &action, null_mut());
    }
}

/// 0 seconds stops the timer.
pub fn set_timer(seconds: f64, repeat_microseconds: i32) {
    let microseconds = (seconds * 1e6).ceil() as i64;
    let timer = libc::itimerval {
        it_interval: libc::timeval { tv_sec: 0, tv_usec: repeat_microseconds as _ },
        it_value: libc::timeval { tv_sec: microseconds / 1_000_000, tv_usec: (microseconds % 1_000_000) as _ },
    };
    // SAFETY: a plain system call.
    unsafe { libc::setitimer(libc::ITIMER_REAL, &timer, null_mut()) };
}

pub fn used_bytes() -> f64 {
    const BYTES_PER_UNIT: f64 = if cfg!(target_os = "macos") { 1.0 } else { 1024.0 };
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
}
