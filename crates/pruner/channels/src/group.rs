use std::ops::Range;

use serde::Serialize;
use ts_rs::TS;

/// Layers whose output channels are tied, and the units that can be taken from them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Group {
    /// The names of the producers.
    pub nodes: Vec<String>,
    /// A unit is what leaves together: mostly a channel, but four for a pixel shuffle, or a whole attention head.
    pub units: usize,
    pub blocks: Vec<Block>,
    /// The layers that make the channels.
    pub producers: Vec<Member>,
    /// The depthwise layers that they pass through.
    pub followers: Vec<Member>,
    /// The layers that mix them into new channels.
    pub consumers: Vec<Member>,
    /// Its blocks of equal size must keep equal numbers, for a grouped convolution.
    pub balanced: bool,
}

/// Units that pass through the same tensors, so that any of them saves as much as any other.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Block {
    pub units: Range<usize>,
    /// The most output channels that one layer has in a unit.
    pub channels_per_unit: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    /// Its place in `Graph::layers`.
    pub layer: usize,
    /// For each unit: a producer's or follower's output channels, or a consumer's inputs. Some may have none.
    pub positions: Vec<Vec<usize>>,
}

/// Output channels that cannot be removed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, TS)]
#[ts(rename = "FrozenChannels")]
pub struct Frozen {
    pub nodes: Vec<String>,
    /// In the first of the nodes.
    pub channels: usize,
    pub reason: String,
}

impl Block {
    /// The units that make a multiple of `divisor` channels.
    fn step(&self, divisor: usize) -> usize {
        let divisor = divisor.max(1);
        divisor / greatest_common_divisor(divisor, self.channels_per_unit)
    }

    /// AMD's rounding: to the nearest multiple, halves up, and at least one multiple; but never above the width.
    fn count(&self, ratio: f64, divisor: usize) -> usize {
        let (width, step) = (self.units.len(), self.step(divisor));
        if ratio <= 0.0 || width <= step {
            return width;
        }
        let wanted = ((1.0 - ratio) * width as f64) as usize;
        ((wanted + step / 2) / step * step).clamp(step, width)
    }
}

impl Group {
    /// The units that each block keeps when `ratio` of the group goes.
    pub fn counts(&self, ratio: f64, divisor: usize) -> Vec<usize> {
        self.blocks.iter().map(|block| block.count(ratio, divisor)).collect()
    }

    /// How many of the ascending `units` each block has.
    pub fn counts_of(&self, units: &[usize]) -> Vec<usize> {
        let below = |bound: usize| units.partition_point(|&unit| unit < bound);
        self.blocks.iter().map(|block| below(block.units.end) - below(block.units.start)).collect()
    }

    /// One ratio for each width that the group can have, ascending from 0.
    pub fn ratios(&self, divisor: usize) -> Vec<f64> {
        // Keeps the truncation in `count` from landing one unit short.
        const MARGIN: f64 = 1e-6;
        let mut ratios = vec![0.0];
        for block in &self.blocks {
            let (width, step) = (block.units.len(), block.step(divisor));
            ratios.extend((step..width).step_by(step).map(|count| 1.0 - (count as f64 + MARGIN) / width as f64));
        }
        ratios.sort_by(f64::total_cmp);
        ratios.dedup();
        ratios.dedup_by_key(|ratio| self.counts(*ratio, divisor));
        ratios
    }

    /// The units that stay, given a score for each. Among equal scores the lower index goes first.
    pub fn choose(&self, scores: &[f64], ratio: f64, divisor: usize) -> Vec<usize> {
        self.choose_counts(scores, &self.counts(ratio, divisor))
    }

    /// As [`Self::choose`], with the number for each block given.
    pub fn choose_counts(&self, scores: &[f64], counts: &[usize]) -> Vec<usize> {
        let mut kept = Vec::new();
        for (block, &count) in self.blocks.iter().zip(counts) {
            let mut units: Vec<_> = block.units.clone().collect();
            units.sort_by(|&a, &b| scores[a].total_cmp(&scores[b]));
            kept.extend_from_slice(&units[units.len() - count..]);
        }
        kept.sort_unstable();
        kept
    }
}

pub fn greatest_common_divisor(a: usize, b: usize) -> usize {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}
