//! Turns a SIGBUS within one of our maps into pages of zeros. Any other goes to whoever handled it before.

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

/// A link of a list that only grows, so that the handler can walk it without a lock. Links are reused.
#[derive(Default)]
struct Region {
    is_taken: AtomicBool,
    start: AtomicUsize,
    end: AtomicUsize,
    has_faulted: AtomicBool,
    next: OnceLock<Box<Region>>,
}

static FIRST: OnceLock<Box<Region>> = OnceLock::new();
/// The handler before ours, and the size of a page.
static BEFORE: OnceLock<(libc::sigaction, usize)> = OnceLock::new();

pub struct Guard(&'static Region);

impl Guard {
    pub fn new(mapped: &[u8]) -> Self {
        BEFORE.get_or_init(install);
        let mut region = FIRST.get_or_init(Box::default);
        while region.is_taken.swap(true, SeqCst) {
            region = region.next.get_or_init(Box::default);
        }
        region.has_faulted.store(false, SeqCst);
        region.start.store(mapped.as_ptr().addr(), SeqCst);
        region.end.store(mapped.as_ptr_range().end.addr(), SeqCst);
        Self(region)
    }

    pub fn has_faulted(&self) -> bool {
        self.0.has_faulted.load(SeqCst)
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        self.0.end.store(0, SeqCst);
        self.0.is_taken.store(false, SeqCst);
    }
}

fn install() -> (libc::sigaction, usize) {
    // SAFETY: zeros are a valid `sigaction`, and the handler has the signature that SA_SIGINFO calls for.
    unsafe {
        let (mut ours, mut before): (libc::sigaction, libc::sigaction) = (std::mem::zeroed(), std::mem::zeroed());
        ours.sa_sigaction = handle as *const () as usize;
        ours.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        libc::sigaction(libc::SIGBUS, &ours, &mut before);
        (before, libc::sysconf(libc::_SC_PAGESIZE) as usize)
    }
}

extern "C" fn handle(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    let Some((before, page)) = BEFORE.get() else { return };
    // SAFETY: the kernel passes a valid `siginfo_t`.
    let address = unsafe { (*info).si_addr() }.addr();
    for region in std::iter::successors(FIRST.get(), |region| region.next.get()) {
        let (end, start) = (region.end.load(SeqCst), region.start.load(SeqCst));
        // Reading the end again tells a link that changed hands meanwhile.
        if (start..end).contains(&address) && region.end.load(SeqCst) == end {
            region.has_faulted.store(true, SeqCst);
            let (first, flags) = (address / page * page, libc::MAP_FIXED | libc::MAP_PRIVATE | libc::MAP_ANON);
            // SAFETY: these pages belong to a map that the faulting thread holds. `mmap` is a bare system call.
            if unsafe { libc::mmap(first as *mut c_void, end - first, libc::PROT_READ, flags, -1, 0) }
                != libc::MAP_FAILED
            {
                return;
            }
        }
    }
    // SAFETY: `before` came from the kernel, and its flags tell its handler's signature.
    unsafe {
        if before.sa_flags & libc::SA_SIGINFO != 0 && before.sa_sigaction > libc::SIG_IGN {
            let handler: extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void) =
                std::mem::transmute(before.sa_sigaction);
            handler(signal, info, context);
        } else {
            libc::sigaction(signal, before, std::ptr::null_mut());
            libc::raise(signal);
        }
    }
}
