//! Who waits for whom.

use std::collections::HashSet;
use std::fmt::Write;

use espalier_array::{Direction, Endpoint, NodeId, PortKind};

use crate::schedule::{HOST, Need, Peer, TaskId, Wait};
use crate::world::{Role, World};

/// Where a chain of waits ends. Later ones explain more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Root {
    Cycle,
    /// A core that has done its iterations or was never started, or output that nobody takes.
    Abandoned,
    /// A source that is used up, or a host that has given nothing more.
    NoInput,
    /// Something that can still move, or could if it were not paused.
    Moving,
}

fn pending_wait(world: &World, task: TaskId) -> Option<(Peer, Need, Endpoint)> {
    let state = world.scheduler.task(task);
    match state.wait.get() {
        Wait::Peer { peer, need, site } if !state.can_move() => Some((peer, need, world.ports[site.port as usize])),
        _ => None,
    }
}

/// The tasks of which any one could end this task's wait.
fn awaited(world: &World, task: TaskId) -> Vec<TaskId> {
    let link = |net: usize| world.links[net].as_deref();
    match pending_wait(world, task) {
        Some((Peer::Link(net), Need::Data, _)) => {
            link(net as usize).map(|link| link.writer.get()).into_iter().collect()
        }
        Some((Peer::Link(net), Need::Room, _)) => {
            link(net as usize).map(|link| link.reader.get()).into_iter().collect()
        }
        Some((Peer::Task(other), ..)) if other != HOST => vec![other],
        Some((Peer::AnyInput, _, at)) => {
            let writers = world.design.wiring.node_nets(at.node).filter_map(link).map(|link| link.writer.get());
            writers.filter(|&writer| writer != task).collect()
        }
        _ => Vec::new(),
    }
}

/// The task, and all that it waits for, directly or not.
pub(super) fn chain(world: &World, task: TaskId) -> Vec<TaskId> {
    let (mut tasks, mut seen, mut next) = (vec![task], HashSet::from([task]), 0);
    while let Some(&current) = tasks.get(next) {
        tasks.extend(awaited(world, current).into_iter().filter(|&other| seen.insert(other)));
        next += 1;
    }
    tasks
}

pub(super) fn root(world: &World, task: TaskId) -> Root {
    let own_root = |task: TaskId| {
        let state = world.scheduler.task(task);
        match state.wait.get() {
            _ if state.can_move() => Root::Moving,
            Wait::Ended | Wait::Peer { peer: Peer::Outside | Peer::Task(HOST), need: Need::Data, .. } => Root::NoInput,
            Wait::Idle | Wait::Peer { peer: Peer::Outside | Peer::Task(HOST), .. } => Root::Abandoned,
            _ => Root::Cycle,
        }
    };
    chain(world, task).into_iter().map(own_root).max().unwrap_or(Root::Cycle)
}

/// Tasks that wait only for each other, starting from a core if there is one.
pub(crate) fn find_cycle(world: &World) -> Option<Vec<TaskId>> {
    // By task: the walk that first came here. A walk that meets itself has found a cycle.
    let mut visitor = vec![None; world.roles.len()];
    for start in world.task_ids() {
        let mut task = Some(start);
        while let Some(current) = task.filter(|&current| visitor[current as usize].is_none()) {
            visitor[current as usize] = Some(start);
            task = awaited(world, current).first().copied();
        }
        if let Some(member) =
            task.filter(|&task| visitor[task as usize] == Some(start) && root(world, task) == Root::Cycle)
        {
            let first = chain(world, member).into_iter().min()?;
            return Some(chain(world, first));
        }
    }
    None
}

/// A cycle as a trace tells it: without the DMAs, which only pass a wait on.
pub(super) fn traced_waits(world: &World, cycle: &[TaskId]) -> Vec<espalier_trace::Wait> {
    let told = cycle.iter().filter(|&&task| !matches!(world.roles[task as usize], Role::Dma(_)));
    let wait = |(peer, _, at)| espalier_trace::Wait {
        port: world.port_index(at),
        net: if let Peer::Link(net) = peer { Some(net as usize) } else { None },
    };
    told.filter_map(|&task| pending_wait(world, task)).map(wait).collect()
}

/// The node on whose behalf a task is waiting.
fn node_of(world: &World, task: TaskId) -> NodeId {
    match (pending_wait(world, task), world.roles[task as usize]) {
        (Some((.., at)), _) | (None, Role::Dma(at)) => at.node,
        (None, Role::Core(core)) => world.design.cores[core].kernels[0],
        (None, Role::Node(node)) => node,
    }
}

/// One line of a message.
pub(super) fn describe_wait(world: &World, task: TaskId) -> String {
    let (graph, wiring) = (&world.design.graph, &world.design.wiring);
    let (node, role) = (node_of(world, task), world.roles[task as usize]);
    let name = world.node_name(node);
    let Some((peer, need, at)) = pending_wait(world, task) else {
        return match (world.scheduler.task(task).wait.get(), world.kernels[node].calls.get()) {
            (Wait::Ended, _) => format!("{name} has no more data"),
            (Wait::Idle, 0) => format!("{name} has not been started"),
            (Wait::Idle, calls) => format!("{name} has done all its iterations ({calls} calls)"),
            _ => format!("{name} is running"),
        };
    };
    let who = match role {
        Role::Core(_) => format!("{name} at {}", world.design.tiles[node]),
        Role::Dma(_) => format!("the DMA of {}", graph.port_name(at)),
        Role::Node(_) => name.into(),
    };
    let port = graph.port(at);
    let peers = || wiring.peers(graph, at).map(|peer| graph.port_name(peer)).collect::<Vec<_>>().join(" and ");
    let what = match (peer, need, port.kind) {
        (Peer::Link(net), Need::Data, _) => format!("data on {}", graph.net_name(net as usize)),
        (Peer::Link(net), Need::Room, kind) => {
            let depth = world.design.routes[net as usize].depth;
            let unit = if kind == PortKind::Cascade { "beats" } else { "words" };
            format!("room on {}, which is full at {depth} {unit}", graph.net_name(net as usize))
        }
        (Peer::AnyInput, ..) => "a packet on any input".into(),
        (Peer::Outside, Need::Data, _) => "data from the PL".into(),
        (Peer::Outside, Need::Room, _) => "the PL to take its data".into(),
        (Peer::Task(HOST), Need::Data, PortKind::Parameter(_)) => format!("the host to update {}", port.name),
        (Peer::Task(HOST), Need::Room, PortKind::Parameter(_)) => format!("the host to read {}", port.name),
        (Peer::Task(HOST), ..) => "the host to start a transfer".into(),
        (_, Need::Data, _) if matches!(role, Role::Dma(_)) => "its buffer to be filled".into(),
        (_, Need::Room, _) if matches!(role, Role::Dma(_)) => "its buffer to be emptied".into(),
        _ if port.direction == Direction::In => format!("the lock of {}, which {} has to fill", port.name, peers()),
        _ => format!("the lock of {}, which {} has to empty", port.name, peers()),
    };
    format!("{who} waits for {what}")
}

/// The graph with the waits of `tasks` in red.
pub(super) fn dot(world: &World, tasks: &[TaskId]) -> String {
    let graph = &world.design.graph;
    let quoted = |text: &str| format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"));
    let stuck_nodes: HashSet<_> = tasks.iter().map(|&task| node_of(world, task)).collect();
    let waits: Vec<_> = tasks.iter().filter_map(|&task| pending_wait(world, task)).collect();
    let mut text = String::from("digraph deadlock {\n  rankdir=LR;\n");
    for (id, node) in graph.nodes.iter().enumerate() {
        let shape = if node.kernel().is_some() { "box" } else { "ellipse" };
        let colour = if stuck_nodes.contains(&id) { "red" } else { "black" };
        _ = writeln!(text, "  n{id} [label={}, shape={shape}, color={colour}];", quoted(&node.name));
    }
    for (index, net) in graph.nets.iter().enumerate() {
        let wait = waits.iter().find(|(peer, _, at)| match *peer {
            Peer::Link(waited) => waited as usize == index,
            _ => [net.from, net.to].contains(at),
        });
        let (state, colour) = match wait {
            Some((_, Need::Data, _)) => ("\nempty", "red"),
            Some((_, Need::Room, _)) => ("\nfull", "red"),
            None => ("", "black"),
        };
        let label = quoted(&format!("{} -> {}{state}", graph.port(net.from).name, graph.port(net.to).name));
        _ = writeln!(text, "  n{} -> n{} [label={label}, color={colour}];", net.from.node, net.to.node);
    }
    text + "}\n"
}
