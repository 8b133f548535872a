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
    /// The latest stores into each object, the newest last.
    stores: BTreeMap<Object, Vec<Store>>,
}

#[derive(Clone)]
struct Store {
    operation: OperationId,
    location: Location,
    bytes: u32,
    /// Its address comes from data.
    is_scattered: bool,
}

impl Memory {
    fn entries(&self, object: Object) -> &[(Vec<Key>, Value)] {
        self.objects.get(&object).map_or(&[], Vec::as_slice)
    }

    pub fn exactly(&self, location: &Location) -> Option<&Value> {
        self.entries(location.object).iter().find(|(path, _)| *path == location.path).map(|entry| &entry.1)
    }

    /// The newest value at `location` by another spelling: the dump may leave out the members that begin an object.
    pub fn respelled(&self, location: &Location) -> Option<&Value> {
        let is_member = |key: &&Key| matches!(key, Key::Field(_));
        let indices = |path: &'_ [Key]| path.iter().filter(|key| !is_member(key)).copied().collect::<Vec<_>>();
        let has_members = |path: &[Key]| path.iter().any(|key| is_member(&key));
        let is_alike =
            |path: &[Key]| has_members(path) != has_members(&location.path) && indices(path) == indices(&location.path);
        self.entries(location.object).iter().rfind(|(path, _)| is_alike(path)).map(|entry| &entry.1)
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
    pub fn store(&mut self, location: &Location, bytes: u32, operation: OperationId, is_scattered: bool) {
        if !location.is_fixed {
            let mut array = location.clone();
            array.path.truncate(location.path.iter().take_while(|key| matches!(key, Key::Field(_))).count());
            self.clear(&array);
        }
        if let Some(entries) = self.objects.get_mut(&location.object) {
            entries.retain(|(path, _)| !matches!(path.last(), Some(Key::Computed(_))));
        }
        let stores = self.stores.entry(location.object).or_default();
        if stores.len() == REMEMBERED {
            stores.remove(0);
        }
        stores.push(Store { operation, location: location.clone(), bytes, is_scattered });
    }

    /// The latest store whose data a load reads. Addresses whose distance is not a constant are taken to differ.
    pub fn store_into(&self, location: &Location) -> Option<OperationId> {
        let (array, start) = location.split();
        let is_computed = matches!(location.path.last(), Some(Key::Computed(_)));
        let overlaps = |store: &&Store| {
            let (other, stored) = store.location.split();
            let distance = start.wrapping_sub(stored) as i64;
            let is_constant = i32::try_from(distance).is_ok();
            other == array && if is_computed { is_constant } else { (0..store.bytes.into()).contains(&distance) }
        };
        self.stores.get(&location.object)?.iter().rfind(overlaps).map(|store| store.operation)
    }

    /// The latest store into the same array that nobody can tell from the load, since one of their addresses comes
    /// from data, as in a histogram.
    pub fn store_at_unknown_distance(&self, location: &Location, is_scattered: bool) -> Option<OperationId> {
        let members =
            |path: &'_ [Key]| path.iter().filter(|key| matches!(key, Key::Field(_))).copied().collect::<Vec<_>>();
        let position = |path: &[Key]| {
            let step = |key: &Key| if let Key::Index(step) | Key::Bytes(step) = key { *step } else { 0 };
            path.iter().map(step).fold(0, u64::wrapping_add)
        };
        let may_overlap = |store: &&Store| {
            let distance = position(&location.path).wrapping_sub(position(&store.location.path)) as i64;
            (is_scattered || store.is_scattered)
                && i32::try_from(distance).is_err()
                && members(&location.path) == members(&store.location.path)
        };
        self.stores.get(&location.object)?.iter().rfind(may_overlap).map(|store| store.operation)
    }

    /// The latest store through a pointer that may lead to `object` although it is not derived from it.
    pub fn store_through_other_pointer(&self, object: Object) -> Option<OperationId> {
        let is_open = |object: &Object| matches!(object, Object::Unnamed(_));
        let others = self.stores.iter().filter(|(other, _)| **other != object && is_open(other) && is_open(&object));
        others.filter_map(|(_, stores)| Some(stores.last()?.operation)).max()
    }

    /// A window's cursor has moved, so its earlier loads and stores were somewhere else.
    pub fn step_cursor(&mut self, cursor: &Location) {
        self.clear(cursor);
        self.stores.get_mut(&cursor.object).into_iter().flatten().for_each(|store| store.bytes = 0);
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
