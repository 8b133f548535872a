//! All that `espalier map` does.

use std::sync::Arc;

use espalier_dataset::Dataset;
use espalier_evaluate::{Measure, Resources};
use espalier_model::Graph;
use espalier_support::{Job, Result};
use serde::Serialize;
use ts_rs::TS;

use crate::mapping::{Mapping, Recorder};
use crate::{Report, Target};

pub struct Request<'a> {
    /// Without it, the run is only timed.
    pub calibration: Option<Arc<Dataset>>,
    pub calibration_samples: usize,
    pub seed: u64,
    pub data: Option<Arc<Dataset>>,
    /// How many samples are held against the plain reference.
    pub verify: usize,
    pub recorder: Option<Recorder<'a>>,
    pub resources: Resources,
}

#[derive(Serialize, TS)]
#[ts(rename = "MapOutcome")]
pub struct Outcome {
    pub report: Report,
    /// Of the float model, and of the array.
    pub measures: Option<[Measure; 2]>,
    pub verified: usize,
}

pub fn map(graph: Arc<Graph>, target: &Target, request: Request, job: &Job) -> Result<Outcome> {
    let Request { calibration, data, recorder, resources, .. } = request;
    let mapping = Mapping::new(graph, target, job)?;
    let Some(calibration) = calibration else {
        return Ok(Outcome { report: mapping.time(recorder, job)?, measures: None, verified: 0 });
    };
    let indices = calibration.draw(request.calibration_samples, request.seed);
    let quantized = mapping.quantize(calibration.clone(), indices, &resources, job)?;
    let report = quantized.simulate(recorder, job)?;
    let checked = data.as_ref().unwrap_or(&calibration);
    let verified = request.verify.min(checked.len());
    if verified > 0 {
        quantized.verify(checked, verified, job)?;
    }
    let measures = data.map(|data| quantized.score(data, &resources, job)).transpose()?;
    Ok(Outcome { report, measures, verified })
}
