//! What surrounds the array: programmable logic, traffic generators and a host program.

use espalier_array::{Design, NodeId};
use espalier_sim::{Bindings, Options};
use espalier_support::{Error, Result};

use crate::protocol::Request;

/// Whether the system drives this PLIO, so that its file is not opened.
pub fn claims(_request: &Request, _plio: &str) -> bool {
    false
}

/// Binds the PLIOs that are claimed or have no file.
pub fn attach(request: &Request, design: &Design, external: Vec<NodeId>, _: &mut Bindings, _: &mut Options) -> Result<()> {
    if request.system.is_some() {
        return Err(Error::unsupported("Espalier lacks systems around the array"));
    }
    external.first().map_or(Ok(()), |&node| {
        Err(Error::invalid_argument(format!("PLIO {} has no file", design.graph.nodes[node].name)).at(&request.graph))
    })
}

/// What runs in place of the graph's own `main`.
pub fn host_main(_request: &Request) -> Option<impl FnOnce() -> i32> {
    None::<fn() -> i32>
}

/// Called once, however the run ends.
pub fn ended(_failure: Option<&str>) {}
