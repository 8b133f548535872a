//! The access patterns of a port, as tilings.

use espalier_array::{Tiling, Traversal};
use espalier_support::{Code, Error, Result};

use crate::declarations::{Declarations, attribute};
use crate::statement::{Id, Statement, TilingDeclaration};

pub fn tilings(declarations: &Declarations, port: Id, element_bytes: u32) -> Result<Vec<Tiling>> {
    let mut tilings = Vec::new();
    for &pattern in attribute!(declarations, port, Access).last().into_iter().flatten() {
        let invalid = |cause: &str| Error::new(Code::InvalidGraph, cause);
        match declarations.get(pattern) {
            Statement::Tiling(declared) => tilings.push(tiling(declared, dimensions(declarations, port))?),
            Statement::BufferDescriptor { length, offset, steps, wraps } => tilings.extend(
                Tiling::of_descriptor(*length, *offset, steps, wraps, element_bytes)
                    .ok_or_else(|| invalid("a buffer_descriptor is empty, is too long, or splits an element"))?,
            ),
            _ => return Err(invalid("an access pattern comes from neither tiling() nor buffer_descriptor()")),
        }
    }
    Ok(tilings)
}

/// Those of the memory behind the port.
fn dimensions(declarations: &Declarations, port: Id) -> Option<&Vec<u32>> {
    let Statement::NodePort { node, .. } = declarations.get(port) else {
        return attribute!(declarations, port, Dimensions).last();
    };
    match declarations.get(*node) {
        Statement::SharedBuffer(memory) | Statement::ExternalBuffer(memory) => Some(&memory.dimensions),
        _ => None,
    }
}

fn tiling(declared: &TilingDeclaration, whole: Option<&Vec<u32>>) -> Result<Tiling> {
    if declared.packet_port_id >= 0 {
        return Err(Error::unsupported("Espalier lacks packet_port_id in a tiling"));
    }
    let step = |numbers: &[u32]| Traversal { dimension: numbers[0], stride: numbers[1], wrap: numbers[2] };
    let default = whole.filter(|_| declared.buffer_dimension.is_empty());
    Ok(Tiling {
        buffer_dimension: default.unwrap_or(&declared.buffer_dimension).clone(),
        tiling_dimension: declared.tiling_dimension.clone(),
        offset: declared.offset.clone(),
        tile_traversal: declared.traversal.chunks_exact(3).map(step).collect(),
        repetition: declared.repetition,
        boundary_dimension: declared.boundary_dimension.clone(),
    })
}
