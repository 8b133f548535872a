//! Prints the TypeScript for each type that the addon and the runner take or give. The build adds it to
//! `native/index.d.ts`, so the two sides cannot drift apart.

use std::any::TypeId;
use std::collections::{BTreeMap, HashSet};

use espalier_adf::protocol;
use ts_rs::{Config, TS, TypeVisitor};

/// What the binding's signatures name beside the derived types.
const ALIASES: &str = "export type Json<T> = T;\nexport type Kept = number[][];\n";

struct Declarations {
    config: Config,
    seen: HashSet<TypeId>,
    /// By name, with their comments.
    found: BTreeMap<String, (Option<String>, String)>,
}

impl TypeVisitor for Declarations {
    fn visit<T: TS + 'static + ?Sized>(&mut self) {
        if !self.seen.insert(TypeId::of::<T>()) {
            return;
        }
        if T::output_path().is_some() {
            let declared = T::decl(&self.config);
            let (_, first) = self.found.entry(T::ident(&self.config)).or_insert((T::docs(), declared.clone()));
            assert_eq!(*first, declared, "two types have one name; give one #[ts(rename)]");
        }
        T::visit_dependencies(self);
        T::visit_generics(self);
    }
}

fn main() {
    let config = Config::new().with_large_int("number");
    let mut all = Declarations { config, seen: HashSet::new(), found: BTreeMap::new() };
    // The types that these hold follow by themselves.
    all.visit::<(protocol::Request, protocol::DeviceFacts, protocol::Listed, protocol::Checked)>();
    all.visit::<(espalier_engine::Command<()>, espalier_engine::Reply<()>, espalier_engine::Report)>();
    all.visit::<(espalier_trace::Description, espalier_trace::Ending, espalier_trace::Target)>();
    all.visit::<(espalier_trace::PageData, espalier_trace::PageOptions)>();
    all.visit::<(espalier_channels::Inspection, espalier_dataset::Options, espalier_lower::Outcome)>();
    all.visit::<(espalier_prune::Description, espalier_prune::Elasticity, espalier_prune::Ranking)>();
    all.visit::<(espalier_prune::Recovery, espalier_prune::Scope, espalier_prune::Settings)>();
    all.visit::<(espalier_train::Finetuned, espalier_train::Settings)>();
    all.visit::<(espalier_symbols::LibrarySymbols, espalier_symbols::Symbols)>();
    all.visit::<(espalier_timing::LoopReport, espalier_timing::Questions)>();
    print!("{ALIASES}");
    for (comment, declared) in all.found.into_values() {
        println!("\n{}export {declared}", comment.unwrap_or_default());
    }
}
