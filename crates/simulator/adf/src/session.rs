//! The one simulation of this process: started by the first call of `main` that needs it, and concluded once.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::mem::ManuallyDrop;
use std::sync::{Arc, LazyLock};

use espalier_array::Design;
use espalier_engine::{Bindings, Flow, Mode, Monitor, Options, Report, Simulation, Status};
use espalier_support::{Code, Error, Job, Result};
use serde_json::json;

use crate::elaborate::Handles;
use crate::floats::FlushToZero;
use crate::images::Images;
use crate::kernel::CompiledKernel;
use crate::protocol::{Action, Request};
use crate::{faults, files, global_memory, parent, program, recording, system, warnings};

pub struct Session {
    pub simulation: Simulation,
    pub design: Arc<Design>,
    pub handles: Handles,
    /// What `run()` without a count repeats, by top-level graph.
    pub last_iterations: HashMap<usize, Option<u64>>,
}

thread_local! {
    // Never dropped: the C library destroys thread-locals before it calls the exit handler that needs this.
    static SESSION: ManuallyDrop<RefCell<Option<Session>>> = const { ManuallyDrop::new(RefCell::new(None)) };
    static MONITOR: Cell<Option<&'static Monitor>> = const { Cell::new(None) };
    static CONCLUDED: Cell<bool> = const { Cell::new(false) };
}

/// Cancelled by the wall-clock timeout.
pub static JOB: LazyLock<Job> = LazyLock::new(Job::default);

/// Serves a call from `main`. Where the graph can go no further, the call never returns, as on the device.
pub fn host_call<T>(work: impl FnOnce(&mut Session) -> Result<(Flow, T)>) -> T {
    let request = parent::request();
    if !faults::on_main_thread() {
        parent::refuse(&Error::unsupported("Espalier lacks control of a graph from another thread than main's"));
    }
    if request.action != Action::Run {
        program::describe_and_exit(request);
    }
    if CONCLUDED.get() {
        // A destructor of a global wants more, but the result is already out.
        parent::exit_now(0);
    }
    let outcome = SESSION.with(|cell| {
        let _device_floats = FlushToZero::enable();
        let mut session =
            cell.try_borrow_mut().map_err(|_| Error::invalid_argument("a kernel cannot control a graph"))?;
        match &mut *session {
            Some(session) => work(session),
            None => work(session.insert(start(request)?)),
        }
    });
    match outcome {
        Ok((Flow::Continue, value)) => value,
        Ok((Flow::Halted, _)) => {
            conclude(None);
            parent::exit_now(0)
        }
        Err(error) if error.code == Code::Aborted => faults::time_out(),
        Err(error) => parent::refuse(&error),
    }
}

fn start(request: &Request) -> Result<Session> {
    let (design, handles) = program::design(request)?;
    let mut bindings = Bindings::default();
    let mut images = Images::default();
    for kernel in &handles.kernels {
        let (node, tile) = (&design.graph.nodes[kernel.node], design.tiles[kernel.node]);
        let row = images.entry(tile, &request.entries[&kernel.key])?;
        let body = CompiledKernel::new(node, kernel, row, images.state(tile), request.memory_check);
        bindings.kernel(kernel.node, Box::new(body));
    }
    let external = files::attach(&handles.plios, &design, request, &mut bindings)?;
    let options = Options {
        mode: if request.timed { Mode::Timed } else { Mode::Functional },
        cycle_timeout: request.cycle_timeout,
        job: JOB.clone(),
        foreign_code: true,
        on_rehearsal: Some(Box::new(parent::console_muter())),
        ..Options::default()
    };
    system::attach(request, &design, &external, &mut bindings)?;
    let mut simulation = Simulation::new(design.clone(), bindings, options)?;
    if let Some(recorder) = &request.recorder {
        let start = |traced| recording::start(recorder, traced, &handles, request, &images);
        simulation.observe(system::traced(simulation.describe(), start)?);
    }
    MONITOR.set(Some(Box::leak(Box::new(simulation.monitor()))));
    Ok(Session { simulation, design, handles, last_iterations: HashMap::new() })
}

/// Whether the engine is at work, so that nothing else may touch it.
pub fn is_busy() -> bool {
    SESSION.with(|cell| cell.try_borrow_mut().is_err())
}

/// Whether the simulation has started, and waits for the host.
pub fn is_running() -> bool {
    !CONCLUDED.get() && SESSION.with(|cell| cell.try_borrow().is_ok_and(|session| session.is_some()))
}

/// Ends the run where it stands.
pub fn abort(status: Status, message: &str) -> ! {
    match MONITOR.get().filter(|_| !CONCLUDED.replace(true)) {
        Some(monitor) => send(monitor.abort(status, message.into()).map(Some), None),
        // The bare answer that has been sent is all that there is to say.
        None => system::ended(Some(message)),
    }
    espalier_trace::rescue_recordings();
    parent::exit_now(0)
}

/// Lets the graphs finish what they were asked to run, and sends the report. `main_result` is absent where `main`
/// was stopped or called `exit`.
pub fn conclude(main_result: Option<i32>) {
    let request = parent::request();
    if request.action != Action::Run {
        program::describe_and_exit(request);
    }
    if CONCLUDED.get() {
        return;
    }
    let report = SESSION.with(|cell| {
        let _device_floats = FlushToZero::enable();
        cell.borrow_mut().as_mut().map(|session| session.simulation.finish()).transpose()
    });
    if report.as_ref().is_err_and(|error| error.code == Code::Aborted) {
        faults::time_out();
    }
    CONCLUDED.set(true);
    send(report, main_result);
}

/// There is no report where `main` never started a graph.
fn send(report: Result<Option<Report>>, main_result: Option<i32>) {
    faults::disarm();
    let report = files::flush_all()
        .and_then(|()| global_memory::write_dump())
        .and(report)
        .unwrap_or_else(|error| parent::refuse(&error));
    let mut report = report.map_or(json!({ "status": Status::Finished }), |report| json!(report));
    if let Some((status, message)) = faults::interruption() {
        (report["status"], report["message"]) = (json!(status), json!(message));
    }
    report["warnings"] = json!(warnings::all());
    system::ended(report["message"].as_str());
    parent::flush_console();
    parent::answer(&json!({ "report": report, "mainResult": main_result }));
}
