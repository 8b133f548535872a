//! What surrounds the array: programmable logic and traffic generators.

use std::ffi::c_void;
use std::mem::transmute;
use std::path::Path;

use espalier_array::{Design, Direction, NodeId, NodeKind};
use espalier_engine::Bindings;
use espalier_fabric::{Compiled, Fabric, Plio, RawKernel, Surroundings, System};
use espalier_support::{Error, Result};

use crate::library::Library;

/// Binds the PLIOs that the system claims or that have no file.
pub fn attach(system: &System, design: &Design, external: &[NodeId], bindings: &mut Bindings) -> Result<Fabric> {
    let plios = design.graph.nodes.iter().enumerate().filter_map(|(index, node)| {
        let NodeKind::Plio(plio) = &node.kind else { return None };
        Some(Plio {
            node: index,
            name: node.name.clone(),
            width_bytes: plio.width_bits as usize / 8,
            feeds_array: node.ports[0].direction == Direction::Out,
            has_file: !external.contains(&index),
        })
    });
    let surroundings = Surroundings {
        plios: plios.collect(),
        default_clock_mhz: design.device.clock_mhz / 4.0,
        load: &load_kernel,
        notice: Box::new(|line| eprintln!("{line}")),
    };
    let fabric = Fabric::assemble(system, surroundings)?;
    bindings.outside(fabric.plios(), Box::new(fabric.clone()));
    Ok(fabric)
}

fn load_kernel(path: &Path) -> Result<Compiled> {
    let entry = Library::load_copy(path)?.symbol(c"espalier_pl_kernel");
    let entry = entry.ok_or_else(|| Error::invalid_input("is no PL kernel").at(path.display()))?;
    // SAFETY: abi.h declares it so, and no library is ever unloaded.
    Ok(unsafe { Compiled::from_raw(transmute::<*mut c_void, extern "C" fn() -> &'static RawKernel>(entry)()) })
}
