//! The life of the runner: load the graph's library, and do what the parent asked.

use std::collections::HashSet;
use std::ffi::{CString, c_char, c_int};
use std::sync::Arc;

use espalier_array::{Design, Device, Generation, NodeKind, apply_constraints_file, compile, compile_leniently};
use espalier_support::{Code, Error, Result};
use serde_json::{Value, json};

use crate::abi::declare;
use crate::elaborate::{Handles, elaborate, global_tables, kernel_code};
use crate::images::Images;
use crate::library::Library;
use crate::protocol::{Action, Checked, DeviceFacts, Listed, PortSummary, Request};
use crate::{faults, global_memory, parent, session, system};

pub type Main = unsafe extern "C" fn(c_int, *const *const c_char, *const *const c_char) -> c_int;

/// Serves the one request that waits on descriptor 3, and ends the process.
pub fn serve() -> ! {
    let request = parent::receive().unwrap_or_else(|error| {
        eprintln!("{error}");
        std::process::exit(2)
    });
    if request.action == Action::Device {
        let device = request.platform.as_deref().map_or_else(|| Device::named(&request.device), Device::of_platform);
        let device = device.unwrap_or_else(|error| parent::refuse(&error));
        let architecture = if device.generation == Generation::Aie1 { 10 } else { 20 };
        let Device { name, clock_mhz, memory_rows, .. } = device;
        parent::answer(&json!(DeviceFacts { name, architecture, clock_mhz, memory_rows }));
        parent::exit_now(0);
    }
    faults::install(request);
    global_memory::load_image().unwrap_or_else(|error| parent::refuse(&error));
    let library =
        Library::load(&request.library, true).unwrap_or_else(|error| parent::refuse(&error.at(&request.graph)));
    // SAFETY: whatever its parameters, `main` can be called with these.
    let main = library.symbol(c"main").map(|address| unsafe { std::mem::transmute::<_, Main>(address) });
    // Graphs are nearly always globals. `main` is needed to find one only if there is none yet.
    if request.action != Action::Run && (declare::has_kernels() || main.is_none()) {
        describe_and_exit(request);
    }
    faults::watch_exit();
    let code = match (system::host_main(request), main) {
        (Some(host_main), _) => host_main(),
        (None, Some(main)) => call_main(main, std::slice::from_ref(&request.graph)),
        (None, None) => parent::refuse(&no_main(request)),
    };
    session::conclude(Some(code));
    std::process::exit(0)
}

pub fn call_main(main: Main, arguments: &[String]) -> i32 {
    let texts: Vec<_> = arguments.iter().map(|text| CString::new(&**text).unwrap_or_default()).collect();
    let pointers: Vec<_> = texts.iter().map(|text| text.as_ptr()).chain([std::ptr::null()]).collect();
    type Guard = unsafe extern "C" fn(Main, c_int, *const *const c_char, *const *const c_char) -> c_int;
    let (count, environment) = (texts.len() as c_int, [std::ptr::null()]);
    // SAFETY: both lists end with null, and outlive the call. The guard, which catches C++ exceptions, is that of
    // adf/graph/process.h.
    unsafe {
        match std::mem::transmute::<*mut libc::c_void, Option<Guard>>(libc::dlsym(
            libc::RTLD_DEFAULT,
            c"espalier_guard_main".as_ptr(),
        )) {
            Some(guard) => guard(main, count, pointers.as_ptr(), environment.as_ptr()),
            None => main(count, pointers.as_ptr(), environment.as_ptr()),
        }
    }
}

fn no_main(request: &Request) -> Error {
    let defined = if request.timed { "__AIESIM__" } else { "__X86SIM__" };
    Error::new(Code::CompileError, format!("there is no main() where {defined} is defined")).at(&request.graph)
}

/// Answers a request that runs nothing, once the graph is complete.
pub fn describe_and_exit(request: &Request) -> ! {
    let described = if request.action == Action::List { Ok(list_kernels()) } else { check(request) };
    parent::answer(&described.unwrap_or_else(|error| parent::refuse(&error)));
    parent::exit_now(0)
}

fn list_kernels() -> Value {
    let declarations = declare::seal();
    let mut keys = HashSet::new();
    let codes = declarations.kernels().map(|(id, kernel)| kernel_code(&declarations, id, kernel));
    let kernels: Vec<_> = codes.filter(|code| keys.insert(code.key.clone())).collect();
    json!(Listed { kernels, tables: global_tables(&declarations) })
}

fn check(request: &Request) -> Result<Value> {
    let (design, handles) = design(request)?;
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
    Ok(json!(Checked { ports, cores, graph: graph.clone(), tiles: design.tiles.clone() }))
}

/// Closes the declarations, and checks, places and routes what they describe.
pub fn design(request: &Request) -> Result<(Arc<Design>, Handles)> {
    let mut device = Device::named(&request.device)?;
    if let Some(file) = &request.device_overrides {
        device = device.with_overrides(&file.text).map_err(|error| error.at(&file.path))?;
    }
    let in_graph_file = |error: Error| if error.message.starts_with('/') { error } else { error.at(&request.graph) };
    let (mut graph, handles) = elaborate(&declare::seal(), request, &device).map_err(in_graph_file)?;
    for file in &request.constraints {
        let aliases = handles.aliases(&graph);
        apply_constraints_file(&mut graph, &device, &aliases, &file.text).map_err(|error| error.at(&file.path))?;
    }
    let compiled = if request.timed {
        compile(graph, device).map(|design| (design, None))
    } else {
        compile_leniently(graph, device)
    };
    let (design, shortage) = compiled.map_err(in_graph_file)?;
    if let Some(shortage) = shortage {
        crate::warnings::add(&format!(
            "the design does not fit {}, and runs in functional mode only: {shortage}",
            request.device
        ));
    }
    Ok((Arc::new(design), handles))
}
