//! What JavaScript sees of `espalier-trace`. Structured values cross as JSON text.

use std::path::Path;

use napi::bindgen_prelude::{Buffer, Env, PromiseRaw};
use napi_derive::napi;

use crate::json::{from_json, to_json};
use crate::task::{NativeJob, spawn};

#[napi(object)]
pub struct NativeTracePage {
    pub description: String,
    pub columns: Buffer,
}

#[napi(object)]
pub struct NativeTraceExport {
    pub rows: f64,
    pub status: String,
}

#[napi]
pub fn describe_trace<'env>(env: &'env Env, path: String, job: &NativeJob) -> napi::Result<PromiseRaw<'env, String>> {
    let job = job.handle();
    spawn(env, move || to_json(&espalier_trace::describe(Path::new(&path), &job)?))
}

#[napi]
pub fn seal_trace<'env>(
    env: &'env Env,
    path: String,
    id: String,
    ending: String,
    job: &NativeJob,
) -> napi::Result<PromiseRaw<'env, String>> {
    let job = job.handle();
    spawn(env, move || to_json(&espalier_trace::seal(Path::new(&path), &id, &from_json(&ending)?, &job)?))
}

#[napi]
pub fn export_trace<'env>(
    env: &'env Env,
    path: String,
    targets: String,
    job: &NativeJob,
) -> napi::Result<PromiseRaw<'env, NativeTraceExport>> {
    let job = job.handle();
    spawn(env, move || {
        let (rows, status) = espalier_trace::export(Path::new(&path), &from_json::<Vec<_>>(&targets)?, &job)?;
        Ok(NativeTraceExport { rows: rows as f64, status })
    })
}

#[napi]
pub fn sorted_trace<'env>(env: &'env Env, path: String, job: &NativeJob) -> napi::Result<PromiseRaw<'env, Buffer>> {
    let job = job.handle();
    spawn(env, move || espalier_trace::sorted_arrow(Path::new(&path), &job).map(Buffer::from))
}

#[napi]
pub fn trace_page<'env>(
    env: &'env Env,
    path: String,
    options: String,
    job: &NativeJob,
) -> napi::Result<PromiseRaw<'env, NativeTracePage>> {
    let job = job.handle();
    spawn(env, move || {
        let page = espalier_trace::page_data(Path::new(&path), &from_json(&options)?, &job)?;
        Ok(NativeTracePage { description: to_json(&page)?, columns: page.columns.into() })
    })
}
