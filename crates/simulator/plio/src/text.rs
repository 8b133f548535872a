//! The text format: a beat on each line, and `TLAST` on the line before a packet's last beat.

use espalier_support::{Error, Result};

use crate::lines::Lines;
use crate::{Beat, Layout};

/// Short lines that add up to a beat are joined, as in the vendor's simulators. `first_joined` keeps the first.
pub(crate) fn next_beat(lines: &mut Lines, layout: Layout, first_joined: &mut Option<Error>) -> Result<Option<Beat>> {
    let (bits, wanted) = (layout.scalar.bits() as usize, layout.values_per_beat());
    let (mut data, mut count, mut last) = (0, 0, false);
    let mut short_line = None;
    while lines.advance()? {
        let line = lines.text().trim();
        if line.eq_ignore_ascii_case("TLAST") {
            if let Some(fault) = short_line {
                return Err(fault);
            }
            last = true;
        } else if !(line.is_empty() || line.starts_with('#') || is_timestamp(line)) {
            let found = parse_values(line, layout, count, &mut data).map_err(|cause| lines.fault(cause))?;
            count += found;
            if count > wanted {
                return Err(short_line.unwrap_or_else(|| lines.fault(layout.wrong_count(found))));
            }
            if count < wanted && !last {
                short_line.get_or_insert_with(|| lines.fault(layout.wrong_count(found)));
                continue;
            }
            if !(count * bits).is_multiple_of(32) {
                let cause =
                    format!("a short line after TLAST must fill whole 32-bit words, but has {} bits", count * bits);
                return Err(lines.fault(cause));
            }
            *first_joined = first_joined.take().or(short_line);
            return Ok(Some(Beat { data, words: (count * bits / 32) as u8, last, stall: 0 }));
        }
    }
    if last {
        return Err(lines.fault("TLAST marks the line after it, but the file ends here".into()));
    }
    short_line.map_or(Ok(None), Err)
}

/// One run's output is often the next one's input.
fn is_timestamp(line: &str) -> bool {
    line.starts_with("T ") && line.ends_with('s')
}

/// Puts the line's values into `data` from place `first` on, as far as they fit, and counts them.
fn parse_values(line: &str, layout: Layout, first: usize, data: &mut u128) -> Result<usize, String> {
    let mut place = first;
    for token in line.split_whitespace() {
        // A comma before a blank can be neither a decimal comma nor a thousands separator.
        let value = layout.scalar.parse(token.strip_suffix(',').unwrap_or(token), layout.hex)?;
        if place < layout.values_per_beat() {
            *data |= u128::from(value) << (place * layout.scalar.bits() as usize);
        }
        place += 1;
    }
    Ok(place - first)
}
