//! The text format: a beat on each line, and `TLAST` on the line before a packet's last beat.

use espalier_support::Result;

use crate::lines::Lines;
use crate::{Beat, Layout};

pub(crate) fn next_beat(lines: &mut Lines, layout: Layout) -> Result<Option<Beat>> {
    let mut last = false;
    while lines.advance()? {
        let line = lines.text().trim();
        if line.eq_ignore_ascii_case("TLAST") {
            last = true;
        } else if !(line.is_empty() || line.starts_with('#') || is_timestamp(line)) {
            return parse_beat(line, layout, last).map(Some).map_err(|cause| lines.fault(cause));
        }
    }
    if last {
        return Err(lines.fault("TLAST marks the line after it, but the file ends here".into()));
    }
    Ok(None)
}

/// One run's output is often the next one's input.
fn is_timestamp(line: &str) -> bool {
    line.starts_with("T ") && line.ends_with('s')
}

fn parse_beat(line: &str, layout: Layout, last: bool) -> Result<Beat, String> {
    let bits = layout.scalar.bits() as usize;
    let mut data = 0;
    let mut count = 0;
    for token in line.split_whitespace() {
        // A comma before a blank can be neither a decimal comma nor a thousands separator.
        let value = layout.scalar.parse(token.strip_suffix(',').unwrap_or(token), layout.hex)?;
        if count < layout.values_per_beat() {
            data |= u128::from(value) << (count * bits);
        }
        count += 1;
    }
    if count > layout.values_per_beat() || (count < layout.values_per_beat() && !last) {
        return Err(layout.wrong_count(count));
    }
    if !(count * bits).is_multiple_of(32) {
        return Err(format!("a short line after TLAST must fill whole 32-bit words, but has {} bits", count * bits));
    }
    Ok(Beat { data, words: (count * bits / 32) as u8, last, stall: 0 })
}
