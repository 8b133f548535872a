//! How far each kernel's cycles may be off, and which guesses they rest on. Only code that ran counts.

use std::collections::{BTreeSet, HashMap};

use espalier_engine::Report;

use crate::parts::Parts;

/// Begins the label of a part that holds a spread or names a guess, as in `emit/profile.rs` of the timing crate.
pub const DOUBT: char = '?';

/// By the name of a kernel, the copy of the library that it runs in.
#[derive(Default)]
pub struct Doubts(HashMap<String, Parts>);

impl Doubts {
    pub fn watch(&mut self, kernel: &str, parts: Parts) {
        self.0.insert(kernel.into(), parts);
    }

    pub fn add_to(&self, report: &mut Report) {
        // Kernels of one source on one tile share their counters, and so their doubts.
        let mut shared: HashMap<Parts, u64> = HashMap::new();
        for kernel in &report.kernels {
            self.0.get(&kernel.name).into_iter().for_each(|&parts| *shared.entry(parts).or_default() += kernel.cycles);
        }
        for kernel in report.kernels.iter_mut().filter(|kernel| kernel.cycles > 0) {
            let Some(parts) = self.0.get(&kernel.name) else { continue };
            let (mut spread, mut guesses) = (0.0, BTreeSet::new());
            for (label, totals) in parts.totals() {
                match label.strip_prefix(DOUBT) {
                    Some("") => spread += totals.cycles,
                    Some(guess) if totals.passes > 0 => _ = guesses.insert(guess.to_owned()),
                    _ => {}
                }
            }
            let cycles = kernel.cycles as f64;
            let share = (spread / shared[parts] as f64).max(LEAST_SPREAD);
            // A large doubt is one about a factor, which cannot take the time to nothing.
            let low = cycles * (1.0 - share).max(1.0 / (1.0 + 2.0 * share));
            kernel.cycles_range = [low.floor() as u64, (cycles * (1.0 + share)).ceil() as u64];
            kernel.estimates = guesses.into_iter().collect();
        }
    }
}

/// Waits for streams are part of a kernel's cycles, and are no surer than the kernels at their other ends.
const LEAST_SPREAD: f64 = 0.15;
