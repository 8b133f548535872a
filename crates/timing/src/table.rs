//! Writes the weights into the compiler's output, as the rows `Counter` of `espalier/cost/clock.h`.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use crate::dump::{gimple, llvm};
use crate::hook::Hook;
use crate::ir::fingerprint;

const SECTIONS: [&str; 2] = ["espalier_ticks", "espalier_calls"];

pub struct WeightedFunction {
    pub symbol: String,
    /// The weights of its counters, for each of the sections.
    pub weights: [BTreeMap<usize, i64>; 2],
}

/// g++ has made the counters, so the table only has to follow its assembly.
pub fn after_assembly(assembly: &str, functions: &[WeightedFunction]) -> String {
    let mut code = assembly.to_owned();
    for (index, WeightedFunction { symbol, weights }) in functions.iter().enumerate() {
        let _ = writeln!(code, "\t.section .rodata\n.Lespalier_name{index}:\n\t.string \"{symbol}\"");
        for (section, weights) in SECTIONS.iter().zip(weights) {
            let _ = writeln!(code, "\t.section {section},\"aw\"\n\t.balign 8");
            for (counter, weight) in weights {
                let _ = writeln!(
                    code,
                    "\t.quad {}{symbol}+{}, {weight}, .Lespalier_name{index}",
                    gimple::COUNTERS,
                    8 * counter
                );
            }
        }
    }
    code
}

/// Adds the counters that have a weight and their table, and lets the hooks be inlined.
pub fn into_llvm(module: &str, functions: &[WeightedFunction]) -> String {
    let has_opaque_pointers = module.contains("(ptr ") || module.contains(", ptr ");
    let (count, text) = if has_opaque_pointers { ("ptr", "ptr") } else { ("i64*", "i8*") };
    let counters: BTreeSet<usize> =
        functions.iter().flat_map(|function| &function.weights).flat_map(BTreeMap::keys).copied().collect();
    let mut code = String::with_capacity(module.len());
    for (number, line) in module.lines().enumerate() {
        if counters.contains(&number) {
            let _ = writeln!(code, "  %espalier.old{number} = load i64, {count} @espalier.count{number}");
            let _ = writeln!(code, "  %espalier.new{number} = add i64 %espalier.old{number}, 1");
            let _ = writeln!(code, "  store i64 %espalier.new{number}, {count} @espalier.count{number}");
        }
        let _ = writeln!(code, "{}", released(line));
    }
    for counter in counters {
        let _ = writeln!(code, "@espalier.count{counter} = internal global i64 0");
    }
    let segment = if module.lines().take(8).any(|line| line.contains("-apple-")) { "__DATA," } else { "" };
    let unit = fingerprint(module);
    for (index, WeightedFunction { symbol, weights }) in functions.iter().enumerate() {
        let array = format!("[{} x i8]", symbol.len() + 1);
        let _ = writeln!(code, "@espalier.name{index} = private constant {array} c\"{symbol}\\00\"");
        let name = if has_opaque_pointers {
            format!("@espalier.name{index}")
        } else {
            format!("bitcast ({array}* @espalier.name{index} to i8*)")
        };
        for (section, weights) in SECTIONS.iter().zip(weights) {
            for (counter, weight) in weights {
                let row = format!(
                    "{{ {count}, i64, {text} }} {{ {count} @espalier.count{counter}, i64 {weight}, {text} {name} }}"
                );
                let _ = writeln!(
                    code,
                    "@{section}.{unit:x}.{counter} = hidden global {row}, section \"{segment}{section}\", align 8"
                );
            }
        }
    }
    code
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
    if line.starts_with("define ") && llvm::symbol_in(line).and_then(Hook::from_symbol).is_some() {
        return line
            .rsplit_once(" #")
            .map_or(line.to_owned(), |(before, after)| format!("{before} alwaysinline #{after}"));
    }
    if line.starts_with('!') { line.replace("llvm.loop.unroll.disable", "espalier.loop") } else { line.to_owned() }
}
