use std::io::BufRead;
use std::path::{Path, PathBuf};

use espalier_support::{Error, Result, open_text};

/// Far above any real line, and low enough that a file without line ends cannot fill the memory.
const LONGEST_LINE: usize = 1 << 20;

/// The numbered lines of a text file, whatever their ends.
pub(crate) struct Lines {
    path: PathBuf,
    source: Box<dyn BufRead + Send>,
    line: Vec<u8>,
    number: u64,
    after_carriage_return: bool,
}

impl Lines {
    pub fn open(path: &Path) -> Result<Self> {
        let source = Box::new(open_text(path)?);
        Ok(Self { path: path.into(), source, line: Vec::new(), number: 0, after_carriage_return: false })
    }

    /// Moves to the next line; false at the end of the file.
    pub fn advance(&mut self) -> Result<bool> {
        self.line.clear();
        loop {
            let chunk = self.source.fill_buf().map_err(|error| Error::io(&self.path, &error))?;
            if std::mem::take(&mut self.after_carriage_return) && chunk.first() == Some(&b'\n') {
                self.source.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', chunk);
            self.line.extend_from_slice(&chunk[..end.unwrap_or(chunk.len())]);
            self.after_carriage_return = end.is_some_and(|end| chunk[end] == b'\r');
            let used = end.map_or(chunk.len(), |end| end + 1);
            self.source.consume(used);
            if used == 0 && self.line.is_empty() {
                return Ok(false);
            }
            if self.line.len() > LONGEST_LINE {
                self.number += 1;
                return Err(self.fault("the line is over 1 MiB long; each line holds one beat".into()));
            }
            if end.is_some() || used == 0 {
                self.number += 1;
                return Ok(true);
            }
        }
    }

    /// The current line without the blanks around it, or the marks that joined and old files carry.
    pub fn text(&self) -> &str {
        let text = std::str::from_utf8(&self.line).unwrap_or("\u{fffd}");
        text.trim_matches(|c: char| c == ' ' || c == '\u{feff}' || c == '\u{1a}')
    }

    pub fn fault(&self, cause: String) -> Error {
        Error::invalid_input(cause).at(format_args!("{}:{}", self.path.display(), self.number))
    }
}
