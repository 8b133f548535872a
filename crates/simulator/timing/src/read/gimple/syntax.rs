//! The statements of g++'s dump, parsed but not yet typed.

use crate::form::{Note, Operator, fingerprint};

#[derive(Clone, Debug)]
pub enum Term<'a> {
    Integer(i64),
    Float(u64),
    /// `{}`, a string, or a vector's lanes.
    Braces,
    /// A value that is assigned once, such as `_5` or `sum_12`.
    Value(&'a str),
    Place(Place<'a>),
    AddressOf(Place<'a>),
    /// The bits of a value, or some of them, as another type.
    Bits(Box<Term<'a>>),
}

#[derive(Clone, Debug)]
pub struct Place<'a> {
    pub root: Root<'a>,
    pub steps: Vec<Step<'a>>,
}

#[derive(Clone, Debug)]
pub enum Root<'a> {
    /// With the number that tells it from its namesakes, as in `sumD.123`.
    Variable(&'a str),
    Pointee(Box<Term<'a>>),
}

#[derive(Clone, Debug)]
pub enum Step<'a> {
    Field(u32),
    Index(Term<'a>),
    /// So many bytes on, and seen as this type, or as what this pointer type points to.
    View {
        offset: i64,
        spelling: &'a str,
        is_pointer: bool,
    },
}

#[derive(Clone, Debug)]
pub enum Expression<'a> {
    Term(Term<'a>),
    Cast(&'a str, Term<'a>),
    Operation(Operator, Vec<Term<'a>>),
    Call(&'a str, Vec<Term<'a>>),
}

#[derive(Clone, Debug)]
pub enum Line<'a> {
    Assign(Option<Term<'a>>, Expression<'a>),
    Clobber(Place<'a>),
    /// The sources are by the dump's numbers of blocks.
    Phi(&'a str, Vec<(&'a str, Term<'a>)>),
    If(Operator, Vec<Term<'a>>),
    Goto(&'a str),
    /// The default label, then each range with its label.
    Switch(Term<'a>, &'a str, Vec<((i64, i64), &'a str)>),
    Label(&'a str),
    Return(Option<Term<'a>>),
    Rethrow,
    Note(Note, Vec<Term<'a>>),
    Count(usize),
    Nothing,
    Unread,
}

pub const COUNTERS: &str = "__gcov0.";

/// `nameD.123` without the number that tells it from its namesakes.
pub fn without_uid(word: &str) -> &str {
    word.rsplit_once("D.")
        .filter(|(_, uid)| uid.bytes().all(|byte| byte.is_ascii_digit()))
        .map_or(word, |parts| parts.0)
}

/// Takes the source locations and the strings, but for our notes, out of a line. Also gives the first location.
pub fn simplify(line: &str) -> (String, Option<(&str, u32)>) {
    let (mut plain, mut source, mut rest) = (String::new(), None, line);
    while let Some(start) = rest.find(['[', '"']) {
        plain += &rest[..start];
        rest = &rest[start..];
        if rest.starts_with('"') {
            let mut is_escaped = true;
            let end = rest.find(|letter| {
                let ends = letter == '"' && !is_escaped;
                is_escaped = letter == '\\' && !is_escaped;
                ends
            });
            let (string, after) = rest.split_at(end.map_or(rest.len(), |end| end + 1));
            plain += if string.starts_with("\"/* espalier ") || string == "\"\"" { string } else { "{}" };
            rest = after;
        } else if let Some((found, after)) = location(rest) {
            source.get_or_insert(found);
            rest = after;
        } else {
            plain.push('[');
            rest = &rest[1..];
        }
    }
    (plain + rest, source)
}

/// `[file:line:column] `, which later versions follow with a discriminator.
fn location(text: &str) -> Option<((&str, u32), &str)> {
    let mut cursor = Cursor { rest: text };
    let inside = cursor.bracketed('[', ']')?;
    let mut parts = inside.rsplitn(3, ':');
    parts.next()?.split(' ').next()?.parse::<u32>().ok()?;
    let line = parts.next()?.parse().ok()?;
    Some(((parts.next().unwrap_or(""), line), cursor.rest.strip_prefix(' ')?))
}

pub fn parse(line: &str) -> Line<'_> {
    let cursor = &mut Cursor { rest: line };
    cursor.line().unwrap_or(Line::Unread)
}

fn operator(text: &str) -> Option<Operator> {
    use Operator::*;
    Some(match text {
        "+" => Add,
        "-" => Subtract,
        "*" | "w*" => Multiply,
        "/" | "/[ex]" | "/[fl]" | "/[cl]" => Divide,
        "%" | "%[fl]" => Remainder,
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
        "!=" | "unord" | "ord" | "<>" => NotEqual,
        "?" | ":" => Select,
        "MIN_EXPR" => Minimum,
        "MAX_EXPR" => Maximum,
        "ABS_EXPR" | "ABSU_EXPR" => Absolute,
        "r<<" | "r>>" | "h*" => Other,
        _ if text.ends_with("_EXPR") => Other,
        _ => return None,
    })
}

struct Cursor<'a> {
    rest: &'a str,
}

impl<'a> Cursor<'a> {
    fn eat(&mut self, prefix: &str) -> bool {
        self.rest.strip_prefix(prefix).map(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, prefix: &str) -> Option<()> {
        self.eat(prefix).then_some(())
    }

    fn until(&mut self, end: char) -> Option<&'a str> {
        let (before, after) = self.rest.split_once(end)?;
        self.rest = after;
        Some(before)
    }

    /// What stands between two brackets, if they open here.
    fn bracketed(&mut self, open: char, close: char) -> Option<&'a str> {
        let mut depth = 0;
        let end = self.rest.starts_with(open).then_some(self.rest)?.find(|letter| {
            depth += i32::from(letter == open) - i32::from(letter == close);
            depth == 0
        })?;
        let inside = &self.rest[1..end];
        self.rest = &self.rest[end + 1..];
        Some(inside)
    }

    fn word(&mut self) -> &'a str {
        let end = self.rest.find(|letter: char| !letter.is_alphanumeric() && !"_$.#".contains(letter));
        let (word, rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        self.rest = rest;
        word
    }

    fn line(&mut self) -> Option<Line<'a>> {
        let line = self.rest;
        if ["else", "PROF_", "//", "# DEBUG", "GIMPLE_NOP"].iter().any(|start| line.starts_with(start)) {
            Some(Line::Nothing)
        } else if self.eat("goto <bb ") {
            self.until('>').map(Line::Goto)
        } else if self.eat("if (") {
            let Expression::Operation(operator, operands) = self.expression()? else { return None };
            Some(Line::If(operator, operands))
        } else if self.eat("switch (") {
            self.switch()
        } else if line == "return;" || self.eat("return ") {
            Some(Line::Return(self.term().filter(|_| line != "return;")))
        } else if self.eat("resx ") {
            Some(Line::Rethrow)
        } else if self.eat("# ") {
            self.phi()
        } else if line.ends_with(':') {
            Some(Line::Label(line.split([' ', ':']).next()?.trim_matches(['<', '>'])))
        } else if self.eat("__asm__") {
            self.assembly()
        } else if self.eat(COUNTERS) {
            self.until('[')?;
            self.until(']')?.parse().ok().map(Line::Count)
        } else {
            self.assignment()
        }
    }

    fn assignment(&mut self) -> Option<Line<'a>> {
        let start = self.rest;
        let mut target = self.term();
        if !self.eat(" = ") && !self.eat(" ={v} ") {
            (self.rest, target) = (start, None);
        }
        if self.eat("{CLOBBER") {
            return Some(if let Some(Term::Place(place)) = target { Line::Clobber(place) } else { Line::Nothing });
        }
        let expression = self.expression()?;
        self.expect(";")?;
        Some(Line::Assign(target, expression))
    }

    fn assembly(&mut self) -> Option<Line<'a>> {
        let Some(note) = Note::in_assembly(self.rest) else {
            return self.rest.contains("(\"\"").then_some(Line::Nothing);
        };
        let operands = self.rest.split_once(": {} ").and_then(|(_, rest)| Cursor { rest }.term());
        Some(Line::Note(note, Vec::from_iter(operands)))
    }

    fn switch(&mut self) -> Option<Line<'a>> {
        let value = self.term()?;
        let label = |text: &'a str| Some(text.split([' ', ',']).next()?.trim_matches(['<', '>']));
        let mut cases = self.rest.strip_prefix(") <default: ")?.split(", case ");
        let default = label(cases.next()?)?;
        let case = |text: &'a str| {
            let (range, target) = text.split_once(": ")?;
            let (low, high) = range.split_once(" ... ").unwrap_or((range, range));
            Some(((low.parse::<i128>().ok()? as i64, high.parse::<i128>().ok()? as i64), label(target)?))
        };
        Some(Line::Switch(value, default, cases.map(case).collect::<Option<_>>()?))
    }

    fn phi(&mut self) -> Option<Line<'a>> {
        let Term::Value(target) = self.term()? else { return None };
        let mut sources = Vec::new();
        let mut goes_on = self.eat(" = PHI <");
        while goes_on {
            let source = self.term()?;
            sources.push((self.bracketed('(', ')')?, source));
            goes_on = self.eat(", ");
        }
        Some(Line::Phi(target, sources))
    }

    fn expression(&mut self) -> Option<Expression<'a>> {
        let start = self.rest;
        if !start.starts_with("(*")
            && let Some(spelling) = self.bracketed('(', ')')
        {
            self.eat(" ");
            return Some(Expression::Cast(spelling, self.term()?));
        }
        let word = self.word();
        if word == "OBJ_TYPE_REF" {
            self.bracketed('(', ')')?;
            return Some(Expression::Call("", self.list(" (", ")")?));
        }
        let is_indirect = self.eat("(D)");
        if word != "__complex__" && !word.is_empty() && self.rest.starts_with(" (") {
            let is_named = !is_indirect && (word.starts_with('.') || without_uid(word) != word);
            return Some(Expression::Call(if is_named { without_uid(word) } else { "" }, self.list(" (", ")")?));
        }
        if word.ends_with("_EXPR") && !word.contains("PART") && self.rest.starts_with(" <") {
            return Some(Expression::Operation(operator(word)?, self.list(" <", ">")?));
        }
        self.rest = start;
        if !self.is_at_number() && (self.eat("-") || self.eat("~")) {
            let operator = if start.starts_with('-') { Operator::Negate } else { Operator::Not };
            return Some(Expression::Operation(operator, vec![self.term()?]));
        }
        let (mut operands, mut found) = (vec![self.term()?], None);
        while self.eat(" ") {
            found = Some(operator(self.until(' ')?)?);
            operands.push(self.term()?);
        }
        Some(match found {
            Some(operator) => Expression::Operation(operator, operands),
            None => Expression::Term(operands.pop()?),
        })
    }

    fn list(&mut self, open: &str, close: &str) -> Option<Vec<Term<'a>>> {
        let mut terms = Vec::new();
        self.expect(open)?;
        while !self.eat(close) {
            terms.push(self.term()?);
            self.eat(", ");
        }
        Some(terms)
    }

    fn is_at_number(&self) -> bool {
        let digits = self.rest.trim_start_matches(['-', ' ']);
        digits.starts_with(|letter: char| letter.is_ascii_digit())
            || ["Inf", "Nan"].contains(&Cursor { rest: digits }.word())
    }

    fn number(&mut self) -> Term<'a> {
        let start = self.rest;
        self.eat(" ");
        let is_negative = self.eat("-");
        let word = self.word();
        if word.ends_with('e') && (self.eat("+") || self.eat("-")) {
            self.word();
        }
        self.eat("(OVF)");
        let digits = word.trim_end_matches('B');
        let whole = digits.strip_prefix("0x").map_or(digits.parse(), |hex| u128::from_str_radix(hex, 16));
        match whole {
            Ok(value) if is_negative => Term::Integer((value as i64).wrapping_neg()),
            Ok(value) => Term::Integer(value as i64),
            Err(_) => Term::Float(fingerprint(&start[..start.len() - self.rest.len()])),
        }
    }

    fn term(&mut self) -> Option<Term<'a>> {
        if self.eat("&") {
            return Some(match self.term()? {
                Term::Place(place) => Term::AddressOf(place),
                other => other,
            });
        }
        if self.is_at_number() {
            return Some(self.number());
        }
        if self.eat("__complex__ ") {
            return self.bracketed('(', ')').map(|_| Term::Braces);
        }
        let mut term = self.primary()?;
        loop {
            if self.eat("->") {
                term = pointee(term, Vec::new());
            } else if !self.rest.starts_with(['.', '[']) {
                return Some(term);
            }
            let steps = if self.eat("[") {
                let index = self.term()?;
                self.expect("]")?;
                vec![Step::Index(index)]
            } else {
                fields(self.word())
            };
            if let Term::Place(place) = &mut term {
                place.steps.extend(steps);
            }
        }
    }

    fn primary(&mut self) -> Option<Term<'a>> {
        if self.bracketed('{', '}').is_some() || self.eat("\"\"") {
            return Some(Term::Braces);
        } else if self.eat("(*") {
            let pointer = self.term()?;
            return self.expect(")").map(|()| pointee(pointer, Vec::new()));
        } else if self.eat("*") {
            return Some(pointee(self.primary()?, Vec::new()));
        } else if self.eat("<retval>") {
            let start = self.word();
            return Some(if self.eat("(D)") { Term::Value(start) } else { variable("<retval>", fields(start)) });
        }
        let word = self.word();
        match word {
            "" => None,
            "MEM" => {
                self.eat(" ");
                let accessed = self.bracketed('<', '>');
                self.eat(" ");
                self.expect("[")?;
                let (cast, pointer) = (self.bracketed('(', ')')?, self.term()?);
                let offset =
                    if let Some(Term::Integer(bytes)) = self.eat(" + ").then(|| self.number()) { bytes } else { 0 };
                self.until(']')?;
                let view = Step::View { offset, spelling: accessed.unwrap_or(cast), is_pointer: accessed.is_none() };
                Some(pointee(pointer, vec![view]))
            }
            "VIEW_CONVERT_EXPR" => {
                let spelling = self.bracketed('<', '>')?;
                Some(viewed(self.list("(", ")")?.pop()?, 0, spelling))
            }
            "BIT_FIELD_REF" => match self.list(" <", ">")?[..] {
                [ref whole, _, Term::Integer(bit)] => Some(viewed(whole.clone(), bit / 8, "")),
                _ => None,
            },
            "REALPART_EXPR" | "IMAGPART_EXPR" => {
                Some(viewed(self.list(" <", ">")?.pop()?, 4 * i64::from(word == "IMAGPART_EXPR"), ""))
            }
            _ if word.rsplit_once('_').is_some_and(|(_, version)| version.parse::<u32>().is_ok()) => {
                self.eat("(D)");
                self.eat("(ab)");
                Some(Term::Value(word))
            }
            _ => {
                let (name, rest) = word.split_at(uids(word).next().map_or(word.len(), |(_, end)| end));
                Some(variable(name, fields(rest)))
            }
        }
    }
}

/// Each number after a `D.`, and where it ends.
fn uids(word: &str) -> impl Iterator<Item = (u32, usize)> {
    word.match_indices("D.").filter_map(|(at, _)| {
        let end = at + 2 + word[at + 2..].bytes().take_while(u8::is_ascii_digit).count();
        let is_whole = word[end..].is_empty() || word[end..].starts_with('.');
        Some((word[at + 2..end].parse().ok().filter(|_| is_whole)?, end))
    })
}

fn fields<'a>(word: &str) -> Vec<Step<'a>> {
    uids(word).map(|(uid, _)| Step::Field(uid)).collect()
}

fn variable<'a>(name: &'a str, steps: Vec<Step<'a>>) -> Term<'a> {
    Term::Place(Place { root: Root::Variable(name), steps })
}

fn pointee<'a>(pointer: Term<'a>, steps: Vec<Step<'a>>) -> Term<'a> {
    Term::Place(Place { root: Root::Pointee(Box::new(pointer)), steps })
}

fn viewed<'a>(whole: Term<'a>, offset: i64, spelling: &'a str) -> Term<'a> {
    let Term::Place(mut place) = whole else { return Term::Bits(Box::new(whole)) };
    place.steps.push(Step::View { offset, spelling, is_pointer: false });
    Term::Place(place)
}
