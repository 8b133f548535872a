//! Reads the LLVM IR that clang++ writes. It has no counters yet, so this also says where they go.

mod function;
mod types;

use std::collections::HashMap;

use self::types::Layouts;
use super::{Index, untimed};
use crate::form::{Form, Source};

struct Module<'a> {
    layouts: Layouts<'a>,
    metadata: HashMap<&'a str, &'a str>,
    globals: HashMap<&'a str, &'a str>,
}

/// Each counter is numbered by the line, from 0, that it is to stand in front of.
pub fn read(text: &str, foreign: &[String]) -> Form {
    let lines: Vec<&str> = text.lines().collect();
    let definitions = |start: char, sign: &'static str| {
        lines.iter().filter(move |line| line.starts_with(start)).filter_map(move |line| line.split_once(sign)).collect()
    };
    let module = Module {
        layouts: Layouts(definitions('%', " = type ")),
        metadata: definitions('!', " = "),
        globals: definitions('@', " = "),
    };
    let mut bodies: Vec<(&str, usize, &[&str])> = Vec::new();
    for (start, line) in lines.iter().enumerate().filter(|(_, line)| line.starts_with("define ")) {
        let length = lines[start..].iter().position(|line| *line == "}").unwrap_or(1);
        bodies.push((symbol_in(line).unwrap_or(""), start, &lines[start..start + length]));
    }
    let free = untimed(&bodies.iter().map(|&(symbol, _, body)| (symbol, callees(body))).collect());
    let mut index = Index::new(foreign);
    for &(symbol, start, body) in bodies.iter().filter(|(symbol, ..)| !free.contains(symbol)) {
        let function = function::read(&module, &mut index, symbol, start, body);
        index.form.functions.push(function);
    }
    index.form
}

fn callees<'a>(body: &[&'a str]) -> Vec<&'a str> {
    let calls = body.iter().skip(1).filter(|line| line.contains("call ") || line.contains("invoke "));
    calls.filter_map(|line| symbol_in(line)).collect()
}

pub fn symbol_in(line: &str) -> Option<&str> {
    Some(line.split_once('@')?.1.split_once('(')?.0.trim_matches('"'))
}

impl Module<'_> {
    /// The innermost place that is the user's, among those that an instruction was inlined through.
    fn source(&self, line: &str, index: &mut Index) -> Option<Source> {
        fn field<'a>(node: &'a str, name: &str) -> Option<&'a str> {
            Some(node.split_once(name)?.1.split([',', ')']).next()?.trim_matches('"'))
        }
        let node = |id: &str| self.metadata.get(id).copied();
        let first = node(line.split_once("!dbg ")?.1.split(',').next()?);
        std::iter::successors(first, |location| node(field(location, "inlinedAt: ")?)).find_map(|location| {
            let file = node(field(node(field(location, "scope: ")?)?, "file: ")?)?;
            let path = std::path::Path::new(field(file, "directory: ")?).join(field(file, "filename: ")?);
            index.source(&path.to_string_lossy(), field(location, "line: ")?.parse().ok()?)
        })
    }
}
