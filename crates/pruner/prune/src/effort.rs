//! How much work the defaults spend. It follows from the model alone, so that every machine gives the same result.

use espalier_channels::Channels;

/// About a quarter of a minute on two cores.
const QUICK_MACS: u64 = 2_000_000_000_000;
/// Past this, a full sweep takes minutes, and fewer widths are measured.
const SLOW_MACS: u64 = 10 * QUICK_MACS;
const FEWEST_SAMPLES: usize = 128;
const MOST_SAMPLES: usize = 1024;

/// Nine widths per group, each of which runs half of the model on average.
fn sweep_macs_per_sample(channels: &Channels) -> u64 {
    (channels.graph().macs() * channels.groups().len() as u64 * 9 / 2).max(1)
}

pub fn is_slow_to_sweep(channels: &Channels) -> bool {
    sweep_macs_per_sample(channels) * FEWEST_SAMPLES as u64 > SLOW_MACS
}

/// How many samples decide whether a recovery helped.
pub fn checked_samples(channels: &Channels) -> usize {
    if is_slow_to_sweep(channels) { FEWEST_SAMPLES / 4 } else { FEWEST_SAMPLES }
}

/// A data set that is not much larger than what is affordable is used whole, so that scores equal those of `eval`.
pub fn affordable_samples(channels: &Channels, available: usize) -> usize {
    let per_sample = sweep_macs_per_sample(channels);
    if available <= 2 * MOST_SAMPLES && per_sample.saturating_mul(available as u64) <= SLOW_MACS {
        return available;
    }
    if is_slow_to_sweep(channels) {
        // Two widths per group, and what comes before it, are a third of the nine.
        let is_slow_even_so = per_sample / 3 * (FEWEST_SAMPLES as u64 / 2) > SLOW_MACS;
        return FEWEST_SAMPLES / if is_slow_even_so { 4 } else { 2 };
    }
    1 << ((QUICK_MACS / per_sample) as usize).clamp(FEWEST_SAMPLES, MOST_SAMPLES).ilog2()
}
