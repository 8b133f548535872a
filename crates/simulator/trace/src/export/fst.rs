//! GTKWave's compressed waveform format.

use std::io::{self, Seek, Write};

use fst_writer::{
    FstBodyWriter, FstFileType, FstHeaderWriter, FstInfo, FstScopeType, FstSignalId, FstSignalType, FstVarDirection,
    FstVarType, FstWriteError,
};

use super::sorted::Sorted;
use super::waveform::{Declaration, Layout, Waveform};

const BLOCK_BYTES: usize = 16 << 20;

struct Fst<W: Write + Seek> {
    body: FstBodyWriter<W>,
    signals: Vec<Option<FstSignalId>>,
}

pub fn write(trace: &Sorted, output: impl Write + Seek) -> io::Result<()> {
    let layout = Layout::of(trace)?;
    let info = FstInfo {
        start_time: 0,
        timescale_exponent: -12,
        version: format!("Espalier {}", env!("CARGO_PKG_VERSION")),
        date: trace.header.run.date.chars().filter(char::is_ascii).take(64).collect(),
        file_type: FstFileType::Verilog,
    };
    let mut header = FstHeaderWriter::new(output, &info).map_err(to_io)?;
    let mut signals = vec![None; layout.signals.len()];
    layout.declare(&mut |declaration| {
        let declared = match declaration {
            Declaration::Scope(name) => header.scope(name, "", FstScopeType::Module),
            Declaration::EndScope => header.up_scope(),
            Declaration::Signal(index, signal) => {
                let bits = FstSignalType::bit_vec(signal.width as u32);
                let id = header.var(&signal.name, bits, FstVarType::Wire, FstVarDirection::Implicit, None);
                id.map(|id| signals[index] = Some(id))
            }
        };
        declared.map_err(to_io)
    })?;
    let mut fst = Fst { body: header.finish().map_err(to_io)?, signals };
    fst.body.set_deduplicate(false);
    layout.play(trace, &mut fst)?;
    fst.body.finish().map(drop).map_err(to_io)
}

impl<W: Write + Seek> Waveform for Fst<W> {
    fn time(&mut self, picoseconds: u64) -> io::Result<()> {
        if self.body.size() > BLOCK_BYTES {
            self.body.flush().map_err(to_io)?;
        }
        self.body.time_change(picoseconds).map_err(to_io)
    }

    fn change(&mut self, signal: usize, bits: &[u8]) -> io::Result<()> {
        self.signals[signal].map_or(Ok(()), |id| self.body.signal_change(id, bits).map_err(to_io))
    }
}

fn to_io(error: FstWriteError) -> io::Error {
    match error {
        FstWriteError::Io(error) => error,
        other => io::Error::other(other),
    }
}
