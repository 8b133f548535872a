//! Models on the array.

use std::sync::Arc;

use espalier_lower::{Mapping, Outcome as MapOutcome, Recorder, Request, Target};
use espalier_trace::{Observer, RecorderOptions, start_recording};
use napi::bindgen_prelude::{Env, PromiseRaw};
use napi_derive::napi;

use crate::json::Json;
use crate::model::NativeModel;
use crate::prune::NativeResources;
use crate::prune::dataset::NativeDataset;
use crate::task::{NativeJob, guard, spawn};

#[napi(object, object_to_js = false)]
pub struct NativeMapOptions {
    pub calibration_samples: f64,
    pub seed: f64,
    pub verify: f64,
    pub recorder: Option<Json<RecorderOptions>>,
    pub resources: NativeResources,
}

#[napi]
pub struct NativeTarget(Arc<Target>);

#[napi]
pub fn open_target<'env>(
    env: &'env Env,
    device: String,
    tiles: Option<u32>,
) -> napi::Result<PromiseRaw<'env, NativeTarget>> {
    spawn(env, move || Ok(NativeTarget(Arc::new(Target::new(&device, tiles.map(|tiles| tiles as usize))?))))
}

#[napi]
impl NativeTarget {
    /// The cycles of one sample, simulated without its arithmetic.
    #[napi]
    pub fn cycles<'env>(
        &self,
        env: &'env Env,
        model: &NativeModel,
        job: &NativeJob,
    ) -> napi::Result<PromiseRaw<'env, f64>> {
        let (target, graph, job) = (self.0.clone(), guard(|| model.graph())?, job.handle());
        spawn(env, move || Ok(Mapping::new(graph, &target, &job)?.time(None, &job)?.cycles as f64))
    }

    #[napi]
    pub fn map<'env>(
        &self,
        env: &'env Env,
        model: &NativeModel,
        data: Option<&NativeDataset>,
        calibration: Option<&NativeDataset>,
        options: NativeMapOptions,
        job: &NativeJob,
    ) -> napi::Result<PromiseRaw<'env, Json<MapOutcome>>> {
        let (target, graph, job) = (self.0.clone(), guard(|| model.graph())?, job.handle());
        let data = guard(|| data.map(NativeDataset::inner).transpose())?;
        let calibration = guard(|| calibration.map(NativeDataset::inner).transpose())?;
        spawn(env, move || {
            let (calibration_samples, verify) = (options.calibration_samples as usize, options.verify as usize);
            let (seed, recorder) = (options.seed as u64, options.recorder);
            let start = recorder
                .map(|Json(recorder)| move |design| Ok(start_recording(&recorder, design)? as Box<dyn Observer>));
            let (recorder, resources) = (start.as_ref().map(|start| start as Recorder), options.resources.open()?);
            let request = Request { calibration, calibration_samples, seed, data, verify, recorder, resources };
            espalier_lower::map(graph, &target, request, &job).map(Json)
        })
    }
}
