//! Deals a step's blocks to the cores, and lists the moves that they need.
//!
//! Jobs and moves are listed in an order in which they could happen one at a time, so no run can deadlock.

use std::collections::{HashMap, HashSet};

use espalier_array::Endpoint;
use espalier_engine::Move;

use super::cycles::{Clock, Depth, Role};
use super::geometry::{Block, Part, Region, Span};
use super::memory::{Addresses, Memory};
use super::tiling::{Home, Room, Tiling};
use super::{BUSES, Bus, Cargo, Hold, Job, Piece};
use crate::network::Step;
use crate::overlay::{DDR_READ, DDR_WEIGHTS, DDR_WRITE, INPUT_PORT, OUTPUT_PORT, Overlay, WEIGHT_PORT};

pub struct Scheduler<'a> {
    overlay: &'a Overlay,
    addresses: &'a Addresses,
    clock: Clock<'a>,
    pub cores: Vec<CoreState>,
    pub chains: Vec<Vec<Move>>,
    pub cargo: Vec<Vec<Cargo>>,
    pub pieces: Vec<Piece>,
    offsets: HashMap<Piece, usize>,
    image_bytes: usize,
    /// By lane.
    stores: Vec<Residents>,
}

#[derive(Default)]
pub struct CoreState {
    pub jobs: Vec<Job>,
    /// What its last job had in its buffers, and the next may use again.
    input: Option<Region>,
    weights: Option<usize>,
    residents: Residents,
}

/// The pieces of weights that a memory holds, by their offsets.
#[derive(Default)]
struct Residents {
    offsets: HashSet<usize>,
    bytes: usize,
}

/// A core's share of a task.
struct Share {
    core: usize,
    block: Block,
    parts: Vec<Part>,
    operands_at: Option<usize>,
    takes_sums: bool,
    gives_sums: bool,
}

/// A lane at work on a step.
#[derive(Clone, Copy)]
struct Scene<'a> {
    lane: usize,
    index: usize,
    step: &'a Step,
    home: Home,
}

impl Residents {
    fn add(&mut self, offset: usize, bytes: usize) {
        self.bytes += if self.offsets.insert(offset) { bytes } else { 0 };
    }
}

impl<'a> Scheduler<'a> {
    pub fn new(overlay: &'a Overlay, addresses: &'a Addresses) -> Self {
        let lanes = overlay.layout.lanes;
        Self {
            overlay,
            addresses,
            clock: Clock::new(overlay.device()),
            cores: (0..lanes * overlay.layout.width).map(|_| CoreState::default()).collect(),
            chains: vec![Vec::new(); lanes * BUSES.len()],
            cargo: vec![Vec::new(); lanes * BUSES.len()],
            pieces: Vec::new(),
            offsets: HashMap::new(),
            image_bytes: 0,
            stores: (0..lanes).map(|_| Residents::default()).collect(),
        }
    }

    pub fn room(&self, is_short: bool) -> Room {
        let layout = &self.overlay.layout;
        let left = |bytes: usize, fullest: Option<usize>| {
            bytes.checked_sub(fullest.unwrap_or(0)).expect("the chooser keeps within the room")
        };
        Room {
            core: left(layout.core.resident, self.cores.iter().map(|core| core.residents.bytes).max()),
            store: left(layout.store_bytes, self.stores.iter().map(|store| store.bytes).max()),
            is_short,
        }
    }

    pub fn add_step(&mut self, index: usize, step: &Step, tiling: &Tiling) {
        let shape = step.output.shape;
        let across = shape.columns.div_ceil(tiling.columns);
        let (pixel_blocks, channel_blocks) =
            (shape.rows.div_ceil(tiling.rows) * across, shape.pitch.div_ceil(tiling.channels));
        let (along_pixels, along_channels) =
            (pixel_blocks.div_ceil(tiling.pixel_ways), channel_blocks.div_ceil(tiling.channel_ways));
        let tasks = along_pixels * along_channels;
        let lane_tasks = tasks.div_ceil(self.overlay.layout.lanes);
        for task in 0..tasks {
            let (pixels, channels) = match tiling.keeps_input {
                true => (task / along_channels, task % along_channels),
                false => (task % along_pixels, task / along_pixels),
            };
            let mut shares = Vec::new();
            for (pixel_way, pixels) in Span::piece(pixels, tiling.pixel_ways, pixel_blocks).range().enumerate() {
                for (channel_way, channels) in
                    Span::piece(channels, tiling.channel_ways, channel_blocks).range().enumerate()
                {
                    let block = Block {
                        rows: Span::piece(pixels / across, tiling.rows, shape.rows),
                        columns: Span::piece(pixels % across, tiling.columns, shape.columns),
                        channels: Span::piece(channels, tiling.channels, shape.pitch),
                    };
                    let (parts, cascade) = (step.parts(&block, tiling.cut), tiling.cascade);
                    let last = parts[parts.len() - 1].region;
                    let operands_at = (tiling.joins_operands && last.bytes() > 0).then(|| last.padded_bytes());
                    shares.extend((0..cascade).map(|link| Share {
                        core: (pixel_way * tiling.channel_ways + channel_way) * cascade + link,
                        block,
                        parts: parts[link * parts.len() / cascade..(link + 1) * parts.len() / cascade].to_vec(),
                        operands_at: operands_at.filter(|_| link + 1 == cascade),
                        takes_sums: link > 0,
                        gives_sums: link + 1 < cascade,
                    }));
                }
            }
            self.add_task(Scene { lane: task / lane_tasks, index, step, home: tiling.home }, &shares);
        }
        self.cores.iter_mut().for_each(|core| (core.input, core.weights) = (None, None));
    }

    fn add_task(&mut self, scene: Scene, shares: &[Share]) {
        for round in 0..shares.iter().map(|share| share.parts.len()).max().unwrap_or(0) {
            for share in shares.iter().filter(|share| round + 1 == share.parts.len()) {
                self.add_joined_operands(scene, share);
            }
            let starts = BUSES.map(|bus| self.chains[chain_of(scene.lane, bus)].len());
            for share in shares.iter().filter(|share| round < share.parts.len()) {
                self.add_job(scene, share, round, starts);
            }
        }
        let (output, makers) = (scene.step.output, || shares.iter().filter(|share| !share.gives_sums));
        for operand in scene.step.post_operands() {
            let start = self.chains[chain_of(scene.lane, Bus::Inputs)].len();
            for share in makers().filter(|share| share.operands_at.is_none()) {
                self.add_tensor_move(scene, Bus::Inputs, share.core, share.block.region_of(operand, output), start);
            }
        }
        for share in makers() {
            if scene.step.post_operands().next().is_some() {
                self.core(scene, share.core).input = None;
            }
            self.add_tensor_move(scene, Bus::Results, share.core, share.block.region_of(output, output), usize::MAX);
        }
    }

    fn add_joined_operands(&mut self, scene: Scene, share: &Share) {
        let Some(first) = share.operands_at else { return };
        self.core(scene, share.core).input = None;
        for (index, operand) in scene.step.post_operands().enumerate() {
            let region = share.block.region_of(operand, scene.step.output);
            let next = self.tensor_move(scene, Bus::Inputs, share.core, region);
            let next = Move { offset: first + index * share.block.outputs(), keeps_lock: true, ..next };
            self.add_move(chain_of(scene.lane, Bus::Inputs), next, Cargo::Tensor(region), usize::MAX);
        }
    }

    /// `starts` has, by bus, the first move of this round.
    fn add_job(&mut self, scene: Scene, share: &Share, round: usize, starts: [usize; 3]) {
        let Share { core, block, .. } = *share;
        let (part, is_last) = (share.parts[round], round + 1 == share.parts.len());
        let (region, role) = (part.region, Role { is_first: round == 0, rounds: is_last && !share.gives_sums });
        let has_input = region.bytes() > 0;
        let keeps_input = has_input && self.core(scene, core).input == Some(region);
        if has_input && !keeps_input {
            self.add_tensor_move(scene, Bus::Inputs, core, region, starts[Bus::Inputs as usize]);
        }

        let piece = Piece {
            step: scene.index,
            outputs: block.channels,
            inputs: region.channels,
            kernel_rows: part.kernel_rows,
        };
        let bytes = scene
            .step
            .filter()
            .map(|filter| filter.piece_bytes(piece.outputs.len, piece.inputs.len, piece.kernel_rows.len));
        let offset = bytes.map(|bytes| self.place_piece(scene, core, piece, bytes));
        let streamed = offset.filter(|_| scene.home != Home::Core);
        let keeps_weights = streamed.is_some() && self.core(scene, core).weights == streamed;
        if let (Some(offset), Some(bytes), false) = (streamed, bytes, keeps_weights) {
            self.add_weight_move(scene, core, offset, bytes, starts[Bus::Weights as usize]);
        }

        let depth = Depth { channels: region.channels.len, kernel_rows: part.kernel_rows.len };
        let padding = if keeps_input { 0 } else { region.padded_bytes() - region.bytes() };
        let cycles = self.clock.padding(padding) + self.clock.part(scene.step, &block, depth, role);
        let state = self.core(scene, core);
        if let Some(before) = state.jobs.last_mut() {
            before.input.releases &= !keeps_input;
            before.weights.releases &= !keeps_weights;
        }
        (state.input, state.weights) = (has_input.then_some(region), streamed);
        state.jobs.push(Job {
            step: scene.index,
            block,
            part,
            role,
            input: Hold { acquires: has_input && !keeps_input, releases: has_input },
            weights: Hold { acquires: streamed.is_some() && !keeps_weights, releases: streamed.is_some() },
            resident: offset.filter(|_| scene.home == Home::Core),
            operands_at: share.operands_at.filter(|_| is_last),
            takes_sums: is_last && share.takes_sums,
            gives_sums: is_last && share.gives_sums,
            cycles,
        });
    }

    /// Gives a piece its offset in the image, and charges it to the memory that it lives in.
    fn place_piece(&mut self, scene: Scene, core: usize, piece: Piece, bytes: usize) -> usize {
        let offset = *self.offsets.entry(piece).or_insert_with(|| {
            self.pieces.push(piece);
            self.image_bytes += bytes;
            self.image_bytes - bytes
        });
        match scene.home {
            Home::Core => self.core(scene, core).residents.add(offset, bytes),
            Home::MemoryTile => self.stores[scene.lane].add(offset, bytes),
            Home::Ddr => {}
        }
        offset
    }

    fn add_tensor_move(&mut self, scene: Scene, bus: Bus, core: usize, region: Region, shares_from: usize) {
        let next = self.tensor_move(scene, bus, core, region);
        self.add_move(chain_of(scene.lane, bus), next, Cargo::Tensor(region), shares_from);
    }

    fn tensor_move(&self, scene: Scene, bus: Bus, core: usize, region: Region) -> Move {
        let (lane, reads) = (&self.overlay.lanes[scene.lane], bus == Bus::Inputs);
        assert!(region.padded_bytes() <= self.overlay.layout.core.input, "the chooser keeps a part within its buffer");
        let memory = match lane.hub.filter(|_| self.addresses.tensors[region.operand.tensor].memory == Memory::Hub) {
            Some([read, write]) => {
                if reads {
                    read
                } else {
                    write
                }
            }
            None => lane.ddr[if reads { DDR_READ } else { DDR_WRITE }],
        };
        let buffers =
            vec![Endpoint { node: lane.cores[core].node, port: if reads { INPUT_PORT } else { OUTPUT_PORT } }];
        Move {
            memory,
            buffers,
            bytes: region.bytes(),
            offset: 0,
            keeps_lock: false,
            phase: scene.index,
            is_prefetch: false,
        }
    }

    fn add_weight_move(&mut self, scene: Scene, core: usize, offset: usize, bytes: usize, shares_from: usize) {
        let lane = &self.overlay.lanes[scene.lane];
        let memory = if scene.home == Home::Ddr { lane.ddr[DDR_WEIGHTS] } else { lane.feeds[core % lane.feeds.len()] };
        let buffers = vec![Endpoint { node: lane.cores[core].node, port: WEIGHT_PORT }];
        let next = Move { memory, buffers, bytes, offset: 0, keeps_lock: false, phase: scene.index, is_prefetch: true };
        self.add_move(chain_of(scene.lane, Bus::Weights), next, Cargo::Weights(offset), shares_from);
    }

    /// Joins a move from `shares_from` on that carries the same, as a multicast, if there is one.
    fn add_move(&mut self, chain: usize, next: Move, cargo: Cargo, shares_from: usize) {
        let (moves, cargoes) = (&mut self.chains[chain], &mut self.cargo[chain]);
        match (shares_from..moves.len()).find(|&index| cargoes[index] == cargo && moves[index].memory == next.memory) {
            Some(index) => moves[index].buffers.extend(next.buffers),
            None => {
                moves.push(next);
                cargoes.push(cargo);
            }
        }
    }

    fn core(&mut self, scene: Scene, core: usize) -> &mut CoreState {
        &mut self.cores[scene.lane * self.overlay.layout.width + core]
    }
}

fn chain_of(lane: usize, bus: Bus) -> usize {
    lane * BUSES.len() + bus as usize
}
