//! The reading end of a link.

use std::rc::Rc;

use espalier_trace::Kind;

use super::{End, Piece};
use crate::channel::Link;
use crate::schedule::{Context, Need, Site};

pub(crate) struct StreamReader {
    pub link: Rc<Link>,
    pub(super) end: End,
}

impl StreamReader {
    pub fn new(link: Rc<Link>, site: Site, stall: Kind) -> Self {
        Self { link, end: End::new(Need::Data, site, stall) }
    }

    /// Offers accesses of up to so many words ahead. The task must be one that is never paused.
    pub fn offer_ahead(&mut self, words: usize) {
        if self.link.slack() > 0 {
            self.link.reserve(words);
            self.end.ahead = words;
        }
    }

    /// The cycle after the last read.
    #[inline]
    pub fn next(&self) -> u64 {
        self.end.next
    }

    #[inline]
    pub fn site(&self) -> Site {
        self.end.site
    }

    /// When the next word arrives. If none is on its way, the task is woken by the next write.
    pub fn watch(&self, context: &Context) -> Option<u64> {
        let (arrivals, position) = (&self.link.arrivals, self.end.position);
        if arrivals.end() == position {
            arrivals.wake_at(position + 1, context.id);
            return None;
        }
        Some((arrivals.find(position + 1).run.lag + position as i64) as u64)
    }

    /// Reads at least one word, and none past a TLAST. The task stalls until the last has been read.
    #[inline(always)]
    pub fn read_piece(&mut self, context: &mut Context, words: &mut [u32]) -> Piece {
        let piece = self.take_piece(context, words);
        context.stall_until(self.end.next - 1, self.end.stall, self.end.site);
        piece
    }

    /// The word and its TLAST.
    #[inline]
    pub fn read_word(&mut self, context: &mut Context) -> (u32, bool) {
        let mut word = [0];
        let last = self.read_piece(context, &mut word).last;
        (word[0], last)
    }

    /// The task stalls until the port is free and all words have arrived; the port then drains them on its own.
    /// Gives the TLAST of the last word.
    #[inline(always)]
    pub fn read_words(&mut self, context: &mut Context, words: &mut [u32]) -> bool {
        let (link, first, port_free) = (&*self.link, self.end.position, self.end.next);
        let Some(run) = self.end.try_whole(context, link, [&link.room, &link.arrivals], words.len(), false) else {
            return self.read_slowly(context, words);
        };
        link.load(first, words);
        self.end.stall(context, port_free, run.lag);
        run.ends_packet_at(self.end.position)
    }

    #[inline(never)]
    fn read_slowly(&mut self, context: &mut Context, words: &mut [u32]) -> bool {
        let (first, port_free, count) = (self.end.position, self.end.next, words.len());
        let (mut lag, mut last) = (0, false);
        if count == 0 {
            return false;
        } else if count <= self.end.ahead {
            let link = &*self.link;
            let run = self.end.move_ahead(context, link, [&link.room, &link.arrivals], count, false);
            link.load(first, words);
            (lag, last) = (run.lag, run.ends_packet_at(self.end.position));
        }
        while self.end.position < first + count as u64 {
            let position = self.end.position;
            let piece = self.take_piece(context, &mut words[(position - first) as usize..]);
            (lag, last) = (piece.allowed as i64 - position as i64, piece.last);
        }
        let lag = self.end.true_lag(&self.link, [&self.link.room, &self.link.arrivals], count, lag);
        self.end.stall(context, port_free, lag);
        last
    }

    #[inline(always)]
    fn take_piece(&mut self, context: &mut Context, words: &mut [u32]) -> Piece {
        let (link, first) = (&*self.link, self.end.position);
        self.end.await_peer(context, link, &link.arrivals, first + 1);
        let found = link.arrivals.find(first + 1);
        let most = words.len().min((found.run.end() - first) as usize);
        loop {
            let lag = self.end.offer(context).max(found.run.lag);
            let count = self.end.fit_horizon(context, lag, most);
            if count > 0 {
                link.load(first, &mut words[..count]);
                self.end.advance(lag, count);
                link.arrivals.forget_before(found);
                link.room.enter(context, self.end.position, lag, false);
                let allowed = (found.run.lag + first as i64) as u64;
                return Piece { words: count, last: found.run.ends_packet_at(self.end.position), allowed };
            }
        }
    }
}
