//! Readers of what the compilers write about a kernel.

pub mod gimple;
mod gimple_operand;
pub mod llvm;

use std::collections::HashMap;

use crate::ir::{Kind, Name};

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
