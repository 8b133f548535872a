//! What `ts/simulator/project/runner.ts` asks of the child, and the child's answers. Both are lines of JSON on descriptor 3.

use std::collections::HashMap;
use std::path::PathBuf;

use espalier_array::{Graph, Tile};
use espalier_plio::Timestamps;
use espalier_trace::RecorderOptions;
use serde::{Deserialize, Serialize};
use ts_rs::TS;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, TS)]
#[serde(rename_all = "camelCase")]
pub enum Action {
    /// Say what the compiler must know of the device.
    Device,
    /// Say what code the kernels need.
    #[default]
    List,
    /// Load that code, and place the graph.
    Check,
    Run,
}

#[derive(Debug, Default, Deserialize, TS)]
#[serde(rename_all = "camelCase", default, deny_unknown_fields)]
#[ts(rename = "RunnerRequest", optional_fields)]
pub struct Request {
    pub action: Action,
    /// The graph file, for messages, and the library that it became.
    pub graph: String,
    pub library: PathBuf,
    /// By [`KernelCode::key`].
    pub entries: HashMap<String, Entry>,
    pub device: String,
    /// For `Action::Device`, in place of `device`.
    pub platform: Option<String>,
    pub device_overrides: Option<TextFile>,
    pub constraints: Vec<TextFile>,
    /// The library has the debug information that gives names such as `gr.k[0]`.
    pub variable_names: bool,
    pub timed: bool,
    pub pl_frequency_mhz: Option<f64>,
    pub stack_bytes: Option<u32>,
    pub heap_bytes: Option<u32>,
    pub gm_init_file: Option<TextFile>,
    /// Leaves a dump of global memory, as a run with an image of it always does.
    pub dump_global_memory: bool,
    /// Writes `T_<file>` for each input file: its beats, with the times at which they entered.
    pub graph_latency: bool,
    pub input_dir: PathBuf,
    pub output_dir: PathBuf,
    pub timestamps: Option<Timestamps>,
    pub cycle_timeout: Option<u64>,
    pub timeout_seconds: Option<f64>,
    pub memory_limit_megabytes: Option<f64>,
    pub memory_check: bool,
    pub recorder: Option<RecorderOptions>,
    /// The programmable logic and host around the array.
    pub system: Option<espalier_fabric::System>,
}

#[derive(Debug, Deserialize, TS)]
#[serde(deny_unknown_fields)]
pub struct TextFile {
    pub path: String,
    pub text: String,
}

/// Where a kernel's compiled code is.
#[derive(Debug, Deserialize, TS)]
#[serde(deny_unknown_fields)]
#[ts(rename = "KernelEntry")]
pub struct Entry {
    pub name: String,
    pub source: String,
    pub library: PathBuf,
    /// The symbol of its source's table of entries, and its place in that.
    pub table: String,
    pub row: usize,
}

/// What the build driver must compile for a kernel. Kernels with equal keys share an entry.
#[derive(Debug, Serialize, TS)]
#[serde(rename_all = "camelCase")]
pub struct KernelCode {
    pub key: String,
    /// Of the function within the graph's library, or 0 for a class.
    pub offset: usize,
    pub type_name: String,
    pub method: Option<String>,
    pub argument_types: Vec<String>,
    pub source: Option<String>,
    pub headers: Vec<String>,
    pub initializer: Option<String>,
    /// `file:line` of its creation, where that is known.
    pub site: Option<String>,
}

/// A `parameter::array`, of which each tile gets its own copy.
#[derive(Debug, Serialize, TS)]
pub struct GlobalTable {
    /// Within the graph's library.
    pub offset: usize,
    pub hex: String,
}

#[derive(Debug, Serialize, TS)]
#[serde(rename_all = "camelCase")]
pub struct PortSummary {
    pub name: String,
    #[ts(type = "'plio' | 'gmio'")]
    pub kind: &'static str,
    #[ts(type = "'in' | 'out'")]
    pub direction: &'static str,
    /// As the graph names it.
    pub file: Option<String>,
}

/// The answer to `Action::Device`.
#[derive(Debug, Serialize, TS)]
#[serde(rename_all = "camelCase")]
pub struct DeviceFacts {
    pub name: String,
    /// `__AIE_ARCH__`.
    pub architecture: u32,
    pub clock_mhz: f64,
    pub memory_rows: u32,
}

/// The answer to `Action::List`.
#[derive(Debug, Serialize, TS)]
pub struct Listed {
    pub kernels: Vec<KernelCode>,
    pub tables: Vec<GlobalTable>,
}

/// The answer to `Action::Check`.
#[derive(Debug, Serialize, TS)]
pub struct Checked {
    pub ports: Vec<PortSummary>,
    /// The keys of each core's kernels.
    pub cores: Vec<Vec<String>>,
    pub graph: Graph,
    /// By node.
    pub tiles: Vec<Tile>,
}
