//! The AXI streams outside the array. Transfers carry times forward, and credits carry them back.

use std::collections::VecDeque;

use espalier_support::Result;
use espalier_traffic::{Hub, Transfer};

use crate::system::End;

/// The register slices and the clock crossing that the linker puts between two ports.
pub const DEFAULT_DEPTH: usize = 16;

pub struct Link {
    pub from: End,
    pub to: End,
    pub from_name: String,
    pub to_name: String,
    /// Transfers taken so far.
    pub passed: u64,
    queue: VecDeque<Transfer>,
    /// When each free slot became free.
    credits: VecDeque<u64>,
}

impl Link {
    pub fn new((from, from_name): (End, String), (to, to_name): (End, String), depth: usize) -> Self {
        Self { from, to, from_name, to_name, passed: 0, queue: VecDeque::new(), credits: vec![0; depth].into() }
    }
}

/// A link to or from a generator has no depth of its own: its socket holds the data.
#[derive(Default)]
pub struct Links {
    pub all: Vec<Link>,
    pub hub: Option<Hub>,
}

impl Links {
    /// The next transfer, if it has been sent, however far in the future it is valid.
    pub fn head(&mut self, link: usize) -> Result<Option<&Transfer>> {
        let link = &mut self.all[link];
        if let (End::Generator(port), Some(hub), true) = (link.from, &mut self.hub, link.queue.is_empty()) {
            link.queue.extend(hub.next(port)?);
        }
        Ok(link.queue.front())
    }

    pub fn pop(&mut self, link: usize, time_ps: u64) {
        let link = &mut self.all[link];
        link.queue.pop_front();
        link.passed += 1;
        if !matches!(link.from, End::Generator(_)) {
            link.credits.push_back(time_ps + 1);
        }
    }

    /// From when the link takes a transfer, if a slot has been freed.
    pub fn room(&self, link: usize) -> Option<u64> {
        self.all[link].credits.front().copied()
    }

    pub fn push(&mut self, link: usize, transfer: Transfer) -> Result<()> {
        let link = &mut self.all[link];
        if let (End::Generator(port), Some(hub)) = (link.to, &mut self.hub) {
            link.passed += 1;
            return hub.put(port, &transfer);
        }
        link.credits.pop_front();
        link.queue.push_back(transfer);
        Ok(())
    }

    pub fn has_ended(&self, link: usize) -> bool {
        let link = &self.all[link];
        link.queue.is_empty()
            && matches!((link.from, &self.hub), (End::Generator(port), Some(hub)) if hub.has_ended(port))
    }

    /// The hub's port, where an empty link waits for its generator.
    pub fn hungry_port(&self, link: usize) -> Option<usize> {
        match self.all[link].from {
            End::Generator(port) if self.all[link].queue.is_empty() && !self.has_ended(link) => Some(port),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_link_has_room_again_just_after_a_transfer_is_taken() {
        let link = Link::new((End::Plio(0), "from".into()), (End::Plio(1), "to".into()), 2);
        let mut links = Links { all: vec![link], hub: None };
        for byte in [1, 2] {
            assert_eq!(links.room(0), Some(0));
            links.push(0, Transfer::new(&[byte], false, 0)).unwrap();
        }
        assert_eq!(links.room(0), None);
        links.pop(0, 500);
        assert_eq!(links.room(0), Some(501));
        assert_eq!(links.head(0).unwrap().map(|transfer| transfer.data[0]), Some(2));
    }
}
