//! Fine-tuning, whole or one step at a time.

use std::cell::Cell;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use espalier_dataset::Dataset;
use espalier_evaluate::evaluate;
use espalier_model::Graph;
use espalier_support::{Error, Result};
use espalier_train::{Course, Examples, Feed, Finetuned, Settings as TrainSettings, Trainer};
use napi::bindgen_prelude::{Env, PromiseRaw};
use napi_derive::napi;

use crate::json::{Json, Partial};
use crate::model::NativeModel;
use crate::prune::NativeResources;
use crate::prune::dataset::NativeDataset;
use crate::task::{NativeJob, guard, spawn};

#[napi(object, object_to_js = false)]
pub struct NativeCourse {
    pub settings: Json<Partial<TrainSettings>>,
    pub checkpoint: Option<String>,
    pub resources: NativeResources,
}

#[napi]
pub fn finetune<'env>(
    env: &'env Env,
    model: &NativeModel,
    teacher: Option<&NativeModel>,
    train: &NativeDataset,
    scored: &NativeDataset,
    course: NativeCourse,
    job: &NativeJob,
) -> napi::Result<PromiseRaw<'env, (NativeModel, Json<Finetuned>)>> {
    let (graph, teacher) = guard(|| Ok((model.graph()?, teacher.map(NativeModel::graph).transpose()?)))?;
    let (train, scored, job) = (guard(|| train.inner())?, guard(|| scored.inner())?, job.handle());
    spawn(env, move || {
        let resources = course.resources.open()?;
        // Where labels cannot score the model, the teacher's outputs do. The first score settles which.
        let by_labels = Cell::new(teacher.is_none());
        let score = |graph: &Arc<Graph>| {
            let against = |reference| evaluate(graph, reference, scored.clone(), &resources, &job);
            match against(None) {
                Err(_) if !by_labels.get() => against(teacher.as_ref()),
                measure => measure.inspect(|_| by_labels.set(true)),
            }
            .map(|measure| measure.score)
        };
        let course = Course {
            graph: &graph,
            teacher: teacher.as_ref(),
            data: &train,
            settings: &course.settings.0,
            threads: course.resources.threads as usize,
            score: &score,
            subnets: None,
            checkpoint: course.checkpoint.as_deref().map(Path::new),
            identity: &serde_json::json!((scored.len(), scored.labels())).to_string(),
        };
        let result = espalier_train::finetune(&course, &job)?;
        Ok((result.graph.clone().into(), Json(result)))
    })
}

#[napi]
pub fn create_trainer<'env>(
    env: &'env Env,
    model: &NativeModel,
    teacher: Option<&NativeModel>,
    train: Option<&NativeDataset>,
    settings: Json<Partial<TrainSettings>>,
    threads: u32,
) -> napi::Result<PromiseRaw<'env, NativeTrainer>> {
    let (graph, teacher) = guard(|| Ok((model.graph()?, teacher.map(NativeModel::graph).transpose()?)))?;
    let train = guard(|| train.map(NativeDataset::inner).transpose())?;
    spawn(env, move || {
        let Json(settings) = settings;
        let labelled = train.as_ref().is_none_or(|train| train.labels().is_some());
        let trainer = Trainer::new(&graph, teacher.as_ref(), labelled, &settings, threads as usize)?;
        let feed =
            train.map(|train| Feed::new(&train, &settings, graph.batch()).map(|feed| (feed, train))).transpose()?;
        Ok(NativeTrainer {
            learning_rate: trainer.learning_rate().into(),
            steps_per_epoch: feed.as_ref().map(|(feed, _)| feed.steps_per_epoch() as f64),
            original: Some(graph),
            state: Some(Arc::new(Mutex::new(State { trainer, feed }))),
        })
    })
}

struct State {
    trainer: Trainer,
    feed: Option<(Feed, Arc<Dataset>)>,
}

#[napi]
pub struct NativeTrainer {
    #[napi(readonly)]
    pub learning_rate: f64,
    #[napi(readonly)]
    pub steps_per_epoch: Option<f64>,
    /// `None` once released. Work in flight holds its own reference.
    state: Option<Arc<Mutex<State>>>,
    original: Option<Arc<Graph>>,
}

#[napi]
impl NativeTrainer {
    /// Trains on all of `batch`, or else on the next batch of the training data. Resolves to the loss.
    #[napi]
    pub fn step<'env>(
        &self,
        env: &'env Env,
        batch: Option<&NativeDataset>,
        rate: f64,
        job: &NativeJob,
    ) -> napi::Result<PromiseRaw<'env, f64>> {
        let (state, batch, job) =
            (guard(|| self.state())?, guard(|| batch.map(NativeDataset::inner).transpose())?, job.handle());
        spawn(env, move || {
            let State { trainer, feed } = &mut *state.lock().unwrap_or_else(PoisonError::into_inner);
            let examples = match (batch, feed) {
                (Some(batch), _) => Examples::read(&batch, &(0..batch.len()).collect::<Vec<_>>()),
                (None, Some((feed, train))) => feed.batch(train, trainer.steps(), trainer.workers()),
                (None, None) => {
                    Err(Error::invalid_argument("a step needs a batch, since the trainer was given no `train`"))
                }
            }?;
            trainer.step(&examples, &[], rate as f32, &job)
        })
    }

    #[napi]
    pub fn model<'env>(&self, env: &'env Env) -> napi::Result<PromiseRaw<'env, NativeModel>> {
        let state = guard(|| self.state())?;
        spawn(env, move || Ok(Arc::new(state.lock().unwrap_or_else(PoisonError::into_inner).trainer.graph()?).into()))
    }

    /// Hands over the model as it came, once.
    #[napi]
    pub fn take_original(&mut self) -> napi::Result<NativeModel> {
        guard(|| {
            self.original.take().map(NativeModel::from).ok_or_else(|| Error::invalid_argument("it was taken before"))
        })
    }

    #[napi]
    pub fn release(&mut self) {
        self.state = None;
    }

    fn state(&self) -> Result<Arc<Mutex<State>>> {
        self.state.clone().ok_or_else(|| Error::invalid_argument("the trainer has been released"))
    }
}

#[napi(object)]
pub struct NativeKernels {
    pub instruction_set: String,
    pub peak_macs_per_second: f64,
}

/// For the benchmarks, which give speeds as a share of one core's peak.
#[napi]
pub fn measure_kernels(env: &Env) -> napi::Result<PromiseRaw<'_, NativeKernels>> {
    spawn(env, || {
        let instruction_set = espalier_tensor::Isa::selected()?.name().into();
        Ok(NativeKernels { instruction_set, peak_macs_per_second: espalier_tensor::peak_macs_per_second() })
    })
}
