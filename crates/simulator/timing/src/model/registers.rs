//! A register file, handed out in program order. It tells when a result has somewhere to go.

use std::collections::BTreeMap;

use super::value::OperationId;

pub struct RegisterFile {
    /// For each free word, the cycle from which it is free, in rising order.
    free: Vec<u32>,
    /// The words that each value holds, and the last cycle in which it was read.
    held: BTreeMap<OperationId, (u32, u32)>,
}

impl RegisterFile {
    pub fn new(bits: u32) -> Self {
        Self { free: vec![0; bits as usize / 64], held: BTreeMap::new() }
    }

    pub fn has_room(&self, words: u32) -> bool {
        self.free.len() >= words as usize
    }

    pub fn holds(&self, value: OperationId) -> bool {
        self.held.contains_key(&value)
    }

    pub fn values(&self) -> impl Iterator<Item = OperationId> {
        self.held.keys().copied()
    }

    /// Takes the words that are free first, and returns the cycle from which they all are.
    pub fn take(&mut self, value: OperationId, words: u32) -> u32 {
        let count = self.free.len().min(words as usize);
        let from = self.free.drain(..count).next_back().unwrap_or(0);
        self.held.insert(value, (count as u32, from));
        from
    }

    /// Takes the words that are free last, which is how a result overwrites its own operand.
    pub fn take_newest(&mut self, value: OperationId, words: u32) {
        let count = self.free.len().min(words as usize);
        self.free.truncate(self.free.len() - count);
        self.held.insert(value, (count as u32, 0));
    }

    pub fn read(&mut self, value: OperationId, cycle: u32) {
        if let Some((_, last)) = self.held.get_mut(&value) {
            *last = cycle.max(*last);
        }
    }

    pub fn release(&mut self, value: OperationId) {
        if let Some((words, last)) = self.held.remove(&value) {
            self.free.extend((0..words).map(|_| last + 1));
            self.free.sort_unstable();
        }
    }

    pub fn words_of(&self, value: OperationId) -> u32 {
        self.held.get(&value).map_or(0, |held| held.0)
    }
}
