//! The dependences among the operations of one stretch of code, or of one iteration of a loop.

use std::collections::HashMap;

use super::Context;
use crate::code::{Access, Effect, Linear, OperationId, Piece, RegisterFile, Role};
use crate::select::{Instruction, Slot};

/// Each access is compared with this many others before it, which keeps long unrolled code linear.
const COMPARED_ACCESSES: usize = 96;
/// Accesses that meet only this many iterations apart limit no schedule.
const FARTHEST: i64 = 16;

pub type NodeId = usize;

#[derive(Clone)]
pub struct Node {
    /// None for what the register allocator adds.
    pub operation: Option<OperationId>,
    pub instruction: Instruction,
    pub slots: &'static [Slot],
    pub latency: u32,
    pub result: Option<(RegisterFile, u32)>,
    pub is_observable: bool,
    /// The pieces of registers that it reads.
    pub reads: Vec<Read>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Read {
    /// A piece of a node's result, from so many iterations before.
    Inside {
        node: NodeId,
        index: u32,
        distance: u32,
    },
    Outside(Piece),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Data,
    Memory,
    Port,
    Order,
    Register,
}

#[derive(Clone, Copy, Debug)]
pub struct Edge {
    pub from: NodeId,
    pub to: NodeId,
    pub latency: i32,
    /// In iterations.
    pub distance: u32,
    pub cause: Cause,
}

#[derive(Clone, Default)]
pub struct Graph {
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
}

impl Graph {
    /// `carried` is given for the body of a loop, and the graph then has edges from one iteration to later ones.
    pub fn of(context: &Context, operations: &[OperationId], carried: Option<&[OperationId]>) -> Self {
        let mut graph = Self::default();
        let mut nodes = HashMap::new();
        for &id in operations {
            let operation = &context.operations[id];
            nodes.insert(id, graph.add(context, operation.instruction, operation.result));
            let node = &mut graph.nodes[nodes[&id]];
            (node.operation, node.is_observable) = (Some(id), operation.effect == Effect::Observable);
            node.latency += if operation.instruction == Instruction::Routine { operation.cycles } else { 0 };
            if operation.is_fused {
                node.slots = &[];
            }
        }
        for (to, &id) in operations.iter().enumerate() {
            let operation = &context.operations[id];
            let mut seen = Vec::new();
            for &(piece, role) in &operation.inputs {
                let Some((piece, distance)) = source(context, piece, role, carried.unwrap_or_default()) else {
                    continue;
                };
                let Some(&from) = nodes.get(&piece.maker) else {
                    graph.nodes[to].reads.extend(context.file_of(piece).map(|_| Read::Outside(piece)));
                    continue;
                };
                let is_register = graph.nodes[from].result.is_some_and(|result| piece.index < result.1);
                graph.nodes[to].reads.extend(is_register.then_some(Read::Inside {
                    node: from,
                    index: piece.index,
                    distance,
                }));
                let late = if role == Role::Addend { operation.instruction.addend_delay(context.core) } else { 0 };
                let chained = role == Role::Addend && operation.instruction == Instruction::Insert;
                let latency = if chained { 1 } else { graph.nodes[from].latency as i32 - late as i32 };
                if !seen.contains(&(from, distance, role)) {
                    seen.push((from, distance, role));
                    graph.edges.push(Edge { from, to, latency, distance, cause: Cause::Data });
                }
            }
        }
        graph.order_ports(context, carried.is_some());
        graph.order_memory(context, carried);
        graph.order_barriers(context, carried.is_some());
        graph
    }

    pub fn add(&mut self, context: &Context, instruction: Instruction, result: Option<(RegisterFile, u32)>) -> NodeId {
        let (slots, latency) = (context.table.slots(instruction), instruction.latency(context.core));
        self.nodes.push(Node {
            operation: None,
            instruction,
            slots,
            latency,
            result,
            is_observable: false,
            reads: Vec::new(),
        });
        self.nodes.len() - 1
    }

    /// A port moves its words in order, one in a cycle. Stores of parts of words wait for each other in the same way.
    fn order_ports(&mut self, context: &Context, is_loop: bool) {
        let mut ports: Vec<(u64, Vec<(NodeId, u32)>)> = Vec::new();
        for (id, node) in self.nodes.iter().enumerate() {
            let Some(operation) = node.operation.map(|it| &context.operations[it]) else { continue };
            let (port, cycles) = match node.instruction {
                Instruction::PartStore => (0, node.latency),
                instruction if instruction.is_transfer() => (operation.port, operation.cycles.max(1)),
                _ => continue,
            };
            match ports.iter_mut().find(|it| it.0 == port) {
                Some((_, users)) => users.push((id, cycles)),
                None => ports.push((port, vec![(id, cycles)])),
            }
        }
        for (_, users) in ports {
            for (at, &(from, cycles)) in users.iter().enumerate().take(users.len() - usize::from(!is_loop)) {
                let (to, distance) = (users[(at + 1) % users.len()].0, u32::from(at + 1 == users.len()));
                self.edges.push(Edge { from, to, latency: cycles as i32, distance, cause: Cause::Port });
            }
        }
    }

    pub fn accesses<'a>(&self, context: &'a Context) -> Vec<(NodeId, &'a Access)> {
        let access = |node: &Node| context.operations[node.operation?].access.as_ref();
        self.nodes.iter().enumerate().filter_map(|(id, node)| Some((id, access(node)?))).collect()
    }

    fn order_memory(&mut self, context: &Context, carried: Option<&[OperationId]>) {
        let accesses = self.accesses(context);
        let stores: Vec<usize> = (0..accesses.len()).filter(|&at| accesses[at].1.is_store).collect();
        for &store in &stores {
            let near = |at: &usize| {
                at.abs_diff(store) <= COMPARED_ACCESSES || at.abs_diff(store) + COMPARED_ACCESSES >= accesses.len()
            };
            for other in (0..accesses.len()).filter(near).filter(|&at| at > store || !accesses[at].1.is_store) {
                for (from, to) in [(store, other), (other, store)] {
                    let ((first, a), (second, b)) = (accesses[from], accesses[to]);
                    let distance = if from < to && context.aliases.may_overlap(a, b) {
                        Some(0)
                    } else {
                        carried.and_then(|carried| iterations_apart(context, a, b, carried))
                    };
                    // A store may share its cycle with a load of what it overwrites.
                    let latency = if a.is_store { self.nodes[first].latency as i32 } else { 0 };
                    self.edges.extend(distance.map(|distance| Edge {
                        from: first,
                        to: second,
                        latency,
                        distance,
                        cause: Cause::Memory,
                    }));
                }
            }
        }
    }

    fn order_barriers(&mut self, context: &Context, is_loop: bool) {
        use Instruction::*;
        for holds_all in [true, false] {
            let is_barrier = |node: &Node| match node.instruction {
                Routine | Separator => holds_all,
                Fence | Lock => !holds_all,
                _ => false,
            };
            let is_held =
                |node: &Node| holds_all || node.operation.is_some_and(|it| context.operations[it].access.is_some());
            let barriers: Vec<NodeId> = (0..self.nodes.len()).filter(|&id| is_barrier(&self.nodes[id])).collect();
            let (Some(&first), Some(&last)) = (barriers.first(), barriers.last()) else { continue };
            for (id, node) in self.nodes.iter().enumerate().filter(|(_, node)| is_held(node) || is_barrier(node)) {
                let before = barriers[..barriers.partition_point(|&it| it < id)].last().map(|&it| (it, 0));
                let after = barriers[barriers.partition_point(|&it| it <= id)..].first().map(|&it| (it, 0));
                if let Some((from, distance)) = before.or(is_loop.then_some((last, 1))) {
                    self.edges.push(Edge {
                        from,
                        to: id,
                        latency: self.nodes[from].latency as i32,
                        distance,
                        cause: Cause::Order,
                    });
                }
                if let Some((to, distance)) = after.or(is_loop.then_some((first, 1))) {
                    let latency = i32::from(node.instruction.issues());
                    self.edges.push(Edge { from: id, to, latency, distance, cause: Cause::Order });
                }
            }
        }
    }

    /// For each node, the indices of the edges that end at it, and of those that start there.
    pub fn neighbours(&self) -> [Vec<Vec<usize>>; 2] {
        let mut lists = [vec![Vec::new(); self.nodes.len()], vec![Vec::new(); self.nodes.len()]];
        for (index, edge) in self.edges.iter().enumerate() {
            lists[0][edge.to].push(index);
            lists[1][edge.from].push(index);
        }
        lists
    }
}

/// The piece that really makes an input, and how many iterations before.
fn source(context: &Context, mut piece: Piece, role: Role, carried: &[OperationId]) -> Option<(Piece, u32)> {
    let mut distance = 0;
    while i64::from(distance) < FARTHEST {
        let maker = &context.operations[piece.maker];
        piece = match maker.instruction {
            Instruction::Same => maker.inputs.get(piece.index as usize)?.0,
            Instruction::Carried if carried.contains(&piece.maker) => {
                distance += 1;
                (*maker.next.get(piece.index as usize).filter(|_| role != Role::Address || maker.step.is_none())?)?
            }
            _ => return Some((piece, distance)),
        };
    }
    None
}

/// The fewest iterations after `a` in which `b` may touch the same bytes.
fn iterations_apart(context: &Context, a: &Access, b: &Access, carried: &[OperationId]) -> Option<u32> {
    let Some(apart) = b.address.distance(&a.address) else { return context.aliases.may_overlap(a, b).then_some(1) };
    let step = a.address.terms.iter().try_fold(Linear::default(), |sum, &(id, factor)| {
        let operation = &context.operations[id];
        match &operation.step {
            Some(step) if carried.contains(&id) => Some(sum.plus(step, factor)),
            _ => (!carried.contains(&id) && carried.iter().all(|&it| it > id)
                || operation.instruction == Instruction::Given)
                .then_some(sum),
        }
    });
    match step.as_ref().map(Linear::known) {
        Some(Some(step)) => (1..FARTHEST)
            .find(|distance| (1 - i64::from(b.bytes)..i64::from(a.bytes)).contains(&(apart + distance * step)))
            .map(|distance| distance as u32),
        // A stride that is not known is taken not to be zero.
        Some(None) => (apart != 0).then_some(1).filter(|_| !(a.is_store && b.is_store)),
        None => Some(1).filter(|_| !(a.is_store && b.is_store)),
    }
}
