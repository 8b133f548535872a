//! What the local variables that live in registers hold, byte by byte.

use std::collections::BTreeMap;
use std::rc::Rc;

use crate::code::Value;
use crate::form::ObjectId;

/// An object, and an offset in it.
pub type Key = (ObjectId, i64);

/// A scalar, one piece of a register, or any number of zeros.
#[derive(Clone, Debug, PartialEq)]
pub struct Cell {
    pub bytes: u32,
    pub value: Value,
}

/// Copies share the objects that they have not changed, since each edge takes one.
#[derive(Clone, Default)]
pub struct Locals(BTreeMap<ObjectId, Rc<BTreeMap<i64, Cell>>>);

impl Locals {
    pub fn at(&self, (object, offset): Key) -> Option<&Cell> {
        self.0.get(&object)?.get(&offset)
    }

    /// The cells that share a byte with these, each with its offset.
    pub fn overlapping(&self, (object, offset): Key, bytes: u32) -> Vec<(i64, Cell)> {
        let before_end =
            self.0.get(&object).into_iter().flat_map(|cells| cells.range(..offset + i64::from(bytes)).rev());
        let found = before_end.take_while(|(start, cell)| **start + i64::from(cell.bytes) > offset);
        let mut found: Vec<_> = found.map(|(&start, cell)| (start, cell.clone())).collect();
        found.reverse();
        found
    }

    pub fn put(&mut self, key: Key, cell: Cell) {
        self.erase(key, cell.bytes);
        Rc::make_mut(self.0.entry(key.0).or_default()).insert(key.1, cell);
    }

    /// What is left of a run of zeros stays.
    pub fn erase(&mut self, key: Key, bytes: u32) {
        let end = key.1 + i64::from(bytes);
        for (start, cell) in self.overlapping(key, bytes) {
            let cells = Rc::make_mut(self.0.entry(key.0).or_default());
            cells.remove(&start);
            for (from, to) in [(start, key.1), (end, start + i64::from(cell.bytes))] {
                if from < to && cell.value == Value::Scalar(0.into()) {
                    cells.insert(from, Cell { bytes: (to - from) as u32, value: cell.value.clone() });
                }
            }
        }
    }

    pub fn remove(&mut self, object: ObjectId) {
        self.0.remove(&object);
    }

    /// The cells of `after` that `before` lacks, or has with another value.
    pub fn differences(before: &Self, after: &Self) -> Vec<Key> {
        let is_shared = |object, cells| before.0.get(object).is_some_and(|other| Rc::ptr_eq(cells, other));
        (after.0.iter().filter(|(object, cells)| !is_shared(*object, *cells)))
            .flat_map(|(&object, cells)| cells.iter().map(move |(&offset, cell)| ((object, offset), cell)))
            .filter(|&(key, cell)| before.at(key) != Some(cell))
            .map(|(key, _)| key)
            .collect()
    }
}
