//! Runs that do not finish.

use espalier_engine::{Mode, Status};

use crate::rig::{Rig, STREAM, buffer, copy, parameter};

/// The first kernel streams `words` before it releases a buffer, without which the second does not start.
fn stream_before_buffer(words: u32, fifo_depth: u32) -> Rig {
    let mut rig = Rig::new();
    let first =
        rig.kernel(&[], &[STREAM, buffer(8)], move |core| (0..words).for_each(|word| core.write_word(0, word, false)));
    let second = rig.kernel(&[STREAM, buffer(8)], &[], move |core| (0..words).for_each(|_| _ = core.read_word(0)));
    rig.graph.connect((first, 0), (second, 0)).fifo_depth = fifo_depth;
    rig.graph.connect((first, 1), (second, 1));
    rig
}

#[test]
fn a_deadlock_names_its_cycle_and_the_depth_that_clears_it() {
    for (words, expected_depth, mode) in [(32, 16, Mode::Timed), (32, 16, Mode::Functional), (1024, 1008, Mode::Timed)]
    {
        let mut rig = stream_before_buffer(words, 0);
        rig.options.mode = mode;
        let report = rig.run(Some(4));
        let message = report.message.unwrap();
        assert_eq!(report.status, Status::Deadlock);
        assert!(message.contains("waits for room on k0.out[0] -> k1.in[0], which is full at 24 words"), "{message}");
        assert!(message.contains("waits for the lock of in[1], which k0.out[1] has to fill"), "{message}");
        assert!(report.dot.unwrap().contains("full"));
        assert_eq!(report.fifo_depths[0].depth, expected_depth);
        assert_eq!(stream_before_buffer(words, expected_depth).run(Some(4)).status, Status::Finished);
    }
    assert!(stream_before_buffer(100_000, 0).run(Some(1)).message.unwrap().ends_with("No fifo_depth clears it."));
}

#[test]
fn a_deadlock_is_found_behind_a_timed_wait_and_beside_a_part_that_runs_on() {
    let mut paused = stream_before_buffer(32, 0).start();
    paused.run(0, Some(4)).unwrap();
    paused.wait_cycles(0, 10_000).unwrap();
    let report = paused.finish().unwrap();
    assert_eq!((report.status, report.fifo_depths.len()), (Status::Deadlock, 1));

    let mut rig = stream_before_buffer(32, 0);
    rig.kernel(&[], &[], |core| core.advance(1000));
    let report = rig.run(None);
    assert_eq!((report.status, report.fifo_depths.len()), (Status::Deadlock, 1));
}

#[test]
fn starvation_gives_supplied_against_needed_samples() {
    for uses_streams in [false, true] {
        let build = || {
            let mut rig = Rig::new();
            let source = rig.source(0..100);
            let kernel = match uses_streams {
                true => rig.kernel(&[STREAM], &[buffer(32)], |core| _ = core.read_words(0, &mut [0; 32])),
                false => rig.kernel(&[buffer(32)], &[buffer(32)], copy(0)),
            };
            rig.graph.connect((source, 0), (kernel, 0));
            rig.sink((kernel, 1));
            rig
        };
        let report = build().run(Some(4));
        assert_eq!((report.status, report.ports[1].bytes), (Status::Starved, 3 * 128));
        assert!(report.message.unwrap().contains("in0 supplied 100 samples of int32, and 128 are needed"));
        assert_eq!((build().run(Some(3)).status, build().run(None).status), (Status::Finished, Status::Finished));
    }
}

#[test]
fn a_missing_parameter_a_finished_peer_and_a_misused_port_are_named() {
    let mut rig = Rig::new();
    rig.kernel(&[parameter(false)], &[], |_| {});
    let report = rig.run(None);
    assert_eq!(report.status, Status::Starved);
    assert!(report.message.unwrap().contains("waits for the host to update in[0]"));

    let mut rig = Rig::new();
    let first = rig.kernel(&[], &[STREAM], |core| core.write_word(0, 0, false));
    let second = rig.kernel(&[STREAM], &[], |core| _ = core.read_words(0, &mut [0; 2]));
    rig.graph.connect((first, 0), (second, 0));
    let report = rig.run(Some(2));
    assert_eq!(report.status, Status::Deadlock);
    assert!(report.message.unwrap().contains("k0 has done all its iterations (2 calls)"));

    let mut rig = Rig::new();
    rig.kernel(&[], &[parameter(false)], |core| core.release(0));
    let report = rig.run(Some(1));
    assert_eq!(report.status, Status::Crashed);
    assert!(report.message.unwrap().starts_with("k0: out[0] is released"));
}

#[test]
fn the_limit_is_the_slower_of_a_port_and_a_kernel_however_close() {
    // The PLIO takes 128 cycles for a block, and a call 31 beside its own.
    for (cycles, expected) in [(96, "in0"), (98, "k0")] {
        let mut rig = Rig::new();
        let source = rig.source(0..4000);
        let kernel = rig.kernel(&[buffer(32)], &[], move |core| core.advance(cycles));
        rig.graph.connect((source, 0), (kernel, 0));
        assert_eq!(rig.run(Some(100)).limit.unwrap().name, expected);
    }
}

#[test]
fn a_crash_keeps_the_blocks_that_were_released_before_it() {
    let mut rig = Rig::new();
    let mut calls = 0;
    let kernel = rig.kernel(&[], &[buffer(256)], move |core| {
        calls += 1;
        if calls == 4 {
            core.fail("it gave up");
        }
    });
    let received = rig.sink((kernel, 0));
    let report = rig.run(Some(9));
    assert_eq!((report.status, report.message.as_deref()), (Status::Crashed, Some("k0: it gave up")));
    assert_eq!(received.words().len(), 3 * 256);
}
