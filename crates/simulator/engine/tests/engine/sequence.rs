//! DMAs that follow a sequence, against those that move word by word.

use std::sync::Arc;

use espalier_array::{Buffer, NodeId, NodeKind, PortKind};
use espalier_engine::{HostMemory, Move, Sequence};

use crate::rig::{Log, Rig, STREAM, ports};

const BYTES: usize = 4096;

/// A kernel that notes when its block has arrived.
fn receiver(rig: &mut Rig, arrivals: &Log) -> NodeId {
    let input = PortKind::Buffer(Buffer { bytes: BYTES as u32, asynchronous: true, ..Buffer::default() });
    let arrivals = arrivals.clone();
    rig.kernel(&[input], &[], move |core| {
        core.acquire(0);
        arrivals.borrow_mut().push(core.now());
        core.release(0);
    })
}

fn block(gmio: NodeId, kernels: &[NodeId], phase: usize) -> Move {
    let buffers = kernels.iter().map(|&kernel| (kernel, 0).into()).collect();
    Move { memory: (gmio, 0).into(), buffers, bytes: BYTES, offset: 0, keeps_lock: false, phase, is_prefetch: false }
}

/// Pairs of a GMIO and the kernel that it feeds.
fn pairs(count: usize) -> (Rig, Vec<(NodeId, NodeId)>, Log) {
    let (mut rig, arrivals) = (Rig::new(), Log::default());
    let pairs: Vec<_> = (0..count).map(|_| (rig.gmio(true, 256), receiver(&mut rig, &arrivals))).collect();
    for &(gmio, kernel) in &pairs {
        rig.graph.connect((gmio, 0), (kernel, 0));
    }
    (rig, pairs, arrivals)
}

/// Gives the ends of the phases.
fn run(mut rig: Rig, chains: Vec<Vec<Move>>) -> Vec<u64> {
    let phases = chains.iter().flatten().map(|step| step.phase + 1).max().unwrap();
    rig.bindings.sequence(Arc::new(Sequence { chains, phases }), None);
    rig.start().run_sequence().unwrap().unwrap().phase_ends
}

#[test]
fn a_move_arrives_within_one_burst_gap_of_a_plain_transfer() {
    let (rig, ends, plain) = pairs(1);
    let gap = u64::from(rig.device.noc.burst_gap_cycles);
    let mut simulation = rig.start();
    // Both start after one call of the host.
    simulation.transfer(ends[0].0, HostMemory::zeroed(BYTES)).unwrap();
    simulation.run(0, Some(1)).unwrap();
    simulation.wait(0).unwrap();

    let (rig, ends, sequenced) = pairs(1);
    run(rig, vec![vec![block(ends[0].0, &[ends[0].1], 0)]]);
    let (plain, sequenced) = (plain.borrow()[0], sequenced.borrow()[0]);
    assert!((plain..=plain + gap + 1).contains(&sequenced), "{sequenced} against {plain}");
}

#[test]
fn moves_share_the_bandwidth_of_ddr() {
    let (rig, ends, _) = pairs(16);
    let least = (16 * BYTES) as f64 * rig.device.clock_mhz / rig.device.noc.ddr_megabytes_per_second;
    let cycles = run(rig, ends.iter().map(|&(gmio, kernel)| vec![block(gmio, &[kernel], 0)]).collect())[0] as f64;
    assert!((least..least + 400.0).contains(&cycles), "{cycles} against {least}");
}

#[test]
fn a_phase_waits_for_the_one_before_unless_it_is_fetched_ahead() {
    let [waiting, ahead] = [false, true].map(|is_prefetch| {
        let (rig, ends, _) = pairs(2);
        let second = Move { is_prefetch, ..block(ends[1].0, &[ends[1].1], 1) };
        run(rig, vec![vec![block(ends[0].0, &[ends[0].1], 0)], vec![second]])
    });
    assert!(waiting[1] > waiting[0] + BYTES as u64 / 4);
    assert!(ahead[1] < ahead[0] + 50);
}

#[test]
fn a_multicast_takes_the_time_of_one_packet() {
    let [together, in_turn] = [true, false].map(|is_multicast| {
        let (mut rig, arrivals) = (Rig::new(), Log::default());
        let (gmio, kernels) = (rig.gmio(true, 256), [(); 2].map(|()| receiver(&mut rig, &arrivals)));
        let split = rig.graph.add("split", NodeKind::PacketSplit, ports(&[STREAM], &[STREAM; 2]));
        rig.graph.connect((gmio, 0), (split, 0));
        for (way, kernel) in kernels.into_iter().enumerate() {
            rig.graph.connect((split, 1 + way), (kernel, 0));
        }
        let moves = kernels.chunks(if is_multicast { 2 } else { 1 }).map(|kernels| block(gmio, kernels, 0));
        run(rig, vec![moves.collect()])[0]
    });
    assert!(in_turn >= together + BYTES as u64 / 4 && together < 2 * BYTES as u64 / 4);
}
