//! Gathers the statements of the graph code, and the attributes whose values it may still change.

use std::collections::BTreeMap;
use std::ffi::{c_char, c_void};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::declarations::Declarations;

pub type Describer = unsafe extern "C" fn(object: u32, key: *const c_char, value: *const c_void);

/// A value that the C++ may still change. Addresses are kept as numbers.
pub struct Attribute {
    pub key: usize,
    pub describe: Describer,
    pub value: Box<usize>,
}

#[derive(Default)]
pub struct Collected {
    pub declarations: Declarations,
    pub attributes: BTreeMap<(u32, String), Attribute>,
}

#[derive(Default)]
pub struct Collector(Mutex<Collected>);

impl Collector {
    pub fn lock(&self) -> MutexGuard<'_, Collected> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Reads the attributes, and hands over all that has been declared. Later statements have no effect.
    pub fn seal(&self) -> Declarations {
        let call = |((object, _), kept): (&(u32, String), &Attribute)| (*object, kept.key, kept.describe, *kept.value);
        let pending: Vec<_> = self.lock().attributes.iter().map(call).collect();
        for (object, key, describe, value) in pending.into_iter().filter(|(.., value)| *value != 0) {
            // SAFETY: the key is a literal, and the value is the one that the C++ stored for this describer.
            unsafe { describe(object, key as *const c_char, value as *const c_void) };
        }
        self.lock().declarations.clone()
    }
}
