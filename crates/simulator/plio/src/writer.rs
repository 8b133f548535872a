use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use espalier_support::{Error, Result};
use serde::{Deserialize, Serialize};
use ts_rs::TS;

use crate::scalar::append;
use crate::{Beat, Layout, is_csv};

const BUFFER_BYTES: usize = 1 << 16;
const UNITS: [&str; 5] = ["ps", "ns", "us", "ms", "s"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "lowercase")]
pub enum Timestamps {
    None,
    /// The largest unit that leaves a whole number, as aiesimulator prints them.
    Auto,
    Nanoseconds,
}

/// Streams beats to an output file. Only whole beats reach the disk, so a killed run leaves a readable file.
pub struct Writer {
    path: PathBuf,
    file: File,
    layout: Layout,
    timestamps: Timestamps,
    csv: bool,
    pending: Vec<u8>,
}

impl Writer {
    /// Creates the file and its folders. A `.csv` name selects the CSV format.
    pub fn create(path: &Path, layout: Layout, timestamps: Timestamps) -> Result<Self> {
        layout.check(path)?;
        let created = path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| File::create(path));
        let file = created.map_err(|error| Error::io(path, &error))?;
        let csv = is_csv(path) && !layout.binary;
        let mut pending = Vec::new();
        if csv {
            let time = if timestamps == Timestamps::None { "" } else { ", TIME_NS" };
            append(&mut pending, format_args!("CMD, {}TLAST, TKEEP{time}\n", "D, ".repeat(layout.values_per_beat())));
        }
        Ok(Self { path: path.into(), file, layout, timestamps, csv, pending })
    }

    pub fn write(&mut self, beat: &Beat, time_ps: u64) -> Result<()> {
        if self.layout.binary {
            self.pending.extend(&beat.data.to_le_bytes()[..usize::from(beat.words) * 4]);
        } else if self.csv {
            self.push_row(beat, time_ps);
        } else {
            self.push_lines(beat, time_ps);
        }
        if self.pending.len() >= BUFFER_BYTES { self.flush() } else { Ok(()) }
    }

    pub fn flush(&mut self) -> Result<()> {
        let written = self.file.write_all(&self.pending);
        self.pending.clear();
        written.map_err(|error| Error::io(&self.path, &error))
    }

    fn push_lines(&mut self, beat: &Beat, time_ps: u64) {
        match self.timestamps {
            Timestamps::None => {}
            Timestamps::Auto => {
                let (mut time, mut unit) = (time_ps, 0);
                while time != 0 && time.is_multiple_of(1000) && unit + 1 < UNITS.len() {
                    (time, unit) = (time / 1000, unit + 1);
                }
                for part in ["T ", itoa::Buffer::new().format(time), " ", UNITS[unit], "\n"] {
                    self.pending.extend(part.as_bytes());
                }
            }
            Timestamps::Nanoseconds => append(&mut self.pending, format_args!("T {} ns\n", nanoseconds(time_ps))),
        }
        if beat.last {
            self.pending.extend(b"TLAST\n");
        }
        self.push_values(beat, (u32::from(beat.words) * 32).div_ceil(self.layout.scalar.bits()), b" ");
        self.pending.push(b'\n');
    }

    fn push_row(&mut self, beat: &Beat, time_ps: u64) {
        self.pending.extend(b"DATA:1, ");
        self.push_values(beat, self.layout.values_per_beat() as u32, b", ");
        if beat.words == self.layout.words_per_beat() {
            append(&mut self.pending, format_args!("{}, -1", u8::from(beat.last)));
        } else {
            append(&mut self.pending, format_args!("{}, 0x{}", u8::from(beat.last), "F".repeat(beat.words.into())));
        }
        if self.timestamps != Timestamps::None {
            append(&mut self.pending, format_args!(", {}", nanoseconds(time_ps)));
        }
        self.pending.push(b'\n');
    }

    fn push_values(&mut self, beat: &Beat, count: u32, after_each: &[u8]) {
        let Layout { scalar, hex, .. } = self.layout;
        for index in 0..count {
            scalar.format((beat.data >> (index * scalar.bits())) as u64 & scalar.mask(), hex, &mut self.pending);
            self.pending.extend(after_each);
        }
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        // Whoever needs to hear of a failure has called `flush`.
        let _ = self.flush();
    }
}

fn nanoseconds(time_ps: u64) -> f64 {
    time_ps as f64 / 1000.0
}
