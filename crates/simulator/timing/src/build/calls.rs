//! Calls. A function with a body counts its own cycles; those of the C library are estimated.

use super::Builder;
use crate::code::{Linear, Operation, Value};
use crate::form::{Operand, Target};
use crate::select::Instruction;

const ONE_INSTRUCTION: [&str; 9] = ["clz", "ctz", "popcount", "fabs", "abs", "labs", "copysign", "bswap32", "clrsb"];
const FIRST_ARGUMENT: [&str; 4] = ["expect", ".BUILTIN_EXPECT", "assume_aligned", "launder"];
#[rustfmt::skip]
const MATH: [&str; 30] = [
    "sqrt", "cbrt", "exp", "exp2", "log", "log2", "log10", "pow", "sin", "cos", "tan", "sincos", "cexpi", "asin", "acos",
    "atan", "atan2", "tanh", "erf", "hypot", "sinh", "cosh", "asinh", "acosh", "atanh", "expm1", "log1p", "erfc", "fmod",
    "remainder",
];
#[rustfmt::skip]
const ROUNDINGS: [&str; 15] = [
    "floor", "ceil", "round", "lround", "rint", "lrint", "trunc", "fmin", "fmax", "minnum", "maxnum", "nearbyint", "ldexp",
    "frexp", "modf",
];

impl Builder<'_> {
    pub fn call(&mut self, callee: &str, operands: &[Operand], target: Option<&Target>) -> Value {
        let values: Vec<Value> = operands.iter().map(|operand| self.value(operand)).collect();
        let numbers: Vec<Linear> = values.iter().map(Value::scalar).collect();
        let is = |names: &[&str]| {
            let suffixes = names.iter().filter_map(|known| callee.strip_prefix(known));
            suffixes.into_iter().any(|suffix| ["", "f", "l", "ll"].contains(&suffix))
        };
        let routines = &self.core.routines;
        if let (true, Some(first)) = (is(&FIRST_ARGUMENT), values.first()) {
            return first.clone();
        } else if is(&MATH) || is(&ROUNDINGS) {
            let cycles = if is(&MATH) { routines.math } else { routines.float_compare };
            self.guess(&format!("{callee} runs in software, at an estimated cost"), cycles / 2);
            return Value::Scalar(self.routine(callee, &numbers, cycles));
        }
        let inputs: Vec<_> = values.iter().flat_map(|value| self.handed_over(value)).collect();
        if is(&ONE_INSTRUCTION) || callee.starts_with('.') || callee.ends_with("constant_p") {
            return Value::Scalar(Linear::of(self.emit_once(callee, Operation::new(Instruction::Scalar, inputs))));
        }
        let cycles = if self.form.functions.iter().any(|function| function.symbol == callee) {
            0
        } else if is(&["memcpy", "memmove", "memset"]) {
            self.guess(&format!("{callee} has a length that varies, and one estimated cost"), routines.copy);
            routines.copy
        } else {
            let name =
                if callee.is_empty() { "a function that is called through a pointer".into() } else { readable(callee) };
            self.guess(
                &format!("the code of {name} is not in this source, so its call has an estimated cost"),
                routines.unknown,
            );
            routines.unknown
        };
        numbers.iter().for_each(|number| self.escape(number));
        let call = Operation { cycles, anchor: Some(self.position), ..Operation::new(Instruction::Routine, inputs) };
        let id = self.emit_effect(call);
        self.forget_memory();
        match target {
            Some(Target::Memory(_, shape)) => Value::register(id, shape.bytes),
            _ => Value::Scalar(Linear::of(id)),
        }
    }
}

fn readable(symbol: &str) -> String {
    let options = cpp_demangle::DemangleOptions::new().no_params().no_return_type();
    let name = cpp_demangle::Symbol::new(symbol).ok().and_then(|it| it.demangle_with_options(&options).ok());
    name.map_or(symbol.to_owned(), |name| name.split('<').next().unwrap_or(&name).to_owned())
}
