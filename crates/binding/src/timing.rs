//! The timing analysis of a compiled kernel source.

use std::fs;
use std::path::Path;

use espalier_array::Device;
use espalier_support::{Error, Result};
use espalier_timing::{Compiled, analyse};
use napi::bindgen_prelude::{Env, PromiseRaw};
use napi_derive::napi;

use crate::task::spawn;

#[napi(object)]
pub struct NativeKernelTiming {
    pub device: String,
    /// The text of a device file.
    pub device_overrides: Option<String>,
    /// g++'s assembly or clang++'s LLVM module, which is rewritten.
    pub code: String,
    /// g++'s dump.
    pub dump: Option<String>,
}

/// Resolves to the JSON of the pipelined loops.
#[napi(ts_return_type = "Promise<string>")]
pub fn time_kernel(env: &Env, request: NativeKernelTiming) -> napi::Result<PromiseRaw<'_, String>> {
    spawn(env, move || {
        let mut device = Device::named(&request.device)?;
        if let Some(overrides) = &request.device_overrides {
            device = device.with_overrides(overrides)?;
        }
        check_range("core", &serde_json::json!(device.core))?;
        let (code, dump) = (read(&request.code)?, request.dump.as_deref().map(read).transpose()?);
        let compiled = match &dump {
            Some(dump) => Compiled::Gcc { dump, assembly: &code },
            None => Compiled::Clang { module: &code },
        };
        let analysis = analyse(&device.core, compiled, |file| read(file).ok())?;
        fs::write(&request.code, analysis.code).map_err(|error| Error::io(Path::new(&request.code), &error))?;
        Ok(serde_json::json!(analysis.loops).to_string())
    })
}

/// The scheduler keeps a table with a row for each cycle.
fn check_range(name: &str, value: &serde_json::Value) -> Result<()> {
    const LARGEST: u64 = 20_000;
    if value.as_u64().is_some_and(|number| number > LARGEST) {
        return Err(Error::invalid_input(format!("the device's {name} is {value}, but may be at most {LARGEST}")));
    }
    value
        .as_object()
        .into_iter()
        .flatten()
        .try_for_each(|(field, value)| check_range(&format!("{name}.{field}"), value))
}

fn read(path: &str) -> Result<String> {
    let bytes = fs::read(path).map_err(|error| Error::io(Path::new(path), &error))?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
