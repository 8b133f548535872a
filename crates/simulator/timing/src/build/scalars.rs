//! Scalar arithmetic: what folds, what stays a sum of symbols, and what takes an instruction or a routine.

use super::Builder;
use crate::code::{Linear, Operation, OperationId, Piece, Value};
use crate::form::{Computation, Operand, Operator, Type};
use crate::select::Instruction;

/// A sum of more terms than this is worked out, so that long chains stay linear in time.
const MOST_TERMS: usize = 4;

impl Builder<'_> {
    pub fn number(&mut self, operand: &Operand, of: Type) -> Linear {
        let value = self.value(operand).scalar();
        value.known().map_or(value, |constant| of.wrap(constant).into())
    }

    pub fn pieces_of(&mut self, value: &Value) -> Vec<Piece> {
        match value {
            Value::Scalar(linear) => Vec::from_iter(self.materialise(linear)),
            Value::Register(pieces) => pieces.iter().flatten().copied().collect(),
        }
    }

    /// Puts a sum into a register. A constant needs none.
    pub fn materialise(&mut self, sum: &Linear) -> Option<Piece> {
        // What changes least comes first, so that it can leave a loop, and what a loop carries comes last.
        let mut terms = sum.terms.clone();
        terms.sort_by_key(|&(id, _)| {
            let instruction = self.operations[id].instruction;
            (instruction != Instruction::Given, instruction == Instruction::Carried, id)
        });
        let mut total: Option<OperationId> = None;
        for (position, (symbol, factor)) in terms.into_iter().enumerate() {
            let mut term = symbol;
            if factor.abs() != 1 || (factor < 0 && sum.terms.iter().all(|it| it.1 < 0) && position == 0) {
                let is_shift = factor.unsigned_abs().is_power_of_two();
                let instruction = if is_shift { Instruction::Scalar } else { Instruction::ScalarMultiply };
                term = self.emit_once(factor, Operation::new(instruction, [Piece::of(symbol)]));
            }
            if position == 0 && sum.constant != 0 {
                term = self.emit_once(("plus", sum.constant), Operation::new(Instruction::Scalar, [Piece::of(term)]));
            }
            let add = |earlier| Operation::new(Instruction::Scalar, [earlier, term].map(Piece::of));
            total = Some(total.map_or(term, |earlier| self.emit_once(factor.signum(), add(earlier))));
        }
        total.map(Piece::of)
    }

    pub fn compute(&mut self, computation: &Computation, result: Type) -> Value {
        let &Computation { operator, ref operands, of } = computation;
        let values: Vec<Value> = operands.iter().map(|operand| self.value(operand)).collect();
        let is_plain = !of.is_float() && !result.is_float();
        match (operator, &values[..]) {
            (Operator::Reinterpret, [only, ..]) => return only.clone(),
            (Operator::Select, [condition, yes, no]) if condition.scalar().known().is_some() || yes == no => {
                return if condition.scalar().constant != 0 { yes } else { no }.clone();
            }
            _ => {}
        }
        let numbers: Vec<Linear> = operands.iter().map(|operand| self.number(operand, of)).collect();
        let constants: Option<Vec<i64>> = numbers.iter().map(Linear::known).collect();
        let folded = constants.filter(|_| is_plain).and_then(|constants| operator.fold(&constants, of));
        let is_fixed = |id: OperationId| self.histories[id].is_literal;
        Value::Scalar(match folded {
            Some(constant) => constant.into(),
            None if is_plain || operator == Operator::Select => {
                self.as_sum(operator, &numbers, of).unwrap_or_else(|| self.integer(operator, &numbers, of))
            }
            None if !operator.is_comparison() && numbers.iter().flat_map(Linear::symbols).all(is_fixed) => {
                Linear::of(self.literal((operator, &numbers)))
            }
            None => self.float(operator, &numbers, of, result),
        })
    }

    /// A constant that is no whole number.
    pub fn literal(&mut self, spelling: impl std::hash::Hash) -> OperationId {
        let id = self.given(("literal", spelling));
        self.histories[id].is_literal = true;
        id
    }

    /// The result without an instruction, where there is one.
    fn as_sum(&mut self, operator: Operator, numbers: &[Linear], of: Type) -> Option<Linear> {
        use Operator::*;
        let (a, b) = (numbers.first()?, numbers.get(1));
        // The remainder of a sum whose terms are all multiples of the divisor.
        let remainder =
            |by: i64| (by > 0 && a.terms.iter().all(|term| term.1 % by == 0)).then(|| a.constant.rem_euclid(by));
        let is_mask = |mask: i64| (mask as u64).wrapping_add(1).is_power_of_two();
        Some(match (operator, b, b.and_then(Linear::known)) {
            (Convert, ..) => a.clone(),
            (Negate, ..) => a.times(-1),
            (Add | Subtract, Some(b), _) => self.sum(a, b, if operator == Add { 1 } else { -1 }),
            (Multiply, _, Some(factor)) => a.times(factor),
            (Multiply, Some(b), _) => b.times(a.known()?),
            (ShiftLeft, _, Some(bits @ 0..31)) => a.times(1 << bits),
            (ShiftRight | Or | Xor, _, Some(0)) | (Divide, _, Some(1)) | (And, _, Some(-1 | 0xffff_ffff)) => a.clone(),
            (Remainder, _, Some(by)) => remainder(by)?.into(),
            (And, _, Some(mask)) if is_mask(mask) => remainder(mask.wrapping_add(1))?.into(),
            // clang++ writes a sum whose bits cannot carry as an `or`.
            (Or, _, Some(bits @ 1..)) if remainder((bits as u64 + 1).next_power_of_two() as i64) == Some(0) => {
                a.after(bits)
            }
            (_, Some(b), _) if operator.is_comparison() && of.bytes() >= 4 => {
                operator.fold(&[a.distance(b)?, 0], Type::INT)?.into()
            }
            _ => return None,
        })
    }

    fn sum(&mut self, a: &Linear, b: &Linear, sign: i64) -> Linear {
        let sum = a.plus(b, sign);
        let is_data = |&(id, _): &(OperationId, i64)| {
            self.operations[id].instruction.issues() && self.operations[id].origin.is_none()
        };
        let is_long = sum.terms.len() > MOST_TERMS || sum.terms.iter().filter(|term| is_data(term)).count() > 1;
        if !is_long || self.origin_of(&sum).is_some() {
            return sum;
        }
        let inputs: Vec<_> = [a, b].into_iter().filter_map(|part| self.materialise(part)).collect();
        Linear::of(self.emit_once((sign, a.known(), b.known()), Operation::new(Instruction::Scalar, inputs)))
    }

    fn integer(&mut self, operator: Operator, numbers: &[Linear], of: Type) -> Linear {
        use Instruction::{Scalar, ScalarMultiply};
        use Operator::*;
        let constant = numbers.get(1).and_then(Linear::known);
        let is_shift = constant.is_some_and(|by| by.count_ones() == 1);
        let is_wide = matches!(of, Type::Integer { bits: 64.., .. });
        let is_wide_product = |it: OperationId| self.histories[it].is_wide_product;
        let steps: &[Instruction] = match operator {
            Multiply => &[ScalarMultiply],
            // Only here does it show that a product's upper half is needed, which takes three more.
            ShiftRight if is_wide && numbers[0].symbols().any(is_wide_product) => {
                &[ScalarMultiply, Scalar, ScalarMultiply, Scalar, ScalarMultiply, Scalar, Scalar, Scalar]
            }
            Divide | Remainder if !is_shift => {
                self.guess("an integer division runs in software, at an estimated cost", self.core.routines.divide / 2);
                return self.routine(operator, numbers, self.core.routines.divide);
            }
            Minimum | Maximum => &[Scalar, Scalar],
            _ => &[Scalar],
        };
        let id = self.chain(operator, numbers, steps);
        self.histories[id].is_wide_product = is_wide && operator == Multiply;
        if matches!(operator, Select | And | Or) {
            self.operations[id].origin = numbers.iter().find_map(|number| self.origin_of(number));
        }
        Linear::of(id)
    }

    fn float(&mut self, operator: Operator, numbers: &[Linear], of: Type, result: Type) -> Linear {
        use Operator::*;
        let routines = &self.core.routines;
        let is_double = [of, result].iter().any(|it| matches!(it, Type::Float { bits: 64.. }));
        let (steps, cycles) = match operator {
            Negate | Absolute | Other => (&[Instruction::Scalar][..], 0),
            Divide | Remainder => (&[][..], routines.float_divide),
            Convert if is_double => (&[][..], routines.float_compare),
            Convert => (&self.table.scalar_conversion[..], routines.float_compare),
            _ if is_double => (&[][..], 2 * routines.float_arithmetic),
            _ if self.core.compiler.fast_floats => (&self.table.scalar_float[..], 0),
            Add | Subtract | Multiply if self.table.scalar_float_unasked => (&self.table.scalar_float[..], 0),
            Add | Subtract | Multiply => (&[][..], routines.float_arithmetic),
            _ => (&[][..], routines.float_compare),
        };
        if steps.is_empty() {
            self.guess("scalar floating-point arithmetic runs in software, at an estimated cost", cycles / 2);
            return self.routine(operator, numbers, cycles);
        }
        Linear::of(self.chain(operator, numbers, steps))
    }

    fn chain(&mut self, operator: Operator, numbers: &[Linear], steps: &[Instruction]) -> OperationId {
        let mut inputs: Vec<Piece> = numbers.iter().filter_map(|number| self.materialise(number)).collect();
        let constants: Vec<_> = numbers.iter().map(Linear::known).collect();
        let mut last = 0;
        for &step in steps {
            last = self.emit_once((operator, &constants), Operation::new(step, inputs));
            inputs = vec![Piece::of(last)];
        }
        last
    }

    pub fn routine(&mut self, key: impl std::hash::Hash, numbers: &[Linear], cycles: u32) -> Linear {
        let inputs: Vec<Piece> = numbers.iter().filter_map(|number| self.materialise(number)).collect();
        Linear::of(self.emit_once((key, numbers), Operation { cycles, ..Operation::new(Instruction::Routine, inputs) }))
    }
}
