//! What g++'s dump of the functions leaves out: the content of constant tables, and the meaning of typedefs.

use std::collections::{BTreeMap, HashMap};

use crate::form::Type;
use crate::read::LARGEST_TABLE;

/// The content of those of `wanted` that the assembly defines with plain numbers.
pub fn tables(assembly: &str, wanted: &[String]) -> BTreeMap<String, Vec<u8>> {
    let mut found = BTreeMap::new();
    let mut lines = assembly.lines().peekable();
    while let Some(line) = lines.next() {
        let Some(symbol) = line.strip_suffix(':').filter(|label| wanted.iter().any(|name| name == label)) else {
            continue;
        };
        let mut bytes = Vec::new();
        while let Some(more) = lines.peek().and_then(|line| data(line)).filter(|_| bytes.len() <= LARGEST_TABLE) {
            bytes.extend(more);
            lines.next();
        }
        found.insert(symbol.to_owned(), if bytes.len() > LARGEST_TABLE { Vec::new() } else { bytes });
    }
    found
}

fn data(line: &str) -> Option<Vec<u8>> {
    let (directive, value) = line.trim().split_once(['\t', ' '])?;
    let width = match directive {
        ".byte" => 1,
        ".value" | ".short" | ".hword" => 2,
        ".long" | ".word" => 4,
        ".quad" | ".xword" => 8,
        ".zero" => return Some(vec![0; value.parse::<usize>().ok()?.min(LARGEST_TABLE + 1)]),
        ".ascii" => return Some(unescaped(value)),
        ".string" => return Some([unescaped(value), vec![0]].concat()),
        _ => return None,
    };
    Some(value.parse::<i128>().ok()?.to_le_bytes()[..width].to_vec())
}

fn unescaped(quoted: &str) -> Vec<u8> {
    let mut letters = quoted[1..quoted.len().max(2) - 1].bytes().peekable();
    let mut bytes = Vec::new();
    while let Some(letter) = letters.next() {
        bytes.push(match (letter == b'\\').then(|| letters.next()).flatten() {
            None => letter,
            Some(first @ b'0'..=b'7') => (0..2).fold(first - b'0', |value, _| {
                letters.next_if(u8::is_ascii_digit).map_or(value, |digit| value << 3 | (digit - b'0'))
            }),
            Some(b'b') => 8,
            Some(b't') => 9,
            Some(b'n') => 10,
            Some(b'f') => 12,
            Some(b'r') => 13,
            Some(other) => other,
        });
    }
    bytes
}

/// The type of each name that means only one thing in `-fdump-tree-original-raw`.
pub fn typedefs(tree_dump: &str) -> BTreeMap<String, Type> {
    let mut meanings: BTreeMap<String, Option<Type>> = BTreeMap::new();
    for function in tree_dump.split("\n;; Function ") {
        let nodes: HashMap<&str, &str> = function.split("\n@").filter_map(|node| node.split_once(' ')).collect();
        let child = |node: &str, name: &str| nodes.get(field(node, name)?.strip_prefix('@')?).copied();
        for node in nodes.values() {
            let meaning = || {
                let bits = field(child(node, "size:")?, "int:")?.parse::<u32>().ok()?;
                let is_signed = field(node, "sign:") != Some("unsigned");
                let found = match node.split_whitespace().next()? {
                    "real_type" => Type::Float { bits },
                    "integer_type" | "enumeral_type" => Type::Integer { bits, is_signed },
                    "boolean_type" => Type::Integer { bits: 1, is_signed: false },
                    "pointer_type" | "reference_type" => Type::Pointer,
                    "record_type" | "union_type" | "array_type" => Type::Bytes(bits / 8),
                    _ => return None,
                };
                Some((field(child(child(node, "name:")?, "name:")?, "strg:")?, found))
            };
            if let Some((name, found)) = meaning() {
                let earlier = meanings.entry(name.to_owned()).or_insert(Some(found));
                *earlier = earlier.filter(|&earlier| earlier == found);
            }
        }
    }
    meanings.into_iter().filter_map(|(name, meaning)| Some((name, meaning?))).collect()
}

fn field<'a>(node: &'a str, name: &str) -> Option<&'a str> {
    node.split_once(name)?.1.split_whitespace().next()
}
