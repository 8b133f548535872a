//! From a compiler's output for one source file to code that counts, and from that to the weights of its counters.

use std::collections::BTreeMap;

use espalier_support::Result;
use serde::{Deserialize, Serialize};

use crate::emit::{counters, profile, table};
use crate::form::{Flow, Form};
use crate::read::gimple::{Dump, Questions};
use crate::read::llvm;
use crate::schedule::{self, LoopLimit};
use crate::select::Slot;
use crate::{CoreTiming, build};

/// What is kept of a compiled source in order to time it. It depends on no figure of the device.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Compiled {
    /// Tells its symbols from those of the other sources in a library.
    unit: String,
    /// Files below these folders are not the user's.
    foreign: Vec<String>,
    output: Output,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Output {
    Gcc(Dump),
    Clang(String),
}

pub struct Analysis {
    /// C, to be linked with the compiled source.
    pub weights: String,
    pub loops: Vec<LoopReport>,
}

/// How an innermost loop was scheduled. All figures are for one iteration.
#[derive(Clone, Debug, PartialEq, Serialize, ts_rs::TS)]
#[serde(rename_all = "camelCase")]
#[ts(optional_fields)]
pub struct LoopReport {
    pub file: String,
    pub line: u32,
    /// The cycles between the starts of two iterations.
    pub interval: f64,
    pub limit: LoopLimit,
    /// The slot, recurrence or registers that set the interval, in words.
    pub cause: String,
    pub interval_without_limit: f64,
    /// The instructions in each slot.
    pub issues: BTreeMap<Slot, f64>,
    /// Where constants give them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trips: Option<u64>,
}

impl Compiled {
    pub fn by_gcc(unit: String, foreign: Vec<String>, dump: &str, assembly: &str) -> Result<Self> {
        Ok(Self { unit, foreign, output: Output::Gcc(Dump::new(dump, assembly)?) })
    }

    pub fn by_clang(unit: String, foreign: Vec<String>, module: String) -> Self {
        Self { unit, foreign, output: Output::Clang(module) }
    }

    fn read(&self) -> (Form, Questions) {
        match &self.output {
            Output::Gcc(dump) => dump.read(&self.foreign),
            Output::Clang(module) => (llvm::read(module, &self.foreign), Questions::default()),
        }
    }

    /// The assembly or the LLVM module that the compiler wrote, ready to be linked with the weights, and what a second
    /// run of g++ should tell.
    pub fn counting(&self, code: &str) -> (String, Questions) {
        let (form, questions) = self.read();
        let add = if let Output::Gcc(_) = self.output { counters::in_assembly } else { counters::in_module };
        (add(code, &form, &self.unit), questions)
    }

    /// Takes what a second run of g++ has written: its raw trees, and assembly in which it has unrolled nothing.
    pub fn learn(&mut self, trees: Option<&str>, assembly: Option<&str>) {
        if let Output::Gcc(dump) = &mut self.output {
            trees.into_iter().for_each(|trees| dump.learn_typedefs(trees));
            assembly.into_iter().for_each(|assembly| dump.learn_tables(assembly));
        }
    }

    pub fn analyse(&self, core: &CoreTiming) -> Analysis {
        let (mut form, _) = self.read();
        let flows: Vec<Flow> = form.functions.iter_mut().map(Flow::of).collect();
        let (mut parts, mut loops) = (Vec::new(), Vec::new());
        for (function, flow) in form.functions.iter().zip(&flows) {
            let (code, aliases) = build::build(core, &form, function, flow);
            let timing = schedule::time(core, function, flow, &code, &aliases);
            // g++ numbers its counters by their places, and ours for clang++ are numbered by their lines.
            let lines = if let Output::Clang(_) = self.output { counters::counters_of(function) } else { Vec::new() };
            parts.push(profile::parts(&form, function, flow, &timing, |counter| {
                lines.binary_search(&counter).unwrap_or(counter)
            }));
            for found in timing.loops {
                let report = found.source.map(|source| LoopReport {
                    file: form.files[source.file].clone(),
                    line: source.line,
                    interval: found.interval,
                    limit: found.limit,
                    cause: found.cause,
                    interval_without_limit: found.unlimited,
                    issues: found.issues,
                    trips: found.trips,
                });
                loops.extend(report.filter(|report| !loops.contains(report)));
            }
        }
        Analysis { weights: table::source(&self.unit, &parts), loops }
    }
}
