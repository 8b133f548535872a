//! Starts the trace, and adds what only the C++ side knows: source files, and the cycles of each function.

use std::collections::BTreeMap;
use std::ffi::{CStr, c_char, c_void};

use espalier_support::Result;
use espalier_trace::{ActorKind, Design, Ending, Event, FunctionCycles, Observer, RecorderOptions, start_recording};

use crate::elaborate::Handles;
use crate::images::Images;
use crate::library::function_name;
use crate::protocol::Request;

/// Calls and own cycles, by function.
type Tally = BTreeMap<String, (i64, f64)>;
type AddFunction = unsafe extern "C" fn(tally: *mut c_void, symbol: *const c_char, calls: i64, cycles: f64);
/// `espalier_function_cycles`, which each timed library exports.
type ListFunctions = unsafe extern "C" fn(add: AddFunction, tally: *mut c_void);

struct WithFunctions {
    recorder: Box<dyn Observer + Send>,
    /// Each with the actor of its core.
    libraries: Vec<(u32, ListFunctions)>,
    /// These are profiled from their events.
    kernels: Vec<String>,
}

pub fn start(
    options: &RecorderOptions,
    mut design: Design,
    handles: &Handles,
    request: &Request,
    images: &Images,
) -> Result<Box<dyn Observer>> {
    for kernel in &handles.kernels {
        design.nodes[kernel.node].file = Some(request.entries[&kernel.key].source.clone());
    }
    for plio in &handles.plios {
        design.nodes[plio.node].file = plio.file.clone();
    }
    let libraries = images.libraries().filter_map(|(tile, library)| {
        let on_tile = |actor: &espalier_trace::Actor| {
            actor.kind == ActorKind::Core && (actor.tile.column, actor.tile.row) == (tile.column, tile.row)
        };
        let list = library.symbol(c"espalier_function_cycles")?;
        // SAFETY: our headers define it with this signature.
        let list = unsafe { std::mem::transmute::<*mut c_void, ListFunctions>(list) };
        Some((design.actors.iter().position(on_tile)? as u32, list))
    });
    let libraries = libraries.collect();
    let kernels = request.entries.values().map(|entry| entry.name.clone()).collect();
    Ok(Box::new(WithFunctions { recorder: start_recording(options, design)?, libraries, kernels }))
}

impl Observer for WithFunctions {
    fn record(&mut self, event: Event) {
        self.recorder.record(event);
    }

    fn wants_data(&self) -> bool {
        self.recorder.wants_data()
    }

    fn record_data(&mut self, event: Event, bytes: &[u8]) {
        self.recorder.record_data(event, bytes);
    }

    fn finish(&mut self, ending: &Ending) -> Result<()> {
        let mut tallies: BTreeMap<u32, Tally> = BTreeMap::new();
        for &(actor, list) in &self.libraries {
            // SAFETY: `add` gets back the tally that it expects.
            unsafe { list(add, std::ptr::from_mut(tallies.entry(actor).or_default()).cast()) };
        }
        let mut functions = Vec::new();
        for (actor, tally) in tallies {
            for (name, (calls, cycles)) in tally {
                let is_kernel =
                    self.kernels.iter().any(|kernel| name == *kernel || name.ends_with(&format!("::{kernel}")));
                if calls > 0 && !is_kernel {
                    functions.push(FunctionCycles { actor, name, calls: calls as u64, own: cycles.round() as u64 });
                }
            }
        }
        let mut ending = Ending { functions, ..ending.clone() };
        // The engine knows a kernel that the timeout has stopped only as one that failed.
        if let Some((status, message)) = crate::faults::interruption() {
            (ending.status, ending.message) = (status.as_str().into(), Some(message.clone()));
        }
        self.recorder.finish(&ending)
    }
}

unsafe extern "C" fn add(tally: *mut c_void, symbol: *const c_char, calls: i64, cycles: f64) {
    // SAFETY: `finish` passed a tally, and the library passes a C string.
    let (tally, symbol) = unsafe { (&mut *tally.cast::<Tally>(), CStr::from_ptr(symbol).to_string_lossy()) };
    let sums = tally.entry(function_name(&symbol)).or_default();
    *sums = (sums.0 + calls, sums.1 + cycles);
}
