//! A mapping on the engine.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use espalier_engine::{Backing, Bindings, Options, Simulation, Timeline};
use espalier_support::{Code, Error, Job, Result};

use crate::Mapping;
use crate::host::Sample;
use crate::kernel::{Constants, Kernel};
use crate::network::Crossing;
use crate::plan::Cargo;

/// Runs one sample after the other.
pub struct Run {
    pub simulation: Simulation,
    memories: Option<Rc<Memories>>,
}

/// The hub, DDR and the weights.
struct Memories {
    mapping: Arc<Mapping>,
    constants: Arc<Constants>,
    /// The hub, and then DDR.
    bytes: [RefCell<Vec<u8>>; 2],
}

impl Run {
    /// Without constants, nothing is computed and no data moves.
    pub fn new(mapping: &Arc<Mapping>, constants: Option<&Arc<Constants>>, job: Job) -> Result<Self> {
        let (mut design, mut bindings) = (mapping.overlay.design.clone(), Bindings::default());
        for (index, &core) in mapping.overlay.lanes.iter().flat_map(|lane| &lane.cores).enumerate() {
            design.repetitions[core.node] = mapping.plan.jobs[index].len() as u32;
            bindings.kernel(core.node, Box::new(Kernel::new(mapping.clone(), constants.cloned(), index, core)));
        }
        let memories = constants.map(|constants| {
            let bytes = mapping.plan.addresses.extents.map(|extent| RefCell::new(vec![0; extent]));
            Rc::new(Memories { mapping: mapping.clone(), constants: constants.clone(), bytes })
        });
        bindings.sequence(mapping.plan.sequence.clone(), memories.clone().map(|memories| memories as Rc<dyn Backing>));
        let simulation =
            Simulation::new(Arc::new(design), bindings, Options { job, buffer_padding: 0, ..Options::default() })?;
        Ok(Self { simulation, memories })
    }

    /// Runs on whatever the inputs hold.
    pub fn time(&mut self) -> Result<Timeline> {
        if self.simulation.now() == 0 {
            self.simulation.init(0)?;
        }
        match self.simulation.run_sequence()? {
            Some(timeline) => Ok(timeline),
            None => {
                let cause = self.simulation.finish()?.message.unwrap_or_default();
                Err(Error::new(Code::Internal, format!("a fault in Espalier: the mapped graph stopped: {cause}")))
            }
        }
    }

    /// From a sample's entries to its exits.
    pub fn compute(&mut self, sample: &Sample) -> Result<(Sample, Timeline)> {
        let memories = self.memories.clone().expect("a run that computes has constants");
        let network = &memories.mapping.network;
        network.entries.iter().zip(sample).for_each(|(entry, numbers)| memories.write_tensor(entry, numbers));
        let timeline = self.time()?;
        Ok((network.exits.iter().map(|exit| memories.read_tensor(exit)).collect(), timeline))
    }
}

impl Memories {
    fn with_tensor<T>(&self, tensor: usize, work: impl FnOnce(&mut [u8]) -> T) -> T {
        let (address, shape) =
            (self.mapping.plan.addresses.tensors[tensor], self.mapping.network.tensors[tensor].shape);
        work(&mut self.bytes[address.memory as usize].borrow_mut()[address.offset..][..shape.bytes()])
    }

    fn write_tensor(&self, crossing: &Crossing, numbers: &[i8]) {
        let shape = self.mapping.network.tensors[crossing.tensor].shape;
        self.with_tensor(crossing.tensor, |bytes| {
            for (bytes, numbers) in bytes.chunks_mut(shape.pitch).zip(numbers.chunks(shape.channels)) {
                bytes.iter_mut().zip(numbers).for_each(|(byte, &number)| *byte = number as u8);
            }
        });
    }

    fn read_tensor(&self, crossing: &Crossing) -> Vec<i8> {
        let shape = self.mapping.network.tensors[crossing.tensor].shape;
        self.with_tensor(crossing.tensor, |bytes| {
            bytes.chunks(shape.pitch).flat_map(|pixel| &pixel[..shape.channels]).map(|&byte| byte as i8).collect()
        })
    }
}

impl Backing for Memories {
    fn read(&self, chain: usize, index: usize, bytes: &mut [u8]) {
        match &self.mapping.plan.cargo[chain][index] {
            Cargo::Weights(offset) => bytes.copy_from_slice(&self.constants.image[*offset..][..bytes.len()]),
            Cargo::Tensor(region) => self.with_tensor(region.operand.tensor, |tensor| {
                let mut done = 0;
                region.runs().for_each(|run| {
                    bytes[done..done + run.len()].copy_from_slice(&tensor[run.clone()]);
                    done += run.len();
                });
            }),
        }
    }

    fn write(&self, chain: usize, index: usize, bytes: &[u8]) {
        let Cargo::Tensor(region) = &self.mapping.plan.cargo[chain][index] else {
            unreachable!("weights are only read")
        };
        self.with_tensor(region.operand.tensor, |tensor| {
            let mut done = 0;
            region.runs().for_each(|run| {
                tensor[run.clone()].copy_from_slice(&bytes[done..done + run.len()]);
                done += run.len();
            });
        });
    }
}
