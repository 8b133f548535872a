//! The host's calls: parameters, timed waits, several graphs, counters and traces.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use espalier_array::{Plio, compile};
use espalier_engine::{Bindings, Core, Flow, Options, Profile, Simulation, Status};
use espalier_trace::{Event, Kind, Observer};

use crate::rig::{Received, Rig, STREAM, buffer, copy, fill, parameter, words};

/// A kernel that writes its parameter to a stream every 1,031 cycles.
fn echo(synchronous: bool) -> (Simulation, Received) {
    let mut rig = Rig::new();
    let kernel = rig.kernel(&[parameter(synchronous)], &[STREAM], |core| {
        let value = words(core.bytes(0))[0];
        core.write_word(1, value, false);
        core.advance(1000);
    });
    let received = rig.sink((kernel, 1));
    (rig.start(), received)
}

#[test]
fn a_synchronous_parameter_triggers_one_call_for_each_value() {
    let (mut simulation, received) = echo(true);
    simulation.run(0, Some(5)).unwrap();
    (1..=5u32).for_each(|value| _ = simulation.update((0, 0).into(), &value.to_le_bytes()).unwrap());
    simulation.end(0).unwrap();
    assert_eq!(received.words(), [1, 2, 3, 4, 5]);
}

#[test]
fn a_timed_wait_pauses_the_cores_and_an_update_counts_from_then() {
    let (mut simulation, received) = echo(false);
    simulation.update((0, 0).into(), &1u32.to_le_bytes()).unwrap();
    simulation.run(0, None).unwrap();
    let start = simulation.now();
    simulation.wait_cycles(0, 2500).unwrap();
    assert_eq!(simulation.now(), start + 2500);
    simulation.sleep(10_000).unwrap();
    simulation.update((0, 0).into(), &2u32.to_le_bytes()).unwrap();
    simulation.resume(0).unwrap();
    simulation.end_after(0, 2000).unwrap();
    let report = simulation.finish().unwrap();
    assert_eq!((report.status, report.cycles, report.kernels[0].calls), (Status::Finished, start + 14_540, 4));
    assert_eq!(received.words(), [1, 1, 1, 2, 2]);
    assert!((received.cycles()[3] - received.cycles()[2]).abs_diff(1031 + 10_040) < 4);
}

#[test]
fn a_parameter_is_read_back_in_order_or_at_its_latest() {
    for (synchronous, expected) in [(true, [1, 2, 3]), (false, [2, 3, 3])] {
        let mut rig = Rig::new();
        rig.kernel(&[], &[parameter(synchronous)], |core| {
            let count = words(core.bytes(0))[0];
            fill(core.bytes(0), [count + 1]);
            core.advance(1000);
        });
        let mut simulation = rig.start();
        simulation.run(0, Some(3)).unwrap();
        let values = [2500, 1000, 1000].map(|cycles| {
            let mut value = [0; 4];
            simulation.sleep(cycles).unwrap();
            simulation.read((0, 0).into(), &mut value).unwrap();
            u32::from_le_bytes(value)
        });
        assert_eq!(values, expected);
    }
}

#[test]
fn graphs_start_and_stop_on_their_own() {
    let mut rig = Rig::new();
    rig.graph.graphs = vec!["finite".into(), "endless".into()];
    rig.kernel(&[], &[], |core| core.advance(982));
    let endless = rig.kernel(&[], &[], |core| core.advance(82));
    rig.settings(endless).graph = 1;
    let mut simulation = rig.start();
    assert_eq!(simulation.run(1, None).unwrap_err().message, "graph endless is used before init()");
    simulation.init(1).unwrap();
    simulation.run(1, None).unwrap();
    simulation.run(0, Some(2)).unwrap();
    let start = simulation.now();
    simulation.run(0, Some(1)).unwrap();
    assert_eq!((simulation.wait(0).unwrap(), simulation.now()), (Flow::Continue, start + 3020));
    simulation.end_after(1, 10_000).unwrap();
    let calls: Vec<_> = simulation.finish().unwrap().kernels.iter().map(|kernel| kernel.calls).collect();
    assert_eq!(calls, [3, 100]);
}

#[test]
fn counters_agree_with_the_output_and_run_out() {
    let mut rig = Rig::new();
    let input = rig.source(0..256);
    let kernel = rig.kernel(&[buffer(64)], &[buffer(64)], copy(1000));
    rig.graph.connect((input, 0), (kernel, 0));
    let (output, received) = rig.sink_with(Plio::default(), (kernel, 1));
    rig.device.interface.counters = 5;
    let mut simulation = rig.start();
    let profiles = [
        Profile::StartToBytes(output, 1024),
        Profile::RunningCount(output),
        Profile::RunningToIdle(output),
        Profile::StartDifference(input, output),
    ];
    let handles = profiles.map(|profile| simulation.start_profiling(profile).unwrap().unwrap());
    assert_eq!(simulation.start_profiling(Profile::RunningCount(output)).unwrap(), None);
    simulation.run(0, Some(4)).unwrap();
    simulation.sleep(2000).unwrap();
    assert_eq!(simulation.read_profiling(handles[1]).unwrap(), 64);
    simulation.wait(0).unwrap();
    let values = handles.map(|handle| simulation.read_profiling(handle).unwrap());
    simulation.stop_profiling(handles[1]).unwrap();
    assert!(simulation.read_profiling(handles[1]).is_err());
    assert!(simulation.start_profiling(Profile::RunningCount(output)).unwrap().is_some());
    let (cycles, report) = (received.cycles(), simulation.finish().unwrap());
    assert_eq!(values[..2], [cycles[255] - cycles[0] + 1, 256]);
    assert!(values[2].abs_diff(4 * 256) < 16, "{}", values[2]);
    assert_eq!(values[3], cycles[0] - report.ports[0].first_cycle.unwrap());
    assert_eq!(report.limit.unwrap().name, "k0");
}

struct Collector(Rc<RefCell<Vec<Event>>>);

impl Observer for Collector {
    fn record(&mut self, event: Event) {
        self.0.borrow_mut().push(event);
    }
}

#[test]
fn a_trace_changes_nothing_and_accounts_for_every_cycle_of_a_core() {
    let run = |events: Option<Rc<RefCell<Vec<Event>>>>| {
        let mut rig = Rig::new();
        let producer = rig.kernel(&[], &[STREAM, buffer(64)], |_| {});
        let consumer = rig.kernel(&[STREAM, buffer(64)], &[], |_| {});
        (0..2).for_each(|port| _ = rig.graph.connect((producer, port), (consumer, port)));
        let mut bindings = Bindings::default();
        bindings.kernel(producer, Box::new(|core: &mut Core| core.write_words(0, &[0; 16], false)));
        bindings.kernel(consumer, Box::new(|core: &mut Core| (0..16).for_each(|_| _ = core.read_word(0))));
        let design = Arc::new(compile(rig.graph, rig.device).unwrap());
        let mut simulation = Simulation::new(design, bindings, Options::default()).unwrap();
        events.into_iter().for_each(|events| simulation.observe(Box::new(Collector(events))));
        simulation.init(0).unwrap();
        simulation.run(0, Some(9)).unwrap();
        (simulation.now(), simulation.finish().unwrap())
    };
    let events = Rc::default();
    let (start, report) = run(Some(Rc::clone(&events)));
    assert_eq!(report, run(None).1);
    let total = |kinds: &[Kind]| -> u64 {
        events
            .borrow()
            .iter()
            .filter(|event| event.actor == 1 && kinds.contains(&event.kind))
            .map(|event| event.end - event.start)
            .sum()
    };
    assert_eq!(total(&[Kind::Kernel]), report.kernels[1].cycles);
    assert_eq!(total(&[Kind::Kernel, Kind::Main, Kind::LockStall]), report.cycles - start);
}
