//! Makes the counters of a compiled source known to its table of weights, and lets each function report its entries.

use std::collections::HashMap;
use std::fmt::Write;

use crate::form::{Action, Form, Function, Hook};
use crate::read::{gimple, llvm};

/// The symbol of a function's counters. `unit` tells the source from the others in its library.
pub fn counters_symbol(unit: &str, function: usize) -> String {
    format!("espalier_counters_{unit}_{function}")
}

/// The symbol of a function's `Part`.
pub fn part_symbol(unit: &str, function: usize) -> String {
    format!("espalier_part_{unit}_{function}")
}

/// The numbers that a function's counters have in its form, in the order of their array.
pub fn counters_of(function: &Function) -> Vec<usize> {
    let statements = function.blocks.iter().flat_map(|block| &block.statements);
    statements.filter_map(|it| if let Action::Count(counter) = it.action { Some(counter) } else { None }).collect()
}

/// The functions whose calls can be told apart, which those that call themselves cannot.
fn watched(form: &Form) -> HashMap<&str, usize> {
    let calls_itself = |function: &Function| {
        let mut statements = function.blocks.iter().flat_map(|block| &block.statements);
        statements.any(|it| matches!(&it.action, Action::Call { callee, .. } if *callee == function.symbol))
    };
    form.functions
        .iter()
        .enumerate()
        .filter(|it| !calls_itself(it.1))
        .map(|(index, it)| (it.symbol.as_str(), index))
        .collect()
}

/// g++ has made the counters, so they only need a name.
pub fn in_assembly(assembly: &str, form: &Form, unit: &str) -> String {
    let watched = if cfg!(target_arch = "x86_64") { watched(form) } else { HashMap::new() };
    let mut code = String::with_capacity(assembly.len());
    for line in assembly.lines() {
        let _ = writeln!(code, "{line}");
        if let Some(&index) = line.strip_suffix(':').and_then(|label| watched.get(without_clone_suffix(label))) {
            let _ = writeln!(code, "\tpushq %rdi\n\tleaq {}(%rip), %rdi", part_symbol(unit, index));
            let _ = writeln!(code, "\tcall espalier_enter\n\tpopq %rdi");
        }
    }
    for (index, function) in form.functions.iter().enumerate() {
        let name = counters_symbol(unit, index);
        let _ =
            writeln!(code, "\t.globl {name}\n\t.hidden {name}\n\t.set {name}, {}{}", gimple::COUNTERS, function.symbol);
    }
    code
}

/// The copies that g++ specialises after the dump share their original's counters.
fn without_clone_suffix(label: &str) -> &str {
    let Some((stem, _)) = label.rsplit_once('.').filter(|(_, number)| number.parse::<u32>().is_ok()) else {
        return label;
    };
    stem.strip_suffix(".constprop").or(stem.strip_suffix(".isra")).map_or(label, without_clone_suffix)
}

/// Adds the counters to a module of clang++, and lets the hooks be inlined.
pub fn in_module(module: &str, form: &Form, unit: &str) -> String {
    let has_opaque_pointers = module.contains("(ptr ") || module.contains(", ptr ");
    let pointer = |pointee: &str| if has_opaque_pointers { "ptr".to_owned() } else { format!("{pointee}*") };
    let (mut declarations, mut counters) = (String::new(), HashMap::new());
    for (index, function) in form.functions.iter().enumerate() {
        let (lines, name) = (counters_of(function), counters_symbol(unit, index));
        let array = format!("[{} x i64]", lines.len());
        let _ = writeln!(declarations, "@{name} = hidden global {array} zeroinitializer");
        let _ = writeln!(declarations, "@{} = external hidden global i8", part_symbol(unit, index));
        let element = |at| {
            format!("{} getelementptr inbounds ({array}, {} @{name}, i64 0, i64 {at})", pointer("i64"), pointer(&array))
        };
        counters.extend(lines.into_iter().enumerate().map(|(at, line)| (line, element(at))));
    }
    let (watched, mut entered) = (watched(form), None);
    let mut code = String::with_capacity(module.len());
    for (number, line) in module.lines().enumerate() {
        // The entry's label and its variables have to come first.
        let is_instruction = line.starts_with(' ') && !line.contains(" = alloca ");
        if let Some(&index) = entered.take_if(|_| is_instruction) {
            let _ = writeln!(code, "  call void @espalier_enter({} @{})", pointer("i8"), part_symbol(unit, index));
        }
        if line.starts_with("define ") {
            entered = llvm::symbol_in(line).and_then(|symbol| watched.get(symbol));
        }
        if let Some(counter) = counters.get(&number) {
            let _ = writeln!(code, "  %espalier.old{number} = load i64, {counter}");
            let _ = writeln!(code, "  %espalier.new{number} = add i64 %espalier.old{number}, 1");
            let _ = writeln!(code, "  store i64 %espalier.new{number}, {counter}");
        }
        let _ = writeln!(code, "{}", released(line));
    }
    code + &declarations
}

/// Undoes what kept the code plain for the analysis, and drops promises about memory that counters break.
fn released(line: &str) -> String {
    if line.starts_with("attributes #") && !line.contains(" optnone ") {
        let without_memory =
            line.split_once(" memory(").and_then(|(before, rest)| Some(format!("{before}{}", rest.split_once(')')?.1)));
        let dropped = ["noinline", "readnone", "readonly", "writeonly", "argmemonly", "inaccessiblememonly"];
        let line = without_memory.as_deref().unwrap_or(line);
        let kept = line.split(' ').filter(|word| !dropped.contains(word)).collect::<Vec<_>>().join(" ");
        // A group may not be empty.
        return kept.replace("{ }", "{ \"espalier\" }");
    }
    if line.starts_with("define ") && llvm::symbol_in(line).is_some_and(Hook::is_symbol) {
        return line
            .rsplit_once(" #")
            .map_or(line.to_owned(), |(before, after)| format!("{before} alwaysinline #{after}"));
    }
    if line.starts_with('!') { line.replace("llvm.loop.unroll.disable", "espalier.loop") } else { line.to_owned() }
}
