//! Records made-up runs, and reads them back whole, cut and damaged.

use std::fs;
use std::path::{Path, PathBuf};

use espalier_support::{Code, Job};

use crate::store::{Reader, Row, Summary};
use crate::*;

const CORE: u32 = 0;
const PLIO: u32 = 1;
const KERNEL: u32 = 0;
const BUFFER_IN: u32 = 0;
const PACKETS_OUT: u32 = 1;
const PLIO_OUT: u32 = 2;
const CALL_CYCLES: u64 = 100;

fn design() -> Design {
    let tile = |column, row| Tile { column, row };
    let port =
        |node, output, kind, buffer| Port { node, name: "p".into(), output, kind, data_type: "int32".into(), buffer };
    Design {
        device: Device { clock_hz: 1.25e9, hop_cycles: 4, ..Device::default() },
        timed: true,
        nodes: vec![
            Node { name: "k $end,\"\n".into(), actor: Some(CORE), ..Node::default() },
            Node { name: "in".into(), kind: NodeKind::Plio, actor: Some(PLIO), ..Node::default() },
        ],
        ports: vec![
            port(0, false, PortKind::Buffer, Some(0)),
            port(0, true, PortKind::Packet, None),
            port(1, true, PortKind::Stream, None),
        ],
        nets: vec![Net { from: PLIO_OUT, to: BUFFER_IN, route: vec![tile(6, -1), tile(6, 0)], ..Net::default() }],
        buffers: vec![Buffer {
            name: "b".into(),
            tile: tile(6, 1),
            bytes: 8,
            margin_bytes: 0,
            copies: 2,
            varies: false,
        }],
        actors: vec![
            Actor { name: "core".into(), kind: ActorKind::Core, tile: tile(6, 0) },
            Actor { name: "in".into(), kind: ActorKind::Plio, tile: tile(6, -1) },
        ],
    }
}

/// Each call waits 10 cycles for its lock, spends 5 in `main`, and takes 80, of which 10 are stalls.
/// The PLIO runs after all of that, so its events arrive out of order.
fn play(observer: &mut dyn Observer, calls: u64) {
    for call in 0..calls {
        let at = call * CALL_CYCLES;
        observer.record(Event::stall(Kind::LockStall, CORE, BUFFER_IN, at, at + 10));
        observer.record(Event::instant(Kind::LockAcquire, CORE, BUFFER_IN, at + 10, call % 2));
        observer.record(Event::span(Kind::Main, CORE, KERNEL, at + 10, at + 15, 5));
        observer.record(Event::instant(Kind::KernelStart, CORE, KERNEL, at + 15, call));
        for word in 0..5 {
            let now = at + 20 + 4 * word;
            observer.record(Event::stall(Kind::StreamStall, CORE, PACKETS_OUT, now, now + 2));
            observer.record(Event::span(Kind::Transfer, CORE, PACKETS_OUT, now + 2, now + 3, 4));
            let sent = Event::instant(Kind::Data, CORE, PACKETS_OUT, now + 2, u64::from(word == 4));
            observer.record_data(sent, &[call as u8, 0, 0, 0, 7, 0, 0, 0][..4 << (word % 2)]);
        }
        observer.record(Event::span(Kind::Kernel, CORE, KERNEL, at + 15, at + 95, call));
        observer.record(Event::instant(Kind::LockRelease, CORE, BUFFER_IN, at + 95, call % 2));
    }
    for call in 0..calls {
        observer.record(Event::span(Kind::Transfer, PLIO, PLIO_OUT, call * CALL_CYCLES, call * CALL_CYCLES + 8, 8));
    }
}

fn start(folder: &Path, filter: &str) -> (PathBuf, Box<dyn Observer + Send>) {
    let path = folder.join("run.arrow");
    let options =
        RecorderOptions { path: path.clone(), filter: serde_json::from_str(filter).unwrap(), ..Default::default() };
    (path, start_recording(&options, design()).unwrap())
}

fn record(folder: &Path, filter: &str, calls: u64) -> PathBuf {
    let (path, mut observer) = start(folder, filter);
    play(&mut *observer, calls);
    let cycles = calls * CALL_CYCLES;
    observer.record(Event::stall(Kind::LockStall, CORE, BUFFER_IN, cycles, cycles + 50).unfinished());
    observer.finish(&Ending { status: "starved".into(), cycles: cycles + 50, ..Ending::default() }).unwrap();
    path
}

fn read(path: &Path) -> espalier_support::Result<(Vec<Row>, Summary)> {
    let mut rows = Vec::new();
    let summary = Reader::open(path)?.read_rows(&Job::default(), &mut |row| {
        rows.push(row);
        Ok(())
    })?;
    Ok((rows, summary))
}

fn convert(input: &Path, format: Format, name: &str) -> espalier_support::Result<PathBuf> {
    let path = input.with_file_name(name);
    export(input, &[Target { format, path: path.clone(), limit_bytes: None }], &Job::default()).map(|_| path)
}

fn events(rows: &[Row], kind: Kind) -> Vec<(u64, u64, u64)> {
    rows.iter().map(|row| row.event).filter(|it| it.kind == kind).map(|it| (it.start, it.end, it.value)).collect()
}

const EVERYTHING: &str = r#"{"kinds":["kernel","stall","lock","dma","memory","transfer","hop","data"],"exact":true}"#;

#[test]
fn bursts_keep_their_sums_and_no_filter_changes_the_totals() {
    let folder = tempfile::tempdir().unwrap();
    let run = |filter| read(&record(folder.path(), filter, 3)).unwrap();
    let ((joined, summary), (exact, _)) = (run("{}"), run(EVERYTHING));
    assert_eq!(events(&joined, Kind::StreamStall), [(20, 38, 10), (120, 138, 10), (220, 238, 10)]);
    assert_eq!(events(&exact, Kind::StreamStall)[..2], [(20, 22, 2), (24, 26, 2)]);
    assert_eq!(events(&joined, Kind::Hop)[..2], [(0, 8, 8), (4, 12, 8)]);
    assert_eq!(events(&joined, Kind::MemoryRead)[1], (110, 195, 8));
    assert_eq!(events(&joined, Kind::Data), []);
    assert_eq!(events(&exact, Kind::Data).iter().map(|it| it.2).collect::<Vec<_>>()[..6], [2, 0, 0, 0, 1, 2]);

    let (core, kernel) = (&summary.actors[0], &summary.nodes[0]);
    assert_eq!((core.running, core.lock_stall, core.stream_stall, core.idle), (225, 80, 30, 15));
    assert_eq!((kernel.calls, kernel.total, kernel.min, kernel.max, kernel.stalled), (3, 240, 80, 80, 30));
    assert_eq!((summary.ports[0].bytes, summary.ports[0].blocked_since), (24, Some(300)));

    let filters = [
        (r#"{"kinds":[]}"#, 0),
        (r#"{"kinds":["stall"],"from":110,"to":210}"#, 2),
        (r#"{"tiles":[{"column":6,"row":-1}]}"#, 6),
        (r#"{"tiles":[{"column":6,"row":1}]}"#, 9),
    ];
    for (filter, kept) in filters {
        let (rows, totals) = run(filter);
        assert_eq!((rows.len(), &totals), (kept, &summary), "{filter}");
    }
}

#[test]
fn a_vcd_gives_back_every_row_in_order_of_time() {
    let folder = tempfile::tempdir().unwrap();
    let trace = record(folder.path(), EVERYTHING, 400);
    let sorted = read(&convert(&trace, Format::Arrow, "sorted.arrow").unwrap()).unwrap();
    assert!(sorted.0.is_sorted_by_key(|row| row.event.start));
    assert_eq!(sorted.0.len(), read(&trace).unwrap().0.len());
    let vcd = convert(&trace, Format::Vcd, "run.vcd").unwrap();
    assert!(read(&convert(&vcd, Format::Arrow, "back.arrow").unwrap()).unwrap() == sorted);

    let text = fs::read_to_string(&vcd).unwrap();
    fs::write(&vcd, &text[..text.rfind("\n#1").unwrap() + 1]).unwrap();
    assert!(convert(&vcd, Format::Text, "cut.txt").unwrap_err().message.contains("cut short"));
    fs::write(&vcd, text.replace("espalier-trace 1", "espalier-trace 2")).unwrap();
    assert_eq!(convert(&vcd, Format::Text, "newer.txt").unwrap_err().code, Code::NewerFormat);
}

#[test]
fn a_run_that_dies_inside_a_call_is_sealed_with_that_call() {
    let folder = tempfile::tempdir().unwrap();
    let (path, mut observer) = start(folder.path(), "{}");
    play(&mut *observer, 2);
    observer.record(Event::instant(Kind::KernelStart, CORE, KERNEL, 215, 2));
    rescue_recordings();
    let left = folder.path().join("left.arrow");
    let mut bytes = fs::read(&path).unwrap();
    bytes.extend([0xff, 0xff, 0xff, 0xff, 0x80, 1, 0, 0, 9]);
    fs::write(&left, bytes).unwrap();
    assert_eq!(read(&left).unwrap().1.status, "incomplete");

    let ending = Ending { status: "crashed".into(), cycles: 230, ..Ending::default() };
    assert!(seal(&left, "another run", &ending, &Job::default()).unwrap().is_none());
    seal(&left, "", &ending, &Job::default()).unwrap();
    let (rows, summary) = read(&left).unwrap();
    assert_eq!(events(&rows, Kind::Kernel), [(15, 95, 0), (115, 195, 1), (215, 230, 2)]);
    assert_eq!((summary.status.as_str(), summary.nodes[0].calls, summary.recovered), ("crashed", 2, true));
}

#[test]
fn a_cut_or_damaged_trace_is_read_or_refused_by_name() {
    let folder = tempfile::tempdir().unwrap();
    let whole = fs::read(record(folder.path(), EVERYTHING, 1)).unwrap();
    let path = folder.path().join("bad.arrow");
    let options = PageOptions { from: 0, to: None, max_events: 100 };
    let mut refused = 0;
    for position in (0..whole.len()).step_by(7) {
        let mut flipped = whole.clone();
        flipped[position] ^= 1 << (position % 8);
        for bytes in [&whole[..position], &flipped] {
            fs::write(&path, bytes).unwrap();
            if let Err(error) = page_data(&path, &options, &Job::default()) {
                assert!(error.message.contains("bad.arrow: "), "{error}");
                refused += 1;
            }
        }
    }
    assert!(refused > whole.len() / 20);
}
