//! Each kernel faces a naive twin, on every instruction set of the host.

mod conv;
mod elementwise;
mod matrices;

use crate::simd::{Isa, UNDER_TEST};

fn on_every_isa(test: impl Fn()) {
    for isa in Isa::available() {
        println!("on {}", isa.name());
        UNDER_TEST.set(Some(isa));
        test();
    }
}

/// The same numbers on every run.
struct Numbers(u64);

impl Numbers {
    fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % limit
    }

    fn pick(&mut self, choices: &[usize]) -> usize {
        choices[self.below(choices.len())]
    }

    /// Between -1 and 1.
    fn floats(&mut self, len: usize) -> Vec<f32> {
        (0..len).map(|_| self.below(20_001) as f32 / 10_000.0 - 1.0).collect()
    }
}

/// Within `tolerance` of the largest expected value, or of one.
#[track_caller]
fn assert_close(actual: &[f32], expected: &[f32], tolerance: f32, case: impl std::fmt::Debug) {
    assert_eq!(actual.len(), expected.len(), "{case:?}");
    let range = expected.iter().fold(1.0f32, |range, value| range.max(value.abs()));
    for (index, (actual, expected)) in actual.iter().zip(expected).enumerate() {
        assert!((actual - expected).abs() <= tolerance * range, "[{index}] is {actual}, not {expected}: {case:?}");
    }
}
