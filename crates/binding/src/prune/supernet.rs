use std::path::Path;
use std::sync::Arc;

use espalier_prune::{Elasticity, Lessons};
use espalier_train::{Finetuned, Settings as TrainSettings};
use napi::bindgen_prelude::{Env, PromiseRaw};
use napi_derive::napi;

use super::dataset::NativeDataset;
use super::study::NativeStudy;
use crate::json::{Json, Partial};
use crate::model::NativeModel;
use crate::task::{guard, spawn};

#[napi]
pub fn elasticity<'env>(env: &'env Env, model: &NativeModel) -> napi::Result<PromiseRaw<'env, Json<Elasticity>>> {
    let graph = guard(|| model.graph())?;
    spawn(env, move || Ok(Json(espalier_prune::elasticity(&graph))))
}

#[napi]
pub fn with_space<'env>(
    env: &'env Env,
    model: &NativeModel,
    space: String,
) -> napi::Result<PromiseRaw<'env, NativeModel>> {
    let graph = guard(|| model.graph())?;
    spawn(env, move || Ok(Arc::new(espalier_prune::with_space(&graph, &space)?).into()))
}

#[napi]
pub fn sort_channels<'env>(env: &'env Env, study: &NativeStudy) -> napi::Result<PromiseRaw<'env, NativeModel>> {
    study.start(env, |study, job| Ok(Arc::new(study.sorted(job)?).into()))
}

#[napi]
pub fn train_supernet<'env>(
    env: &'env Env,
    study: &NativeStudy,
    teacher: Option<&NativeModel>,
    data: &NativeDataset,
    settings: Json<Partial<TrainSettings>>,
    checkpoint: Option<String>,
) -> napi::Result<PromiseRaw<'env, (NativeModel, Json<Finetuned>)>> {
    let (teacher, data) = guard(|| Ok((teacher.map(NativeModel::graph).transpose()?, data.inner()?)))?;
    study.start(env, move |study, job| {
        let (settings, checkpoint) = (&settings.0, checkpoint.as_deref().map(Path::new));
        let trained =
            study.train_supernet(&Lessons { data: &data, teacher: teacher.as_ref(), settings, checkpoint }, job)?;
        Ok((trained.graph.clone().into(), Json(trained)))
    })
}
