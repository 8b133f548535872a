//! The instructions behind the emulated operations.

use super::Builder;
use super::memory::file_of;
use crate::code::{ACCESS_BYTES, Effect, Linear, Operation, PIECE_BYTES, Piece, RegisterFile, Role, Value};
use crate::form::{Class, Hook, Operand, Shape, Type, Unit, fingerprint};
use crate::select::Instruction;

pub struct Argument {
    pub value: Value,
    pub shape: Shape,
}

impl Argument {
    pub fn pieces(&self) -> Vec<Option<Piece>> {
        Builder::resized(&self.value, self.shape.bytes)
    }

    /// The pieces of one of `parts` equal parts.
    pub fn share(&self, part: u32, parts: u32) -> Vec<Option<Piece>> {
        let pieces = self.pieces();
        let bound = |part: u32| part as usize * pieces.len();
        pieces[bound(part) / parts as usize..bound(part + 1).div_ceil(parts as usize)].to_vec()
    }
}

impl Builder<'_> {
    pub fn hook(&mut self, hook: &Hook, operands: &[Operand]) -> Value {
        let arguments: Vec<_> =
            operands.iter().zip(&hook.arguments).map(|(it, &shape)| self.argument(hook, it, shape)).collect();
        let first = arguments.first().map_or(0.into(), |argument| argument.value.scalar());
        match hook.unit {
            Unit::Free => self.free(hook, &arguments),
            Unit::Opaque => self.opaque(hook, &arguments[0]),
            Unit::Regroup => self.regroup(hook.result, &arguments),
            Unit::Address => Value::Scalar(self.stepped(hook, &arguments)),
            Unit::Load if arguments.len() == 1 && hook.issues.is_none() && !hook.has_effect => {
                self.load_register(&first, hook.result)
            }
            Unit::Store if arguments.len() == 2 && hook.issues.is_none() => {
                self.store_register(&first, &arguments[1].pieces());
                Value::Scalar(first)
            }
            Unit::Load | Unit::CursorLoad => self.load_elsewhere(hook, &arguments),
            Unit::Store | Unit::CursorStore => self.store_elsewhere(hook, &arguments),
            Unit::LaneProduct | Unit::SlidingProduct | Unit::MatrixProduct => self.product(hook, &arguments),
            Unit::Butterfly => self.butterfly(hook, &arguments),
            Unit::StreamRead | Unit::StreamWrite | Unit::CascadeRead | Unit::CascadeWrite => {
                self.transfer(hook, &arguments)
            }
            Unit::Lock | Unit::Clock => self.lock_or_clock(hook, &first),
            // A shift by nothing, which unrolled loops often begin with.
            Unit::Shift if arguments.last().is_some_and(|by| by.value == Value::Scalar(0.into())) => {
                arguments[0].value.clone()
            }
            _ => self.expand(hook, &arguments),
        }
    }

    fn argument(&mut self, hook: &Hook, operand: &Operand, shape: Shape) -> Argument {
        let value = match (self.value(operand), shape.class) {
            (Value::Scalar(it), Class::Scalar) if it.terms.is_empty() => {
                Value::Scalar(Type::Integer { bits: 8 * shape.bytes, is_signed: true }.wrap(it.constant).into())
            }
            (value, Class::Scalar) => value,
            (_, Class::Structure) if hook.unit == Unit::Address => Value::Scalar(0.into()),
            (pointer, _) => self.read(&pointer.scalar(), shape),
        };
        if let (Value::Register(pieces), Class::Accumulator) = (&value, shape.class) {
            // clang++ does not say what a copy from memory is for.
            for piece in pieces.iter().flatten() {
                if let Operation { access: Some(_), result: Some((file, _)), .. } = &mut self.operations[piece.maker] {
                    *file = RegisterFile::Accumulator;
                }
            }
        }
        Argument { value, shape }
    }

    fn result(id: usize, shape: Shape) -> Value {
        if shape.bytes >= PIECE_BYTES { Value::register(id, shape.bytes) } else { Value::Scalar(Linear::of(id)) }
    }

    fn all_pieces(&mut self, arguments: &[Argument]) -> Vec<Piece> {
        arguments.iter().flat_map(|argument| self.pieces_of(&argument.value)).collect()
    }

    fn free(&mut self, hook: &Hook, arguments: &[Argument]) -> Value {
        let register = arguments.iter().find(|argument| argument.shape.is_register());
        match (register, arguments.first()) {
            (Some(register), _) if hook.result.bytes >= PIECE_BYTES => {
                Value::Register(Self::resized(&register.value, hook.result.bytes).into())
            }
            (None, _) if hook.result.bytes >= PIECE_BYTES => Value::Register([None].into()),
            (None, Some(first)) => first.value.clone(),
            _ => {
                let inputs = self.all_pieces(arguments);
                Value::Scalar(Linear::of(self.emit_once(hook.identity, Operation::new(Instruction::Nothing, inputs))))
            }
        }
    }

    /// `chess_copy` hides that a pointer is the same, so that what it leads to is loaded again.
    fn opaque(&mut self, hook: &Hook, argument: &Argument) -> Value {
        let (pointer, origin) = (argument.value.scalar(), self.origin_of(&argument.value.scalar()));
        if hook.result.class != Class::Scalar || origin.is_none() || self.in_registers(&pointer).is_some() {
            return argument.value.clone();
        }
        let copy = Operation::new(Instruction::Step, []).with(pointer.symbols().map(Piece::of), Role::Address);
        Value::Scalar(Linear::of(self.emit(Operation { origin, effect: Effect::Pinned, ..copy })))
    }

    /// An address that follows from the arguments in a way that only the address generators know.
    fn stepped(&mut self, hook: &Hook, arguments: &[Argument]) -> Linear {
        let scalars: Vec<_> =
            arguments.iter().filter(|it| it.shape.class == Class::Scalar).map(|it| it.value.scalar()).collect();
        let first = scalars.first().cloned().unwrap_or_default();
        if hook.unit == Unit::Address && !hook.has_effect && scalars.get(1) == Some(&0.into()) {
            return first;
        }
        let inputs = scalars.iter().flat_map(Linear::symbols).map(Piece::of);
        let is_cursor =
            hook.has_effect && hook.unit != Unit::Store || matches!(hook.unit, Unit::CursorLoad | Unit::CursorStore);
        // A cursor in a local structure leads somewhere else than to that structure.
        let origin = match self.origin_of(&first) {
            Some(holder) if is_cursor => {
                let origin = self.given(("cursor", holder));
                self.aliases.holders.insert(origin, holder);
                self.aliases.descriptors.insert(holder);
                Some(origin)
            }
            other => other,
        };
        // A window wraps, and so does a step that is given its buffer's start and size.
        self.aliases
            .circular
            .extend(origin.filter(|_| is_cursor || (hook.unit == Unit::Address && scalars.len() >= 4)));
        let step = Operation { origin, ..Operation::new(Instruction::Step, []).with(inputs, Role::Address) };
        Linear::of(match is_cursor {
            true => self.emit(Operation { effect: Effect::Pinned, ..step }),
            false => self.emit_once((hook.identity, scalars), step),
        })
    }

    fn load_elsewhere(&mut self, hook: &Hook, arguments: &[Argument]) -> Value {
        let address = self.stepped(hook, arguments);
        let bytes = hook.result.bytes;
        if bytes < PIECE_BYTES {
            return self.read(&address, hook.result);
        }
        // A table is read at the lanes of a vector.
        let indices: Vec<_> =
            arguments.iter().filter(|it| it.shape.is_register()).flat_map(|it| it.pieces()).flatten().collect();
        let (count, pieces) = (hook.issues.unwrap_or(bytes.div_ceil(ACCESS_BYTES)), bytes.div_ceil(PIECE_BYTES));
        let mut result = Vec::new();
        let mut earlier = Vec::new();
        for index in 0..count {
            let made = (index + 1) * pieces / count - index * pieces / count;
            let load =
                self.access(Instruction::Load, &address.after(index * ACCESS_BYTES), ACCESS_BYTES.min(bytes), false);
            let load = load.with(indices.iter().copied(), Role::Data).making(file_of(hook.result), made * PIECE_BYTES);
            let mut maker = self.emit_once((index, self.state.last_store), load);
            if made == 0 {
                earlier.push(Piece::of(maker));
            } else if !earlier.is_empty() {
                let inputs = earlier.drain(..).chain((0..made).map(|index| Piece { maker, index }));
                maker = self.emit_once(
                    (),
                    Operation::new(Instruction::Nothing, inputs).making(file_of(hook.result), made * PIECE_BYTES),
                );
            }
            result.extend((0..made).map(|index| Some(Piece { maker, index })));
        }
        Value::Register(result.into())
    }

    fn store_elsewhere(&mut self, hook: &Hook, arguments: &[Argument]) -> Value {
        let address = self.stepped(hook, &arguments[..1]);
        let Some(stored) = arguments[1..].iter().max_by_key(|argument| argument.shape.bytes) else {
            return Value::Scalar(address);
        };
        let bytes = stored.shape.bytes;
        let count = hook.issues.unwrap_or(bytes.div_ceil(ACCESS_BYTES));
        for index in 0..count {
            let store = self.access(
                Self::store_instruction(bytes),
                &address.after(index * ACCESS_BYTES),
                ACCESS_BYTES.min(bytes),
                false,
            );
            self.store(
                store,
                if bytes < PIECE_BYTES {
                    stored.value.clone()
                } else {
                    Value::Register(stored.share(index, count).into())
                },
            );
        }
        Value::Scalar(address)
    }

    /// Parts of registers have names of their own, so regrouping is free until an instruction needs them in place.
    fn regroup(&mut self, result: Shape, arguments: &[Argument]) -> Value {
        let registers: Vec<&Argument> = arguments.iter().filter(|it| it.shape.class != Class::Scalar).collect();
        let index = arguments.iter().find(|it| it.shape.class == Class::Scalar).map(|it| it.value.scalar().known());
        let wanted = result.bytes.div_ceil(PIECE_BYTES) as usize;
        let start = |index: i64, part: usize, whole: usize| (index as usize).wrapping_mul(part) % whole.max(1);
        let mut pieces = match (&registers[..], index) {
            ([whole], Some(Some(index))) if whole.shape.bytes >= result.bytes => {
                let pieces = whole.pieces();
                pieces[start(index, result.bytes as usize, whole.shape.bytes as usize) / PIECE_BYTES as usize..]
                    .to_vec()
            }
            ([part], Some(Some(index))) => {
                [vec![None; start(index, part.pieces().len(), wanted)], part.pieces()].concat()
            }
            ([whole, part], Some(Some(index))) => {
                let (mut pieces, part) = (whole.pieces(), part.pieces());
                pieces.iter_mut().skip(start(index, part.len(), wanted)).zip(part).for_each(|(old, new)| *old = new);
                pieces
            }
            (parts, None | Some(Some(_))) => parts.iter().flat_map(|part| part.pieces()).cycle().take(wanted).collect(),
            (_, Some(None)) => {
                let inputs = self.all_pieces(arguments);
                let moved = self.emit_once((), Operation::new(Instruction::Move, inputs.clone()));
                let select = Operation::new(Instruction::Move, inputs).with([Piece::of(moved)], Role::Data);
                return Value::register(
                    self.emit_once(result, select.making(file_of(result), result.bytes)),
                    result.bytes,
                );
            }
        };
        pieces.resize(wanted, None);
        Value::Register(pieces.into())
    }

    /// The pieces as one operand. Those that already lie at another place in a register are copied.
    pub fn placed(&mut self, pieces: &[Option<Piece>]) -> Vec<Piece> {
        let mut operand = Vec::new();
        let (per_move, places) = (ACCESS_BYTES / PIECE_BYTES, self.table.register_bytes / PIECE_BYTES);
        for (place, part) in (0..).step_by(per_move as usize).zip(pieces.chunks(per_move as usize)) {
            let part: Vec<Piece> = part.iter().flatten().copied().collect();
            let is_vector =
                |piece: &Piece| matches!(self.operations[piece.maker].result, Some((RegisterFile::Vector, _)));
            let first = part.first().filter(|first| pieces.len() > per_move as usize && is_vector(first));
            // Two halves may be swapped by naming them the other way round; only the place within a half is fixed.
            let within = place % places.min(pieces.len() as u32).min(4);
            if first.is_some_and(|&first| *self.places.entry(first).or_insert(within) != within) {
                let bytes = part.len() as u32 * PIECE_BYTES;
                let maker =
                    self.emit_once(within, Operation::new(Instruction::Move, part).making(RegisterFile::Vector, bytes));
                operand.extend((0..bytes / PIECE_BYTES).map(|index| Piece { maker, index }));
            } else {
                operand.extend(part);
            }
        }
        operand
    }

    /// By the table: its steps for each part of the width.
    fn expand(&mut self, hook: &Hook, arguments: &[Argument]) -> Value {
        let row = self.table.expansion(hook);
        let (width, steps) = row.map_or((u32::MAX, &[Instruction::Scalar][..]), |row| (row.bytes, &row.steps[..]));
        let shapes = || hook.arguments.iter().chain([&hook.result]);
        let widest = |class| shapes().filter(|it| it.class == class).map(|it| it.bytes).max().unwrap_or(0);
        let bytes = match hook.unit {
            Unit::Srs | Unit::Ups | Unit::Pack | Unit::Unpack => widest(Class::Vector),
            _ if hook.result.is_register() => hook.result.bytes,
            _ => widest(Class::Vector),
        };
        let (natural, pieces) = (bytes.div_ceil(width).max(1), hook.result.bytes / PIECE_BYTES);
        let issues = match (hook.unit, hook.issues) {
            (Unit::Elementary | Unit::Conversion, _) | (_, None) => natural,
            (_, Some(issues)) => issues,
        };
        let parts = natural.min(issues).min(pieces.max(1));
        let is_lanewise = !matches!(
            hook.unit,
            Unit::Shuffle | Unit::Shift | Unit::Interleave | Unit::Filter | Unit::Multiply | Unit::FloatMultiply
        );
        let adds = matches!(steps, [Instruction::Multiply | Instruction::FloatMultiply]);
        let constants: Vec<_> = arguments.iter().map(|argument| argument.value.scalar().known()).collect();
        let mut result = Vec::new();
        for part in 0..parts {
            let mut operation = Operation::default();
            for (position, argument) in arguments.iter().enumerate() {
                let is_sum = argument.shape.class == Class::Accumulator || (position == 0 && arguments.len() > 1);
                let is_addend = adds && is_sum && argument.shape.bytes == hook.result.bytes;
                let inputs = match argument.shape.is_register() {
                    true if is_lanewise || is_addend => self.placed(&argument.share(part, parts)),
                    true => self.placed(&argument.pieces()),
                    false => self.pieces_of(&argument.value),
                };
                operation = operation.with(inputs, if is_addend { Role::Addend } else { Role::Data });
            }
            let made = (part + 1) * pieces / parts - part * pieces / parts;
            let (rounds, mut maker) = (issues.div_ceil(parts), 0);
            // The rounds of a reduction wait for each other. Others only follow each other through the unit.
            let mut others = Vec::new();
            for round in 0..rounds {
                let mut step_inputs = operation.inputs.clone();
                if hook.unit == Unit::Reduce && round > 0 {
                    step_inputs = vec![(Piece::of(maker), Role::Data)];
                } else if adds && round > 0 {
                    step_inputs.push((Piece::of(maker), Role::Addend));
                } else if round > 0 {
                    others.push(Piece::of(maker));
                }
                for (index, &instruction) in steps.iter().enumerate() {
                    let mut step = Operation { instruction, inputs: step_inputs, ..Operation::default() };
                    if round + 1 == rounds && index + 1 == steps.len() && others.is_empty() && made > 0 {
                        step = step.making(file_of(hook.result), made * PIECE_BYTES);
                    }
                    let key = (hook.identity, &constants, part, round, index);
                    maker = if hook.has_effect { self.emit_effect(step) } else { self.emit_once(key, step) };
                    step_inputs = vec![(Piece::of(maker), Role::Data)];
                }
            }
            if !others.is_empty() {
                let all = Operation::new(Instruction::Nothing, others).with([Piece::of(maker)], Role::Data);
                maker = self.emit_once((), all.making(file_of(hook.result), made * PIECE_BYTES));
            }
            if hook.unit == Unit::Reduce && pieces == 0 {
                maker = self.emit_once((), Operation::new(Instruction::Extract, [Piece::of(maker)]));
            }
            if pieces == 0 {
                return Value::Scalar(Linear::of(maker));
            }
            result.extend((0..made).map(|index| Some(Piece { maker, index })));
        }
        Value::Register(result.into())
    }

    /// The structure that a port's number was read from, which tells it from the other ports.
    fn port_of(&mut self, number: &Linear) -> (u64, Option<usize>) {
        let access = number.symbols().find_map(|id| self.operations[id].access.as_ref());
        let (port, holder) = (fingerprint(access.map_or(number, |it| &it.address)), access.and_then(|it| it.origin));
        self.aliases.descriptors.extend(holder);
        (port, holder)
    }

    fn transfer(&mut self, hook: &Hook, arguments: &[Argument]) -> Value {
        let (instruction, is_read) = match hook.unit {
            Unit::StreamRead => (Instruction::StreamRead, true),
            Unit::StreamWrite => (Instruction::StreamWrite, false),
            Unit::CascadeRead => (Instruction::CascadeRead, true),
            _ => (Instruction::CascadeWrite, false),
        };
        let is_stream = matches!(hook.unit, Unit::StreamRead | Unit::StreamWrite);
        let number = arguments.first().map_or(0.into(), |argument| argument.value.scalar());
        let port = fingerprint((hook.unit, is_stream.then(|| self.port_of(&number).0)));
        let written = arguments.iter().skip(usize::from(arguments.len() > 1)).find(|_| !is_read);
        let shape = written.map_or(hook.result, |argument| argument.shape);
        let (words, pieces) = (hook.issues.unwrap_or(1), shape.bytes / PIECE_BYTES);
        let by_word = self.table.stream_word.filter(|_| is_stream && pieces > 0);
        // One instruction moves a word, a piece of a vector, or a beat of the cascade.
        let count = if is_stream && pieces > 0 && by_word.is_none() { pieces } else { words };
        let (mut result, mut last) = (Vec::new(), None);
        for index in 0..count {
            let mut inputs = match written {
                Some(written) if pieces > 0 => written.share(index, count).into_iter().flatten().collect(),
                Some(written) => self.pieces_of(&written.value),
                None => Vec::new(),
            };
            if let (Some([_, extract]), false) = (by_word, is_read) {
                inputs = vec![Piece::of(self.emit_once(index, Operation::new(extract, inputs)))];
            }
            let made = if is_read { (index + 1) * pieces / count - index * pieces / count } else { 0 };
            let anchor = (index == 0).then_some(self.position);
            let mut operation =
                Operation { port, anchor, cycles: words / count, ..Operation::new(instruction, inputs) };
            if let (Some([insert, _]), true) = (by_word, is_read) {
                let word = Piece::of(self.emit_effect(operation));
                operation =
                    Operation::new(insert, [word]).with(last.filter(|_| index % 4 != 0).map(Piece::of), Role::Addend);
            }
            let maker = self.emit_effect(operation.making(file_of(shape), made * PIECE_BYTES));
            result.extend((0..made).map(|index| Some(Piece { maker, index })));
            last = Some(maker);
        }
        let last = last.unwrap_or_default();
        // A read may also tell of TLAST, through a pointer.
        let flag = arguments.get(1).map(|it| it.value.scalar()).filter(|it| is_read && it.known().is_none());
        flag.iter().for_each(|flag| {
            self.write_scalar(flag, Value::Scalar(Linear::of(last)), Type::Integer { bits: 1, is_signed: false })
        });
        if result.is_empty() { Value::Scalar(Linear::of(last)) } else { Value::Register(result.into()) }
    }

    fn lock_or_clock(&mut self, hook: &Hook, number: &Linear) -> Value {
        let instruction = if hook.unit == Unit::Lock { Instruction::Lock } else { Instruction::Routine };
        let cycles = u32::from(hook.unit == Unit::Clock);
        let id = self.emit_effect(Operation { cycles, anchor: Some(self.position), ..Operation::new(instruction, []) });
        if let (port, Some(holder)) = self.port_of(number) {
            let origin = self.given(("buffer", port));
            self.operations[id].origin = Some(origin);
            self.aliases.holders.insert(origin, holder);
        }
        Self::result(id, hook.result)
    }
}
