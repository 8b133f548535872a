//! Value change dumps. A comment in ours says what each signal is, so the events can be read back from it.

use std::collections::HashMap;
use std::io::{self, BufRead, Read, Write};
use std::path::{Path, PathBuf};

use espalier_support::{Error, Job, Result, open_text};
use serde::{Deserialize, Serialize};
use vcd::{Command, IdCode, Parser, TimescaleUnit, Value, Vector};

use super::sorted::Sorted;
use super::waveform::{Bus, Declaration, Layout, Waveform};
use crate::Kind;
use crate::store::{Description, Header, Row, Summary, VERSION, check_version};

const COMMENT_MARK: &str = "espalier-trace";
/// More than any memory of the array holds.
const MAX_DATA_BYTES: usize = 1 << 26;

#[derive(Serialize, Deserialize)]
struct Legend {
    header: Header,
    summary: Summary,
    rows: u64,
    buses: Vec<Bus>,
}

fn code(signal: usize) -> IdCode {
    IdCode::from(signal as u32)
}

pub fn write(trace: &Sorted, output: &mut dyn Write) -> io::Result<()> {
    let layout = Layout::of(trace)?;
    let (header, summary) = (trace.header.clone(), trace.summary.clone());
    let legend = serde_json::to_string(&Legend { header, summary, rows: trace.rows, buses: layout.buses.clone() })?;
    writeln!(output, "$version Espalier {} $end", env!("CARGO_PKG_VERSION"))?;
    // Without a dollar sign, no name can end the comment.
    writeln!(output, "$comment\n{COMMENT_MARK} {VERSION} {}\n$end", legend.replace('$', "\\u0024"))?;
    writeln!(output, "$timescale 1ps $end")?;
    layout.declare(&mut |declaration| match declaration {
        Declaration::Scope(name) => writeln!(output, "$scope module {name} $end"),
        Declaration::Signal(index, it) => writeln!(output, "$var wire {} {} {} $end", it.width, code(index), it.name),
        Declaration::EndScope => writeln!(output, "$upscope $end"),
    })?;
    writeln!(output, "$enddefinitions $end")?;
    layout.play(trace, &mut VcdWriter { output, layout: &layout })
}

struct VcdWriter<'a> {
    output: &'a mut dyn Write,
    layout: &'a Layout,
}

impl Waveform for VcdWriter<'_> {
    fn time(&mut self, picoseconds: u64) -> io::Result<()> {
        writeln!(self.output, "#{picoseconds}")
    }

    fn change(&mut self, signal: usize, bits: &[u8]) -> io::Result<()> {
        let bits = String::from_utf8_lossy(bits);
        match self.layout.signals[signal].width {
            1 => writeln!(self.output, "{bits}{}", code(signal)),
            _ => writeln!(self.output, "b{bits} {}", code(signal)),
        }
    }
}

pub struct VcdReader {
    path: PathBuf,
    parser: Parser<Box<dyn BufRead>>,
}

impl VcdReader {
    /// Gives nothing unless the file begins as a VCD does.
    pub fn open(path: &Path) -> Result<Option<Self>> {
        let mut text = open_text(path)?;
        let is_vcd = text.fill_buf().map_err(|error| Error::io(path, &error))?.trim_ascii_start().starts_with(b"$");
        // The parser takes a last line without its end for a cut one.
        let text: Box<dyn BufRead> = Box::new(text.chain(&b"\n"[..]));
        Ok(is_vcd.then(|| Self { path: path.to_owned(), parser: Parser::new(text) }))
    }

    pub fn describe(mut self) -> Result<Description> {
        self.read_legend().map(|Legend { header, summary, .. }| Description { header, summary })
    }

    pub fn read_rows(mut self, job: &Job, visit: &mut dyn FnMut(Row) -> Result<()>) -> Result<(Header, Summary)> {
        let Legend { header, summary, rows, buses } = self.read_legend()?;
        job.begin("reading the VCD", rows);
        let further = buses.iter().flat_map(|bus| [bus.size_signal, bus.flags_signal]).flatten();
        let mut numbers: HashMap<_, u64> = further.map(|signal| (code(signal), 0)).collect();
        let indices: HashMap<_, _> = (0..buses.len()).map(|index| (code(index), index)).collect();
        let mut open: Vec<Option<Row>> = vec![None; buses.len()];
        let (mut now, mut found) = (0, 0);
        while let Some(command) = self.next()? {
            let (id, bits) = match command {
                Command::Timestamp(picoseconds) if header.design.cycle_at(picoseconds) < now => {
                    return Err(self.fault("time runs backwards"));
                }
                Command::Timestamp(picoseconds) => {
                    now = header.design.cycle_at(picoseconds);
                    continue;
                }
                Command::ChangeVector(id, bits) => (id, bits),
                _ => continue,
            };
            let Some(&index) = indices.get(&id) else {
                numbers.entry(id).and_modify(|value| *value = number(&bits));
                continue;
            };
            if let Some(mut row) = open[index].take() {
                row.event.end = if row.event.kind.is_instant() { row.event.start } else { now };
                row.event.unfinished = bits.get(0) == Some(Value::X);
                if !header.design.allows(&row.event) {
                    return Err(self.fault("an event has an impossible time, actor or subject"));
                }
                visit(row)?;
                found += 1;
                job.advance(1)?;
            }
            if matches!(bits.get(0), Some(Value::V0 | Value::V1)) {
                let Bus { lane, bytes, size_signal, flags_signal } = &buses[index];
                let [size, flags] = [size_signal, flags_signal].map(|signal| signal.map(|it| numbers[&code(it)]));
                let (value, data) = match lane.kind {
                    Kind::Data => {
                        (flags.unwrap_or(0), little_endian(&bits, size.map_or(*bytes, |it| *bytes.min(&(it as usize)))))
                    }
                    _ => (number(&bits), Vec::new()),
                };
                open[index] = Some(Row { event: lane.event(now, value), tile: lane.tile, data });
            }
        }
        if found != rows {
            return Err(self.fault(&format!("the VCD was cut short or edited: it has {found} of its {rows} events")));
        }
        Ok((header, summary))
    }

    fn read_legend(&mut self) -> Result<Legend> {
        let mut legend = None;
        loop {
            match self.next()? {
                None => return Err(self.fault("the VCD ends inside its header")),
                Some(Command::Enddefinitions) => break,
                Some(Command::Timescale(count, unit))
                    if legend.is_some() && (count, unit) != (1, TimescaleUnit::PS) =>
                {
                    return Err(self.fault("its time scale is no longer 1 ps"));
                }
                Some(Command::Comment(comment)) => {
                    if let Some(text) = comment.strip_prefix(COMMENT_MARK) {
                        legend = Some(parse_legend(text).map_err(|error| error.at(self.path.display()))?);
                    }
                }
                Some(_) => {}
            }
        }
        let foreign = "this VCD was not written by Espalier, or has lost the comment that says what its signals mean";
        legend.ok_or_else(|| Error::invalid_input(foreign).at(self.path.display()))
    }

    fn next(&mut self) -> Result<Option<Command>> {
        self.parser.next().transpose().map_err(|error| self.fault(&format!("the VCD is damaged: {error}")))
    }

    fn fault(&self, cause: &str) -> Error {
        Error::invalid_input(cause).at(format!("{}:{}", self.path.display(), self.parser.line()))
    }
}

fn parse_legend(text: &str) -> Result<Legend> {
    let damaged = || Error::invalid_input("the VCD is damaged: the comment that describes its signals cannot be read");
    let (version, json) = text.trim_start().split_once(' ').ok_or_else(damaged)?;
    check_version(version.parse().map_err(|_| damaged())?)?;
    let legend: Legend = serde_json::from_str(json).map_err(|_| damaged())?;
    legend.header.design.check()?;
    let sound =
        legend.summary.fits(&legend.header.design) && legend.buses.iter().all(|bus| bus.bytes <= MAX_DATA_BYTES);
    if sound { Ok(legend) } else { Err(damaged()) }
}

fn number(bits: &Vector) -> u64 {
    bits.iter().fold(0, |sum, bit| sum << 1 | u64::from(bit == Value::V1))
}

fn little_endian(bits: &Vector, count: usize) -> Vec<u8> {
    let mut bytes = vec![0; count];
    for (position, bit) in (0..bits.len()).rev().zip(bits.iter()) {
        if let Some(byte) = bytes.get_mut(position / 8) {
            *byte |= u8::from(bit == Value::V1) << (position % 8);
        }
    }
    bytes
}
