//! Turns one function of LLVM IR into the form.

use std::collections::HashMap;

use super::types::{Layout, items};
use super::{Module, symbol_in};
use crate::form::{
    Action, Address, Block, Computation, Ending, Function, Name, Note, Object, Operand, Operator, Phi, Shape, Source,
    Statement, Target, Type, fingerprint,
};
use crate::read::{Index, call, never_returns};

struct Reader<'a, 'b, 'c> {
    module: &'a Module<'a>,
    index: &'b mut Index<'c>,
    function: Function,
    names: HashMap<&'a str, Name>,
    labels: HashMap<&'a str, usize>,
    variables: HashMap<&'a str, Address>,
    block: Block,
    source: Option<Source>,
    is_fatal: bool,
}

pub fn read<'a>(
    module: &'a Module<'a>,
    index: &mut Index,
    symbol: &str,
    first_line: usize,
    body: &[&'a str],
) -> Function {
    // Newer versions name the entry too. Otherwise its label is the number after the last parameter's.
    let entry_is_named = body.get(1).copied().and_then(label_of).is_some();
    let labels = body[1..].iter().filter_map(|line| label_of(line)).zip(usize::from(!entry_is_named)..).collect();
    let (function, names, variables, block) = Default::default();
    let mut reader = Reader { module, index, function, names, labels, variables, block, source: None, is_fatal: false };
    let parameters = body[0].split_once('@').and_then(|parts| parts.1.split_once('(')).map_or("", |parts| parts.1);
    for parameter in items(parameters) {
        let name = reader.define(last_word(parameter), reader.type_of(parameter));
        reader.function.restricted.extend(parameter.contains("noalias").then_some(name));
    }
    for (number, line) in body.iter().enumerate().skip(1) {
        match label_of(line) {
            Some(_) if number == 1 => {}
            Some(_) => reader.end_block(),
            None => reader.line(line.trim(), first_line + number),
        }
    }
    reader.end_block();
    Function { symbol: symbol.to_owned(), ..reader.function }
}

fn label_of(line: &str) -> Option<&str> {
    line.split_once(':').filter(|_| !line.starts_with([' ', ';'])).map(|parts| parts.0)
}

fn last_word(text: &str) -> &str {
    text.rsplit(' ').next().unwrap_or(text)
}

/// Also says whether the operands are unsigned.
fn operator(word: &str) -> Option<(Operator, bool)> {
    use Operator::*;
    let found = match word {
        "add" | "fadd" => Add,
        "sub" | "fsub" => Subtract,
        "mul" | "fmul" => Multiply,
        "sdiv" | "udiv" | "fdiv" => Divide,
        "srem" | "urem" | "frem" => Remainder,
        "shl" => ShiftLeft,
        "lshr" | "ashr" => ShiftRight,
        "and" => And,
        "or" => Or,
        "xor" => Xor,
        "fneg" => Negate,
        "abs" | "fabs" => Absolute,
        "smin" | "umin" => Minimum,
        "smax" | "umax" => Maximum,
        "slt" | "ult" | "olt" => Less,
        "sle" | "ule" | "ole" => LessOrEqual,
        "sgt" | "ugt" | "ogt" => Greater,
        "sge" | "uge" | "oge" => GreaterOrEqual,
        "eq" | "oeq" | "ueq" => Equal,
        "ne" | "one" | "une" | "ord" | "uno" => NotEqual,
        "trunc" | "zext" | "sext" | "fptrunc" | "fpext" | "fptoui" | "fptosi" | "uitofp" | "sitofp" => Convert,
        "bitcast" | "ptrtoint" | "inttoptr" | "freeze" | "extractvalue" | "expect" => Reinterpret,
        "fshl" | "fshr" | "ctlz" | "cttz" | "ctpop" | "bswap" | "usub" | "uadd" | "ssub" | "sadd" | "copysign"
        | "insertvalue" | "insertelement" | "extractelement" | "shufflevector" => Other,
        _ => return None,
    };
    Some((found, word.starts_with('u') || ["lshr", "zext"].contains(&word)))
}

impl<'a> Reader<'a, '_, '_> {
    fn end_block(&mut self) {
        if std::mem::take(&mut self.is_fatal) {
            (self.block.successors, self.block.ending) = Default::default();
        }
        self.function.blocks.push(std::mem::take(&mut self.block));
    }

    fn type_of(&self, typed: &str) -> Type {
        self.module.layouts.parse(typed).map_or(Type::INT, |(layout, _)| layout.as_value())
    }

    fn name(&mut self, value: &'a str) -> Name {
        *self.names.entry(value).or_insert_with(|| {
            self.function.types.push(Type::INT);
            self.function.types.len() - 1
        })
    }

    fn define(&mut self, value: &'a str, found: Type) -> Name {
        let name = self.name(value);
        self.function.types[name] = found;
        name
    }

    fn push(&mut self, action: Action) {
        self.block.statements.push(Statement { action, source: self.source });
    }

    fn operand(&mut self, typed: &'a str) -> Operand {
        // A constant expression, such as `getelementptr inbounds (...)` or `bitcast (... to i8*)`.
        let expression = ["getelementptr ", "bitcast (", "ptrtoint ("].iter().filter_map(|word| typed.find(word)).min();
        if let Some((word, inside)) = expression.and_then(|at| typed[at..].split_once('(')) {
            let parts = items(inside);
            return match parts[..] {
                [cast] if !word.starts_with("get") => self.operand(cast.rsplit_once(" to ").map_or(cast, |it| it.0)),
                _ => self.element_address(&parts).map_or(Operand::Literal(0), Address::into_operand),
            };
        }
        match last_word(typed) {
            "true" => Operand::Integer(1),
            "false" | "null" => Operand::Integer(0),
            global if global.starts_with('@') => {
                let constant = self.module.globals.get(global).and_then(|it| it.split_once("constant ")).map(|it| it.1);
                let bytes = || self.module.layouts.constant(items(constant?).first()?);
                let describe = || Object { is_constant: constant.is_some(), bytes: bytes(), ..Object::default() };
                Address::of(self.index.object(global, describe)).into_operand()
            }
            value if value.starts_with('%') => match self.variables.get(value) {
                Some(address) => address.clone().into_operand(),
                None => Operand::Name(self.name(value)),
            },
            value => {
                value.parse::<i128>().map_or(Operand::Literal(fingerprint(value)), |it| Operand::Integer(it as i64))
            }
        }
    }

    fn element_address(&mut self, parts: &[&'a str]) -> Option<Address> {
        let [element, pointer, indices @ ..] = parts else { return None };
        let mut layout = Layout::Array(0, Box::new(self.module.layouts.parse(element)?.0));
        let mut address = Address::behind(self.operand(pointer));
        for index in indices {
            layout = match (layout, self.operand(index)) {
                (Layout::Array(_, element), index) => {
                    address.step(index, element.bytes().into());
                    *element
                }
                (Layout::Structure(fields, ..), Operand::Integer(index)) => {
                    let (offset, field) = fields.into_iter().nth(index as usize)?;
                    address.offset += i64::from(offset);
                    field
                }
                (Layout::Scalar(Type::Bytes(_)), index) => {
                    address.step(index, 4);
                    Layout::Scalar(Type::INT)
                }
                _ => return None,
            };
        }
        Some(address)
    }

    fn compute(&mut self, value: &'a str, result: Type, (operator, is_unsigned): (Operator, bool), parts: &[&'a str]) {
        let of = match self.type_of(parts[usize::from(operator == Operator::Select)]) {
            Type::Integer { bits, .. } => Type::Integer { bits, is_signed: !is_unsigned },
            other => other,
        };
        let operands = parts.iter().map(|part| self.operand(part)).collect();
        let target = self.define(value, result);
        self.push(Action::Compute(target, Computation { operator, operands, of }));
    }

    fn line(&mut self, line: &'a str, number: usize) {
        let (value, instruction) = line.split_once(" = ").filter(|_| line.starts_with('%')).unwrap_or(("", line));
        self.source = self.module.source(line, self.index);
        if self.instruction(value, instruction, number).is_none() {
            let target = (!value.is_empty()).then(|| self.name(value));
            self.push(Action::Unread(target));
        }
    }

    fn instruction(&mut self, value: &'a str, instruction: &'a str, number: usize) -> Option<()> {
        let instruction =
            ["tail ", "notail ", "musttail "].iter().fold(instruction, |rest, prefix| rest.trim_start_matches(prefix));
        let (opcode, rest) = instruction.split_once(' ').unwrap_or((instruction, ""));
        let parts = items(rest);
        match (opcode.trim_end_matches(','), &parts[..]) {
            ("" | "]" | "landingpad" | "cleanup" | "catch" | "filter" | "fence", _) => {}
            (_, _) if opcode.starts_with("#dbg") => {}
            ("br" | "switch" | "ret" | "unreachable" | "resume", _) => self.terminate(opcode, rest, number),
            // The further lines of a switch and of an invoke.
            (_, [case, label]) if label.starts_with("label ") => {
                self.jump_to(last_word(label));
                let (Ending::Switch(_, cases), Ok(case)) = (&mut self.block.ending, case.parse()) else { return None };
                cases.push((case, case));
            }
            ("to", _) => self.jump_to(rest.split(' ').nth(1)?),
            ("call" | "invoke", _) => self.call(value, rest, number)?,
            ("alloca", _) => {
                let key = format!("{} {value}", self.index.form.functions.len());
                let object = self.index.object(&key, || Object { is_local: true, ..Object::default() });
                self.variables.insert(value, Address::of(object));
            }
            ("load", [loaded, pointer, ..]) => {
                let action =
                    Action::Load(self.define(value, self.type_of(loaded)), Address::behind(self.operand(pointer)));
                self.push(action);
            }
            ("store", [stored, pointer, ..]) => {
                let action =
                    Action::Store(Address::behind(self.operand(pointer)), self.operand(stored), self.type_of(stored));
                self.push(action);
            }
            ("getelementptr", _) => {
                let operands = vec![self.element_address(&parts)?.into_operand()];
                let target = self.define(value, Type::Pointer);
                self.push(Action::Compute(
                    target,
                    Computation { operator: Operator::Reinterpret, operands, of: Type::Pointer },
                ));
            }
            ("phi", [first, ..]) => {
                let target = self.define(value, self.type_of(first));
                let pair = |text: &'a str| text.rsplit_once("[ ")?.1.trim_end_matches(" ]").rsplit_once(", %");
                let sources = (parts.iter().filter_map(|text| pair(text)))
                    .map(|(source, from)| (self.labels.get(from).copied().unwrap_or(0), self.operand(source)))
                    .collect();
                self.block.phis.push(Phi { target, sources });
            }
            ("select", [_, first, _]) => self.compute(value, self.type_of(first), (Operator::Select, false), &parts),
            ("icmp" | "fcmp", [first, _]) => {
                self.compute(
                    value,
                    Type::Integer { bits: 1, is_signed: false },
                    first.split(' ').find_map(operator)?,
                    &parts,
                );
            }
            (_, [cast]) if cast.contains(" to ") => {
                let (from, to) = cast.rsplit_once(" to ")?;
                self.compute(value, self.type_of(to), operator(opcode)?, &[from]);
            }
            (_, [first, ..]) => self.compute(value, self.type_of(first), operator(opcode)?, &parts),
            _ => return None,
        }
        Some(())
    }

    fn call(&mut self, value: &'a str, rest: &'a str, number: usize) -> Option<()> {
        if let Some((_, assembly)) = rest.split_once(" asm ") {
            let Some(note) = Note::in_assembly(assembly) else { return assembly.contains("\"\", ").then_some(()) };
            let operands = items(assembly.split_once("\"(")?.1).iter().map(|part| self.operand(part)).collect();
            self.push(Action::Note(note, operands));
            return Some(());
        }
        let callee = symbol_in(rest).filter(|callee| !callee.contains(' ')).unwrap_or("");
        let list = rest.split_once('@').filter(|_| !callee.is_empty()).and_then(|parts| parts.1.split_once('('));
        let mut parts = list.map_or(Vec::new(), |list| items(list.1));
        let result = self.type_of(rest);
        let intrinsic = callee.strip_prefix("llvm.").and_then(|name| name.split('.').next());
        match (intrinsic, intrinsic.and_then(operator)) {
            (Some("lifetime"), _) => {
                let action = Action::Forget(Address::behind(self.operand(parts.last()?)), None);
                self.push(action);
                return Some(());
            }
            (Some("dbg" | "assume" | "experimental" | "invariant"), _) => return Some(()),
            (Some(name), Some(found)) if name != "trunc" => {
                self.compute(
                    value,
                    result,
                    found,
                    &parts[..if found.0 == Operator::Absolute { 1 } else { parts.len() }],
                );
                return Some(());
            }
            _ => {}
        }
        let target = match parts.first().and_then(|first| first.split_once("sret(")) {
            Some((_, returned)) => {
                let shape = Shape::structure(self.type_of(returned).bytes());
                Some(Target::Memory(Address::behind(self.operand(parts.remove(0))), shape))
            }
            None => (!value.is_empty()).then(|| Target::Name(self.define(value, result))),
        };
        let arguments = parts.iter().map(|part| self.operand(part)).collect();
        // An intrinsic is named for its type, and the C library's function for a float ends in f.
        let suffix = if intrinsic.is_some() && callee.ends_with(".f32") { "f" } else { "" };
        self.is_fatal |= never_returns(callee);
        if let Some(action) = call(target, &format!("{}{suffix}", intrinsic.unwrap_or(callee)), arguments) {
            if action.reports_time() {
                self.push(Action::Count(number));
            }
            self.push(action);
        }
        Some(())
    }

    fn jump_to(&mut self, label: &str) {
        self.block.successors.extend(self.labels.get(label.trim_start_matches('%')));
    }

    fn terminate(&mut self, opcode: &str, rest: &'a str, number: usize) {
        let parts = items(rest.trim_end_matches(" ["));
        for label in parts.iter().filter_map(|part| part.strip_prefix("label ")) {
            self.jump_to(label);
        }
        self.block.ending = match (opcode, &parts[..]) {
            ("br", [decider, _, _]) => Ending::Branch(self.comparison(decider)),
            ("switch", [decider, ..]) => Ending::Switch(self.operand(decider), Vec::new()),
            ("ret", [value]) => Ending::Return((*value != "void").then(|| self.operand(value))),
            _ => Ending::Jump,
        };
        self.block.source = self.source;
        self.push(Action::Count(number));
    }

    /// Repeats a comparison in the branch that it decides, where g++ has it.
    fn comparison(&mut self, decider: &'a str) -> Computation {
        let decider = self.operand(decider);
        let found = self.block.statements.iter().rev().find_map(|statement| match &statement.action {
            Action::Compute(name, it) if decider == Operand::Name(*name) && it.operator.is_comparison() => {
                Some(it.clone())
            }
            _ => None,
        });
        found.unwrap_or(Computation {
            operator: Operator::NotEqual,
            operands: vec![decider, Operand::Integer(0)],
            of: Type::INT,
        })
    }
}
