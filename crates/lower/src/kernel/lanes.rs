//! The host's loops for what goes number by number, written so that the compiler makes vector code of them.

use espalier_engine::MATRIX_SIDE;

use crate::quantize::{Channel, Rounding};

/// Added to a double of a few hundred, it rounds that to the nearest whole number and leaves it in the lowest bits.
const WHOLE_NUMBERS: f64 = (3u64 << 51) as f64;
/// A sum of two products of 9 by 16 bits is nothing after a longer shift than this.
const MOST_SUM_SHIFT: u32 = 30;

/// Runs `work` with the widest vectors that the processor has. It must be inlined for that.
#[inline(always)]
pub fn vectorised(work: impl FnOnce()) {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn with_avx2(work: impl FnOnce()) {
            work();
        }
        // SAFETY: the processor has AVX2.
        return unsafe { with_avx2(work) };
    }
    work();
}

/// What [`Channel::apply`] and `rounding` give, for sums that go by pixel and channel.
///
/// Processors have no vector form of that product and shift of 64 bits. In doubles they are exact, and half of the
/// product's last place more makes ties go upwards.
#[inline(always)]
pub fn scale_sums(sums: &[i32], channels: &[Channel], shift: u32, rounding: Rounding, output: &mut [u8]) {
    let unit = 1.0 / (1u64 << shift) as f64;
    let [zero, least, most] = [rounding.zero, rounding.least, rounding.most].map(f64::from);
    let (sums, output) = (sums.as_chunks::<MATRIX_SIDE>().0, output.as_chunks_mut::<MATRIX_SIDE>().0);
    let blocks = channels.as_chunks::<MATRIX_SIDE>().0;
    for (block, channels) in blocks.iter().enumerate() {
        let biases = channels.map(|channel| channel.bias);
        let above = channels.map(|channel| f64::from(channel.multiplier) * unit);
        let below = channels.map(|channel| f64::from(channel.negative_multiplier) * unit);
        for index in (block..sums.len()).step_by(blocks.len()) {
            let (sums, mut results) = (sums[index], [0; MATRIX_SIDE]);
            for lane in 0..MATRIX_SIDE {
                let sum = f64::from(sums[lane].wrapping_add(biases[lane]));
                let scaled = sum * if sum < 0.0 { below[lane] } else { above[lane] } + (zero + 0.5 * unit);
                let raised = if scaled > least { scaled } else { least };
                results[lane] = ((if raised < most { raised } else { most }) + WHOLE_NUMBERS).to_bits() as u8;
            }
            output[index] = results;
        }
    }
}

/// Adds an operand to a result whose zero point is `zero`.
#[inline(always)]
pub fn add(output: &mut [u8], zero: i8, operand: &[i16], multipliers: [i16; 2], shift: u32, rounding: Rounding) {
    let ([first, second], shift) = (multipliers.map(i32::from), shift.min(MOST_SUM_SHIFT));
    let offset = (1 << (shift - 1)) - i32::from(zero) * first;
    for (byte, &other) in output.iter_mut().zip(operand) {
        let sum = (i32::from(*byte as i8) * first + i32::from(other) * second + offset) >> shift;
        *byte = (sum + i32::from(rounding.zero)).max(rounding.least.into()).min(rounding.most.into()) as u8;
    }
}
