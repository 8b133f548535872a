//! The shapes of JSON that a constraints file is made of.

use std::fmt;
use std::marker::PhantomData;

use espalier_support::{Error, Result, did_you_mean};
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::{Map, Value};

/// An object whose keys may repeat, as the vendor's format repeats `areaGroup`.
pub(super) struct Entries<T>(pub Vec<(String, T)>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Entries<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(EntriesVisitor(PhantomData))
    }
}

struct EntriesVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for EntriesVisitor<T> {
    type Value = Entries<T>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<Access: MapAccess<'de>>(self, mut map: Access) -> Result<Self::Value, Access::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect::<Result<_, _>>().map(Entries)
    }
}

pub(super) fn unknown<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Error {
    Error::invalid_input(format!("there is no {what} \"{name}\"{}", did_you_mean(name, known)))
}

pub(super) fn object(value: &Value) -> Result<&Map<String, Value>> {
    value.as_object().ok_or_else(|| Error::invalid_input(format!("expected an object, not {value}")))
}

/// An object that has no other keys than these.
pub(super) fn record<'a>(value: &'a Value, keys: &[&'static str]) -> Result<&'a Map<String, Value>> {
    let fields = object(value)?;
    match fields.keys().find(|key| !keys.contains(&key.as_str())) {
        Some(key) => Err(unknown("field", key, keys.iter().copied())),
        None => Ok(fields),
    }
}

/// A single value counts as a list of one.
pub(super) fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}

pub(super) fn text(value: &Value) -> Result<&str> {
    value.as_str().ok_or_else(|| Error::invalid_input(format!("expected a name, not {value}")))
}

pub(super) fn flag(value: &Value) -> Result<bool> {
    let flag = value.as_bool().or_else(|| value.as_str()?.to_lowercase().parse().ok());
    flag.ok_or_else(|| Error::invalid_input(format!("expected true or false, not {value}")))
}

pub(super) fn number(value: &Value) -> Result<u32> {
    let number = value.as_f64().or_else(|| value.as_str()?.parse().ok());
    let number = number.filter(|number| number.fract() == 0.0 && (0.0..=i32::MAX.into()).contains(number));
    number
        .map(|number| number as u32)
        .ok_or_else(|| Error::invalid_input(format!("expected a whole number, not {value}")))
}
