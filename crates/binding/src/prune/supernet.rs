use std::path::Path;
use std::sync::Arc;

use espalier_prune::Lessons;
use napi::bindgen_prelude::{Env, PromiseRaw};
use napi_derive::napi;

use super::dataset::NativeDataset;
use super::study::NativeStudy;
use crate::json::{from_json, to_json};
use crate::model::NativeModel;
use crate::task::{guard, spawn};

/// Resolves to an `Elasticity` as JSON.
#[napi]
pub fn elasticity<'env>(env: &'env Env, model: &NativeModel) -> napi::Result<PromiseRaw<'env, String>> {
    let graph = guard(|| model.graph())?;
    spawn(env, move || to_json(&espalier_prune::elasticity(&graph)))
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

/// Resolves to the trained supernet, and its `Finetuned` as JSON.
#[napi]
pub fn train_supernet<'env>(
    env: &'env Env,
    study: &NativeStudy,
    teacher: Option<&NativeModel>,
    data: &NativeDataset,
    settings: String,
    checkpoint: Option<String>,
) -> napi::Result<PromiseRaw<'env, (NativeModel, String)>> {
    let (teacher, data) = guard(|| Ok((teacher.map(NativeModel::graph).transpose()?, data.inner()?)))?;
    study.start(env, move |study, job| {
        let (settings, checkpoint) = (&from_json(&settings)?, checkpoint.as_deref().map(Path::new));
        let trained =
            study.train_supernet(&Lessons { data: &data, teacher: teacher.as_ref(), settings, checkpoint }, job)?;
        Ok((trained.graph.clone().into(), to_json(&trained)?))
    })
}
