//! The parts of the array that have a clock of their own.

mod core;
mod dma;
mod gmio;
mod kernel_ports;
mod packet;
mod plio;
mod stream_loop;

pub use self::core::Core;
pub(crate) use self::core::{KernelSlot, run_core};
pub(crate) use dma::{BlockTarget, DmaChannel, move_blocks, receive_words, send_words};
pub(crate) use gmio::{Ddr, GmioQueue, Transfer, read_ddr, write_ddr};
pub(crate) use kernel_ports::{BufferPort, KernelPort, ParameterPort};
pub(crate) use packet::{merge_packets, packet_header, packet_id, split_packets};
pub(crate) use plio::{PlClock, drain_plio, feed_plio};

/// Words as the bytes that they are in a kernel's memory.
#[inline(always)]
pub(crate) fn bytes_of(words: &mut [u32]) -> &mut [u8] {
    const { assert!(cfg!(target_endian = "little")) };
    bytemuck::cast_slice_mut(words)
}
