//! A graph of built-in kernels, with sources and sinks in memory.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use espalier_array::{
    Constraint, Device, Direction, Gmio, Graph, Kernel, Location, Net, NodeId, NodeKind, Plio, Port, PortKind, Subject,
    Tile, apply_constraints_file, compile,
};
use espalier_support::{Job, Result};
use serde::Deserialize;
use ts_rs::TS;

use super::kernels::Builtin;
use super::sample::SampleType;
use crate::{Beat, Bindings, Flow, HostMemory, Mode, Options, Simulation, Sink, Source};

/// What the TypeScript `Graph` hands over, having checked each number's range.
#[derive(Debug, Deserialize, TS)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[ts(optional_fields)]
pub struct Assembly {
    device: String,
    device_overrides: Option<String>,
    constraints: Option<String>,
    mode: Mode,
    cycle_timeout: Option<u64>,
    nodes: Vec<AssemblyNode>,
    #[ts(type = "Partial<FlatNet>[]")]
    nets: Vec<Net>,
}

#[derive(Debug, Deserialize, TS)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[ts(optional_fields)]
struct AssemblyNode {
    name: String,
    tile: Option<Tile>,
    part: Part,
}

#[derive(Debug, Deserialize, TS)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase", deny_unknown_fields)]
enum Part {
    Kernel {
        builtin: Builtin,
        #[ts(type = "Partial<KernelSettings>")]
        settings: Kernel,
    },
    Plio {
        direction: Direction,
        sample_type: SampleType,
        settings: Plio,
    },
    /// `bytes` is what a sink expects.
    Gmio {
        direction: Direction,
        sample_type: SampleType,
        settings: Gmio,
        bytes: usize,
    },
}

/// Where a sink's samples gather.
pub enum Output {
    Plio(Rc<RefCell<Vec<u8>>>),
    Gmio(HostMemory),
}

pub struct AssemblyRun {
    pub simulation: Simulation,
    pub outputs: Vec<(NodeId, Output)>,
    /// Still to be done, once the graph is initialised.
    transfers: Vec<(NodeId, HostMemory)>,
    parameters: Vec<(NodeId, Vec<u8>)>,
}

impl Assembly {
    /// `data` has, by node, a source's samples or a kernel's first parameter value.
    pub fn build(self, mut data: HashMap<NodeId, Vec<u8>>, job: Job) -> Result<AssemblyRun> {
        let mut device = Device::named(&self.device)?;
        if let Some(overrides) = &self.device_overrides {
            device = device.with_overrides(overrides).map_err(|error| error.at("deviceOverrides"))?;
        }
        let mut graph = Graph { nets: self.nets, ..Graph::default() };
        let mut bindings = Bindings::default();
        let (mut outputs, mut transfers, mut parameters) = (Vec::new(), Vec::new(), Vec::new());
        for (node, AssemblyNode { name, tile, part }) in self.nodes.into_iter().enumerate() {
            let bytes = data.remove(&node).unwrap_or_default();
            let (kind, ports) = match part {
                Part::Kernel { builtin, settings } => {
                    bindings.kernel(node, builtin.body(&device));
                    parameters.extend((!bytes.is_empty()).then_some((node, bytes)));
                    (NodeKind::Kernel(Kernel { function: builtin.name(), ..settings }), builtin.ports())
                }
                Part::Plio { direction, sample_type, settings } => {
                    if direction == Direction::Out {
                        bindings.source(
                            node,
                            Box::new(MemorySource { bytes, next: 0, beat_bytes: settings.width_bits as usize / 8 }),
                        );
                    } else {
                        let gathered = Rc::default();
                        bindings.sink(node, Box::new(MemorySink(Rc::clone(&gathered))));
                        outputs.push((node, Output::Plio(gathered)));
                    }
                    (NodeKind::Plio(settings), stream_port(direction, sample_type))
                }
                Part::Gmio { direction, sample_type, settings, bytes: expected } => {
                    let memory = HostMemory::zeroed(expected.max(bytes.len()));
                    memory.write(0, &bytes);
                    outputs.extend((direction == Direction::In).then(|| (node, Output::Gmio(memory.clone()))));
                    transfers.push((node, memory));
                    (NodeKind::Gmio(settings), stream_port(direction, sample_type))
                }
            };
            graph.add(name, kind, ports);
            let at = |tile| Constraint::At {
                subject: Subject::Node(node),
                locations: vec![Location { tile, ..Location::default() }],
            };
            graph.constraints.extend(tile.map(Some).map(at));
        }
        if let Some(constraints) = &self.constraints {
            apply_constraints_file(&mut graph, &device, &[], constraints).map_err(|error| error.at("constraints"))?;
        }
        let options = Options {
            mode: self.mode,
            cycle_timeout: self.cycle_timeout,
            job,
            buffer_padding: 0,
            ..Options::default()
        };
        let simulation = Simulation::new(Arc::new(compile(graph, device)?), bindings, options)?;
        Ok(AssemblyRun { simulation, outputs, transfers, parameters })
    }
}

fn stream_port(direction: Direction, sample_type: SampleType) -> Vec<Port> {
    let name = if direction == Direction::In { "in[0]" } else { "out[0]" };
    vec![Port { element: sample_type.element(), ..Port::new(name, direction, PortKind::Stream) }]
}

impl AssemblyRun {
    pub fn init(&mut self) -> Result<Flow> {
        let mut flow = self.simulation.init(0)?;
        for (node, value) in self.parameters.drain(..) {
            let port = self.simulation.design().graph.nodes[node].ports.len() - 1;
            flow = self.simulation.update((node, port).into(), &value)?;
        }
        Ok(flow)
    }

    /// GMIOs start with the first run, as PLIOs do.
    pub fn run(&mut self, iterations: Option<u64>) -> Result<Flow> {
        for (node, memory) in self.transfers.drain(..) {
            self.simulation.transfer(node, memory)?;
        }
        self.simulation.run(0, iterations)
    }

    /// All that a sink has received from byte `start` on.
    pub fn received(&self, node: NodeId, output: &Output, start: usize) -> Vec<u8> {
        match output {
            Output::Plio(bytes) => std::mem::take(&mut bytes.borrow_mut()),
            Output::Gmio(memory) => {
                let mut bytes = vec![0; (self.simulation.port_bytes(node) as usize).saturating_sub(start)];
                memory.read(start, &mut bytes);
                bytes
            }
        }
    }
}

struct MemorySource {
    bytes: Vec<u8>,
    next: usize,
    beat_bytes: usize,
}

impl Source for MemorySource {
    fn next_beat(&mut self) -> Result<Option<Beat>> {
        let rest = &self.bytes[self.next..];
        let length = self.beat_bytes.min(rest.len());
        self.next += length;
        // Words beyond the beat's count are ignored, so the usual case is one load.
        let data =
            rest.first_chunk().copied().unwrap_or_else(|| std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0)));
        Ok((length >= 4).then_some(Beat {
            data: u128::from_le_bytes(data),
            words: (length / 4) as u8,
            ..Beat::default()
        }))
    }
}

struct MemorySink(Rc<RefCell<Vec<u8>>>);

impl Sink for MemorySink {
    fn write(&mut self, beat: &Beat, _time_ps: u64) -> Result<()> {
        let mut bytes = self.0.borrow_mut();
        let length = bytes.len() + 4 * usize::from(beat.words);
        bytes.extend(beat.data.to_le_bytes());
        bytes.truncate(length);
        Ok(())
    }
}
