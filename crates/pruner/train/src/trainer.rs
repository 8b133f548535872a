use std::sync::Arc;

use espalier_exec::{Batch, Program, Workers};
use espalier_model::Graph;
use espalier_support::{Code, Error, Job, Result};

use crate::loss::Head;
use crate::network::{Lane, Network, Pass};
use crate::optimizer::Descent;
use crate::parameters::{Parameters, Place};
use crate::{BatchNorm, Examples, Settings, Subnet, unfold};

/// The weight of one batch in a running mean or variance.
const STATISTICS_RATE: f32 = 0.1;

/// A model in training, one step at a time.
pub struct Trainer {
    settings: Settings,
    head: Head,
    network: Network,
    teacher: Option<Program>,
    pub(crate) parameters: Parameters,
    pub(crate) descent: Descent,
    pub(crate) calibrated: bool,
    lanes: Vec<Lane>,
    workers: Workers,
    threads: usize,
}

impl Trainer {
    /// `labelled` says whether batches will come with labels.
    pub fn new(
        graph: &Arc<Graph>,
        teacher: Option<&Arc<Graph>>,
        labelled: bool,
        settings: &Settings,
        threads: usize,
    ) -> Result<Self> {
        let head = Head::of(graph, labelled, teacher.is_some())?;
        if teacher.is_none() && !(labelled && head.classes.is_some()) {
            let cause = if labelled {
                "its first output is not one score per class"
            } else {
                "the training data has no labels"
            };
            let message = format!("{cause}, so it needs a teacher: give the model that it was pruned from");
            return Err(Error::invalid_argument(message).at(graph.model.label()));
        }
        let teacher = teacher.map(|teacher| compile_teacher(teacher, graph, &head, labelled)).transpose()?;
        let network = Network::new(graph, &head, settings.batch_norm, None)?;
        let mut parameters = Parameters::new(&network)?;
        if settings.batch_norm == BatchNorm::Restore {
            unfold::even_out_normalized(&mut parameters);
        }
        let descent = Descent::new(settings, network.is_normalized(), parameters.values.len());
        let (settings, workers) = (settings.clone(), Workers::new(threads)?);
        Ok(Self {
            settings,
            head,
            network,
            teacher,
            parameters,
            descent,
            calibrated: false,
            lanes: Vec::new(),
            workers,
            threads,
        })
    }

    /// The peak rate: the one in the settings, or else the default for this model.
    pub fn learning_rate(&self) -> f32 {
        self.descent.peak_rate
    }

    pub fn steps(&self) -> u64 {
        self.descent.steps
    }

    pub fn workers(&self) -> &Workers {
        &self.workers
    }

    /// The model as it is now.
    pub fn graph(&self) -> Result<Graph> {
        self.parameters.to_graph(&self.parameters.values)
    }

    /// Measures what restored batch normalisation starts from. The first step does that on its own batch otherwise.
    pub fn calibrate(&mut self, inputs: &[Batch], job: &Job) -> Result<()> {
        if !self.calibrated {
            unfold::calibrate(&mut self.parameters, &inputs.iter().collect::<Vec<_>>(), self.threads, job)?;
        }
        self.calibrated = true;
        Ok(())
    }

    /// Takes one step down the mean loss of the model and of `subnets`, and gives the model's own loss before it.
    /// A step that fails changes nothing.
    pub fn step(&mut self, examples: &Examples, subnets: &[Subnet], rate: f32, job: &Job) -> Result<f64> {
        let before = (!self.calibrated).then(|| self.parameters.values.clone());
        let outcome = self.try_step(examples, subnets, rate, job);
        if outcome.is_err() {
            self.parameters.gradients.fill(0.0);
            if let Some(values) = before {
                (self.parameters.values, self.calibrated) = (values, false);
            }
        }
        outcome
    }

    fn try_step(&mut self, examples: &Examples, subnets: &[Subnet], rate: f32, job: &Job) -> Result<f64> {
        self.calibrate(&examples.inputs, job)?;
        let (loss, statistics) = self.add_gradients(examples, subnets, job)?;
        let share = 1.0 / (1 + subnets.len()) as f32;
        let norm = self.parameters.settle_gradients() * share;
        if !loss.is_finite() || !norm.is_finite() {
            let (what, value) = if loss.is_finite() { ("gradient", norm) } else { ("loss", loss as f32) };
            let advice = format!(
                "try a learning rate below {}, and check that the data has no NaN",
                self.descent.peak_rate.max(rate)
            );
            return Err(Error::new(
                Code::RunFailed,
                format!("the {what} became {value} at step {}; {advice}", self.steps() + 1),
            ));
        }
        let limit = self.settings.clip;
        let clipped = if limit > 0.0 && norm > limit { limit / norm } else { 1.0 };
        self.descent.step(&mut self.parameters, share * clipped, rate, &self.workers)?;
        for (place, measured) in statistics {
            let running = place.read(&self.parameters.values);
            let change: Vec<_> =
                measured.iter().zip(running.iter()).map(|(new, old)| (new - old) * STATISTICS_RATE).collect();
            place.add(&change, &mut self.parameters.values);
        }
        Ok(loss)
    }

    /// Gives the model's loss, and what it measured for its running statistics.
    pub(crate) fn add_gradients(
        &mut self,
        examples: &Examples,
        subnets: &[Subnet],
        job: &Job,
    ) -> Result<(f64, Vec<Measured>)> {
        let inputs: Vec<_> = examples.inputs.iter().collect();
        let runs = self.check(&inputs, examples.labels.as_deref())?;
        let taught = self.teacher.as_ref().map(|teacher| teacher.run_on(&inputs, &self.workers, job)).transpose()?;
        let taught: Option<Vec<_>> = taught.map(|outputs| outputs.iter().map(Batch::to_f32).collect());
        let (mut own_loss, mut statistics) = (0.0, Vec::new());
        for subnet in [None].into_iter().chain(subnets.iter().map(Some)) {
            let narrow = subnet
                .map(|subnet| Network::new(&subnet.graph, &self.head, self.settings.batch_norm, Some(&self.network)));
            let narrow = narrow.transpose()?;
            let network = narrow.as_ref().unwrap_or(&self.network);
            let places = self.parameters.places(network, subnet)?;
            let values = places.iter().map(|(slot, place)| (*slot, place.read(&self.parameters.values))).collect();
            let mut pass = Pass::new(network, values, runs, &mut self.lanes, &self.workers, job)?;
            let outputs = pass.forward(&inputs)?;
            let (loss, gradients) =
                self.head.loss(&outputs, examples.labels.as_deref(), taught.as_deref(), &self.settings);
            let mut measured = pass.measured_statistics();
            let gradients = pass.backward(gradients)?;
            places.iter().for_each(|(slot, place)| place.add(&gradients[*slot], &mut self.parameters.gradients));
            if subnet.is_none() {
                own_loss = loss;
                statistics
                    .extend(places.into_iter().filter_map(|(slot, place)| Some((place, measured.remove(&slot)?))));
            }
        }
        Ok((own_loss, statistics))
    }

    /// Gives the number of runs.
    fn check(&self, inputs: &[&Batch], labels: Option<&[i64]>) -> Result<usize> {
        let run_samples = self.parameters.graph.batch();
        let samples = Batch::check(inputs, &self.network.plan.inputs, run_samples)?;
        if samples == 0 || !samples.is_multiple_of(run_samples) {
            return Err(Error::invalid_argument(format!(
                "a batch must hold a multiple of {run_samples} samples, not {samples}"
            )));
        }
        match labels {
            Some(labels) if labels.len() != samples => {
                Err(Error::invalid_argument(format!("{samples} samples have {} labels", labels.len())))
            }
            Some(labels) => self.check_labels(labels),
            None if self.teacher.is_none() => {
                Err(Error::invalid_argument("a batch needs labels, since there is no teacher"))
            }
            None => Ok(()),
        }?;
        Ok(samples / run_samples)
    }

    pub fn check_labels(&self, labels: &[i64]) -> Result<()> {
        let Some(classes) = self.head.classes else { return Ok(()) };
        labels.iter().enumerate().find(|(_, label)| !(0..classes as i64).contains(label)).map_or(
            Ok(()),
            |(sample, label)| {
                Err(Error::invalid_input(format!(
                    "sample {sample} has the label {label}, but the model's classes are 0 to {}",
                    classes - 1
                )))
            },
        )
    }
}

/// A running statistic's place, and one batch's value for it.
type Measured = (Place, Vec<f32>);

fn compile_teacher(teacher: &Arc<Graph>, student: &Graph, head: &Head, labelled: bool) -> Result<Program> {
    let teacher_head = Head::of(teacher, labelled, true)?;
    let inputs = |graph: &Graph| {
        graph.inputs.iter().map(|&input| graph.shape(input).get(1..).map(<[_]>::to_vec)).collect::<Vec<_>>()
    };
    if inputs(teacher) != inputs(student) || teacher_head.widths != head.widths {
        let message = format!("as a teacher it must have the inputs and outputs of {}", student.model.label());
        return Err(Error::invalid_argument(message).at(teacher.model.label()));
    }
    Program::compile(teacher, &[], &teacher_head.names())
}
