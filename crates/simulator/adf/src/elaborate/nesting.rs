//! Which graph each kernel and subgraph belongs to.
//!
//! C++ tells nobody when a constructor ends, so the call stack decides: an object belongs to a graph if it was
//! created while one of that graph's constructors was running.

use std::collections::HashMap;

use crate::declarations::Declarations;
use crate::library;
use crate::statement::{Id, Statement};

#[derive(Default)]
pub struct Nesting {
    parents: HashMap<Id, Id>,
    /// In the order of their construction.
    pub top_level: Vec<Id>,
}

struct OpenGraph<'a> {
    id: Id,
    callers: &'a [usize],
    /// How many of the innermost callers are the graph's own constructors: one for each level of inheritance.
    constructors: usize,
}

impl Nesting {
    pub fn of(declarations: &Declarations) -> Self {
        let mut nesting = Self::default();
        let mut open: Vec<OpenGraph> = Vec::new();
        for (&id, callers) in &declarations.callers {
            while open.last().is_some_and(|graph| !graph.encloses(callers)) {
                open.pop();
            }
            let is_graph = matches!(declarations.get(id), Statement::Graph {});
            // A kernel that is created outside any constructor joins the latest graph. A platform's ports join none.
            let is_loose = is_graph || matches!(declarations.get(id), Statement::Plio(_) | Statement::Gmio { .. });
            match open.last().map(|graph| graph.id).or(nesting.top_level.last().copied().filter(|_| !is_loose)) {
                Some(parent) => drop(nesting.parents.insert(id, parent)),
                None if is_graph => nesting.top_level.push(id),
                None => {}
            }
            if is_graph {
                let constructors = graph_type(declarations, id).map_or(1, |(_, _, levels)| levels);
                open.push(OpenGraph { id, callers, constructors });
            }
        }
        nesting
    }

    /// The object itself, and then the graphs around it.
    pub fn lineage(&self, object: Id) -> impl Iterator<Item = Id> {
        std::iter::successors(Some(object), |child| self.parents.get(child).copied())
    }

    pub fn top_level_index(&self, object: Id) -> usize {
        let outermost = self.lineage(object).last();
        self.top_level.iter().position(|&graph| Some(graph) == outermost).unwrap_or(0)
    }

    pub fn names(&self, declarations: &Declarations) -> Vec<String> {
        self.top_level.iter().map(|&graph| graph_name(declarations, graph)).collect()
    }
}

/// A graph goes by its variable if that is a global, and else by its class.
pub fn graph_name(declarations: &Declarations, graph: Id) -> String {
    match graph_type(declarations, graph) {
        Some((address, class, _)) => {
            library::symbol_at(address).map_or(class.into(), |symbol| library::demangle(&symbol))
        }
        None => "graph".into(),
    }
}

impl OpenGraph<'_> {
    fn encloses(&self, callers: &[usize]) -> bool {
        // An equal stack is the next element of an array of graphs.
        let outside = self.callers.len().saturating_sub(self.constructors);
        callers.starts_with(&self.callers[..outside]) && !callers.starts_with(self.callers)
    }
}

fn graph_type(declarations: &Declarations, graph: Id) -> Option<(usize, &str, usize)> {
    declarations.about(graph).find_map(|(_, statement)| match statement {
        Statement::GraphType { address, name, levels, .. } => Some((*address, name.as_str(), *levels)),
        _ => None,
    })
}
