//! Sorts rows into lanes, within which no two overlap. A lane is a signal in a waveform and a track in a timeline.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use ts_rs::TS;

use crate::store::Row;
use crate::{Event, Kind, Tile};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, TS)]
pub struct Lane {
    pub kind: Kind,
    pub actor: u32,
    pub subject: u32,
    pub tile: Tile,
}

impl Lane {
    pub fn event(&self, start: u64, value: u64) -> Event {
        Event::instant(self.kind, self.actor, self.subject, start, value)
    }
}

#[derive(Default)]
pub struct Lanes {
    pub all: Vec<Lane>,
    /// Each copy of a lane, with the cycle from which it is free.
    copies: HashMap<Lane, Vec<(usize, u64)>>,
}

impl Lanes {
    /// Rows must come in order of time. The same rows always get the same lanes.
    pub fn assign(&mut self, Row { event, tile, .. }: &Row) -> usize {
        let lane = Lane { kind: event.kind, actor: event.actor, subject: event.subject, tile: *tile };
        let copies = self.copies.entry(lane).or_default();
        if let Some((index, free_from)) = copies.iter_mut().find(|(_, free_from)| *free_from <= event.start) {
            *free_from = event.end;
            return *index;
        }
        copies.push((self.all.len(), event.end));
        self.all.push(lane);
        self.all.len() - 1
    }
}
