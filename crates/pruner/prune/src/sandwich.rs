//! Trains a supernet by the sandwich rule (Yu and Huang, 2019).

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use espalier_dataset::Dataset;
use espalier_model::Graph;
use espalier_support::{Error, Job, Result};
use espalier_train::{Course, Finetuned, Settings, Subnet, finetune};
use serde::Deserialize;

use crate::supernet::SPACE_KEY;
use crate::{Scope, Study};

/// Beside the whole model and the smallest subnet, as the sandwich rule has it.
const RANDOM_SUBNETS: u64 = 2;

/// The choices of a supernet. Each list starts with the largest.
#[derive(Deserialize)]
struct Space {
    divisor: usize,
    groups: Vec<GroupChoices>,
    kernels: BTreeMap<String, Vec<usize>>,
}

#[derive(Deserialize)]
struct GroupChoices {
    ratios: Vec<f64>,
}

pub struct Lessons<'a> {
    pub data: &'a Dataset,
    pub teacher: Option<&'a Arc<Graph>>,
    pub settings: &'a Settings,
    pub checkpoint: Option<&'a Path>,
}

impl Study {
    /// Trains the study's model, which is a supernet, by the sandwich rule.
    pub fn train_supernet(&self, lessons: &Lessons, job: &Job) -> Result<Finetuned> {
        let graph = self.channels().graph();
        let identity = graph.model.metadata(SPACE_KEY).unwrap_or_default();
        let space: Space =
            serde_json::from_str(identity).map_err(|_| Error::invalid_argument("the model is no supernet"))?;
        // `pick` is given the place of a choice and the number of its options.
        let subnet = |pick: &dyn Fn(usize, usize) -> usize| {
            let groups = space.groups.iter().enumerate();
            let ratios: Vec<_> = groups.map(|(place, group)| group.ratios[pick(place, group.ratios.len())]).collect();
            let kernels = (ratios.len()..).zip(&space.kernels);
            let kernels =
                kernels.map(|(place, (name, sizes))| (name.clone(), sizes[pick(place, sizes.len())])).collect();
            let kept = self.choose(&ratios, space.divisor, job)?;
            Ok(Subnet { graph: self.slim(&kept, &kernels, job)?, elements: self.channels().kept_elements(&kept) })
        };
        let subnets = |step: u64| {
            let random = (0..RANDOM_SUBNETS).map(|turn| {
                subnet(&|place, options| {
                    let label = [step, turn, place as u64].map(u64::to_le_bytes);
                    xxhash_rust::xxh3::xxh3_64_with_seed(label.as_flattened(), lessons.settings.seed) as usize % options
                })
            });
            std::iter::once(subnet(&|_, options| options - 1)).chain(random).collect()
        };
        self.rankings(job)?;
        let course = Course {
            graph,
            teacher: lessons.teacher.or(Some(graph)),
            data: lessons.data,
            settings: lessons.settings,
            threads: self.threads(),
            score: &|trained| Ok(self.measure(trained, Scope::All, job)?.score),
            subnets: Some(&subnets),
            checkpoint: lessons.checkpoint,
            identity,
        };
        finetune(&course, job)
    }
}
