use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use espalier_channels::{Channels, Kept};
use espalier_dataset::Dataset;
use espalier_evaluate::{Focus, Judge, Measure, Resources, Samples, caveats, unused_labels, widest_cut_bytes};
use espalier_model::Graph;
use espalier_support::{Error, Job, Result};
use rayon::prelude::*;
use serde::Deserialize;
use ts_rs::TS;

use crate::description::{Description, describe_groups};
use crate::effort;
use crate::rank::{Statistics, rank};
use crate::recover::{Targets, Tuning, compensate, refit, restate_normalizations, restore_moments, tune};
use crate::supernet::crop_kernels;
use crate::sweep::sweep;
use crate::{Criterion, Ranking, Recovery};

/// About the most that a refit holds, in cuts: two walks, and the patches of a 3x3 filter with their targets.
const REFIT_CUTS: usize = 16;

#[derive(Clone, Debug, Deserialize, TS)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[ts(rename = "StudySettings", optional_fields)]
pub struct Settings {
    pub criterion: Criterion,
    pub calibration_samples: usize,
    /// How many samples each candidate is scored on; by default as many as keep a sweep quick.
    pub candidate_samples: Option<usize>,
    pub seed: u64,
}

/// Which samples of the scoring data a measure is taken on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, TS)]
#[serde(rename_all = "lowercase")]
pub enum Scope {
    Candidates,
    All,
}

/// One model with its data, and all that candidates have in common. Any number of threads may use it at once.
pub struct Study {
    channels: Channels,
    data: Option<Arc<Dataset>>,
    calibration: Option<Samples>,
    settings: Settings,
    candidate_samples: usize,
    resources: Resources,
    focus: Lazy<Focus>,
    statistics: Lazy<Statistics>,
    rankings: Lazy<Vec<Ranking>>,
    targets: Lazy<Targets>,
    candidate_judge: Lazy<Judge>,
    final_judge: Lazy<Judge>,
}

/// Computed by the first caller that needs it; a failed or cancelled attempt leaves it for the next.
struct Lazy<T>(Mutex<Option<Arc<T>>>);

impl<T> Lazy<T> {
    const fn new() -> Self {
        Self(Mutex::new(None))
    }

    fn get(&self, make: impl FnOnce() -> Result<T>) -> Result<Arc<T>> {
        let mut slot = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(value) = &*slot {
            return Ok(value.clone());
        }
        Ok(slot.insert(Arc::new(make()?)).clone())
    }
}

impl Study {
    pub fn new(
        channels: Channels,
        data: Option<Arc<Dataset>>,
        calibration: Option<Arc<Dataset>>,
        settings: Settings,
        resources: Resources,
    ) -> Result<Self> {
        let calibration = calibration.map(|dataset| {
            let indices = dataset.draw(settings.calibration_samples, settings.seed);
            Samples::new(channels.graph(), dataset, indices, resources.cache_memory())
        });
        Ok(Self {
            calibration: calibration.transpose()?,
            candidate_samples: data.as_ref().map_or(0, |data| {
                let affordable = || effort::affordable_samples(&channels, data.len());
                settings.candidate_samples.unwrap_or_else(affordable).min(data.len())
            }),
            focus: Lazy::new(),
            statistics: Lazy::new(),
            rankings: Lazy::new(),
            targets: Lazy::new(),
            candidate_judge: Lazy::new(),
            final_judge: Lazy::new(),
            channels,
            data,
            settings,
            resources,
        })
    }

    pub fn channels(&self) -> &Channels {
        &self.channels
    }

    pub fn describe(&self, divisor: usize) -> Description {
        Description {
            groups: describe_groups(&self.channels, divisor),
            samples: self.candidate_samples,
            macs: self.channels.graph().macs(),
            is_estimate: self.channels.graph().is_estimate(),
            is_guess: self.channels.graph().is_guess(),
            caveats: caveats(self.channels.graph()),
            slow_to_sweep: effort::is_slow_to_sweep(&self.channels),
            unused_labels: self.data.as_ref().and_then(|data| unused_labels(self.channels.graph(), data)),
        }
    }

    /// Changes with the weights, and with any sample that ranking, recovery or the scoring of candidates sees.
    pub fn digests(&self, job: &Job) -> Result<[u128; 2]> {
        let graph = self.channels.graph();
        let mut model = xxhash_rust::xxh3::Xxh3::new();
        graph.model.chunks(|bytes| model.update(bytes));
        let scored = self.data.as_ref().map(|data| Samples::new(graph, data.clone(), self.candidate_indices(data), 0));
        let scored = scored.transpose()?;
        let digest =
            |samples: Option<&Samples>| self.resources.run(|| samples.map_or(Ok(0), |samples| samples.digest(job)));
        Ok([model.digest128(), digest(scored.as_ref())? ^ digest(self.calibration.as_ref())?.rotate_left(1)])
    }

    pub fn rankings(&self, job: &Job) -> Result<Arc<Vec<Ranking>>> {
        self.rankings.get(|| {
            let statistics = (self.settings.criterion == Criterion::Refit).then(|| self.statistics(job)).transpose()?;
            self.resources.run(|| rank(&self.channels, self.settings.criterion, statistics.as_deref(), job))
        })
    }

    /// The units that stay when each group loses its share.
    pub fn choose(&self, ratios: &[f64], divisor: usize, job: &Job) -> Result<Kept> {
        let (groups, rankings) = (self.channels.groups(), self.rankings(job)?);
        if ratios.len() != groups.len() {
            return Err(Error::invalid_argument(format!(
                "{} ratios were given for {} groups",
                ratios.len(),
                groups.len()
            )));
        }
        let choices = groups.iter().zip(rankings.iter()).zip(ratios);
        Ok(choices.map(|((group, ranking), &ratio)| group.choose(&ranking.scores, ratio, divisor)).collect())
    }

    /// The original cut down to `kept`, with the kernels of the named layers cropped.
    pub fn slim(&self, kept: &Kept, kernels: &BTreeMap<String, usize>, job: &Job) -> Result<Arc<Graph>> {
        crop_kernels(self.channels.slim_with(kept, job)?, kernels).map(Arc::new)
    }

    /// Recovers `slim`, which is the original cut down to `kept`, and perhaps to smaller kernels.
    pub fn recover(&self, kept: &Kept, slim: Arc<Graph>, recovery: Recovery, job: &Job) -> Result<Arc<Graph>> {
        let (channels, resources) = (&self.channels, &self.resources);
        match recovery {
            Recovery::None => Ok(slim),
            Recovery::Stats => {
                let samples = self.calibration()?;
                let targets = self
                    .targets
                    .get(|| resources.run(|| Targets::measure(channels.graph(), samples, resources, job)))?;
                let _loan = resources.borrow(2 * samples.len() * widest_cut_bytes(&slim));
                let everywhere = self.settings.criterion == Criterion::Position;
                resources.run(|| restore_moments(channels, kept, &slim, &targets, everywhere, resources.threads(), job))
            }
            Recovery::Local => {
                let statistics = self.statistics(job)?;
                resources.run(|| compensate(channels, kept, &slim, &statistics, job))
            }
            Recovery::Refit => {
                let (samples, focus) = (self.calibration()?, self.focus(job)?);
                let _loan = resources.borrow(REFIT_CUTS * samples.len() * widest_cut_bytes(channels.graph()));
                resources.run(|| {
                    let fitted = refit(channels, kept, slim, samples, &focus, resources.working_memory(), job)?;
                    restate_normalizations(channels.graph(), fitted, samples, resources, job)
                })
            }
        }
    }

    /// Trains `slim` against the original, on up to `most` samples of the calibration data but none that check it.
    pub fn tune(&self, slim: &Arc<Graph>, seconds: f64, most: usize, job: &Job) -> Result<Arc<Graph>> {
        let (calibration, seed) = (self.calibration()?, self.settings.seed);
        let (data, checked) = (&*calibration.dataset, self.checked_indices(calibration));
        let mut indices = data.draw(most, seed);
        indices.retain(|index| calibration.indices.contains(index) || !checked.contains(index));
        tune(self.channels.graph(), slim, Tuning { data, indices, seconds, seed, threads: self.threads() }, job)
    }

    /// Drawn apart from the calibration's samples, where there are any to spare.
    fn checked_indices(&self, calibration: &Samples) -> Vec<usize> {
        let (dataset, count) = (&calibration.dataset, effort::checked_samples(&self.channels));
        let mut indices = dataset.draw(calibration.len() + count, self.settings.seed);
        indices.retain(|index| !calibration.indices.contains(index));
        if indices.len() < count / 8 { dataset.draw(count, self.settings.seed) } else { indices }
    }

    /// Whether `recovered` follows the original more closely than `plain`.
    pub fn improves(&self, recovered: &Arc<Graph>, plain: &Arc<Graph>, job: &Job) -> Result<bool> {
        let calibration = self.calibration()?;
        let (dataset, indices) = (&calibration.dataset, self.checked_indices(calibration));
        self.resources.run(|| {
            let (graph, memory) = (self.channels.graph(), self.resources.working_memory() / 2);
            let samples = Samples::new(graph, dataset.clone(), indices, memory)?;
            let judge = Judge::new(graph, samples, memory, "checking the original", job)?;
            let with = judge.measure(recovered, "checking with recovery", job)?;
            Ok(with.divergence <= judge.measure(plain, "checking without recovery", job)?.divergence)
        })
    }

    pub fn baseline(&self, scope: Scope, job: &Job) -> Result<Measure> {
        Ok(self.judge(scope, job)?.baseline.clone())
    }

    pub fn measure(&self, graph: &Arc<Graph>, scope: Scope, job: &Job) -> Result<Measure> {
        let judge = self.judge(scope, job)?;
        self.resources.run(|| judge.measure(graph, "scoring", job))
    }

    /// Scores the model with one group at each of `ratios`. Ratios that round to one width are run once.
    pub fn sweep(
        &self,
        group: usize,
        ratios: &[f64],
        divisor: usize,
        compensated: bool,
        job: &Job,
    ) -> Result<Vec<Measure>> {
        let (graph, rankings, judge) =
            (self.channels.graph(), self.rankings(job)?, self.judge(Scope::Candidates, job)?);
        let statistics = compensated.then(|| self.statistics(job)).transpose()?;
        let members =
            self.channels.groups().get(group).ok_or_else(|| Error::invalid_argument(format!("no group {group}")))?;
        let choices: Vec<_> =
            ratios.iter().map(|&ratio| members.choose(&rankings[group].scores, ratio, divisor)).collect();
        let mut distinct: Vec<_> = choices.iter().filter(|units| units.len() < members.units).collect();
        distinct.sort();
        distinct.dedup();
        let variant = |units: &&Vec<usize>| {
            let mut kept = self.channels.all();
            kept[group].clone_from(units);
            let slim = Arc::new(self.channels.slim_with(&kept, job)?);
            statistics
                .as_ref()
                .map_or(Ok(slim.clone()), |statistics| compensate(&self.channels, &kept, &slim, statistics, job))
        };
        let measures = self.resources.run(|| {
            let variants = distinct.par_iter().map(variant).collect::<Result<Vec<_>>>()?;
            if variants.is_empty() {
                return Ok(Vec::new());
            }
            sweep(graph, variants.iter().flat_map(|variant| narrowed_nodes(graph, variant)), &variants, &judge, job)
        })?;
        let measure_of = |units| distinct.binary_search(&units).map_or(&judge.baseline, |at| &measures[at]).clone();
        Ok(choices.iter().map(measure_of).collect())
    }

    pub(crate) fn threads(&self) -> usize {
        self.resources.threads()
    }

    fn calibration(&self) -> Result<&Samples> {
        self.calibration.as_ref().ok_or_else(|| Error::invalid_argument("this needs calibration data"))
    }

    fn focus(&self, job: &Job) -> Result<Arc<Focus>> {
        let samples = self.calibration()?;
        self.focus.get(|| self.resources.run(|| Focus::new(self.channels.graph(), samples, job)))
    }

    fn statistics(&self, job: &Job) -> Result<Arc<Statistics>> {
        let (samples, memory) = (self.calibration()?, self.resources.working_memory());
        let focus = self.focus(job)?;
        self.statistics.get(|| self.resources.run(|| Statistics::gather(&self.channels, samples, &focus, memory, job)))
    }

    /// Drawn apart from the calibration samples where there are enough, so that a fit to those earns nothing.
    fn candidate_indices(&self, data: &Arc<Dataset>) -> Vec<usize> {
        let (count, seed) = (self.candidate_samples, self.settings.seed);
        let taken = self.calibration.as_ref().filter(|samples| Arc::ptr_eq(&samples.dataset, data));
        let mut taken = taken.map_or(Vec::new(), |_| data.draw(self.settings.calibration_samples, seed));
        if taken.len().saturating_add(count) > data.len() {
            taken.clear();
        }
        let mut indices = data.draw(taken.len() + count, seed);
        indices.retain(|index| taken.binary_search(index).is_err());
        indices
    }

    fn judge(&self, scope: Scope, job: &Job) -> Result<Arc<Judge>> {
        let data = self.data.as_ref().ok_or_else(|| Error::invalid_argument("this needs data to score on"))?;
        let whole = scope == Scope::All && self.candidate_samples < data.len();
        (if whole { &self.final_judge } else { &self.candidate_judge }).get(|| {
            let indices = if whole { (0..data.len()).collect() } else { self.candidate_indices(data) };
            let (graph, memory) = (self.channels.graph(), self.resources.cache_memory());
            // A whole data set is seldom read again, and memory is not to grow with it.
            let samples = Samples::new(graph, data.clone(), indices, if whole { 0 } else { memory })?;
            self.resources.run(|| Judge::new(graph, samples, memory, "scoring the original", job))
        })
    }
}

/// The nodes that read or write a value whose shape differs in `slim`.
fn narrowed_nodes(original: &Graph, slim: &Graph) -> Vec<usize> {
    let differs = |&value: &usize| {
        let value = &original.values[value];
        slim.value_named(&value.name).is_none_or(|same| slim.values[same].shape != value.shape)
    };
    let narrowed = original.steps().filter(|(_, node)| node.inputs.iter().chain(&node.outputs).flatten().any(differs));
    narrowed.map(|(id, _)| id).collect()
}
