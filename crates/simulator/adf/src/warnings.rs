//! What the user's code is warned of while it runs. Each message stands once in the result.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

use crate::kernel::with_running;

/// Enough to act on, where hundreds of tiles run the same code.
const MOST_WARNINGS: usize = 20;

#[derive(Default)]
pub struct Warnings(Mutex<BTreeSet<String>>);

impl Warnings {
    pub fn add(&self, message: &str) {
        // No timeout interrupts the work of a kernel's call, so the lock is free when the report is written.
        let keep = |text: String| {
            let mut warnings = self.0.lock().unwrap_or_else(PoisonError::into_inner);
            if warnings.len() < MOST_WARNINGS {
                warnings.insert(text);
            }
        };
        let of_kernel = |name: &str| format!("kernel {}: {message}", name.split('[').next().unwrap_or(name));
        with_running(|context, _| keep(of_kernel(&context.name.to_string_lossy())))
            .unwrap_or_else(|| keep(message.into()));
    }

    pub fn all(&self) -> Vec<String> {
        self.0.try_lock().map(|warnings| warnings.iter().cloned().collect()).unwrap_or_default()
    }
}
