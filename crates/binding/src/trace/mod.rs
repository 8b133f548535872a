//! What JavaScript sees of `espalier-trace`.

use std::path::Path;

use espalier_trace::{Description, Ending, PageData, PageOptions, Target as ExportTarget};
use napi::bindgen_prelude::{Buffer, Env, PromiseRaw};
use napi_derive::napi;

use crate::json::{Json, Partial};
use crate::task::{NativeJob, spawn};

#[napi(object, object_from_js = false)]
pub struct NativeTracePage {
    pub description: Json<PageData>,
    pub columns: Buffer,
}

#[napi(object)]
pub struct NativeTraceExport {
    pub rows: f64,
    pub status: String,
}

#[napi]
pub fn describe_trace<'env>(
    env: &'env Env,
    path: String,
    job: &NativeJob,
) -> napi::Result<PromiseRaw<'env, Json<Description>>> {
    let job = job.handle();
    spawn(env, move || espalier_trace::describe(Path::new(&path), &job).map(Json))
}

#[napi]
pub fn seal_trace<'env>(
    env: &'env Env,
    path: String,
    id: String,
    ending: Json<Partial<Ending>>,
    job: &NativeJob,
) -> napi::Result<PromiseRaw<'env, Json<Option<Description>>>> {
    let job = job.handle();
    spawn(env, move || espalier_trace::seal(Path::new(&path), &id, &ending.0, &job).map(Json))
}

#[napi]
pub fn export_trace<'env>(
    env: &'env Env,
    path: String,
    targets: Json<Vec<ExportTarget>>,
    job: &NativeJob,
) -> napi::Result<PromiseRaw<'env, NativeTraceExport>> {
    let job = job.handle();
    spawn(env, move || {
        let (rows, status) = espalier_trace::export(Path::new(&path), &targets.0, &job)?;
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
    options: Json<PageOptions>,
    job: &NativeJob,
) -> napi::Result<PromiseRaw<'env, NativeTracePage>> {
    let job = job.handle();
    spawn(env, move || {
        let mut page = espalier_trace::page_data(Path::new(&path), &options.0, &job)?;
        Ok(NativeTracePage { columns: std::mem::take(&mut page.columns).into(), description: Json(page) })
    })
}
