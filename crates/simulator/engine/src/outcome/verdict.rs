//! Decides a run's status from its simulated state alone.

use super::supply::supplies;
use super::waits::{Root, chain, describe_wait, dot, find_cycle, root, traced_waits};
use super::{Halt, HostWait, Status};
use crate::Mode;
use crate::schedule::{HOST, Peer, TaskId, Wait};
use crate::world::{FOR_EVER, Failure, Role, World};

/// Beyond this, a list of waits is cut. A cycle is always shown whole.
const MOST_LINES: usize = 12;

pub(crate) struct Verdict {
    pub status: Status,
    pub message: Option<String>,
    pub dot: Option<String>,
    pub circle: Vec<espalier_trace::Wait>,
}

impl Verdict {
    pub fn new(status: Status, message: String) -> Self {
        Self { status, message: Some(message), dot: None, circle: Vec::new() }
    }
}

pub(crate) fn judge(world: &World, halt: Option<Halt>) -> Verdict {
    match &*world.failure.borrow() {
        Some(Failure::Crash(message)) => return Verdict::new(Status::Crashed, message.clone()),
        Some(Failure::Error(error)) => return Verdict::new(Status::Crashed, error.message.clone()),
        None => world.settle(u64::MAX),
    }
    if let Some(cycle) = find_cycle(world) {
        let lines = cycle.iter().map(|&task| describe_wait(world, task)).collect();
        return Verdict { circle: traced_waits(world, &cycle), ..deadlock(world, &cycle, lines) };
    }
    let is_timeout = matches!(halt, Some(Halt::Timeout));
    if is_timeout && world.scheduler.next_alarm().is_some() {
        return timeout(world);
    }
    let host_wait = if let Some(Halt::Stuck(wait)) = halt { describe_host(world, wait) } else { None };
    let (host_line, awaited_by_host) = host_wait.unzip();
    let stuck = awaited_by_host.flatten().into_iter().chain(unfinished_cores(world));
    let roots = stuck.map(|task| (root(world, task), task)).filter(|(root, _)| *root != Root::Moving);
    let worst = roots.max_by_key(|&(root, task)| (root, std::cmp::Reverse(task)));
    let tasks = worst.map_or(Vec::new(), |(_, task)| chain(world, task));
    let lines: Vec<_> =
        host_line.into_iter().chain(cut(tasks.iter().map(|&task| describe_wait(world, task)).collect())).collect();
    match worst {
        Some((Root::NoInput, _)) => {
            let lines = [supplies(world), lines, outside_waits(world)].concat();
            Verdict::new(Status::Starved, list("the input ran out before the graph was done", lines))
        }
        _ if !lines.is_empty() => deadlock(world, &tasks, lines),
        _ if is_timeout => timeout(world),
        _ => Verdict { status: Status::Finished, message: None, dot: None, circle: Vec::new() },
    }
}

/// Cores that owe iterations. An endless run owes none, unless a kernel never got the parameter for its first call.
fn unfinished_cores(world: &World) -> impl Iterator<Item = TaskId> {
    world.graphs.iter().flat_map(move |state| {
        state.cores.iter().copied().filter(move |&core| match world.scheduler.task(core).wait.get() {
            Wait::Peer { peer, site, .. } if state.iterations.get() == FOR_EVER => {
                peer == Peer::Task(HOST) && world.kernels[world.ports[site.port as usize].node].calls.get() == 0
            }
            wait => wait != Wait::Idle && state.iterations.get() > 0,
        })
    })
}

fn describe_host(world: &World, wait: HostWait) -> Option<(String, Option<TaskId>)> {
    let graph = &world.design.graph;
    let (what, task) = match wait {
        HostWait::Graph => return None,
        HostWait::Update(port, task) => (format!("to update {}", graph.port_name(port)), Some(task)),
        HostWait::Read(port, task) => (format!("to read {}", graph.port_name(port)), Some(task)),
        HostWait::Transfer(gmio, task) => (format!("for the transfers of {}", world.node_name(gmio)), Some(task)),
        HostWait::Outside => ("for the PL".into(), None),
    };
    Some((format!("the host waits {what}"), task))
}

fn deadlock(world: &World, tasks: &[TaskId], lines: Vec<String>) -> Verdict {
    let title = match world.latest_clock(tasks) {
        cycle if cycle > 0 && world.mode == Mode::Timed => format!("deadlock since cycle {cycle}"),
        _ => "deadlock".into(),
    };
    let message = list(&title, [lines, outside_waits(world)].concat());
    Verdict { dot: Some(dot(world, tasks)), ..Verdict::new(Status::Deadlock, message) }
}

fn timeout(world: &World) -> Verdict {
    let is_core = |&task: &TaskId| matches!(world.roles[task as usize], Role::Core(_));
    let lines = cut(world.task_ids().filter(is_core).map(|core| describe_wait(world, core)).collect());
    Verdict::new(
        Status::Timeout,
        list(&format!("the cycle timeout stopped the run at cycle {}", world.cycle_timeout), lines),
    )
}

fn outside_waits(world: &World) -> Vec<String> {
    world.outside.as_ref().map_or(Vec::new(), |outside| outside.borrow().waits())
}

/// Keeps both ends, since the last lines hold the cause.
fn cut(mut lines: Vec<String>) -> Vec<String> {
    if lines.len() > MOST_LINES {
        let hidden = MOST_LINES / 2..lines.len() - MOST_LINES / 2;
        let note = format!("... and {} more", hidden.len());
        lines.splice(hidden, [note]);
    }
    lines
}

fn list(title: &str, lines: Vec<String>) -> String {
    if lines.is_empty() { title.into() } else { format!("{title}:\n  {}", lines.join("\n  ")) }
}
