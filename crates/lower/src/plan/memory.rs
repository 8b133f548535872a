//! Gives each tensor its bytes, in the hub if there is room and in DDR otherwise.

use std::ops::Range;

use crate::network::Network;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Memory {
    Hub,
    Ddr,
}

#[derive(Clone, Copy, Debug)]
pub struct Address {
    pub memory: Memory,
    pub offset: usize,
}

#[derive(Debug)]
pub struct Addresses {
    /// By tensor.
    pub tensors: Vec<Address>,
    /// By memory: how much of it is ever used.
    pub extents: [usize; 2],
}

pub fn allocate(network: &Network, hub_bytes: usize) -> Addresses {
    let mut last_steps: Vec<_> = network.tensors.iter().map(|tensor| tensor.step.unwrap_or(0)).collect();
    for (index, step) in network.steps.iter().enumerate() {
        step.operands().iter().for_each(|operand| last_steps[operand.tensor] = index);
    }
    network.entries.iter().chain(&network.exits).for_each(|crossing| last_steps[crossing.tensor] = usize::MAX);
    let mut addresses =
        Addresses { tensors: vec![Address { memory: Memory::Ddr, offset: 0 }; last_steps.len()], extents: [0; 2] };
    // By memory: the bytes in use, in order, each with the last step that needs them.
    let mut taken: [Vec<(Range<usize>, usize)>; 2] = Default::default();
    let mut order: Vec<_> = (0..last_steps.len()).collect();
    order.sort_by_key(|&tensor| network.tensors[tensor].step);
    for tensor in order {
        let (bytes, step) = (network.tensors[tensor].shape.bytes(), network.tensors[tensor].step.unwrap_or(0));
        taken.iter_mut().for_each(|ranges| ranges.retain(|&(_, last)| last >= step));
        let first_gap = |memory: Memory| {
            let fits_before =
                |offset: usize, range: &Range<usize>| if offset + bytes <= range.start { offset } else { range.end };
            taken[memory as usize].iter().fold(0, |offset, (range, _)| fits_before(offset, range))
        };
        let stays_inside = last_steps[tensor] != usize::MAX && first_gap(Memory::Hub) + bytes <= hub_bytes;
        let memory = if stays_inside { Memory::Hub } else { Memory::Ddr };
        let offset = first_gap(memory);
        let ranges = &mut taken[memory as usize];
        ranges.insert(
            ranges.partition_point(|(range, _)| range.start < offset),
            (offset..offset + bytes, last_steps[tensor]),
        );
        addresses.tensors[tensor] = Address { memory, offset };
        addresses.extents[memory as usize] = addresses.extents[memory as usize].max(offset + bytes);
    }
    addresses
}
