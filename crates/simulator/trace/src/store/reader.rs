//! Reads a trace, which may have been cut short, and trusts nothing in it.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::FileExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use arrow_array::cast::AsArray;
use arrow_array::types::{Int8Type, Int16Type, Int32Type, UInt64Type};
use arrow_array::{Array, RecordBatch};
use arrow_buffer::Buffer;
use arrow_ipc::reader::StreamDecoder;
use espalier_support::{Error, Job, Result};

use super::schema::{NOT_A_TRACE, header_of};
use super::{Header, Names, Row, Summary, Tally};
use crate::{Ending, Event, Kind, NO_SUBJECT, Tile};

const MESSAGE_MARK: [u8; 4] = [0xff; 4];
const PREFIX_BYTES: u64 = 8;
/// LZ4 cannot do better.
const MOST_COMPRESSION: i64 = 256;
/// Other tools save Arrow as a "file": these eight bytes, the stream, and a footer.
const FILE_MAGIC: &[u8] = b"ARROW1\0\0";

pub type Visit<'a> = &'a mut dyn FnMut(Row) -> Result<()>;

pub struct Reader {
    pub header: Header,
    stream: Stream,
    names: Names,
    /// Where the schema ends.
    body: u64,
    whole_bytes: u64,
    whole_messages: u64,
}

struct Stream {
    path: PathBuf,
    file: File,
    length: u64,
    decoder: StreamDecoder,
}

#[derive(Clone, Copy)]
struct Message {
    start: u64,
    end: u64,
    is_batch: bool,
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        let fail = |error| Error::io(path, &error);
        let file = File::open(path).map_err(fail)?;
        let mut opening = Vec::new();
        (&file).take(64).read_to_end(&mut opening).map_err(fail)?;
        let start = if opening.starts_with(FILE_MAGIC) { FILE_MAGIC.len() } else { 0 };
        if !opening[start..].starts_with(&MESSAGE_MARK) {
            return Err(
                Error::invalid_input(format!("not an Espalier trace: {}", identify(&opening))).at(path.display())
            );
        }
        let length = file.metadata().map_err(fail)?.len();
        let mut stream = Stream { path: path.to_owned(), file, length, decoder: StreamDecoder::new() };
        let first = stream.message_at(start as u64)?.ok_or_else(|| stream.damaged(0, "it ends inside its header"))?;
        // Some writers of Arrow files keep the schema in the footer alone; no trace does.
        let foreign = || Error::invalid_input(NOT_A_TRACE).at(path.display());
        stream.decode(first).map_err(|error| if start > 0 { foreign() } else { error })?;
        let schema = stream.decoder.schema().ok_or_else(|| stream.damaged(0, "it has no schema"))?;
        let header = header_of(&schema).map_err(|error| error.at(path.display()))?;
        let names = Names::new(&header.design);
        Ok(Self { header, stream, names, body: first.end, whole_bytes: first.end, whole_messages: 1 })
    }

    /// The length of the file without any message that was cut, once it has been read.
    pub fn whole_bytes(&self) -> u64 {
        self.whole_bytes
    }

    pub fn whole_messages(&self) -> u64 {
        self.whole_messages
    }

    /// What the `end` row says, if there is one. Only the last batch is decoded, and it then does not count as whole.
    pub fn stored_summary(&mut self) -> Result<Option<Summary>> {
        let (mut position, mut messages, mut last) = (self.body, 1, None);
        while let Some(message) = self.stream.message_at(position)? {
            if message.is_batch {
                last = Some(message);
                (self.whole_bytes, self.whole_messages) = (message.start, messages);
            } else {
                self.stream.decode(message)?;
            }
            (position, messages) = (message.end, messages + 1);
        }
        last.map_or(Ok(None), |message| self.read_message(message, &mut |_| Ok(())))
    }

    /// Visits every row in the order of the file, and works out the ending of a trace that lacks one.
    pub fn read_rows(&mut self, job: &Job, visit: Visit) -> Result<Summary> {
        let mut tally = Tally::new(&self.header.design);
        let stored = self.read_stored_rows(job, &mut |row| {
            tally.count(&row.event);
            visit(row)
        })?;
        if let Some(summary) = stored {
            return Ok(summary);
        }
        let message = "The trace has no ending: its run was killed or is still going, or the file was cut short.";
        let ending = Ending { status: "incomplete".into(), message: Some(message.into()), ..Ending::default() };
        let (open_calls, summary) = tally.close(&ending);
        for event in open_calls {
            visit(Row { event, tile: self.header.design.actors[event.actor as usize].tile, data: Vec::new() })?;
        }
        Ok(Summary { recovered: true, ..summary })
    }

    pub fn read_stored_rows(&mut self, job: &Job, visit: Visit) -> Result<Option<Summary>> {
        job.begin("reading the trace", self.stream.length);
        (self.whole_bytes, self.whole_messages) = (self.body, 1);
        let mut summary = None;
        while let Some(message) = self.stream.message_at(self.whole_bytes)? {
            summary = self.read_message(message, visit)?.or(summary);
            job.advance(message.end - message.start)?;
            self.whole_bytes = message.end;
            self.whole_messages += 1;
        }
        Ok(summary)
    }

    fn read_message(&mut self, message: Message, visit: Visit) -> Result<Option<Summary>> {
        let Some(batch) = self.stream.decode(message)? else { return Ok(None) };
        let damaged = |cause| self.stream.damaged(message.start, cause);
        let [start, end, value] = [0, 1, 7].map(|index| batch.column(index).as_primitive::<UInt64Type>().values());
        let [column, row] = [5, 6].map(|index| batch.column(index).as_primitive::<Int16Type>().values());
        let [actors, subjects] = [3, 4].map(|index| batch.column(index).as_dictionary::<Int32Type>());
        let kinds = batch.column(2).as_dictionary::<Int8Type>();
        let (unfinished, data) = (batch.column(8).as_boolean(), batch.column(9).as_binary::<i32>());
        // Rows are read by their keys, so a tool that has sorted the names would otherwise change every event.
        let kind_names = Kind::ALL.map(Kind::name).into_iter().chain(["end"]);
        let is_as_written = holds(kinds.values(), kind_names)
            && holds(actors.values(), self.names.actors.iter().map(String::as_str))
            && holds(subjects.values(), self.names.subjects.iter().map(String::as_str));
        if batch.num_rows() > 0 && !is_as_written {
            return Err(damaged("its names do not match its design; another tool may have reordered them"));
        }
        let mut summary = None;
        for index in 0..batch.num_rows() {
            let Some(&kind) = Kind::ALL.get(kinds.keys().value(index) as usize) else {
                let stored = serde_json::from_slice::<Summary>(data.value(index)).ok();
                let stored = stored.filter(|summary| summary.fits(&self.header.design));
                summary = Some(stored.ok_or_else(|| damaged("its ending cannot be read"))?);
                continue;
            };
            let subject = match subjects.is_valid(index) {
                true => (subjects.keys().value(index) as u32).wrapping_sub(self.names.first_subject(kind)),
                false => NO_SUBJECT,
            };
            let actor = actors.keys().value(index) as u32;
            let span = Event::span(kind, actor, subject, start[index], end[index], value[index]);
            let event = Event { unfinished: unfinished.value(index), ..span };
            if !self.header.design.allows(&event) {
                return Err(damaged("an event has an impossible time, actor or subject"));
            }
            let tile = Tile { column: column[index].into(), row: row[index].into() };
            visit(Row { event, tile, data: data.value(index).to_vec() })?;
        }
        Ok(summary)
    }
}

impl Stream {
    /// Gives nothing at the end of the stream, or where the file ends inside the message.
    fn message_at(&self, start: u64) -> Result<Option<Message>> {
        let Some(prefix) = self.bytes(start, PREFIX_BYTES)? else { return Ok(None) };
        let metadata_bytes = u64::from(u32::from_le_bytes([prefix[4], prefix[5], prefix[6], prefix[7]]));
        if prefix[..4] != MESSAGE_MARK {
            return Err(self.damaged(start, "no Arrow message starts here"));
        }
        let metadata = self.bytes(start + PREFIX_BYTES, metadata_bytes)?;
        let Some(metadata) = metadata.filter(|bytes| !bytes.is_empty()) else { return Ok(None) };
        let message = arrow_ipc::root_as_message(&metadata).map_err(|_| self.damaged(start, "a malformed message"))?;
        let batch = message.header_as_record_batch().or(message.header_as_dictionary_batch().and_then(|it| it.data()));
        let body_bytes = message.bodyLength();
        let inside = |buffer: &arrow_ipc::Buffer| {
            buffer.offset().min(buffer.length()) >= 0 && buffer.offset().saturating_add(buffer.length()) <= body_bytes
        };
        if body_bytes < 0 || !batch.and_then(|batch| batch.buffers()).is_none_or(|buffers| buffers.iter().all(inside)) {
            return Err(self.damaged(start, "a column lies outside its batch"));
        }
        let body = start + PREFIX_BYTES + metadata_bytes;
        let end = body + body_bytes as u64;
        // A compressed column starts with the length that it claims, for which Arrow would reserve memory.
        let compressed = batch.filter(|batch| batch.compression().is_some() && end <= self.length);
        for buffer in compressed.and_then(|batch| batch.buffers()).into_iter().flatten().filter(|it| it.length() >= 8) {
            let claimed = self.bytes(body + buffer.offset() as u64, 8)?.and_then(|bytes| bytes.try_into().ok());
            if claimed.map_or(0, i64::from_le_bytes) > buffer.length().saturating_mul(MOST_COMPRESSION) {
                return Err(self.damaged(start, "a compressed column claims more than it can hold"));
            }
        }
        Ok((end <= self.length).then_some(Message { start, end, is_batch: message.header_as_record_batch().is_some() }))
    }

    fn decode(&mut self, message: Message) -> Result<Option<RecordBatch>> {
        let mut bytes = Buffer::from_vec(self.bytes(message.start, message.end - message.start)?.unwrap_or_default());
        // Arrow asserts some of the lengths that a file states.
        match catch_unwind(AssertUnwindSafe(|| self.decoder.decode(&mut bytes))) {
            Ok(decoded) => decoded.map_err(|error| self.damaged(message.start, &error.to_string())),
            Err(_) => Err(self.damaged(message.start, "a column's length is wrong")),
        }
    }

    fn bytes(&self, start: u64, count: u64) -> Result<Option<Vec<u8>>> {
        if start + count > self.length {
            return Ok(None);
        }
        let mut bytes = vec![0; count as usize];
        self.file.read_exact_at(&mut bytes, start).map_err(|error| Error::io(&self.path, &error))?;
        Ok(Some(bytes))
    }

    fn damaged(&self, position: u64, cause: &str) -> Error {
        Error::invalid_input(format!("the trace is damaged at byte {position}: {cause}")).at(self.path.display())
    }
}

fn holds<'a>(dictionary: &'a dyn Array, names: impl Iterator<Item = &'a str>) -> bool {
    dictionary.as_string::<i32>().iter().eq(names.map(Some))
}

fn identify(opening: &[u8]) -> &'static str {
    match opening.trim_ascii_start() {
        _ if opening.is_empty() => "the file is empty",
        text if text.starts_with(b"version https://git-lfs") => "it is a Git LFS pointer; fetch it with git lfs pull",
        text if text.starts_with(b"time") => "it is an export for reading; give the Arrow file that --trace wrote",
        [b'<', ..] => "it is a web page or XML",
        [b'{', ..] => "it is JSON",
        [0x1f, 0x8b, ..] | [b'P', b'K', ..] => "it is compressed; unpack it first",
        _ => "it is neither an Arrow stream nor a VCD",
    }
}
