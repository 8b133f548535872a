//! From the statements of the graph code to the array's flat graph.

mod access;
mod code;
mod links;
mod locations;
mod nesting;
mod nodes;

use std::collections::HashMap;

use espalier_array::{Device, Endpoint, Graph, NodeId};
use espalier_plio::{Layout, Scalar};
use espalier_support::{Code, Error, Result};

pub use code::{global_tables, kernel_code, kernel_name};

use crate::declarations::Declarations;
use crate::protocol::Request;
use crate::statement::{Id, Sample};

/// Ties the handles that the C++ holds to the flat graph.
#[derive(Default)]
pub struct Handles {
    /// Each graph object's top-level graph, as an index into [`Graph::graphs`].
    pub graphs: HashMap<Id, usize>,
    pub nodes: HashMap<Id, NodeId>,
    /// The nodes inside each graph object, at any depth, in the order of their creation.
    pub members: HashMap<Id, Vec<NodeId>>,
    /// A graph's own port stands for the ports of the nodes that it leads to.
    pub ports: HashMap<Id, Vec<Endpoint>>,
    pub samples: HashMap<Endpoint, Sample>,
    /// Empty unless the request asks for them.
    pub variables: Vec<(String, Id)>,
    /// The nets of each `connect`, which has several where a graph's port fans out.
    pub nets: HashMap<Id, Vec<usize>>,
    pub initial_values: Vec<InitialValue>,
    pub kernels: Vec<KernelInstance>,
    pub plios: Vec<PlioFile>,
}

pub struct KernelInstance {
    pub node: NodeId,
    pub key: String,
    pub arguments: Vec<Vec<u8>>,
    /// By port: the size of a buffer as the kernel knows it, where the graph's is rounded up to whole words.
    pub exact_bytes: HashMap<usize, u32>,
    pub bypass: Option<Bypass>,
}

#[derive(Clone)]
pub struct Bypass {
    pub control: usize,
    pub negated: bool,
    /// Each input buffer with the output that it is copied to.
    pub pairs: Vec<(usize, usize)>,
}

pub struct InitialValue {
    pub port: Id,
    pub scalar: Scalar,
    pub data: Vec<u8>,
}

pub struct PlioFile {
    pub node: NodeId,
    pub to_array: bool,
    /// Absent where the port waits for a traffic generator.
    pub file: Option<String>,
    pub layout: Layout,
}

/// A fault is put at its `connect` where it has one, and else at the graph file.
pub fn elaborate(declarations: &Declarations, request: &Request, device: &Device) -> Result<(Graph, Handles)> {
    let nesting = nesting::Nesting::of(declarations);
    let links = links::Links::of(declarations)?;
    let (mut graph, mut handles) = nodes::build(declarations, request, &nesting, &links)?;
    if request.variable_names {
        handles.variables = crate::variables::names(&request.library, declarations);
    }
    graph.constraints =
        locations::constraints(declarations, &graph, &handles, device).map_err(|error| error.at(&request.graph))?;
    Ok((graph, handles))
}

impl Handles {
    /// The C++ names of the nodes, such as `gr.k[0]`. One that no member holds is known only as part of its graph.
    pub fn aliases(&self, graph: &Graph) -> Vec<(String, NodeId)> {
        let names = self.variables.iter().flat_map(|(variable, id)| {
            let members = self.members.get(id).into_iter().flatten();
            let inside = members.map(move |&node| (format!("{variable}.{}", graph.nodes[node].name), node));
            inside.chain(self.nodes.get(id).map(|&node| (variable.clone(), node)))
        });
        names.collect()
    }
}

fn invalid(message: impl Into<String>) -> Error {
    Error::new(Code::InvalidGraph, message)
}

#[cfg(test)]
mod tests;
