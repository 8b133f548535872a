//! Reads the LLVM IR that clang++ writes. It has no counters yet, so this also says where they go.

use std::collections::HashMap;

use super::{Names, emulation};
use crate::hook::Hook;
use crate::ir::{
    Base, Block, Condition, Function, Kind, Note, Operand, Operator, Phi, Place, Source, Statement, Step, fingerprint,
};

/// Each counter is numbered by the line, from 0, that it is to stand in front of.
pub fn parse(module: &str) -> Vec<Function> {
    let lines: Vec<&str> = module.lines().collect();
    let metadata: HashMap<&str, &str> =
        lines.iter().filter(|line| line.starts_with('!')).filter_map(|line| line.split_once(" = ")).collect();
    let definitions = lines.iter().enumerate().filter(|(_, line)| line.starts_with("define "));
    let mut bodies: Vec<(&str, usize, &[&str])> = Vec::new();
    for (start, line) in definitions {
        let length = lines[start..].iter().position(|line| *line == "}").unwrap_or(1);
        bodies.push((symbol_in(line).unwrap_or(""), start, &lines[start..start + length]));
    }
    let free = emulation(&bodies.iter().map(|&(symbol, _, body)| (symbol, callees(body))).collect());
    let counted = bodies.iter().filter(|(symbol, ..)| !free.contains(symbol));
    counted.map(|&(symbol, start, body)| Reader::new(&metadata, body).read(symbol, start)).collect()
}

fn callees<'a>(body: &[&'a str]) -> Vec<&'a str> {
    let calls = body.iter().skip(1).filter(|line| line.contains("call ") || line.contains("invoke "));
    calls.filter_map(|line| symbol_in(line)).collect()
}

pub fn symbol_in(line: &str) -> Option<&str> {
    Some(line.split_once('@')?.1.split_once('(')?.0.trim_matches('"'))
}

/// Splits at the commas outside brackets, up to a bracket that closes what was open before `text`.
fn items(text: &str) -> Vec<&str> {
    let (mut found, mut start, mut depth, mut is_quoted) = (Vec::new(), 0, 0, false);
    for (at, letter) in text.char_indices().chain([(text.len(), ')')]) {
        match letter {
            '"' => is_quoted = !is_quoted,
            _ if is_quoted => {}
            '(' | '[' | '{' | '<' => depth += 1,
            ')' | ']' | '}' | '>' if depth > 0 => depth -= 1,
            ',' | ')' if depth == 0 => {
                found.push(text[start..at].trim());
                start = at + 1;
                if letter == ')' {
                    break;
                }
            }
            _ => {}
        }
    }
    found.retain(|item| !item.is_empty() && !item.starts_with('!') && !item.starts_with("align "));
    found
}

fn last_word(text: &str) -> &str {
    text.rsplit(' ').next().unwrap_or(text)
}

/// Of the value in `i32 %5`, or of a type alone.
fn kind_of(typed: &str) -> Kind {
    let words = || typed.split(' ');
    if words().any(|word| word == "ptr" || word.ends_with('*')) {
        Kind::Pointer
    } else if words().any(|word| word == "float" || word == "double") {
        Kind::Float
    } else if words().any(|word| word == "i64") {
        Kind::Index
    } else {
        Kind::Integer
    }
}

fn operator(word: &str) -> Option<Operator> {
    use Operator::*;
    Some(match word {
        "add" | "fadd" => Add,
        "sub" | "fsub" => Subtract,
        "mul" | "fmul" => Multiply,
        "sdiv" | "udiv" | "fdiv" => Divide,
        "srem" | "urem" => Remainder,
        "shl" => ShiftLeft,
        "lshr" | "ashr" => ShiftRight,
        "and" => And,
        "or" => Or,
        "xor" => Xor,
        "select" => Select,
        "fneg" => Other,
        "slt" | "ult" | "olt" => Less,
        "sle" | "ule" | "ole" => LessOrEqual,
        "sgt" | "ugt" | "ogt" => Greater,
        "sge" | "uge" | "oge" => GreaterOrEqual,
        "eq" | "oeq" | "ueq" => Equal,
        "ne" | "one" | "une" | "ord" | "uno" => NotEqual,
        _ => return None,
    })
}

/// The sizes of structures are not worked out: they only need to be equal for equal types, and to keep elements apart.
fn size_of(element: &str) -> i64 {
    match element {
        "i8" => 1,
        "i16" => 2,
        "i32" | "float" => 4,
        "i64" | "double" => 8,
        _ => 1024 + (fingerprint(element) % 1024) as i64,
    }
}

fn pointee(pointer: Operand, path: Vec<Step>) -> Place {
    Place { base: Base::Pointee(Box::new(pointer)), path }
}

struct Reader<'a> {
    metadata: &'a HashMap<&'a str, &'a str>,
    body: &'a [&'a str],
    names: Names,
    labels: HashMap<&'a str, usize>,
    /// Values that stand for something simpler: a variable's address, or the second half of a returned vector.
    aliases: HashMap<&'a str, Option<Operand>>,
    blocks: Vec<Block>,
}

impl<'a> Reader<'a> {
    fn new(metadata: &'a HashMap<&'a str, &'a str>, body: &'a [&'a str]) -> Self {
        let labels = body[1..].iter().filter_map(|line| label_of(line)).zip(1..).collect();
        Self {
            metadata,
            body,
            names: Names::default(),
            labels,
            aliases: HashMap::new(),
            blocks: vec![Block::default()],
        }
    }

    fn read(mut self, symbol: &str, first_line: usize) -> Function {
        let parameters =
            items(self.body[0].split_once('@').and_then(|parts| parts.1.split_once('(')).map_or("", |parts| parts.1));
        let has_restrict_parameter =
            parameters.iter().any(|parameter| parameter.contains("noalias") && !parameter.contains("sret"));
        for parameter in parameters {
            self.define(last_word(parameter), kind_of(parameter));
        }
        for (index, line) in self.body.iter().enumerate().skip(1) {
            match label_of(line) {
                // Newer versions name the entry too.
                Some(_) if index == 1 => self.labels.values_mut().for_each(|block| *block -= 1),
                Some(_) => self.blocks.push(Block::default()),
                None => self.instruction(line.trim(), first_line + index),
            }
        }
        Function { symbol: symbol.to_owned(), has_restrict_parameter, kinds: self.names.kinds, blocks: self.blocks }
    }

    fn block(&mut self) -> &mut Block {
        let last = self.blocks.len() - 1;
        &mut self.blocks[last]
    }

    fn define(&mut self, value: &str, kind: Kind) -> usize {
        let name = self.names.number(value, kind);
        self.names.kinds[name] = kind;
        name
    }

    fn operand(&mut self, typed: &str) -> Operand {
        let value = last_word(typed);
        if let Some(global) = typed.split_once('@') {
            let id = fingerprint(global.1.split([' ', ',', ')']).next());
            let path =
                if typed.contains("getelementptr") { vec![Step::Field(fingerprint(global.1))] } else { Vec::new() };
            return Operand::Address(Place { base: Base::Variable { id, is_local: false }, path });
        }
        match value {
            "true" => Operand::Integer(1),
            "false" | "null" => Operand::Integer(0),
            _ if !value.starts_with('%') => {
                value.parse().map_or(Operand::Literal(fingerprint(value)), Operand::Integer)
            }
            _ => match self.aliases.get(value) {
                Some(alias) => alias.clone().unwrap_or(Operand::Constant),
                None => Operand::Name(self.names.number(value, Kind::Integer)),
            },
        }
    }

    fn at(&mut self, pointer: &str) -> Operand {
        Operand::Place(pointee(self.operand(pointer), Vec::new()))
    }

    fn assign(&mut self, value: &str, kind: Kind, operator: Operator, operands: Vec<Operand>) {
        let target = Operand::Name(self.define(value, kind));
        self.block().statements.push(Statement::Assign { target, operator, operands });
    }

    fn source(&self, line: &str) -> Option<Source> {
        let field =
            |node: &'a str, name: &str| Some(node.split_once(name)?.1.split([',', ')']).next()?.trim_matches('"'));
        let location = *self.metadata.get(line.split_once("!dbg ")?.1.split(',').next()?)?;
        let scope = *self.metadata.get(field(location, "scope: ")?)?;
        let file = *self.metadata.get(field(scope, "file: ")?)?;
        let path = std::path::Path::new(field(file, "directory: ")?).join(field(file, "filename: ")?);
        Some(Source { file: path.to_string_lossy().into_owned(), line: field(location, "line: ")?.parse().ok()? })
    }

    fn instruction(&mut self, line: &'a str, number: usize) {
        let (value, instruction) = line.split_once(" = ").filter(|_| line.starts_with('%')).unwrap_or(("", line));
        let instruction =
            ["tail ", "notail ", "musttail "].iter().fold(instruction, |rest, prefix| rest.trim_start_matches(prefix));
        let (opcode, rest) = instruction.split_once(' ').unwrap_or((instruction, ""));
        let parts = items(rest);
        match (opcode, &parts[..]) {
            ("br" | "switch" | "ret" | "unreachable" | "resume", _) => self.terminate(opcode, &parts, line, number),
            // The further lines of a switch and of an invoke.
            (_, [_, case]) if case.starts_with("label ") => self.jump_to(last_word(case)),
            ("to", _) => self.jump_to(rest.split(' ').nth(1).unwrap_or("")),
            ("call" | "invoke", _) => self.call(value, rest, number),
            ("alloca", _) => {
                let variable =
                    Place { base: Base::Variable { id: fingerprint(value), is_local: true }, path: Vec::new() };
                self.aliases.insert(value, Some(Operand::Address(variable)));
            }
            ("load", [loaded, pointer, ..]) => {
                let place = self.at(pointer);
                self.assign(value, kind_of(loaded), Operator::Copy, vec![place]);
            }
            ("store", [stored, pointer, ..]) if self.aliases.get(last_word(stored)) != Some(&None) => {
                let (target, operands) = (self.at(pointer), vec![self.operand(stored)]);
                self.block().statements.push(Statement::Assign { target, operator: Operator::Copy, operands });
            }
            ("getelementptr", [element, pointer, indices @ ..]) => {
                self.element_address(value, element, pointer, indices)
            }
            ("extractvalue", [_, index]) if *index != "0" => _ = self.aliases.insert(value, None),
            ("extractvalue" | "freeze", [whole, ..]) => {
                let operands = vec![self.operand(whole)];
                self.assign(value, Kind::Integer, Operator::Copy, operands);
            }
            ("phi", [first, ..]) => {
                let target = self.define(value, kind_of(first.rsplit_once(" [ ").map_or("", |parts| parts.0)));
                let pairs =
                    parts.iter().filter_map(|pair| pair.rsplit_once("[ ")?.1.trim_end_matches(" ]").rsplit_once(", %"));
                let sources = pairs
                    .map(|(source, from)| (self.labels.get(from).copied().unwrap_or(0), self.operand(source)))
                    .collect();
                self.block().phis.push(Phi { target, sources });
            }
            (_, [cast]) if cast.contains(" to ") => {
                let (from, to) = cast.rsplit_once(" to ").unwrap_or_default();
                let operands = vec![self.operand(from)];
                self.assign(
                    value,
                    kind_of(to),
                    if opcode == "bitcast" { Operator::Copy } else { Operator::Convert },
                    operands,
                );
            }
            (_, [first, ..]) if !value.is_empty() => {
                let is_comparison = opcode.ends_with("cmp");
                let found = if is_comparison { first.split(' ').find_map(operator) } else { operator(opcode) };
                let kind = if is_comparison { Kind::Integer } else { kind_of(parts[usize::from(opcode == "select")]) };
                let operands = parts.iter().map(|part| self.operand(part)).collect();
                self.assign(value, kind, found.unwrap_or(Operator::Other), operands);
            }
            _ => {}
        }
    }

    fn element_address(&mut self, value: &str, element: &str, pointer: &str, indices: &[&str]) {
        let mut address = self.operand(pointer);
        let mut path: Vec<Step> = indices.iter().map(|index| Step::Index(self.operand(index))).collect();
        if let Some(Step::Index(first)) =
            (!path.is_empty()).then(|| path.remove(0)).filter(|first| *first != Step::Index(Operand::Integer(0)))
        {
            let stride = Operand::Integer(size_of(last_word(element)));
            let (distance, moved) = (
                format!("{value} distance"),
                if path.is_empty() { value.to_owned() } else { format!("{value} moved") },
            );
            let step = match (&first, &stride) {
                (Operand::Integer(index), Operand::Integer(stride)) => Operand::Integer(index.wrapping_mul(*stride)),
                _ => {
                    self.assign(&distance, Kind::Index, Operator::Multiply, vec![first, stride]);
                    Operand::Name(self.define(&distance, Kind::Index))
                }
            };
            self.assign(&moved, Kind::Pointer, Operator::Add, vec![address, step]);
            if path.is_empty() {
                return;
            }
            address = Operand::Name(self.define(&moved, Kind::Pointer));
        }
        while path.last() == Some(&Step::Index(Operand::Integer(0))) {
            path.pop();
        }
        self.assign(value, Kind::Pointer, Operator::Copy, vec![Operand::Address(pointee(address, path))]);
    }

    fn call(&mut self, value: &str, rest: &'a str, number: usize) {
        let callee = symbol_in(rest).filter(|callee| !callee.contains(' ')).unwrap_or("");
        let list = rest.split_once('@').filter(|_| !callee.is_empty()).and_then(|parts| parts.1.split_once('('));
        let mut parts = list.map_or(Vec::new(), |list| items(list.1));
        if rest.contains(" asm ") {
            let factor = rest.rsplit_once("(i32 ").and_then(|parts| parts.1.split(')').next()?.parse().ok());
            return self.block().statements.extend(Note::parse(rest, factor.unwrap_or(0)).map(Statement::Note));
        }
        let intrinsic = callee.strip_prefix("llvm.").and_then(|name| name.split('.').next());
        let is_register_sized =
            parts.get(2).and_then(|bytes| last_word(bytes).parse::<u32>().ok()).is_some_and(|bytes| bytes <= 512);
        match intrinsic {
            Some("lifetime" | "dbg" | "assume" | "experimental" | "invariant") => return,
            Some(name @ ("memcpy" | "memmove" | "memset")) if is_register_sized => {
                let (target, source) =
                    (self.at(parts[0]), if name == "memset" { Operand::Constant } else { self.at(parts[1]) });
                return self.block().statements.push(Statement::Assign {
                    target,
                    operator: Operator::Copy,
                    operands: vec![source],
                });
            }
            _ => {}
        }
        let returned = parts.first().is_some_and(|first| first.contains("sret(")).then(|| parts.remove(0));
        let kind = kind_of(rest.split('@').next().unwrap_or(""));
        let target = returned
            .map(|pointer| self.at(pointer))
            .or_else(|| (!value.is_empty()).then(|| Operand::Name(self.define(value, kind))));
        let arguments = parts.iter().map(|part| self.operand(part)).collect();
        let statement = match (Hook::from_symbol(callee), intrinsic, target) {
            (Some(hook), _, target) => Statement::Hook { target, hook, arguments },
            (
                _,
                Some("smin" | "smax" | "umin" | "umax" | "abs" | "fshl" | "fshr" | "ctlz" | "cttz" | "ctpop"),
                Some(target),
            ) => Statement::Assign { target, operator: Operator::Other, operands: arguments },
            (_, _, target) => Statement::Call { target, callee: intrinsic.unwrap_or(callee).to_owned(), arguments },
        };
        if statement.reports_time() {
            self.block().statements.push(Statement::Count(number));
        }
        self.block().statements.push(statement);
    }

    fn jump_to(&mut self, label: &str) {
        let target = self.labels.get(label.trim_start_matches('%')).copied();
        self.block().successors.extend(target);
    }

    fn terminate(&mut self, opcode: &str, parts: &[&str], line: &str, number: usize) {
        for label in parts.iter().filter_map(|part| part.strip_prefix("label ")) {
            self.jump_to(label.split(' ').next().unwrap_or(label));
        }
        if let (true, [decider, _, ..]) = (opcode == "br" || opcode == "switch", parts) {
            let decider = self.operand(decider);
            let operator = if opcode == "br" { Operator::NotEqual } else { Operator::Other };
            let condition = self.take_comparison(&decider).filter(|_| opcode == "br");
            self.block().condition =
                condition.or(Some(Condition { operator, operands: [decider, Operand::Integer(0)] }));
        }
        self.block().source = self.source(line);
        self.block().returns = opcode == "ret";
        self.block().statements.push(Statement::Count(number));
    }

    /// Moves a comparison into the branch that it decides, where g++ has it.
    fn take_comparison(&mut self, decider: &Operand) -> Option<Condition> {
        let statements = &mut self.block().statements;
        let at = statements.iter().rposition(|statement| statement.target() == Some(decider))?;
        let Statement::Assign { operator, operands, .. } = statements[at].clone() else { return None };
        let operands =
            operands.try_into().ok().filter(|_| !matches!(operator, Operator::And | Operator::Or | Operator::Xor))?;
        statements.remove(at);
        Some(Condition { operator, operands })
    }
}

fn label_of(line: &str) -> Option<&str> {
    line.split_once(':').filter(|_| !line.starts_with([' ', ';'])).map(|parts| parts.0)
}
