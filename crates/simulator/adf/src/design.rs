//! From the declarations to a placed design, and the answers to requests that run nothing.

use std::collections::HashSet;
use std::sync::Arc;

use espalier_array::{Design, Device, Generation, NodeKind, apply_constraints_file, compile, compile_leniently};
use espalier_support::Result;

use crate::declarations::Declarations;
use crate::elaborate::{Handles, elaborate, global_tables, kernel_code};
use crate::images::Images;
use crate::protocol::{Checked, DeviceFacts, Listed, PortSummary, Request};
use crate::warnings::Warnings;

pub fn device_facts(request: &Request) -> Result<DeviceFacts> {
    let device = request.platform.as_deref().map_or_else(|| Device::named(&request.device), Device::of_platform)?;
    let architecture = if device.generation == Generation::Aie1 { 10 } else { 20 };
    let Device { name, clock_mhz, memory_rows, .. } = device;
    Ok(DeviceFacts { name, architecture, clock_mhz, memory_rows })
}

pub fn list_kernels(declarations: &Declarations) -> Listed {
    let mut keys = HashSet::new();
    let codes = declarations.kernels().map(|(id, kernel)| kernel_code(declarations, id, kernel));
    let kernels: Vec<_> = codes.filter(|code| keys.insert(code.key.clone())).collect();
    Listed { kernels, tables: global_tables(declarations) }
}

pub fn check(request: &Request, declarations: &Declarations, warnings: &Warnings) -> Result<Checked> {
    let (design, handles) = place(request, declarations, warnings)?;
    let mut images = Images::default();
    for kernel in &handles.kernels {
        images.entry(Default::default(), &request.entries[&kernel.key])?;
    }
    let graph = &design.graph;
    let port = |(node, declared): (usize, &espalier_array::Node)| {
        let to_array = declared.ports.first()?.direction == espalier_array::Direction::Out;
        declared.is_interface().then(|| PortSummary {
            name: declared.name.clone(),
            kind: if matches!(declared.kind, NodeKind::Plio(_)) { "plio" } else { "gmio" },
            direction: if to_array { "in" } else { "out" },
            file: handles.plios.iter().find(|plio| plio.node == node).and_then(|plio| plio.file.clone()),
        })
    };
    let ports: Vec<_> = graph.nodes.iter().enumerate().filter_map(port).collect();
    let key =
        |&node: &usize| handles.kernels.iter().find(|kernel| kernel.node == node).map(|kernel| kernel.key.clone());
    let cores: Vec<Vec<_>> = design.cores.iter().map(|core| core.kernels.iter().filter_map(key).collect()).collect();
    Ok(Checked { ports, cores, graph: graph.clone(), tiles: design.tiles.clone() })
}

/// Checks, places and routes what the declarations describe.
pub fn place(request: &Request, declarations: &Declarations, warnings: &Warnings) -> Result<(Arc<Design>, Handles)> {
    let mut device = Device::named(&request.device)?;
    if let Some(file) = &request.device_overrides {
        device = device.with_overrides(&file.text).map_err(|error| error.at(&file.path))?;
    }
    let (mut graph, handles) = elaborate(declarations, request, &device)?;
    for file in &request.constraints {
        let aliases = handles.aliases(&graph);
        apply_constraints_file(&mut graph, &device, &aliases, &file.text).map_err(|error| error.at(&file.path))?;
    }
    let compiled = if request.timed {
        compile(graph, device).map(|design| (design, None))
    } else {
        compile_leniently(graph, device)
    };
    let (design, shortage) = compiled.map_err(|error| error.at(&request.graph))?;
    if let Some(shortage) = shortage {
        warnings
            .add(&format!("the design does not fit {}, and runs in functional mode only: {shortage}", request.device));
    }
    Ok((Arc::new(design), handles))
}
