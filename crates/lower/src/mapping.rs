//! A model on an overlay, without and with its numbers.

use std::sync::{Arc, OnceLock};

use espalier_dataset::Dataset;
use espalier_evaluate::{Measure, Resources, Samples, evaluate_stand_in, load_inputs};
use espalier_exec::Batch;
use espalier_model::Graph;
use espalier_support::{Code, Error, Job, Result};
use espalier_trace::{Design, Observer};

use crate::host::{Host, Sample};
use crate::kernel::{self, Constants};
use crate::network::Network;
use crate::overlay::Overlay;
use crate::plan::{Plan, plan};
use crate::quantize::{calibrate, quantize};
use crate::report::report;
use crate::run::Run;
use crate::{Report, Target, import, reference};

/// Makes the observer of a run, given what it will see.
pub type Recorder<'a> = &'a dyn Fn(Design) -> Result<Box<dyn Observer>>;

/// All that decides a model's cycles.
pub struct Mapping {
    pub(crate) graph: Arc<Graph>,
    pub(crate) overlay: Arc<Overlay>,
    pub(crate) network: Arc<Network>,
    pub(crate) plan: Plan,
    timed: OnceLock<Report>,
}

/// A mapping whose kernels compute.
pub struct Quantized {
    mapping: Arc<Mapping>,
    constants: Arc<Constants>,
    host: Host,
    /// The one that is timed and traced.
    first_sample: Sample,
}

impl Mapping {
    /// On the overlay on which it is quickest.
    pub fn new(graph: Arc<Graph>, target: &Target, job: &Job) -> Result<Arc<Self>> {
        let network = Arc::new(import::import(&graph)?);
        let mut quickest: Option<(u64, Arc<Self>)> = None;
        for overlay in &target.overlays {
            let plan = plan(&graph, &network, overlay, job)?;
            let mapping = Arc::new(Self {
                graph: graph.clone(),
                overlay: overlay.clone(),
                network: network.clone(),
                plan,
                timed: OnceLock::new(),
            });
            let cycles = mapping.time(None, job)?.cycles;
            quickest = quickest.filter(|(least, _)| *least <= cycles).or(Some((cycles, mapping)));
        }
        Ok(quickest.expect("a target has an overlay").1)
    }

    /// Simulates one sample without its arithmetic.
    pub fn time(self: &Arc<Self>, recorder: Option<Recorder>, job: &Job) -> Result<Report> {
        if let Some(report) = self.timed.get().filter(|_| recorder.is_none()) {
            return Ok(report.clone());
        }
        let report = self.simulate(None, recorder, job)?;
        Ok(self.timed.get_or_init(|| report).clone())
    }

    fn simulate(
        self: &Arc<Self>,
        quantized: Option<&Quantized>,
        recorder: Option<Recorder>,
        job: &Job,
    ) -> Result<Report> {
        let mut run = Run::new(self, quantized.map(|quantized| &quantized.constants), job.clone())?;
        if let Some(recorder) = recorder {
            run.simulation.observe(recorder(run.simulation.describe())?);
        }
        let timeline = match quantized {
            Some(quantized) => run.compute(&quantized.first_sample)?.1,
            None => run.time()?,
        };
        run.simulation.finish()?;
        Ok(report(self, &timeline))
    }

    /// Calibrates on these samples of a data set.
    pub fn quantize(
        self: &Arc<Self>,
        dataset: Arc<Dataset>,
        indices: Vec<usize>,
        resources: &Resources,
        job: &Job,
    ) -> Result<Quantized> {
        let Self { graph, network, plan, .. } = &**self;
        graph.check_runnable()?;
        let mut samples = Samples::new(graph, dataset, indices, 0)?;
        let ranges = resources.run(|| calibrate(graph, network, &mut samples, job))?;
        let numbers = quantize(graph, network, &ranges)?;
        let host = Host::new(graph, network, &numbers.scales)?;
        let first_sample = host.enter(&load_inputs(&samples.dataset, &samples.indices[..1])?)?.swap_remove(0);
        let constants = Arc::new(Constants { image: kernel::image(network, &numbers, &plan.pieces), numbers });
        Ok(Quantized { mapping: self.clone(), constants, host, first_sample })
    }
}

impl Quantized {
    /// Simulates one sample in full.
    pub fn simulate(&self, recorder: Option<Recorder>, job: &Job) -> Result<Report> {
        self.mapping.simulate(Some(self), recorder, job)
    }

    /// The measures of the float model, and of the simulated array with every sample run on it.
    pub fn score(&self, dataset: Arc<Dataset>, resources: &Resources, job: &Job) -> Result<[Measure; 2]> {
        let on_array = |inputs: &[Batch]| {
            let mut run = self.quiet_run()?;
            let compute = |sample: &Sample| job.check().and_then(|()| Ok(run.compute(sample)?.0));
            let outputs: Vec<_> = self.host.enter(inputs)?.iter().map(compute).collect::<Result<_>>()?;
            self.host.leave(inputs, &outputs)
        };
        evaluate_stand_in(&self.mapping.graph, dataset, &on_array, resources, job)
    }

    /// Fails unless the simulated array equals the plain reference, bit for bit, on the first samples.
    pub fn verify(&self, dataset: &Dataset, samples: usize, job: &Job) -> Result<()> {
        let (mut run, network) = (self.quiet_run()?, &self.mapping.network);
        job.begin("verifying", samples as u64);
        for index in 0..samples {
            let sample = self.host.enter(&load_inputs(dataset, &[index])?)?.swap_remove(0);
            let (simulated, expected) =
                (run.compute(&sample)?.0, reference::run(network, &self.constants.numbers, &sample, job)?);
            if let Some(exit) = (0..expected.len()).find(|&exit| simulated[exit] != expected[exit]) {
                let name = &self.mapping.graph.values[network.exits[exit].value].name;
                let message =
                    format!("a fault in Espalier: on sample {index}, the array's \"{name}\" is not the reference's");
                return Err(Error::new(Code::Internal, message));
            }
            job.advance(1)?;
        }
        Ok(())
    }

    /// The engine would report its cycles as the job's progress.
    fn quiet_run(&self) -> Result<Run> {
        Run::new(&self.mapping, Some(&self.constants), Job::default())
    }
}
