//! Data sets, scoring and pruning.

pub mod dataset;
pub mod study;
pub mod supernet;

use espalier_evaluate::Resources;
use espalier_support::Result;
use napi_derive::napi;

#[napi(object)]
pub struct NativeResources {
    pub threads: u32,
    pub memory_bytes: f64,
}

impl NativeResources {
    pub(crate) fn open(&self) -> Result<Resources> {
        Resources::new(self.threads as usize, self.memory_bytes as usize)
    }
}
