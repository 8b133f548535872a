//! Loops: which are unrolled, and the one iteration that stands for all of the others.

use super::Builder;
use super::carried::Variable;
use super::walk::{Edge, Ways};
use crate::code::{Effect, Item, Linear, Loop, OperationId, for_each_operation};
use crate::form::{Action, LoopId, Note, Operand, Operator, Source};
use crate::select::Instruction;

/// More would not fit the program memory.
const UNROLLED_TRIPS: u64 = 1024;
/// Past this many statements nothing more is unrolled, which bounds the analysis.
const EFFORT: usize = 3_000_000;

#[derive(Default)]
struct Hints {
    /// 0 is completely.
    unroll: Option<u64>,
    keeps_rolled: bool,
    pipeline: bool,
    least_trips: Option<u64>,
    line: Option<u32>,
}

/// What an attempt that is given up must put back.
struct Checkpoint {
    operations: usize,
    items: usize,
    indexed: usize,
    open: Option<(usize, usize)>,
}

/// One iteration on symbols.
pub struct Iteration {
    pub items: Vec<Item>,
    pub variables: Vec<Variable>,
    pub ways: Ways,
    /// The operations from this one on were made within it.
    pub first: OperationId,
    pub outer_scope: usize,
}

impl Builder<'_> {
    /// Takes a loop into the code, and gives the edges that leave it.
    pub fn pass_through(&mut self, id: LoopId, entry: Edge) -> Vec<Edge> {
        let hints = self.hints(id);
        let start = self.checkpoint();
        if hints.unroll == Some(0) {
            if let Some(exits) = self.unroll(id, entry.clone(), UNROLLED_TRIPS) {
                return exits;
            }
            self.undo(&start);
        }
        let (rolled, mut exits, variables) = self.roll(id, &entry, &hints, None);
        let Some(Item::Loop(found)) = self.items.get(rolled) else { return exits };
        let (trips, issues) = (found.trips, self.issues(&found.items));
        let factor = hints.unroll.filter(|&factor| factor > 1 && factor <= UNROLLED_TRIPS && found.is_counted);
        // In a loop of one trip, the compiler has already put a constant in place of the counter's step.
        let is_reset = |it: &Variable| {
            let carried = &self.operations[it.operation];
            carried.next == [None] && carried.step.is_none() && it.initial.scalar().known().is_some()
        };
        let trips = trips.or((!found.is_counted && variables.iter().any(is_reset)).then_some(1));
        if let Some(trips) = trips.filter(|&trips| self.is_worth_unrolling(trips, issues, &hints)) {
            self.undo(&start);
            if let Some(exits) = self.unroll(id, entry.clone(), trips + 1) {
                return exits;
            }
        } else if factor.is_none() {
            return exits;
        }
        self.undo(&start);
        let (rolled, unrolled_exits, _) =
            self.roll(id, &entry, &hints, factor.map(|factor| (factor as u32, &variables[..])));
        exits = unrolled_exits;
        if let Some(Item::Loop(found)) = self.items.get_mut(rolled) {
            found.trips = trips.filter(|_| found.is_counted);
        }
        exits
    }

    fn is_worth_unrolling(&self, trips: u64, issues: u64, hints: &Hints) -> bool {
        let core = self.core;
        let is_small = trips <= core.unrolled_trips.into() && trips * issues <= core.unrolled_issues.into();
        trips <= 1
            || (issues == 0 && trips <= UNROLLED_TRIPS)
            || hints.unroll.is_some_and(|factor| factor >= trips)
            || (is_small && !hints.keeps_rolled && !hints.pipeline && core.compiler.xlopt > 0)
    }

    fn issues(&self, items: &[Item]) -> u64 {
        let mut issues = 0;
        for_each_operation(items, &mut |id| {
            let operation = &self.operations[id];
            // Counting and testing go away with the loop.
            issues += u64::from(operation.instruction.issues() && !self.histories[id].controls_loop);
        });
        issues
    }

    fn hints(&mut self, id: LoopId) -> Hints {
        let (function, flow) = (self.function, self.flow);
        let mut blocks: Vec<_> =
            flow.loops[id].blocks.iter().filter(|&&block| flow.loop_of[block] == Some(id)).collect();
        blocks.sort_unstable_by_key(|&&block| flow.rank[block]);
        let mut hints = Hints::default();
        for statement in blocks.into_iter().flat_map(|&block| &function.blocks[block].statements) {
            let Action::Note(note, operands) = &statement.action else { continue };
            let number = match operands.first() {
                Some(Operand::Name(name)) => self.values[*name].as_ref().and_then(|value| value.scalar().known()),
                Some(Operand::Integer(number)) => Some(*number),
                _ => None,
            };
            let number = number.and_then(|number| u64::try_from(number).ok());
            match note {
                Note::LoopAhead => break,
                Note::Pipeline => hints.pipeline = true,
                Note::Unroll => hints.unroll = Some(number.unwrap_or(0)),
                Note::NoUnroll => hints.keeps_rolled = true,
                Note::LeastTrips => hints.least_trips = number.max(hints.least_trips),
                Note::Site => hints.line = number.map(|line| line as u32),
                Note::Separator | Note::Fence | Note::Restrict => {}
            }
        }
        hints
    }

    fn checkpoint(&self) -> Checkpoint {
        Checkpoint {
            operations: self.operations.len(),
            items: self.items.len(),
            indexed: self.indexed.len(),
            open: self.open,
        }
    }

    fn undo(&mut self, checkpoint: &Checkpoint) {
        self.histories[checkpoint.operations..].iter_mut().for_each(|history| history.is_abandoned = true);
        self.items.truncate(checkpoint.items);
        self.indexed.truncate(checkpoint.indexed);
        self.open = checkpoint.open;
    }

    /// Walks every iteration, if constants end the loop within `most` of them.
    fn unroll(&mut self, id: LoopId, mut edge: Edge, most: u64) -> Option<Vec<Edge>> {
        let mut exits = Vec::new();
        for _ in 0..=most {
            self.enter(edge);
            let ways = self.walk(self.flow.loops[id].header, Some(id));
            let is_open_ended =
                ways.exits.iter().any(|exit| exit.test.is_some()) && self.flow.loops[id].exits.len() == 1;
            exits.extend(ways.exits);
            match ways.back {
                None => return Some(exits),
                Some(back) if !is_open_ended && self.effort < EFFORT => edge = back,
                Some(_) => break,
            }
        }
        None
    }

    /// Emits the loop as a loop. With `unrolled`, its body is that many iterations, whose counters step as they did in
    /// the variables given. Returns the index of its item, its exits and its variables.
    fn roll(
        &mut self,
        id: LoopId,
        entry: &Edge,
        hints: &Hints,
        unrolled: Option<(u32, &[Variable])>,
    ) -> (usize, Vec<Edge>, Vec<Variable>) {
        if self.open.is_some_and(|(_, serial)| serial != entry.serial) {
            self.close();
        }
        let before = self.source;
        let mut iteration = loop {
            let start = self.checkpoint();
            let iteration = self.iterate(id, entry, unrolled);
            if self.has_all_variables(id, entry, &iteration) {
                break iteration;
            }
            self.undo(&start);
        };
        let latch = iteration.ways.back.as_ref().map_or(entry.to, |back| back.from);
        let invariant = self.hoist(&mut iteration);
        self.carry(&mut iteration, &invariant);
        let factor = unrolled.map_or(1, |unrolled| unrolled.0);
        let is_counted = iteration.ways.exits.len() == factor as usize && self.drop_tests(&mut iteration, &invariant);
        let trips = self.trips(&iteration).filter(|_| is_counted);
        let mut carried: Vec<_> = iteration.variables.iter().map(|variable| variable.operation).collect();
        let sunk =
            if is_counted { self.keep_in_registers(&mut iteration, &invariant, &mut carried) } else { Vec::new() };
        let Iteration { items, variables, ways: Ways { mut exits, .. }, .. } = iteration;
        let own = self.flow.loops[id].exits.iter().find_map(|exit| self.function.blocks[exit.0].source);
        let near = before.or(self.source);
        let source = own
            .filter(|_| hints.line.is_none())
            .or(near.map(|near| Source { line: hints.line.unwrap_or(near.line), ..near }));
        let index = self.items.len();
        self.items.push(Item::Loop(Box::new(Loop {
            items,
            carried,
            unrolled: factor,
            trips,
            promised_trips: hints.least_trips,
            is_counted,
            preheader: entry.from,
            latch,
            source,
        })));
        self.items.extend(sunk.into_iter().map(Item::Operation));
        if is_counted {
            exits.drain(..exits.len() - 1);
        }
        for exit in &mut exits {
            self.state.scopes = entry.state.scopes.clone();
            self.forget_memory();
            (exit.state.scopes, exit.state.last_store, exit.test) =
                (entry.state.scopes.clone(), self.state.last_store, None);
        }
        self.open = Some((entry.from, if let [only] = &exits[..] { only.serial } else { 0 }));
        (index, exits, variables)
    }

    fn iterate(&mut self, id: LoopId, entry: &Edge, unrolled: Option<(u32, &[Variable])>) -> Iteration {
        let (first, mut edge) = (self.operations.len(), entry.clone());
        self.state = entry.state.clone();
        let variables = self.variables(id, &mut edge, unrolled);
        let outer = std::mem::take(&mut self.items);
        self.state.scopes.push(self.serial + 1);
        self.next_serial();
        self.forget_memory();
        (edge.state.scopes, edge.state.last_store) = (self.state.scopes.clone(), self.state.last_store);
        self.open = None;
        let mut ways = Ways { back: Some(edge), exits: Vec::new() };
        for _ in 0..unrolled.map_or(1, |unrolled| unrolled.0) {
            let Some(edge) = ways.back.take() else { break };
            self.enter(edge);
            let more = self.walk(self.flow.loops[id].header, Some(id));
            ways.back = more.back;
            ways.exits.extend(more.exits);
        }
        // What is left of the last stretch is charged where the loop goes round.
        if self.open.is_some_and(|(_, serial)| ways.back.as_ref().is_none_or(|back| back.serial != serial)) {
            self.close();
        }
        let outer_scope = entry.state.scopes.last().copied().unwrap_or(0);
        Iteration { items: std::mem::replace(&mut self.items, outer), variables, ways, first, outer_scope }
    }

    /// Takes out the tests that end the loop, if all compare counters with what the loop leaves unchanged.
    fn drop_tests(&mut self, iteration: &mut Iteration, invariant: &impl Fn(&Self, OperationId) -> bool) -> bool {
        let is_regular = |id: OperationId| {
            let operation = &self.operations[id];
            let is_own = operation.instruction == Instruction::Carried && id >= iteration.first;
            invariant(self, id)
                || (is_own && operation.step.is_some())
                || (operation.origin.is_some() && !operation.instruction.issues())
        };
        let test = |exit: &Edge| {
            let test = exit.test.as_ref()?;
            test.comparison.as_ref()?.0.symbols().all(is_regular).then_some(test.branch)
        };
        let Some(branches) = iteration.ways.exits.iter().map(test).collect::<Option<Vec<_>>>() else { return false };
        for branch in branches {
            let at = iteration.items.iter().position(|item| matches!(item, Item::Operation(id) if *id == branch));
            if let Some(at) = at.filter(|at| matches!(iteration.items.get(at + 1), Some(Item::Cut(_)))) {
                iteration.items.remove(at + 1);
            }
            (self.operations[branch].instruction, self.operations[branch].effect) =
                (Instruction::Nothing, Effect::None);
            let mut pending = vec![branch];
            while let Some(id) = pending.pop() {
                self.histories[id].controls_loop = true;
                let inputs = self.operations[id].data().map(|piece| piece.maker);
                pending.extend(inputs.filter(|&it| it >= iteration.first && self.operations[it].instruction.issues()));
            }
        }
        true
    }

    fn trips(&self, iteration: &Iteration) -> Option<u64> {
        let test = iteration.ways.exits.first()?.test.as_ref()?;
        let (difference, operator, leaves) = test.comparison.as_ref()?;
        let (mut first, mut step) = (difference.clone(), 0i64);
        for variable in &iteration.variables {
            let Some(&(symbol, factor)) = difference.terms.iter().find(|term| term.0 == variable.operation) else {
                continue;
            };
            first = first.plus(&Linear::of(symbol), -factor).plus(&variable.initial.scalar(), factor);
            step += factor * self.operations[symbol].step.as_ref()?.known()?;
        }
        let first = i64::from(first.known()? as i32);
        let ends =
            |round: i64| Some(operator.fold(&[first + round * step, 0], crate::form::Type::INT)? == i64::from(*leaves));
        let near = (-first).checked_div(step)?.max(0);
        let rounds = [0, near, near + 1].into_iter().find(|&round| ends(round) == Some(true))?;
        // A test at the bottom follows one more iteration than it lets pass.
        let after_test =
            iteration.items.iter().skip_while(|item| !matches!(item, Item::Operation(id) if *id == test.branch));
        let has_work = |item: &Item| match item {
            Item::Operation(id) => self.operations[*id].instruction.issues() && !self.histories[*id].controls_loop,
            other => matches!(other, Item::Loop(_)),
        };
        let is_at_top = after_test.into_iter().any(has_work) || !iteration.items.iter().any(has_work);
        (*operator != Operator::Other).then_some(rounds as u64 + u64::from(!is_at_top))
    }
}
