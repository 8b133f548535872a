//! What variables and memory were last seen to hold.

use std::collections::BTreeMap;

use super::value::{Key, Location, Object, OperationId, Value};
use crate::ir::fingerprint;

/// Beyond this many values in one object the oldest is forgotten, which keeps long unrolled code linear.
const REMEMBERED: usize = 256;

#[derive(Clone, Default)]
pub struct Memory {
    /// The newest value is last.
    objects: BTreeMap<Object, Vec<(Vec<Key>, Value)>>,
    /// The latest store into each object.
    stores: BTreeMap<Object, OperationId>,
}

impl Memory {
    fn entries(&self, object: Object) -> &[(Vec<Key>, Value)] {
        self.objects.get(&object).map_or(&[], Vec::as_slice)
    }

    pub fn exactly(&self, location: &Location) -> Option<&Value> {
        self.entries(location.object).iter().find(|(path, _)| *path == location.path).map(|entry| &entry.1)
    }

    /// The newest value of which `location` is a part, and that value's own location.
    pub fn around(&self, location: &Location) -> Option<(Location, Value)> {
        let (path, value) = self.entries(location.object).iter().rfind(|(path, _)| location.path.starts_with(path))?;
        Some((Location { object: location.object, path: path.clone(), is_fixed: true }, value.clone()))
    }

    /// The values at `location` and within it, by their paths from there.
    pub fn within(&self, location: &Location) -> Vec<(Vec<Key>, Value)> {
        let entries = self.entries(location.object).iter();
        entries
            .filter_map(|(path, value)| Some((path.strip_prefix(&location.path[..])?.to_vec(), value.clone())))
            .collect()
    }

    /// The dump spells an object and its first member alike, so later members survive.
    pub fn set(&mut self, location: &Location, value: Value) {
        let is_at_start = |key: &Key| matches!(key, Key::Field(_) | Key::Index(0));
        let entries = self.objects.entry(location.object).or_default();
        entries
            .retain(|(path, _)| path.strip_prefix(&location.path[..]).is_none_or(|rest| !rest.iter().all(is_at_start)));
        if entries.len() == REMEMBERED {
            entries.remove(0);
        }
        entries.push((location.path.clone(), value));
    }

    pub fn clear(&mut self, location: &Location) {
        if let Some(entries) = self.objects.get_mut(&location.object) {
            entries.retain(|(path, _)| !path.starts_with(&location.path));
        }
    }

    /// Notes a store, which may hit any other element of the array that it goes to.
    pub fn store(&mut self, location: &Location, store: OperationId) {
        if !location.is_fixed {
            let mut array = location.clone();
            array.path.truncate(location.path.iter().take_while(|key| matches!(key, Key::Field(_))).count());
            self.clear(&array);
        }
        self.stores.insert(location.object, store);
    }

    /// The latest store through a pointer that may lead to `object` although it is not derived from it.
    pub fn store_through_other_pointer(&self, object: Object) -> Option<OperationId> {
        let is_other = |other: &Object| matches!((object, other), (Object::Unnamed(a), Object::Unnamed(b)) if a != *b);
        self.stores.iter().filter(|(other, _)| is_other(other)).map(|(_, &store)| store).max()
    }

    /// Where control flow merges, a variable's number is no longer known.
    pub fn forget_constants(&mut self, salt: u64) {
        for (_, value) in self.objects.values_mut().flatten() {
            if let Value::Scalar(scalar) = value
                && scalar.is_constant
            {
                (scalar.is_constant, scalar.fingerprint) = (false, fingerprint((salt, scalar.fingerprint)));
            }
        }
    }

    /// Keeps only the local variables.
    pub fn forget_loads(&mut self) {
        self.objects.retain(|object, _| matches!(object, Object::Local(_)));
        self.stores.clear();
    }
}
