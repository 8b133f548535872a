//! Readers of what the compilers write about a kernel source.

pub mod gimple;
pub mod llvm;

use std::collections::{HashMap, HashSet};

use crate::form::{Action, Address, Form, Object, ObjectId, Operand, Shape, Source, Target};

/// Collects the files and the objects of a form by their names.
pub struct Index<'a> {
    pub form: Form,
    /// Files below these folders are not the user's.
    foreign: &'a [String],
    files: HashMap<String, Option<usize>>,
    objects: HashMap<String, ObjectId>,
}

impl<'a> Index<'a> {
    fn new(foreign: &'a [String]) -> Self {
        Self { form: Form::default(), foreign, files: HashMap::new(), objects: HashMap::new() }
    }

    fn source(&mut self, file: &str, line: u32) -> Option<Source> {
        if !self.files.contains_key(file) {
            let is_users = !file.is_empty()
                && !file.contains("/include/c++/")
                && !self.foreign.iter().any(|folder| file.starts_with(folder));
            self.files.insert(file.to_owned(), is_users.then_some(self.form.files.len()));
            self.form.files.extend(is_users.then(|| file.to_owned()));
        }
        Some(Source { file: self.files[file]?, line }).filter(|_| line > 0)
    }

    fn object(&mut self, name: &str, describe: impl FnOnce() -> Object) -> ObjectId {
        *self.objects.entry(name.to_owned()).or_insert_with(|| {
            self.form.objects.push(Object { is_enclosed: name.contains("_ZZ"), ..describe() });
            self.form.objects.len() - 1
        })
    }
}

/// Larger constants are data, which no loop bound or condition is read from.
const LARGEST_TABLE: usize = 4096;

/// The functions that take no time of the core: the hooks and what they call, and what passes a kernel its arguments.
/// That stands for the core's `main`, whose time the engine charges.
fn untimed<'a>(callees: &HashMap<&'a str, Vec<&'a str>>) -> HashSet<&'a str> {
    let starts_with = |symbol: &str, starts: &[&str]| {
        let name = symbol.strip_prefix("_ZThn").and_then(|thunk| thunk.split_once('_')).map_or(symbol, |parts| parts.1);
        starts.iter().any(|start| name.trim_start_matches(['_', 'Z', 'N', 'K']).starts_with(start))
    };
    let is_root = |symbol: &&str| starts_with(symbol, &["8espalier4cost", "espalier_", "gcov"]);
    let mut pending: Vec<&str> = callees.keys().copied().filter(is_root).collect();
    let mut found = HashSet::new();
    while let Some(symbol) = pending.pop() {
        if found.insert(symbol) {
            pending.extend(callees.get(symbol).into_iter().flatten());
        }
    }
    found.extend(callees.keys().filter(|symbol| starts_with(symbol, &["8espalier5entry"])));
    found
}

fn never_returns(callee: &str) -> bool {
    let callee = callee.trim_start_matches("__builtin_");
    ["abort", "exit", "_exit", "trap", "espalier_fail", "__assert_fail", "__cxa_throw"].contains(&callee)
        || ["__throw_", "__ubsan_handle_", "assertion_failed"].iter().any(|part| callee.contains(part))
        || callee.ends_with("unreachable")
}

/// A call as an action. Copies of a known length are no calls, and the checks of a sanitizer are nothing at all.
fn call(target: Option<Target>, callee: &str, mut arguments: Vec<Operand>) -> Option<Action> {
    let callee = callee.trim_start_matches("__builtin_");
    if [".UBSAN_", ".ASAN_", "__asan_", "__wrap_"].iter().any(|start| callee.starts_with(start)) {
        return None;
    }
    if let Some(hook) = crate::form::Hook::from_symbol(callee) {
        return Some(Action::Hook { target, hook, arguments });
    }
    if let (&[_, _, Operand::Integer(bytes @ 0..=0x10000), ..], false) =
        (&arguments[..], matches!(target, Some(Target::Name(_))))
    {
        let shape = Shape::structure(bytes as u32);
        if matches!(callee, "memcpy" | "memmove") {
            let from = Address::behind(arguments.swap_remove(1));
            return Some(Action::Copy { to: Address::behind(arguments.swap_remove(0)), from, shape });
        } else if callee == "memset" {
            return Some(Action::Clear(Address::behind(arguments.swap_remove(0)), shape));
        }
    }
    Some(Action::Call { target, callee: callee.to_owned(), arguments })
}
