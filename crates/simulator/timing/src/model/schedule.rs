//! Places operations in cycles. In program order, each takes the first cycle that has its slot, its operands and a
//! register for its result, which may well be before earlier operations.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;

use super::evaluate::ACCESS_WORDS;
use super::registers::RegisterFile;
use super::value::{Operation, OperationId};
use crate::CoreTiming;
use crate::hook::Unit;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Slot {
    Load,
    Store,
    Vector,
    Scalar,
    Move,
    /// Between scalar and vector registers.
    Lane,
    Srs,
    Ups,
    Port(Unit, u64),
}

#[derive(Clone, Copy, Default)]
pub struct Placed {
    pub first: u32,
    pub last: u32,
    pub ready: u32,
}

#[derive(Default)]
pub struct Schedule {
    pub placed: Vec<Placed>,
    /// The cycles until every result is there.
    pub length: u32,
    /// The operations for which a value had to be stored to make room.
    pub spills: Vec<OperationId>,
}

#[derive(Default)]
struct Reservations {
    taken: Vec<u32>,
    /// All cycles before this one are full.
    first_open: usize,
}

struct Scheduler<'a> {
    core: &'a CoreTiming,
    operations: &'a [Operation],
    start: OperationId,
    schedule: Schedule,
    slots: HashMap<Slot, Reservations>,
    /// For vectors, then for accumulators.
    files: [RegisterFile; 2],
    /// The operations still to come that read each value.
    readers: HashMap<OperationId, VecDeque<OperationId>>,
    /// The values that have a copy in memory, and from when.
    saved: HashMap<OperationId, u32>,
    /// When values that came back from memory were ready again.
    reloaded: HashMap<OperationId, u32>,
    /// Nothing issues before this cycle.
    floor: u32,
    next_issue: u32,
}

pub fn slot_of(operation: &Operation) -> Option<Slot> {
    use Unit::*;
    Some(match operation.unit {
        Load => Slot::Load,
        Store => Slot::Store,
        Multiply | FloatMultiply | Vector | FloatVector | Shuffle | Reduce => Slot::Vector,
        Scalar | ScalarMultiply | Elementary | Lock | Branch => Slot::Scalar,
        ExtractLane | InsertLane => Slot::Lane,
        Move => Slot::Move,
        Srs => Slot::Srs,
        Ups => Slot::Ups,
        StreamRead | StreamWrite => Slot::Port(operation.unit, operation.port),
        CascadeRead | CascadeWrite => Slot::Port(operation.unit, 0),
        Free | Regroup | Address | Routine | LoopStart | LoopEnd => return None,
    })
}

/// Operations before `range` are done by its first cycle. Nothing overlaps the operations listed in `fences`.
pub fn schedule(
    core: &CoreTiming,
    operations: &[Operation],
    range: Range<OperationId>,
    fences: &[OperationId],
) -> Schedule {
    let mut readers: HashMap<_, VecDeque<_>> = HashMap::new();
    for id in range.clone() {
        operations[id].operands().for_each(|input| readers.entry(input).or_default().push_back(id));
    }
    let files = [core.registers.vector_bits, core.registers.accumulator_bits].map(RegisterFile::new);
    let (schedule, slots, saved, reloaded) = Default::default();
    let start = range.start;
    let mut scheduler = Scheduler {
        core,
        operations,
        start,
        schedule,
        slots,
        files,
        readers,
        saved,
        reloaded,
        floor: 0,
        next_issue: 0,
    };
    scheduler.admit_earlier_values();
    for id in range {
        if fences.contains(&id) {
            scheduler.floor = scheduler.next_issue;
        }
        scheduler.place(id);
    }
    scheduler.schedule
}

impl Scheduler<'_> {
    fn file(&mut self, value: OperationId) -> &mut RegisterFile {
        &mut self.files[usize::from(self.operations[value].result.is_accumulator)]
    }

    fn admit_earlier_values(&mut self) {
        let mut earlier: Vec<_> = self
            .readers
            .iter()
            .filter(|(value, _)| **value < self.start)
            .map(|(&value, readers)| (readers[0], value))
            .collect();
        earlier.sort_unstable();
        for (_, value) in earlier {
            let words = self.operations[value].result.words;
            self.saved.insert(value, 0);
            if words > 0 && self.file(value).has_room(words) {
                self.file(value).take(value, words);
            }
        }
    }

    fn latency(&self, unit: Unit) -> u32 {
        let latency = &self.core.latency;
        match unit {
            Unit::Load => latency.load,
            Unit::Store => latency.store,
            Unit::Multiply => latency.multiply,
            Unit::FloatMultiply | Unit::FloatVector => latency.float_multiply,
            Unit::Vector | Unit::Reduce => latency.vector,
            Unit::Shuffle => latency.shuffle,
            Unit::Srs => latency.srs,
            Unit::Ups => latency.ups,
            Unit::ExtractLane | Unit::InsertLane => latency.lane,
            Unit::Scalar => latency.scalar,
            Unit::ScalarMultiply => latency.scalar_multiply,
            Unit::Elementary => latency.elementary,
            Unit::StreamRead | Unit::CascadeRead => latency.stream_read,
            Unit::Lock => latency.lock,
            Unit::Branch => 1 + self.core.branch_delay_slots,
            _ => 1,
        }
    }

    /// The cycles from one step of a sum to the next.
    fn feedback(&self, unit: Unit) -> Option<u32> {
        match unit {
            Unit::Multiply | Unit::Vector => Some(self.core.latency.accumulate),
            Unit::FloatMultiply | Unit::FloatVector => Some(self.core.latency.float_accumulate),
            _ => None,
        }
    }

    /// How many of an operation's issues go into separate registers, and so need not wait for each other.
    fn independent_issues(&self, operation: &Operation) -> u32 {
        match operation.unit {
            Unit::FloatMultiply => {
                operation.result.words.div_ceil((self.core.float_bits / 64).max(1)).clamp(1, operation.issues)
            }
            Unit::Reduce => 1,
            _ => operation.issues,
        }
    }

    fn ready(&self, value: OperationId) -> u32 {
        let made = value.checked_sub(self.start).map_or(0, |index| self.schedule.placed[index].ready);
        self.reloaded.get(&value).copied().unwrap_or(made)
    }

    /// An addend is read late in the pipeline, and a multiplier forwards its own sums.
    fn ready_as_addend(&self, value: OperationId, reader: &Operation) -> u32 {
        let lateness =
            self.feedback(reader.unit).map_or(0, |feedback| self.latency(reader.unit).saturating_sub(feedback));
        let maker = &self.operations[value];
        let is_forwarded = self.feedback(maker.unit).is_some() && maker.result == reader.result;
        let head_start =
            if is_forwarded && reader.unit != Unit::Multiply { self.independent_issues(maker) - 1 } else { 0 };
        self.ready(value).saturating_sub(lateness + head_start)
    }

    fn reserve(&mut self, slot: Slot, from: u32) -> u32 {
        let slots = &self.core.slots;
        let offered = match slot {
            Slot::Load => slots.loads,
            Slot::Store => slots.stores,
            Slot::Vector => slots.vector,
            Slot::Scalar => slots.scalar,
            Slot::Move => slots.moves,
            Slot::Lane | Slot::Srs | Slot::Ups | Slot::Port(..) => 1,
        };
        let reservations = self.slots.entry(slot).or_default();
        let is_full = |taken: &[u32], cycle: usize| taken.get(cycle).is_some_and(|&count| count >= offered);
        let mut cycle = reservations.first_open.max(from.max(self.floor) as usize);
        while is_full(&reservations.taken, cycle) {
            cycle += 1;
        }
        if reservations.taken.len() <= cycle {
            reservations.taken.resize(cycle + 1, 0);
        }
        reservations.taken[cycle] += 1;
        // A port keeps the order of its words.
        if matches!(slot, Slot::Port(..)) {
            reservations.first_open = cycle;
        }
        while is_full(&reservations.taken, reservations.first_open) {
            reservations.first_open += 1;
        }
        self.next_issue = self.next_issue.max(cycle as u32 + 1);
        cycle as u32
    }

    /// Frees registers for `value`, giving up those that are needed last. Returns the cycle from which it has them.
    fn make_room(&mut self, value: OperationId, reader: OperationId) -> u32 {
        let words = self.operations[value].result.words;
        while !self.file(value).has_room(words) {
            let file = &self.files[usize::from(self.operations[value].result.is_accumulator)];
            let next_reader = |held: &OperationId| self.readers.get(held).and_then(|readers| readers.front().copied());
            let Some(victim) = file.values().filter(|held| next_reader(held) != Some(reader)).max_by_key(next_reader)
            else {
                break;
            };
            if !self.saved.contains_key(&victim) {
                let mut stored = self.ready(victim);
                if !self.operations[victim].is_invariant {
                    self.schedule.spills.push(reader);
                    for _ in 0..self.file(victim).words_of(victim).div_ceil(ACCESS_WORDS) {
                        stored = self.reserve(Slot::Store, stored);
                    }
                    self.file(victim).read(victim, stored);
                }
                self.saved.insert(victim, stored + self.core.latency.store);
            }
            self.file(victim).release(victim);
        }
        self.file(value).take(value, words)
    }

    fn reload(&mut self, value: OperationId, reader: OperationId) {
        let words = self.operations[value].result.words;
        if words == 0 || self.file(value).holds(value) {
            return;
        }
        let room = self.make_room(value, reader);
        let mut cycle = room.saturating_sub(self.core.latency.load).max(self.saved.get(&value).copied().unwrap_or(0));
        for _ in 0..words.div_ceil(ACCESS_WORDS) {
            cycle = self.reserve(Slot::Load, cycle);
        }
        self.reloaded.insert(value, cycle + self.core.latency.load);
    }

    fn place(&mut self, id: OperationId) {
        let operation = &self.operations[id];
        operation.operands().for_each(|input| self.reload(input, id));
        let inputs = operation.inputs.iter().chain(&operation.after).map(|&input| self.ready(input));
        let addends = operation.addends.iter().map(|&addend| self.ready_as_addend(addend, operation));
        let mut earliest = inputs.chain(addends).fold(self.floor, u32::max);

        // The result may take the registers of an operand that nothing else needs, so those are free early.
        let mut inherited = 0;
        let mut dying = Vec::new();
        for input in operation.operands() {
            let readers = self.readers.entry(input).or_default();
            if readers.iter().all(|&reader| reader == id) && !dying.contains(&input) {
                dying.push(input);
                if self.operations[input].result.is_accumulator == operation.result.is_accumulator {
                    inherited += self.file(input).words_of(input);
                }
            }
        }
        let needs_room = operation.result.words > inherited;
        if needs_room {
            self.release(&dying, earliest);
            earliest = earliest.max(self.make_room(id, id).saturating_sub(self.latency(operation.unit)));
        }
        let placed = self.issue(operation, earliest);
        for input in operation.operands() {
            self.file(input).read(input, placed.last);
            self.readers.entry(input).or_default().pop_front();
        }
        self.release(&dying, placed.last);
        if operation.result.words > 0 && !needs_room {
            self.file(id).take_newest(id, operation.result.words);
        }
        self.file(id).read(id, placed.ready);
        if !self.readers.contains_key(&id) {
            self.file(id).release(id);
        }
        self.schedule.length = self.schedule.length.max(placed.ready);
        self.schedule.placed.push(placed);
    }

    fn release(&mut self, values: &[OperationId], last_read: u32) {
        for &value in values {
            self.file(value).read(value, last_read);
            self.file(value).release(value);
        }
    }

    fn issue(&mut self, operation: &Operation, earliest: u32) -> Placed {
        let Some(slot) = slot_of(operation) else {
            let first = match operation.unit {
                Unit::Free => return Placed::default(),
                Unit::LoopEnd => self.floor,
                _ => earliest.max(self.next_issue),
            };
            self.floor = first + operation.issues;
            self.next_issue = self.next_issue.max(self.floor);
            return Placed { first, last: self.next_issue, ready: self.floor };
        };
        if operation.unit == Unit::Lock {
            self.floor = self.next_issue;
        }
        let independent = self.independent_issues(operation) as usize;
        let wait = self.feedback(operation.unit).unwrap_or(self.latency(Unit::Shuffle) + self.latency(Unit::Vector));
        let mut cycles: Vec<u32> = Vec::new();
        for issue in 0..operation.issues as usize {
            let chained = issue.checked_sub(independent).map_or(0, |earlier| cycles[earlier] + wait);
            let from = cycles.last().copied().unwrap_or(earliest).max(chained);
            cycles.push(self.reserve(slot, from));
        }
        let (first, last) = (cycles.first().copied().unwrap_or(earliest), cycles.last().copied().unwrap_or(earliest));
        let ready = last + self.latency(operation.unit);
        if operation.unit == Unit::Lock {
            self.floor = ready;
        }
        Placed { first, last, ready }
    }
}
