//! Decides which kernels share a core.

use std::collections::HashMap;

use espalier_support::Result;

use super::{Context, Strategy, failed, ran_out};
use crate::{Constraint, Direction, NodeId, PortKind, Subject};

/// Ratios such as ten times 0.1 must fit.
const RATIO_LIMIT: f64 = 1.0 + 1e-6;

struct Groups<'a> {
    context: &'a Context<'a>,
    /// By kernel: the kernel that stands for its group.
    leader: Vec<NodeId>,
    members: Vec<Vec<NodeId>>,
    /// By node: the kernels that must not share its core.
    rivals: Vec<Vec<NodeId>>,
}

/// The kernels of each core, in the order in which they run.
pub(super) fn share_cores(context: &Context, strategy: Strategy) -> Result<Vec<Vec<NodeId>>> {
    let is_kernel = |node: &NodeId| context.graph.nodes[*node].kernel().is_some();
    let kernels: Vec<_> = context.flow_order.iter().copied().filter(is_kernel).collect();
    let mut groups = Groups::new(context);
    groups.join_constrained(&kernels)?;
    if !matches!(strategy, Strategy::Spread(_) | Strategy::Rows) {
        kernels.iter().for_each(|&kernel| groups.join_producer(kernel));
    }
    let available = context.device.core_tiles().count();
    let mut wanted = kernels.iter().filter(|&&kernel| groups.leader[kernel] == kernel).count();
    // Kernels that follow each other in the flow can always run in turn, unless they stream.
    for pair in kernels.windows(2) {
        let (first, second) = (groups.leader[pair[0]], groups.leader[pair[1]]);
        let in_turn =
            || [first, second].iter().flat_map(|&leader| &groups.members[leader]).all(|&k| groups.is_paced(k, None));
        if wanted > available && first != second && in_turn() && groups.may_join(first, second) {
            groups.join(first, second);
            wanted -= 1;
        }
    }
    if wanted > available {
        return Err(ran_out(format_args!("cores on {}", context.device.name), wanted as u64, available as u64));
    }
    let mut cores: Vec<Vec<NodeId>> = Vec::new();
    let mut core_of_leader = HashMap::new();
    for kernel in kernels {
        let core = *core_of_leader.entry(groups.leader[kernel]).or_insert(cores.len());
        cores.resize(cores.len().max(core + 1), Vec::new());
        cores[core].push(kernel);
    }
    Ok(cores)
}

impl<'a> Groups<'a> {
    fn new(context: &'a Context) -> Self {
        let graph = context.graph;
        let mut rivals = vec![Vec::new(); graph.nodes.len()];
        let constrained = graph.constraints.iter().filter_map(|constraint| match *constraint {
            Constraint::Apart { first: Subject::Node(first), second: Subject::Node(second) } => Some((first, second)),
            Constraint::Relative { node, origin, columns, rows } if (columns, rows) != (0, 0) => Some((node, origin)),
            _ => None,
        });
        let cascades = graph.nets.iter().filter(|net| graph.port(net.from).kind == PortKind::Cascade);
        for (first, second) in constrained.chain(cascades.map(|net| (net.from.node, net.to.node))) {
            rivals[first].push(second);
            rivals[second].push(first);
        }
        let nodes = 0..graph.nodes.len();
        Self { context, leader: nodes.clone().collect(), members: nodes.map(|node| vec![node]).collect(), rivals }
    }

    fn join(&mut self, first: NodeId, second: NodeId) {
        let (kept, joined) = (self.leader[first], self.leader[second]);
        if kept != joined {
            for member in std::mem::take(&mut self.members[joined]) {
                self.leader[member] = kept;
                self.members[kept].push(member);
            }
        }
    }

    fn join_constrained(&mut self, kernels: &[NodeId]) -> Result<()> {
        let context = self.context;
        let mut first_on_tile = HashMap::new();
        for &kernel in kernels {
            if let Some(tile) = context.pinned_tile(kernel) {
                self.join(*first_on_tile.entry(tile).or_insert(kernel), kernel);
            }
        }
        for constraint in &context.graph.constraints {
            if let Constraint::Same { first: Subject::Node(node), second: Subject::Node(origin) }
            | Constraint::Relative { node, origin, columns: 0, rows: 0 } = *constraint
                && [node, origin].iter().all(|&end| context.graph.nodes[end].kernel().is_some())
            {
                self.join(origin, node);
            }
        }
        kernels.iter().try_for_each(|&kernel| self.check_core(&self.members[kernel]))
    }

    /// Moves a kernel to the core that makes all its inputs, where running in turn can block nothing.
    fn join_producer(&mut self, kernel: NodeId) {
        let context = self.context;
        let inputs = context.graph.endpoints(kernel).filter(|(_, port)| port.direction == Direction::In);
        let mut producers = inputs
            .filter(|(at, _)| !context.wiring.nets(*at).is_empty())
            .map(|(at, _)| context.sharing_peer(at).map(|peer| self.leader[peer.node]));
        let Some(Some(producer)) = producers.next() else { return };
        if producers.all(|other| other == Some(producer))
            && self.members[kernel].len() == 1
            && producer != kernel
            && self.is_paced(kernel, Some(Direction::In))
            && self.members[producer].iter().all(|&member| self.is_paced(member, Some(Direction::Out)))
            && self.may_join(producer, kernel)
        {
            self.join(producer, kernel);
        }
    }

    /// Whether the kernel's ports, of one direction or of both, move exactly one block in a call.
    fn is_paced(&self, kernel: NodeId, direction: Option<Direction>) -> bool {
        let context = self.context;
        let mut ports =
            context.graph.endpoints(kernel).filter(|(_, port)| direction.is_none_or(|d| port.direction == d));
        ports.all(|(at, port)| match port.kind {
            PortKind::Buffer(buffer) => !buffer.asynchronous,
            PortKind::Parameter(_) => context.wiring.nets(at).is_empty(),
            _ => false,
        })
    }

    fn may_join(&self, first: NodeId, second: NodeId) -> bool {
        let context = self.context;
        let kernels = [&self.members[first][..], &self.members[second][..]].concat();
        let is_placed_by_user = |&kernel: &NodeId| {
            !context.locations(Subject::Stack(kernel)).is_empty()
                || context.graph.endpoints(kernel).any(|(at, _)| !context.locations(Subject::Buffer(at)).is_empty())
        };
        let fences = &context.fences.of_nodes;
        kernels.iter().all(|&kernel| context.repetitions[kernel] == 1 && fences[kernel] == fences[first])
            && !kernels.iter().any(is_placed_by_user)
            && self.check_core(&kernels).is_ok()
    }

    fn check_core(&self, kernels: &[NodeId]) -> Result<()> {
        let context = self.context;
        let names = || kernels.iter().map(|&kernel| context.name(kernel)).collect::<Vec<_>>().join(", ");
        let cannot_share = |cause: &str| Err(failed(format!("{} must share a core, but {cause}", names())));
        let settings = || kernels.iter().filter_map(|&kernel| context.graph.nodes[kernel].kernel());
        let ratio: f64 = settings().map(|kernel| kernel.runtime_ratio).sum();
        if ratio > RATIO_LIMIT {
            return cannot_share(&format!("their runtime ratios add up to {ratio:.2}: 1 is available"));
        }
        if settings().zip(settings().skip(1)).any(|(one, next)| one.graph != next.graph) {
            return cannot_share("they belong to different graphs");
        }
        let pinned = || kernels.iter().filter_map(|&kernel| context.pinned_tile(kernel));
        if pinned().zip(pinned().skip(1)).any(|(one, next)| one != next) {
            return cannot_share("their locations differ");
        }
        if kernels.iter().flat_map(|&kernel| &self.rivals[kernel]).any(|rival| kernels.contains(rival)) {
            return cannot_share("a cascade or another constraint keeps them apart");
        }
        for (direction, word) in [(Direction::In, "input"), (Direction::Out, "output")] {
            let ports = kernels.iter().flat_map(|&kernel| &context.graph.nodes[kernel].ports);
            let kinds: Vec<_> = ports.filter(|port| port.direction == direction).map(|port| port.kind).collect();
            let streams = kinds.iter().filter(|kind| matches!(kind, PortKind::Stream | PortKind::Packet)).count();
            let cascades = kinds.iter().filter(|&&kind| kind == PortKind::Cascade).count();
            let stream_ports = context.device.tile.stream_ports as usize;
            for (resource, wanted, available) in [("stream", streams, stream_ports), ("cascade", cascades, 1)] {
                if wanted > available {
                    let resource = format!("{resource} {word}s on a core of {}", context.device.name);
                    return Err(ran_out(resource, wanted as u64, available as u64).at(names()));
                }
            }
        }
        Ok(())
    }
}
