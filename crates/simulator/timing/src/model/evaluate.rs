//! Turns statements into the core's operations, much as the vendor's compiler would: it folds constants, keeps local
//! variables in registers, leaves address arithmetic to the address generators, and computes nothing twice.

use std::collections::HashMap;
use std::rc::Rc;

use super::memory::Memory;
use super::value::{Key, Location, Object, Operation, OperationId, Scalar, Value, words_of};
use crate::CoreTiming;
use crate::hook::{Shape, Unit};
use crate::ir::{Base, Function, Kind, Name, Note, Operand, Operator, Place, Statement, Step, fingerprint};

/// One load or store moves 256 bits.
pub const ACCESS_WORDS: u32 = 4;

pub struct Evaluator<'a> {
    pub core: &'a CoreTiming,
    pub function: &'a Function,
    pub operations: Vec<Operation>,
    pub state: State,
    /// Without `restrict`, a load must wait for stores through other pointers.
    pub pointers_may_alias: bool,
    /// The operations before this one are outside the loop that is being scheduled.
    pub loop_start: OperationId,
    values: Vec<Option<Value>>,
    unknowns: u64,
}

/// What an abandoned walk must undo.
#[derive(Clone, Default)]
pub struct State {
    pub memory: Memory,
    /// The results of operations without effects, by a fingerprint of their inputs.
    pub computed: HashMap<u64, OperationId>,
}

impl<'a> Evaluator<'a> {
    pub fn new(core: &'a CoreTiming, function: &'a Function, pointers_may_alias: bool) -> Self {
        let values = vec![None; function.kinds.len()];
        let (operations, state) = Default::default();
        Self { core, function, operations, state, pointers_may_alias, loop_start: 0, values, unknowns: 0 }
    }

    pub fn fresh(&mut self) -> u64 {
        self.unknowns += 1;
        fingerprint(self.unknowns)
    }

    pub fn emit(&mut self, operation: Operation) -> OperationId {
        self.operations.push(operation);
        self.operations.len() - 1
    }

    /// Takes back the operations from `first` on, and the values that they made.
    pub fn abandon_from(&mut self, first: OperationId) {
        self.operations.truncate(first);
        for value in self.values.iter_mut().flatten() {
            if value.makers().iter().any(|&maker| maker >= first) {
                *value = Value::Scalar(Scalar { maker: None, ..value.scalar() });
            }
        }
    }

    /// Emits `operation` unless one with the same `key` has run.
    pub fn emit_once(&mut self, key: u64, operation: Operation) -> OperationId {
        if let Some(&earlier) = self.state.computed.get(&key) {
            self.operations[earlier].is_invariant = true;
            return earlier;
        }
        let id = self.emit(operation);
        self.state.computed.insert(key, id);
        id
    }

    pub fn result_of(&self, id: OperationId) -> Value {
        let operation = &self.operations[id];
        if operation.result.words > 0 {
            return Value::Register(words_of(id, operation.result).collect());
        }
        let is_regular = operation.is_invariant;
        Value::Scalar(Scalar {
            fingerprint: fingerprint(("result", id)),
            is_regular,
            maker: Some(id),
            ..Scalar::default()
        })
    }

    pub fn define(&mut self, name: Name, mut value: Value) {
        if let Value::Scalar(scalar) = &mut value
            && self.function.kinds[name] == Kind::Pointer
            && scalar.base.is_none()
        {
            let base = Some(Rc::new(Location::of(Object::Unnamed(scalar.fingerprint))));
            *scalar = Scalar { base, maker: scalar.maker, ..Scalar::constant(0) };
        }
        self.values[name] = Some(value);
    }

    fn kind(&self, operand: &Operand) -> Kind {
        match operand {
            Operand::Name(name) => self.function.kinds[*name],
            Operand::Address(_) => Kind::Pointer,
            _ => Kind::Integer,
        }
    }

    pub fn is_regular(&self, scalar: &Scalar) -> bool {
        scalar.is_regular || scalar.maker.is_some_and(|maker| maker < self.loop_start)
    }

    pub fn value(&mut self, operand: &Operand) -> Value {
        match operand {
            Operand::Integer(value) => Value::Scalar(Scalar::constant(*value)),
            &Operand::Literal(fingerprint) => {
                Value::Scalar(Scalar { fingerprint, is_regular: true, ..Scalar::default() })
            }
            Operand::Constant => Value::Scalar(Scalar { is_regular: true, ..Scalar::default() }),
            Operand::Name(name) => {
                // A name that nothing has defined is a parameter.
                if self.values[*name].is_none() {
                    let parameter = Scalar { fingerprint: self.fresh(), is_regular: true, ..Scalar::default() };
                    self.define(*name, Value::Scalar(parameter));
                }
                self.values[*name].clone().unwrap_or(Value::Scalar(Scalar::default()))
            }
            Operand::Address(place) => {
                let (location, maker) = self.locate(place);
                Value::Scalar(Scalar { base: Some(Rc::new(location)), maker, ..Scalar::constant(0) })
            }
            Operand::Place(place) => {
                let (location, address) = self.locate(place);
                self.read(&location, address)
            }
        }
    }

    /// Also gives the last operation that the address waits for.
    fn locate(&mut self, place: &Place) -> (Location, Option<OperationId>) {
        let (mut location, mut maker) = match &place.base {
            &Base::Variable { id, is_local } => {
                (Location::of(if is_local { Object::Local(id) } else { Object::Global(id) }), None)
            }
            Base::Pointee(pointer) => {
                let pointer = self.value(pointer).scalar();
                (pointer.pointee(), pointer.maker)
            }
        };
        for step in &place.path {
            match step {
                Step::Field(field) => location.path.push(Key::Field(*field)),
                Step::Bytes(bytes) => location.advance(*bytes as u64),
                Step::Index(index) => {
                    let index = self.value(index).scalar();
                    location.path.push(Key::Index(index.fingerprint));
                    location.is_fixed &= index.is_constant;
                    maker = maker.max(index.maker);
                }
            }
        }
        (location, maker)
    }

    /// Reads a structure, or a scalar that is not a lane of a register.
    pub fn read(&mut self, location: &Location, address: Option<OperationId>) -> Value {
        let memory = &self.state.memory;
        if let Some(value) = memory.exactly(location).cloned() {
            if let (Value::Loaded(load), false) = (&value, location.is_in_registers()) {
                self.operations[*load].is_invariant = true;
            }
            return value;
        }
        if !location.is_in_registers() {
            let loaded = Value::Loaded(self.load(location, address));
            self.state.memory.set(location, loaded.clone());
            return loaded;
        }
        let respelled = memory.respelled(location).filter(|_| !location.path.is_empty()).cloned();
        match (&memory.within(location)[..], respelled.or(memory.around(location).map(|whole| whole.1))) {
            ([(_, only)], _) => only.clone(),
            ([], Some(whole)) => whole,
            ([], None) => Value::Scalar(Scalar { fingerprint: fingerprint(location), ..Scalar::default() }),
            (parts, _) => {
                Value::Register(parts.iter().flat_map(|(_, part)| part.makers()).zip(0..).map(Some).collect())
            }
        }
    }

    pub fn load(&mut self, location: &Location, address: Option<OperationId>) -> OperationId {
        let after = self.state.memory.store_through_other_pointer(location.object).filter(|_| self.pointers_may_alias);
        let after = after.max(self.state.memory.store_into(location));
        let after = after.max(self.state.memory.store_at_unknown_distance(location, self.comes_from_data(address)));
        self.emit(Operation { after, ..Operation::new(Unit::Load, 1, Shape::default(), Vec::from_iter(address)) })
    }

    pub fn store(
        &mut self,
        location: &Location,
        mut inputs: Vec<OperationId>,
        words: u32,
        address: Option<OperationId>,
    ) {
        inputs.extend(address);
        let store =
            self.emit(Operation::new(Unit::Store, words.div_ceil(ACCESS_WORDS).max(1), Shape::default(), inputs));
        self.state.memory.store(location, if words > 1 { 8 * words } else { 1 }, store, self.comes_from_data(address));
    }

    fn comes_from_data(&self, address: Option<OperationId>) -> bool {
        address.is_some_and(|maker| maker >= self.loop_start && !self.operations[maker].is_invariant)
    }

    /// The vector of which `location` is a lane, if that vector is in a register.
    fn register_around(&self, location: &Location) -> Option<(Location, Value, Shape)> {
        let (whole, value) = self.state.memory.around(location).filter(|(whole, _)| whole.path != location.path)?;
        let words = match &value {
            Value::Register(words) => words.len() as u32,
            Value::Loaded(load) => self.operations[*load].result.words,
            Value::Scalar(_) => 0,
        };
        (words > 1 && whole.is_in_registers()).then_some((whole, value, Shape { words, is_accumulator: false }))
    }

    fn read_scalar(&mut self, place: &Place, kind: Kind) -> Value {
        let (location, address) = self.locate(place);
        if kind != Kind::Pointer
            && let Some((_, vector, _)) = self.register_around(&location)
        {
            let inputs = vector.makers().into_iter().chain(address).collect();
            let extract = Operation::new(Unit::ExtractLane, 1, Shape::default(), inputs);
            let id = self.emit_once(fingerprint((vector.identity(), &location.path)), extract);
            return self.result_of(id);
        }
        if let Some(exact @ Value::Scalar(_)) = self.state.memory.exactly(&location) {
            return exact.clone();
        }
        // The pointers in a port's structure stay in registers.
        if kind == Kind::Pointer {
            return Value::Scalar(Scalar {
                fingerprint: fingerprint(&location),
                is_regular: true,
                ..Scalar::default()
            });
        }
        let whole = self.read(&location, address);
        let is_regular = whole.makers().iter().all(|&maker| self.operations[maker].is_invariant);
        let fingerprint = fingerprint((whole.identity(), &location));
        Value::Scalar(Scalar { fingerprint, is_regular, maker: whole.scalar().maker, ..Scalar::default() })
    }

    pub fn assign(&mut self, target: &Operand, value: Value) {
        let place = match target {
            Operand::Name(name) => return self.define(*name, value),
            Operand::Place(place) => place,
            _ => return,
        };
        let (location, address) = self.locate(place);
        if let (Value::Scalar(lane), Some((whole, vector, shape))) = (&value, self.register_around(&location)) {
            let inputs = vector.makers().into_iter().chain(lane.maker).collect();
            let id = self.emit(Operation::new(Unit::InsertLane, 1, shape, inputs));
            let updated = self.result_of(id);
            return self.state.memory.set(&whole, updated);
        }
        let is_pointer = matches!(&value, Value::Scalar(scalar) if scalar.base.is_some());
        if !location.is_in_registers() && !is_pointer {
            let words = match &value {
                Value::Register(words) => words.len() as u32,
                Value::Loaded(load) => self.operations[*load].result.words,
                Value::Scalar(_) => 1,
            };
            self.store(&location, value.makers(), words, address);
        }
        self.state.memory.set(&location, value);
    }

    /// Copies between local structures member by member. False if either is not one.
    fn copy_members(&mut self, target: &Place, source: &Place) -> bool {
        let (to, from) = (self.locate(target).0, self.locate(source).0);
        let members = self.state.memory.within(&from);
        if !to.is_in_registers() || !from.is_in_registers() || members.iter().all(|(path, _)| path.is_empty()) {
            return false;
        }
        for (path, value) in members {
            self.state.memory.set(&Location { path: [&to.path[..], &path].concat(), ..to.clone() }, value);
        }
        true
    }

    pub fn run(&mut self, statement: &Statement) {
        match statement {
            Statement::Assign { target, operator: Operator::Copy, operands } => {
                let value = match (target, &operands[0]) {
                    (Operand::Name(name), Operand::Place(place)) => self.read_scalar(place, self.function.kinds[*name]),
                    (Operand::Place(to), Operand::Place(from)) if self.copy_members(to, from) => return,
                    (Operand::Place(place), Operand::Constant) => {
                        let location = self.locate(place).0;
                        self.state.memory.clear(&location);
                        self.value(&Operand::Constant)
                    }
                    (_, source) => self.value(source),
                };
                self.assign(target, value);
            }
            Statement::Assign { target, operator, operands } => {
                let value = self.compute(*operator, operands, self.kind(target));
                self.assign(target, Value::Scalar(value));
            }
            Statement::Hook { target, hook, arguments } => {
                let value = self.hook(hook, arguments);
                target.iter().for_each(|target| self.assign(target, value.clone()));
            }
            Statement::Call { target, callee, arguments } => {
                let value = self.call(callee, arguments);
                target.iter().for_each(|target| self.assign(target, value.clone()));
            }
            Statement::Note(Note::Separator) => _ = self.routine(0, Vec::new()),
            Statement::Note(_) | Statement::Count(_) => {}
        }
    }

    pub fn routine(&mut self, cycles: u32, inputs: Vec<OperationId>) -> OperationId {
        self.emit(Operation::new(Unit::Routine, cycles, Shape::default(), inputs))
    }

    pub fn compute(&mut self, operator: Operator, operands: &[Operand], kind: Kind) -> Scalar {
        let float_operands = operands.iter().any(|operand| self.kind(operand) == Kind::Float);
        let values: Vec<Scalar> = operands.iter().map(|operand| self.value(operand).scalar()).collect();
        let is_float =
            (float_operands || kind == Kind::Float) && !matches!(operator, Operator::Select | Operator::Other);
        if !is_float && let Some(free) = self.without_instruction(operator, &values, kind) {
            return free;
        }
        let routines = &self.core.routines;
        let divisor = values.get(1).and_then(Scalar::known);
        let (unit, issues) = match operator {
            Operator::Convert => (Unit::Elementary, 1),
            Operator::Divide if is_float => (Unit::Routine, routines.float_divide),
            Operator::Add | Operator::Subtract | Operator::Multiply if is_float => {
                (Unit::Routine, routines.float_arithmetic)
            }
            _ if is_float => (Unit::Routine, routines.float_compare),
            Operator::Multiply | Operator::Divide | Operator::Remainder
                if divisor.is_some_and(|by| by.count_ones() == 1) =>
            {
                (Unit::Scalar, 1)
            }
            Operator::Multiply => (Unit::ScalarMultiply, 1),
            Operator::Divide | Operator::Remainder => (Unit::Routine, routines.divide),
            Operator::Minimum | Operator::Maximum => (Unit::Scalar, 2),
            _ => (Unit::Scalar, 1),
        };
        let key = fingerprint((operator, values.iter().map(Scalar::identity).collect::<Vec<_>>()));
        let inputs = values.iter().filter_map(|value| value.maker).collect();
        let id = self.emit_once(key, Operation::new(unit, issues, Shape::default(), inputs));
        self.result_of(id).scalar()
    }

    /// Constants, changes of width, and the arithmetic of counters and addresses.
    fn without_instruction(&self, operator: Operator, values: &[Scalar], kind: Kind) -> Option<Scalar> {
        let (a, b) = match (operator, values) {
            (Operator::Convert, [only]) => return Some(only.clone()),
            (Operator::Select, [condition, yes, no]) => {
                return Some(if condition.known()? != 0 { yes } else { no }.clone());
            }
            (_, [a, b]) => (a, b),
            _ => return None,
        };
        let same_base = a.is_constant && b.is_constant && a.base == b.base;
        if same_base && let Some(folded) = operator.fold(a.fingerprint as i64, b.fingerprint as i64) {
            return Some(Scalar::constant(folded));
        }
        let is_regular = self.is_regular(a) && self.is_regular(b);
        let is_address = matches!(kind, Kind::Index | Kind::Pointer);
        let fingerprint = match operator {
            Operator::Add | Operator::Subtract | Operator::Multiply => {
                operator.fold(a.fingerprint as i64, b.fingerprint as i64)? as u64
            }
            Operator::ShiftLeft if b.is_constant => a.fingerprint.wrapping_shl(b.fingerprint as u32),
            _ if is_address && b.is_constant => fingerprint((operator, a.identity(), b.fingerprint)),
            _ => return None,
        };
        let base =
            if operator == Operator::Subtract && b.base.is_some() { None } else { a.base.clone().or(b.base.clone()) };
        let is_constant =
            a.is_constant && b.known().is_some() && matches!(operator, Operator::Add | Operator::Subtract);
        // An index is scaled by a constant; any other product is arithmetic on data.
        let is_product = operator == Operator::Multiply && !a.is_constant && !b.is_constant;
        (is_regular || (is_address && !is_product)).then(|| Scalar {
            fingerprint,
            is_constant,
            is_regular,
            maker: a.maker.max(b.maker),
            base,
        })
    }
}
