//! Starts the trace, and adds what only the C++ side knows: source files, and the cycles of each function.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::OnceLock;

use espalier_engine::Status;
use espalier_support::Result;
use espalier_trace::{
    ActorKind, Design, Ending, Event, FunctionCycles, LoopCycles, Observer, RecorderOptions, start_recording,
};

use crate::doubts::DOUBT;
use crate::elaborate::Handles;
use crate::images::Images;
use crate::library::function_name;
use crate::parts::{PartTotals, Parts};
use crate::protocol::Request;

/// By function, and for a loop by its line, limit and file too.
type Tally = BTreeMap<(String, String), PartTotals>;

/// Why the run was cut short from outside the engine, if it was.
pub type Interruption = OnceLock<(Status, String)>;

struct WithFunctions {
    recorder: Box<dyn Observer + Send>,
    /// Each with the actor of its core.
    libraries: Vec<(u32, Parts)>,
    /// These are profiled from their events.
    kernels: Vec<String>,
    interruption: &'static Interruption,
}

pub fn start(
    options: &RecorderOptions,
    mut design: Design,
    handles: &Handles,
    request: &Request,
    images: &Images,
    interruption: &'static Interruption,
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
        Some((design.actors.iter().position(on_tile)? as u32, Parts::of(library)?))
    });
    let libraries: Vec<(u32, Parts)> = libraries.collect();
    let kernels = request.entries.values().map(|entry| entry.name.clone()).collect();
    Ok(Box::new(WithFunctions { recorder: start_recording(options, design)?, libraries, kernels, interruption }))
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
        for &(actor, parts) in &self.libraries {
            for (label, totals) in parts.totals().into_iter().filter(|(label, _)| !label.starts_with(DOUBT)) {
                add(tallies.entry(actor).or_default(), &label, totals);
            }
        }
        let mut ending = ending.clone();
        for (actor, tally) in tallies {
            for ((name, place), PartTotals { passes, cycles, min, max }) in tally {
                let (passes, cycles) = (passes as u64, cycles.round() as u64);
                if let [line, limit, file] = place.splitn(3, '\t').collect::<Vec<_>>()[..] {
                    let (line, limit, file) = (line.parse().unwrap_or(0), limit.into(), shown(file));
                    let found = LoopCycles { actor, function: name, file, line, iterations: passes, cycles, limit };
                    ending.loops.push(found);
                } else if !self.kernels.iter().any(|it| name == *it || name.ends_with(&format!("::{it}"))) {
                    let range = (min >= 0.0).then(|| (min.round() as u64, max.round() as u64));
                    ending.functions.push(FunctionCycles { actor, name, calls: passes, own: cycles, range });
                }
            }
        }
        // The engine knows a kernel that the timeout has stopped only as one that failed.
        if let Some((status, message)) = self.interruption.get() {
            (ending.status, ending.message) = (status.as_str().into(), Some(message.clone()));
        }
        self.recorder.finish(&ending)
    }
}

/// From the working directory where it lies within, since traces get passed around.
fn shown(file: &str) -> String {
    let within = std::fs::canonicalize(".").ok().and_then(|home| Path::new(file).strip_prefix(home).ok());
    within.map_or(file.into(), |path| path.to_string_lossy().into())
}

/// Overloads and instances of a template count as one function.
fn add(tally: &mut Tally, label: &str, more: PartTotals) {
    let (symbol, place) = label.split_once('\t').unwrap_or((label, ""));
    let join = |sums: &mut PartTotals| {
        (sums.passes, sums.cycles) = (sums.passes + more.passes, sums.cycles + more.cycles);
        (sums.min, sums.max) = (sums.min.min(more.min), sums.max.max(more.max));
    };
    if more.passes > 0 {
        tally.entry((function_name(symbol), place.into())).and_modify(join).or_insert(more);
    }
}
