//! Reads `-fdump-ipa-profile-asmname-lineno-uid`: the functions just after g++ has given them edge counters.

use std::collections::HashMap;

use espalier_support::{Error, Result};

use super::emulation;
use super::gimple_operand::{Cursor, Expression, Scope, without_uid};
use crate::hook::Hook;
use crate::ir::{Block, Condition, Function, Kind, Note, Operand, Operator, Phi, Source, Statement, fingerprint};

pub const COUNTERS: &str = "__gcov0.";

/// The functions that take time on the core.
pub fn parse(dump: &str, assembly: &str) -> Result<Vec<Function>> {
    let mut functions = Vec::new();
    let mut rest = dump;
    while let Some((before, after)) = rest.split_once("\n{\n") {
        let (body, next) = after.split_once("\n}\n").unwrap_or((after, ""));
        if body.contains(COUNTERS) {
            functions.push(Reader::default().read(before.rsplit('\n').next().unwrap_or(before), body));
        }
        rest = next;
    }
    // Another form of dump must not pass for a kernel that takes no time.
    let is_unread = |function: &Function| function.symbol.is_empty();
    if functions.iter().any(is_unread) || (functions.is_empty() && assembly.contains(COUNTERS)) {
        return Err(Error::unsupported(
            "Espalier cannot read what this version of g++ writes about a kernel, and so cannot time it; \
             set CXX to another g++ or to clang++, or use the functional mode",
        ));
    }
    let free = emulation(&call_graph(dump));
    functions.retain(|function| !free.contains(function.symbol.as_str()));
    Ok(functions)
}

/// From the dump's symbol table, where a symbol is written `name/number`.
fn call_graph(dump: &str) -> HashMap<&str, Vec<&str>> {
    let symbol = |word| str::split_once(word, '/').map(|parts| parts.0);
    let (mut graph, mut caller) = (HashMap::new(), None);
    for line in dump.lines() {
        if let Some(callees) = line.strip_prefix("  Calls: ") {
            graph.extend(caller.map(|caller| (caller, callees.split(' ').filter_map(symbol).collect())));
        } else if !line.starts_with(' ') {
            caller = line.split(' ').next().and_then(symbol);
        }
    }
    graph
}

fn kind_of(declared: &str) -> Kind {
    let has = |names: &[&str]| declared.split([' ', '(']).any(|word| names.contains(&without_uid(word)));
    if declared.contains(['*', '&']) || has(&["pointer", "iterator"]) {
        Kind::Pointer
    } else if has(&["float", "double"]) {
        Kind::Float
    } else if has(&["long", "sizetype", "size_t", "ptrdiff_t", "uintptr_t"]) && !declared.contains("long long") {
        Kind::Index
    } else {
        Kind::Integer
    }
}

/// Takes the source locations and the string literals out of a line, and returns the first location.
fn simplify(line: &str) -> (String, Option<Source>) {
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
            plain += "{}";
            rest = end.map_or("", |end| &rest[end + 1..]);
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
fn location(text: &str) -> Option<(Source, &str)> {
    let mut depth = 0;
    let end = text.find(|letter| {
        depth += i32::from(letter == '[') - i32::from(letter == ']');
        depth == 0
    })?;
    let (inside, after) = (&text[1..end], text[end + 1..].strip_prefix(' ')?);
    let mut parts = inside.rsplitn(3, ':');
    parts.next()?.split(' ').next()?.parse::<u32>().ok()?;
    let line = parts.next()?.parse().ok()?;
    Some((Source { file: parts.next().unwrap_or("").to_owned(), line }, after))
}

/// Reads one function. Jumps keep the labels of the dump until all blocks are known.
#[derive(Default)]
struct Reader {
    scope: Scope,
    function: Function,
    labels: HashMap<String, usize>,
    jumps: Vec<Vec<String>>,
    is_open: Vec<bool>,
}

impl Reader {
    fn read(mut self, signature: &str, body: &str) -> Function {
        self.function.has_restrict_parameter = signature.contains(" restrict ");
        let parameters = signature.rsplit_once(" (").map_or("", |parts| parts.1);
        parameters.trim_end_matches(')').split(", ").for_each(|parameter| self.declare(parameter));
        for line in body.lines().map(str::trim) {
            if let Some((label, _)) = line.strip_prefix("<bb ").and_then(|rest| rest.split_once('>')) {
                self.labels.insert(label.to_owned(), self.function.blocks.len());
                self.function.blocks.push(Block::default());
                self.jumps.push(Vec::new());
                self.is_open.push(true);
            } else if self.function.blocks.is_empty() {
                self.declare(line.split(" = ").next().unwrap_or(line).trim_end_matches(';'));
            } else if !line.is_empty() {
                self.line(line);
            }
        }
        self.link()
    }

    fn declare(&mut self, declaration: &str) {
        let Some((declared, variable)) = declaration.rsplit_once(' ') else { return };
        let variable = variable.split('[').next().unwrap_or(variable);
        // Values carry only their variable's name. Among namesakes a float gives way: its temporaries still tell.
        let kind = kind_of(declared);
        let known = self.scope.kinds.entry(without_uid(variable).to_owned()).or_insert(kind);
        if kind != Kind::Float {
            *known = kind;
        }
        if !declared.starts_with("static ") && !declared.starts_with("extern ") {
            self.scope.locals.insert(fingerprint(variable));
        }
    }

    fn line(&mut self, original: &str) {
        let (line, source) = simplify(original);
        let index = self.function.blocks.len() - 1;
        let block = &mut self.function.blocks[index];
        let mut cursor = Cursor { rest: line.split(';').next().unwrap_or(""), scope: &mut self.scope };
        if cursor.eat("goto <bb ") {
            self.jumps[index].push(cursor.rest.trim_end_matches('>').to_owned());
        } else if cursor.eat("if (") {
            if let Expression::Operation(operator, operands) = cursor.expression() {
                block.condition = operands.try_into().ok().map(|operands| Condition { operator, operands });
            }
            block.source = source;
        } else if cursor.eat("switch (") {
            block.condition =
                Some(Condition { operator: Operator::Other, operands: [cursor.operand(), Operand::Constant] });
            let cases = cursor.rest.split(": ").skip(1);
            self.jumps[index].extend(cases.filter_map(|case| case.split([' ', ',']).next()).map(label));
        } else if cursor.rest == "return" || cursor.rest.starts_with("return ") {
            (block.returns, block.source, self.is_open[index]) = (true, source, false);
        } else if cursor.rest.starts_with("resx ") {
            self.is_open[index] = false;
        } else if cursor.eat("# ") {
            block.phis.extend(phi(cursor));
        } else if line.ends_with(':') {
            self.labels.insert(label(line.split([' ', ':']).next().unwrap_or("")), index);
        } else if cursor.rest.starts_with("__asm__") {
            let value = line.trim_end_matches([')', ';']).rsplit(' ').next().and_then(|value| value.parse().ok());
            block.statements.extend(Note::parse(original, value.unwrap_or(0)).map(Statement::Note));
        } else if cursor.eat(COUNTERS) {
            let (array, rest) = cursor.rest.split_once('[').unwrap_or_default();
            if self.function.symbol.is_empty() {
                self.function.symbol = without_uid(array).to_owned();
            }
            block.statements.extend(rest.split(']').next().and_then(|index| index.parse().ok()).map(Statement::Count));
        } else if !["else", "PROF_", "//"].iter().any(|start| line.starts_with(start)) && !line.contains("{CLOBBER") {
            let statement = statement(cursor);
            // The dump does not mark the calls that never return.
            if let Some(Statement::Call { callee, .. }) = &statement {
                self.is_open[index] &= !never_returns(callee);
            }
            block.statements.extend(statement);
        }
    }

    fn link(mut self) -> Function {
        let count = self.function.blocks.len();
        for (index, block) in self.function.blocks.iter_mut().enumerate() {
            block.successors = self.jumps[index].iter().filter_map(|label| self.labels.get(label).copied()).collect();
            if self.jumps[index].is_empty() && self.is_open[index] && index + 1 < count {
                block.successors.push(index + 1);
            }
            for (predecessor, _) in block.phis.iter_mut().flat_map(|phi| &mut phi.sources) {
                *predecessor = self.labels.get(&predecessor.to_string()).copied().unwrap_or(usize::MAX);
            }
        }
        Function { kinds: self.scope.names.kinds, ..self.function }
    }
}

fn label(text: &str) -> String {
    text.trim_matches(['<', '>']).to_owned()
}

fn never_returns(callee: &str) -> bool {
    let callee = callee.trim_start_matches("__builtin_");
    ["abort", "exit", "_exit", "trap", "espalier_fail", "__assert_fail", "__cxa_throw"].contains(&callee)
        || callee.contains("__throw_")
        || callee.ends_with("unreachable")
}

/// The sources are numbered as the dump numbers blocks, until [`Reader::link`].
fn phi(mut cursor: Cursor) -> Option<Phi> {
    let Operand::Name(target) = cursor.operand() else { return None };
    let mut sources = Vec::new();
    let mut goes_on = cursor.eat(" = PHI <");
    while goes_on {
        let operand = cursor.operand();
        let (block, rest) = cursor.rest.strip_prefix('(')?.split_once(')')?;
        sources.push((block.parse().ok()?, operand));
        cursor.rest = rest;
        goes_on = cursor.eat(", ");
    }
    Some(Phi { target, sources })
}

fn statement(mut cursor: Cursor) -> Option<Statement> {
    let start = cursor.rest;
    let mut target = Some(cursor.operand());
    if !cursor.eat(" = ") && !cursor.eat(" ={v} ") {
        (cursor.rest, target) = (start, None);
    }
    Some(match cursor.expression() {
        Expression::Operation(operator, operands) => Statement::Assign { target: target?, operator, operands },
        Expression::Call(callee, arguments) => match Hook::from_symbol(&callee) {
            Some(hook) => Statement::Hook { target, hook, arguments },
            None => Statement::Call { target, callee, arguments },
        },
    })
}
