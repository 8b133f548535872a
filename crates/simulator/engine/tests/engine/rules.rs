//! Each timing rule, one cycle early and on time.

use espalier_array::{Buffer, Constraint, Location, NodeKind, Plio, PortKind, Subject, Tile};
use espalier_engine::{Beat, Core, HostMemory, Status};

use crate::rig::{Log, Rig, STREAM, beat, buffer, ports};

/// Runs two kernels once. The second waits `delay` cycles, acts, and gives its clock since the first one's start.
fn second_acts_at(
    kind: PortKind,
    columns_apart: i32,
    first: fn(&mut Core),
    delay: u64,
    second: fn(&mut Core),
) -> (u64, u64) {
    let (mut rig, log) = (Rig::new(), Log::default());
    let (first_log, second_log) = (log.clone(), log.clone());
    let producer = rig.kernel(&[], &[kind], move |core| {
        first_log.replace(vec![core.now(); 3]);
        first(core);
        first_log.borrow_mut()[1] = core.now();
    });
    let consumer = rig.kernel(&[kind], &[], move |core| {
        core.advance(delay);
        second(core);
        second_log.borrow_mut()[2] = core.now();
    });
    rig.graph.connect((producer, 0), (consumer, 0));
    rig.pin(producer, 10, 0);
    rig.pin(consumer, 10 + columns_apart, 0);
    assert_eq!(rig.run(Some(1)).status, Status::Finished);
    let log = log.borrow();
    (log[1] - log[0], log[2] - log[0])
}

#[test]
fn a_word_takes_four_cycles_for_each_switch() {
    for (hops, latency) in [(1, 8), (5, 24)] {
        let read_at = |delay| {
            second_acts_at(STREAM, hops, |core| core.write_word(0, 1, false), delay, |core| _ = core.read_word(0)).1
        };
        assert_eq!([latency - 1, latency, latency + 1].map(read_at), [latency, latency, latency + 1]);
    }
}

#[test]
fn a_port_moves_one_word_in_a_cycle() {
    let on_time: fn(&mut Core) = |core| {
        core.write_words(0, &[0; 4], false);
        core.advance(4);
        core.write_word(0, 0, false);
    };
    let early: fn(&mut Core) = |core| {
        core.write_words(0, &[0; 4], false);
        core.advance(3);
        core.write_word(0, 0, false);
    };
    for writer in [early, on_time] {
        assert_eq!(second_acts_at(STREAM, 1, writer, 0, |core| _ = core.read_words(0, &mut [0; 5])), (4, 12));
    }
}

#[test]
fn a_full_stream_takes_a_word_the_cycle_after_a_read() {
    let read: fn(&mut Core) = |core| _ = core.read_word(0);
    let fitting = second_acts_at(STREAM, 1, |core| (0..24).for_each(|_| core.write_word(0, 0, false)), 100, read);
    let one_more = second_acts_at(STREAM, 1, |core| (0..25).for_each(|_| core.write_word(0, 0, false)), 100, read);
    assert_eq!((fitting.0, one_more.0), (23, 101));
}

#[test]
fn a_cascade_takes_two_cycles_and_holds_four_beats() {
    let read: fn(&mut Core) = |core| core.read_cascade(0, &mut [0; 8], 1);
    let read_at = |delay| second_acts_at(PortKind::Cascade, 1, |core| core.write_cascade(0, &[0; 8], 1), delay, read).1;
    assert_eq!([1, 2, 3].map(read_at), [2, 2, 3]);
    assert_eq!(second_acts_at(PortKind::Cascade, 1, |core| core.write_cascade(0, &[0; 8], 4), 50, read).0, 3);
    assert_eq!(second_acts_at(PortKind::Cascade, 1, |core| core.write_cascade(0, &[0; 8], 5), 50, read).0, 51);
}

#[test]
fn a_lock_is_granted_in_the_cycle_of_its_release_or_after_the_dma() {
    let kind = PortKind::Buffer(Buffer { bytes: 512, asynchronous: true, ..Buffer::default() });
    let fill: fn(&mut Core) = |core| {
        core.acquire(0);
        core.advance(100);
        core.release(0);
    };
    // 8 to acquire, 100 of work, 5 to release; by DMA also 6 to set up, 128 words and their latency.
    for (columns_apart, granted) in [(1, 113), (4, 113 + 6 + 128 + 20)] {
        let held_at = |delay| second_acts_at(kind, columns_apart, fill, delay, |core| _ = core.acquire(0)).1;
        assert_eq!([granted - 1, granted, granted + 1].map(held_at), [granted + 8, granted + 8, granted + 9]);
    }
}

/// The cycles from one call to the next of a kernel whose neighbour is always ready.
fn period(input: Buffer, change: impl FnOnce(&mut Rig, usize)) -> u64 {
    let (mut rig, log) = (Rig::new(), Log::default());
    let starts = log.clone();
    let producer = rig.kernel(&[], &[buffer(input.bytes / 4)], |_| {});
    let consumer = rig.kernel(&[PortKind::Buffer(input)], &[], move |core| {
        starts.borrow_mut().push(core.now());
        core.advance(100);
    });
    rig.graph.connect((producer, 0), (consumer, 0));
    change(&mut rig, consumer);
    rig.run(Some(3));
    log.borrow()[2] - log.borrow()[1]
}

#[test]
fn a_call_pays_for_locks_margins_conflicts_and_single_buffers() {
    let plain = Buffer { bytes: 1024, ..Buffer::default() };
    assert_eq!(period(plain, |_, _| {}), 131);
    assert_eq!(period(Buffer { margin_bytes: 64, ..plain }, |_, _| {}), 131 + 12 + 2);
    assert_eq!(period(Buffer { margin_bytes: 64, circular: true, ..plain }, |_, _| {}), 131);
    assert_eq!(period(Buffer { single: true, ..plain }, |_, _| {}), 131 + 31);
    assert_eq!(period(plain, |rig, kernel| rig.settings(kernel).cycles = Some(700)), 731);
    let in_one_bank = |rig: &mut Rig, kernel| {
        let locations = vec![Location { tile: Some(Tile::new(5, 0)), bank: Some(1), offset: None }; 2];
        rig.graph.constraints.push(Constraint::At { subject: Subject::Buffer((kernel, 0).into()), locations });
    };
    assert_eq!(period(plain, in_one_bank), 131 + 1024 / 32 / 2);
}

#[test]
fn a_plio_moves_a_beat_on_each_edge_up_to_a_word_in_a_cycle() {
    for (width_bits, megahertz, cycles_per_beat) in
        [(32, 250.0, 4), (32, 100.0, 10), (64, 500.0, 2), (128, 250.0, 4), (128, 500.0, 4)]
    {
        let plio = Plio { width_bits, frequency_mhz: Some(megahertz) };
        let mut rig = Rig::new();
        let source = rig.beats(plio.clone(), vec![Beat { words: (width_bits / 32) as u8, ..Beat::default() }; 101]);
        let received = rig.sink_with(plio, (source, 0)).1;
        rig.run(None);
        let cycles = received.cycles();
        assert_eq!(cycles.last().unwrap() - cycles[0], 100 * cycles_per_beat, "{width_bits} bits at {megahertz} MHz");
    }
}

#[test]
fn a_merge_serves_the_packet_that_comes_first() {
    for (delay, expected) in [(9, [0, 1]), (10, [0, 1]), (11, [1, 0])] {
        let mut rig = Rig::new();
        let merge = rig.graph.add("merge", NodeKind::PacketMerge, ports(&[PortKind::Packet; 2], &[PortKind::Packet]));
        let beats = |id: u32, stall| vec![Beat { stall, ..beat(id, true) }];
        let fast = Plio { width_bits: 32, frequency_mhz: Some(1000.0) };
        for (id, stall) in [(0, delay), (1, 10)] {
            let source = rig.beats(fast.clone(), beats(id, stall));
            rig.pin(source, 20, 0);
            rig.graph.connect((source, 0), (merge, id as usize));
        }
        let received = rig.sink((merge, 2));
        rig.run(None);
        assert_eq!(received.words(), expected);
    }
}

#[test]
fn gmios_pay_for_each_burst_and_share_the_ddr() {
    let cycles = |pairs: usize, burst_bytes: u32, bytes: usize| {
        let mut rig = Rig::new();
        let gmios: Vec<_> = (0..pairs).map(|_| (rig.gmio(true, burst_bytes), rig.gmio(false, burst_bytes))).collect();
        gmios.iter().for_each(|&(input, output)| _ = rig.graph.connect((input, 0), (output, 0)));
        let mut simulation = rig.start();
        for gmio in gmios.iter().flat_map(|&(input, output)| [output, input]) {
            simulation.transfer(gmio, HostMemory::zeroed(bytes)).unwrap();
        }
        gmios.iter().for_each(|&(_, output)| _ = simulation.wait_transfers(output).unwrap());
        simulation.now()
    };
    assert_eq!(cycles(1, 64, 64 * 101) - cycles(1, 64, 64), 100 * (16 + 7));
    assert_eq!(cycles(1, 256, 256 * 101) - cycles(1, 256, 256), 100 * (64 + 7));
    // 16 GMIOs move 16 x 19,200 more bytes, at 19.2 bytes in a cycle.
    assert!((cycles(8, 256, 38_400) - cycles(8, 256, 19_200)).abs_diff(16_000) < 100);
}

#[test]
fn the_cycle_timeout_is_exact() {
    let run = |cycle_timeout| {
        let mut rig = Rig::new();
        let kernel = rig.kernel(&[], &[STREAM], |core| core.write_word(0, 7, false));
        let received = rig.sink((kernel, 0));
        rig.options.cycle_timeout = Some(cycle_timeout);
        let report = rig.run(None);
        assert_eq!((report.status, report.cycles), (Status::Timeout, cycle_timeout));
        assert_eq!(report.ports[0].bytes, 4 * received.words().len() as u64);
        received.cycles()
    };
    let beats = run(50_000);
    assert_eq!(run(beats[2000]), beats[..=2000]);
    assert_eq!(run(beats[2000] - 1), beats[..2000]);
}

#[test]
fn inputs_start_with_the_cores() {
    let first_call = |start_cycles| {
        let (mut rig, log) = (Rig::new(), Log::default());
        rig.device.timing.start_cycles = start_cycles;
        let (source, calls) = (rig.source(0..64), log.clone());
        let kernel = rig.kernel(&[buffer(64)], &[], move |core| calls.borrow_mut().push(core.now()));
        rig.graph.connect((source, 0), (kernel, 0));
        rig.run(Some(1));
        log.borrow()[0]
    };
    // The PLIO has an edge in every fourth cycle.
    assert_eq!([4, 400].map(first_call), [4, 400].map(|late| first_call(0) + late));
}
