//! Writes the weights into the compiler's output: the rows `Counter` of `espalier/cost/clock.h`, and the rows `Part`
//! of `espalier/cost/profile.h`.

use std::collections::{BTreeSet, HashMap};
use std::fmt::Write;

use crate::dump::{gimple, llvm};
use crate::hook::Hook;
use crate::ir::fingerprint;
use crate::profile::Part;

pub struct WeightedFunction {
    pub symbol: String,
    /// The function itself, whose ticks are the clock's, and then its loops.
    pub parts: Vec<Part>,
}

/// Each part with its function's symbol, and whether it is that function as a whole.
fn all_parts(functions: &[WeightedFunction]) -> impl Iterator<Item = (&str, &Part, bool)> {
    functions.iter().flat_map(|WeightedFunction { symbol, parts }| {
        parts.iter().enumerate().map(|(index, part)| (symbol.as_str(), part, index == 0))
    })
}

fn watched_parts(functions: &[WeightedFunction]) -> HashMap<&str, usize> {
    let watched = all_parts(functions).enumerate().filter(|(_, (_, part, _))| part.is_watched);
    watched.map(|(index, (symbol, ..))| (symbol, index)).collect()
}

fn ticks_of(part: &Part) -> impl Iterator<Item = (usize, i64)> {
    part.terms.iter().map(|(&counter, weights)| (counter, weights[0])).filter(|&(_, ticks)| ticks != 0)
}

/// g++ has made the counters, so the tables only have to follow its assembly.
pub fn after_assembly(assembly: &str, functions: &[WeightedFunction]) -> String {
    let watched = if cfg!(target_arch = "x86_64") { watched_parts(functions) } else { HashMap::new() };
    let mut code = String::with_capacity(assembly.len());
    for line in assembly.lines() {
        let _ = writeln!(code, "{line}");
        if let Some(index) = line.strip_suffix(':').and_then(|label| watched.get(without_clone_suffix(label))) {
            let _ = writeln!(code, "\tpushq %rdi\n\tleaq .Lespalier_part{index}(%rip), %rdi");
            let _ = writeln!(code, "\tcall espalier_enter\n\tpopq %rdi");
        }
    }
    for (index, (symbol, part, is_whole)) in all_parts(functions).enumerate() {
        let address = |counter: usize| format!("{}{symbol}+{}", gimple::COUNTERS, 8 * counter);
        let _ = writeln!(code, "\t.section espalier_ticks,\"aw\"\n\t.balign 8");
        for (counter, ticks) in ticks_of(part).filter(|_| is_whole) {
            let _ = writeln!(code, "\t.quad {}, {ticks}", address(counter));
        }
        let label: String = part.label.bytes().map(|byte| format!("\\{byte:03o}")).collect();
        let _ = writeln!(code, "\t.section .rodata\n.Lespalier_label{index}:\n\t.string \"{label}\"");
        let _ = writeln!(code, "\t.data\n\t.balign 8\n.Lespalier_terms{index}:");
        for (&counter, [ticks, begun, ended]) in &part.terms {
            let _ = writeln!(code, "\t.quad {}, {ticks}, {begun}, {ended}", address(counter));
        }
        let _ = writeln!(code, "\t.section espalier_parts,\"aw\"\n\t.balign 8\n.Lespalier_part{index}:");
        let terms = part.terms.len();
        let _ = writeln!(code, "\t.quad .Lespalier_label{index}, .Lespalier_terms{index}, {terms}, 0, 0, 0, 0");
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

/// Adds the counters that have a weight and their tables, and lets the hooks be inlined.
pub fn into_llvm(module: &str, functions: &[WeightedFunction]) -> String {
    let has_opaque_pointers = module.contains("(ptr ") || module.contains(", ptr ");
    let (count, bytes) = if has_opaque_pointers { ("ptr", "ptr") } else { ("i64*", "i8*") };
    let pointer = |pointee: &str, global: String| match has_opaque_pointers {
        true => format!("ptr {global}"),
        false => format!("i8* bitcast ({pointee}* {global} to i8*)"),
    };
    let unit = fingerprint(module);
    let part_type = format!("{{ {bytes}, {bytes}, i64, [4 x i64] }}");
    let counters: BTreeSet<usize> = all_parts(functions).flat_map(|(_, part, _)| part.terms.keys()).copied().collect();
    let watched = watched_parts(functions);
    let mut code = String::with_capacity(module.len());
    let mut entered = None;
    for (number, line) in module.lines().enumerate() {
        // The entry's label and its variables have to come first.
        let is_instruction = line.starts_with(' ') && !line.contains(" = alloca ");
        if let Some(index) = entered.take_if(|_| is_instruction) {
            let part = pointer(&part_type, format!("@espalier.part.{unit:x}.{index}"));
            let _ = writeln!(code, "  call void @espalier_enter({part})");
        }
        if line.starts_with("define ") {
            entered = llvm::symbol_in(line).and_then(|symbol| watched.get(symbol));
        }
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
    for (index, (_, part, is_whole)) in all_parts(functions).enumerate() {
        for (counter, ticks) in ticks_of(part).filter(|_| is_whole) {
            let row = format!("{{ {count}, i64 }} {{ {count} @espalier.count{counter}, i64 {ticks} }}");
            let section = format!("section \"{segment}espalier_ticks\", align 8");
            let _ = writeln!(code, "@espalier.ticks.{unit:x}.{counter} = hidden global {row}, {section}");
        }
        let label_type = format!("[{} x i8]", part.label.len() + 1);
        let label: String = part.label.bytes().map(|byte| format!("\\{byte:02X}")).collect();
        let _ = writeln!(code, "@espalier.label{index} = private constant {label_type} c\"{label}\\00\"");
        let term_type = format!("{{ {count}, i64, i64, i64 }}");
        let terms = part.terms.iter().map(|(counter, [ticks, begun, ended])| {
            format!("{term_type} {{ {count} @espalier.count{counter}, i64 {ticks}, i64 {begun}, i64 {ended} }}")
        });
        let terms: Vec<String> = terms.collect();
        let terms_type = format!("[{} x {term_type}]", terms.len());
        let _ = writeln!(code, "@espalier.terms{index} = private constant {terms_type} [{}]", terms.join(", "));
        let label = pointer(&label_type, format!("@espalier.label{index}"));
        let list = pointer(&terms_type, format!("@espalier.terms{index}"));
        let row = format!("{part_type} {{ {label}, {list}, i64 {}, [4 x i64] zeroinitializer }}", terms.len());
        let section = format!("section \"{segment}espalier_parts\", align 8");
        let _ = writeln!(code, "@espalier.part.{unit:x}.{index} = hidden global {row}, {section}");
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
