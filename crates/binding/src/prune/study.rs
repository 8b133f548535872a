use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use espalier_channels::{Channels, Kept};
use espalier_evaluate::{Measure, pinned};
use espalier_prune::{Description as StudyDescription, Ranking, Recovery, Scope, Settings as StudySettings, Study};
use espalier_support::{Error, Job, Result};
use napi::bindgen_prelude::{Env, PromiseRaw, ToNapiValue};
use napi_derive::napi;

use super::NativeResources;
use super::dataset::NativeDataset;
use crate::json::Json;
use crate::model::NativeModel;
use crate::task::{NativeJob, guard, spawn};

struct Shared {
    study: Study,
    /// One for all of the study's work, so that the thread that opened it can cancel what workers began.
    job: Job,
}

/// Worker threads share the addon's statics, and find a study here by its id.
static STUDIES: Mutex<BTreeMap<u32, Weak<Shared>>> = Mutex::new(BTreeMap::new());
static NEXT_ID: AtomicU32 = AtomicU32::new(0);

fn studies() -> MutexGuard<'static, BTreeMap<u32, Weak<Shared>>> {
    STUDIES.lock().unwrap_or_else(PoisonError::into_inner)
}

#[napi(object, object_to_js = false)]
pub struct NativeStudyOptions {
    pub excludes: Vec<String>,
    pub settings: Json<StudySettings>,
    pub resources: NativeResources,
}

#[napi]
pub struct NativeStudy {
    #[napi(readonly)]
    pub id: u32,
    shared: Option<Arc<Shared>>,
}

#[napi]
pub fn open_study<'env>(
    env: &'env Env,
    model: &NativeModel,
    data: Option<&NativeDataset>,
    calibration: Option<&NativeDataset>,
    options: NativeStudyOptions,
    job: &NativeJob,
) -> napi::Result<PromiseRaw<'env, NativeStudy>> {
    let (graph, job) = (guard(|| model.graph())?, job.handle());
    let data = guard(|| data.map(NativeDataset::inner).transpose())?;
    let calibration = guard(|| calibration.map(NativeDataset::inner).transpose())?;
    spawn(env, move || {
        let graph = match data.as_ref().or(calibration.as_ref()) {
            Some(dataset) => pinned(graph, dataset, &job)?,
            None => graph,
        };
        let channels = Channels::new(graph, &options.excludes)?;
        let study = Study::new(channels, data, calibration, options.settings.0, options.resources.open()?)?;
        let (id, shared) = (NEXT_ID.fetch_add(1, Ordering::Relaxed), Arc::new(Shared { study, job }));
        let mut studies = studies();
        studies.retain(|_, study| study.strong_count() > 0);
        studies.insert(id, Arc::downgrade(&shared));
        Ok(NativeStudy { id, shared: Some(shared) })
    })
}

#[napi]
pub fn attach_study(id: u32) -> NativeStudy {
    NativeStudy { id, shared: studies().get(&id).and_then(Weak::upgrade) }
}

impl NativeStudy {
    fn shared(&self) -> Result<Arc<Shared>> {
        self.shared.clone().ok_or_else(|| Error::invalid_argument("the call that this belongs to has ended"))
    }

    pub(super) fn start<'env, T: ToNapiValue + Send + 'static>(
        &self,
        env: &'env Env,
        work: impl FnOnce(&Study, &Job) -> Result<T> + Send + 'static,
    ) -> napi::Result<PromiseRaw<'env, T>> {
        let shared = guard(|| self.shared())?;
        spawn(env, move || shared.job.check().and_then(|()| work(&shared.study, &shared.job)))
    }
}

#[napi]
impl NativeStudy {
    /// The groups, with the widths that `divisor` allows.
    #[napi]
    pub fn describe<'env>(
        &self,
        env: &'env Env,
        divisor: u32,
    ) -> napi::Result<PromiseRaw<'env, Json<StudyDescription>>> {
        self.start(env, move |study, _| Ok(Json(study.describe(divisor as usize))))
    }

    #[napi]
    pub fn digests<'env>(&self, env: &'env Env) -> napi::Result<PromiseRaw<'env, Vec<String>>> {
        self.start(env, |study, job| Ok(study.digests(job)?.iter().map(|digest| format!("{digest:032x}")).collect()))
    }

    #[napi]
    pub fn macs(&self, ratios: Vec<f64>, divisor: u32) -> napi::Result<f64> {
        guard(|| Ok(self.shared()?.study.channels().macs_at(&ratios, divisor as usize) as f64))
    }

    #[napi]
    pub fn params(&self, ratios: Vec<f64>, divisor: u32) -> napi::Result<f64> {
        guard(|| Ok(self.shared()?.study.channels().params_at(&ratios, divisor as usize) as f64))
    }

    /// How many units a group keeps at each ratio.
    #[napi]
    pub fn widths(&self, group: u32, ratios: Vec<f64>, divisor: u32) -> napi::Result<Vec<u32>> {
        guard(|| {
            let shared = self.shared()?;
            let group = &shared.study.channels().groups()[group as usize];
            Ok(ratios.iter().map(|&ratio| group.counts(ratio, divisor as usize).iter().sum::<usize>() as u32).collect())
        })
    }

    #[napi]
    pub fn nonzero<'env>(&self, env: &'env Env) -> napi::Result<PromiseRaw<'env, Json<Kept>>> {
        self.start(env, |study, _| Ok(Json(study.channels().nonzero())))
    }

    #[napi]
    pub fn rankings<'env>(&self, env: &'env Env) -> napi::Result<PromiseRaw<'env, Json<Vec<Ranking>>>> {
        self.start(env, |study, job| Ok(Json(study.rankings(job)?.to_vec())))
    }

    #[napi]
    pub fn choose<'env>(
        &self,
        env: &'env Env,
        ratios: Vec<f64>,
        divisor: u32,
    ) -> napi::Result<PromiseRaw<'env, Json<Kept>>> {
        self.start(env, move |study, job| study.choose(&ratios, divisor as usize, job).map(Json))
    }

    #[napi]
    pub fn slim<'env>(
        &self,
        env: &'env Env,
        kept: Json<Kept>,
        #[napi(ts_arg_type = "Record<string, number>")] kernels: Json<BTreeMap<String, usize>>,
        recovery: Json<Recovery>,
    ) -> napi::Result<PromiseRaw<'env, NativeModel>> {
        self.start(env, move |study, job| {
            let Json(kept) = kept;
            let slim = study.slim(&kept, &kernels.0, job)?;
            study.recover(&kept, slim, recovery.0, job).map(NativeModel::from)
        })
    }

    #[napi]
    pub fn widen<'env>(
        &self,
        env: &'env Env,
        kept: Json<Kept>,
        slim: &NativeModel,
    ) -> napi::Result<PromiseRaw<'env, NativeModel>> {
        let slim = guard(|| slim.graph())?;
        self.start(env, move |study, _| Ok(Arc::new(study.channels().widen(&kept.0, &slim)?).into()))
    }

    #[napi]
    pub fn export_to<'env>(
        &self,
        env: &'env Env,
        kept: Json<Kept>,
        slim: &NativeModel,
        folder: String,
    ) -> napi::Result<PromiseRaw<'env, ()>> {
        let slim = guard(|| slim.graph())?;
        self.start(env, move |study, _| study.channels().export(&kept.0, &slim, folder.as_ref()).map(drop))
    }

    #[napi]
    pub fn tune<'env>(
        &self,
        env: &'env Env,
        slim: &NativeModel,
        seconds: f64,
        samples: Option<u32>,
    ) -> napi::Result<PromiseRaw<'env, NativeModel>> {
        let (slim, most) = (guard(|| slim.graph())?, samples.map_or(usize::MAX, |samples| samples as usize));
        self.start(env, move |study, job| study.tune(&slim, seconds, most, job).map(NativeModel::from))
    }

    #[napi]
    pub fn improves<'env>(
        &self,
        env: &'env Env,
        recovered: &NativeModel,
        plain: &NativeModel,
    ) -> napi::Result<PromiseRaw<'env, bool>> {
        let (recovered, plain) = guard(|| Ok((recovered.graph()?, plain.graph()?)))?;
        self.start(env, move |study, job| study.improves(&recovered, &plain, job))
    }

    /// Without a model, the original's measure.
    #[napi]
    pub fn measure<'env>(
        &self,
        env: &'env Env,
        model: Option<&NativeModel>,
        scope: Json<Scope>,
    ) -> napi::Result<PromiseRaw<'env, Json<Measure>>> {
        let graph = guard(|| model.map(NativeModel::graph).transpose())?;
        self.start(env, move |study, job| {
            let scope = scope.0;
            graph.map_or_else(|| study.baseline(scope, job), |graph| study.measure(&graph, scope, job)).map(Json)
        })
    }

    #[napi]
    pub fn sweep<'env>(
        &self,
        env: &'env Env,
        group: u32,
        ratios: Vec<f64>,
        divisor: u32,
        compensated: bool,
    ) -> napi::Result<PromiseRaw<'env, Json<Vec<Measure>>>> {
        self.start(env, move |study, job| {
            study.sweep(group as usize, &ratios, divisor as usize, compensated, job).map(Json)
        })
    }

    #[napi]
    pub fn release(&mut self) {
        self.shared = None;
    }
}

#[napi(object)]
pub struct NativeSizes {
    pub macs: f64,
    pub params: f64,
    pub bytes: f64,
}

#[napi]
pub fn model_sizes<'env>(env: &'env Env, model: &NativeModel) -> napi::Result<PromiseRaw<'env, NativeSizes>> {
    let graph = guard(|| model.graph())?;
    spawn(env, move || {
        Ok(NativeSizes {
            macs: graph.macs() as f64,
            params: graph.params() as f64,
            bytes: graph.model.file_size() as f64,
        })
    })
}
