//! Records a run. The engine's thread only joins bursts and queues events; another thread makes rows and writes them.

mod blocks;
mod bursts;
mod rows;
mod steps;

use std::fs::{self, File};
use std::io;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use espalier_support::{Code, Error, Result};
use rtrb::{Consumer, Producer, PushError, RingBuffer};
use serde::{Deserialize, Serialize};
use ts_rs::TS;

use self::blocks::Blocks;
use self::bursts::Bursts;
pub use self::rows::PACKET_HEADER;
use self::rows::Rows;
use self::steps::Steps;
use crate::store::{Filter, Header, Run, Writer};
use crate::{Design, Ending, Event, Kind, Observer};

const QUEUE_ITEMS: usize = 1 << 14;
const QUEUE_DATA_BYTES: usize = 4 << 20;
/// A killed run loses at most this much of its trace.
const FLUSH_INTERVAL: Duration = Duration::from_millis(50);
const POLL_INTERVAL: Duration = Duration::from_micros(100);

static RECORDINGS: AtomicUsize = AtomicUsize::new(0);
static RESCUES_ASKED: AtomicUsize = AtomicUsize::new(0);
static RESCUES_DONE: AtomicUsize = AtomicUsize::new(0);

#[derive(Clone, Debug, Default, Serialize, Deserialize, TS)]
#[serde(rename_all = "camelCase", default, deny_unknown_fields)]
pub struct RecorderOptions {
    pub path: PathBuf,
    pub run: Run,
    pub filter: Filter,
}

/// Creates the trace file, which is readable from now on.
pub fn start_recording(options: &RecorderOptions, design: Design) -> Result<Box<dyn Observer + Send>> {
    let RecorderOptions { path, run, filter } = options.clone();
    design.check().map_err(|error| Error::new(Code::Internal, error.message))?;
    let header = Header { run, filter, design };
    let start = || {
        fs::create_dir_all(path.parent().unwrap_or(&path))?;
        let rows = Rows::new(&header, Writer::create(File::create(&path)?, &header)?);
        let (producer, consumer) = RingBuffer::new(QUEUE_ITEMS);
        let writer = thread::Builder::new().name("trace".into()).spawn(move || write_queued(consumer, rows))?;
        Ok(Queue { producer, writer: Some(writer), pushed: 0, data_bytes: 0 })
    };
    let queue = start().map_err(|error| Error::io(&path, &error))?;
    RECORDINGS.fetch_add(1, Ordering::SeqCst);
    Ok(Box::new(Recorder {
        blocks: Blocks::new(&header.design),
        bursts: Bursts::new(&header.design, header.filter.exact),
        steps: (!header.design.timed).then(|| Steps::new(&header.design)),
        filter: header.filter,
        queue,
        path,
    }))
}

/// Waits, for a second at most, until all queued events are on disk. It may be called from a signal handler.
pub fn rescue_recordings() {
    let goal = RESCUES_DONE.load(Ordering::SeqCst) + RECORDINGS.load(Ordering::SeqCst);
    RESCUES_ASKED.fetch_add(1, Ordering::SeqCst);
    let deadline = Instant::now() + Duration::from_secs(1);
    while RESCUES_DONE.load(Ordering::SeqCst) < goal && Instant::now() < deadline {
        thread::sleep(POLL_INTERVAL);
    }
}

struct Recorder {
    path: PathBuf,
    filter: Filter,
    steps: Option<Steps>,
    blocks: Blocks,
    bursts: Bursts,
    queue: Queue,
}

impl Observer for Recorder {
    fn record(&mut self, event: Event) {
        let event = self.steps.as_mut().map_or(event, |steps| steps.stamp(event));
        self.blocks.add(event, |event| self.bursts.add(event, |event| self.queue.push(Item::Event(event))));
    }

    fn wants_data(&self) -> bool {
        self.filter.keeps_kind(Kind::Data)
    }

    fn record_data(&mut self, event: Event, bytes: &[u8]) {
        let event = self.steps.as_mut().map_or(event, |steps| steps.stamp(event));
        self.queue.data_bytes += bytes.len();
        self.queue.push(Item::Data(Box::new((event, bytes.into()))));
        if self.queue.data_bytes > QUEUE_DATA_BYTES {
            self.queue.wait_until_empty();
        }
    }

    fn finish(&mut self, ending: &Ending) -> Result<()> {
        self.close(Some(ending)).map_err(|error| Error::io(&self.path, &error))
    }
}

impl Recorder {
    fn close(&mut self, ending: Option<&Ending>) -> io::Result<()> {
        self.blocks.flush(|event| self.bursts.add(event, |event| self.queue.push(Item::Event(event))));
        self.bursts.flush(|event| self.queue.push(Item::Event(event)));
        self.queue.push(Item::End(ending.cloned().map(Box::new)));
        let Some(writer) = self.queue.writer.take() else { return Ok(()) };
        RECORDINGS.fetch_sub(1, Ordering::SeqCst);
        writer.thread().unpark();
        writer.join().unwrap_or_else(|_| Err(io::Error::other("a fault in Espalier's trace writer")))
    }
}

impl Drop for Recorder {
    /// A run that failed or was cancelled keeps its events, and gets its ending from [`seal`](crate::seal).
    fn drop(&mut self) {
        let _ = self.close(None);
    }
}

enum Item {
    Event(Event),
    Data(Box<(Event, Box<[u8]>)>),
    End(Option<Box<Ending>>),
}

struct Queue {
    producer: Producer<Item>,
    writer: Option<JoinHandle<io::Result<()>>>,
    pushed: usize,
    data_bytes: usize,
}

impl Queue {
    #[inline]
    fn push(&mut self, item: Item) {
        if let Err(PushError::Full(item)) = self.producer.push(item) {
            self.wait_until_empty();
            // It fails again only if the writer has stopped, which `finish` reports.
            let _ = self.producer.push(item);
        }
        self.pushed += 1;
        if self.pushed.is_multiple_of(QUEUE_ITEMS / 4) {
            self.wake_writer();
        }
    }

    #[cold]
    fn wait_until_empty(&mut self) {
        while self.producer.slots() < QUEUE_ITEMS && !self.producer.is_abandoned() {
            self.wake_writer();
            thread::sleep(POLL_INTERVAL);
        }
        self.data_bytes = 0;
    }

    fn wake_writer(&self) {
        if let Some(writer) = &self.writer {
            writer.thread().unpark();
        }
    }
}

fn write_queued(mut queue: Consumer<Item>, mut rows: Rows) -> io::Result<()> {
    let mut flushed = Instant::now();
    let mut rescues = RESCUES_ASKED.load(Ordering::SeqCst);
    loop {
        let asked = RESCUES_ASKED.load(Ordering::SeqCst);
        // Taking a chunk at a time keeps the two threads from sharing a cache line for every event.
        for item in queue.read_chunk(queue.slots()).map_err(io::Error::other)? {
            match item {
                Item::Event(event) => rows.add(event, &[])?,
                Item::Data(data) => rows.add(data.0, &data.1)?,
                Item::End(Some(ending)) => return rows.finish(&ending),
                Item::End(None) => return rows.flush(),
            }
        }
        if asked != rescues || flushed.elapsed() >= FLUSH_INTERVAL {
            rows.flush()?;
            flushed = Instant::now();
            RESCUES_DONE.fetch_add(usize::from(asked != rescues), Ordering::SeqCst);
            rescues = asked;
        }
        thread::park_timeout(FLUSH_INTERVAL / 2);
    }
}
