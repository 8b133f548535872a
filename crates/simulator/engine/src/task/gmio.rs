//! GMIOs, which move the host's memory in bursts over the NoC, and the DDR that they share.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;

use espalier_array::{Device, NodeId};
use espalier_trace::Kind;

use super::bytes_of;
use crate::HostMemory;
use crate::channel::{StreamReader, StreamWriter};
use crate::host::Passage;
use crate::memory::Walk;
use crate::schedule::{Context, HOST, Need, Peer, Site, TaskId};

const MOST_BURST_WORDS: usize = 64;

pub(crate) struct Transfer {
    pub memory: HostMemory,
    pub walk: Walk,
    pub issued_at: u64,
}

pub(crate) struct GmioQueue {
    pub task: TaskId,
    pub site: Site,
    pub waiting: RefCell<VecDeque<Transfer>>,
    /// Those that wait, and the one under way.
    pub unfinished: Cell<usize>,
    pub finished_at: Cell<u64>,
}

impl GmioQueue {
    pub fn new(task: TaskId, site: Site) -> Self {
        Self { task, site, waiting: RefCell::default(), unfinished: Cell::new(0), finished_at: Cell::new(0) }
    }
}

/// Serves bursts one after the other, at its full bandwidth.
pub(crate) struct Ddr {
    pub cycles_per_byte: f64,
    /// Without this, no burst ever waits, and GMIOs need no common order.
    is_contended: bool,
    free_at: Cell<f64>,
}

impl Ddr {
    pub fn new(device: &Device, gmios: usize) -> Self {
        let cycles_per_byte = device.clock_mhz / device.noc.ddr_megabytes_per_second;
        Self { cycles_per_byte, is_contended: 4.0 * gmios as f64 * cycles_per_byte > 1.0, free_at: Cell::new(0.0) }
    }
}

/// Stalls until the DDR takes the burst.
fn await_ddr(context: &mut Context, bytes: usize, site: Site) {
    if context.world.ddr.is_contended {
        context.await_turn();
        let ddr = &context.world.ddr;
        let start = ddr.free_at.get().max(context.clock as f64);
        ddr.free_at.set(start + bytes as f64 * ddr.cycles_per_byte);
        context.stall_until(start as u64, Kind::MemoryStall, site);
    }
}

/// Waits for the host's next transfer, and sets it up.
fn next_transfer(context: &mut Context, queue: &GmioQueue, need: Need, latency: u32) -> Transfer {
    loop {
        if let Some(transfer) = queue.waiting.borrow_mut().pop_front() {
            // A queued transfer's first bursts are fetched behind the one before it.
            context.clock = context.clock.max(transfer.issued_at + u64::from(latency));
            context.clock += u64::from(context.world.design.device.noc.task_cycles);
            return transfer;
        }
        context.block(Peer::Task(HOST), need, queue.site);
    }
}

fn finish_transfer(queue: &GmioQueue, time: u64) {
    queue.finished_at.set(time);
    queue.unfinished.set(queue.unfinished.get() - 1);
}

pub(crate) fn read_ddr(
    mut context: Context,
    node: NodeId,
    burst_bytes: usize,
    queue: Rc<GmioQueue>,
    mut writer: StreamWriter,
) -> ! {
    let noc = context.world.design.device.noc;
    let mut words = [0; MOST_BURST_WORDS];
    writer.offer_ahead(MOST_BURST_WORDS);
    loop {
        let Transfer { memory, mut walk, .. } = next_transfer(&mut context, &queue, Need::Data, noc.latency_cycles);
        while walk.remaining > 0 {
            let length = burst_bytes.min(walk.remaining);
            await_ddr(&mut context, length, queue.site);
            context.keep_within_horizon();
            let offered = context.clock;
            let burst = &mut words[..length / 4];
            walk.gather(&memory, 0, bytes_of(burst));
            writer.write_words(&mut context, burst, walk.remaining == 0);
            account(&context, node, queue.site, offered, writer.next(), bytes_of(burst));
            context.clock = writer.next() + u64::from(noc.burst_gap_cycles);
        }
        finish_transfer(&queue, writer.next());
    }
}

pub(crate) fn write_ddr(
    mut context: Context,
    node: NodeId,
    burst_bytes: usize,
    queue: Rc<GmioQueue>,
    mut reader: StreamReader,
) -> ! {
    let noc = context.world.design.device.noc;
    let mut words = [0; MOST_BURST_WORDS];
    reader.offer_ahead(MOST_BURST_WORDS);
    loop {
        let Transfer { memory, mut walk, .. } = next_transfer(&mut context, &queue, Need::Room, 0);
        while walk.remaining > 0 {
            let length = burst_bytes.min(walk.remaining);
            let burst = &mut words[..length / 4];
            let offered = reader.read_piece(&mut context, &mut burst[..1]).allowed;
            reader.read_words(&mut context, &mut burst[1..]);
            account(&context, node, queue.site, offered, reader.next(), bytes_of(burst));
            context.clock = reader.next();
            // The host may read what is counted, so the burst is stored before the task gives way.
            if context.world.is_rehearsal.get() {
                walk.skip(length);
            } else {
                walk.scatter(&memory, 0, bytes_of(burst));
            }
            await_ddr(&mut context, length, queue.site);
            context.clock += u64::from(noc.burst_gap_cycles);
        }
        finish_transfer(&queue, context.clock + u64::from(noc.latency_cycles));
    }
}

fn account(context: &Context, node: NodeId, site: Site, offered: u64, end: u64, bytes: &[u8]) {
    let words = bytes.len() as u64 / 4;
    context.world.meters[node].log(Passage { offered, time: end - words, words });
    context.trace(Kind::Transfer, site, end - words, end, bytes.len() as u64);
    if context.is_tracing && context.world.wants_data.get() {
        context.world.record_data(site, end - words, false, bytes);
    }
}
