//! From a compiler's output for one source file to code that can tell its own time.

use std::collections::HashMap;

use espalier_support::Result;

use crate::flow::Flow;
use crate::ir::Function;
use crate::model::{self, LoopReport};
use crate::table::{self, WeightedFunction};
use crate::{CoreTiming, dump, profile};

#[derive(Clone, Copy, Debug)]
pub enum Compiled<'a> {
    Gcc { dump: &'a str, assembly: &'a str },
    Clang { module: &'a str },
}

pub struct Analysis {
    /// The assembly or the LLVM module, with the table of weights.
    pub code: String,
    pub loops: Vec<LoopReport>,
}

/// `read_source` gives the text of a file that the compiler names.
pub fn analyse(
    core: &CoreTiming,
    compiled: Compiled,
    read_source: impl Fn(&str) -> Option<String>,
) -> Result<Analysis> {
    let functions = match compiled {
        Compiled::Gcc { dump, assembly } => dump::gimple::parse(dump, assembly)?,
        Compiled::Clang { module } => dump::llvm::parse(module),
    };
    let (mut weighted, mut loops) = (Vec::new(), Vec::new());
    let mut restricting_files = HashMap::new();
    for mut function in functions.into_iter().filter(|function| !is_glue(&function.symbol)) {
        let flow = Flow::of(&mut function);
        // Compilers drop `restrict` from local pointers before the dump, so the source has to tell.
        let mentions_restrict = |file: &String| read_source(file).is_some_and(|text| text.contains("restrict"));
        let is_restricted = function.has_restrict_parameter
            || own_files(&function, &flow)
                .any(|file| *restricting_files.entry(file).or_insert_with_key(mentions_restrict));
        let (ticks, reports) = model::costs(core, &function, &flow, !is_restricted);
        let parts = profile::parts(&function, &flow, &ticks, &reports);
        weighted.push(WeightedFunction { symbol: function.symbol, parts });
        loops.extend(reports);
    }
    let code = match compiled {
        Compiled::Gcc { assembly, .. } => table::after_assembly(assembly, &weighted),
        Compiled::Clang { module } => table::into_llvm(module, &weighted),
    };
    Ok(Analysis { code, loops })
}

/// What passes a kernel its arguments stands for the core's `main`, whose time the engine charges.
fn is_glue(symbol: &str) -> bool {
    let name = symbol.strip_prefix("_ZThn").and_then(|thunk| thunk.split_once('_')).map_or(symbol, |parts| parts.1);
    name.trim_start_matches(['_', 'Z', 'N', 'K']).starts_with("8espalier5entry")
}

/// The files that hold a function's loops and its returns.
fn own_files<'a>(function: &'a Function, flow: &'a Flow) -> impl Iterator<Item = String> + 'a {
    let exits = flow.loops.iter().flat_map(|found| &found.exits).map(|exit| &function.blocks[exit.0]);
    let blocks = exits.chain(function.blocks.iter().filter(|block| block.returns));
    blocks.filter_map(|block| Some(block.source.as_ref()?.file.clone()))
}
