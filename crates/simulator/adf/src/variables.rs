//! The names by which host programs and constraint files know the parts of a graph, such as `gr.sub.k[2].in[1]`.
//!
//! C++ keeps no names of members, so they come from the debug information of the graph's library. The build driver
//! asks for it only where such names may be used.

use std::collections::HashMap;
use std::path::Path;

use gimli::{AttributeValue, DwAt, EndianSlice, LittleEndian, Operation, UnitOffset, UnitRef};
use object::{Object, ObjectSection};

use crate::declarations::Declarations;
use crate::library;
use crate::statement::{Id, Statement};

type Reader<'a> = EndianSlice<'a, LittleEndian>;

/// Each handle inside a global graph, with its name. Gives none where the library has no debug information.
pub fn names(library: &Path, declarations: &Declarations) -> Vec<(String, Id)> {
    let address_by_offset = declarations.iter().filter_map(|(_, statement)| match *statement {
        Statement::GraphType { address, .. } => Some((library::offset_of(address) as u64, address)),
        _ => None,
    });
    read(library, &address_by_offset.collect()).unwrap_or_default()
}

fn read(library: &Path, graphs: &HashMap<u64, usize>) -> Option<Vec<(String, Id)>> {
    let bytes = std::fs::read(library).ok()?;
    let file = object::File::parse(&bytes[..]).ok()?;
    let section = |id: gimli::SectionId| {
        let data = file.section_by_name(id.name()).and_then(|section| section.data().ok());
        Ok::<_, ()>(EndianSlice::new(data.unwrap_or_default(), LittleEndian))
    };
    let dwarf = gimli::Dwarf::load(section).ok()?;
    // The graph file is the first of the library's sources.
    let unit = dwarf.unit(dwarf.units().next().ok()??).ok()?;
    let mut walk = Walk { unit: unit.unit_ref(&dwarf), found: Vec::new() };
    let mut entries = unit.entries();
    while let Some((_, entry)) = entries.next_dfs().ok()? {
        let variable = entry.offset();
        let address = (entry.tag() == gimli::DW_TAG_variable).then(|| graphs.get(&walk.location(variable)?)).flatten();
        if let Some(&address) = address {
            let declaration = walk.reference(variable, gimli::DW_AT_specification).unwrap_or(variable);
            walk.value(declaration, address, &walk.name(declaration)?);
        }
    }
    Some(walk.found)
}

struct Walk<'a> {
    unit: UnitRef<'a, Reader<'a>>,
    found: Vec<(String, Id)>,
}

impl<'a> Walk<'a> {
    /// Visits what lies at `address`, whose type is that of the entry `typed`.
    fn value(&mut self, typed: UnitOffset, address: usize, path: &str) -> Option<()> {
        let kind = self.type_of(typed)?;
        match self.tag(kind)? {
            gimli::DW_TAG_array_type => {
                let count = |range| {
                    self.number(range, gimli::DW_AT_count)
                        .or_else(|| Some(self.number(range, gimli::DW_AT_upper_bound)? + 1))
                };
                let counts: Option<Vec<usize>> = self.children(kind).into_iter().map(count).collect();
                self.elements(kind, &counts?, address, path)
            }
            gimli::DW_TAG_class_type | gimli::DW_TAG_structure_type => self.object(kind, address, path),
            _ => None,
        }
    }

    fn object(&mut self, class: UnitOffset, address: usize, path: &str) -> Option<()> {
        let name = self.name(class).unwrap_or_default();
        if name.starts_with("port_list<") {
            let (ports, at) = self.member(class, "ports_")?;
            let count = word_at(address + self.member(class, "count_")?.1);
            return self.elements(self.type_of(ports)?, &[count], word_at(address + at), path);
        }
        if name.starts_with("vector<") {
            // Every standard library starts a vector with its first element and its end.
            let mut parameters = self.children(class).into_iter();
            let element = parameters.find(|&child| self.tag(child) == Some(gimli::DW_TAG_template_type_parameter))?;
            let (first, end) = (word_at(address), word_at(address + size_of::<usize>()));
            return self.elements(element, &[end.checked_sub(first)?.checked_div(self.size(element)?)?], first, path);
        }
        for child in self.children(class) {
            let Some(offset) = self.number(child, gimli::DW_AT_data_member_location) else { continue };
            match self.name(child).as_deref() {
                Some("espalier_id") => {
                    // SAFETY: the debug information says that a 32-bit handle lies here, inside a live graph.
                    self.found.push((path.into(), unsafe { *((address + offset) as *const u32) } as Id))
                }
                Some(member) if !name.starts_with("array<") => {
                    _ = self.value(child, address + offset, &format!("{path}.{member}"))
                }
                // A base class, or the storage of a std::array.
                _ => _ = self.value(child, address + offset, path),
            }
        }
        Some(())
    }

    /// Visits an array of the type of `typed`. Stops at once where that is a number or a pointer.
    fn elements(&mut self, typed: UnitOffset, counts: &[usize], address: usize, path: &str) -> Option<()> {
        let Some((&count, inner)) = counts.split_first() else { return self.value(typed, address, path) };
        let stride = inner.iter().product::<usize>() * self.size(typed)?;
        (0..count)
            .try_for_each(|index| self.elements(typed, inner, address + index * stride, &format!("{path}[{index}]")))
    }

    fn member(&self, class: UnitOffset, name: &str) -> Option<(UnitOffset, usize)> {
        let member = self.children(class).into_iter().find(|&child| self.name(child).as_deref() == Some(name))?;
        Some((member, self.number(member, gimli::DW_AT_data_member_location)?))
    }

    /// Without typedefs and qualifiers.
    fn type_of(&self, typed: UnitOffset) -> Option<UnitOffset> {
        let kind = self.reference(typed, gimli::DW_AT_type)?;
        match self.tag(kind)? {
            gimli::DW_TAG_typedef | gimli::DW_TAG_const_type | gimli::DW_TAG_volatile_type => self.type_of(kind),
            _ => Some(kind),
        }
    }

    fn size(&self, typed: UnitOffset) -> Option<usize> {
        self.number(self.type_of(typed)?, gimli::DW_AT_byte_size)
    }

    fn location(&self, variable: UnitOffset) -> Option<u64> {
        let expression = self.attribute(variable, gimli::DW_AT_location)?.exprloc_value()?;
        match expression.operations(self.unit.encoding()).next().ok()?? {
            Operation::Address { address } => Some(address),
            Operation::AddressIndex { index } => self.unit.address(index).ok(),
            _ => None,
        }
    }

    fn children(&self, parent: UnitOffset) -> Vec<UnitOffset> {
        let mut found = Vec::new();
        let mut list = || {
            let mut tree = self.unit.entries_tree(Some(parent))?;
            let mut children = tree.root()?.children();
            while let Some(child) = children.next()? {
                found.push(child.entry().offset());
            }
            gimli::Result::Ok(())
        };
        list().ok();
        found
    }

    fn attribute(&self, entry: UnitOffset, name: DwAt) -> Option<AttributeValue<Reader<'a>>> {
        self.unit.entry(entry).ok()?.attr_value(name).ok()?
    }

    fn tag(&self, entry: UnitOffset) -> Option<gimli::DwTag> {
        Some(self.unit.entry(entry).ok()?.tag())
    }

    fn name(&self, entry: UnitOffset) -> Option<String> {
        Some(self.unit.attr_string(self.attribute(entry, gimli::DW_AT_name)?).ok()?.to_string_lossy().into())
    }

    fn number(&self, entry: UnitOffset, name: DwAt) -> Option<usize> {
        Some(self.attribute(entry, name)?.udata_value()? as usize)
    }

    fn reference(&self, entry: UnitOffset, name: DwAt) -> Option<UnitOffset> {
        if let AttributeValue::UnitRef(target) = self.attribute(entry, name)? { Some(target) } else { None }
    }
}

fn word_at(address: usize) -> usize {
    // SAFETY: only called for a member that the debug information places inside a live object.
    unsafe { *(address as *const usize) }
}
