use std::sync::Arc;

use espalier_dataset::{Column, Dataset, Element, Options as DatasetOptions, Source};
use espalier_evaluate::Measure;
use espalier_support::{Error, Result};
use napi::bindgen_prelude::{Either3, Env, PromiseRaw, Uint8Array};
use napi_derive::napi;

use super::NativeResources;
use crate::json::{Json, Partial};
use crate::model::NativeModel;
use crate::task::{NativeJob, guard, spawn};

#[napi(object, object_to_js = false)]
pub struct NativeColumn {
    pub name: String,
    #[napi(ts_type = "string")]
    pub element: Json<Element>,
    pub shape: Vec<u32>,
    pub bytes: Uint8Array,
}

#[napi]
pub struct NativeDataset(Option<Arc<Dataset>>);

impl NativeDataset {
    pub fn inner(&self) -> Result<Arc<Dataset>> {
        self.0.clone().ok_or_else(|| Error::invalid_argument("the data set was released"))
    }
}

#[napi]
impl NativeDataset {
    #[napi]
    pub fn samples(&self) -> napi::Result<f64> {
        guard(|| Ok(self.inner()?.len() as f64))
    }

    #[napi]
    pub fn warnings(&self) -> napi::Result<Vec<String>> {
        guard(|| Ok(self.inner()?.warnings().to_vec()))
    }

    #[napi]
    pub fn files(&self) -> napi::Result<Vec<String>> {
        guard(|| Ok(self.inner()?.files().iter().map(|path| path.display().to_string()).collect()))
    }

    #[napi]
    pub fn release(&mut self) {
        self.0 = None;
    }
}

#[napi]
pub fn open_dataset<'env>(
    env: &'env Env,
    model: &NativeModel,
    source: Either3<String, Uint8Array, Vec<NativeColumn>>,
    options: Json<Partial<DatasetOptions>>,
) -> napi::Result<PromiseRaw<'env, NativeDataset>> {
    let column = |column: &NativeColumn| {
        let shape: Vec<_> = column.shape.iter().map(|&length| length as usize).collect();
        Column::new(&column.name, column.element.0, &shape, column.bytes.to_vec())
    };
    // Buffers are copied, because JavaScript may change them while the work goes on.
    let source = guard(|| match &source {
        Either3::A(path) => Ok(Source::Path(path.into())),
        Either3::B(bytes) => Ok(Source::Bytes(bytes.to_vec())),
        Either3::C(columns) => columns.iter().map(column).collect::<Result<_>>().map(Source::Columns),
    })?;
    let graph = guard(|| model.graph())?;
    spawn(env, move || Ok(NativeDataset(Some(Arc::new(espalier_evaluate::open_dataset(&graph, source, options.0)?)))))
}

#[napi]
pub fn evaluate<'env>(
    env: &'env Env,
    model: &NativeModel,
    reference: Option<&NativeModel>,
    dataset: &NativeDataset,
    resources: NativeResources,
    job: &NativeJob,
) -> napi::Result<PromiseRaw<'env, Json<Measure>>> {
    let (graph, dataset, job) = (guard(|| model.graph())?, guard(|| dataset.inner())?, job.handle());
    let reference = guard(|| reference.map(NativeModel::graph).transpose())?;
    spawn(env, move || {
        espalier_evaluate::evaluate(&graph, reference.as_ref(), dataset, &resources.open()?, &job).map(Json)
    })
}
