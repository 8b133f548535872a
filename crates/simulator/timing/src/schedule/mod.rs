//! Schedules a function's code, and charges the cycles at the places where the running kernel may ask for the time.

mod graph;
mod pipeline;
mod place;
mod registers;

use std::collections::{BTreeMap, HashMap};

use serde::Serialize;

use self::graph::Graph;
use self::place::Placer;
use self::registers::Order;
use crate::CoreTiming;
use crate::alias::Aliases;
use crate::code::{Code, Item, Loop, Operation, OperationId, PIECE_BYTES, Piece, Position, RegisterFile};
use crate::form::{BlockId, Flow, Function, Source};
use crate::select::{Instruction, Slot, Table};

/// How far each kind of time may be off, as a share of it. `docs/reference/timing.md` says what they were set on.
const SPREAD_OF_SLOTS: f64 = 0.3;
const SPREAD_OF_LATENCY: f64 = 0.35;
const SPREAD_OF_REGISTERS: f64 = 0.5;
const SPREAD_OF_STRAIGHT_CODE: f64 = 0.22;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ts_rs::TS)]
#[serde(rename_all = "camelCase")]
pub enum LoopLimit {
    /// The busiest issue slot or port.
    Slots,
    /// A chain of operations from one iteration to the next.
    Latency,
    /// The registers.
    Spills,
}

pub struct ScheduledLoop {
    pub preheader: BlockId,
    pub source: Option<Source>,
    /// For one iteration of the source, as are the next.
    pub interval: f64,
    pub unlimited: f64,
    pub issues: BTreeMap<Slot, f64>,
    pub limit: LoopLimit,
    pub cause: String,
    pub trips: Option<u64>,
}

/// Cycles for one pass through each position.
pub type Charges = BTreeMap<Position, f64>;

#[derive(Default)]
pub struct Timing {
    pub cycles: Charges,
    /// By how many cycles they may be off.
    pub spread: Charges,
    /// What is guessed, and in which blocks.
    pub guesses: BTreeMap<String, Vec<BlockId>>,
    /// The innermost ones.
    pub loops: Vec<ScheduledLoop>,
}

pub struct Context<'a> {
    core: &'a CoreTiming,
    table: &'static Table,
    operations: &'a [Operation],
    aliases: &'a Aliases,
}

impl Context<'_> {
    /// In pieces. On the host, 48 bits of an accumulator of AIE1 take 64.
    fn capacity(&self, file: RegisterFile) -> u32 {
        let bits = match file {
            RegisterFile::Vector => self.core.registers.vector_bits,
            RegisterFile::Accumulator => self.core.registers.accumulator_bits * 64 / self.table.accumulator_bits_in_64,
        };
        (bits / 8 / PIECE_BYTES).max(1)
    }

    fn file_of(&self, mut piece: Piece) -> Option<RegisterFile> {
        // A carried value is in the registers of what it was first.
        while let Operation { instruction: Instruction::Carried | Instruction::Same, inputs, .. } =
            &self.operations[piece.maker]
        {
            piece = inputs.first()?.0;
        }
        self.operations[piece.maker].result.map(|result| result.0)
    }
}

pub fn time(core: &CoreTiming, function: &Function, flow: &Flow, code: &Code, aliases: &Aliases) -> Timing {
    let context = Context { core, table: Table::of(core.instruction_set), operations: &code.operations, aliases };
    let mut clerk = Clerk { context, function, timing: Timing::default(), visits: HashMap::new(), block: 0 };
    clerk.sequence(&code.items, 1.0, None);
    clerk.charge((0, 0), core.call_cycles.into(), SPREAD_OF_STRAIGHT_CODE, 1.0);
    let Clerk { mut timing, visits, .. } = clerk;
    for charges in [&mut timing.cycles, &mut timing.spread] {
        charges.iter_mut().for_each(|((block, _), cycles)| *cycles /= visits.get(block).copied().unwrap_or(1.0));
    }
    // Constants have shown that these blocks never run. Should one run all the same, it is not free.
    for &id in flow.order.iter().filter(|id| !visits.contains_key(id) && !function.blocks[**id].is_fatal()) {
        let statements = function.blocks[id].statements.len();
        for charges in [&mut timing.cycles, &mut timing.spread] {
            charges.insert((id, statements), statements as f64);
        }
        timing
            .guesses
            .entry("code ran that was taken never to run, and is charged by its length".into())
            .or_default()
            .push(id);
    }
    timing
}

/// Adds up the charges. A position that stands for several in unrolled code gets their mean.
struct Clerk<'a> {
    context: Context<'a>,
    function: &'a Function,
    timing: Timing,
    /// How often each block runs in one call, as far as constants tell.
    visits: HashMap<BlockId, f64>,
    block: BlockId,
}

impl Clerk<'_> {
    fn end_of(&self, block: BlockId) -> Position {
        (block, self.function.blocks[block].statements.len())
    }

    fn charge(&mut self, position: Position, cycles: f64, spread: f64, weight: f64) {
        *self.timing.cycles.entry(position).or_default() += cycles * weight;
        *self.timing.spread.entry(position).or_default() += cycles * spread * weight;
    }

    fn note(&mut self, item: &Item, weight: f64, stretch: &mut Vec<OperationId>) {
        match item {
            Item::Operation(id) => stretch.extend(self.context.operations[*id].is_live.then_some(*id)),
            Item::Visit(block) => {
                self.block = *block;
                *self.visits.entry(*block).or_default() += weight;
            }
            Item::Guess(what, cycles) => {
                *self.timing.spread.entry(self.end_of(self.block)).or_default() += f64::from(*cycles) * weight;
                self.timing.guesses.entry(what.clone()).or_default().push(self.block);
            }
            Item::Cut(_) | Item::Loop(_) => {}
        }
    }

    /// Charges code that runs `weight` times, as the body of `around` if that is given. Returns its cycles.
    fn sequence(&mut self, items: &[Item], weight: f64, around: Option<&Loop>) -> f64 {
        let share = f64::from(self.context.core.overlap_percent) / 100.0;
        // The cycles in which the loop before the current stretch drains.
        let (mut stretch, mut draining, mut total) = (Vec::new(), 0.0, 0.0);
        for item in items {
            self.note(item, weight, &mut stretch);
            match item {
                Item::Cut(block) => {
                    total += self.stretch(
                        &std::mem::take(&mut stretch),
                        *block,
                        std::mem::take(&mut draining) * share,
                        weight,
                    )
                }
                Item::Loop(inner) => {
                    let (cycles, once) = self.inner_loop(inner, weight);
                    total += cycles
                        + self.stretch(
                            &std::mem::take(&mut stretch),
                            inner.preheader,
                            (draining + once / 2.0) * share,
                            weight,
                        );
                    draining = once / 2.0;
                }
                _ => {}
            }
        }
        let Some(around) = around else { return total };
        total += self.stretch(&stretch, around.latch, draining * share, weight);
        let back = if around.is_counted { self.context.core.loop_back_cycles.into() } else { 0.0 };
        self.charge(self.end_of(around.latch), back, SPREAD_OF_STRAIGHT_CODE, weight);
        total + back
    }

    /// Schedules straight code that ends with `last`, of which `hidden` cycles run beside a loop.
    fn stretch(&mut self, operations: &[OperationId], last: BlockId, hidden: f64, weight: f64) -> f64 {
        let graph = Graph::of(&self.context, operations, None);
        let placed = |order| {
            let mut graph = graph.clone();
            let added = registers::allocate(&self.context, &mut graph, order, false);
            let cycles = Placer::new(self.context.core, &graph).straight();
            let length = cycles.iter().zip(&graph.nodes).map(|(cycle, node)| cycle + node.latency).max().unwrap_or(0);
            (length, cycles, added)
        };
        let mut best = placed(Order::AsWritten);
        if best.2 > 0 {
            best = std::cmp::min_by_key(best, placed(Order::OnDemand), |it| it.0);
        }
        let (length, cycles, _) = best;
        let anchors =
            operations.iter().zip(cycles).filter_map(|(&id, cycle)| Some((self.context.operations[id].anchor?, cycle)));
        let mut charged = 0.0;
        for (position, cycle) in anchors.chain([(self.end_of(last), length)]).collect::<Vec<_>>() {
            let due = (f64::from(cycle) - hidden).max(charged);
            self.charge(position, due - charged, SPREAD_OF_STRAIGHT_CODE, weight);
            charged = due;
        }
        charged
    }

    /// Returns the loop's cycles, and those in which its pipeline fills and drains.
    fn inner_loop(&mut self, found: &Loop, outer_weight: f64) -> (f64, f64) {
        let core = self.context.core;
        let unrolled = f64::from(found.unrolled);
        let passes = found.trips.map_or(1.0, |trips| trips.max(1) as f64 / unrolled);
        let (weight, preheader) = (outer_weight * passes, self.end_of(found.preheader));
        let setup = if found.is_counted { core.loop_setup_cycles.into() } else { 0.0 };
        self.charge(preheader, setup, SPREAD_OF_STRAIGHT_CODE, outer_weight);
        let mut described = ScheduledLoop {
            preheader: found.preheader,
            source: found.source,
            interval: 0.0,
            unlimited: 0.0,
            issues: BTreeMap::new(),
            limit: LoopLimit::Latency,
            cause: String::new(),
            trips: found.trips,
        };
        let calls = |item: &Item| matches!(item, Item::Operation(id) if self.context.operations[*id].instruction == Instruction::Routine && self.context.operations[*id].is_live);
        let obstacle = if !found.is_counted {
            Some("a test that depends on the data, so that the loop is not pipelined")
        } else if found.items.iter().any(|item| matches!(item, Item::Cut(_) | Item::Loop(_))) {
            Some("a branch, so that the loop is not pipelined")
        } else {
            found.items.iter().any(calls).then_some("a call or a software routine, so that the loop is not pipelined")
        };
        if let Some(obstacle) = obstacle {
            let cycles = self.sequence(&found.items, weight, Some(found));
            if !found.items.iter().any(|item| matches!(item, Item::Loop(_))) {
                let live = found.items.iter().filter_map(|item| {
                    if let Item::Operation(id) = item { Some(&self.context.operations[*id]) } else { None }
                });
                let mut issues = BTreeMap::new();
                live.filter(|it| it.is_live)
                    .flat_map(|it| self.context.table.slots(it.instruction))
                    .for_each(|&slot| *issues.entry(slot).or_default() += 1.0 / unrolled);
                let unlimited = issues
                    .iter()
                    .map(|(slot, count): (&Slot, &f64)| count / f64::from(slot.offered(core)))
                    .fold(1.0, f64::max);
                self.timing.loops.push(ScheduledLoop {
                    interval: cycles / unrolled,
                    unlimited,
                    issues,
                    cause: obstacle.into(),
                    ..described
                });
            }
            return (setup + cycles * passes, 0.0);
        }
        let mut operations = Vec::new();
        found.items.iter().for_each(|item| self.note(item, weight, &mut operations));
        let pipeline = pipeline::pipeline(&self.context, found, &operations);
        let spread = match pipeline.limit {
            LoopLimit::Slots => SPREAD_OF_SLOTS,
            LoopLimit::Latency => SPREAD_OF_LATENCY,
            LoopLimit::Spills => SPREAD_OF_REGISTERS,
        };
        let (interval, once) =
            (f64::from(pipeline.interval) + pipeline.stalls, f64::from(pipeline.depth - pipeline.interval));
        self.charge(preheader, once, SPREAD_OF_STRAIGHT_CODE, outer_weight);
        self.charge_iteration(&operations, found.latch, interval, spread, weight);
        described.issues = pipeline.issues.iter().map(|(&slot, &count)| (slot, f64::from(count) / unrolled)).collect();
        (described.interval, described.unlimited) =
            (f64::from(pipeline.interval) / unrolled, f64::from(pipeline.unlimited) / unrolled);
        self.timing.loops.push(ScheduledLoop { limit: pipeline.limit, cause: pipeline.cause, ..described });
        (setup + once + interval * passes, once)
    }

    /// Spreads each port's operations evenly over an iteration. Ports work side by side.
    fn charge_iteration(
        &mut self,
        operations: &[OperationId],
        latch: BlockId,
        interval: f64,
        spread: f64,
        weight: f64,
    ) {
        let operations = || {
            operations
                .iter()
                .map(|&id| &self.context.operations[id])
                .filter(|it| it.anchor.is_some() || it.instruction.is_transfer())
        };
        let mut words: HashMap<u64, (f64, f64)> = HashMap::new();
        operations()
            .for_each(|operation| words.entry(operation.port).or_default().1 += f64::from(operation.cycles.max(1)));
        let mut dues = Vec::new();
        for operation in operations() {
            let (moved, all) = words.entry(operation.port).or_default();
            dues.extend(operation.anchor.map(|position| (position, interval * *moved / *all)));
            *moved += f64::from(operation.cycles.max(1));
        }
        let mut charged = 0.0;
        for (position, due) in dues.into_iter().chain([(self.end_of(latch), interval)]) {
            self.charge(position, (due - charged).max(0.0), spread, weight);
            charged = due.max(charged);
        }
    }
}
