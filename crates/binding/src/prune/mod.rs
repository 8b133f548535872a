//! Data sets, scoring and pruning.

pub mod dataset;
pub mod study;
pub mod supernet;

use espalier_prune::Resources;
use espalier_support::{Code, Error, Result};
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

/// Settings cross as JSON text, in which whole numbers stay whole.
pub(crate) fn from_json<T: serde::de::DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| Error::invalid_argument(error.to_string()))
}

pub(crate) fn to_json(value: &impl serde::Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(|error| Error::new(Code::Internal, error.to_string()))
}
