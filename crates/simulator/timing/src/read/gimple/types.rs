//! The types of g++'s dump.
//!
//! The dump spells temporaries with their true types, but variables with their typedefs, and it gives no size or
//! offset. Each typedef and field has a number, though. So all that the dump shows to be of one type is unified, and
//! what is known of one then holds for all. Structures are laid out from the fields that are used.

use std::collections::{BTreeMap, HashMap};

use super::syntax::without_uid;
use crate::form::{Shape, Type};

pub type TypeId = usize;

/// An array whose length nothing shows takes this many elements, which keeps the fields after it apart from it.
const UNKNOWN_LENGTH: u32 = 1024;

#[derive(Clone, Default)]
pub struct Known {
    pub scalar: Option<Type>,
    /// For a structure.
    pub shape: Option<Shape>,
    pub least_bytes: u32,
    pub is_structure: bool,
    /// It meets a whole number in arithmetic, so it is no float.
    pub is_integral: bool,
    /// The typedefs and tags that it goes by.
    pub names: Vec<String>,
    is_union: bool,
    /// By their numbers, which follow their order in the structure.
    fields: BTreeMap<u32, TypeId>,
    element: Option<TypeId>,
    length: Option<u32>,
    pointee: Option<TypeId>,
}

#[derive(Default)]
pub struct Types {
    parents: Vec<TypeId>,
    known: Vec<Known>,
    named: HashMap<String, TypeId>,
    /// The structure that each field is in.
    owners: HashMap<u32, TypeId>,
}

impl Types {
    pub fn fresh(&mut self) -> TypeId {
        self.add(Known::default())
    }

    fn add(&mut self, known: Known) -> TypeId {
        self.parents.push(self.known.len());
        self.known.push(known);
        self.known.len() - 1
    }

    fn root(&self, mut id: TypeId) -> TypeId {
        while self.parents[id] != id {
            id = self.parents[id];
        }
        id
    }

    pub fn get(&self, id: TypeId) -> &Known {
        &self.known[self.root(id)]
    }

    pub fn get_mut(&mut self, id: TypeId) -> &mut Known {
        let root = self.root(id);
        &mut self.known[root]
    }

    /// Scalars are told apart by value, so that two of them are never merged by way of a third.
    pub fn scalar(&mut self, scalar: Type) -> TypeId {
        self.add(Known { scalar: Some(scalar), ..Known::default() })
    }

    pub fn spelled(&mut self, spelling: &str) -> TypeId {
        let mut text = spelling.trim();
        while let Some(rest) = ["const", "volatile", "restrict"].iter().find_map(|qualifier| {
            text.strip_suffix(qualifier)
                .filter(|rest| rest.ends_with(' '))
                .or(text.strip_prefix(qualifier).filter(|rest| rest.starts_with(' ')))
        }) {
            text = rest.trim();
        }
        if text.is_empty() {
            return self.fresh();
        } else if let Some(pointee) = text.strip_suffix(['*', '&']) {
            let pointee = Some(self.spelled(pointee.trim_end_matches('&')));
            return self.add(Known { scalar: Some(Type::Pointer), pointee, ..Known::default() });
        } else if text.contains("(*") {
            return self.scalar(Type::Pointer);
        } else if let (Some((element, rest)), true) = (text.split_once('['), text.ends_with(']')) {
            let (length, inner) = rest.split_once(']').unwrap_or_default();
            let element = Some(self.spelled(&format!("{element}{inner}")));
            return self.add(Known { element, length: length.parse().ok(), is_structure: true, ..Known::default() });
        } else if let Some(scalar) = built_in(text) {
            return self.scalar(scalar);
        } else if let Some(&id) = self.named.get(text) {
            return id;
        }
        let is_union = text.starts_with("union");
        let is_structure = is_union || text.starts_with("struct");
        let name = without_uid(text.rsplit(' ').next().unwrap_or(text)).to_owned();
        let id = self.add(Known { is_union, is_structure, names: vec![name], ..Known::default() });
        // Types without a name have no number either.
        if without_uid(text) != text {
            self.named.insert(text.to_owned(), id);
        }
        id
    }

    pub fn pointee(&mut self, pointer: TypeId) -> TypeId {
        self.get_mut(pointer).scalar.get_or_insert(Type::Pointer);
        self.get(pointer).pointee.unwrap_or_else(|| self.fresh())
    }

    pub fn element(&mut self, array: TypeId) -> TypeId {
        let element = self.get(array).element.unwrap_or_else(|| self.fresh());
        let known = self.get_mut(array);
        (known.element, known.is_structure) = (Some(element), true);
        element
    }

    pub fn field(&mut self, structure: TypeId, uid: u32) -> TypeId {
        let owner = *self.owners.entry(uid).or_insert(structure);
        self.unify(owner, structure);
        let field = self.get(owner).fields.get(&uid).copied().unwrap_or_else(|| self.fresh());
        let known = self.get_mut(owner);
        known.fields.insert(uid, field);
        known.is_structure = true;
        field
    }

    pub fn unify(&mut self, a: TypeId, b: TypeId) {
        let (a, b) = (self.root(a), self.root(b));
        let (first, second) = (&self.known[a], &self.known[b]);
        let clash = |one: &Known, other: &Known| one.scalar.is_some() && (other.scalar.is_some() || other.is_structure);
        if a == b || clash(first, second) || clash(second, first) {
            return;
        }
        // Pointers convert into each other without a word, so they share nothing but being pointers.
        if first.scalar.or(second.scalar) == Some(Type::Pointer) {
            return [a, b].into_iter().for_each(|id| self.known[id].scalar = Some(Type::Pointer));
        }
        let (kept, gone) = (a.min(b), a.max(b));
        self.parents[gone] = kept;
        let other = std::mem::take(&mut self.known[gone]);
        let known = &mut self.known[kept];
        (known.scalar, known.shape) = (known.scalar.or(other.scalar), known.shape.or(other.shape));
        (known.length, known.least_bytes) = (known.length.or(other.length), known.least_bytes.max(other.least_bytes));
        known.is_structure |= other.is_structure;
        known.is_union |= other.is_union;
        known.is_integral |= other.is_integral;
        known.names.extend(other.names);
        let mut pairs = Vec::from_iter(other.element.map(|element| (*known.element.get_or_insert(element), element)));
        pairs.extend(other.fields.into_iter().map(|(uid, field)| (*known.fields.entry(uid).or_insert(field), field)));
        pairs.into_iter().for_each(|(one, other)| self.unify(one, other));
    }

    /// Gives the types that are still open what their names are known to mean, where all agree.
    pub fn resolve_names(&mut self, meaning: impl Fn(&str) -> Option<Type>) {
        for known in self.known.iter_mut().filter(|known| known.scalar.is_none() && known.shape.is_none()) {
            match known.names.iter().find_map(|name| meaning(name)) {
                Some(Type::Bytes(bytes)) if known.is_structure => known.shape = Some(Shape::structure(bytes)),
                Some(Type::Bytes(_)) => {}
                found if !known.is_structure => known.scalar = found,
                _ => {}
            }
        }
    }

    /// Whether the size is the compiler's own figure, and not put together from the fields in use.
    pub fn has_exact_size(&self, id: TypeId) -> bool {
        let known = self.get(id);
        let is_whole_array = known.length.is_some() && known.element.is_some_and(|it| self.has_exact_size(it));
        known.scalar.is_some() || known.shape.is_some() || is_whole_array
    }

    /// Whether nothing at all tells its size.
    pub fn is_blank(&self, id: TypeId) -> bool {
        let known = self.get(id);
        !self.has_exact_size(id) && known.fields.is_empty() && known.element.is_none() && known.least_bytes == 0
    }

    pub fn shape(&self, id: TypeId) -> Shape {
        let known = self.get(id);
        let bytes = self.bytes(id, 0);
        // An array or a structure of registers is made of registers.
        let inner = known.element.or(known.fields.values().next().copied()).filter(|_| known.shape.is_none());
        let inner = inner.filter(|&inner| self.root(inner) != self.root(id)).and_then(|inner| self.get(inner).shape);
        known
            .shape
            .or(inner.filter(|shape| shape.is_register()))
            .map_or(Shape::structure(bytes), |it| Shape { bytes, ..it })
    }

    fn bytes(&self, id: TypeId, depth: u32) -> u32 {
        let known = self.get(id);
        if let Some(bytes) = known.scalar.map(Type::bytes).or(known.shape.map(|shape| shape.bytes)) {
            return bytes;
        }
        // A wrong unification may have made a structure a part of itself.
        let from_parts = match known.element {
            _ if depth > 12 => 0,
            Some(element) => self.bytes(element, depth + 1).saturating_mul(known.length.unwrap_or(UNKNOWN_LENGTH)),
            None => {
                let widest = known.fields.values().map(|&field| alignment(self.bytes(field, depth + 1))).max();
                self.offsets(known, depth).map(|it| it.2).max().unwrap_or(0).next_multiple_of(widest.unwrap_or(1))
            }
        };
        match from_parts.max(known.least_bytes).min(1 << 24) {
            0 => 4,
            bytes => bytes,
        }
    }

    /// Each field with its start and its end.
    fn offsets(&self, known: &Known, depth: u32) -> impl Iterator<Item = (u32, u32, u32)> {
        known.fields.iter().scan(0u32, move |end, (&uid, &field)| {
            let bytes = self.bytes(field, depth + 1);
            let start = if known.is_union { 0 } else { end.next_multiple_of(alignment(bytes)) };
            *end = start + bytes;
            Some((uid, start, *end))
        })
    }

    pub fn offset(&self, uid: u32) -> i64 {
        let offsets = self.owners.get(&uid).into_iter().flat_map(|&owner| self.offsets(self.get(owner), 0));
        offsets.filter(|field| field.0 == uid).map(|field| i64::from(field.1)).sum()
    }
}

fn alignment(bytes: u32) -> u32 {
    1 << bytes.trailing_zeros().min(4)
}

fn built_in(text: &str) -> Option<Type> {
    if let Some((lanes, element)) = text.strip_prefix("vector(").and_then(|rest| rest.split_once(") ")) {
        return Some(Type::Bytes(lanes.parse::<u32>().ok()? * built_in(element).map_or(4, Type::bytes)));
    } else if let Some(part) = text.strip_prefix("complex ") {
        return Some(Type::Bytes(2 * built_in(part)?.bytes()));
    } else if let Some((kind, bits)) = text.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')?.split_once(':')) {
        let bits = bits.parse().ok()?;
        let is_signed = !kind.contains("unsigned");
        return Some(if kind == "float" { Type::Float { bits } } else { Type::Integer { bits, is_signed } });
    }
    let words: Vec<&str> = without_uid(text).split(' ').collect();
    let has = |word| words.contains(&word);
    let bits = match *words.last()? {
        "float" => return Some(Type::Float { bits: 32 }),
        "double" => return Some(Type::Float { bits: 64 }),
        "bool" | "_Bool" => return Some(Type::Integer { bits: 1, is_signed: false }),
        "sizetype" | "bitsizetype" => return Some(Type::Integer { bits: 64, is_signed: false }),
        "ssizetype" => 64,
        "char" => 8,
        _ if has("__int128") => 128,
        "int" | "long" | "short" if has("short") => 16,
        "int" | "long" if has("long") => 64,
        "int" => 32,
        _ => return None,
    };
    Some(Type::Integer { bits, is_signed: !has("unsigned") })
}

/// The typedefs of `<stdint.h>` and of the kernel API, which mean the same in every source.
pub fn standard(name: &str) -> Option<Type> {
    match name {
        "size_t" | "uintptr_t" => return Some(Type::Integer { bits: 64, is_signed: false }),
        "ptrdiff_t" | "intptr_t" => return Some(Type::Integer { bits: 64, is_signed: true }),
        _ => {}
    }
    let bits = name.trim_start_matches('u').strip_prefix("int")?.trim_end_matches("_t").parse().ok()?;
    [8, 16, 32, 64].contains(&bits).then_some(Type::Integer { bits, is_signed: !name.starts_with('u') })
}
