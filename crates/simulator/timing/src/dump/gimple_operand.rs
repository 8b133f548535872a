//! The operands and expressions of g++'s dump.

use std::collections::HashMap;

use super::Names;
use crate::ir::{Base, Kind, Operand, Operator, Place, Step, fingerprint};

/// What a function declares.
#[derive(Default)]
pub struct Scope {
    pub(super) names: Names,
    /// By a variable's name without its number, which is how values refer to it.
    pub kinds: HashMap<String, Kind>,
    pub locals: std::collections::HashSet<u64>,
}

pub enum Expression {
    Operation(Operator, Vec<Operand>),
    Call(String, Vec<Operand>),
}

pub struct Cursor<'a> {
    pub rest: &'a str,
    pub scope: &'a mut Scope,
}

/// `nameD.123` without the number that tells it from its namesakes.
pub fn without_uid(word: &str) -> &str {
    word.rsplit_once("D.")
        .filter(|(_, uid)| uid.bytes().all(|byte| byte.is_ascii_digit()))
        .map_or(word, |parts| parts.0)
}

/// Parts `aD.1.bD.2` into `aD.1` and `bD.2`.
fn declarations(mut word: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        word = word.trim_start_matches('.');
        let digits = |start: usize| word[start..].bytes().take_while(u8::is_ascii_digit).count();
        let uid = word.match_indices("D.").map(|(at, _)| at + 2).find(|&start| digits(start) > 0);
        let (first, rest) = word.split_at(uid.map_or(word.len(), |start| start + digits(start)));
        word = rest;
        (!first.is_empty()).then_some(first)
    })
}

/// Fields without a name are base classes, which begin where their object does.
fn fields<'a>(words: impl Iterator<Item = &'a str>) -> impl Iterator<Item = Step> {
    words.map(without_uid).filter(|name| !name.is_empty()).map(|name| Step::Field(fingerprint(name)))
}

fn operator(text: &str) -> Operator {
    use Operator::*;
    match text {
        "+" => Add,
        "-" => Subtract,
        "*" | "w*" => Multiply,
        "/" => Divide,
        "%" => Remainder,
        "<<" => ShiftLeft,
        ">>" => ShiftRight,
        "&" => And,
        "|" => Or,
        "^" => Xor,
        "<" | "u<" => Less,
        "<=" | "u<=" => LessOrEqual,
        ">" | "u>" => Greater,
        ">=" | "u>=" => GreaterOrEqual,
        "==" | "u==" => Equal,
        "!=" | "unord" | "ord" => NotEqual,
        "MIN_EXPR" => Minimum,
        "MAX_EXPR" => Maximum,
        _ => Other,
    }
}

impl<'a> Cursor<'a> {
    pub fn eat(&mut self, prefix: &str) -> bool {
        self.rest.strip_prefix(prefix).map(|rest| self.rest = rest).is_some()
    }

    /// Skips a bracketed type, if one stands here.
    fn skip(&mut self, open: char, close: char) -> bool {
        if !self.rest.starts_with(open) {
            return false;
        }
        let mut depth = 0;
        let end = self.rest.find(|letter| {
            depth += i32::from(letter == open) - i32::from(letter == close);
            depth == 0
        });
        self.rest = end.map_or("", |end| self.rest[end + 1..].trim_start());
        true
    }

    fn word(&mut self) -> &'a str {
        let end = self.rest.find(|letter: char| !letter.is_alphanumeric() && !"_$.#".contains(letter));
        let (word, rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        self.rest = rest;
        word
    }

    pub fn operand(&mut self) -> Operand {
        if self.eat("&") {
            return match self.operand() {
                Operand::Place(place) => Operand::Address(place),
                _ => Operand::Constant,
            };
        }
        if self.is_at_number() {
            return self.number();
        }
        if self.skip('{', '}') {
            return Operand::Constant;
        }
        let mut operand = self.primary();
        loop {
            if self.eat("->") {
                operand = Operand::Place(Place { base: Base::Pointee(Box::new(operand)), path: Vec::new() });
            } else if !self.rest.starts_with(['.', '[']) {
                return operand;
            }
            let steps = if self.eat("[") {
                let index = self.operand();
                self.eat("]");
                vec![Step::Index(index)]
            } else {
                fields(declarations(self.word())).collect()
            };
            if let Operand::Place(place) = &mut operand {
                place.path.extend(steps);
            }
        }
    }

    fn is_at_number(&self) -> bool {
        self.rest.trim_start_matches('-').starts_with(|letter: char| letter.is_ascii_digit())
    }

    fn number(&mut self) -> Operand {
        let start = self.rest;
        let is_negative = self.eat("-");
        let word = self.word();
        if word.ends_with('e') && (self.eat("+") || self.eat("-")) {
            self.word();
        }
        self.eat("(OVF)");
        // A step down an unsigned counter is written as a large step up.
        match word.trim_end_matches('B').parse::<u64>() {
            Ok(value) if is_negative => Operand::Integer((value as i64).wrapping_neg()),
            Ok(value @ 0xffff_0000..=0xffff_ffff) => Operand::Integer((value as i32).into()),
            Ok(value) => Operand::Integer(value as i64),
            Err(_) => Operand::Literal(fingerprint(&start[..start.len() - self.rest.len()])),
        }
    }

    fn primary(&mut self) -> Operand {
        let pointee = |pointer, path| Operand::Place(Place { base: Base::Pointee(Box::new(pointer)), path });
        if self.eat("(*") {
            let pointer = self.operand();
            self.eat(")");
            return pointee(pointer, Vec::new());
        }
        if self.eat("*") {
            return pointee(self.primary(), Vec::new());
        }
        let word = self.word();
        match word {
            "MEM" => {
                self.eat(" ");
                self.skip('<', '>');
                self.eat("[");
                self.skip('(', ')');
                let pointer = self.operand();
                let offset = if self.eat(" + ") { self.number() } else { Operand::Integer(0) };
                self.rest = self.rest.split_once(']').map_or("", |parts| parts.1);
                pointee(pointer, if let Operand::Integer(bytes) = offset { vec![Step::Bytes(bytes)] } else { vec![] })
            }
            "VIEW_CONVERT_EXPR" => {
                self.skip('<', '>');
                self.list("(", ")").into_iter().next().unwrap_or(Operand::Constant)
            }
            "REALPART_EXPR" | "IMAGPART_EXPR" | "BIT_FIELD_REF" => {
                self.list(" <", ">").into_iter().next().unwrap_or(Operand::Constant)
            }
            "" if self.eat("<retval>") => self.variable("<retval>"),
            "" | "Inf" | "Nan" => Operand::Constant,
            _ => self.variable(word),
        }
    }

    fn variable(&mut self, word: &str) -> Operand {
        let version = word.rsplit_once('_').filter(|(_, version)| version.parse::<u32>().is_ok());
        if let Some((variable, _)) = version {
            self.eat("(D)");
            self.eat("(ab)");
            let kind = self.scope.kinds.get(word).or(self.scope.kinds.get(variable)).copied().unwrap_or_default();
            return Operand::Name(self.scope.names.number(word, kind));
        }
        let mut parts = declarations(word);
        let id = fingerprint(parts.next().unwrap_or(word));
        let is_local = word.starts_with('<') || self.scope.locals.contains(&id);
        Operand::Place(Place { base: Base::Variable { id, is_local }, path: fields(parts).collect() })
    }

    fn list(&mut self, open: &str, close: &str) -> Vec<Operand> {
        let mut operands = Vec::new();
        self.eat(open);
        while !self.eat(close) && !self.rest.is_empty() {
            operands.push(self.operand());
            if !self.eat(", ") && !self.rest.starts_with(close) {
                self.rest = "";
            }
        }
        operands
    }

    pub fn expression(&mut self) -> Expression {
        let start = self.rest;
        if !self.rest.starts_with("(*") && self.skip('(', ')') {
            return Expression::Operation(Operator::Convert, vec![self.operand()]);
        }
        let word = self.word();
        if word == "OBJ_TYPE_REF" {
            self.skip('(', ')');
            return Expression::Call(String::new(), self.list("(", ")"));
        }
        if self.eat("(D) (") || self.eat(" (") {
            return Expression::Call(without_uid(word).to_owned(), self.list("", ")"));
        }
        if word.ends_with("_EXPR") && !word.contains("PART") && self.rest.starts_with(" <") {
            return Expression::Operation(operator(word), self.list(" <", ">"));
        }
        self.rest = start;
        if !self.is_at_number() && (self.eat("-") || self.eat("~")) {
            return Expression::Operation(Operator::Other, vec![self.operand()]);
        }
        let mut operands = vec![self.operand()];
        let mut found = Operator::Copy;
        while let Some((sign, rest)) = self.rest.strip_prefix(' ').and_then(|rest| rest.split_once(' ')) {
            self.rest = rest;
            found = if sign == "?" || sign == ":" { Operator::Select } else { operator(sign) };
            operands.push(self.operand());
        }
        Expression::Operation(found, operands)
    }
}
