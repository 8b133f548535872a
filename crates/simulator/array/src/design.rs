//! A graph that is checked, placed and routed: all that the engine needs.

use std::collections::HashMap;

use espalier_support::{Code, Error, Result};

use crate::place::{Context, Strategy, place};
use crate::{Device, Endpoint, Graph, NodeId, Tile, Wiring, check, rates, route, stamps};

#[derive(Clone, Debug)]
pub struct Design {
    pub graph: Graph,
    pub device: Device,
    pub wiring: Wiring,
    /// By node: calls, or fills of a shared buffer, in one iteration.
    pub repetitions: Vec<u32>,
    /// By node.
    pub tiles: Vec<Tile>,
    pub cores: Vec<CorePlan>,
    pub memory: MemoryPlan,
    /// By net.
    pub routes: Vec<Route>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CorePlan {
    pub tile: Tile,
    /// In the order in which they run.
    pub kernels: Vec<NodeId>,
}

#[derive(Clone, Debug, Default)]
pub struct MemoryPlan {
    pub buffers: Vec<BufferPlan>,
    /// The buffer behind each buffer port of a kernel.
    pub buffer_of: HashMap<Endpoint, usize>,
    /// By node: cycles that each call loses to bank conflicts.
    pub conflict_cycles: Vec<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BufferPlan {
    /// One port, which a DMA serves; or a producer and a consumer that share the memory.
    pub ports: Vec<Endpoint>,
    /// Of one copy, without the margin.
    pub bytes: u32,
    pub margin_bytes: u32,
    pub copies: Vec<Banks>,
}

/// Where one piece of memory lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Banks {
    pub tile: Tile,
    /// A bit for each bank that it touches.
    pub mask: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Route {
    /// The switches crossed. Empty for shared memory, cascades and parameters.
    pub switches: Vec<Tile>,
    /// Cycles from a write until the word can be read.
    pub latency: u64,
    /// Words, or beats of a cascade, that the net holds before it pushes back.
    pub depth: u32,
}

/// Checks, places and routes a graph.
pub fn compile(mut graph: Graph, device: Device) -> Result<Design> {
    let wiring = check::check(&graph)?;
    stamps::expand(&mut graph, &device)?;
    let repetitions = rates::repetitions(&graph, &wiring)?;
    let context = Context::new(&graph, &device, &wiring, &repetitions)?;
    let attempt = |strategy: Strategy| {
        let mut placement = place(&context, strategy)?;
        let routes = route::route(&context, &mut placement)?;
        Ok((placement, routes))
    };
    // The first strategy is the natural one, so its failure is the one that explains most.
    let (placement, routes) = attempt(Strategy::Near)
        .or_else(|error| Strategy::FALLBACKS.into_iter().find_map(|other| attempt(other).ok()).ok_or(error))?;
    let (tiles, cores, memory) = (placement.tiles, placement.cores, placement.memory);
    Ok(Design { graph, device, wiring, repetitions, tiles, cores, memory, routes })
}

/// For runs that count no cycles. A graph that the device is too small for is compiled for a roomier one, and comes
/// with what it ran out of.
pub fn compile_leniently(graph: Graph, device: Device) -> Result<(Design, Option<Error>)> {
    let shortage = match compile(graph.clone(), device.clone()) {
        Err(error) if error.code == Code::PlacementFailed => error,
        outcome => return Ok((outcome?, None)),
    };
    let roomy = with_room(device, 1);
    let design = compile(graph.clone(), roomy.clone()).or_else(|_| compile(graph, with_room(roomy, 4)));
    design.map(|design| (design, Some(shortage.clone()))).map_err(|_| shortage)
}

/// More of all that a tile, a switch or a column has, and `row_factor` times the rows.
fn with_room(mut device: Device, row_factor: u32) -> Device {
    const BYTES: u32 = 1 << 28;
    const COUNT: u32 = 1 << 10;
    let Device { tile, memory_tile, switch, interface, .. } = &mut device;
    (tile.memory_bytes, memory_tile.memory_bytes) = (BYTES, BYTES);
    (tile.locks, tile.dma_channels, memory_tile.dma_channels) = (COUNT, COUNT, COUNT);
    (switch.north, switch.south, switch.sideways) = (COUNT, COUNT, COUNT);
    (interface.pl_inputs, interface.pl_outputs, interface.gmio_channels) = (COUNT, COUNT, COUNT);
    device.rows *= row_factor;
    device
}

impl Banks {
    pub(crate) fn first(self) -> Option<u32> {
        (self.mask != 0).then(|| self.mask.trailing_zeros())
    }
}

impl MemoryPlan {
    /// The tile whose DMA serves a buffer port.
    pub fn tile_of(&self, at: Endpoint) -> Option<Tile> {
        self.buffer_of.get(&at).map(|&buffer| self.buffers[buffer].copies[0].tile)
    }

    pub fn is_shared(&self, at: Endpoint) -> bool {
        self.buffer_of.get(&at).is_some_and(|&buffer| self.buffers[buffer].ports.len() > 1)
    }
}
