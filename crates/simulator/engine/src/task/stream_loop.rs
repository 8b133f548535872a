//! A pipelined loop over streams, run for as many trips at a time as its links allow.

use super::{Core, KernelPort, bytes_of};
use crate::channel::{ACCESS_WORDS, StreamReader, StreamWriter};
use crate::schedule::Context;

type Compute<'a> = dyn FnMut([&[u8]; 2], &mut [u8]) + 'a;

/// How far a loop has come.
struct Progress {
    unread_trips: u64,
    /// A trip has read its inputs, and its output lies in the ring without having room yet.
    is_holding: bool,
    /// Of each trip, besides its stalls.
    cycles: u64,
}

impl Core {
    /// Each trip reads an access from each of the first `inputs` ports, writes one to the next, and takes `interval`
    /// cycles. `compute` gets the bytes of some whole trips; a single input is given twice.
    #[inline(always)]
    pub(crate) fn stream_loop(
        &mut self,
        inputs: usize,
        trips: u64,
        interval: u64,
        mut compute: impl FnMut([&[u8]; 2], &mut [u8]),
    ) {
        let mut progress = Progress { unread_trips: trips, is_holding: false, cycles: interval * self.cycle_weight };
        while progress.unread_trips > 0 || progress.is_holding {
            match &mut self.ports[..=inputs] {
                _ if self.context.is_tracing => {}
                [KernelPort::Reader(first), KernelPort::Writer(writer)] => {
                    run_batches(&mut self.context, [first], writer, &mut progress, &mut compute);
                }
                [KernelPort::Reader(first), KernelPort::Reader(second), KernelPort::Writer(writer)] => {
                    run_batches(&mut self.context, [first, second], writer, &mut progress, &mut compute);
                }
                _ => {}
            }
            self.run_trip(inputs, &mut progress, &mut compute);
        }
    }

    /// Ends the next trip, if there is one, by single accesses.
    #[inline(never)]
    fn run_trip(&mut self, inputs: usize, progress: &mut Progress, compute: &mut Compute) {
        let (mut operands, mut output) = ([[0; ACCESS_WORDS]; 2], [0; ACCESS_WORDS]);
        if let (true, KernelPort::Writer(writer)) = (std::mem::take(&mut progress.is_holding), &self.ports[inputs]) {
            writer.take_back(&mut output);
        } else if progress.unread_trips > 0 {
            progress.unread_trips -= 1;
            for (port, words) in operands[..inputs].iter_mut().enumerate() {
                self.read_words(port, words);
            }
            compute([0, inputs - 1].map(|input| bytemuck::cast_slice(&operands[input])), bytes_of(&mut output));
        } else {
            return;
        }
        self.write_words(inputs, &output, false);
        self.context.clock += progress.cycles;
    }
}

/// Goes on until the loop is done, or meets what only single accesses can do: part of an access, or the horizon.
#[inline(always)]
fn run_batches<const INPUTS: usize>(
    context: &mut Context,
    mut readers: [&mut StreamReader; INPUTS],
    writer: &mut StreamWriter,
    progress: &mut Progress,
    compute: &mut impl FnMut([&[u8]; 2], &mut [u8]),
) {
    if !writer.can_batch() || !readers.iter().all(|reader| reader.can_batch()) {
        return;
    }
    let cycles = progress.cycles;
    loop {
        match *progress {
            Progress { is_holding: true, .. } => writer.await_room(context),
            Progress { unread_trips: 0, .. } => return,
            _ => readers[0].await_data(context),
        }
        let held = u64::from(progress.is_holding);
        let room = writer.prospect();
        let mut reads = progress.unread_trips.min(room.accesses + 1 - held).min(writer.accesses_in_a_row(held));
        let mut unhindered_from = room.unhindered_from.max(context.clock);
        for reader in &readers {
            let data = reader.prospect();
            reads = reads.min(data.accesses).min(reader.accesses_in_a_row());
            unhindered_from = unhindered_from.max(data.unhindered_from);
        }
        let writes = room.accesses.min(held + reads);
        let longest_trip = cycles + ((INPUTS + 1) * ACCESS_WORDS) as u64;
        if reads + writes == 0 || unhindered_from + (held + reads) * longest_trip > context.limit {
            return;
        }
        // SAFETY: these accesses have arrived, and lie in a row. The output's are at most one beyond its room. No other
        // task runs until the batches have ended.
        unsafe { compute([readers[0].peek(reads), readers[INPUTS - 1].peek(reads)], writer.space(held, reads)) };

        let mut inputs = readers.each_mut().map(|reader| reader.batch());
        let mut output = writer.batch();
        let mut clock = context.clock;
        if progress.is_holding {
            clock = output.access(clock) + cycles;
        }
        let mut trip = held;
        while trip < held + reads {
            let start = clock;
            inputs.iter_mut().for_each(|input| clock = input.access(clock));
            trip += 1;
            if trip > writes {
                break;
            }
            clock = output.access(clock) + cycles;
            // After a trip at the streams' full rate without a stall, the rest are the same.
            let (is_at_full_rate, rest) = (cycles == ACCESS_WORDS as u64 && clock == start + cycles, writes - trip);
            if is_at_full_rate && inputs.iter().chain([&output]).all(|port| port.is_steady_for(rest)) {
                inputs.iter_mut().chain([&mut output]).for_each(|port| port.repeat(rest));
                (clock, trip) = (clock + rest * cycles, writes);
            }
        }
        inputs.into_iter().for_each(|input| input.end(context));
        output.end(context);
        context.stalled += clock - context.clock - writes * cycles;
        context.clock = clock;
        progress.unread_trips -= reads;
        progress.is_holding = writes < held + reads;
    }
}
