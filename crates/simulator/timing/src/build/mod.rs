//! Does to a function what the device's compiler would, up to scheduling.
//!
//! The function is run on symbols. Constants are folded as it goes, loops that are to be unrolled are walked trip by
//! trip, small branches become selects, locals live in registers, and nothing is computed twice.

mod branches;
mod calls;
mod carried;
mod hoist;
mod hooks;
mod liveness;
mod locals;
mod loops;
mod memory;
mod products;
mod scalars;
mod walk;

use std::collections::{HashMap, HashSet};

use self::locals::Locals;
use crate::CoreTiming;
use crate::alias::Aliases;
use crate::code::{Code, Effect, Item, Linear, Operation, OperationId, Piece, Position, Value};
use crate::form::{BlockId, Flow, Form, Function, LoopId, ObjectId, Source, fingerprint};
use crate::select::{Instruction, Table};

/// Each run finds more locals that cannot live in registers, and after a few there are no more.
const MOST_RUNS: usize = 4;

pub fn build(core: &CoreTiming, form: &Form, function: &Function, flow: &Flow) -> (Code, Aliases) {
    let mut in_memory = HashSet::new();
    for run in 1.. {
        let mut builder = Builder::new(core, form, function, flow, in_memory.clone());
        builder.function();
        if builder.indexed.is_empty() || run == MOST_RUNS {
            let mut code = Code { operations: builder.operations, items: builder.items };
            liveness::mark(&mut code);
            return (code, builder.aliases);
        }
        in_memory.extend(builder.indexed);
    }
    unreachable!("the last run returns")
}

struct Builder<'a> {
    core: &'a CoreTiming,
    table: &'static Table,
    form: &'a Form,
    function: &'a Function,
    flow: &'a Flow,
    operations: Vec<Operation>,
    /// Beside each operation.
    histories: Vec<History>,
    items: Vec<Item>,
    values: Vec<Option<Value>>,
    state: State,
    aliases: Aliases,
    /// The results of operations without effects, by a fingerprint of their inputs.
    computed: HashMap<u64, OperationId>,
    /// The origin of the pointer that lies at each address.
    loaded_pointers: HashMap<Linear, OperationId>,
    /// Where in a register each piece has been put.
    places: HashMap<Piece, u32>,
    /// The pointers among which a branch has chosen, as `std::min` does.
    choices: HashMap<OperationId, (Vec<Linear>, OperationId)>,
    /// For sums that were put back in the order of their lanes: what they were before.
    rearrangements: HashMap<Piece, Vec<Piece>>,
    in_memory: HashSet<ObjectId>,
    /// The locals that this run has found to need an address.
    indexed: Vec<ObjectId>,
    /// The parts of locals that each loop was last seen to change.
    changed: HashMap<LoopId, Vec<(locals::Key, locals::Cell)>>,
    position: Position,
    /// The last of the user's lines that was passed.
    source: Option<Source>,
    /// The last block and its edge, while the next block could still be scheduled with it.
    open: Option<(BlockId, usize)>,
    /// Numbers edges and scopes.
    serial: usize,
    /// Statements evaluated so far, in abandoned walks too.
    effort: usize,
}

/// What only the walk needs to know of an operation.
#[derive(Default)]
struct History {
    scope: usize,
    is_abandoned: bool,
    /// It counts a loop's trips, or tests them.
    controls_loop: bool,
    is_literal: bool,
    is_wide_product: bool,
    /// For a store: the one before it, and what it wrote.
    previous_store: Option<OperationId>,
    stored: Option<Value>,
}

/// What differs between two ways through a function.
#[derive(Clone, Default)]
struct State {
    locals: Locals,
    /// The latest store, or a stand-in for unknown ones.
    last_store: Option<OperationId>,
    /// The sides of branches and the loops that this point lies in. Only their results are at hand.
    scopes: Vec<usize>,
}

impl<'a> Builder<'a> {
    fn new(
        core: &'a CoreTiming,
        form: &'a Form,
        function: &'a Function,
        flow: &'a Flow,
        in_memory: HashSet<ObjectId>,
    ) -> Self {
        Self {
            core,
            table: Table::of(core.instruction_set),
            form,
            function,
            flow,
            operations: Vec::new(),
            histories: Vec::new(),
            items: Vec::new(),
            values: vec![None; function.types.len()],
            state: State::default(),
            aliases: Aliases { knows_ports: core.compiler.xlopt >= 2, ..Aliases::default() },
            computed: HashMap::new(),
            loaded_pointers: HashMap::new(),
            places: HashMap::new(),
            choices: HashMap::new(),
            rearrangements: HashMap::new(),
            in_memory,
            indexed: Vec::new(),
            changed: HashMap::new(),
            position: (0, 0),
            source: None,
            open: None,
            serial: 0,
            effort: 0,
        }
    }

    fn next_serial(&mut self) -> usize {
        self.serial += 1;
        self.serial
    }

    /// Makes an operation that is not yet a part of the code.
    fn create(&mut self, operation: Operation) -> OperationId {
        self.operations.push(operation);
        self.histories.push(History { scope: self.state.scopes.last().copied().unwrap_or(0), ..History::default() });
        self.operations.len() - 1
    }

    fn emit(&mut self, operation: Operation) -> OperationId {
        let id = self.create(operation);
        self.items.push(Item::Operation(id));
        id
    }

    fn emit_effect(&mut self, operation: Operation) -> OperationId {
        self.emit(Operation { effect: Effect::Observable, ..operation })
    }

    /// Emits `operation` unless its result is at hand. `key` is what tells it from others with the same inputs.
    fn emit_once(&mut self, key: impl std::hash::Hash, operation: Operation) -> OperationId {
        let key = fingerprint((key, operation.instruction, &operation.inputs));
        let is_at_hand = |history: &History| {
            !history.is_abandoned && (history.scope == 0 || self.state.scopes.contains(&history.scope))
        };
        if let Some(&earlier) = self.computed.get(&key).filter(|&&earlier| is_at_hand(&self.histories[earlier])) {
            return earlier;
        }
        let id = self.emit(operation);
        self.computed.insert(key, id);
        id
    }

    /// A value that is there from the start.
    fn given(&mut self, key: impl std::hash::Hash) -> OperationId {
        let key = fingerprint(("given", key));
        self.computed.get(&key).copied().unwrap_or_else(|| {
            let id = self.create(Operation::new(Instruction::Given, []));
            self.computed.insert(key, id);
            id
        })
    }

    fn origin_of(&self, pointer: &Linear) -> Option<OperationId> {
        pointer.terms.iter().filter(|term| term.1 == 1).find_map(|term| self.operations[term.0].origin)
    }

    fn guess(&mut self, what: &str, cycles: u32) {
        let place = self.source.map(|source| {
            let file = std::path::Path::new(&self.form.files[source.file]).file_name().unwrap_or_default();
            format!("{}:{}: ", file.to_string_lossy(), source.line)
        });
        self.items.push(Item::Guess(format!("{}{what}", place.unwrap_or_default()), cycles));
    }
}
