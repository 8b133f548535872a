//! The Common Trace Format 1.8, which Trace Compass and babeltrace read.

use std::io::{self, Write};

use super::sorted::Sorted;
use super::text::{END_NAME, event_name};
use super::values::Values;
use crate::store::Row;
use crate::{Event, Kind, Tile};

const MAGIC: u32 = 0xc1fc_1fc1;
const PACKET_BYTES: usize = 1 << 18;
/// The magic number and the four words of the packet's context.
const PACKET_HEADER_BYTES: usize = 4 + 4 * 8;

const PREAMBLE: &str = "\
typealias integer { size = 8; align = 8; signed = false; } := uint8_t;
typealias integer { size = 32; align = 8; signed = false; } := uint32_t;
typealias integer { size = 32; align = 8; signed = true; } := int32_t;
typealias integer { size = 64; align = 8; signed = false; } := uint64_t;
typealias integer { size = 64; align = 8; signed = false; map = clock.array.value; } := cycle_t;

trace {
    major = 1;
    minor = 8;
    byte_order = le;
    packet.header := struct { uint32_t magic; };
};

stream {
    packet.context := struct { cycle_t timestamp_begin; cycle_t timestamp_end; uint64_t content_size; uint64_t packet_size; };
    event.header := struct { uint8_t id; cycle_t timestamp; };
};
";

const FIELDS: &str = "string name; string actor; string subject; int32_t col; int32_t row; \
                      uint64_t cycles; uint64_t value; uint8_t unfinished; string data;";

pub fn write_metadata(trace: &Sorted, output: &mut impl Write) -> io::Result<()> {
    let hertz = trace.header.design.device.clock_hz as u64;
    writeln!(output, "/* CTF 1.8 */\n\nclock {{ name = array; freq = {hertz}; }};\n\n{PREAMBLE}")?;
    for (id, name) in Kind::ALL.map(Kind::name).into_iter().chain(["end"]).enumerate() {
        writeln!(output, "event {{ name = \"{name}\"; id = {id}; fields := struct {{ {FIELDS} }}; }};")?;
    }
    Ok(())
}

pub fn write_stream(trace: &Sorted, output: &mut impl Write) -> io::Result<()> {
    let design = &trace.header.design;
    let values = Values::new(design);
    let mut packet = Packet::default();
    trace.each(&mut |row| {
        if packet.events.len() >= PACKET_BYTES {
            packet.write(output)?;
        }
        let Row { event, tile, .. } = row;
        let names = [event_name(design, event), trace.names.actor(event), trace.names.subject(event)];
        packet.add(event.kind as u8, event, names, *tile, &values.show(row));
        Ok(())
    })?;
    let end = Event::instant(Kind::Kernel, 0, 0, trace.summary.cycles.max(packet.last), trace.summary.cycles);
    packet.add(Kind::ALL.len() as u8, &end, [END_NAME, "", ""], Tile::default(), &trace.summary.status);
    packet.write(output)
}

#[derive(Default)]
struct Packet {
    first: u64,
    last: u64,
    events: Vec<u8>,
}

impl Packet {
    fn add(&mut self, id: u8, event: &Event, names: [&str; 3], tile: Tile, data: &str) {
        if self.events.is_empty() {
            self.first = event.start;
        }
        self.last = event.start;
        self.events.push(id);
        self.events.extend(event.start.to_le_bytes());
        names.into_iter().for_each(|name| self.add_string(name));
        self.events.extend([tile.column, tile.row].map(i32::to_le_bytes).as_flattened());
        self.events.extend([event.end - event.start, event.value].map(u64::to_le_bytes).as_flattened());
        self.events.push(event.unfinished.into());
        self.add_string(data);
    }

    fn add_string(&mut self, text: &str) {
        self.events.extend(text.bytes().filter(|&byte| byte != 0).chain([0]));
    }

    fn write(&mut self, output: &mut impl Write) -> io::Result<()> {
        let bits = (PACKET_HEADER_BYTES + self.events.len()) as u64 * 8;
        output.write_all(&MAGIC.to_le_bytes())?;
        output.write_all([self.first, self.last, bits, bits].map(u64::to_le_bytes).as_flattened())?;
        output.write_all(&self.events)?;
        self.events.clear();
        Ok(())
    }
}
