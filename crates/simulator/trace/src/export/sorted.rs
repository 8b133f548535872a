//! Puts a trace of any length in order of time, in bounded memory: sorted runs go to a scratch file and are merged.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use espalier_support::{Error, Job, Result};

use super::vcd::VcdReader;
use crate::store::{Header, Names, Reader, Row, Summary};
use crate::{Event, Kind, Tile};

const RUN_BYTES: usize = if cfg!(test) { 4 << 10 } else { 16 << 20 };
const PROGRESS_ROWS: u64 = 1 << 14;

pub struct Sorted {
    pub header: Header,
    pub summary: Summary,
    pub names: Names,
    /// Without the `end` row.
    pub rows: u64,
    runs: Runs,
    job: Job,
}

#[derive(Default)]
struct Runs {
    scratch: Option<File>,
    spilled: Vec<Range<u64>>,
    latest: Vec<Row>,
    latest_bytes: usize,
}

impl Sorted {
    pub fn load(path: &Path, job: &Job) -> Result<Self> {
        let (mut runs, mut rows) = (Runs::default(), 0);
        let mut add = |row| {
            rows += 1;
            runs.add(row).map_err(|error| Error::io(&std::env::temp_dir(), &error))
        };
        let (header, summary) = match VcdReader::open(path)? {
            Some(reader) => reader.read_rows(job, &mut add)?,
            None => {
                let mut reader = Reader::open(path)?;
                let summary = reader.read_rows(job, &mut add)?;
                (reader.header, summary)
            }
        };
        runs.latest.sort_by_key(order);
        Ok(Self { names: Names::new(&header.design), header, summary, rows, runs, job: job.clone() })
    }

    /// Visits the rows in order, and counts them as the job's progress.
    pub fn each(&self, visit: &mut dyn FnMut(&Row) -> io::Result<()>) -> io::Result<()> {
        let mut visited = 0_u64;
        self.scan(&mut |row| {
            visited += 1;
            if visited.is_multiple_of(PROGRESS_ROWS) {
                self.job.advance(PROGRESS_ROWS).map_err(io::Error::other)?;
            }
            visit(row).map(|()| true)
        })
    }

    /// Visits the rows in order, for as long as `visit` says true.
    pub fn scan(&self, visit: &mut dyn FnMut(&Row) -> io::Result<bool>) -> io::Result<()> {
        let mut sources: Vec<Box<dyn Iterator<Item = io::Result<Row>>>> = Vec::new();
        if let Some(file) = &self.runs.scratch {
            for range in self.runs.spilled.iter().cloned() {
                let mut run = BufReader::new(FilePart { file, range });
                sources.push(Box::new(std::iter::from_fn(move || read_row(&mut run).transpose())));
            }
        }
        sources.push(Box::new(self.runs.latest.iter().cloned().map(Ok)));
        let mut heads = sources.iter_mut().map(|source| source.next().transpose()).collect::<io::Result<Vec<_>>>()?;
        let place = |index: usize, head: &Option<Row>| head.as_ref().map(|row| Reverse((order(row), index)));
        let mut next: BinaryHeap<_> = heads.iter().enumerate().filter_map(|(index, head)| place(index, head)).collect();
        while let Some(Reverse((_, index))) = next.pop() {
            self.job.check().map_err(io::Error::other)?;
            if let Some(row) = &heads[index]
                && !visit(row)?
            {
                break;
            }
            heads[index] = sources[index].next().transpose()?;
            next.extend(place(index, &heads[index]));
        }
        Ok(())
    }
}

/// Within a cycle, causes come before effects. Instants of one port keep the order in which they were recorded.
fn order(Row { event, tile, .. }: &Row) -> (u64, u8, u32, u32, Tile, u64) {
    let rank = match event.kind {
        Kind::LockRelease => 0,
        Kind::LockAcquire => 1,
        Kind::KernelStart => 2,
        Kind::Kernel => 3,
        kind => 4 + kind as u8,
    };
    (event.start, rank, event.actor, event.subject, *tile, event.end)
}

impl Runs {
    fn add(&mut self, row: Row) -> io::Result<()> {
        self.latest_bytes += size_of::<Row>() + row.data.len();
        self.latest.push(row);
        if self.latest_bytes < RUN_BYTES {
            return Ok(());
        }
        let file = match &mut self.scratch {
            Some(file) => file,
            none => none.insert(tempfile::tempfile()?),
        };
        self.latest.sort_by_key(order);
        let mut output = BufWriter::with_capacity(1 << 16, file);
        self.latest.drain(..).try_for_each(|row| write_row(&mut output, &row))?;
        let start = self.spilled.last().map_or(0, |run| run.end);
        self.spilled.push(start..output.stream_position()?);
        self.latest_bytes = 0;
        Ok(())
    }
}

fn write_row(output: &mut impl Write, Row { event, tile, data }: &Row) -> io::Result<()> {
    let pair = |low: u32, high: u32| u64::from(low) | u64::from(high) << 32;
    let words = [
        event.start,
        event.end,
        event.value,
        pair(event.actor, event.subject),
        pair(tile.column as u32, tile.row as u32),
        pair(data.len() as u32, (event.kind as u32) << 1 | u32::from(event.unfinished)),
    ];
    output.write_all(words.map(u64::to_le_bytes).as_flattened())?;
    output.write_all(data)
}

fn read_row(input: &mut impl io::BufRead) -> io::Result<Option<Row>> {
    if input.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let mut words = [[0; 8]; 6];
    input.read_exact(words.as_flattened_mut())?;
    let [start, end, value, who, tile, rest] = words.map(u64::from_le_bytes);
    let [(actor, subject), (column, row), (data_bytes, kind)] =
        [who, tile, rest].map(|pair| (pair as u32, (pair >> 32) as u32));
    let mut data = vec![0; data_bytes as usize];
    input.read_exact(&mut data)?;
    let event =
        Event { kind: Kind::ALL[kind as usize >> 1], unfinished: kind & 1 == 1, actor, subject, start, end, value };
    Ok(Some(Row { event, tile: Tile { column: column as i32, row: row as i32 }, data }))
}

struct FilePart<'a> {
    file: &'a File,
    range: Range<u64>,
}

impl Read for FilePart<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = (self.range.end - self.range.start).min(buffer.len() as u64) as usize;
        let read = self.file.read_at(&mut buffer[..wanted], self.range.start)?;
        self.range.start += read as u64;
        Ok(read)
    }
}
