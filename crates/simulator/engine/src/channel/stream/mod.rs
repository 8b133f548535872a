//! The two ends of a link.
//!
//! An end can always move *piece by piece*, entering the true cycles of its words in its ledger. On a link with slack it
//! may enter only its *offer*, the cycles at which it would have moved them: where the other end held it up, that end
//! knows so already. A whole access then costs one entry. A task that is never paused may even enter its offer *ahead*,
//! before the other end is ready, which then runs through all of it without giving way.

mod batch;
mod reader;
mod writer;

use espalier_trace::Kind;

pub(crate) use self::reader::StreamReader;
pub(crate) use self::writer::StreamWriter;
use super::Link;
use super::ledger::{Ledger, Run};
use crate::schedule::{Context, Need, Peer, Site};

/// What reading and writing have in common.
struct End {
    /// The words moved so far.
    position: u64,
    /// The cycle after the last move.
    next: u64,
    /// The longest access that it offers ahead.
    ahead: usize,
    need: Need,
    site: Site,
    stall: Kind,
}

/// Words that moved in successive cycles.
#[derive(Clone, Copy)]
pub(crate) struct Piece {
    pub words: usize,
    /// The TLAST of its last word.
    pub last: bool,
    /// The cycle from which the other end allowed its first word.
    pub allowed: u64,
}

impl End {
    fn new(need: Need, site: Site, stall: Kind) -> Self {
        Self { position: 0, next: 0, ahead: 0, need, site, stall }
    }

    #[inline(always)]
    fn offer(&self, context: &Context) -> i64 {
        self.next.max(context.clock) as i64 - self.position as i64
    }

    /// Waits until the other end allows the words before `end`.
    #[inline(always)]
    fn await_peer(&self, context: &mut Context, link: &Link, peer: &Ledger, end: u64) {
        while peer.end() < end {
            peer.wake_at(end, context.id);
            context.block(Peer::Link(link.net), self.need, self.site);
        }
    }

    /// Moves a short access at once, if the other end and the horizon allow that. Gives the run of its last word.
    #[inline(always)]
    fn try_whole(
        &mut self,
        context: &mut Context,
        link: &Link,
        [own, peer]: [&Ledger; 2],
        count: usize,
        last: bool,
    ) -> Option<Run> {
        let end = self.position + count as u64;
        if !(1..=link.slack()).contains(&(count as u64)) {
            return None;
        }
        if peer.end() < end {
            self.await_peer(context, link, peer, self.position + 1);
            if peer.end() < end {
                return None;
            }
        }
        let (offer, found) = (self.offer(context), peer.find(end));
        let next = (offer.max(found.run.lag) + end as i64) as u64;
        if next - 1 > context.limit {
            return None;
        }
        peer.forget_before(found);
        own.enter(context, end, offer, last);
        (self.position, self.next) = (end, next);
        Some(found.run)
    }

    /// Offers an access ahead, and waits until it is done. Gives the run of its last word.
    fn move_ahead(
        &mut self,
        context: &mut Context,
        link: &Link,
        [own, peer]: [&Ledger; 2],
        count: usize,
        last: bool,
    ) -> Run {
        let (offer, end) = (self.offer(context), self.position + count as u64);
        own.enter(context, end, offer, last);
        self.await_peer(context, link, peer, end);
        let found = peer.find(end);
        peer.forget_before(found);
        (self.position, self.next) = (end, (offer.max(found.run.lag) + end as i64) as u64);
        while self.next - 1 > context.limit {
            context.sleep_until(self.next - 1, false);
        }
        found.run
    }

    /// How many of `count` words can move with this lag before the horizon. With none, the task has slept.
    #[inline]
    fn fit_horizon(&self, context: &mut Context, lag: i64, count: usize) -> usize {
        let first = (lag + self.position as i64) as u64;
        let Some(spare) = context.limit.checked_sub(first) else {
            context.sleep_until(first, false);
            return 0;
        };
        spare.saturating_add(1).min(count as u64) as usize
    }

    #[inline]
    fn advance(&mut self, lag: i64, count: usize) {
        self.position += count as u64;
        self.next = (lag + self.position as i64) as u64;
    }

    /// Stalls the task until the port was free, and its last word was allowed with this lag.
    #[inline(always)]
    fn stall(&self, context: &mut Context, port_free: u64, lag: i64) {
        let allowed = lag + self.position as i64 - 1;
        context.stall_until(allowed.max(port_free as i64) as u64, self.stall, self.site);
    }

    /// An access longer than the slack holds the other end up, which an offer does not show.
    #[inline]
    fn true_lag(&self, link: &Link, [own, peer]: [&Ledger; 2], count: usize, lag: i64) -> i64 {
        if count as u64 > link.slack() { lag.max(peer.lag_caused_by(own, self.position - 1)) } else { lag }
    }
}
