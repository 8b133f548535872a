//! Reads `-fdump-ipa-profile-asmname-lineno-uid`: the functions just after g++ has given them edge counters.

mod facts;
mod function;
mod infer;
mod syntax;
mod types;

use std::collections::{BTreeMap, HashMap};

use espalier_support::{Error, Result};
use serde::{Deserialize, Serialize};

pub use self::syntax::COUNTERS;
use self::{function::Lowering, infer::Scope, types::Types};
use super::{Index, untimed};
use crate::form::{Form, Shape, Type};

/// `espalier/core/described.hpp` gives each register type a function whose signature shows its shape.
const DESCRIPTION: &str = "espalier_shape";

/// As much of the compiler's output as timing needs.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Dump {
    /// The signature and the body of each function that takes time.
    functions: Vec<(String, String)>,
    /// The spelling of a pointer to each described type, with its shape.
    shapes: Vec<(String, u32)>,
    /// The read-only variables, with their content where it is known.
    constants: BTreeMap<String, Option<Vec<u8>>>,
    typedefs: BTreeMap<String, Type>,
}

/// What only another run of the compiler can tell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, ts_rs::TS)]
pub struct Questions {
    pub typedefs: bool,
    /// g++ has folded every read of a table, and dropped it.
    pub tables: bool,
}

impl Dump {
    pub fn new(dump: &str, assembly: &str) -> Result<Self> {
        let (callees, constants) = symbol_table(dump);
        let free = untimed(&callees);
        let mut kept = Self::default();
        let (mut rest, mut has_counters) = (dump, false);
        while let Some((before, after)) = rest.split_once("\n{\n") {
            let (body, next) = after.split_once("\n}\n").unwrap_or((after, ""));
            let signature = before.rsplit('\n').next().unwrap_or(before);
            if let Some(symbol) = symbol_of(body) {
                has_counters = true;
                kept.functions.extend((!free.contains(symbol)).then(|| (signature.to_owned(), body.to_owned())));
            } else if signature.contains(DESCRIPTION) {
                kept.shapes.extend(described(signature));
            }
            rest = next;
        }
        // Another form of dump must not pass for a kernel that takes no time.
        if !has_counters && assembly.contains(COUNTERS) {
            return Err(Error::unsupported(
                "Espalier cannot read what this version of g++ writes about a kernel, and so cannot time it; \
                 set CXX to another g++ or to clang++, or use the functional mode",
            ));
        }
        let is_used = |name: &&str| kept.functions.iter().any(|(_, body)| body.contains(&format!("{name}D.")));
        kept.constants = constants.into_iter().filter(is_used).map(|name| (name.to_owned(), None)).collect();
        kept.learn_tables(assembly);
        Ok(kept)
    }

    pub fn learn_tables(&mut self, assembly: &str) {
        let missing: Vec<String> = self.constants.iter().filter(|it| it.1.is_none()).map(|it| it.0.clone()).collect();
        if !missing.is_empty() {
            self.constants.extend(facts::tables(assembly, &missing).into_iter().map(|(name, it)| (name, Some(it))));
        }
    }

    pub fn learn_typedefs(&mut self, tree_dump: &str) {
        self.typedefs = facts::typedefs(tree_dump);
    }

    pub fn read(&self, foreign: &[String]) -> (Form, Questions) {
        let simplified: Vec<Vec<_>> = (self.functions.iter())
            .map(|(_, body)| body.lines().map(str::trim).filter(|it| !it.is_empty()).map(syntax::simplify).collect())
            .collect();
        let mut types = Types::default();
        for (spelling, word) in &self.shapes {
            let pointer = types.spelled(spelling);
            let described = types.pointee(pointer);
            types.get_mut(described).shape = Some(Shape::decode(*word));
        }
        let mut globals = HashMap::new();
        let mut scopes: Vec<Scope> = (self.functions.iter().zip(&simplified))
            .map(|((signature, _), lines)| Scope::infer(signature, lines, &mut types, &mut globals))
            .collect();
        let meaning = |name: &str| types::standard(name).or(self.typedefs.get(name).copied());
        types.resolve_names(meaning);
        scopes.iter_mut().for_each(|scope| scope.settle_namesakes(&mut types));
        let (mut index, mut questions) = (Index::new(foreign), Questions::default());
        for (scope, (_, body)) in scopes.iter_mut().zip(&self.functions) {
            let lowering = Lowering::new(scope, &mut types, &mut globals, &mut index, &self.constants, &mut questions);
            let function = lowering.function(symbol_of(body).unwrap_or_default());
            index.form.functions.push(function);
        }
        (index.form, questions)
    }
}

/// A function's counters are named after it.
fn symbol_of(body: &str) -> Option<&str> {
    Some(syntax::without_uid(body.split_once(COUNTERS)?.1.split_once('[')?.0))
}

/// From `espalier_shape (struct T * D.1, char[SHAPE] * D.2)`.
fn described(signature: &str) -> Option<(String, u32)> {
    let (pointer, shape) = signature.rsplit_once(" (")?.1.split_once(", ")?;
    Some((pointer.rsplit_once(' ')?.0.to_owned(), shape.split(['[', ']']).nth(1)?.parse().ok()?))
}

/// The call graph and the read-only variables. A symbol is written `name/number` there.
fn symbol_table(dump: &str) -> (HashMap<&str, Vec<&str>>, Vec<&str>) {
    let symbol = |word| str::split_once(word, '/').map(|parts| parts.0);
    let (mut graph, mut constants, mut current) = (HashMap::new(), Vec::new(), None);
    for line in dump.lines() {
        if let Some(callees) = line.strip_prefix("  Calls: ") {
            graph.extend(current.map(|caller| (caller, callees.split(' ').filter_map(symbol).collect())));
        } else if line.starts_with("  Varpool flags:") && line.contains("read-only") {
            constants.extend(current);
        } else if !line.starts_with(' ') {
            current = line.split(' ').next().and_then(symbol);
        }
    }
    constants.sort_unstable();
    constants.dedup();
    (graph, constants)
}
