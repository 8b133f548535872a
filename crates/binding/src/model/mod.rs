//! Models: loading, saving, inspecting and running them.

mod tensor;

use std::path::Path;
use std::sync::Arc;

use espalier_channels::{Channels, Inspection};
use espalier_exec::Runner;
use espalier_model::{Graph, InputShapes, Model};
use espalier_support::{Error, Result};
use napi::bindgen_prelude::{Buffer, Either, Env, ObjectFinalize, PromiseRaw, Uint8Array};
use napi_derive::napi;

use crate::json::Json;
use crate::task::{NativeJob, guard, spawn};
use tensor::NativeTensor;

/// Reads a path, or a copy of the bytes, since JavaScript may change them meanwhile.
#[napi]
pub fn load_model<'env>(
    env: &'env Env,
    source: Either<String, Uint8Array>,
    input_shapes: Vec<String>,
) -> napi::Result<PromiseRaw<'env, NativeModel>> {
    let source = match source {
        Either::A(path) => Either::A(path),
        Either::B(bytes) => Either::B(bytes.to_vec()),
    };
    spawn(env, move || {
        let shapes = InputShapes::parse(&input_shapes)?;
        let model = match source {
            Either::A(path) => Model::load(Path::new(&path)),
            Either::B(bytes) => Model::from_bytes(bytes, "the model's buffer"),
        }?;
        Ok(Arc::new(Graph::new(&model, &shapes)?).into())
    })
}

#[napi(custom_finalize)]
pub struct NativeModel {
    /// `None` once released. Work in flight holds its own reference.
    runner: Option<Arc<Runner>>,
    /// The bytes that the garbage collector was told about.
    reported: i64,
}

impl From<Arc<Graph>> for NativeModel {
    fn from(graph: Arc<Graph>) -> Self {
        Self { runner: Some(Arc::new(Runner::new(graph))), reported: 0 }
    }
}

impl ObjectFinalize for NativeModel {
    fn finalize(self, env: Env) -> napi::Result<()> {
        env.adjust_external_memory(-self.reported).map(drop)
    }
}

impl NativeModel {
    pub fn graph(&self) -> Result<Arc<Graph>> {
        Ok(self.runner()?.graph.clone())
    }

    fn runner(&self) -> Result<Arc<Runner>> {
        self.runner.clone().ok_or_else(|| Error::invalid_argument("the model has been released"))
    }
}

#[napi]
impl NativeModel {
    /// Tells the garbage collector what this small object keeps alive.
    #[napi]
    pub fn report_memory(&mut self, env: &Env) -> napi::Result<()> {
        let bytes = self.runner.as_ref().map_or(0, |runner| runner.graph.model.file_size() as i64);
        env.adjust_external_memory(bytes - std::mem::replace(&mut self.reported, bytes)).map(drop)
    }

    #[napi]
    pub fn release(&mut self, env: &Env) -> napi::Result<()> {
        self.runner = None;
        self.report_memory(env)
    }

    /// The files that the model was read from, its external data among them.
    #[napi]
    pub fn files(&self) -> napi::Result<Vec<String>> {
        guard(|| Ok(self.graph()?.model.files().iter().map(|file| file.display().to_string()).collect()))
    }

    #[napi]
    pub fn inspect<'env>(
        &self,
        env: &'env Env,
        excludes: Vec<String>,
    ) -> napi::Result<PromiseRaw<'env, Json<Inspection>>> {
        let graph = self.graph();
        spawn(env, move || Ok(Json(Channels::new(graph?, &excludes)?.summary())))
    }

    /// The model without the channels that it no longer uses.
    #[napi]
    pub fn drop_zeroed<'env>(&self, env: &'env Env, job: &NativeJob) -> napi::Result<PromiseRaw<'env, NativeModel>> {
        let (graph, job) = (self.graph(), job.handle());
        spawn(env, move || {
            let channels = Channels::new(graph?, &[])?;
            Ok(Arc::new(channels.slim_with(&channels.nonzero(), &job)?).into())
        })
    }

    #[napi]
    pub fn run<'env>(
        &self,
        env: &'env Env,
        inputs: Vec<NativeTensor>,
        threads: u32,
        job: &NativeJob,
    ) -> napi::Result<PromiseRaw<'env, Vec<NativeTensor>>> {
        let (runner, job) = (self.runner(), job.handle());
        let inputs = guard(|| inputs.into_iter().map(NativeTensor::into_named).collect())?;
        spawn(env, move || {
            let runner = runner?;
            let (graph, outputs) = (&runner.graph, runner.run(inputs, threads as usize, &job)?);
            let named = graph.outputs.iter().zip(&outputs);
            Ok(named.map(|(&id, tensor)| NativeTensor::new(&graph.values[id].name, tensor)).collect())
        })
    }

    /// Gives the bytes written.
    #[napi]
    pub fn save<'env>(&self, env: &'env Env, path: String) -> napi::Result<PromiseRaw<'env, f64>> {
        let graph = self.graph();
        spawn(env, move || Ok(graph?.model.save(Path::new(&path))? as f64))
    }

    #[napi]
    pub fn to_bytes<'env>(&self, env: &'env Env) -> napi::Result<PromiseRaw<'env, Buffer>> {
        let graph = self.graph();
        spawn(env, move || Ok(graph?.model.to_bytes()?.into()))
    }
}
