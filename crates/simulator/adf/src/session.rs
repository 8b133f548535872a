//! The one simulation of this process, which the first call of `main` that needs it starts.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::sync::Arc;

use espalier_array::Design;
use espalier_engine::{Bindings, Mode, Monitor, Options, Simulation};
use espalier_fabric::{Fabric, Run};
use espalier_support::{Job, Result};

use crate::declarations::Declarations;
use crate::doubts::Doubts;
use crate::elaborate::Handles;
use crate::files::Outputs;
use crate::images::Images;
use crate::kernel::CompiledKernel;
use crate::parts::Parts;
use crate::protocol::Request;
use crate::recording::Interruption;
use crate::warnings::Warnings;
use crate::{design, files, parent, recording, system};

pub struct Session {
    pub simulation: Simulation,
    pub design: Arc<Design>,
    pub handles: Handles,
    /// What `run()` without a count repeats, by top-level graph.
    pub last_iterations: HashMap<usize, Option<u64>>,
    pub fabric: Option<Fabric>,
    /// The host knows a run of a PL kernel by its place here.
    pub pl_runs: Vec<Run>,
}

/// What any thread or signal handler may tell a run.
#[derive(Default)]
pub struct Notices {
    pub warnings: Warnings,
    /// Cancelled by the wall-clock timeout.
    pub job: Job,
    pub interruption: Interruption,
}

/// What must be closed however the run ends, and so is within reach while the session is in use.
#[derive(Default)]
pub struct Exits {
    pub outputs: Outputs,
    pub fabric: OnceCell<Fabric>,
    pub monitor: OnceCell<Monitor>,
    pub doubts: OnceCell<Doubts>,
}

pub fn start(
    request: &Request,
    declarations: &Declarations,
    notices: &'static Notices,
    exits: &'static Exits,
) -> Result<Session> {
    let (design, handles) = design::place(request, declarations, &notices.warnings)?;
    let mut bindings = Bindings::default();
    let (mut images, mut doubts) = (Images::default(), Doubts::default());
    for kernel in &handles.kernels {
        let (node, tile) = (&design.graph.nodes[kernel.node], design.tiles[kernel.node]);
        let entry = &request.entries[&kernel.key];
        let row = images.entry(tile, entry)?;
        Parts::of(images.library(tile, entry)).into_iter().for_each(|parts| doubts.watch(&node.name, parts));
        let body = CompiledKernel::new(node, kernel, row, images.state(tile), request.memory_check);
        bindings.kernel(kernel.node, Box::new(body));
    }
    let external = files::attach(&handles.plios, &design, request, (&exits.outputs, &notices.warnings), &mut bindings)?;
    let options = Options {
        mode: if request.timed { Mode::Timed } else { Mode::Functional },
        cycle_timeout: request.cycle_timeout,
        job: notices.job.clone(),
        foreign_code: true,
        on_rehearsal: Some(Box::new(parent::console_muter())),
        ..Options::default()
    };
    if let Some(system) = &request.system {
        _ = exits.fabric.set(system::attach(system, &design, &external, &mut bindings)?);
    }
    let fabric = exits.fabric.get().cloned();
    let mut simulation = Simulation::new(design.clone(), bindings, options)?;
    if let Some(recorder) = &request.recorder {
        let mut traced = simulation.describe();
        fabric.iter().for_each(|fabric| fabric.describe(&mut traced));
        let observer = recording::start(recorder, traced, &handles, request, &images, &notices.interruption)?;
        simulation.observe(match &fabric {
            Some(fabric) => fabric.observe(observer),
            None => observer,
        });
    }
    _ = exits.doubts.set(doubts);
    _ = exits.monitor.set(simulation.monitor());
    Ok(Session { simulation, design, handles, last_iterations: HashMap::new(), fabric, pl_runs: Vec::new() })
}
