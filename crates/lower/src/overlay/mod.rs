//! The graph that models run on: lanes of cores, and the memories that feed them.
//!
//! A lane has three packet-switched buses: activations in, weights in and results out. Activations lie in one or two
//! neighbouring memory tiles, the *hub*, and weights in the lane's own *store*. What does not fit there lies in DDR.

mod wire;

use std::sync::Arc;

use espalier_array::{Design, Device, Endpoint, NodeId, compile};
use espalier_support::{Error, Result};

/// A memory tile's DMA channels that also reach its neighbours' memory (AM020), so that two tiles serve as one.
const HUB_CHANNELS: usize = 4;
const MOST_HUBS: usize = 2;
/// The ways of a packet switch.
const MOST_WIDTH: usize = 32;
/// A memory tile reaches its own memory and its two neighbours'.
const MOST_STORE_TILES: usize = 3;
const MOST_FEEDS: usize = 4;
/// Cores of a lane that a cascade joins.
pub const CASCADE_LENGTH: usize = 4;
/// Every device has as many, and a small model keeps them about twice as busy as it would keep 32.
const DEFAULT_TILES: usize = 16;
pub const BURST_BYTES: u32 = 256;

/// A core's ports. Those of its cascades follow, where it has any.
pub const INPUT_PORT: usize = 0;
pub const WEIGHT_PORT: usize = 1;
pub const OUTPUT_PORT: usize = 2;

/// A device and a budget of its tiles.
pub struct Target {
    /// From small to large. A large overlay's routes are long, so that a small model is quicker on a smaller one.
    pub(crate) overlays: Vec<Arc<Overlay>>,
}

/// One placed and routed graph, for any number of models.
pub struct Overlay {
    pub(crate) layout: Layout,
    pub(crate) design: Design,
    pub(crate) lanes: Vec<Lane>,
}

#[derive(Clone, Copy, Debug)]
pub struct Layout {
    pub lanes: usize,
    /// The cores of a lane.
    pub width: usize,
    /// The channels of a lane's store; none without memory tiles. Core `i` hangs on channel `i % feeds`.
    pub feeds: usize,
    pub hubs: usize,
    pub hub_bytes: usize,
    pub store_bytes: usize,
    pub core: CoreMemory,
}

/// How a core's data memory is shared out. The three buffers have a ping and a pong of this size each.
#[derive(Clone, Copy, Debug)]
pub struct CoreMemory {
    pub input: usize,
    pub weights: usize,
    pub output: usize,
    /// For 32-bit sums that wait for their next part.
    pub sums: usize,
    /// For weights that never leave.
    pub resident: usize,
}

/// The ends of a lane's buses.
#[derive(Debug, Default)]
pub struct Lane {
    pub cores: Vec<LaneCore>,
    /// To read, and to write.
    pub hub: Option<[Endpoint; 2]>,
    pub ddr: Vec<Endpoint>,
    pub feeds: Vec<Endpoint>,
}

/// Indices into [`Lane::ddr`].
pub const DDR_READ: usize = 0;
pub const DDR_WRITE: usize = 1;
pub const DDR_WEIGHTS: usize = 2;

#[derive(Clone, Copy, Debug)]
pub struct LaneCore {
    pub node: NodeId,
    pub cascade_in: Option<usize>,
    pub cascade_out: Option<usize>,
}

impl Target {
    pub fn new(device: &str, tiles: Option<usize>) -> Result<Self> {
        let device = Device::named(device)?;
        let available = device.core_tiles().count();
        let budget = tiles.unwrap_or(DEFAULT_TILES);
        if !(1..=available).contains(&budget) {
            let message = format!("the budget is {budget} tiles, but {} has 1 to {available}", device.name);
            return Err(Error::invalid_argument(message));
        }
        let smaller =
            std::iter::successors(Some(DEFAULT_TILES), |tiles| Some(2 * tiles)).take_while(|&tiles| tiles < budget);
        let mut layouts: Vec<_> = smaller.chain([budget]).map(|tiles| Layout::new(&device, tiles)).collect();
        layouts.dedup_by_key(|layout| (layout.lanes, layout.width));
        Ok(Self { overlays: layouts.into_iter().map(|layout| Overlay::new(&device, layout)).collect::<Result<_>>()? })
    }
}

impl Overlay {
    fn new(device: &Device, mut layout: Layout) -> Result<Arc<Self>> {
        loop {
            let (graph, lanes) = wire::wire(&layout, device);
            match compile(graph, device.clone()) {
                Ok(design) => return Ok(Arc::new(Self { layout, design, lanes })),
                // Private channels for weights are the first thing to go where the links run short.
                Err(_) if layout.feeds > 1 => layout.feeds /= 2,
                Err(error) => return Err(error),
            }
        }
    }

    pub(crate) fn device(&self) -> &Device {
        &self.design.device
    }
}

impl Layout {
    /// Takes as many cores of the budget as fill whole lanes.
    fn new(device: &Device, budget: usize) -> Self {
        // A lane reads DDR through two GMIOs.
        let gmios = device.noc_columns.len() * device.interface.gmio_channels as usize;
        let most_lanes = budget.min(gmios / 2).min(MOST_HUBS * HUB_CHANNELS);
        let width_of = |lanes: usize| (budget / lanes).min(MOST_WIDTH);
        // Each lane brings bandwidth, so one is given up only for more than a few cores.
        let worth = |&lanes: &usize| lanes * lanes * width_of(lanes);
        let lanes = (1..=most_lanes).max_by_key(worth).unwrap_or(1);
        let (width, tile_bytes) = (width_of(lanes), device.memory_tile.memory_bytes as usize);
        let memory_tiles = (device.columns * device.memory_rows) as usize;
        let hubs = if memory_tiles == 0 { 0 } else { lanes.div_ceil(HUB_CHANNELS) };
        // Half of the spare tiles, since the placer needs some choice to find neighbours.
        let store_tiles = ((memory_tiles - hubs) / (2 * lanes)).clamp(1, MOST_STORE_TILES);
        Self {
            lanes,
            width,
            feeds: if hubs == 0 { 0 } else { width.min(MOST_FEEDS) },
            hubs,
            hub_bytes: hubs * tile_bytes,
            store_bytes: store_tiles * tile_bytes,
            core: CoreMemory::new(device),
        }
    }
}

impl CoreMemory {
    fn new(device: &Device) -> Self {
        let tile = device.tile;
        let share = |thirty_seconds: usize| tile.memory_bytes as usize / 32 * thirty_seconds;
        let (input, weights, output, sums) = (share(4), share(5), share(2), share(4));
        let taken = 2 * (input + weights + output) + sums + (tile.stack_bytes + tile.sync_bytes) as usize;
        Self { input, weights, output, sums, resident: tile.memory_bytes as usize - taken }
    }
}
