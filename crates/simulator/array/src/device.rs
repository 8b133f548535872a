//! Devices as data. Each is a file in `devices/`, which gives the source of every number.

use std::collections::BTreeMap;

use espalier_support::{Code, Error, Result, did_you_mean};
use espalier_timing::CoreTiming;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Layer, Tile};

/// Each name with its file.
const DEVICES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/devices.rs"));

const OVERRIDES_VERSION: u64 = 1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Device {
    pub name: String,
    /// The boards and parts that have it, as the names of the vendor's platforms spell them.
    pub platforms: Vec<String>,
    pub generation: Generation,
    pub clock_mhz: f64,
    pub columns: u32,
    /// Rows of cores.
    pub rows: u32,
    pub memory_rows: u32,
    pub noc_columns: Vec<i32>,
    /// The first and the last column that reach the PL.
    pub pl_columns: Option<(i32, i32)>,
    pub tile: CoreTile,
    pub memory_tile: MemoryTile,
    pub switch: Switch,
    pub interface: Interface,
    pub timing: Timing,
    /// Its generation's cycle model, unless a file overrides it.
    pub core: CoreTiming,
    pub noc: Noc,
    /// From parameter names to where their values come from.
    pub sources: BTreeMap<String, String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Generation {
    Aie1,
    AieMl,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct CoreTile {
    pub memory_bytes: u32,
    /// As software sees them; each is an interleaved pair.
    pub banks: u32,
    pub locks: u32,
    /// In each direction, as are `stream_ports`.
    pub dma_channels: u32,
    pub stream_ports: u32,
    pub stack_bytes: u32,
    pub sync_bytes: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct MemoryTile {
    pub memory_bytes: u32,
    pub dma_channels: u32,
}

/// Links that leave a stream switch, and its FIFOs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Switch {
    pub north: u32,
    pub south: u32,
    pub sideways: u32,
    pub fifo_words: u32,
    /// A `fifo_depth` from here on takes data memory.
    pub dma_fifo_threshold: u32,
}

/// What one column of the interface row offers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Interface {
    /// Streams of 64 bits.
    pub pl_inputs: u32,
    pub pl_outputs: u32,
    /// In each direction.
    pub gmio_channels: u32,
    pub counters: u32,
}

/// The array around the cores. `docs/reference/array.md` shows the rule in which each figure stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Timing {
    pub hop_cycles: u32,
    pub hop_words: u32,
    pub local_cycles: u32,
    pub local_words: u32,
    pub core_fifo_words: u32,
    pub pl_crossing_cycles: u32,
    pub pl_fifo_words: u32,
    pub cascade_cycles: u32,
    pub cascade_beats: u32,
    pub packet_cycles: u32,
    pub call_cycles: u32,
    pub acquire_cycles: u32,
    pub release_cycles: u32,
    pub margin_cycles: u32,
    pub margin_bytes_per_cycle: u32,
    pub dma_setup_cycles: u32,
    pub start_cycles: u32,
    pub host_call_cycles: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Noc {
    pub task_cycles: u32,
    pub latency_cycles: u32,
    pub burst_gap_cycles: u32,
    /// Shared by all GMIOs.
    pub ddr_megabytes_per_second: f64,
}

impl Device {
    pub fn names() -> impl Iterator<Item = &'static str> {
        DEVICES.iter().map(|(name, _)| *name)
    }

    pub fn named(name: &str) -> Result<Self> {
        let Some((_, text)) = DEVICES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)) else {
            let (known, hint) = (Self::names().collect::<Vec<_>>().join(", "), did_you_mean(name, Self::names()));
            return Err(Error::invalid_argument(format!("unknown device \"{name}\" (there are {known}){hint}")));
        };
        Self::parse(text).map_err(|error| Error::new(Code::Internal, format!("device {name}: {error}")))
    }

    /// The device that a platform's or a part's name tells. No file is read.
    pub fn of_platform(path: &str) -> Result<Self> {
        let devices = Self::names().map(Self::named).collect::<Result<Vec<_>>>()?;
        let lower = path.to_lowercase();
        let told_by = |name: &str| devices.iter().find(|it| it.platforms.iter().any(|known| name.contains(known)));
        told_by(lower.rsplit('/').next().unwrap_or(&lower)).or_else(|| told_by(&lower)).cloned().ok_or_else(|| {
            let known = devices.iter().flat_map(|device| device.platforms.clone()).collect::<Vec<_>>().join(", ");
            Error::unsupported(format!("the name \"{path}\" tells no device that Espalier has; it knows {known}"))
        })
    }

    fn parse(text: &str) -> serde_json::Result<Self> {
        let mut fields: Value = serde_json::from_str(text)?;
        fields["core"] = serde_json::to_value(match Generation::deserialize(&fields["generation"])? {
            Generation::Aie1 => CoreTiming::aie1(),
            Generation::AieMl => CoreTiming::aie_ml(),
        })?;
        serde_json::from_value(fields)
    }

    /// Replaces the parameters that `json` names. It has the shape of a file in `devices/`.
    pub fn with_overrides(&self, json: &str) -> Result<Self> {
        let invalid = |error: serde_json::Error| Error::invalid_input(error.to_string());
        let mut overrides: Value = serde_json::from_str(json).map_err(invalid)?;
        if let Some(version) = overrides.as_object_mut().and_then(|fields| fields.remove("version")) {
            let version = version.as_u64().ok_or_else(|| Error::invalid_input("version must be a whole number"))?;
            if version > OVERRIDES_VERSION {
                let message = format!("version {version} is newer than this release's {OVERRIDES_VERSION}");
                return Err(Error::new(Code::NewerFormat, message));
            }
        }
        let mut merged = serde_json::to_value(self).map_err(invalid)?;
        merge(&mut merged, overrides, "")?;
        let device: Self = serde_json::from_value(merged).map_err(invalid)?;
        if device.generation != self.generation {
            return Err(Error::invalid_input(
                "generation cannot be overridden: start from a device of that generation",
            ));
        }
        device.check()?;
        Ok(device)
    }

    fn check(&self) -> Result<()> {
        let (tile, timing) = (&self.tile, &self.timing);
        let ranges = [
            ("clockMhz", self.clock_mhz, 1.0, 1e5),
            ("columns", self.columns.into(), 1.0, 128.0),
            ("rows", self.rows.into(), 1.0, 32.0),
            ("memoryRows", self.memory_rows.into(), 0.0, 8.0),
            ("tile.banks", tile.banks.into(), 1.0, 32.0),
            ("tile.memoryBytes", tile.memory_bytes.into(), 1024.0, f64::from(1 << 24)),
            ("memoryTile.memoryBytes", self.memory_tile.memory_bytes.into(), 0.0, f64::from(1 << 26)),
            ("switch.fifoWords", self.switch.fifo_words.into(), 1.0, 4096.0),
            ("timing.hopWords", timing.hop_words.into(), 0.0, 4096.0),
            ("timing.localWords", timing.local_words.into(), 1.0, 4096.0),
            ("timing.localCycles", timing.local_cycles.into(), 1.0, 4096.0),
            ("timing.coreFifoWords", timing.core_fifo_words.into(), 0.0, 4096.0),
            ("timing.plFifoWords", timing.pl_fifo_words.into(), 0.0, 4096.0),
            ("timing.cascadeBeats", timing.cascade_beats.into(), 1.0, 4096.0),
            ("timing.callCycles", timing.call_cycles.into(), 1.0, 1e9),
            ("timing.hostCallCycles", timing.host_call_cycles.into(), 1.0, 1e9),
            ("timing.marginBytesPerCycle", timing.margin_bytes_per_cycle.into(), 1.0, 1e9),
            ("noc.ddrMegabytesPerSecond", self.noc.ddr_megabytes_per_second, 1.0, 1e9),
        ];
        match ranges.iter().find(|(_, value, least, most)| !(least..=most).contains(&value)) {
            Some((name, value, least, most)) => {
                Err(Error::invalid_input(format!("{name} is {value}, but must lie between {least} and {most}")))
            }
            None => Ok(()),
        }
    }

    pub fn has_core(&self, tile: Tile) -> bool {
        (0..self.columns as i32).contains(&tile.column) && (0..self.rows as i32).contains(&tile.row)
    }

    /// Cores, memory tiles and the interface all have one.
    pub fn has_switch(&self, tile: Tile) -> bool {
        self.has_core(Tile::new(tile.column, tile.row.max(0))) && tile.row >= self.interface_row()
    }

    pub fn core_tiles(&self) -> impl Iterator<Item = Tile> + use<> {
        let columns = self.columns as i32;
        (0..self.rows as i32).flat_map(move |row| (0..columns).map(move |column| Tile::new(column, row)))
    }

    pub fn interface_row(&self) -> i32 {
        -1 - self.memory_rows as i32
    }

    /// `row` counts from the first of the layer. The interface has only one.
    pub fn tile_in(&self, layer: Layer, column: i32, row: i32) -> Tile {
        Tile::new(column, self.first_row(layer)).shifted(0, if layer == Layer::Interface { 0 } else { row })
    }

    pub(crate) fn first_row(&self, layer: Layer) -> i32 {
        match layer {
            Layer::Cores => 0,
            Layer::MemoryTiles => self.interface_row() + 1,
            Layer::Interface => self.interface_row(),
        }
    }

    pub(crate) fn layer(&self, tile: Tile) -> Layer {
        match tile.row {
            0.. => Layer::Cores,
            row if row == self.interface_row() => Layer::Interface,
            _ => Layer::MemoryTiles,
        }
    }

    /// The tiles whose memory a core can address, its own first.
    pub fn memories(&self, core: Tile) -> impl Iterator<Item = Tile> {
        let side = if self.generation == Generation::Aie1 && core.row % 2 == 1 { 1 } else { -1 };
        [(0, 0), (side, 0), (0, 1), (0, -1)]
            .into_iter()
            .map(move |(columns, rows)| Tile::new(core.column + columns, core.row + rows))
            .filter(|&tile| self.has_core(tile))
    }

    pub fn reaches(&self, core: Tile, memory: Tile) -> bool {
        self.memories(core).any(|tile| tile == memory)
    }

    /// What a cascade carries in one cycle.
    pub fn cascade_bytes(&self) -> u64 {
        if self.generation == Generation::Aie1 { 48 } else { 64 }
    }

    /// Whether a cascade runs from one core to the other.
    pub fn cascades(&self, from: Tile, to: Tile) -> bool {
        let step = (to.column - from.column, to.row - from.row);
        match self.generation {
            Generation::AieMl => step == (1, 0) || step == (0, -1),
            Generation::Aie1 => {
                let forward = if from.row % 2 == 0 { 1 } else { -1 };
                let row_ends = !self.has_core(Tile::new(from.column + forward, from.row));
                step == if row_ends { (0, 1) } else { (forward, 0) }
            }
        }
    }
}

fn merge(target: &mut Value, overrides: Value, path: &str) -> Result<()> {
    match (target, overrides) {
        (Value::Object(fields), Value::Object(changes)) if path != "sources." => {
            for (name, change) in changes {
                let hint = did_you_mean(&name, fields.keys().map(String::as_str));
                let unknown = || Error::invalid_input(format!("a device has no parameter \"{path}{name}\"{hint}"));
                merge(fields.get_mut(&name).ok_or_else(unknown)?, change, &format!("{path}{name}."))?;
            }
        }
        (target, change) => {
            let wanted = match &*target {
                Value::Object(_) if !change.is_object() => Some("an object"),
                Value::Number(old) if old.is_u64() && change.as_u64().is_none_or(|new| new > 1 << 30) => {
                    Some("a whole number from 0 to 2^30")
                }
                Value::Number(_) if !change.is_number() => Some("a number"),
                _ => None,
            };
            if let Some(wanted) = wanted {
                let name = path.strip_suffix('.').unwrap_or("the content");
                return Err(Error::invalid_input(format!("{name} must be {wanted}, not {change}")));
            }
            *target = change;
        }
    }
    Ok(())
}
