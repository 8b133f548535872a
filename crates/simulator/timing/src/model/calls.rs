//! The operations behind hooks and calls.

use super::evaluate::{ACCESS_WORDS, Evaluator};
use super::value::{Key, Operation, OperationId, Scalar, Value, Word, words_of};
use crate::hook::{Hook, Shape, Unit};
use crate::ir::{Operand, fingerprint};

/// One integer vector operation covers 512 bits.
const VECTOR_WORDS: u32 = 8;

type Words = Vec<Word>;

struct Argument {
    value: Value,
    shape: Shape,
}

impl Argument {
    fn words(&self) -> Words {
        let wanted = self.shape.words as usize;
        match &self.value {
            Value::Register(words) if words.len() == wanted => words.to_vec(),
            // A value of another size is a cast or a structure; spread what made it.
            other => {
                let makers = other.makers();
                (0..wanted).map(|word| Some((*makers.get(word * makers.len() / wanted)?, word))).collect()
            }
        }
    }
}

impl Evaluator<'_> {
    fn argument(&mut self, operand: &Operand, referenced: Option<Shape>) -> Argument {
        let value = self.value(operand);
        let Some(shape) = referenced else { return Argument { value, shape: Shape::default() } };
        let pointer = value.scalar();
        let value = self.read(&pointer.pointee(), pointer.maker);
        if let Value::Loaded(load) = value {
            self.size_load(load, shape);
        }
        Argument { value, shape }
    }

    /// The vector unit reads computed scalars from a lane of a vector register.
    fn move_to_lane(&mut self, argument: &mut Argument) {
        let scalar = argument.value.scalar();
        if let Some(maker) = scalar.maker.filter(|_| !self.is_regular(&scalar)) {
            let insert = Operation::new(Unit::InsertLane, 1, Shape::default(), vec![maker]);
            let id = self.emit_once(fingerprint(("lane", scalar.identity())), insert);
            argument.value = self.result_of(id);
        }
    }

    fn size_load(&mut self, load: OperationId, shape: Shape) {
        let load = &mut self.operations[load];
        if load.result.words < shape.words {
            (load.result, load.issues) = (shape, shape.words.div_ceil(ACCESS_WORDS));
        }
    }

    pub fn hook(&mut self, hook: &Hook, operands: &[Operand]) -> Value {
        let mut arguments: Vec<_> = operands
            .iter()
            .enumerate()
            .map(|(position, operand)| self.argument(operand, hook.referenced(position)))
            .collect();
        if matches!(hook.unit(), Unit::Multiply | Unit::FloatMultiply | Unit::Vector | Unit::FloatVector) {
            arguments
                .iter_mut()
                .filter(|argument| argument.shape.words == 0)
                .for_each(|scalar| self.move_to_lane(scalar));
        }
        let first = arguments.first().map_or(Scalar::default(), |argument| argument.value.scalar());
        let widest = arguments.iter().map(|argument| argument.shape.words).max().unwrap_or(0);
        let makers =
            |arguments: &[Argument]| arguments.iter().flat_map(|argument| argument.value.makers()).collect::<Vec<_>>();
        let (unit, result) = (hook.unit(), hook.result());
        let key =
            fingerprint((unit, result, arguments.iter().map(|argument| argument.value.identity()).collect::<Vec<_>>()));
        match unit {
            Unit::Free | Unit::Regroup if result.words > 0 => return self.regroup(unit, result, &arguments),
            Unit::Free if first.base.is_some() && !hook.has_effect => return Value::Scalar(first),
            Unit::Free | Unit::Regroup => {
                return Value::Scalar(Scalar {
                    fingerprint: key,
                    maker: makers(&arguments).into_iter().max(),
                    ..Scalar::default()
                });
            }
            Unit::Address => {
                if hook.has_effect {
                    self.state.memory.step_cursor(&first.pointee());
                }
                return Value::Scalar(Scalar { fingerprint: key, is_constant: false, ..first });
            }
            Unit::Load => return self.hooked_load(hook, &first, &arguments),
            Unit::Store => {
                let location = first.pointee();
                self.store(&location, makers(&arguments), widest, None);
                self.state.memory.clear(&location);
                return self.value(&Operand::Constant);
            }
            _ => {}
        }
        let issues = hook.issues().unwrap_or(self.issues(unit, result, widest, &arguments));
        let mut operation = Operation::new(unit, issues, result, makers(&arguments));
        let is_arithmetic = matches!(unit, Unit::Multiply | Unit::FloatMultiply | Unit::FloatVector | Unit::Vector);
        let adds_to_first = unit != Unit::Vector || result.is_accumulator;
        if is_arithmetic && adds_to_first && arguments.len() > 1 && result.words > 0 && arguments[0].shape == result {
            operation = Operation {
                addends: makers(&arguments[..1]),
                ..Operation::new(unit, issues, result, makers(&arguments[1..]))
            };
        }
        if unit == Unit::Scalar && hook.has_effect {
            operation.unit = Unit::Routine;
        }
        operation.port = first.identity();
        let id = if hook.has_effect {
            self.emit(operation)
        } else {
            self.emit_once(fingerprint((key, hook.identity)), operation)
        };
        self.result_of(id)
    }

    fn issues(&self, unit: Unit, result: Shape, widest: u32, arguments: &[Argument]) -> u32 {
        let narrowest = arguments.iter().map(|argument| argument.shape.words).filter(|&words| words > 0).min();
        let (words, per_issue) = match unit {
            Unit::Srs => (result.words, ACCESS_WORDS),
            Unit::Ups => (narrowest.unwrap_or(1), ACCESS_WORDS),
            Unit::FloatMultiply | Unit::FloatVector => {
                (result.words.max(narrowest.unwrap_or(1)), self.core.float_bits / 64)
            }
            Unit::Vector if result.is_accumulator => (result.words, 2 * VECTOR_WORDS),
            Unit::Vector | Unit::Multiply => (result.words.max(widest), VECTOR_WORDS),
            Unit::Shuffle => (result.words, VECTOR_WORDS),
            Unit::StreamRead | Unit::StreamWrite => (2 * result.words.max(widest), 1),
            _ => (1, 1),
        };
        words.div_ceil(per_issue.max(1)).max(1)
    }

    fn hooked_load(&mut self, hook: &Hook, pointer: &Scalar, arguments: &[Argument]) -> Value {
        let mut location = pointer.pointee();
        let indices = arguments.iter().skip(1).map(|argument| argument.value.scalar());
        let address = indices.clone().filter_map(|index| index.maker).max().max(pointer.maker);
        let identities: Vec<_> = indices.map(|index| index.identity()).collect();
        location.path.extend((!identities.is_empty()).then(|| Key::Computed(fingerprint(identities))));
        // What a hook reads is in memory, even where it is a local array.
        location.is_fixed = false;
        let value = if hook.has_effect {
            self.state.memory.step_cursor(&pointer.pointee());
            Value::Loaded(self.load(&location, address))
        } else {
            self.read(&location, address)
        };
        let Value::Loaded(load) = value else { return value };
        self.size_load(load, hook.result());
        self.result_of(load)
    }

    /// Parts of registers have names of their own, so regrouping is free unless a value must be in two places.
    fn regroup(&mut self, unit: Unit, result: Shape, arguments: &[Argument]) -> Value {
        let registers: Vec<&Argument> = arguments.iter().filter(|argument| argument.shape.words > 0).collect();
        let index =
            arguments.iter().find(|argument| argument.shape.words == 0).map(|index| index.value.scalar().known());
        let (wanted, known) = (result.words as usize, index.unwrap_or(Some(0)).filter(|_| unit == Unit::Regroup));
        let mut words: Words = match (&registers[..], known) {
            ([], _) => Vec::new(),
            ([only], _) if unit == Unit::Free => Argument { value: only.value.clone(), shape: result }.words(),
            ([whole], Some(index)) if whole.shape.words >= result.words => {
                let words = whole.words();
                words.chunks(wanted).cycle().nth(index as usize % words.len()).unwrap_or_default().to_vec()
            }
            ([whole, part], Some(index)) if whole.shape.words == result.words => {
                let (mut words, part) = (whole.words(), self.placed(part));
                let start = (index as usize).wrapping_mul(part.len()) % wanted;
                words[start..].iter_mut().zip(part).for_each(|(word, new)| *word = new);
                words
            }
            ([part], Some(index)) => {
                [vec![None; (index as usize).wrapping_mul(part.shape.words as usize) % wanted], part.words()].concat()
            }
            (parts, Some(_)) => parts.iter().flat_map(|part| self.placed(part)).collect(),
            (parts, None) if unit == Unit::Free => parts.iter().flat_map(|part| part.words()).collect(),
            (parts, None) => {
                let inputs = parts.iter().flat_map(|part| part.value.makers()).collect();
                let select = self.emit(Operation::new(Unit::Move, 2, result, inputs));
                return self.result_of(select);
            }
        };
        words.resize(wanted, None);
        Value::Register(words.into())
    }

    fn placed(&mut self, part: &Argument) -> Words {
        let makers = part.value.makers();
        if makers.iter().all(|&maker| {
            !self.operations[maker].is_placed || self.operations[maker].is_invariant && maker < self.loop_start
        }) {
            makers.iter().for_each(|&maker| self.operations[maker].is_placed = true);
            return part.words();
        }
        let copy = Operation::new(Unit::Move, part.shape.words.div_ceil(ACCESS_WORDS), part.shape, makers);
        words_of(self.emit(Operation { is_placed: true, ..copy }), part.shape).collect()
    }

    /// A function with a body of its own counts its own cycles. Those of the C library are estimated.
    pub fn call(&mut self, callee: &str, operands: &[Operand]) -> Value {
        const COPIES: [&str; 3] = ["memcpy", "memmove", "memset"];
        const INSTRUCTIONS: [&str; 7] = ["expect", "clz", "ctz", "popcount", "assume_aligned", "fabs", "abs"];
        #[rustfmt::skip]
        const MATH: [&str; 30] = [
            "sqrt", "cbrt", "exp", "exp2", "log", "log2", "log10", "pow", "sin", "cos", "tan", "sincos", "cexpi", "asin",
            "acos", "atan", "atan2", "tanh", "erf", "hypot", "sinh", "cosh", "asinh", "acosh", "atanh", "expm1", "log1p",
            "erfc", "fmod", "remainder",
        ];
        #[rustfmt::skip]
        const ROUNDINGS: [&str; 13] = [
            "floor", "ceil", "round", "lround", "rint", "lrint", "trunc", "fmin", "fmax", "nearbyint", "ldexp", "frexp",
            "modf",
        ];
        let values: Vec<Value> = operands.iter().map(|operand| self.value(operand)).collect();
        let inputs: Vec<_> = values.iter().flat_map(Value::makers).collect();
        let name = callee.trim_start_matches("__builtin_");
        let is = |names: &[&str]| {
            names
                .iter()
                .any(|known| name.strip_prefix(known).is_some_and(|suffix| ["", "f", "l", "ll"].contains(&suffix)))
        };
        if is(&INSTRUCTIONS) || name.starts_with('.') {
            let id = self.emit(Operation::new(Unit::Scalar, 1, Shape::default(), inputs));
            return self.result_of(id);
        }
        let routines = &self.core.routines;
        let cycles = if is(&COPIES) {
            let bytes = values.get(2).and_then(|length| length.scalar().known());
            bytes.map_or(routines.copy, |bytes| self.core.latency.load + (bytes as u32).div_ceil(16))
        } else if is(&MATH) {
            routines.math
        } else if is(&ROUNDINGS) {
            routines.float_arithmetic
        } else {
            0
        };
        self.state.memory.forget_loads();
        let id = self.routine(cycles, inputs);
        self.result_of(id)
    }
}
