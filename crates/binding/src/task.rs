//! Runs Rust work for JavaScript, so that it neither blocks the event loop nor panics into it.

use std::panic::{AssertUnwindSafe, catch_unwind};

use espalier_support::{Code, Error, Job, Result};
use napi::bindgen_prelude::{Env, JsValue, PromiseRaw, ToNapiValue};
use napi_derive::napi;

/// Rust's default of 2 MiB is less than the main thread gets.
const STACK_BYTES: usize = 16 << 20;

/// Runs `work` on a thread of its own. libuv's four threads stay free for the caller's file and DNS work.
pub fn spawn<'env, T>(
    env: &'env Env,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> napi::Result<PromiseRaw<'env, T>>
where
    T: ToNapiValue + Send + 'static,
{
    let (deferred, promise) = env.create_deferred()?;
    std::thread::Builder::new().name("espalier".into()).stack_size(STACK_BYTES).spawn(move || match guard(work) {
        Ok(value) => deferred.resolve(move |_| Ok(value)),
        Err(error) => deferred.reject(error),
    })?;
    Ok(PromiseRaw::new(env.raw(), promise.raw()))
}

/// Runs `work` here, for what takes microseconds. A panic becomes an `INTERNAL` error.
pub fn guard<T>(work: impl FnOnce() -> Result<T>) -> napi::Result<T> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|panic| {
            let cause = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            Err(Error::new(Code::Internal, format!("a fault in Espalier: {}", cause.unwrap_or("unknown panic"))))
        })
        .map_err(to_js)
}

/// napi has no custom codes for rejections, so the code leads the message; `toEspalierError` parts them again.
pub fn to_js(error: Error) -> napi::Error {
    napi::Error::from_reason(format!("[{}] {}", error.code.as_str(), error.message))
}

#[napi(object)]
pub struct NativeProgress {
    pub stage: String,
    pub done: f64,
    pub total: f64,
}

/// Cancels long work and tells how far it is.
#[napi]
#[derive(Default)]
pub struct NativeJob {
    job: Job,
    is_settled: bool,
}

/// Its worker thread was terminated, and nobody waits for the work any more.
impl Drop for NativeJob {
    fn drop(&mut self) {
        if !self.is_settled {
            self.job.cancel();
        }
    }
}

#[napi]
impl NativeJob {
    #[napi(constructor)]
    pub fn new() -> Self {
        Self::default()
    }

    #[napi]
    pub fn cancel(&self) {
        self.job.cancel();
    }

    #[napi]
    pub fn settle(&mut self) {
        self.is_settled = true;
    }

    #[napi]
    pub fn progress(&self) -> NativeProgress {
        let progress = self.job.progress();
        NativeProgress { stage: progress.stage, done: progress.done as f64, total: progress.total as f64 }
    }

    /// The handle to move into [`spawn`].
    pub fn handle(&self) -> Job {
        self.job.clone()
    }
}
