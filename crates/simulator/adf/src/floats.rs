//! The device has no subnormal floats, so kernels run with them flushed to zero. `main` keeps them.

use std::arch::asm;

/// Lasts until it is dropped.
pub struct FlushToZero(Control);

impl FlushToZero {
    pub fn enable() -> Self {
        let before = control();
        set_control(before | FLUSH);
        Self(before)
    }
}

impl Drop for FlushToZero {
    fn drop(&mut self) {
        set_control(self.0);
    }
}

#[cfg(target_arch = "x86_64")]
type Control = u32;
/// MXCSR's bits for results and for operands.
#[cfg(target_arch = "x86_64")]
const FLUSH: Control = 1 << 15 | 1 << 6;

#[cfg(target_arch = "aarch64")]
type Control = u64;
/// FPCR's one bit for both.
#[cfg(target_arch = "aarch64")]
const FLUSH: Control = 1 << 24;

fn control() -> Control {
    let mut value: Control;
    // SAFETY: only reads a register.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        {
            value = 0;
            asm!("stmxcsr [{}]", in(reg) &raw mut value, options(nostack));
        }
        #[cfg(target_arch = "aarch64")]
        asm!("mrs {}, fpcr", out(reg) value, options(nostack));
    }
    value
}

fn set_control(value: Control) {
    // SAFETY: only the treatment of subnormals changes, on which no arithmetic of the engine depends.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!("ldmxcsr [{}]", in(reg) &raw const value, options(nostack));
        #[cfg(target_arch = "aarch64")]
        asm!("msr fpcr, {}", in(reg) value, options(nostack));
    }
}
