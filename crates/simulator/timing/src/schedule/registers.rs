//! Makes a graph fit the vector and accumulator registers.
//!
//! The operations are put in an order that needs few. Values that still do not fit are stored and loaded again. Then
//! each result is given the register that has been free for longest, and waits for that register's last reader.

use std::collections::{BTreeMap, HashMap};

use super::Context;
use super::graph::{Cause, Edge, Graph, NodeId, Read};
use crate::code::{ACCESS_BYTES, PIECE_BYTES, Piece, RegisterFile};
use crate::select::Instruction;

const FILES: [RegisterFile; 2] = [RegisterFile::Vector, RegisterFile::Accumulator];
const PER_ACCESS: u32 = ACCESS_BYTES / PIECE_BYTES;
/// Each round frees the registers at one peak. Code that needs more is charged for these alone.
const MOST_SPILLS: usize = 200;
/// A value that is loaded again stays for the readers within this many operations.
const NEAR: usize = 8;

#[derive(Clone, Copy)]
pub enum Order {
    /// The source's, but each operand is prepared just before its use.
    AsWritten,
    /// One store after the other, each with what it still needs.
    OnDemand,
}

/// How many loads and stores the lack of registers has added.
pub fn allocate(context: &Context, graph: &mut Graph, order: Order, is_loop: bool) -> usize {
    let (mut order, before) = (ordered(graph, order), graph.nodes.len());
    for file in FILES {
        let capacity = context.capacity(file);
        for _ in 0..MOST_SPILLS {
            let lives = Lives::of(graph, &order, file);
            let (peak, needed) = lives.peak();
            if needed <= capacity || !spill(context, graph, &mut order, &lives, peak, file) {
                break;
            }
        }
        let room = capacity.saturating_sub(Lives::of(graph, &order, file).peak().1);
        let kept = if is_loop { keep_invariants(context, graph, &mut order, file, room) } else { 0 };
        let lives = Lives::of(graph, &order, file);
        lives.add_waits(
            graph,
            &order,
            (capacity - kept).max(lives.peak().1),
            context.core.register_overlap_percent,
            is_loop,
        );
    }
    graph.nodes.len() - before
}

fn ordered(graph: &Graph, order: Order) -> Vec<NodeId> {
    use Instruction::*;
    let [arriving, _] = graph.neighbours();
    let leads = |id: &NodeId| {
        let node = &graph.nodes[*id];
        let is_product = matches!(node.instruction, Multiply | FloatMultiply);
        (node.is_observable && !matches!(node.instruction, StreamRead | CascadeRead | Insert))
            || (is_product && matches!(order, Order::AsWritten))
    };
    let (mut order, mut is_seen) = (Vec::new(), vec![false; graph.nodes.len()]);
    for root in (0..graph.nodes.len()).filter(leads).chain(0..graph.nodes.len()) {
        let mut stack = Vec::from_iter((!std::mem::replace(&mut is_seen[root], true)).then_some(root));
        while let Some(&top) = stack.last() {
            let needed =
                arriving[top].iter().map(|&edge| &graph.edges[edge]).filter(|it| it.distance == 0 && !is_seen[it.from]);
            // What was computed comes before what only has to be loaded.
            match needed.map(|edge| edge.from).min_by_key(|&from| (graph.nodes[from].reads.is_empty(), from)) {
                Some(next) => {
                    is_seen[next] = true;
                    stack.push(next);
                }
                None => order.extend(stack.pop()),
            }
        }
    }
    order
}

/// When each piece of one register file is held. Times are places in the order, which go on through later iterations.
struct Lives {
    /// The time at which it is made, and those at which it is read, in order.
    pieces: BTreeMap<(NodeId, u32), (usize, Vec<usize>)>,
    length: usize,
}

impl Lives {
    fn of(graph: &Graph, order: &[NodeId], file: RegisterFile) -> Self {
        let mut places = vec![0; graph.nodes.len()];
        order.iter().enumerate().for_each(|(place, &node)| places[node] = place);
        let mut pieces: BTreeMap<_, (usize, Vec<usize>)> = BTreeMap::new();
        for (place, &reader) in order.iter().enumerate() {
            for read in &graph.nodes[reader].reads {
                if let &Read::Inside { node, index, distance } = read
                    && graph.nodes[node].result.is_some_and(|result| result.0 == file)
                {
                    pieces
                        .entry((node, index))
                        .or_insert((places[node], Vec::new()))
                        .1
                        .push(place + distance as usize * order.len());
                }
            }
        }
        pieces.values_mut().for_each(|(_, reads)| reads.sort_unstable());
        Self { pieces, length: order.len().max(1) }
    }

    fn spans(&self) -> impl Iterator<Item = (usize, usize)> {
        self.pieces.values().map(|(made, reads)| (*made, reads.last().map_or(*made, |&last| last.max(*made))))
    }

    /// The pieces that are held when an iteration begins.
    fn held_at_start(&self) -> u32 {
        self.spans().map(|(_, last)| (last / self.length) as u32).sum()
    }

    /// The place after which the most pieces are held, and their number.
    fn peak(&self) -> (usize, u32) {
        let mut changes = vec![0i32; self.length];
        for (made, last) in self.spans() {
            changes[made] += 1;
            changes[last % self.length] -= 1;
        }
        let held = changes.iter().scan(self.held_at_start() as i32, |held, change| {
            *held += change;
            Some(*held as u32)
        });
        held.enumerate().max_by_key(|&(place, held)| (held, std::cmp::Reverse(place))).unwrap_or_default()
    }

    fn add_waits(&self, graph: &mut Graph, order: &[NodeId], capacity: u32, overlap_percent: u32, is_loop: bool) {
        let (mut taken, mut freed): (Vec<usize>, Vec<usize>) =
            self.spans().map(|(made, last)| (made, last % self.length)).unzip();
        taken.sort_unstable();
        freed.sort_unstable();
        let free = i64::from(capacity) - i64::from(self.held_at_start());
        let mut last = None;
        for (number, &place) in taken.iter().enumerate() {
            let (turn, count) = (number as i64 - free, freed.len() as i64);
            let (from, to, distance) =
                (order[freed[turn.rem_euclid(count) as usize]], order[place], (-turn.div_euclid(count)) as u32);
            if (is_loop || distance == 0)
                && (from != to || distance > 0)
                && last.replace((from, to)) != Some((from, to))
            {
                // The pipeline is exposed, so a register is not taken as soon as its instruction issues.
                let latency = 1 - (graph.nodes[to].latency * overlap_percent / 100) as i32;
                graph.edges.push(Edge { from, to, latency, distance, cause: Cause::Register });
            }
        }
    }
}

/// Takes out of its register the value that lies unread for longest across `peak`.
fn spill(
    context: &Context,
    graph: &mut Graph,
    order: &mut Vec<NodeId>,
    lives: &Lives,
    peak: usize,
    file: RegisterFile,
) -> bool {
    let gaps = lives.pieces.iter().filter_map(|(&piece, (made, reads))| {
        let peak = if peak < *made { peak + lives.length } else { peak };
        let after = reads.partition_point(|&read| read <= peak);
        let (from, until) = (after.checked_sub(1).map_or(*made, |it| reads[it]), *reads.get(after)?);
        (until > peak + 1 && from < peak).then_some((until - from, piece, until))
    });
    let Some((_, (maker, index), until)) = gaps.max() else { return false };
    let group = index / PER_ACCESS;
    let pieces = (group * PER_ACCESS..graph.nodes[maker].result.map_or(0, |it| it.1).min((group + 1) * PER_ACCESS))
        .collect::<Vec<_>>();
    let (reader, distance) = (order[until % lives.length], (until / lives.length) as u32);
    let load = graph.add(context, Instruction::Load, Some((file, pieces.len() as u32)));
    for (place, &node) in order.iter().enumerate() {
        let mut is_moved = false;
        for read in &mut graph.nodes[node].reads {
            if let Read::Inside { node: from, index, distance: back } = *read
                && from == maker
                && index / PER_ACCESS == group
                && place + back as usize * lives.length >= until
            {
                *read = Read::Inside { node: load, index: index % PER_ACCESS, distance: back - distance };
                is_moved = back == distance;
            }
        }
        let latency = graph.nodes[load].latency as i32;
        graph.edges.extend(is_moved.then_some(Edge {
            from: load,
            to: node,
            latency,
            distance: 0,
            cause: Cause::Register,
        }));
    }
    let place_of = |order: &[NodeId], node| order.iter().position(|&it| it == node).unwrap_or(0);
    order.insert(place_of(order, reader), load);
    // What was loaded is simply loaded again.
    if graph.nodes[maker].instruction != Instruction::Load {
        let store = graph.add(context, Instruction::Store, None);
        graph.nodes[store].reads =
            pieces.iter().map(|&index| Read::Inside { node: maker, index, distance: 0 }).collect();
        order.insert(place_of(order, maker) + 1, store);
        for (from, to, distance) in [(maker, store, 0), (store, load, distance)] {
            graph.edges.push(Edge {
                from,
                to,
                latency: graph.nodes[from].latency as i32,
                distance,
                cause: Cause::Register,
            });
        }
    }
    true
}

/// Keeps as many of the values from before the loop as fit in `room`, and loads the others where they are read.
/// Returns the pieces that are kept.
fn keep_invariants(
    context: &Context,
    graph: &mut Graph,
    order: &mut Vec<NodeId>,
    file: RegisterFile,
    room: u32,
) -> u32 {
    let mut readers: BTreeMap<Piece, (u32, Vec<usize>)> = BTreeMap::new();
    for (place, &node) in order.iter().enumerate() {
        for read in &graph.nodes[node].reads {
            if let &Read::Outside(piece) = read
                && context.file_of(piece) == Some(file)
            {
                let (pieces, places) = readers.entry(Piece { index: piece.index / PER_ACCESS, ..piece }).or_default();
                *pieces = (*pieces).max(piece.index % PER_ACCESS + 1);
                places.extend((places.last() != Some(&place)).then_some(place));
            }
        }
    }
    let mut values: Vec<_> = readers.into_values().collect();
    values.sort_by_key(|(_, places)| std::cmp::Reverse(places.len()));
    let wanted: u32 = values.iter().map(|value| value.0).sum();
    // Those that are loaded need a register too, for a while.
    let room = if wanted > room { room.saturating_sub(2 * PER_ACCESS) } else { room };
    let (mut kept, mut loads) = (0, HashMap::<usize, Vec<NodeId>>::new());
    for (pieces, places) in values {
        if kept + pieces <= room {
            kept += pieces;
            continue;
        }
        for near in places.chunk_by(|a, b| b - a <= NEAR) {
            let load = graph.add(context, Instruction::Load, Some((file, pieces)));
            loads.entry(near[0]).or_default().push(load);
            for reader in near.iter().map(|&place| order[place]) {
                graph.nodes[reader].reads.extend((0..pieces).map(|index| Read::Inside {
                    node: load,
                    index,
                    distance: 0,
                }));
                let latency = graph.nodes[load].latency as i32;
                graph.edges.push(Edge { from: load, to: reader, latency, distance: 0, cause: Cause::Register });
            }
        }
    }
    *order = order
        .iter()
        .enumerate()
        .flat_map(|(place, &node)| loads.remove(&place).into_iter().flatten().chain([node]))
        .collect();
    kept
}
