//! The CSV format: a header, then `DATA[:n]`, `STALL[:n]` and `COMMENT` rows.

use espalier_support::Result;

use crate::lines::Lines;
use crate::scalar::quoted;
use crate::{Beat, Layout};

const SEPARATORS: [char; 4] = [',', ';', '\t', '|'];

#[derive(Clone, Copy, PartialEq)]
enum Column {
    Command,
    Data,
    Last,
    Keep,
    Ignored,
}

enum Row {
    Data(Beat, u64),
    Stall(u64),
    Nothing,
}

pub(crate) struct Table {
    layout: Layout,
    separator: char,
    columns: Vec<Column>,
    repeated: Beat,
    repeats_left: u64,
}

impl Table {
    /// Reads up to and including the header.
    pub fn start(lines: &mut Lines, layout: Layout) -> Result<Self> {
        let mut table =
            Self { layout, separator: ',', columns: Vec::new(), repeated: Beat::default(), repeats_left: 0 };
        while lines.advance()? {
            let line = lines.text();
            table.separator = line.chars().find(|c| SEPARATORS.contains(c)).unwrap_or(',');
            let hint_for_spreadsheets = line.starts_with("sep=");
            if !(hint_for_spreadsheets || table.is_blank_or_comment(line)) {
                table.columns = table.parse_header(line).map_err(|cause| lines.fault(cause))?;
                break;
            }
        }
        Ok(table)
    }

    pub fn next_beat(&mut self, lines: &mut Lines) -> Result<Option<Beat>> {
        let mut stall = 0u64;
        while self.repeats_left == 0 {
            if !lines.advance()? {
                return Ok(None);
            }
            match self.parse_row(lines.text()).map_err(|cause| lines.fault(cause))? {
                Row::Data(beat, count) => (self.repeated, self.repeats_left) = (beat, count),
                Row::Stall(cycles) => stall = stall.saturating_add(cycles),
                Row::Nothing => {}
            }
        }
        self.repeats_left -= 1;
        Ok(Some(Beat { stall, ..self.repeated }))
    }

    fn fields<'a>(&self, line: &'a str) -> impl Iterator<Item = &'a str> + use<'a> {
        line.split(self.separator).map(|field| field.trim().trim_matches('"').trim())
    }

    fn is_blank_or_comment(&self, line: &str) -> bool {
        self.fields(line).find(|field| !field.is_empty()).is_none_or(|first| {
            first.starts_with('#') || first.get(..7).is_some_and(|start| start.eq_ignore_ascii_case("COMMENT"))
        })
    }

    fn parse_header(&self, line: &str) -> Result<Vec<Column>, String> {
        let column = |name: &str| match name.to_ascii_uppercase().as_str() {
            "CMD" => Ok(Column::Command),
            "D" => Ok(Column::Data),
            "TLAST" => Ok(Column::Last),
            "TKEEP" => Ok(Column::Keep),
            "TIME_NS" | "" => Ok(Column::Ignored),
            _ => Err(format!("the header must be CMD, a D for each value, TLAST and TKEEP, but has {}", quoted(name))),
        };
        let columns = self.fields(line).map(column).collect::<Result<Vec<_>, _>>()?;
        let count = |wanted| columns.iter().filter(|&&column| column == wanted).count();
        if count(Column::Command) != 1 || count(Column::Last) > 1 || count(Column::Keep) > 1 {
            return Err("the header needs one CMD column, and at most one TLAST and one TKEEP".into());
        }
        if count(Column::Data) != self.layout.values_per_beat() {
            return Err(format!("{} D columns", self.layout.wrong_count(count(Column::Data))));
        }
        Ok(columns)
    }

    fn parse_row(&self, line: &str) -> Result<Row, String> {
        if self.is_blank_or_comment(line) {
            return Ok(Row::Nothing);
        }
        let fields: Vec<&str> = self.fields(line).collect();
        let command = self.cells(&fields, Column::Command).next().unwrap_or_default();
        let (name, count) = command.split_once(':').unwrap_or((command, "1"));
        let count = count.trim().parse().map_err(|_| format!("{} has no valid count after its colon", quoted(command)));
        match name.trim().to_ascii_uppercase().as_str() {
            "DATA" => Ok(Row::Data(self.parse_beat(&fields)?, count?)),
            "STALL" => Ok(Row::Stall(count?)),
            _ => Err(format!("{} is not one of the commands DATA, STALL and COMMENT", quoted(command))),
        }
    }

    /// The row's cells in every column of one kind; a cell that the row leaves out is empty.
    fn cells<'a>(&'a self, fields: &'a [&'a str], wanted: Column) -> impl Iterator<Item = &'a str> {
        let places = self.columns.iter().enumerate().filter(move |(_, column)| **column == wanted);
        places.map(|(place, _)| fields.get(place).copied().unwrap_or_default())
    }

    fn parse_beat(&self, fields: &[&str]) -> Result<Beat, String> {
        if fields.len() < self.columns.len() || fields[self.columns.len()..].iter().any(|field| !field.is_empty()) {
            return Err(format!("the header has {} columns, but this row has {}", self.columns.len(), fields.len()));
        }
        let last = match self.cells(fields, Column::Last).next().unwrap_or_default().to_ascii_lowercase().as_str() {
            "" | "0" | "0.0" | "false" => false,
            "1" | "1.0" | "true" => true,
            other => return Err(format!("TLAST must be 0 or 1, not {}", quoted(other))),
        };
        let kept = self.kept_words(self.cells(fields, Column::Keep).next().unwrap_or_default())?;
        // The array's interface heeds TKEEP only on a packet's last beat.
        let words = if last { kept } else { self.layout.words_per_beat() };
        let bits = self.layout.scalar.bits() as usize;
        let mut data = 0;
        for (index, cell) in self.cells(fields, Column::Data).take(usize::from(words) * 32 / bits).enumerate() {
            if cell.is_empty() {
                return Err(format!("value {} is missing", index + 1));
            }
            // Where commas do not separate fields, spreadsheets use them in decimals.
            let is_decimal = matches!(self.layout.scalar, crate::Scalar::Float | crate::Scalar::Bfloat16);
            let spelled = if self.separator == ';' && is_decimal { cell.replace(',', ".") } else { cell.into() };
            data |= u128::from(self.layout.scalar.parse(&spelled, self.layout.hex)?) << (index * bits);
        }
        Ok(Beat { data, words, last, stall: 0 })
    }

    fn kept_words(&self, cell: &str) -> Result<u8, String> {
        let all = self.layout.words_per_beat();
        if matches!(cell, "" | "-1" | "-1.0") {
            return Ok(all);
        }
        let lower = cell.to_ascii_lowercase();
        let mask = lower.strip_prefix("0x").map_or_else(|| lower.parse(), |digits| u32::from_str_radix(digits, 16));
        (1..=all).find(|words| mask == Ok((1 << (4 * words)) - 1)).ok_or_else(|| {
            format!(
                "TKEEP must be -1 or keep whole 32-bit words from the low end (0xF, 0xFF, ...), not {}",
                quoted(cell)
            )
        })
    }
}
