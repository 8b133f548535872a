//! Readers of what the compilers write about a kernel.

pub mod gimple;
mod gimple_operand;
pub mod llvm;

use std::collections::{HashMap, HashSet};

use crate::ir::{Kind, Name};

/// The functions that take no time of the core: the hooks, and what they call. `callees` is the call graph.
fn emulation<'a>(callees: &HashMap<&'a str, Vec<&'a str>>) -> HashSet<&'a str> {
    let is_root = |symbol: &&str| {
        let name = symbol.trim_start_matches(['_', 'Z', 'N']);
        ["8espalier4cost", "espalier_", "gcov"].iter().any(|start| name.starts_with(start))
    };
    let mut pending: Vec<&str> = callees.keys().copied().filter(is_root).collect();
    let mut found = HashSet::new();
    while let Some(symbol) = pending.pop() {
        if found.insert(symbol) {
            pending.extend(callees.get(symbol).into_iter().flatten());
        }
    }
    found
}

/// Numbers a function's names as they appear.
#[derive(Default)]
struct Names {
    numbers: HashMap<String, Name>,
    kinds: Vec<Kind>,
}

impl Names {
    fn number(&mut self, text: &str, kind: Kind) -> Name {
        if let Some(&name) = self.numbers.get(text) {
            return name;
        }
        self.kinds.push(kind);
        self.numbers.insert(text.to_owned(), self.kinds.len() - 1);
        self.kinds.len() - 1
    }
}
