//! The timing analysis of a compiled kernel source. All that is large stays in files.

use std::fs;
use std::path::Path;

use espalier_array::Device;
use espalier_support::{Error, Result};
use espalier_timing::{Compiled, LoopReport, Questions};
use napi::bindgen_prelude::{Env, PromiseRaw};
use napi_derive::napi;

use crate::json::Json;
use crate::task::spawn;

#[napi(object)]
pub struct NativeKernelCode {
    /// g++'s assembly or clang++'s LLVM module, which is rewritten.
    pub code: String,
    /// g++'s dump.
    pub dump: Option<String>,
    /// Where to keep what timing needs.
    pub form: String,
    /// A name that no other source of the project has.
    pub unit: String,
    /// Files below these folders are not the user's.
    pub foreign: Vec<String>,
}

#[napi(object)]
pub struct NativeKernelTiming {
    pub form: String,
    /// Where to write the weights.
    pub weights: String,
    pub device: String,
    /// The text of a device file.
    pub device_overrides: Option<String>,
    pub xlopt: Option<u32>,
    pub fast_floats: Option<bool>,
}

/// Makes the code count, and resolves to what a second run of g++ should tell.
#[napi]
pub fn prepare_kernel(env: &Env, request: NativeKernelCode) -> napi::Result<PromiseRaw<'_, Json<Questions>>> {
    spawn(env, move || {
        let NativeKernelCode { code: path, dump, form, unit, foreign } = request;
        let code = read(&path)?;
        let compiled = match dump {
            Some(dump) => Compiled::by_gcc(unit, foreign, &read(&dump)?, &code)?,
            None => Compiled::by_clang(unit, foreign, code.clone()),
        };
        let (counting, questions) = compiled.counting(&code);
        write(&path, &counting)?;
        write(&form, &serde_json::json!(compiled).to_string())?;
        Ok(Json(questions))
    })
}

/// Adds to a kept form what the second run of g++ has written.
#[napi]
pub fn complete_kernel(
    env: &Env,
    form: String,
    trees: Option<String>,
    assembly: Option<String>,
) -> napi::Result<PromiseRaw<'_, ()>> {
    spawn(env, move || {
        let mut compiled = read_form(&form)?;
        let [trees, assembly] = [trees, assembly].map(|path| path.as_deref().map(read).transpose());
        compiled.learn(trees?.as_deref(), assembly?.as_deref());
        write(&form, &serde_json::json!(compiled).to_string())
    })
}

#[napi]
pub fn time_kernel(env: &Env, request: NativeKernelTiming) -> napi::Result<PromiseRaw<'_, Json<Vec<LoopReport>>>> {
    spawn(env, move || {
        let mut device = Device::named(&request.device)?;
        if let Some(overrides) = &request.device_overrides {
            device = device.with_overrides(overrides)?;
        }
        check_range("core", &serde_json::json!(device.core))?;
        let compiler = &mut device.core.compiler;
        compiler.xlopt = request.xlopt.unwrap_or(compiler.xlopt);
        compiler.fast_floats = request.fast_floats.unwrap_or(compiler.fast_floats);
        let analysis = read_form(&request.form)?.analyse(&device.core);
        write(&request.weights, &analysis.weights)?;
        Ok(Json(analysis.loops))
    })
}

/// All the figures of a device, with those that a device file's text overrides.
#[napi(ts_return_type = "Record<string, unknown>")]
pub fn device_figures(device: String, overrides: Option<String>) -> napi::Result<Json<serde_json::Value>> {
    let figures = || {
        let device = Device::named(&device)?;
        Ok(Json(serde_json::json!(overrides.map_or(Ok(device.clone()), |text| device.with_overrides(&text))?)))
    };
    crate::task::guard(figures)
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

fn read_form(path: &str) -> Result<Compiled> {
    serde_json::from_str(&read(path)?).map_err(|error| Error::invalid_input(format!("{path}: {error}")))
}

fn read(path: &str) -> Result<String> {
    let bytes = fs::read(path).map_err(|error| Error::io(Path::new(path), &error))?;
    Ok(String::from_utf8(bytes).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned()))
}

fn write(path: &str, text: &str) -> Result<()> {
    fs::write(path, text).map_err(|error| Error::io(Path::new(path), &error))
}
