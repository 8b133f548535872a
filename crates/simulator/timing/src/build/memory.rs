//! Reads and writes. A local that is only reached at fixed offsets lives in registers; all else is loaded and stored.

use super::Builder;
use super::locals::{Cell, Key};
use crate::code::{
    ACCESS_BYTES, Access, Linear, Operation, OperationId, PIECE_BYTES, Piece, RegisterFile, Role, Value,
};
use crate::form::{Address, Base, Class, Shape, Type};
use crate::select::Instruction;

/// A load looks back over this many stores for the one that it reads.
const SEARCHED_STORES: usize = 128;

pub fn file_of(shape: Shape) -> RegisterFile {
    if shape.class == Class::Accumulator { RegisterFile::Accumulator } else { RegisterFile::Vector }
}

fn fills_pieces(bytes: u32) -> bool {
    bytes >= PIECE_BYTES && bytes.is_multiple_of(PIECE_BYTES)
}

fn whole_number(bytes: u32) -> Type {
    Type::Integer { bits: 8 * bytes, is_signed: true }
}

impl Builder<'_> {
    pub fn address(&mut self, address: &Address) -> Linear {
        let base = match &address.base {
            Base::Pointer(pointer) => self.value(pointer).scalar(),
            &Base::Object(object) => {
                let (id, described) = (self.given(("object", object)), &self.form.objects[object]);
                self.operations[id].origin = Some(id);
                self.aliases.objects.insert(id, object);
                self.aliases
                    .private
                    .extend((described.is_local || described.is_enclosed || described.is_constant).then_some(id));
                Linear::of(id)
            }
        };
        let start = base.after(address.offset);
        address.indices.iter().fold(start, |sum, (index, stride)| sum.plus(&self.value(index).scalar(), *stride))
    }

    /// Where an address lies in a local that is held in registers.
    pub fn in_registers(&self, address: &Linear) -> Option<Key> {
        let &[(only, 1)] = &address.terms[..] else { return None };
        let object = *self.aliases.objects.get(&only)?;
        (self.form.objects[object].is_local && !self.in_memory.contains(&object)).then_some((object, address.constant))
    }

    /// Notes that the local behind a pointer, if there is one, needs an address.
    pub fn escape(&mut self, pointer: &Linear) {
        let object = self.origin_of(pointer).and_then(|origin| self.aliases.objects.get(&origin));
        let is_new = |object: &&usize| self.form.objects[**object].is_local && !self.in_memory.contains(object);
        self.indexed.extend(object.filter(is_new));
    }

    /// From here on, nothing is known of what memory holds.
    pub fn forget_memory(&mut self) {
        self.state.last_store = Some(self.create(Operation::default()));
    }

    /// What an access waits for. An index that was computed has to reach a pointer register first.
    fn address_inputs(&mut self, address: &Linear) -> Vec<Piece> {
        let is_computed =
            |id: OperationId| self.operations[id].instruction.issues() && self.operations[id].origin.is_none();
        let (computed, stepped): (Vec<_>, Vec<_>) = address.terms.iter().partition(|term| is_computed(term.0));
        let index = self.materialise(&Linear { constant: 0, terms: computed });
        let moved = index.map(|index| self.emit_once("pointer", Operation::new(Instruction::ScalarMove, [index])));
        stepped.iter().map(|term: &(OperationId, i64)| term.0).chain(moved).map(Piece::of).collect()
    }

    pub fn access(&mut self, instruction: Instruction, address: &Linear, bytes: u32, is_pointer: bool) -> Operation {
        self.escape(address);
        let is_store = matches!(instruction, Instruction::Store | Instruction::PartStore);
        let access = Access { address: address.clone(), bytes, is_store, origin: self.origin_of(address), is_pointer };
        Operation { access: Some(access), ..Operation::new(instruction, []) }
            .with(self.address_inputs(address), Role::Address)
    }

    /// One load, unless the value has been loaded or stored before.
    fn load(&mut self, operation: Operation) -> Value {
        let Some(access) = operation.access.clone() else { unreachable!("a load has an access") };
        let mut stores = std::iter::successors(self.state.last_store, |&id| self.histories[id].previous_store);
        let may_hit = |id: &OperationId| {
            self.operations[*id].access.as_ref().is_none_or(|it| self.aliases.may_overlap(it, &access))
        };
        let hit = stores.by_ref().take(SEARCHED_STORES).find(may_hit).or_else(|| stores.next());
        let is_exact = |it: &Access| it.address == access.address && it.bytes == access.bytes;
        let exact = hit.filter(|&id| self.operations[id].access.as_ref().is_some_and(is_exact));
        if let Some(value) = exact.and_then(|id| self.histories[id].stored.clone()) {
            return value;
        }
        let is_register = operation.result.is_some();
        let id = self.emit_once((&access, hit), operation);
        if let (true, Some(holder)) = (access.is_pointer, access.origin) {
            let origin = *self.loaded_pointers.entry(access.address).or_insert(id);
            self.operations[id].origin = Some(origin);
            self.aliases.holders.insert(origin, holder);
            self.aliases.descriptors.insert(holder);
        }
        if is_register { Value::register(id, access.bytes) } else { Value::Scalar(Linear::of(id)) }
    }

    pub fn store(&mut self, operation: Operation, value: Value) {
        let data = self.pieces_of(&value);
        let id = self.emit_effect(operation.with(data, Role::Data));
        (self.histories[id].previous_store, self.histories[id].stored) = (self.state.last_store, Some(value));
        self.state.last_store = Some(id);
    }

    pub fn store_instruction(bytes: u32) -> Instruction {
        if bytes < 4 { Instruction::PartStore } else { Instruction::Store }
    }

    fn constant_at(&self, address: &Linear, of: Type) -> Option<i64> {
        let (&[(only, 1)], Type::Integer { .. }) = (&address.terms[..], of) else { return None };
        let table = self.form.objects[*self.aliases.objects.get(&only)?].bytes.as_ref()?;
        let bytes = table.get(usize::try_from(address.constant).ok()?..)?.get(..of.bytes().min(8) as usize)?;
        Some(of.wrap(bytes.iter().rev().fold(0, |value, &byte| value << 8 | i64::from(byte))))
    }

    pub fn read_scalar(&mut self, address: &Linear, of: Type) -> Value {
        if fills_pieces(of.bytes()) {
            return self.read(address, Shape::structure(of.bytes()));
        } else if let Some(constant) = self.constant_at(address, of) {
            return Value::Scalar(constant.into());
        }
        if let Some(chosen) = self.read_chosen(address, of) {
            return chosen;
        }
        let Some(key) = self.in_registers(address) else {
            let operation = self.access(Instruction::ScalarLoad, address, of.bytes(), of == Type::Pointer);
            return self.load(operation);
        };
        let cells = self.state.locals.overlapping(key, of.bytes());
        let parts: Vec<Linear> = cells.iter().map(|(start, cell)| self.part_of(cell, key.1 - start, of)).collect();
        let shifted = |(part, (start, cell)): (&Linear, &(i64, Cell))| {
            let unsigned = Type::Integer { bits: 8 * cell.bytes.min(8), is_signed: false };
            Some(unsigned.widen(part.known()?).wrapping_shl(8 * (start - key.1).max(0) as u32))
        };
        Value::Scalar(match &parts[..] {
            [] => Linear::of(self.given("undefined")),
            [only] => only.clone(),
            _ => parts
                .iter()
                .zip(&cells)
                .map(shifted)
                .try_fold(0, |sum, part| Some(sum | part?))
                .map(Linear::from)
                .unwrap_or_else(|| {
                    let inputs: Vec<_> = parts.iter().filter_map(|part| self.materialise(part)).collect();
                    // Parts that fill whole words are a pair of registers.
                    let instruction =
                        if cells.iter().all(|it| it.1.bytes >= 4) { Instruction::Nothing } else { Instruction::Scalar };
                    Linear::of(self.emit_once("packed", Operation::new(instruction, inputs)))
                }),
        })
    }

    /// Reads through each of the pointers that a branch has chosen from, and selects among the values.
    fn read_chosen(&mut self, address: &Linear, of: Type) -> Option<Value> {
        let &[(chosen, 1)] = &address.terms[..] else { return None };
        let (pointers, decider) = self.choices.get(&chosen).filter(|_| of != Type::Pointer).cloned()?;
        let mut inputs = vec![Piece::of(decider)];
        for pointer in pointers {
            let value = self.read_scalar(&pointer.after(address.constant), of);
            inputs.extend(self.pieces_of(&value));
        }
        Some(Value::Scalar(Linear::of(self.emit(Operation::new(Instruction::Scalar, inputs)))))
    }

    fn part_of(&mut self, cell: &Cell, offset: i64, of: Type) -> Linear {
        let piece = match &cell.value {
            Value::Scalar(whole) if offset <= 0 => return whole.clone(),
            Value::Scalar(whole) if whole.terms.is_empty() => return (whole.constant >> (8 * offset).min(63)).into(),
            Value::Scalar(whole) => {
                let inputs = self.materialise(whole);
                return Linear::of(self.emit_once(offset, Operation::new(Instruction::Nothing, inputs)));
            }
            Value::Register(pieces) => pieces.first().copied().flatten(),
        };
        let Some(piece) = piece else { return 0.into() };
        match self.operations[piece.maker].access.clone() {
            // A structure that was copied from memory is loaded member by member.
            Some(access) => {
                self.read_scalar(&access.address.after(i64::from(piece.index * PIECE_BYTES) + offset), of).scalar()
            }
            None => Linear::of(self.emit_once(offset, Operation::new(Instruction::Extract, [piece]))),
        }
    }

    pub fn write_scalar(&mut self, address: &Linear, value: Value, of: Type) {
        let bytes = of.bytes().max(1);
        if fills_pieces(bytes) {
            return self.write(address, value, Shape::structure(bytes));
        }
        let value = value.scalar();
        let value = value.known().map_or(value, |constant| of.wrap(constant).into());
        let Some(key) = self.in_registers(address) else {
            self.escape(&value);
            let operation = self.access(Self::store_instruction(bytes), address, bytes, of == Type::Pointer);
            return self.store(operation, Value::Scalar(value));
        };
        let (key, cell) = match &self.state.locals.overlapping(key, bytes)[..] {
            [(start, Cell { value: whole @ Value::Register(_), .. })]
                if self.operations[whole.scalar().symbols().next().unwrap_or(0)].access.is_none() =>
            {
                let inputs: Vec<_> = self.pieces_of(whole).into_iter().chain(self.materialise(&value)).collect();
                let id =
                    self.emit(Operation::new(Instruction::Insert, inputs).making(RegisterFile::Vector, PIECE_BYTES));
                ((key.0, *start), Cell { bytes: PIECE_BYTES, value: Value::register(id, PIECE_BYTES) })
            }
            _ => (key, Cell { bytes, value: Value::Scalar(value) }),
        };
        self.state.locals.put(key, cell);
    }

    pub fn read(&mut self, address: &Linear, shape: Shape) -> Value {
        if shape.bytes == 0 {
            return Value::Scalar(0.into());
        } else if !fills_pieces(shape.bytes) {
            return self.read_scalar(address, whole_number(shape.bytes.min(8)));
        }
        match self.in_registers(address) {
            Some(key) => {
                let offsets = (0..i64::from(shape.bytes)).step_by(PIECE_BYTES as usize);
                Value::Register(offsets.map(|offset| self.piece_at((key.0, key.1 + offset))).collect())
            }
            None => self.load_register(address, shape),
        }
    }

    pub fn load_register(&mut self, address: &Linear, shape: Shape) -> Value {
        let mut pieces = Vec::new();
        for offset in (0..shape.bytes).step_by(ACCESS_BYTES as usize) {
            let bytes = ACCESS_BYTES.min(shape.bytes - offset);
            let operation =
                self.access(Instruction::Load, &address.after(offset), bytes, false).making(file_of(shape), bytes);
            if let Value::Register(loaded) = self.load(operation) {
                pieces.extend(loaded.iter());
            }
            pieces.resize((offset + bytes).div_ceil(PIECE_BYTES) as usize, None);
        }
        Value::Register(pieces.into())
    }

    /// Lanes that were written one by one have to be inserted. Constant ones come from a table.
    fn piece_at(&mut self, key: Key) -> Option<Piece> {
        let cells = self.state.locals.overlapping(key, PIECE_BYTES);
        if let [(_, Cell { value: Value::Register(pieces), .. }), ..] = &cells[..] {
            return pieces[0];
        }
        let lanes: Vec<_> =
            cells.iter().map(|(_, cell)| cell.value.scalar()).filter(|lane| *lane != 0.into()).collect();
        let is_fixed = |builder: &Self, lane: &Linear| {
            lane.symbols().all(|it| builder.operations[it].instruction == Instruction::Given)
        };
        let register = |instruction, inputs: Vec<Piece>| {
            Operation::new(instruction, inputs).making(RegisterFile::Vector, PIECE_BYTES)
        };
        let mut piece = None;
        if lanes.iter().any(|lane| is_fixed(self, lane)) {
            piece = Some(Piece::of(self.emit_once(&lanes, register(Instruction::Load, Vec::new()))));
        }
        for lane in &lanes {
            if !is_fixed(self, lane) {
                let inputs = piece.into_iter().chain(self.materialise(lane)).collect();
                piece = Some(Piece::of(self.emit_once("lane", register(Instruction::Insert, inputs))));
            }
        }
        piece
    }

    pub fn write(&mut self, address: &Linear, value: Value, shape: Shape) {
        if !fills_pieces(shape.bytes) {
            for offset in (0..shape.bytes).step_by(8) {
                self.write_scalar(&address.after(offset), value.clone(), whole_number(8.min(shape.bytes - offset)));
            }
            return;
        }
        let pieces = Self::resized(&value, shape.bytes);
        match self.in_registers(address) {
            Some((object, start)) => {
                for (offset, piece) in (start..).step_by(PIECE_BYTES as usize).zip(pieces) {
                    let cell = Cell { bytes: PIECE_BYTES, value: Value::Register([piece].into()) };
                    self.state.locals.put((object, offset), cell);
                }
            }
            None => self.store_register(address, &pieces),
        }
    }

    pub fn store_register(&mut self, address: &Linear, pieces: &[Option<Piece>]) {
        for (index, part) in (0..).zip(pieces.chunks((ACCESS_BYTES / PIECE_BYTES) as usize)) {
            let bytes = part.len() as u32 * PIECE_BYTES;
            let operation = self.access(Instruction::Store, &address.after(index * ACCESS_BYTES), bytes, false);
            self.store(operation, Value::Register(part.into()));
        }
    }

    /// The pieces of a value as a register of this size.
    pub fn resized(value: &Value, bytes: u32) -> Vec<Option<Piece>> {
        let count = bytes.div_ceil(PIECE_BYTES) as usize;
        match value {
            Value::Register(pieces) if !pieces.is_empty() => {
                (0..count).map(|at| pieces[at * pieces.len() / count]).collect()
            }
            other => vec![other.scalar().symbols().next().map(Piece::of); count],
        }
    }

    pub fn copy(&mut self, to: &Linear, from: &Linear, shape: Shape) {
        if let (Some(target), Some(source)) = (self.in_registers(to), self.in_registers(from)) {
            let cells = self.state.locals.overlapping(source, shape.bytes);
            let is_zeros = |cell: &Cell| cell.value == Value::Scalar(0.into());
            if cells.iter().all(|(_, cell)| cell.bytes <= shape.bytes || is_zeros(cell)) {
                self.state.locals.erase(target, shape.bytes);
                for (start, cell) in cells {
                    let (first, end) =
                        (start.max(source.1), (start + i64::from(cell.bytes)).min(source.1 + i64::from(shape.bytes)));
                    self.state
                        .locals
                        .put((target.0, target.1 + first - source.1), Cell { bytes: (end - first) as u32, ..cell });
                }
                return;
            }
        }
        let step = if fills_pieces(shape.bytes) { shape.bytes } else { 8 };
        for offset in (0..shape.bytes).step_by(step as usize) {
            let part = Shape { bytes: step.min(shape.bytes - offset), ..shape };
            let value = self.read(&from.after(offset), part);
            self.write(&to.after(offset), value, part);
        }
    }

    /// Only our headers clear a register that is made without a value. The device leaves it undefined, for free.
    pub fn clear(&mut self, address: &Linear, shape: Shape) {
        let is_local = self
            .origin_of(address)
            .and_then(|origin| self.aliases.objects.get(&origin))
            .is_some_and(|&object| self.form.objects[object].is_local);
        match self.in_registers(address) {
            Some(key) if shape.bytes > 0 => {
                self.state.locals.put(key, Cell { bytes: shape.bytes, value: Value::Scalar(0.into()) })
            }
            _ if shape.is_register() && is_local => {}
            _ => self.write(address, Value::Scalar(0.into()), shape),
        }
    }

    pub fn forget(&mut self, address: &Linear, bytes: Option<u32>) {
        match (self.in_registers(address), bytes) {
            (Some(key), Some(bytes)) => self.state.locals.erase(key, bytes),
            (Some((object, _)), None) => self.state.locals.remove(object),
            (None, _) => {}
        }
    }

    /// What must be ready for a value to go to another function: itself, or the local that it points to.
    pub fn handed_over(&mut self, value: &Value) -> Vec<Piece> {
        let cells = self.in_registers(&value.scalar()).map(|key| self.state.locals.overlapping(key, 1 << 20));
        let values = cells.map_or(vec![value.clone()], |cells| cells.into_iter().map(|(_, cell)| cell.value).collect());
        values.iter().flat_map(|value| self.pieces_of(value)).collect()
    }
}
