//! Other formats, each made from a trace's rows in order of time.

mod ctf;
mod dump;
mod fst;
mod lanes;
mod page;
mod perfetto;
mod sorted;
mod text;
mod values;
mod vcd;
mod waveform;

use std::fs::File;
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use espalier_support::{Error, Job, Result, write_atomically_with};
use serde::Deserialize;
use ts_rs::TS;

pub use self::page::{PageData, PageOptions, page_data};
use self::sorted::Sorted;
use crate::store::{self, Description, Writer};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, TS)]
#[serde(rename_all = "snake_case")]
#[ts(rename = "ExportFormat")]
pub enum Format {
    Arrow,
    Vcd,
    Fst,
    /// The vendor's `events.txt`.
    Text,
    Csv,
    /// A folder in the Common Trace Format.
    Ctf,
    Perfetto,
    /// Sentences, for x86simulator's `--trace`.
    Log,
    /// A folder with the data of each kernel port, for x86simulator's `--dump`.
    Dump,
}

#[derive(Clone, Debug, Deserialize, TS)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[ts(rename = "ExportTarget", optional_fields)]
pub struct Target {
    pub format: Format,
    pub path: PathBuf,
    /// For a dump: the most that one port's file may take.
    #[serde(default)]
    pub limit_bytes: Option<u64>,
}

/// All that a trace, or a VCD of ours, says apart from its events.
pub fn describe(input: &Path, job: &Job) -> Result<Description> {
    vcd::VcdReader::open(input)?.map_or_else(|| store::describe(input, job), vcd::VcdReader::describe)
}

/// Converts a trace, or a VCD of ours, to each target. Gives the number of rows, and the run's status.
pub fn export(input: &Path, targets: &[Target], job: &Job) -> Result<(u64, String)> {
    let trace = Sorted::load(input, job)?;
    for Target { format, path, limit_bytes } in targets {
        job.begin(&format!("writing {}", path.display()), trace.rows);
        match format {
            Format::Arrow => write_file(path, job, |file| write_arrow(&trace, file)),
            Format::Vcd => write_file(path, job, |file| vcd::write(&trace, file)),
            Format::Fst => write_file(path, job, |file| fst::write(&trace, file)),
            Format::Text => write_file(path, job, |file| text::write_events(&trace, file)),
            Format::Csv => write_file(path, job, |file| text::write_csv(&trace, file)),
            Format::Log => write_file(path, job, |file| text::write_log(&trace, file)),
            Format::Perfetto => write_file(path, job, |file| perfetto::write(&trace, file)),
            Format::Ctf => write_file(&path.join("stream"), job, |file| ctf::write_stream(&trace, file))
                .and_then(|()| write_file(&path.join("metadata"), job, |file| ctf::write_metadata(&trace, file))),
            Format::Dump => dump::write(&trace, path, *limit_bytes).map_err(|error| failure(path, job, &error)),
        }?;
    }
    Ok((trace.rows + 1, trace.summary.status))
}

/// A whole trace in memory, as an Arrow stream in order of time.
pub fn sorted_arrow(input: &Path, job: &Job) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    write_arrow(&Sorted::load(input, job)?, &mut bytes).map_err(|error| failure(input, job, &error))?;
    Ok(bytes)
}

fn write_arrow(trace: &Sorted, output: &mut dyn io::Write) -> io::Result<()> {
    let mut writer = Writer::create(output, &trace.header)?;
    trace.each(&mut |row| writer.push(&row.event, row.tile, &row.data))?;
    writer.finish(&trace.summary).map(drop)
}

fn write_file(path: &Path, job: &Job, write: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>) -> Result<()> {
    write_atomically_with(path, write).or_else(|error| job.check().and(Err(error)))
}

/// Cancelling a job stops a writer with an I/O error, which is not the cause to report.
fn failure(path: &Path, job: &Job, error: &io::Error) -> Error {
    job.check().err().unwrap_or_else(|| Error::io(path, error))
}
