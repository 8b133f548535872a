//! What the library's `Graph` asks of a run, and what it is told.

use espalier_array::Endpoint;
use serde::{Deserialize, Serialize};
use ts_rs::TS;

use super::Assembly;
use crate::Profile;

/// `Recorder` says how to trace the run, which is the caller's business.
#[derive(Deserialize, TS)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub enum Command<Recorder> {
    /// Comes first, with its data by node.
    Init {
        model: Box<Assembly>,
        #[ts(optional)]
        recorder: Option<Recorder>,
    },
    Run(Option<u64>),
    Wait(Option<u64>),
    Resume,
    Update(Endpoint),
    StartProfiling(Profile),
    ReadProfiling(usize),
    StopProfiling(usize),
    End(Option<u64>),
}

#[derive(Serialize, TS)]
pub struct Reply<T> {
    pub halted: bool,
    pub cycle: u64,
    pub value: T,
}
