//! Whole epochs of training, with scores and checkpoints.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use espalier_dataset::Dataset;
use espalier_model::Graph;
use espalier_support::{Code, Error, Job, Result};
use serde::Serialize;
use ts_rs::TS;
use xxhash_rust::xxh3::Xxh3;

use crate::checkpoint::{self, Standing, Stored};
use crate::{Examples, Feed, Keep, Optimizer, Settings, Subnet, Trainer};

const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(30);
/// The samples on which restored batch normalisation is measured, and by which a data set is recognised.
const PROBE_SAMPLES: usize = 256;

/// Gives the subnets to train beside the model at a step. It must give the same for the same step.
pub type Subnets<'a> = &'a dyn Fn(u64) -> Result<Vec<Subnet>>;

pub struct Course<'a> {
    pub graph: &'a Arc<Graph>,
    pub teacher: Option<&'a Arc<Graph>>,
    pub data: &'a Dataset,
    pub settings: &'a Settings,
    pub threads: usize,
    /// Scores the model before training and after each epoch. Higher is better.
    pub score: &'a dyn Fn(&Arc<Graph>) -> Result<f64>,
    pub subnets: Option<Subnets<'a>>,
    /// Where to save the state, and to resume from. The caller removes it once the result is safe.
    pub checkpoint: Option<&'a Path>,
    /// Tells apart courses that differ only in `score` or `subnets`, so that none resumes from another's checkpoint.
    pub identity: &'a str,
}

#[derive(Clone, Debug, PartialEq, Serialize, TS)]
pub struct Epoch {
    /// The mean over its steps.
    pub loss: f64,
    pub score: f64,
}

#[derive(Serialize, TS)]
#[serde(rename_all = "camelCase")]
pub struct Finetuned {
    #[serde(skip)]
    pub graph: Arc<Graph>,
    pub score_before: f64,
    pub score_after: f64,
    /// Counted from one; zero where no epoch did better than the model as it came.
    pub kept_epoch: usize,
    pub epochs: Vec<Epoch>,
    pub optimizer: Optimizer,
    pub learning_rate: f32,
    pub steps: u64,
    /// The steps that a checkpoint spared.
    pub resumed_steps: u64,
    pub warnings: Vec<String>,
}

pub fn finetune(course: &Course, job: &Job) -> Result<Finetuned> {
    let Course { graph, teacher, data, settings, threads, .. } = *course;
    let trainer = Trainer::new(graph, teacher, data.labels().is_some(), settings, threads)?;
    trainer.check_labels(data.labels().unwrap_or_default()).map_err(|error| error.at(data.name()))?;
    let feed = Feed::new(data, settings, graph.batch())?;
    let mut run = Run { course, trainer, feed, standing: Standing::default(), best: Vec::new(), job };
    let warnings = run.start()?;
    let resumed_steps = run.standing.step;
    if let Err(error) = run.train() {
        return Err(run.stop(error));
    }
    let Run { trainer, standing, best, .. } = run;
    Ok(Finetuned {
        graph: if best.is_empty() { graph.clone() } else { Arc::new(trainer.parameters.to_graph(&best)?) },
        score_before: standing.score_before,
        score_after: best_score(&standing),
        kept_epoch: standing.best_epoch,
        epochs: standing.epochs,
        optimizer: trainer.descent.optimizer,
        learning_rate: trainer.learning_rate(),
        steps: standing.step,
        resumed_steps,
        warnings,
    })
}

fn best_score(standing: &Standing) -> f64 {
    standing.epochs.get(standing.best_epoch.wrapping_sub(1)).map_or(standing.score_before, |epoch| epoch.score)
}

struct Run<'a> {
    course: &'a Course<'a>,
    trainer: Trainer,
    feed: Feed,
    standing: Standing,
    /// The parameters of the best epoch; empty for the model as it came.
    best: Vec<f32>,
    job: &'a Job,
}

impl Run<'_> {
    /// Resumes if it can, and gives the reason if there was a checkpoint but it cannot.
    fn start(&mut self) -> Result<Vec<String>> {
        let Course { graph, data, settings, score, checkpoint, .. } = *self.course;
        let probe = Examples::read(data, &data.draw(PROBE_SAMPLES.max(graph.batch()), settings.seed))?;
        let digest = digest(self.course, &probe);
        let Trainer { parameters, descent, calibrated, .. } = &mut self.trainer;
        let obstacle = match checkpoint.map_or(Ok(Stored::Nothing), checkpoint::load)? {
            Stored::Whole(standing, [values, memory, best])
                if standing.digest == digest
                    && (values.len(), memory.len()) == (parameters.values.len(), descent.memory.len()) =>
            {
                (parameters.values, descent.memory, descent.steps, *calibrated) = (values, memory, standing.step, true);
                (self.standing, self.best) = (standing, best);
                return Ok(Vec::new());
            }
            Stored::Whole(..) => Some("is of another model, data set or settings"),
            Stored::Damaged => Some("is damaged"),
            Stored::Nothing => None,
        };
        self.job.begin("scoring", 0);
        self.standing = Standing { digest, score_before: score(graph)?, ..Standing::default() };
        self.trainer.calibrate(&probe.inputs, self.job)?;
        self.save()?;
        let warning = checkpoint
            .zip(obstacle)
            .map(|(path, obstacle)| format!("{}: {obstacle}, so training started afresh", path.display()));
        Ok(warning.into_iter().collect())
    }

    fn train(&mut self) -> Result<()> {
        let Course { data, settings, subnets, .. } = *self.course;
        let per_epoch = self.feed.steps_per_epoch();
        let steps = per_epoch * settings.epochs as u64;
        let mut saved = Instant::now();
        for epoch in self.standing.epochs.len() as u64..settings.epochs as u64 {
            let last =
                self.standing.epochs.last().map(|last| format!(" (loss {:.4}, score {:.4})", last.loss, last.score));
            self.job
                .begin(&format!("epoch {} of {}{}", epoch + 1, settings.epochs, last.unwrap_or_default()), per_epoch);
            self.job.advance(self.standing.step.saturating_sub(epoch * per_epoch))?;
            for step in self.standing.step..(epoch + 1) * per_epoch {
                let examples = self.feed.batch(data, step, self.trainer.workers())?;
                let subnets = subnets.map_or(Ok(Vec::new()), |sample| sample(step))?;
                let rate = self.trainer.learning_rate() * settings.rate_factor(step, steps);
                self.standing.loss_sum += self.trainer.step(&examples, &subnets, rate, self.job)?;
                self.standing.step += 1;
                self.job.advance(1)?;
                if saved.elapsed() >= CHECKPOINT_INTERVAL {
                    self.save()?;
                    saved = Instant::now();
                }
            }
            self.close_epoch(per_epoch)?;
            saved = Instant::now();
        }
        Ok(())
    }

    fn close_epoch(&mut self, steps: u64) -> Result<()> {
        let diverged = || {
            Error::new(
                Code::RunFailed,
                format!("the model's outputs became NaN by step {}; try a lower learning rate", self.standing.step),
            )
        };
        // The untrained model passed on the same data, so what fails now is the weights.
        let score = match (self.course.score)(&Arc::new(self.trainer.graph()?)) {
            Err(error) if error.code != Code::InvalidInput => return Err(error),
            score => score.ok().filter(|score| score.is_finite()).ok_or_else(diverged)?,
        };
        let standing = &mut self.standing;
        let keep = self.course.settings.keep == Keep::Last || score >= best_score(standing);
        standing.epochs.push(Epoch { loss: std::mem::take(&mut standing.loss_sum) / steps as f64, score });
        if keep {
            standing.best_epoch = standing.epochs.len();
            self.best.clone_from(&self.trainer.parameters.values);
        }
        self.save()
    }

    /// Keeps the last good checkpoint rather than write one that has diverged.
    fn save(&self) -> Result<()> {
        let Trainer { parameters, descent, .. } = &self.trainer;
        match self.course.checkpoint.filter(|_| parameters.values.iter().all(|value| value.is_finite())) {
            Some(path) => checkpoint::save(path, &self.standing, [&parameters.values, &descent.memory, &self.best]),
            None => Ok(()),
        }
    }

    fn stop(&self, error: Error) -> Error {
        match (error.code, self.course.checkpoint) {
            (Code::Aborted, _) => self.save().err().unwrap_or(error),
            (Code::RunFailed, Some(path)) if path.exists() => {
                Error::new(error.code, format!("{error}. The last good checkpoint is {}", path.display()))
            }
            _ => error,
        }
    }
}

fn digest(course: &Course, probe: &Examples) -> String {
    let mut digest = Xxh3::new();
    for graph in [Some(course.graph), course.teacher].into_iter().flatten() {
        graph.model.chunks(|bytes| digest.update(bytes));
    }
    let described = serde_json::json!([course.settings, course.identity, course.data.len(), course.data.labels()]);
    digest.update(described.to_string().as_bytes());
    for input in &probe.inputs {
        digest.update(&input.to_f32().iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>());
    }
    format!("{:032x}", digest.digest128())
}
