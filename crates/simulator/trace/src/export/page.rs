//! A trace in the form that the report's page loads: columns that become typed arrays without parsing.

use std::path::Path;

use espalier_support::{Job, Result};
use serde::{Deserialize, Serialize};
use ts_rs::TS;

use super::failure;
use super::lanes::{Lane, Lanes};
use super::sorted::Sorted;
use super::values::Values;
use crate::store::{Filter, Header, Summary};
use crate::{Kind, Load, heaviest_loads};

/// A browser holds far more, but the file should stay small enough to send.
const MAX_TEXT_BYTES: usize = 96 << 20;
const UNFINISHED_BIT: u32 = 1 << 31;

#[derive(Clone, Debug, Deserialize, TS)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[ts(optional_fields)]
pub struct PageOptions {
    pub from: u64,
    pub to: Option<u64>,
    pub max_events: usize,
}

#[derive(Debug, Serialize, TS)]
#[serde(rename_all = "camelCase")]
pub struct PageData {
    #[serde(flatten)]
    header: Header,
    summary: Summary,
    /// The bottleneck, and the next load.
    loads: Vec<Load>,
    lanes: Vec<Lane>,
    /// The events in `columns`.
    events: usize,
    /// Whether more would have followed, had there been room.
    cut_short: bool,
    /// The cycles for which `columns` holds all that was traced.
    from: u64,
    to: u64,
    /// Little-endian: each start's distance from the one before, the lengths and the values as doubles; the lanes as
    /// 32-bit words; then a line of text for each data event.
    #[serde(skip)]
    pub columns: Vec<u8>,
}

pub fn page_data(input: &Path, options: &PageOptions, job: &Job) -> Result<PageData> {
    let trace = Sorted::load(input, job)?;
    let window = Filter { from: options.from, to: options.to, ..Filter::default() };
    let values = Values::new(&trace.header.design);
    let mut lanes = Lanes::default();
    let [mut steps, mut lengths, mut amounts, mut lane_words, mut text] = [(); 5].map(|()| Vec::<u8>::new());
    let (mut events, mut previous, mut cut_short) = (0, 0, false);
    let mut to = [options.to, trace.header.filter.to].into_iter().flatten().fold(trace.summary.cycles, u64::min);
    let scanned = trace.scan(&mut |row| {
        let event = &row.event;
        // `Kernel` says all that `KernelStart` does, even of a killed run.
        if event.kind == Kind::KernelStart || !window.keeps_time(event) {
            return Ok(true);
        }
        if events >= options.max_events || text.len() >= MAX_TEXT_BYTES {
            (to, cut_short) = (to.min(event.start), true);
            return Ok(false);
        }
        steps.extend(((event.start - previous) as f64).to_le_bytes());
        lengths.extend(((event.end - event.start) as f64).to_le_bytes());
        amounts.extend((event.value as f64).to_le_bytes());
        lane_words.extend((lanes.assign(row) as u32 | if event.unfinished { UNFINISHED_BIT } else { 0 }).to_le_bytes());
        if event.kind == Kind::Data {
            text.extend(values.show(row).bytes().chain([b'\n']));
        }
        (events, previous) = (events + 1, event.start);
        Ok(true)
    });
    scanned.map_err(|error| failure(input, job, &error))?;
    Ok(PageData {
        from: options.from.max(trace.header.filter.from),
        to,
        cut_short,
        loads: heaviest_loads(&trace.header.design, &trace.summary),
        header: trace.header,
        summary: trace.summary,
        lanes: lanes.all,
        events,
        columns: [steps, lengths, amounts, lane_words, text].concat(),
    })
}
