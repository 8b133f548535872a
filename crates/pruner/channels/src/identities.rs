use std::sync::Arc;

use espalier_model::flow::{Channel, FIXED, Lane};

/// Union-find, with path halving.
pub struct DisjointSets(Vec<u32>);

impl DisjointSets {
    pub fn new(size: usize) -> Self {
        Self((0..size as u32).collect())
    }

    /// The least member of a thing's set.
    pub fn find(&mut self, mut thing: u32) -> u32 {
        while self.0[thing as usize] != thing {
            self.0[thing as usize] = self.0[self.0[thing as usize] as usize];
            thing = self.0[thing as usize];
        }
        thing
    }

    /// Gives the least member of the united set, and that of the set which it took in.
    pub fn unite(&mut self, first: u32, second: u32) -> (u32, u32) {
        let (first, second) = (self.find(first), self.find(second));
        self.0[first.max(second) as usize] = first.min(second);
        (first.min(second), first.max(second))
    }
}

/// Which channels are tied, and which are frozen.
pub struct Identities {
    sets: DisjointSets,
    /// By the least channel of each set. The first reason given is the one that is told.
    reasons: Vec<Option<Arc<str>>>,
    /// By the least channel of each set: whether a layer makes any of it.
    made: Vec<bool>,
}

impl Identities {
    pub fn new() -> Self {
        Self { sets: DisjointSets::new(1), reasons: vec![Some("it is fixed".into())], made: vec![false] }
    }

    pub fn len(&self) -> usize {
        self.reasons.len()
    }

    /// New channels, which a layer makes or which are spare.
    pub fn fresh(&mut self, count: usize, made: bool) -> Lane {
        self.made.resize(self.len() + count, made);
        let channels = self.len() as Channel..(self.len() + count) as Channel;
        self.sets.0.extend(channels.clone());
        self.reasons.resize(self.len() + count, None);
        channels.collect()
    }

    /// The channel that stands for all that are tied to this one.
    pub fn root(&mut self, channel: Channel) -> Channel {
        self.sets.find(channel)
    }

    /// Neither may be [`FIXED`], or all frozen channels would share one reason.
    pub fn tie(&mut self, first: Channel, second: Channel) {
        debug_assert!(first != FIXED && second != FIXED);
        let (root, other) = self.sets.unite(first, second);
        self.made[root as usize] |= self.made[other as usize];
        if self.reasons[root as usize].is_none() {
            self.reasons[root as usize] = self.reasons[other as usize].take();
        }
    }

    pub fn freeze(&mut self, channels: &[Channel], reason: &str) {
        let mut shared = None;
        for &channel in channels {
            let root = self.root(channel);
            self.reasons[root as usize].get_or_insert_with(|| Arc::clone(shared.get_or_insert_with(|| reason.into())));
        }
    }

    pub fn reason(&mut self, channel: Channel) -> Option<Arc<str>> {
        let root = self.root(channel);
        self.reasons[root as usize].clone()
    }

    pub fn is_made(&mut self, channel: Channel) -> bool {
        let root = self.root(channel);
        self.made[root as usize]
    }

    pub fn is_frozen(&mut self, channel: Channel) -> bool {
        let root = self.root(channel);
        self.reasons[root as usize].is_some()
    }
}
