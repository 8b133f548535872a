//! The data memory, locks and DMA channels of one tile.

use espalier_support::Result;

use super::{failed, ran_out};
use crate::{CoreTile, Direction, Location, Tile};

/// Counts bytes by bank and fixes no addresses, since only the banks matter to timing.
#[derive(Clone)]
pub(super) struct TileMemory {
    limits: CoreTile,
    spare: Vec<u64>,
    locks: u32,
    channels: [u32; 2],
}

/// What one buffer, stack or table asks of a tile.
#[derive(Clone, Copy)]
pub(super) struct Request {
    pub bytes: u64,
    pub locks: u32,
    pub dma: Option<Direction>,
}

impl TileMemory {
    pub fn new(limits: CoreTile) -> Self {
        let spare = vec![u64::from(limits.memory_bytes / limits.banks); limits.banks as usize];
        Self { limits, spare, locks: 0, channels: [0; 2] }
    }

    pub fn spare_bytes(&self) -> u64 {
        self.spare.iter().sum()
    }

    pub fn check(&self, tile: Tile, request: Request) -> Result<()> {
        let total = u64::from(self.limits.memory_bytes);
        let channels = request.dma.map_or(0, |direction| self.channels[direction as usize] + 1);
        let needs = [
            ("bytes of data memory", total - self.spare_bytes() + request.bytes, total),
            ("locks", (self.locks + request.locks).into(), self.limits.locks.into()),
            ("DMA channels", channels.into(), self.limits.dma_channels.into()),
        ];
        match needs.into_iter().find(|(_, wanted, available)| wanted > available) {
            Some((resource, wanted, available)) => {
                Err(ran_out(format_args!("{resource} in tile {tile}"), wanted, available))
            }
            None => Ok(()),
        }
    }

    pub fn claim(&mut self, request: Request) {
        self.locks += request.locks;
        request.dma.into_iter().for_each(|direction| self.channels[direction as usize] += 1);
    }

    /// Takes bytes that [`Self::check`] has found, and gives the mask of their banks.
    /// It keeps out of `forbidden` and, where there is a choice, out of `busy`.
    pub fn take(&mut self, bytes: u64, location: Location, busy: u32, forbidden: u32) -> Result<u32> {
        let bank_bytes = self.limits.memory_bytes / self.limits.banks;
        if let Some(offset) =
            location.offset.filter(|&offset| u64::from(offset) + bytes > self.limits.memory_bytes.into())
        {
            return Err(failed(format!("its {bytes} bytes at offset {offset} pass the end of the tile's memory")));
        }
        let starts = match location.offset.map(|offset| offset / bank_bytes).or(location.bank) {
            Some(bank) => bank as usize..bank as usize + 1,
            None => 0..self.spare.len(),
        };
        let choices = starts.map(|start| (self.fill(start, bytes, |_, _| {}), start));
        let (_, start) = choices
            .filter(|(mask, _)| mask & forbidden == 0)
            .min_by_key(|&(mask, start)| ((mask & busy).count_ones(), mask.count_ones(), u64::MAX - self.spare[start]))
            .ok_or_else(|| failed("no bank is left that meets its not_equal constraint"))?;
        let mut spare = self.spare.clone();
        let mask = self.fill(start, bytes, |bank, taken| spare[bank] -= taken);
        self.spare = spare;
        Ok(mask)
    }

    fn fill(&self, start: usize, mut bytes: u64, mut take: impl FnMut(usize, u64)) -> u32 {
        let mut mask = 0;
        for bank in (start..start + self.spare.len()).map(|bank| bank % self.spare.len()) {
            let taken = bytes.min(self.spare[bank]);
            take(bank, taken);
            mask |= u32::from(taken > 0) << bank;
            bytes -= taken;
        }
        mask
    }
}
