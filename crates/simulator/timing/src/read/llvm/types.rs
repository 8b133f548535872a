//! LLVM's types, their layout on the host, and its constants.

use std::collections::HashMap;

use crate::form::Type;
use crate::read::LARGEST_TABLE;

#[derive(Clone, Debug, PartialEq)]
pub enum Layout {
    Scalar(Type),
    Array(u32, Box<Layout>),
    /// Each field with its offset, then the size and the alignment.
    Structure(Vec<(u32, Layout)>, u32, u32),
}

impl Layout {
    pub fn bytes(&self) -> u32 {
        match self {
            Self::Scalar(Type::Bytes(bytes)) | Self::Structure(_, bytes, _) => *bytes,
            Self::Scalar(scalar) => scalar.bytes().next_power_of_two(),
            Self::Array(length, element) => length.saturating_mul(element.bytes()),
        }
    }

    fn alignment(&self) -> u32 {
        match self {
            Self::Scalar(_) => self.bytes().max(1),
            Self::Array(_, element) => element.alignment(),
            Self::Structure(.., alignment) => *alignment,
        }
    }

    pub fn as_value(&self) -> Type {
        if let Self::Scalar(scalar) = self { *scalar } else { Type::Bytes(self.bytes()) }
    }
}

/// The named structures of a module, by their definitions.
pub struct Layouts<'a>(pub HashMap<&'a str, &'a str>);

impl Layouts<'_> {
    /// The first type in `text`, which flags and attributes may come before, and what follows it.
    pub fn parse<'t>(&self, text: &'t str) -> Option<(Layout, &'t str)> {
        let text = text.trim_start();
        let (spelling, mut rest) = text.split_at(word_end(text));
        let mut is_pointer = spelling.ends_with('*');
        // The parameters of a function's type.
        if rest.starts_with(" (") {
            let end = 1 + word_end(&rest[1..]);
            (is_pointer, rest) = (is_pointer || rest[..end].ends_with('*'), &rest[end..]);
        }
        let layout = if is_pointer { Some(Layout::Scalar(Type::Pointer)) } else { self.spelled(spelling) };
        layout.map(|layout| (layout, rest)).or_else(|| (!spelling.is_empty()).then(|| self.parse(rest)).flatten())
    }

    fn spelled(&self, spelling: &str) -> Option<Layout> {
        let scalar = |scalar| Some(Layout::Scalar(scalar));
        let repeated = |inside: &str| {
            let (length, element) = inside.split_once(" x ")?;
            Some((length.parse::<u32>().ok()?, self.parse(element)?.0))
        };
        match spelling {
            "ptr" => scalar(Type::Pointer),
            "void" | "opaque" => scalar(Type::Bytes(0)),
            "half" | "bfloat" => scalar(Type::Float { bits: 16 }),
            "float" => scalar(Type::Float { bits: 32 }),
            "double" => scalar(Type::Float { bits: 64 }),
            "x86_fp80" | "fp128" => scalar(Type::Float { bits: 128 }),
            _ if spelling.starts_with('%') => self.spelled(self.0.get(spelling)?),
            _ if spelling.starts_with('[') => {
                repeated(&spelling[1..spelling.len() - 1]).map(|(length, it)| Layout::Array(length, Box::new(it)))
            }
            _ if spelling.starts_with('{') || spelling.starts_with("<{") => {
                let is_packed = spelling.starts_with('<');
                let (mut fields, mut end, mut widest) = (Vec::new(), 0u32, 1);
                for field in items(&spelling[1 + usize::from(is_packed)..]) {
                    let field = self.parse(field)?.0;
                    let alignment = if is_packed { 1 } else { field.alignment() };
                    let start = end.next_multiple_of(alignment);
                    (end, widest) = (start.saturating_add(field.bytes()), widest.max(alignment));
                    fields.push((start, field));
                }
                Some(Layout::Structure(fields, end.next_multiple_of(widest), widest))
            }
            _ if spelling.starts_with('<') => repeated(&spelling[1..spelling.len() - 1])
                .and_then(|(lanes, it)| scalar(Type::Bytes(lanes * it.bytes()))),
            _ => scalar(Type::Integer { bits: spelling.strip_prefix('i')?.parse().ok()?, is_signed: true }),
        }
    }

    /// The bytes of a typed constant, such as `[2 x i32] [i32 1, i32 2]`. What is no whole number reads as zero.
    pub fn constant(&self, typed: &str) -> Option<Vec<u8>> {
        let (layout, value) = self.parse(typed)?;
        let value = value.trim_start();
        let mut bytes =
            Some(layout.bytes() as usize).filter(|&bytes| bytes <= LARGEST_TABLE).map(|bytes| vec![0; bytes])?;
        let mut put =
            |at: u32, part: Vec<u8>| bytes.iter_mut().skip(at as usize).zip(part).for_each(|(to, from)| *to = from);
        let parts = || items(value.trim_start_matches('<').strip_prefix(['[', '{']).unwrap_or(""));
        match layout {
            _ if value.starts_with("c\"") => put(0, unescaped(value[2..].split('"').next()?)),
            Layout::Scalar(_) => put(0, value.parse::<i128>().unwrap_or(0).to_le_bytes().to_vec()),
            Layout::Array(_, element) => (0..)
                .zip(parts())
                .try_for_each(|(index, it)| self.constant(it).map(|it| put(index * element.bytes(), it)))?,
            Layout::Structure(fields, ..) => {
                fields.iter().zip(parts()).try_for_each(|(field, it)| self.constant(it).map(|it| put(field.0, it)))?
            }
        }
        Some(bytes)
    }
}

fn unescaped(text: &str) -> Vec<u8> {
    let mut parts = text.split('\\');
    let first = parts.next().unwrap_or("").bytes();
    let escaped = |part: &str| {
        let byte = part.get(..2).and_then(|hex| u8::from_str_radix(hex, 16).ok());
        byte.into_iter().chain(part.bytes().skip(2)).collect::<Vec<_>>()
    };
    first.chain(parts.flat_map(escaped)).collect()
}

/// Each letter that stands outside all brackets and quotes, up to a bracket that closes what was open before `text`.
fn outer_letters(text: &str) -> impl Iterator<Item = (usize, char)> {
    let (mut depth, mut is_quoted) = (0, false);
    text.char_indices().chain([(text.len(), ')')]).filter(move |&(_, letter)| {
        let was_outside = depth == 0 && !is_quoted;
        match letter {
            '"' => is_quoted = !is_quoted,
            '(' | '[' | '{' | '<' if !is_quoted => depth += 1,
            ')' | ']' | '}' | '>' if !is_quoted => depth -= 1,
            _ => {}
        }
        was_outside
    })
}

fn word_end(text: &str) -> usize {
    outer_letters(text).find(|(_, letter)| " ,)".contains(*letter)).map_or(text.len(), |(at, _)| at)
}

/// Splits at the commas outside brackets, and leaves out metadata and alignments.
pub fn items(text: &str) -> Vec<&str> {
    let (mut found, mut start) = (Vec::new(), 0);
    for (at, letter) in outer_letters(text).filter(|(_, letter)| ",)]}".contains(*letter)) {
        found.push(text[start..at].trim());
        start = at + 1;
        if letter != ',' {
            break;
        }
    }
    found.retain(|item| !item.is_empty() && !item.starts_with('!') && !item.starts_with("align "));
    found
}
