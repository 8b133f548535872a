//! The parts of the array that have a clock of their own.

mod core;
mod dma;
mod gmio;
mod kernel_ports;
mod packet;
mod plio;

pub use self::core::Core;
pub(crate) use self::core::{KernelSlot, run_core};
pub(crate) use dma::{BlockTarget, DmaChannel, move_blocks, receive_words, send_words};
pub(crate) use gmio::{Ddr, GmioQueue, Transfer, read_ddr, write_ddr};
pub(crate) use kernel_ports::{BufferPort, KernelPort, ParameterPort};
pub(crate) use packet::{merge_packets, packet_header, packet_id, split_packets};
pub(crate) use plio::{PlClock, drain_plio, feed_plio};

/// Words as the bytes that they are in a kernel's memory.
#[inline(always)]
pub(crate) fn unpack(words: &[u32], bytes: &mut [u8]) {
    for (bytes, word) in bytes.as_chunks_mut().0.iter_mut().zip(words) {
        *bytes = word.to_le_bytes();
    }
}

#[inline(always)]
pub(crate) fn pack(bytes: &[u8], words: &mut [u32]) {
    for (word, &bytes) in words.iter_mut().zip(bytes.as_chunks().0) {
        *word = u32::from_le_bytes(bytes);
    }
}
