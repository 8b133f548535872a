use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use espalier_support::{Error, Result};

use crate::csv::Table;
use crate::lines::Lines;
use crate::{Beat, Layout, is_csv, text};

/// Streams the beats of an input file. A `.csv` name selects the CSV format.
pub struct Reader {
    layout: Layout,
    format: Format,
    first_joined: Option<Error>,
    warned: bool,
}

enum Format {
    Text(Lines),
    Csv(Lines, Table),
    Binary(PathBuf, BufReader<File>),
}

impl Reader {
    pub fn open(path: &Path, layout: Layout) -> Result<Self> {
        layout.check(path)?;
        let format = if layout.binary {
            Format::Binary(path.into(), BufReader::new(File::open(path).map_err(|error| Error::io(path, &error))?))
        } else if is_csv(path) {
            let mut lines = Lines::open(path)?;
            let table = Table::start(&mut lines, layout)?;
            Format::Csv(lines, table)
        } else {
            Format::Text(Lines::open(path)?)
        };
        Ok(Self { layout, format, first_joined: None, warned: false })
    }

    /// Tells once that short lines were joined.
    pub fn take_warning(&mut self) -> Option<String> {
        let fault = self.first_joined.as_ref().filter(|_| !self.warned)?;
        self.warned = true;
        Some(format!("{fault}; short lines are joined"))
    }

    /// `None` at the end of the file.
    pub fn next_beat(&mut self) -> Result<Option<Beat>> {
        match &mut self.format {
            Format::Text(lines) => text::next_beat(lines, self.layout, &mut self.first_joined),
            Format::Csv(lines, table) => table.next_beat(lines),
            Format::Binary(path, file) => next_binary_beat(path, file, self.layout),
        }
    }
}

fn next_binary_beat(path: &Path, file: &mut impl Read, layout: Layout) -> Result<Option<Beat>> {
    let wanted = u64::from(layout.width_bits / 8);
    let mut bytes = [0; 16];
    let read = std::io::copy(&mut file.take(wanted), &mut bytes.as_mut_slice());
    match read.map_err(|error| Error::io(path, &error))? {
        0 => Ok(None),
        read if read == wanted => {
            Ok(Some(Beat { data: u128::from_le_bytes(bytes), words: layout.words_per_beat(), ..Beat::default() }))
        }
        read => Err(Error::invalid_input(format!("the last beat has {read} of its {wanted} bytes")).at(path.display())),
    }
}
