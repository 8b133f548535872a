use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::{Error, Result};

/// Streams a text file as valid UTF-8 without its byte-order mark, whether it was saved as UTF-8 or UTF-16.
/// Bytes of a legacy code page become U+FFFD, which no number or keyword matches.
pub fn open_text(path: &Path) -> Result<impl BufRead + Send + use<>> {
    let fail = |error: io::Error| Error::io(path, &error);
    let mut raw = BufReader::new(File::open(path).map_err(fail)?);
    let encoding = unmarked_encoding(raw.fill_buf().map_err(fail)?);
    let decoded =
        DecodeReaderBytesBuilder::new().encoding(Some(encoding)).bom_override(true).strip_bom(true).build(raw);
    Ok(BufReader::with_capacity(1 << 16, decoded))
}

/// Reads a whole text file as [`open_text`] does, with every kind of line end as `\n`.
pub fn read_text(path: &Path) -> Result<String> {
    let mut text = String::new();
    open_text(path)?.read_to_string(&mut text).map_err(|error| Error::io(path, &error))?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Our text formats start with ASCII, so a zero byte beside it can only mean UTF-16.
fn unmarked_encoding(start: &[u8]) -> &'static Encoding {
    match start {
        [1..=127, 0, ..] => UTF_16LE,
        [0, 1..=127, ..] => UTF_16BE,
        _ => UTF_8,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_saved_form_reads_alike() {
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
        let forms = [
            "1 é\n2\n".as_bytes().to_vec(),
            "\u{feff}1 é\r\n2\r\n".as_bytes().to_vec(),
            "1 é\r2\r".as_bytes().to_vec(),
            utf16("\u{feff}1 é\r\n2\r\n", u16::to_le_bytes),
            utf16("\u{feff}1 é\n2\n", u16::to_be_bytes),
            utf16("1 é\n2\n", u16::to_le_bytes),
            utf16("1 é\n2\n", u16::to_be_bytes),
        ];
        let file = tempfile::NamedTempFile::new().unwrap();
        for form in forms {
            std::fs::write(file.path(), &form).unwrap();
            assert_eq!(read_text(file.path()).unwrap(), "1 é\n2\n", "{form:?}");
        }
    }
}
