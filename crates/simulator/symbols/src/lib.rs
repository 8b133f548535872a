//! The symbols of compiled C++, and the names that they stand for.

#![forbid(unsafe_code)]

use std::collections::HashSet;
use std::path::Path;

use cpp_demangle::{DemangleOptions, ParseOptions};
use espalier_support::{Code, Error, Result};
use object::{Object, ObjectSymbol, SymbolFlags, SymbolKind};
use serde::Serialize;
use ts_rs::TS;

/// The template arguments of AMD's libraries nest deeper than the demangler expects.
const DEEPEST_NAME: u32 = 512;
/// Mach-O's library ordinal for a symbol that no library was found for.
const DYNAMIC_LOOKUP: u16 = 0xfe;

/// What an object file shares with others that it may be linked to.
#[derive(Debug, Default, Serialize, TS)]
#[serde(rename_all = "camelCase")]
pub struct Symbols {
    pub needed: Vec<String>,
    /// Only one file of a program may define these.
    pub defined: Vec<String>,
    /// Inline variables and the statics of inline functions, of which a program has one each.
    pub inline_variables: Vec<String>,
}

#[derive(Debug, Serialize, TS)]
pub struct LibrarySymbols {
    /// What it uses, and none of the system's libraries provides.
    pub unresolved: Vec<String>,
    pub definitions: Vec<Definition>,
}

#[derive(Debug, Serialize, TS)]
#[serde(rename_all = "camelCase")]
pub struct Definition {
    pub offset: u64,
    /// As source code would refer to it, such as `ns::f<4>`.
    pub name: String,
    pub is_code: bool,
}

fn read<T>(path: &Path, gather: impl FnOnce(&object::File) -> object::Result<T>) -> Result<T> {
    let bytes = std::fs::read(path).map_err(|error| Error::io(path, &error))?;
    let gathered = object::File::parse(&*bytes).and_then(|file| gather(&file));
    gathered.map_err(|error| {
        Error::new(Code::CompileError, format!("its symbols cannot be read: {error}")).at(path.display())
    })
}

pub fn of_object(path: &Path) -> Result<Symbols> {
    read(path, |file| {
        let mut found = Symbols::default();
        for symbol in file.symbols().filter(|symbol| symbol.is_global()) {
            let is_unique = matches!(symbol.flags(), SymbolFlags::Elf { st_info, .. } if st_info >> 4 == object::elf::STB_GNU_UNIQUE);
            let list = match (symbol.is_undefined(), symbol.is_weak() || is_unique) {
                (true, false) => &mut found.needed,
                (false, false) => &mut found.defined,
                (false, true) if symbol.kind() != SymbolKind::Text => &mut found.inline_variables,
                _ => continue,
            };
            list.push(symbol.name()?.into());
        }
        [&mut found.needed, &mut found.defined, &mut found.inline_variables].into_iter().for_each(|list| list.sort());
        Ok(found)
    })
}

pub fn of_library(path: &Path) -> Result<LibrarySymbols> {
    read(path, |file| {
        // In ELF, what the linker has found has a version, which names its library.
        let imports = if file.format() == object::BinaryFormat::Elf { file.imports()? } else { Vec::new() };
        let provided: HashSet<_> = imports.iter().filter(|it| !it.library().is_empty()).map(|it| it.name()).collect();
        let mut found = LibrarySymbols { unresolved: Vec::new(), definitions: Vec::new() };
        for symbol in file.symbols() {
            let name = symbol.name()?;
            let is_code = symbol.kind() == SymbolKind::Text;
            if symbol.is_undefined() {
                let is_found = match symbol.flags() {
                    SymbolFlags::MachO { n_desc } => n_desc >> 8 != DYNAMIC_LOOKUP,
                    _ => name.contains('@') || provided.contains(name.as_bytes()),
                };
                found.unresolved.extend((!is_found && !symbol.is_weak() && !name.is_empty()).then(|| name.into()));
            } else if (is_code || symbol.kind() == SymbolKind::Data) && !is_standard(name) {
                let plain = if file.format() == object::BinaryFormat::MachO { name.strip_prefix('_') } else { None };
                found.definitions.push(Definition {
                    offset: symbol.address(),
                    name: source_name(plain.unwrap_or(name)),
                    is_code,
                });
            }
        }
        found.unresolved.sort();
        Ok(found)
    })
}

/// Instances of the standard library's templates are most of a library, and never a kernel or a table.
fn is_standard(symbol: &str) -> bool {
    let name = symbol.trim_start_matches('_').strip_prefix('Z').unwrap_or_default().trim_start_matches(['Z', 'N', 'K']);
    name.starts_with("St") || name.starts_with("9__gnu_cxx")
}

fn demangled(symbol: &str, options: DemangleOptions) -> String {
    let limit = ParseOptions::default().recursion_limit(DEEPEST_NAME);
    let parsed =
        symbol.starts_with("_Z").then(|| cpp_demangle::Symbol::new_with_options(symbol, &limit).ok()).flatten();
    let text = parsed.and_then(|parsed| parsed.demangle_with_options(&options.recursion_limit(DEEPEST_NAME)).ok());
    text.unwrap_or_else(|| symbol.into())
}

/// Such as `void ns::f<4>(int)`. What is no mangled name stays as it is.
pub fn demangle(symbol: &str) -> String {
    demangled(symbol, DemangleOptions::new())
}

/// Such as `ns::f<4>`.
fn source_name(symbol: &str) -> String {
    let name = demangled(symbol, DemangleOptions::new().no_params().no_return_type());
    name.replace("(anonymous namespace)::", "").replace("[abi:cxx11]", "")
}

/// Such as `ns::f`.
pub fn function_name(symbol: &str) -> String {
    let mut depth = 0;
    let outside_brackets = |&character: &char| {
        depth += i32::from(character == '<');
        let keep = depth == 0;
        depth -= i32::from(character == '>');
        keep
    };
    source_name(symbol).chars().filter(outside_brackets).take_while(|&character| character != ' ').collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_symbol_gives_the_name_in_the_source() {
        for (symbol, source, plain) in [
            ("main", "main", "main"),
            ("_ZN2ns1fILi4EEEvi", "ns::f<4>", "ns::f"),
            ("_ZN12_GLOBAL__N_11gEPi", "g", "g"),
            ("_ZL4taps", "taps", "taps"),
            ("_ZN3BoxIS_IiEE3runEv", "Box<Box<int> >::run", "Box::run"),
        ] {
            assert_eq!((source_name(symbol), function_name(symbol)), (source.into(), plain.into()));
        }
    }
}
