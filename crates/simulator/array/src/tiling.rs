//! The order in which a DMA walks a buffer of several dimensions.

use serde::{Deserialize, Serialize};

/// ADF's `tiling_parameters`. Sizes count elements, and dimension 0 is contiguous.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Tiling {
    pub buffer_dimension: Vec<u32>,
    pub tiling_dimension: Vec<u32>,
    pub offset: Vec<i32>,
    /// The innermost loop comes first.
    pub tile_traversal: Vec<Traversal>,
    /// 0 counts as 1.
    pub repetition: u32,
    /// Where the real data ends; a read beyond it gives zeros. Empty means `buffer_dimension`.
    pub boundary_dimension: Vec<u32>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Traversal {
    pub dimension: u32,
    pub stride: u32,
    pub wrap: u32,
}

/// Consecutive bytes of a walk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    /// Absent for padding.
    pub offset: Option<usize>,
    pub bytes: usize,
}

/// Keeps a mistyped wrap from taking all memory. A memory tile holds 131,072 words.
const MOST_ROWS: u64 = 1 << 24;

impl Tiling {
    /// The walk of a DMA's buffer descriptor, whose figures count 32-bit words. Each step but the last has a wrap.
    pub fn of_descriptor(
        words: u32,
        offset: u32,
        steps: &[u32],
        wraps: &[u32],
        element_bytes: u32,
    ) -> Option<Vec<Self>> {
        let elements = |words: u32| {
            words.checked_mul(4).filter(|bytes| bytes.is_multiple_of(element_bytes)).map(|bytes| bytes / element_bytes)
        };
        let wraps = &wraps[..wraps.iter().position(|&wrap| wrap == 0).unwrap_or(wraps.len()).min(steps.len())];
        let (mut tilings, mut left, mut start) = (Vec::new(), u64::from(words), offset);
        // The length may end the walk inside any loop, so each loop, from the outermost, gives its whole rounds.
        for depth in (0..=wraps.len()).rev() {
            let round_words = product(wraps[..depth].iter().copied());
            let (rounds, step) = ((left / round_words) as u32, steps.get(depth).copied().unwrap_or(0));
            let mut loops: Vec<_> =
                steps.iter().copied().zip(wraps[..depth].iter().copied()).chain([(step, rounds)]).collect();
            if rounds > 0 {
                let reach = loops.iter().map(|&(step, wrap)| u64::from(step) * u64::from(wrap - 1)).sum::<u64>();
                let run = if loops[0].0 == 1 { loops.remove(0).1 } else { 1 };
                let traversal =
                    |&(step, wrap): &(u32, u32)| Some(Traversal { dimension: 0, stride: elements(step)?, wrap });
                tilings.push(Self {
                    buffer_dimension: vec![elements(u32::try_from(u64::from(start) + reach + 1).ok()?)?],
                    tiling_dimension: vec![elements(run)?],
                    offset: vec![elements(start)?.try_into().ok()?],
                    tile_traversal: loops.iter().map(traversal).collect::<Option<_>>()?,
                    ..Self::default()
                });
            }
            (left, start) = (left % round_words, start.saturating_add(rounds.saturating_mul(step)));
        }
        Some(tilings).filter(|tilings| !tilings.is_empty())
    }

    /// Elements that the walk visits, padding included.
    pub fn elements(&self) -> u64 {
        self.rows().saturating_mul(self.tiling_dimension.first().map_or(0, |&width| width.into()))
    }

    pub fn buffer_elements(&self) -> u64 {
        product(self.buffer_dimension.iter().copied())
    }

    fn rows(&self) -> u64 {
        let wraps = self.tile_traversal.iter().map(|step| step.wrap);
        product(self.tiling_dimension.iter().skip(1).copied().chain(wraps).chain([self.repetition.max(1)]))
    }

    /// Why the tiling cannot be walked, if so.
    pub(crate) fn fault(&self) -> Option<String> {
        let rank = self.buffer_dimension.len();
        if rank == 0 || self.tiling_dimension.len() != rank {
            let tile_rank = self.tiling_dimension.len();
            return Some(format!("buffer_dimension has {rank} dimensions and tiling_dimension has {tile_rank}"));
        }
        if self.offset.len() > rank || self.boundary_dimension.len() > rank {
            return Some(format!("offset or boundary_dimension has more than the buffer's {rank} dimensions"));
        }
        if let Some(step) = self.tile_traversal.iter().find(|step| step.dimension as usize >= rank) {
            return Some(format!("tile_traversal names dimension {}, but the buffer has {rank}", step.dimension));
        }
        if self.elements() == 0 || self.buffer_elements() == 0 {
            return Some("a dimension or a wrap is 0".into());
        }
        (self.rows() > MOST_ROWS).then(|| format!("it walks {} rows, and the limit is {MOST_ROWS}", self.rows()))
    }

    fn walk(&self, element_bytes: usize, spans: &mut Vec<Span>) {
        let rank = self.buffer_dimension.len();
        let inside_tile = (1..rank).map(|dimension| (dimension, 1, self.tiling_dimension[dimension]));
        let across_tiles = self.tile_traversal.iter().map(|step| (step.dimension as usize, step.stride, step.wrap));
        let loops: Vec<_> = inside_tile.chain(across_tiles).collect();
        let mut position = vec![0i64; rank];
        for row in 0..self.rows() {
            for (dimension, coordinate) in position.iter_mut().enumerate() {
                *coordinate = self.offset.get(dimension).map_or(0, |&offset| offset.into());
            }
            let mut rest = row;
            for &(dimension, stride, wrap) in &loops {
                position[dimension] += (rest % u64::from(wrap)) as i64 * i64::from(stride);
                rest /= u64::from(wrap);
            }
            self.walk_row(&position, element_bytes, spans);
        }
    }

    fn walk_row(&self, position: &[i64], element_bytes: usize, spans: &mut Vec<Span>) {
        let limit = |dimension: usize| {
            let size = self.buffer_dimension[dimension];
            i64::from(self.boundary_dimension.get(dimension).map_or(size, |&boundary| boundary.min(size)))
        };
        let bytes = |elements: i64| elements as usize * element_bytes;
        let (start, end) = (position[0], position[0] + i64::from(self.tiling_dimension[0]));
        let (first, last) = (start.max(0), end.min(limit(0)));
        let outside = (1..position.len()).any(|dimension| !(0..limit(dimension)).contains(&position[dimension]));
        if outside || first >= last {
            return append(spans, None, bytes(end - start));
        }
        let row = (1..position.len())
            .rev()
            .fold(0, |row, dimension| row * i64::from(self.buffer_dimension[dimension]) + position[dimension]);
        append(spans, None, bytes(first - start));
        append(spans, Some(bytes(row * i64::from(self.buffer_dimension[0]) + first)), bytes(last - first));
        append(spans, None, bytes(end - last));
    }
}

/// The walk of a port over `bytes` of memory. The tilings must have passed the graph's checks.
pub fn spans(access: &[Tiling], element_bytes: u32, bytes: usize) -> Vec<Span> {
    if access.is_empty() {
        return vec![Span { offset: Some(0), bytes }];
    }
    let mut spans = Vec::new();
    for tiling in access {
        tiling.walk(element_bytes as usize, &mut spans);
    }
    spans
}

fn append(spans: &mut Vec<Span>, offset: Option<usize>, bytes: usize) {
    match spans.last_mut() {
        _ if bytes == 0 => {}
        Some(last) if last.offset.map(|start| start + last.bytes) == offset => last.bytes += bytes,
        _ => spans.push(Span { offset, bytes }),
    }
}

fn product(factors: impl Iterator<Item = u32>) -> u64 {
    factors.fold(1, |product, factor| product.saturating_mul(factor.into()))
}
