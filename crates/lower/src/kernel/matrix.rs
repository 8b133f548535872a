//! The host's loops for an int8 convolution.

use espalier_engine::MATRIX_SIDE;

/// The weights of one pair of inputs, for eight outputs.
const PAIR_BYTES: usize = 2 * MATRIX_SIDE;

/// A part's input, and where in it each output pixel and each tap starts.
pub struct Patches<'a> {
    pub numbers: &'a [i16],
    pub pixels: &'a [usize],
    pub taps: &'a [usize],
    /// Always even.
    pub depth: usize,
}

/// Adds to `sums`, which go by pixel and output.
pub fn accumulate(patches: &Patches, weights: &[u8], sums: &mut [i32]) {
    let outputs = sums.len() / patches.pixels.len();
    let blocks = weights.chunks_exact(patches.taps.len() * patches.depth * MATRIX_SIDE).take(outputs / MATRIX_SIDE);
    for (block, weights) in blocks.enumerate() {
        let mut add = |pixel: usize, lanes: [i32; MATRIX_SIDE]| {
            let sums = &mut sums[pixel * outputs + block * MATRIX_SIDE..][..MATRIX_SIDE];
            sums.iter_mut().zip(lanes).for_each(|(sum, lane)| *sum = sum.wrapping_add(lane));
        };
        let done = wide::accumulate(patches, weights, &mut add);
        for (pixel, &start) in patches.pixels.iter().enumerate().skip(done) {
            add(pixel, one_pixel(patches, start, weights));
        }
    }
}

fn one_pixel(patches: &Patches, start: usize, weights: &[u8]) -> [i32; MATRIX_SIDE] {
    let mut lanes = [0i32; PAIR_BYTES];
    for (&tap, weights) in patches.taps.iter().zip(weights.chunks_exact(patches.depth * MATRIX_SIDE)) {
        let pairs = patches.numbers[start + tap..][..patches.depth].as_chunks::<2>().0;
        for (pair, weights) in pairs.iter().zip(weights.as_chunks::<PAIR_BYTES>().0) {
            for lane in 0..PAIR_BYTES {
                // At most 255 by 128, which fits 16 bits.
                lanes[lane] = lanes[lane].wrapping_add((pair[lane % 2] * i16::from(weights[lane] as i8)).into());
            }
        }
    }
    std::array::from_fn(|lane| lanes[2 * lane].wrapping_add(lanes[2 * lane + 1]))
}

#[cfg(not(target_arch = "x86_64"))]
mod wide {
    pub fn accumulate(_: &super::Patches, _: &[u8], _: &mut impl FnMut(usize, [i32; super::MATRIX_SIDE])) -> usize {
        0
    }
}

#[cfg(target_arch = "x86_64")]
mod wide {
    use std::arch::x86_64::*;

    use super::{MATRIX_SIDE, PAIR_BYTES, Patches};

    /// Does as many pixels as fill whole groups, and gives their number.
    pub fn accumulate(patches: &Patches, weights: &[u8], add: &mut impl FnMut(usize, [i32; MATRIX_SIDE])) -> usize {
        if !is_x86_feature_detected!("avx2") {
            return 0;
        }
        let farthest = |starts: &[usize]| starts.iter().copied().max().unwrap_or(0);
        assert!(farthest(patches.pixels) + farthest(patches.taps) + patches.depth <= patches.numbers.len());
        // SAFETY: the processor has AVX2, and every patch was just found to lie within the numbers.
        unsafe {
            let done = groups::<8>(patches, 0, weights, add);
            groups::<2>(patches, done, weights, add)
        }
    }

    /// # Safety
    /// The processor must have AVX2, and every patch must lie within the numbers.
    #[target_feature(enable = "avx2")]
    unsafe fn groups<const PIXELS: usize>(
        patches: &Patches,
        mut done: usize,
        weights: &[u8],
        add: &mut impl FnMut(usize, [i32; MATRIX_SIDE]),
    ) -> usize {
        for starts in patches.pixels[done..].as_chunks::<PIXELS>().0 {
            let mut sums = [_mm256_setzero_si256(); PIXELS];
            let starts = starts.map(|start| patches.numbers.as_ptr().wrapping_add(start));
            for (&tap, weights) in patches.taps.iter().zip(weights.chunks_exact(patches.depth * MATRIX_SIDE)) {
                for (pair, weights) in weights.as_chunks::<PAIR_BYTES>().0.iter().enumerate() {
                    // SAFETY: the chunk has the 16 bytes that are loaded.
                    let weights = _mm256_cvtepi8_epi16(unsafe { _mm_loadu_si128(weights.as_ptr().cast()) });
                    for (sum, start) in sums.iter_mut().zip(starts) {
                        // SAFETY: the pair lies within the depth of a patch.
                        let pair = unsafe { start.add(tap + 2 * pair).cast::<i32>().read_unaligned() };
                        *sum = _mm256_add_epi32(*sum, _mm256_madd_epi16(_mm256_set1_epi32(pair), weights));
                    }
                }
            }
            for sum in sums {
                // SAFETY: both are eight 32-bit integers.
                add(done, unsafe { std::mem::transmute::<__m256i, [i32; MATRIX_SIDE]>(sum) });
                done += 1;
            }
        }
        done
    }
}
