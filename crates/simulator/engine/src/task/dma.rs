//! DMA channels, which move one word in a cycle between a buffer and a stream.

use espalier_array::Span;
use espalier_trace::Kind;

use super::bytes_of;
use crate::channel::{Lock, StreamReader, StreamWriter};
use crate::memory::Walk;
use crate::schedule::Context;

const CHUNK_WORDS: usize = 256;

pub(crate) struct DmaChannel {
    lock: Lock,
    walk: Walk,
    /// When the block under way got its lock.
    began: Option<u64>,
}

impl DmaChannel {
    pub fn new(lock: Lock, spans: Vec<Span>) -> Self {
        Self { lock, walk: Walk::new(spans), began: None }
    }

    fn begin(&mut self, context: &mut Context) {
        self.lock.acquire(context);
        self.began = Some(context.clock);
        self.walk.restart();
        context.clock += u64::from(context.world.design.device.timing.dma_setup_cycles);
    }

    fn end(&mut self, context: &Context, time: u64) {
        let began = self.began.take().unwrap_or(time);
        context.trace(Kind::Dma, self.lock.site, began, time, self.walk.bytes as u64);
        self.lock.release(context, time);
    }

    fn gather(&mut self, bytes: &mut [u8]) {
        self.walk.gather(self.lock.memory(), self.lock.store.margin_bytes, bytes);
    }

    fn scatter(&mut self, bytes: &[u8]) {
        self.walk.scatter(self.lock.memory(), self.lock.store.margin_bytes, bytes);
    }
}

/// From a buffer to a stream. Each block ends with TLAST, and starts with `header` if it is a packet.
pub(crate) fn send_words(
    mut context: Context,
    mut channel: DmaChannel,
    mut writer: StreamWriter,
    header: Option<u32>,
) -> ! {
    let mut words = [0; CHUNK_WORDS];
    writer.offer_ahead(CHUNK_WORDS);
    loop {
        channel.begin(&mut context);
        if let Some(header) = header {
            writer.write_word(&mut context, header, false);
        }
        while channel.walk.remaining > 0 {
            let count = CHUNK_WORDS.min(channel.walk.remaining / 4);
            channel.gather(bytes_of(&mut words[..count]));
            writer.write_words(&mut context, &words[..count], channel.walk.remaining == 0);
        }
        context.clock = writer.next();
        channel.end(&context, context.clock);
    }
}

/// From a stream to a buffer. Packets lose their headers.
pub(crate) fn receive_words(
    mut context: Context,
    mut channel: DmaChannel,
    mut reader: StreamReader,
    has_headers: bool,
) -> ! {
    let mut words = [0; CHUNK_WORDS];
    reader.offer_ahead(CHUNK_WORDS);
    let mut header_is_next = has_headers;
    loop {
        channel.begin(&mut context);
        while channel.walk.remaining > 0 {
            let count = CHUNK_WORDS.min(channel.walk.remaining / 4);
            let mut filled = 0;
            if !has_headers {
                reader.read_words(&mut context, &mut words[..count]);
                filled = count;
            }
            while filled < count {
                let end = if header_is_next { filled + 1 } else { count };
                let piece = reader.read_piece(&mut context, &mut words[filled..end]);
                filled += if header_is_next { 0 } else { piece.words };
                header_is_next = piece.last;
            }
            channel.scatter(bytes_of(&mut words[..count]));
        }
        context.clock = reader.next();
        channel.end(&context, context.clock);
    }
}

/// The receiving end of a net between two buffers.
pub(crate) struct BlockTarget {
    channel: DmaChannel,
    latency: u64,
    depth: u64,
    /// When it can take its next word.
    clock: u64,
}

impl BlockTarget {
    pub fn new(channel: DmaChannel, latency: u64, depth: u32) -> Self {
        Self { channel, latency, depth: depth.into(), clock: 0 }
    }
}

/// Gives the cycles of [`send_words`] and [`receive_words`] in closed form, and moves the bytes at once.
///
/// That needs links that sustain a word in each cycle, and pieces that are longer than any link is deep: the
/// sender then finishes `depth` words ahead of the slowest receiver, and each receiver `latency` after the sender.
pub(crate) fn move_blocks(mut context: Context, mut source: DmaChannel, mut targets: Vec<BlockTarget>) -> ! {
    let mut bytes = Vec::new();
    let mut source_clock = 0;
    loop {
        if source.began.is_none() {
            context.clock = source_clock;
            source.begin(&mut context);
            source_clock = context.clock;
        }
        for target in targets.iter_mut().filter(|target| target.channel.began.is_none()) {
            context.clock = target.clock;
            target.channel.begin(&mut context);
            target.clock = context.clock;
        }
        let length =
            targets.iter().fold(source.walk.remaining, |least, target| least.min(target.channel.walk.remaining));
        bytes.resize(length, 0);
        source.gather(&mut bytes);
        let words = length as u64 / 4;
        let mut sent = source_clock + words;
        for target in &mut targets {
            target.clock = target.clock.max(source_clock + target.latency) + words;
            sent = sent.max(target.clock + 1 - target.depth);
        }
        source_clock = sent;
        if source.walk.remaining == 0 {
            source.end(&context, sent);
        }
        for target in &mut targets {
            target.clock = target.clock.max(sent + target.latency);
            target.channel.scatter(&bytes);
            if target.channel.walk.remaining == 0 {
                target.channel.end(&context, target.clock);
            }
        }
        // Two shared buffers in a ring would otherwise never give way.
        context.clock = sent;
        context.keep_within_horizon();
    }
}
