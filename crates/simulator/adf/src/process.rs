//! All the state of a runner's process, and the ways in which its run can end.

use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use espalier_engine::{Flow, Report, Status};
use espalier_support::{Code, Error, Result};
use serde_json::json;

use crate::collector::Collector;
use crate::floats::FlushToZero;
use crate::global_memory::GlobalMemory;
use crate::kernel::with_running;
use crate::protocol::{Action, Request};
use crate::session::{self, Exits, Notices, Session};
use crate::signals::set_timer;
use crate::{design, parent};

static PROCESS: OnceLock<Process> = OnceLock::new();

pub struct Process {
    pub request: Request,
    pub collector: Collector,
    pub notices: Notices,
    /// By a signal, and not by the timeout.
    pub is_asked_to_stop: AtomicBool,
    global_memory: Mutex<GlobalMemory>,
    main_thread: usize,
    run: Run,
}

/// What only the main thread may touch.
#[derive(Default)]
struct Run {
    session: RefCell<Option<Session>>,
    exits: Exits,
    is_concluded: Cell<bool>,
}

// SAFETY: `Process::run` is the only way to it, and gives it to one thread alone.
unsafe impl Sync for Run {}
// SAFETY: it is empty when it moves into the global, which is never dropped.
unsafe impl Send for Run {}

pub fn process() -> &'static Process {
    PROCESS.get().expect("the request comes before any of the user's code")
}

/// Ends the process with an error in place of a result, even before there is a request.
pub fn refuse(error: &Error) -> ! {
    parent::answer_error(error);
    if let Some(process) = PROCESS.get() {
        process.flush_outputs().ok();
        process.end_system(Some(&error.message));
    }
    parent::exit_now(0)
}

fn this_thread() -> usize {
    // SAFETY: it has no conditions, and may be called in a signal handler.
    unsafe { libc::pthread_self() as usize }
}

fn running_kernel() -> Option<String> {
    with_running(|context, core| format!("{} on tile {}", context.name.to_string_lossy(), core.tile()))
}

impl Process {
    /// The calling thread becomes the main one.
    pub fn start(request: Request) -> Result<&'static Self> {
        let global_memory = Mutex::new(GlobalMemory::new(&request)?);
        let (collector, notices, is_asked_to_stop, run) = Default::default();
        Ok(PROCESS.get_or_init(|| Self {
            request,
            collector,
            notices,
            is_asked_to_stop,
            global_memory,
            main_thread: this_thread(),
            run,
        }))
    }

    pub fn on_main_thread(&self) -> bool {
        this_thread() == self.main_thread
    }

    fn run(&self) -> Option<&Run> {
        self.on_main_thread().then_some(&self.run)
    }

    pub fn global_memory(&self) -> MutexGuard<'_, GlobalMemory> {
        self.global_memory.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether the engine is at work, so that nothing else may touch it.
    pub fn is_busy(&self) -> bool {
        self.run().is_some_and(|run| run.session.try_borrow_mut().is_err())
    }

    /// Whether the simulation has started, and waits for the host.
    pub fn is_running(&self) -> bool {
        self.run().is_some_and(|run| !run.is_concluded.get() && run.session.try_borrow().is_ok_and(|it| it.is_some()))
    }

    pub fn flush_outputs(&self) -> Result<()> {
        self.run().map_or(Ok(()), |run| run.exits.outputs.flush())
    }

    /// Serves a call from `main`. Where the graph can go no further, the call never returns, as on the device.
    pub fn host_call<T>(&'static self, work: impl FnOnce(&mut Session) -> Result<(Flow, T)>) -> T {
        let Some(run) = self.run() else {
            refuse(&Error::unsupported("Espalier lacks control of a graph from another thread than main's"))
        };
        self.describe_unless_running();
        if run.is_concluded.get() {
            // A destructor of a global wants more, but the result is already out.
            parent::exit_now(0);
        }
        let serve = || {
            let _device_floats = FlushToZero::enable();
            let mut session =
                run.session.try_borrow_mut().map_err(|_| Error::invalid_argument("a kernel cannot control a graph"))?;
            let start = || session::start(&self.request, &self.collector.seal(), &self.notices, &run.exits);
            match &mut *session {
                Some(session) => work(session),
                None => work(session.insert(start()?)),
            }
        };
        match serve() {
            Ok((Flow::Continue, value)) => value,
            Ok((Flow::Halted, _)) => {
                self.conclude(None);
                parent::exit_now(0)
            }
            Err(error) if error.code == Code::Aborted => self.time_out(),
            Err(error) => refuse(&error),
        }
    }

    /// Answers a request that runs nothing, and ends the process. Call it once the graph is complete.
    pub fn describe_unless_running(&self) {
        let described = match self.request.action {
            Action::Run => return,
            Action::List => Ok(json!(design::list_kernels(&self.collector.seal()))),
            _ => design::check(&self.request, &self.collector.seal(), &self.notices.warnings).map(|it| json!(it)),
        };
        parent::answer(&described.unwrap_or_else(|error| refuse(&error)));
        parent::exit_now(0)
    }

    /// Lets the graphs finish what they were asked to run, and sends the report. `main_result` is absent where `main`
    /// was stopped or called `exit`.
    pub fn conclude(&self, main_result: Option<i32>) {
        self.describe_unless_running();
        let Some(run) = self.run() else { return self.send(Ok(None), main_result) };
        if run.is_concluded.get() {
            return;
        }
        let report = {
            let _device_floats = FlushToZero::enable();
            run.session.borrow_mut().as_mut().map(|session| session.simulation.finish()).transpose()
        };
        if report.as_ref().is_err_and(|error| error.code == Code::Aborted) {
            self.time_out();
        }
        run.is_concluded.set(true);
        self.send(report, main_result);
    }

    /// Ends the run because of what the running kernel, or else `main`, has done.
    pub fn crash(&self, cause: &str) -> ! {
        let message = match running_kernel() {
            Some(kernel) => format!("kernel {kernel} crashed: {cause}"),
            None if self.is_busy() => format!(
                "the simulator crashed: {cause}. A kernel may have written outside its buffers: try --enable-memory-check"
            ),
            None => format!("the host code in {} crashed: {cause}", self.request.graph),
        };
        self.interrupt(Status::Crashed, message)
    }

    pub fn time_out(&self) -> ! {
        let seconds = self.request.timeout_seconds.unwrap_or_default();
        let place = running_kernel().map_or_else(String::new, |kernel| format!(", in kernel {kernel}"));
        let message = match self.is_asked_to_stop.load(Ordering::Relaxed) {
            true => format!("stopped by a signal{place}"),
            false => format!("stopped by the timeout after {seconds} s{place}"),
        };
        self.interrupt(Status::Timeout, message)
    }

    /// Ends the run where it stands.
    fn interrupt(&self, status: Status, message: String) -> ! {
        set_timer(0.0, 0);
        let (status, message) = self.notices.interruption.get_or_init(|| (status, message));
        parent::answer_provisionally(*status, message);
        // A crash switches to the engine for good, and the call that `main` is waiting in then concludes the run.
        with_running(|_, core| core.crash(message.clone()));
        match self.run().and_then(|run| run.exits.monitor.get().filter(|_| !run.is_concluded.replace(true))) {
            Some(monitor) => self.send(monitor.abort(*status, message.clone()).map(Some), None),
            // The bare answer that has been sent is all that there is to say.
            None => self.end_system(Some(message)),
        }
        espalier_trace::rescue_recordings();
        parent::exit_now(0)
    }

    /// There is no report where `main` never started a graph.
    fn send(&self, report: Result<Option<Report>>, main_result: Option<i32>) {
        // The run is over, so the timeout no longer applies.
        set_timer(0.0, 0);
        let mut report = self
            .flush_outputs()
            .and_then(|()| self.global_memory().write_dump(&self.request))
            .and(report)
            .unwrap_or_else(|error| refuse(&error));
        if let (Some(report), Some(doubts)) = (&mut report, self.run().and_then(|run| run.exits.doubts.get())) {
            doubts.add_to(report);
        }
        let mut report = report.map_or(json!({ "status": Status::Finished }), |report| json!(report));
        if let Some((status, message)) = self.notices.interruption.get() {
            (report["status"], report["message"]) = (json!(status), json!(message));
        }
        report["warnings"] = json!(self.notices.warnings.all());
        self.end_system(report["message"].as_str());
        parent::flush_console();
        parent::answer(&json!({ "report": report, "mainResult": main_result }));
    }

    /// Tells the PL kernels and the generators that the run is over.
    fn end_system(&self, failure: Option<&str>) {
        if let Some(Err(error)) = self.run().and_then(|run| run.exits.fabric.get()).map(|fabric| fabric.end(failure)) {
            refuse(&error);
        }
    }
}
