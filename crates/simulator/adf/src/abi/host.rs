//! What `main` calls to control its graphs.

use std::ffi::c_char;

use espalier_array::{Direction, Endpoint, NodeId, PortKind};
use espalier_engine::{Flow, HostMemory, Profile, Simulation};
use espalier_plio::Scalar;
use espalier_support::{Error, Result};

use super::{host_call, text, values};
use crate::process::process;
use crate::session::Session;
use crate::statement::Id;
use crate::{border, convert, parent};

fn control(graph: u32, work: impl FnOnce(&mut Simulation, usize) -> Result<Flow>) {
    host_call(|session| {
        let graph = session.graph(graph)?;
        let flow = work(&mut session.simulation, graph)?;
        process().flush_outputs().map(|()| (flow, ()))
    });
}

fn warn_of_untimed_kernels(cycles: u64) {
    if cycles > 0 && !process().request.timed {
        process().notices.warnings.add(
            "wait(N) and end(N) count cycles, where the vendor's x86simulator counts milliseconds. Kernels take no \
             time in functional mode, so more data gets through than in timed mode.",
        );
    }
}

#[unsafe(no_mangle)]
extern "C" fn espalier_graph_init(graph: u32) {
    control(graph, Simulation::init);
    host_call(|session| {
        let graph = session.graph(graph)?;
        for value in std::mem::take(&mut session.handles.initial_values) {
            let node = session.parameters(value.port as u32, Direction::In)?[0].node;
            if session.design.graph.nodes[node].kernel().is_some_and(|kernel| kernel.graph != graph) {
                session.handles.initial_values.push(value);
            } else if session.update(value.port as u32, value.scalar, &value.data)? == Flow::Halted {
                return Ok((Flow::Halted, ()));
            }
        }
        Ok((Flow::Continue, ()))
    });
}

#[unsafe(no_mangle)]
extern "C" fn espalier_graph_run(graph: u32, iterations: i32, repeat_last: bool) {
    host_call(|session| {
        let graph = session.graph(graph)?;
        let last = session.last_iterations.entry(graph).or_default();
        if !repeat_last {
            *last = u64::try_from(iterations).ok();
        }
        Ok((session.simulation.run(graph, *last)?, ()))
    });
}

#[unsafe(no_mangle)]
extern "C" fn espalier_graph_wait(graph: u32, cycles: u64) {
    warn_of_untimed_kernels(cycles);
    control(graph, |simulation, graph| match cycles {
        0 => simulation.wait(graph),
        _ => simulation.wait_cycles(graph, cycles),
    });
}

#[unsafe(no_mangle)]
extern "C" fn espalier_graph_resume(graph: u32) {
    control(graph, Simulation::resume);
}

#[unsafe(no_mangle)]
extern "C" fn espalier_graph_end(graph: u32, cycles: u64) {
    warn_of_untimed_kernels(cycles);
    control(graph, |simulation, graph| match cycles {
        0 => simulation.end(graph),
        _ => simulation.end_after(graph, cycles),
    });
}

#[unsafe(no_mangle)]
extern "C" fn espalier_host_sleep(nanoseconds: f64) {
    host_call(|session| {
        let cycles = (nanoseconds * session.design.device.clock_mhz / 1000.0).round() as u64;
        Ok((session.simulation.sleep(cycles)?, ()))
    });
}

/// Simulated time once a graph has been initialised, and real time before that and on other threads.
#[unsafe(no_mangle)]
extern "C" fn espalier_usleep(microseconds: u32) -> i32 {
    if process().is_running() {
        espalier_host_sleep(f64::from(microseconds) * 1000.0);
    } else {
        std::thread::sleep(std::time::Duration::from_micros(microseconds.into()));
    }
    0
}

/// `_exit`: the run is concluded, and the user's destructors are skipped.
#[unsafe(no_mangle)]
extern "C" fn espalier_exit(code: i32) -> ! {
    if process().on_main_thread() && !process().is_busy() {
        process().conclude(Some(code));
    }
    parent::exit_now(code)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn espalier_parameter_update(port: u32, scalar: *const c_char, data: *const u8, bytes: usize) {
    // SAFETY: see the module above.
    let (given, data) = unsafe { (scalar_named(scalar), values(data, bytes)) };
    host_call(|session| Ok((session.update(port, given, data)?, ())));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn espalier_parameter_read(port: u32, scalar: *const c_char, data: *mut u8, bytes: usize) {
    // SAFETY: see the module above.
    let wanted = unsafe { scalar_named(scalar) };
    let value = host_call(|session| {
        let at = session.parameters(port, Direction::Out)?[0];
        let (held, size) = session.parameter_type(at);
        let mut value = vec![0; size];
        let flow = session.simulation.read(at, &mut value)?;
        Ok((flow, convert::values(&value, held, wanted, bytes).map_err(|error| session.about("read", at, error))?))
    });
    // SAFETY: the converted value is `bytes` long, as is `data`.
    unsafe { data.copy_from_nonoverlapping(value.as_ptr(), bytes) };
}

/// # Safety
/// `name` is a C string.
unsafe fn scalar_named(name: *const c_char) -> Scalar {
    // SAFETY: the caller's promise.
    serde_json::from_value(unsafe { text(name) }.into()).unwrap_or(Scalar::Word)
}

#[unsafe(no_mangle)]
extern "C" fn espalier_gmio_allocate(bytes: usize) -> *mut u8 {
    process().global_memory().allocate(bytes)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn espalier_gmio_free(data: *mut u8) {
    // SAFETY: the ADF API asks for a block of `GMIO::malloc`.
    unsafe { process().global_memory().free(data) };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn espalier_gmio_transfer(port: u32, to_array: bool, data: *mut u8, bytes: usize) {
    host_call(|session| {
        let node = session.interface(port)?;
        let declared = &session.design.graph.nodes[node];
        if (declared.ports[0].direction == Direction::Out) != to_array {
            let (call, way) = if to_array { ("gm2aie", "an output") } else { ("aie2gm", "an input") };
            return Err(misuse(format!("{call} is called on {}, which is {way}", declared.name)));
        }
        // SAFETY: the ADF API asks that the memory stay in place until the transfer is over.
        let memory = unsafe { HostMemory::borrowed(data, bytes) };
        Ok((session.simulation.transfer(node, memory)?, ()))
    });
}

#[unsafe(no_mangle)]
extern "C" fn espalier_gmio_wait(port: u32) {
    host_call(|session| {
        let node = session.interface(port)?;
        Ok((session.simulation.wait_transfers(node)?, ()))
    });
}

#[unsafe(no_mangle)]
extern "C" fn espalier_profiling_start(first: u32, second: u32, option: u32, value: u32) -> i32 {
    host_call(|session| {
        let node = session.interface(first)?;
        let profile = match (option, second) {
            (border::RUNNING_TO_IDLE, 0) => Profile::RunningToIdle(node),
            (border::START_TO_BYTES, 0) => Profile::StartToBytes(node, value.into()),
            (border::START_DIFFERENCE, 1..) => Profile::StartDifference(node, session.interface(second)?),
            (border::RUNNING_COUNT, 0) => Profile::RunningCount(node),
            _ => return Err(misuse("start_profiling takes two ports for io_stream_start_difference_cycles, else one")),
        };
        Ok((Flow::Continue, session.simulation.start_profiling(profile)?.map_or(-1, |handle| handle as i32)))
    })
}

#[unsafe(no_mangle)]
extern "C" fn espalier_profiling_read(handle: i32) -> i64 {
    host_call(|session| Ok((Flow::Continue, session.simulation.read_profiling(handle as usize)? as i64)))
}

#[unsafe(no_mangle)]
extern "C" fn espalier_profiling_stop(handle: i32) {
    host_call(|session| session.simulation.stop_profiling(handle as usize).map(|()| (Flow::Continue, ())));
}

fn misuse(cause: impl Into<String>) -> Error {
    Error::invalid_argument(cause).at(&process().request.graph)
}

impl Session {
    fn graph(&self, id: u32) -> Result<usize> {
        let late = || misuse("a graph is constructed after the first init(): construct them all before it");
        self.handles.graphs.get(&(id as Id)).copied().ok_or_else(late)
    }

    /// A PLIO, a GMIO, or a port of an external buffer.
    fn interface(&self, id: u32) -> Result<NodeId> {
        let of_port = || Some(self.handles.ports.get(&(id as Id))?.first()?.node);
        let node = self.handles.nodes.get(&(id as Id)).copied().or_else(of_port);
        node.ok_or_else(|| misuse("main uses a PLIO or GMIO that is not connected"))
    }

    /// The kernels' parameters behind a port. There is at least one.
    fn parameters(&self, id: u32, direction: Direction) -> Result<Vec<Endpoint>> {
        let fits = |at: &Endpoint| {
            let port = self.design.graph.port(*at);
            matches!(port.kind, PortKind::Parameter(_)) && port.direction == direction
        };
        let behind = self.handles.ports.get(&(id as Id)).into_iter().flatten();
        let ports: Vec<Endpoint> = behind.copied().filter(fits).collect();
        match (ports.is_empty(), direction) {
            (true, Direction::In) => {
                Err(misuse("update() is given a port that leads to no input parameter of a kernel"))
            }
            (true, Direction::Out) => {
                Err(misuse("read() is given a port that leads to no inout parameter of a kernel"))
            }
            _ => Ok(ports),
        }
    }

    fn update(&mut self, port: u32, given: Scalar, data: &[u8]) -> Result<Flow> {
        for at in self.parameters(port, Direction::In)? {
            let (wanted, size) = self.parameter_type(at);
            let value = convert::values(data, given, wanted, size).map_err(|error| self.about("update", at, error))?;
            if self.simulation.update(at, &value)? == Flow::Halted {
                return Ok(Flow::Halted);
            }
        }
        Ok(Flow::Continue)
    }

    fn parameter_type(&self, at: Endpoint) -> (Scalar, usize) {
        let PortKind::Parameter(parameter) = self.design.graph.port(at).kind else { unreachable!("checked above") };
        (self.handles.samples[&at].scalar, parameter.bytes as usize)
    }

    fn about(&self, call: &str, at: Endpoint, error: Error) -> Error {
        misuse(format!("{call}() of {}: {error}", self.design.graph.port_name(at)))
    }
}
