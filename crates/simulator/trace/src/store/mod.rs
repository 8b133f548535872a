//! The Arrow stream in which a trace is kept.

mod header;
mod names;
mod reader;
mod schema;
mod tally;
mod writer;

use std::fs::File;
use std::io::{Seek, SeekFrom};
use std::path::Path;

use espalier_support::{Error, Job, Result};
use serde::Serialize;
use ts_rs::TS;

pub use header::{Filter, Header, Run, VERSION, check_version};
pub use names::Names;
pub use reader::Reader;
pub use tally::Tally;
pub use writer::Writer;

pub use crate::Summary;
use crate::{Ending, Event, Tile};

/// One row of a trace.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    pub event: Event,
    /// The actor's tile; for a hop the switch's, and for a lock or a memory request the buffer's.
    pub tile: Tile,
    pub data: Vec<u8>,
}

/// All that a trace says apart from its events.
#[derive(Clone, Debug, Serialize, TS)]
#[serde(rename_all = "camelCase")]
pub struct Description {
    #[serde(flatten)]
    pub header: Header,
    pub summary: Summary,
}

pub fn describe(path: &Path, job: &Job) -> Result<Description> {
    let mut reader = Reader::open(path)?;
    let summary = match reader.stored_summary()? {
        Some(summary) => summary,
        None => reader.read_rows(job, &mut |_| Ok(()))?,
    };
    Ok(Description { header: reader.header, summary })
}

/// Completes the trace of run `id`, if its process died before it could. Gives nothing if that run wrote no trace.
pub fn seal(path: &Path, id: &str, ending: &Ending, job: &Job) -> Result<Option<Description>> {
    let Some(mut reader) = path.is_file().then(|| Reader::open(path).ok()).flatten() else { return Ok(None) };
    if reader.header.run.id != id {
        return Ok(None);
    }
    let (open_calls, summary) = match reader.stored_summary()? {
        // What would clear a deadlock is found only after the trace has ended.
        Some(stored) if stored.status == "deadlock" && ending.status == stored.status => {
            (Vec::new(), Summary { message: ending.message.clone(), fifo_depths: ending.fifo_depths.clone(), ..stored })
        }
        Some(summary) => return Ok(Some(Description { header: reader.header, summary })),
        None => {
            let mut tally = Tally::new(&reader.header.design);
            reader.read_stored_rows(job, &mut |row| {
                tally.count(&row.event);
                Ok(())
            })?;
            let (open_calls, summary) = tally.close(ending);
            (open_calls, Summary { recovered: true, ..summary })
        }
    };
    let append = || {
        let mut file = File::options().write(true).open(path)?;
        file.set_len(reader.whole_bytes())?;
        file.seek(SeekFrom::End(0))?;
        let mut writer = Writer::resume(file, &reader.header, reader.whole_messages())?;
        for call in &open_calls {
            writer.push(call, reader.header.design.actors[call.actor as usize].tile, &[])?;
        }
        writer.finish(&summary).map(drop)
    };
    append().map_err(|error| Error::io(path, &error))?;
    Ok(Some(Description { header: reader.header, summary }))
}
