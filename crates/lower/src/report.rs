//! What a simulated sample tells of each layer.

use espalier_array::NodeKind;
use espalier_engine::Timeline;
use serde::Serialize;
use ts_rs::TS;

use crate::Mapping;
use crate::plan::{BUSES, Bus, Clock, Home};

/// Below this share of a layer's cycles, no part is what holds it up.
const BOUNDING_SHARE: f64 = 0.4;

#[derive(Clone, Debug, Serialize, TS)]
#[serde(rename_all = "camelCase")]
#[ts(rename = "MapReport")]
pub struct Report {
    pub device: String,
    pub clock_mhz: f64,
    /// From the first read of the input in DDR until the last output is there.
    pub cycles: u64,
    pub microseconds: f64,
    /// One sample at a time, each straight after the other.
    pub samples_per_second: f64,
    pub tiles: usize,
    pub macs: u64,
    pub utilization: f64,
    pub ddr_bytes: u64,
    pub layers: Vec<LayerReport>,
    /// What the host computes before the first layer and after the last. It is not in `cycles`.
    pub host_operators: Vec<Operator>,
}

#[derive(Clone, Debug, Serialize, TS)]
#[ts(rename = "MappedOperator")]
pub struct Operator {
    pub name: String,
    pub op: String,
}

#[derive(Clone, Debug, Serialize, TS)]
#[serde(rename_all = "camelCase")]
#[ts(rename = "MappedLayer", optional_fields)]
pub struct LayerReport {
    pub name: String,
    pub op: String,
    /// With those that were fused into it.
    pub operators: Vec<Operator>,
    /// Rows, columns and channels.
    pub shape: [usize; 3],
    pub tiles: usize,
    /// From the end of the layer before to its own.
    pub cycles: u64,
    pub macs: u64,
    /// Its MACs as a share of what its tiles could do in its cycles.
    pub utilization: f64,
    /// The busiest part: the cores, one of a lane's three buses, or DDR. `latency` where none is busy for long.
    pub bound: Bound,
    /// Where its weights stay between samples, if it has any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weights: Option<Home>,
    /// The cores that share each sum.
    pub cascade: usize,
    pub ddr_bytes: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, TS)]
#[serde(rename_all = "camelCase")]
pub enum Bound {
    Compute,
    Input,
    Weights,
    Output,
    Ddr,
    Latency,
}

/// The cycles for which the busiest part of each kind worked during a step.
#[derive(Clone, Default)]
struct Usage {
    tiles: usize,
    compute: u64,
    buses: [u64; 3],
    ddr_bytes: u64,
    /// Without those that were fetched during earlier steps.
    ddr_bytes_meanwhile: f64,
}

pub fn report(mapping: &Mapping, timeline: &Timeline) -> Report {
    let Mapping { graph, overlay, network, plan, .. } = mapping;
    let device = overlay.device();
    let operators = |nodes: &[usize]| -> Vec<_> {
        nodes
            .iter()
            .map(|&node| Operator { name: graph.nodes[node].name.clone(), op: graph.nodes[node].op_name.clone() })
            .collect()
    };
    let utilization = |macs: u64, tiles: usize, cycles: u64| {
        macs as f64 / (f64::from(device.core.int8_products) * tiles as f64 * cycles as f64)
    };
    let layer = |(index, usage): (usize, Usage)| {
        let (step, tiling, cycles) =
            (&network.steps[index], plan.tilings[index], timeline.phase_ends[index] - start_of(timeline, index));
        let ddr = usage.ddr_bytes_meanwhile * device.clock_mhz / device.noc.ddr_megabytes_per_second;
        let (operators, shape) = (operators(&step.nodes), step.output.shape);
        LayerReport {
            name: operators[0].name.clone(),
            op: operators[0].op.clone(),
            operators,
            shape: [shape.rows, shape.columns, shape.channels],
            tiles: usage.tiles,
            cycles,
            macs: step.macs,
            utilization: utilization(step.macs, usage.tiles, cycles),
            bound: usage.bound(ddr as u64, cycles),
            weights: step.filter().map(|_| tiling.home),
            cascade: tiling.cascade,
            ddr_bytes: usage.ddr_bytes,
        }
    };
    let layers: Vec<_> = usages(mapping, timeline).into_iter().enumerate().map(layer).collect();
    let (cycles, macs) = (start_of(timeline, layers.len()), layers.iter().map(|layer| layer.macs).sum());
    let (tiles, microseconds) =
        (plan.jobs.iter().filter(|jobs| !jobs.is_empty()).count(), cycles as f64 / device.clock_mhz);
    Report {
        device: device.name.clone(),
        clock_mhz: device.clock_mhz,
        cycles,
        microseconds,
        samples_per_second: 1e6 / microseconds,
        tiles,
        macs,
        utilization: utilization(macs, tiles, cycles),
        ddr_bytes: layers.iter().map(|layer| layer.ddr_bytes).sum(),
        layers,
        host_operators: operators(&network.host_nodes),
    }
}

fn start_of(timeline: &Timeline, step: usize) -> u64 {
    step.checked_sub(1).map_or(0, |before| timeline.phase_ends[before])
}

fn usages(mapping: &Mapping, timeline: &Timeline) -> Vec<Usage> {
    let Mapping { overlay, network, plan, .. } = mapping;
    let (mut usages, clock) = (vec![Usage::default(); network.steps.len()], Clock::new(overlay.device()));
    for jobs in plan.jobs.iter().flat_map(|jobs| jobs.chunk_by(|one, next| one.step == next.step)) {
        let posts = &network.steps[jobs[0].step].posts;
        let closing = jobs
            .iter()
            .filter(|job| job.role.rounds)
            .flat_map(|job| posts.iter().map(|(post, _)| clock.post(post, job.block.outputs())));
        let usage = &mut usages[jobs[0].step];
        usage.tiles += 1;
        usage.compute = usage.compute.max(jobs.iter().map(|job| job.cycles).chain(closing).sum());
    }
    for (chain, (moves, times)) in plan.sequence.chains.iter().zip(&timeline.moves).enumerate() {
        // By step: the cycles within it for which any of the chain's moves for it was under way.
        let (mut busy, mut counted_until) = (vec![0; usages.len()], 0);
        let mut order: Vec<_> = moves.iter().zip(times).collect();
        order.sort_by_key(|(step, time)| (step.phase, time.start));
        for (step, time) in order {
            let start = start_of(timeline, step.phase);
            busy[step.phase] += time.end.saturating_sub(time.start.max(start).max(counted_until));
            counted_until = counted_until.max(time.end);
            if matches!(overlay.design.graph.nodes[step.memory.node].kind, NodeKind::Gmio(_)) {
                let share = time.end.saturating_sub(time.start.max(start)) as f64 / (time.end - time.start) as f64;
                usages[step.phase].ddr_bytes += step.bytes as u64;
                usages[step.phase].ddr_bytes_meanwhile += share * step.bytes as f64;
            }
        }
        for (usage, busy) in usages.iter_mut().zip(busy) {
            usage.buses[chain % BUSES.len()] = usage.buses[chain % BUSES.len()].max(busy);
        }
    }
    usages
}

impl Usage {
    fn bound(&self, ddr: u64, cycles: u64) -> Bound {
        let bus = |bus: Bus| self.buses[bus as usize];
        let parts = [
            (bus(Bus::Results), Bound::Output),
            (bus(Bus::Weights), Bound::Weights),
            (bus(Bus::Inputs), Bound::Input),
            (self.compute, Bound::Compute),
        ];
        match parts.into_iter().max_by_key(|(busy, _)| *busy).unwrap_or((0, Bound::Latency)) {
            (busy, _) if (busy.max(ddr) as f64) < BOUNDING_SHARE * cycles as f64 => Bound::Latency,
            // A bus that waits for DDR is busy too, so DDR need not be the very busiest.
            (busy, bound) if ddr > busy || (bound != Bound::Compute && 4 * ddr > 3 * busy) => Bound::Ddr,
            (_, bound) => bound,
        }
    }
}
