//! What surrounds the array: programmable logic, traffic generators and a host program.
//!
//! The `espalier_pl_` functions serve `crates/simulator/fabric/include/espalier/pl/xrt.h`.

use std::cell::{OnceCell, RefCell};
use std::ffi::{CStr, c_char, c_void};
use std::mem::{ManuallyDrop, transmute};
use std::path::Path;

use espalier_array::{Design, Direction, NodeId, NodeKind};
use espalier_engine::{Bindings, Flow};
use espalier_fabric::{Compiled, Fabric, Plio, RawKernel, Run, Surroundings, System};
use espalier_support::{Code, Error, Result};
use espalier_trace::Observer;

use crate::library::Library;
use crate::parent;
use crate::program::{Main, call_main};
use crate::protocol::Request;
use crate::session::{Session, host_call};

/// What a host's look at a running kernel costs, so that a polling loop lets time pass.
const POLL_CYCLES: u64 = 100;

#[derive(Default)]
struct State {
    fabric: OnceCell<Fabric>,
    /// The host knows a run by its place here.
    runs: RefCell<Vec<Run>>,
}

thread_local! {
    // Never dropped, since `ended` runs in an exit handler.
    static STATE: ManuallyDrop<State> = ManuallyDrop::default();
}

fn fabric() -> Option<Fabric> {
    STATE.with(|state| state.fabric.get().cloned())
}

/// Whether the system drives this PLIO, so that its file is not opened.
pub fn claims(request: &Request, plio: &str) -> bool {
    request.system.as_ref().is_some_and(|system| system.connects(plio))
}

/// Binds the PLIOs that are claimed or have no file.
pub fn attach(request: &Request, design: &Design, external: &[NodeId], bindings: &mut Bindings) -> Result<()> {
    let Some(system) = &request.system else { return Ok(()) };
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
    STATE.with(|state| drop(state.fabric.set(fabric)));
    Ok(())
}

fn load_kernel(path: &Path) -> Result<Compiled> {
    let entry = Library::load_copy(path)?.symbol(c"espalier_pl_kernel");
    let entry = entry.ok_or_else(|| Error::invalid_input("is no PL kernel").at(path.display()))?;
    // SAFETY: abi.h declares it so, and no library is ever unloaded.
    Ok(unsafe { Compiled::from_raw(transmute::<*mut c_void, extern "C" fn() -> &'static RawKernel>(entry)()) })
}

/// Starts a trace that has the PL kernels in it too.
pub fn traced(
    mut design: espalier_trace::Design,
    start: impl FnOnce(espalier_trace::Design) -> Result<Box<dyn Observer>>,
) -> Result<Box<dyn Observer>> {
    let Some(fabric) = fabric() else { return start(design) };
    fabric.describe(&mut design);
    Ok(fabric.observe(start(design)?))
}

/// What runs in place of the graph's own `main`.
pub fn host_main(request: &Request) -> Option<impl FnOnce() -> i32> {
    let System { host: Some(host), .. } = request.system.as_ref()? else { return None };
    Some(move || {
        let main = load_main(&host.library).unwrap_or_else(|error| parent::refuse(&error.at("the host program")));
        // Faults in the system show before the host prints anything, and generators can connect.
        host_call(|_| Ok((Flow::Continue, ())));
        call_main(main, &host.arguments)
    })
}

fn load_main(path: &Path) -> Result<Main> {
    let hint = |error: Error| match error.code {
        Code::IoError => Error::invalid_input(format!("{error}; link it with espalier-host-g++")),
        _ => error,
    };
    let main = Library::load(path, false).map_err(hint)?.symbol(c"main");
    // SAFETY: whatever its parameters, `main` can be called with these.
    main.map(|main| unsafe { transmute::<*mut c_void, Main>(main) })
        .ok_or(Error::new(Code::CompileError, "has no main()"))
}

/// Called once, however the run ends.
pub fn ended(failure: Option<&str>) {
    if let Some(Err(error)) = fabric().map(|fabric| fabric.end(failure)) {
        parent::refuse(&error);
    }
}

#[repr(C)]
struct Value {
    data: *const u8,
    bytes: usize,
}

fn pl_call<T>(work: impl FnOnce(&mut Session, &Fabric) -> Result<(Flow, T)>) -> T {
    host_call(|session| work(session, &fabric().ok_or(Error::invalid_argument("PL kernels need --system"))?))
}

fn now_ps(session: &Session) -> u64 {
    (session.simulation.now() as f64 * 1e6 / session.design.device.clock_mhz).round() as u64
}

fn run_numbered(number: u32) -> Run {
    STATE.with(|state| state.runs.borrow()[number as usize])
}

#[unsafe(no_mangle)]
unsafe extern "C" fn espalier_pl_open(kernel: *const c_char) {
    // SAFETY: our header passes a C string.
    let kernel = unsafe { CStr::from_ptr(kernel) }.to_string_lossy();
    pl_call(|_, fabric| Ok((Flow::Continue, fabric.instances(&kernel)?)));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn espalier_pl_start(kernel: *const c_char, values: *const Value, count: usize) -> u32 {
    // SAFETY: our header passes a C string, and `count` values whose data is null or has that many bytes.
    let (kernel, values) = unsafe {
        let bytes = |value: &Value| {
            (!value.data.is_null()).then(|| std::slice::from_raw_parts(value.data, value.bytes).to_vec())
        };
        (CStr::from_ptr(kernel).to_string_lossy(), (0..count).map(|index| bytes(&*values.add(index))).collect())
    };
    let run = pl_call(|session, fabric| Ok((Flow::Continue, fabric.start(&kernel, values, now_ps(session))?)));
    STATE.with(|state| {
        state.runs.borrow_mut().push(run);
        state.runs.borrow().len() as u32 - 1
    })
}

#[unsafe(no_mangle)]
extern "C" fn espalier_pl_wait(run: u32) {
    pl_call(|session, fabric| {
        Ok((session.simulation.wait_outside(&mut || fabric.finished_at(run_numbered(run)))?, ()))
    });
}

#[unsafe(no_mangle)]
extern "C" fn espalier_pl_poll(run: u32) -> bool {
    pl_call(|session, fabric| {
        let flow = session.simulation.sleep(POLL_CYCLES)?;
        Ok((flow, fabric.finished_at(run_numbered(run)).is_some_and(|time_ps| time_ps <= now_ps(session))))
    })
}

#[unsafe(no_mangle)]
extern "C" fn espalier_host_cycles() -> u64 {
    host_call(|session| Ok((Flow::Continue, session.simulation.now())))
}
