//! Gives buffers, stacks and tables their tiles and banks, and decides which nets need a DMA.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use espalier_support::Result;

use super::banks::{Request, TileMemory};
use super::{Context, failed, ran_out};
use crate::{
    Banks, BufferPlan, Constraint, CorePlan, Direction, Endpoint, Location, MemoryPlan, NodeId, PortKind, Subject, Tile,
};

/// A core loads or stores this much at once.
const ACCESS_BYTES: u32 = 32;
/// Two accesses to one bank meet in the same half of its interleaved pair half of the time.
const CORE_CONFLICT_SHARE: u32 = 2;
/// A DMA takes one of the two halves for one cycle in four.
const DMA_CONFLICT_SHARE: u32 = 8;

const MOST_ROUNDS: u32 = 16;

/// Something that takes data memory.
struct Item {
    subjects: Vec<Subject>,
    /// Of one copy.
    bytes: u64,
    copies: u32,
    is_locked: bool,
    dma: Option<Direction>,
    /// The tiles that all its users reach.
    tiles: Vec<Tile>,
    locations: Vec<Location>,
    /// The rounds in which it found no room.
    failures: u32,
}

struct Allocator<'a> {
    context: &'a Context<'a>,
    tiles: &'a [Tile],
    occupied: HashSet<Tile>,
    memories: HashMap<Tile, TileMemory>,
    placed: HashMap<Subject, Vec<Banks>>,
    /// By kernel: the banks of its buffers so far.
    busy: Vec<Vec<Banks>>,
    /// What a constraint puts in the same place as a subject, or in other banks.
    same: HashMap<Subject, Vec<Subject>>,
    apart: HashMap<Subject, Vec<Subject>>,
    /// From each stamped node to its original.
    originals: HashMap<NodeId, NodeId>,
}

pub(super) fn allocate(context: &Context, cores: &[CorePlan], tiles: &[Tile]) -> Result<MemoryPlan> {
    let allocator = Allocator::new(context, tiles);
    let mut items: Vec<_> = cores.iter().flat_map(|core| allocator.items(core)).collect();
    let stamped: HashSet<_> = allocator.originals.iter().flat_map(|(&copy, &original)| [copy, original]).collect();
    let mut first_failure = None;
    for round in 0..MOST_ROUNDS {
        items.sort_by_key(|item| {
            let has_bank = item.locations.iter().any(|location| location.bank.or(location.offset).is_some());
            let size = item.bytes * u64::from(item.copies);
            // Buffers that fill whole tiles leave no room for stacks, so every other round has those first.
            let is_early = round % 2 == 1 && matches!(item.subjects[0], Subject::Stack(_));
            // Originals come before their copies, and those before the nodes that could take their room.
            let node = item.subjects[0].node();
            let turn = (!stamped.contains(&node), allocator.originals.contains_key(&node));
            (
                !has_bank,
                item.locations.is_empty(),
                turn,
                item.tiles.len() > 1,
                !is_early,
                Reverse((item.failures, size)),
            )
        });
        match Allocator::new(context, tiles).place_all(&mut items) {
            Ok(plan) => return Ok(plan),
            Err(error) => _ = first_failure.get_or_insert(error),
        }
    }
    Err(first_failure.unwrap_or_else(|| failed("the buffers do not fit")))
}

fn both_ways(pairs: impl Iterator<Item = (Subject, Subject)>) -> HashMap<Subject, Vec<Subject>> {
    let mut related: HashMap<_, Vec<_>> = HashMap::new();
    for (first, second) in pairs {
        related.entry(first).or_default().push(second);
        related.entry(second).or_default().push(first);
    }
    related
}

impl<'a> Allocator<'a> {
    fn new(context: &'a Context, tiles: &'a [Tile]) -> Self {
        let stamps = context.graph.constraints.iter().filter_map(|constraint| match constraint {
            Constraint::Stamp { copy, original } => {
                Some(copy.nodes.iter().copied().zip(original.nodes.iter().copied()))
            }
            _ => None,
        });
        Self {
            context,
            tiles,
            occupied: tiles.iter().copied().collect(),
            memories: context.device.core_tiles().map(|tile| (tile, TileMemory::new(context.device.tile))).collect(),
            placed: HashMap::new(),
            busy: vec![Vec::new(); tiles.len()],
            same: both_ways(context.same()),
            apart: both_ways(context.apart()),
            originals: stamps.flatten().collect(),
        }
    }

    /// Goes on after a failure, so that all items that fail come earlier in the next round.
    fn place_all(mut self, items: &mut [Item]) -> Result<MemoryPlan> {
        let context = self.context;
        let mut plan = MemoryPlan::default();
        let mut outcome = Ok(());
        for item in items {
            match self.place(item) {
                Ok(copies) => self.note(item, copies, &mut plan),
                Err(error) => {
                    item.failures += 1;
                    outcome = outcome.and(Err(error.at(context.subject_name(item.subjects[0]))));
                }
            }
        }
        outcome.and_then(|()| self.check_fifos())?;
        plan.conflict_cycles = (0..self.tiles.len()).map(|node| conflict_cycles(context, &plan, node)).collect();
        Ok(plan)
    }

    fn note(&mut self, item: &Item, copies: Vec<Banks>, plan: &mut MemoryPlan) {
        self.placed.extend(item.subjects.iter().map(|&subject| (subject, copies.clone())));
        let port = |subject: &Subject| if let Subject::Buffer(at) = *subject { Some(at) } else { None };
        let ports: Vec<_> = item.subjects.iter().filter_map(port).collect();
        let buffers: Vec<_> = ports.iter().filter_map(|&at| self.context.graph.port(at).buffer()).collect();
        if let Some(margin_bytes) = buffers.iter().map(|buffer| buffer.margin_bytes).max() {
            plan.buffer_of.extend(ports.iter().map(|&at| (at, plan.buffers.len())));
            ports.iter().for_each(|at| self.busy[at.node].extend(&copies));
            plan.buffers.push(BufferPlan { ports, bytes: buffers[0].bytes, margin_bytes, copies });
        }
    }

    fn items(&self, core: &CorePlan) -> Vec<Item> {
        let Context { graph, device, wiring, .. } = *self.context;
        let settings = || core.kernels.iter().filter_map(|&node| Some((node, graph.nodes[node].kernel()?)));
        let stack = settings().filter_map(|(_, kernel)| kernel.stack_bytes).max().unwrap_or(device.tile.stack_bytes);
        let heap: u64 = settings().filter_map(|(_, kernel)| kernel.heap_bytes).map(u64::from).sum();
        let stacks = core.kernels.iter().map(|&kernel| Subject::Stack(kernel)).collect();
        let mut items = vec![self.item(stacks, u64::from(stack) + heap + u64::from(device.tile.sync_bytes), 1)];
        for (node, kernel) in settings() {
            let tables = kernel.table_bytes.iter().enumerate();
            items.extend(tables.map(|(table, &bytes)| self.item(vec![Subject::Table(node, table)], bytes.into(), 1)));
            for (at, port) in graph.endpoints(node) {
                match port.kind {
                    PortKind::Buffer(_) => items.extend(self.buffer_item(at)),
                    PortKind::Parameter(parameter) if port.direction == Direction::In || wiring.nets(at).is_empty() => {
                        let item = self.item(vec![Subject::Buffer(at)], parameter.bytes.into(), 2);
                        items.push(Item { is_locked: true, ..item });
                    }
                    _ => {}
                }
            }
        }
        items
    }

    fn item(&self, subjects: Vec<Subject>, bytes: u64, copies: u32) -> Item {
        let context = self.context;
        let given = subjects.iter().map(|&subject| context.locations(subject)).find(|given| !given.is_empty());
        let mut locations = given.unwrap_or_default().to_vec();
        let mut partners = subjects.iter().filter_map(|subject| self.same.get(subject)).flatten();
        if let Some(&Subject::Node(node)) = partners.find(|partner| matches!(partner, Subject::Node(_))) {
            locations.resize(locations.len().max(1), Location::default());
            locations.iter_mut().for_each(|location| location.tile = location.tile.or(Some(self.tiles[node])));
        }
        // A consumer's own tile comes first, so that each kernel of a chain holds its own input.
        let cores = || subjects.iter().rev().map(|subject| self.tiles[subject.node()]);
        let reachable = cores().take(1).flat_map(|core| context.device.memories(core));
        let rivals = || subjects.iter().filter_map(|subject| self.apart.get(subject)).flatten();
        let is_barred = |tile| rivals().any(|rival| matches!(*rival, Subject::Node(node) if self.tiles[node] == tile));
        let is_usable = |&tile: &Tile| cores().all(|core| context.device.reaches(core, tile)) && !is_barred(tile);
        let tiles = reachable.filter(is_usable).collect();
        Item { subjects, bytes, copies, is_locked: false, dma: None, tiles, locations, failures: 0 }
    }

    /// Nothing for a consumer that uses its producer's buffer.
    fn buffer_item(&self, at: Endpoint) -> Option<Item> {
        let context = self.context;
        let direction = context.graph.port(at).direction;
        let peer = context.sharing_peer(at);
        let pair = peer.map(|peer| if direction == Direction::Out { [at, peer] } else { [peer, at] });
        if let Some(shared) = pair.and_then(|pair| self.shared_item(pair)) {
            return (direction == Direction::Out).then_some(shared);
        }
        let buffer = context.graph.port(at).buffer()?;
        let bytes = u64::from(buffer.bytes) + u64::from(buffer.margin_bytes);
        let feeds_own_core = context.wiring.peers(context.graph, at).any(|peer| self.share_core(at.node, peer.node));
        let in_turn = if feeds_own_core && direction == Direction::In { context.repetitions[at.node] } else { 1 };
        let copies = in_turn.max(if buffer.single { 1 } else { 2 });
        Some(Item { is_locked: true, dma: Some(direction), ..self.item(vec![Subject::Buffer(at)], bytes, copies) })
    }

    fn share_core(&self, first: NodeId, second: NodeId) -> bool {
        self.tiles[first] == self.tiles[second] && self.context.graph.nodes[second].kernel().is_some()
    }

    fn shared_item(&self, pair: [Endpoint; 2]) -> Option<Item> {
        let context = self.context;
        let [from, to] = [context.graph.port(pair[0]).buffer()?, context.graph.port(pair[1]).buffer()?];
        let in_turn = self.share_core(pair[0].node, pair[1].node) && !from.asynchronous && !to.asynchronous;
        let copies = match () {
            () if in_turn => context.repetitions[pair[0].node],
            () if from.single || to.single => 1,
            () => 2,
        };
        let bytes = u64::from(to.bytes) + u64::from(from.margin_bytes.max(to.margin_bytes));
        let item = self.item(pair.map(Subject::Buffer).to_vec(), bytes, copies);
        let [from_tiles, to_tiles] = pair.map(|at| {
            context.locations(Subject::Buffer(at)).iter().filter_map(|location| location.tile).collect::<Vec<_>>()
        });
        let agree = from_tiles.is_empty() || to_tiles.is_empty() || from_tiles[0] == to_tiles[0];
        let in_reach =
            item.locations.iter().filter_map(|location| location.tile).all(|tile| item.tiles.contains(&tile));
        (agree && in_reach && !item.tiles.is_empty()).then_some(Item { is_locked: !in_turn, ..item })
    }

    /// Where a stamp puts each copy of the item, unless the original has borrowed memory that it cannot.
    fn stamped_locations(&self, item: &Item) -> Option<Vec<Location>> {
        let subject = item.subjects[0];
        let original = *self.originals.get(&subject.node())?;
        let (from, to) = (self.tiles[original], self.tiles[subject.node()]);
        let shift = |banks: &Banks| {
            let tile = banks.tile.shifted(to.column - from.column, to.row - from.row);
            item.tiles.contains(&tile).then_some(Location { tile: Some(tile), bank: banks.first(), offset: None })
        };
        self.placed.get(&subject.of(original))?.iter().map(shift).collect()
    }

    fn place(&mut self, item: &Item) -> Result<Vec<Banks>> {
        let related = |map: &HashMap<Subject, Vec<Subject>>| -> Vec<(Subject, Vec<Banks>)> {
            let partners = item.subjects.iter().filter_map(|subject| map.get(subject)).flatten();
            partners.filter_map(|partner| Some((*partner, self.placed.get(partner)?.clone()))).collect()
        };
        let partner = related(&self.same).into_iter().next();
        if let (Subject::Buffer(_), Some((Subject::Buffer(_), copies))) = (item.subjects[0], &partner) {
            // Two buffers in one place take the memory once.
            return Ok(copies.iter().copied().cycle().take(item.copies as usize).collect());
        }
        let forbidden: Vec<_> = related(&self.apart).into_iter().flat_map(|(_, copies)| copies).collect();
        let mut busy: Vec<_> = item.subjects.iter().flat_map(|subject| &self.busy[subject.node()]).copied().collect();
        let mut copies: Vec<Banks> = Vec::new();
        let has_bank = item.locations.iter().any(|location| location.bank.or(location.offset).is_some());
        let stamped = self.stamped_locations(item).filter(|_| !has_bank && item.failures == 0);
        let locations = stamped.as_ref().unwrap_or(&item.locations);
        for copy in 0..item.copies {
            let location = locations.get(copy as usize).copied().unwrap_or_else(|| Location {
                tile: locations.first().and_then(|first| first.tile),
                bank: partner.as_ref().filter(|_| copy == 0).and_then(|(_, copies)| copies[0].first()),
                ..Location::default()
            });
            // A DMA reaches only its own tile, which therefore holds every copy.
            let together = if item.dma.is_some() && location.tile.is_none() { item.copies - copy } else { 1 };
            let dma = item.dma.filter(|_| copy == 0);
            let request = Request { bytes: item.bytes, locks: u32::from(item.is_locked && copy < 2), dma };
            let fixed = location.tile.or(item.dma.and(copies.first().map(|first| first.tile)));
            let fixed = fixed.or(partner.as_ref().map(|(_, copies)| copies[0].tile));
            let whole =
                Request { bytes: item.bytes * u64::from(together), locks: request.locks * together.min(2), dma };
            let tile = self.choose_tile(item, fixed, whole)?;
            let mask = |banks: &[Banks]| banks.iter().filter(|b| b.tile == tile).fold(0, |mask, b| mask | b.mask);
            let memory = self.memories.get_mut(&tile).ok_or_else(|| failed(format!("there is no tile {tile}")))?;
            memory.claim(request);
            copies.push(Banks { tile, mask: memory.take(item.bytes, location, mask(&busy), mask(&forbidden))? });
            busy.extend(copies.last());
        }
        Ok(copies)
    }

    fn choose_tile(&self, item: &Item, fixed: Option<Tile>, request: Request) -> Result<Tile> {
        if let Some(tile) = fixed.filter(|tile| !item.tiles.contains(tile)) {
            let core = self.tiles[item.subjects[0].node()];
            let fault = match self.context.device.reaches(core, tile) {
                true => "not_equal forbids".into(),
                false => format!("the core at {core} cannot reach"),
            };
            return Err(failed(format!("it must lie in tile {tile}, which {fault}")));
        }
        let tiles = || item.tiles.iter().copied().filter(|&tile| fixed.is_none_or(|fixed| fixed == tile));
        let users = || item.subjects.iter().flat_map(|subject| &self.busy[subject.node()]);
        let is_crowded = |tile: Tile| {
            let mask = users().filter(|banks| banks.tile == tile).fold(0u32, |mask, banks| mask | banks.mask);
            item.is_locked && mask.count_ones() + item.copies.min(2) > self.context.device.tile.banks
        };
        let fitting = tiles().filter(|&tile| self.memories[&tile].check(tile, request).is_ok());
        let roomiest = || tiles().max_by_key(|tile| self.memories[tile].spare_bytes());
        // Spilling into a neighbour spares conflicts, but only an idle neighbour can afford it.
        let is_idle = |tile: &Tile| !self.occupied.contains(tile);
        let strays = |tile: Tile| !item.subjects.iter().any(|subject| self.context.is_in_areas(subject.node(), tile));
        let cost = |&tile: &Tile| {
            let is_borrowed = tile != item.tiles[0];
            (strays(tile), is_crowded(tile) || (is_borrowed && !is_idle(&tile)), is_borrowed)
        };
        let tile = fitting.min_by_key(cost).or_else(roomiest);
        let tile = tile.ok_or_else(|| failed("its not_equal constraints leave it no tile"))?;
        self.memories[&tile].check(tile, request).map(|()| tile)
    }

    /// A deep FIFO takes data memory anywhere along its way, so only the total can run out.
    fn check_fifos(&self) -> Result<()> {
        let threshold = self.context.device.switch.dma_fifo_threshold;
        let depths = self.context.graph.nets.iter().map(|net| net.fifo_depth).filter(|&depth| depth >= threshold);
        let wanted: u64 = depths.map(|depth| 4 * u64::from(depth)).sum();
        let available = self.memories.values().map(TileMemory::spare_bytes).sum();
        if wanted > available { Err(ran_out("bytes of data memory for FIFOs", wanted, available)) } else { Ok(()) }
    }
}

/// The cycles that a call can expect to lose, if it touches each byte of its buffers once.
fn conflict_cycles(context: &Context, plan: &MemoryPlan, kernel: NodeId) -> u32 {
    let indices = context.graph.endpoints(kernel).filter_map(|(at, _)| plan.buffer_of.get(&at));
    let buffers: Vec<_> = indices.map(|&buffer| &plan.buffers[buffer]).collect();
    // The share of `own` that lies in the banks of `other`, applied to a number of accesses.
    let overlap = |own: Banks, other: Banks, accesses: u32| match own.tile == other.tile {
        true => {
            accesses * (own.mask & other.mask).count_ones() / (own.mask.count_ones() * other.mask.count_ones()).max(1)
        }
        false => 0,
    };
    let mut cycles = 0;
    for (index, buffer) in buffers.iter().enumerate() {
        let accesses = buffer.bytes / ACCESS_BYTES;
        if let [ping, pong, ..] = buffer.copies[..] {
            let share = if buffer.ports.len() > 1 { CORE_CONFLICT_SHARE } else { DMA_CONFLICT_SHARE };
            cycles += overlap(ping, pong, accesses) / share;
        }
        for other in &buffers[..index] {
            let accesses = accesses.min(other.bytes / ACCESS_BYTES);
            cycles += overlap(buffer.copies[0], other.copies[0], accesses) / CORE_CONFLICT_SHARE;
        }
    }
    cycles
}
