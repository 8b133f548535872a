//! Carries out JavaScript's calls on a simulation's thread.

use std::sync::mpsc::{Receiver, Sender};

use espalier_engine::{AssemblyRun, Command, Flow, Reply, Status};
use espalier_support::{Error, Job, Result};
use espalier_trace::{RecorderOptions, start_recording};
use serde_json::{Value, json};

pub struct Request {
    pub command: Command<RecorderOptions>,
    pub data: Vec<Vec<u8>>,
    pub job: Job,
    pub answer: Sender<Result<Answer>>,
}

pub struct Answer {
    pub reply: Reply<Value>,
    pub outputs: Vec<Vec<u8>>,
}

struct Session {
    run: AssemblyRun,
    /// By output: the bytes that JavaScript has.
    delivered: Vec<usize>,
}

pub fn serve(requests: &Receiver<Request>) {
    let Ok(Request { command, data, job, answer }) = requests.recv() else { return };
    let mut session = match Session::start(command, data, job) {
        Ok(session) => session,
        Err(error) => return drop(answer.send(Err(error))),
    };
    _ = answer.send(session.run.init().map(|flow| session.answer(flow, Value::Null)));
    for Request { command, data, job, answer } in requests {
        session.run.simulation.watch(job);
        _ = answer.send(session.execute(command, &data).map(|(flow, value)| session.answer(flow, value)));
    }
    // Closes the trace of a run that was left unfinished, and does nothing after `End`.
    session.run.simulation.halt(Status::Timeout, "the graph was closed before its end".into());
    _ = session.run.simulation.finish();
}

impl Session {
    fn start(command: Command<RecorderOptions>, data: Vec<Vec<u8>>, job: Job) -> Result<Self> {
        let Command::Init { model, recorder } = command else {
            return Err(Error::invalid_argument("the graph is used before init()"));
        };
        let mut run = model.build(data.into_iter().enumerate().collect(), job)?;
        if let Some(recorder) = recorder {
            run.simulation.observe(start_recording(&recorder, run.simulation.describe())?);
        }
        Ok(Self { delivered: vec![0; run.outputs.len()], run })
    }

    fn execute(&mut self, command: Command<RecorderOptions>, data: &[Vec<u8>]) -> Result<(Flow, Value)> {
        let simulation = &mut self.run.simulation;
        let flow = match command {
            Command::Init { .. } => return Err(Error::invalid_argument("the graph has been initialised already")),
            Command::Run(iterations) => self.run.run(iterations)?,
            Command::Wait(None) => simulation.wait(0)?,
            Command::Wait(Some(cycles)) => simulation.wait_cycles(0, cycles)?,
            Command::Resume => simulation.resume(0)?,
            Command::Update(port) => simulation.update(port, data.first().map_or(&[], Vec::as_slice))?,
            Command::StartProfiling(profile) => {
                return Ok((Flow::Continue, json!(simulation.start_profiling(profile)?)));
            }
            Command::ReadProfiling(handle) => return Ok((Flow::Continue, json!(simulation.read_profiling(handle)?))),
            Command::StopProfiling(handle) => simulation.stop_profiling(handle).map(|()| Flow::Continue)?,
            Command::End(cycles) => {
                let flow = match cycles {
                    Some(cycles) => simulation.end_after(0, cycles)?,
                    None => simulation.end(0)?,
                };
                return Ok((flow, json!(simulation.finish()?)));
            }
        };
        Ok((flow, Value::Null))
    }

    fn answer(&mut self, flow: Flow, value: Value) -> Answer {
        let outputs = self.run.outputs.iter().zip(&mut self.delivered).map(|((node, output), delivered)| {
            let bytes = self.run.received(*node, output, *delivered);
            *delivered += bytes.len();
            bytes
        });
        let reply = Reply { halted: flow == Flow::Halted, cycle: self.run.simulation.now(), value };
        Answer { reply, outputs: outputs.collect() }
    }
}
