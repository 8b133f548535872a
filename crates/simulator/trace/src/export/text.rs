//! The formats with a line for each event.

use std::borrow::Cow;
use std::io::{self, Write};

use super::sorted::Sorted;
use super::values::Values;
use crate::store::Row;
use crate::{ActorKind, Design, Event, Kind, PortKind};

pub const END_NAME: &str = "SIMULATION_END";

/// The vendor's name for an event where one is known, and else a name in its style.
pub fn event_name(design: &Design, event: &Event) -> &'static str {
    let actor = design.actors[event.actor as usize].kind;
    let port = || &design.ports[event.subject as usize];
    let by_direction = |output, input| if port().output { output } else { input };
    match (event.kind, actor) {
        (Kind::KernelStart, _) => "KERNEL_START",
        (Kind::Kernel, _) => "KERNEL_RUN",
        (Kind::Main, _) => "CORE_MAIN",
        (Kind::LockStall, _) => "LOCK_STALL",
        (Kind::StreamStall, _) => "STREAM_STALL",
        (Kind::CascadeStall, _) => "CASCADE_STALL",
        (Kind::MemoryStall, _) => "MEMORY_STALL",
        (Kind::LockAcquire, ActorKind::Core) => by_direction("ACQ_WRITE_LOCK_REQ", "ACQ_READ_LOCK_REQ"),
        (Kind::LockAcquire, _) => by_direction("ACQ_READ_LOCK_REQ", "ACQ_WRITE_LOCK_REQ"),
        (Kind::LockRelease, ActorKind::Core) => by_direction("REL_WRITE_LOCK_REQ", "REL_READ_LOCK_REQ"),
        (Kind::LockRelease, _) => by_direction("REL_READ_LOCK_REQ", "REL_WRITE_LOCK_REQ"),
        (Kind::Dma, _) => by_direction("DMA_MM2S", "DMA_S2MM"),
        (Kind::Transfer, ActorKind::Plio) => by_direction("PL_TO_SHIM", "SHIM_TO_PL"),
        (Kind::Transfer, ActorKind::Gmio) => by_direction("GM_TO_SHIM", "SHIM_TO_GM"),
        (Kind::Transfer, _) if port().kind == PortKind::Cascade => {
            by_direction("CORE_CASCADE_OUTSTREAM", "CORE_CASCADE_INSTREAM")
        }
        (Kind::Transfer, _) => by_direction("STREAM_WRITE", "STREAM_READ"),
        (Kind::Data, ActorKind::Plio) => by_direction("FROM_PL", "TO_PL"),
        (Kind::Data, _) => "PORT_DATA",
        (Kind::MemoryRead, _) => "DM_READ_REQ",
        (Kind::MemoryWrite, _) => "DM_WRITE_REQ",
        (Kind::Hop, _) => "SWITCH_HOP",
    }
}

/// What an event's value counts.
pub fn value_name(kind: Kind) -> &'static str {
    match kind {
        Kind::KernelStart | Kind::Kernel => "call",
        Kind::Main => "worked",
        Kind::LockStall | Kind::StreamStall | Kind::CascadeStall | Kind::MemoryStall => "stalled",
        Kind::LockAcquire | Kind::LockRelease => "copy",
        Kind::Dma | Kind::Transfer | Kind::MemoryRead | Kind::MemoryWrite | Kind::Hop => "bytes",
        Kind::Data => "flags",
    }
}

pub fn write_events(trace: &Sorted, output: &mut impl Write) -> io::Result<()> {
    let design = &trace.header.design;
    let values = Values::new(design);
    let mut last = trace.summary.cycles;
    trace.each(&mut |row| {
        let Row { event, tile, data } = row;
        let (time, name) = (design.picoseconds(event.start), event_name(design, event));
        let (subject, actor) = (field(trace.names.subject(event)), field(trace.names.actor(event)));
        last = last.max(event.start);
        write!(output, "time={time},event={name},name={subject},col={}", tile.column)?;
        if matches!(name, "FROM_PL" | "TO_PL") {
            write!(output, ",streamid={}", stream_id(design, event))?;
            let mut words = data.chunks(4).map(|word| word.iter().rev().fold(0, |sum, &it| sum << 8 | u32::from(it)));
            for index in 0..data.len().div_ceil(4).max(2) {
                write!(output, ",data{index}={}", words.next().unwrap_or(0))?;
            }
        } else {
            write!(output, ",row={},actor={actor}", tile.row)?;
        }
        match event.kind {
            Kind::Data => write!(output, ",tlast={},data={}", event.value & 1, values.show(row))?,
            kind => write!(output, ",{}={}", value_name(kind), event.value)?,
        }
        if let (Kind::LockAcquire | Kind::LockRelease, Some(port)) =
            (event.kind, design.ports.get(event.subject as usize))
            && let Some(buffer) = port.buffer
        {
            write!(output, ",lockid={}", field(&design.buffers[buffer as usize].name))?;
        }
        if matches!(event.kind, Kind::MemoryRead | Kind::MemoryWrite) {
            write!(output, ",port={subject}")?;
        }
        if !event.kind.is_instant() {
            write!(output, ",duration={}", design.picoseconds(event.end) - time)?;
        }
        writeln!(output, "{}", if event.unfinished { ",unfinished=1" } else { "" })
    })?;
    writeln!(output, "time={},event={END_NAME},status={}", design.picoseconds(last), field(&trace.summary.status))
}

/// A PLIO's place among those of its column and direction.
fn stream_id(design: &Design, event: &Event) -> usize {
    let (port, tile) = (&design.ports[event.subject as usize], design.actors[event.actor as usize].tile);
    let earlier = design.ports[..event.subject as usize].iter().filter(|other| other.output == port.output);
    let actors = earlier.filter_map(|other| design.nodes[other.node as usize].actor);
    actors
        .map(|actor| &design.actors[actor as usize])
        .filter(|it| it.kind == ActorKind::Plio && it.tile == tile)
        .count()
}

/// Percent-encodes whatever would end a field or a line.
fn field(text: &str) -> Cow<'_, str> {
    let special = |it: char| matches!(it, ',' | '=' | '%') || it.is_ascii_control();
    if !text.contains(special) {
        return text.into();
    }
    text.chars().map(|it| if special(it) { format!("%{:02X}", it as u32) } else { it.into() }).collect()
}

pub fn write_csv(trace: &Sorted, output: &mut impl Write) -> io::Result<()> {
    let design = &trace.header.design;
    let values = Values::new(design);
    let mut last = trace.summary.cycles;
    writeln!(output, "time,event,kind,start,end,actor,subject,column,row,value,unfinished,data")?;
    trace.each(&mut |row| {
        let Event { kind, start, end, value, unfinished, .. } = row.event;
        let (time, name) = (design.picoseconds(start), event_name(design, &row.event));
        let (actor, subject) = (cell(trace.names.actor(&row.event)), cell(trace.names.subject(&row.event)));
        last = last.max(start);
        write!(output, "{time},{name},{},{start},{end},{actor},{subject},", kind.name())?;
        writeln!(output, "{},{},{value},{unfinished},{}", row.tile.column, row.tile.row, cell(&values.show(row)))
    })?;
    let (cycles, status) = (trace.summary.cycles, cell(&trace.summary.status));
    writeln!(output, "{},{END_NAME},end,{cycles},{cycles},,,0,0,{cycles},false,{status}", design.picoseconds(last))
}

/// Quotes as RFC 4180 does, and keeps a spreadsheet from taking text for a formula.
fn cell(text: &str) -> Cow<'_, str> {
    let is_number = text.parse::<f64>().is_ok_and(f64::is_finite);
    let is_formula =
        !is_number && (text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']));
    if !is_formula && !text.contains([',', ';', '"', '\n', '\r']) {
        return text.into();
    }
    format!("\"{}{}\"", if is_formula { "'" } else { "" }, text.replace('"', "\"\"")).into()
}

/// The order of events without their times, for finding out what a functional run was waiting for.
pub fn write_log(trace: &Sorted, output: &mut impl Write) -> io::Result<()> {
    let design = &trace.header.design;
    trace.each(&mut |Row { event, .. }| {
        let (subject, value) = (trace.names.subject(event).escape_debug(), event.value);
        let is_output = || design.ports.get(event.subject as usize).is_some_and(|port| port.output);
        let happening = match event.kind {
            Kind::KernelStart => format!("begins iteration {}", value.saturating_add(1)),
            Kind::Kernel if event.unfinished => format!("never ends iteration {}", value.saturating_add(1)),
            Kind::LockAcquire => format!("buffer {value} is acquired by {}", trace.names.actor(event).escape_debug()),
            Kind::LockRelease => format!("buffer {value} is released by {}", trace.names.actor(event).escape_debug()),
            Kind::Transfer | Kind::Dma => format!("{} {value} bytes", if is_output() { "sends" } else { "receives" }),
            kind if kind.is_stall() => {
                let until = if event.unfinished { " until the end" } else { "" };
                format!("stalls {} ({}){until}", trace.names.actor(event).escape_debug(), kind.name())
            }
            _ => return Ok(()),
        };
        writeln!(output, "{:>10}  {subject} {happening}", event.start)
    })?;
    writeln!(output, "{:>10}  the run ends: {}", trace.summary.cycles, trace.summary.status)
}
