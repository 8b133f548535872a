//! The writing end of a link.

use std::rc::Rc;

use espalier_trace::Kind;

use super::End;
use crate::channel::Link;
use crate::schedule::{Context, Need, Site};

/// Feeds one link or, for a broadcast, several in step.
pub(crate) struct StreamWriter {
    pub(super) first: Rc<Link>,
    pub(super) others: Box<[Rc<Link>]>,
    pub(super) end: End,
}

impl StreamWriter {
    pub fn new(mut links: Vec<Rc<Link>>, site: Site, stall: Kind) -> Self {
        Self { first: links.remove(0), others: links.into(), end: End::new(Need::Room, site, stall) }
    }

    /// As [`StreamReader::offer_ahead`]. A broadcast cannot, since its readers hold each other up.
    pub fn offer_ahead(&mut self, words: usize) {
        if self.first.slack() > 0 && self.others.is_empty() {
            self.first.reserve(words);
            self.end.ahead = words;
        }
    }

    pub fn link(&self) -> &Link {
        &self.first
    }

    /// The cycle after the last write.
    #[inline]
    pub fn next(&self) -> u64 {
        self.end.next
    }

    #[inline]
    pub fn site(&self) -> Site {
        self.end.site
    }

    #[inline]
    pub fn write_word(&mut self, context: &mut Context, word: u32, last: bool) {
        self.write_words(context, &[word], last);
    }

    /// The task stalls until the port is free and all words have room. `last` marks the last word.
    #[inline(always)]
    pub fn write_words(&mut self, context: &mut Context, words: &[u32], last: bool) {
        let (link, first, port_free) = (&*self.first, self.end.position, self.end.next);
        if self.others.is_empty()
            && let Some(run) = self.end.try_whole(context, link, [&link.arrivals, &link.room], words.len(), last)
        {
            link.store(first, words);
            return self.end.stall(context, port_free, run.lag);
        }
        self.write_slowly(context, words, last);
    }

    #[inline(never)]
    fn write_slowly(&mut self, context: &mut Context, words: &[u32], last: bool) {
        let (first, port_free, count) = (self.end.position, self.end.next, words.len());
        let mut lag = 0;
        if count == 0 {
            return;
        } else if count <= self.end.ahead {
            let link = &*self.first;
            link.store(first, words);
            lag = self.end.move_ahead(context, link, [&link.arrivals, &link.room], count, last).lag;
        }
        while self.end.position < first + count as u64 {
            lag = self.put_piece(context, &words[(self.end.position - first) as usize..], last);
        }
        let links = std::iter::once(&self.first).chain(&self.others);
        let lag = links.fold(lag, |lag, link| self.end.true_lag(link, [&link.arrivals, &link.room], count, lag));
        self.end.stall(context, port_free, lag);
    }

    /// Writes what has the same lag on every link, or sleeps. Gives the lag of its room.
    fn put_piece(&mut self, context: &mut Context, words: &[u32], last: bool) -> i64 {
        let (links, first) = (std::iter::once(&self.first).chain(&self.others), self.end.position);
        let (mut room, mut most) = (i64::MIN, words.len());
        for link in links.clone() {
            self.end.await_peer(context, link, &link.room, first + 1);
            let found = link.room.find(first + 1);
            link.room.forget_before(found);
            (room, most) = (room.max(found.run.lag), most.min((found.run.end() - first) as usize));
        }
        let lag = self.end.offer(context).max(room);
        let count = self.end.fit_horizon(context, lag, most);
        if count > 0 {
            self.end.advance(lag, count);
            for link in links {
                link.store(first, &words[..count]);
                link.arrivals.enter(context, self.end.position, lag, last && count == words.len());
            }
        }
        room
    }
}
