//! Finds the handle behind a name, for a host program that is compiled apart from the graph.

use std::ffi::c_char;

use espalier_array::PortKind;
use espalier_engine::Flow;
use espalier_support::{Error, did_you_mean};

use super::{host_call, text};
use crate::session::Session;
use crate::statement::Id;

const MOST_LISTED: usize = 12;

/// `kind` is `graph`, `parameter`, or `port` for a PLIO or GMIO, which also answers to its logical name.
#[unsafe(no_mangle)]
unsafe extern "C" fn espalier_find(kind: *const c_char, name: *const c_char) -> u32 {
    // SAFETY: see the module above.
    let (kind, name) = unsafe { (text(kind), text(name)) };
    host_call(|session| {
        let known = session.names_of(&kind);
        if let Some(&(_, id)) = known.iter().find(|(known, _)| *known == name) {
            return Ok((Flow::Continue, id as u32));
        }
        let names = || known.iter().map(|(name, _)| *name);
        let more = if known.len() > MOST_LISTED { ", ..." } else { "" };
        let listed = names().take(MOST_LISTED).collect::<Vec<_>>().join(", ");
        let hint = did_you_mean(&name, names());
        Err(Error::invalid_argument(format!("the design has no {kind} \"{name}\" (it has: {listed}{more}){hint}")))
    })
}

impl Session {
    fn names_of(&self, kind: &str) -> Vec<(&str, Id)> {
        let (graph, handles) = (&self.design.graph, &self.handles);
        let is_parameter = |at: &_| matches!(graph.port(*at).kind, PortKind::Parameter(_));
        let fits = |id: &Id| match kind {
            "graph" => handles.graphs.contains_key(id),
            "parameter" => handles.ports.get(id).is_some_and(|ports| ports.iter().any(is_parameter)),
            _ => handles.nodes.get(id).is_some_and(|&node| graph.nodes[node].is_interface()),
        };
        let mut logical: Vec<_> =
            handles.nodes.iter().map(|(&id, &node)| (graph.nodes[node].name.as_str(), id)).collect();
        logical.sort();
        let variables = handles.variables.iter().map(|(name, id)| (name.as_str(), *id));
        variables.chain(logical).filter(|(_, id)| fits(id)).collect()
    }
}
