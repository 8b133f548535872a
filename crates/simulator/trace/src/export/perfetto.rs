//! Perfetto's protobuf trace, with only the fields that we write. Each actor is a track, and each lane a child of it.

use std::io::{self, Write};

use prost::Message;

use super::lanes::Lanes;
use super::sorted::Sorted;
use super::text::value_name;
use super::values::Values;
use crate::Kind;

const SLICE_BEGIN: i32 = 1;
const SLICE_END: i32 = 2;
const INSTANT: i32 = 3;
const RUN_TRACK: u64 = 1;

/// A file is these, one after another: protobuf joins them into one trace.
#[derive(Message)]
struct Trace {
    #[prost(message, optional, tag = "1")]
    packet: Option<Packet>,
}

#[derive(Message)]
struct Packet {
    #[prost(uint64, optional, tag = "8")]
    timestamp: Option<u64>,
    #[prost(uint32, tag = "10")]
    trusted_packet_sequence_id: u32,
    #[prost(message, optional, tag = "11")]
    track_event: Option<TrackEvent>,
    #[prost(message, optional, tag = "60")]
    track_descriptor: Option<TrackDescriptor>,
}

#[derive(Message)]
struct TrackDescriptor {
    #[prost(uint64, tag = "1")]
    uuid: u64,
    #[prost(string, tag = "2")]
    name: String,
    #[prost(uint64, optional, tag = "5")]
    parent_uuid: Option<u64>,
}

#[derive(Message)]
struct TrackEvent {
    #[prost(message, repeated, tag = "4")]
    debug_annotations: Vec<Annotation>,
    #[prost(int32, tag = "9")]
    r#type: i32,
    #[prost(uint64, tag = "11")]
    track_uuid: u64,
    #[prost(string, optional, tag = "22")]
    category: Option<String>,
    #[prost(string, optional, tag = "23")]
    name: Option<String>,
}

#[derive(Message)]
struct Annotation {
    #[prost(uint64, optional, tag = "3")]
    uint_value: Option<u64>,
    #[prost(string, optional, tag = "6")]
    string_value: Option<String>,
    #[prost(string, tag = "10")]
    name: String,
}

pub fn write(trace: &Sorted, output: &mut dyn Write) -> io::Result<()> {
    let design = &trace.header.design;
    let values = Values::new(design);
    let nanoseconds = |cycle| (design.picoseconds(cycle).saturating_add(500)) / 1000;
    let actor_track = |actor: usize| RUN_TRACK + 1 + actor as u64;
    write_track(output, RUN_TRACK, None, "run".into())?;
    for (actor, name) in trace.names.actors.iter().enumerate() {
        write_track(output, actor_track(actor), None, name.clone())?;
    }
    let mut lanes = Lanes::default();
    trace.each(&mut |row| {
        let (event, known) = (&row.event, lanes.all.len());
        let lane = lanes.assign(row);
        let track_uuid = actor_track(design.actors.len() + lane);
        let (kind, subject) = (event.kind.name(), trace.names.subject(event));
        if lane == known {
            let place = format!(" at ({},{})", row.tile.column, row.tile.row);
            let name = format!("{kind} {subject}{}", if event.kind == Kind::Hop { &place } else { "" });
            write_track(output, track_uuid, Some(actor_track(event.actor as usize)), name)?;
        }
        let mut debug_annotations = vec![number("cycle", event.start), number(value_name(event.kind), event.value)];
        debug_annotations.extend((!event.kind.is_instant()).then(|| number("cycles", event.end - event.start)));
        debug_annotations.extend(event.unfinished.then(|| number("unfinished", 1)));
        debug_annotations.extend((event.kind == Kind::Data).then(|| text("data", values.show(row))));
        let begin = TrackEvent {
            debug_annotations,
            r#type: if event.kind.is_instant() { INSTANT } else { SLICE_BEGIN },
            track_uuid,
            category: Some(kind.into()),
            name: Some(if event.kind == Kind::Kernel { subject } else { kind }.into()),
        };
        write_event(output, nanoseconds(event.start), begin)?;
        if event.kind.is_instant() {
            return Ok(());
        }
        write_event(output, nanoseconds(event.end), TrackEvent { r#type: SLICE_END, track_uuid, ..Default::default() })
    })?;
    let end = TrackEvent {
        debug_annotations: vec![number("cycle", trace.summary.cycles), text("status", trace.summary.status.clone())],
        r#type: INSTANT,
        track_uuid: RUN_TRACK,
        category: Some("end".into()),
        name: Some("end".into()),
    };
    write_event(output, nanoseconds(trace.summary.cycles), end)
}

fn number(name: &str, value: u64) -> Annotation {
    Annotation { name: name.into(), uint_value: Some(value), string_value: None }
}

fn text(name: &str, value: String) -> Annotation {
    Annotation { name: name.into(), uint_value: None, string_value: Some(value) }
}

fn write_track(output: &mut dyn Write, uuid: u64, parent_uuid: Option<u64>, name: String) -> io::Result<()> {
    let track_descriptor = Some(TrackDescriptor { uuid, name, parent_uuid });
    write_packet(output, Packet { track_descriptor, ..Packet::default() })
}

fn write_event(output: &mut dyn Write, nanoseconds: u64, event: TrackEvent) -> io::Result<()> {
    write_packet(output, Packet { timestamp: Some(nanoseconds), track_event: Some(event), ..Packet::default() })
}

fn write_packet(output: &mut dyn Write, packet: Packet) -> io::Result<()> {
    output.write_all(&Trace { packet: Some(Packet { trusted_packet_sequence_id: 1, ..packet }) }.encode_to_vec())
}
