//! Which compiled code each kernel needs.

use std::collections::BTreeMap;

use crate::declarations::{Declarations, attribute};
use crate::library;
use crate::protocol::{GlobalTable, KernelCode, Request};
use crate::statement::{Id, KernelDeclaration, Statement};

pub fn kernel_code(declarations: &Declarations, id: Id, kernel: &KernelDeclaration) -> KernelCode {
    let last = |values: Vec<&String>| values.last().filter(|text| !text.is_empty()).map(|text| text.to_string());
    let offset = library::offset_of(kernel.address);
    let source = last(attribute!(declarations, id, Source).collect());
    let initializer = last(attribute!(declarations, id, InitializationFunction).collect());
    let argument_types: Vec<String> = declarations
        .about(id)
        .filter_map(|(_, statement)| match statement {
            Statement::ConstructorArgument(argument) => Some(argument.type_name.clone()),
            _ => None,
        })
        .collect();
    KernelCode {
        key: format!("{offset:x} {} {argument_types:?} {source:?} {initializer:?}", kernel.type_name),
        offset,
        type_name: kernel.type_name.clone(),
        method: last(attribute!(declarations, id, Method).collect()),
        argument_types,
        source,
        headers: attribute!(declarations, id, Header).cloned().collect(),
        initializer,
        site: (!kernel.site.file.is_empty()).then(|| kernel.site.to_string()),
    }
}

/// More than a core can address. The build driver keeps this much readable behind the stubs of undefined symbols.
const MOST_TABLE_BYTES: u32 = 256 << 10;

/// The global arrays that are connected to kernels, with their present content.
pub fn global_tables(declarations: &Declarations) -> Vec<GlobalTable> {
    let globals = declarations.iter().filter_map(|(_, statement)| match *statement {
        Statement::Table { bytes, address } => Some((address?, bytes.min(MOST_TABLE_BYTES))),
        _ => None,
    });
    let read = |(address, bytes): (usize, u32)| {
        let offset = Some(library::offset_of(address)).filter(|&offset| offset > 0)?;
        // SAFETY: the address lies in a loaded library, where the C++ has an array of this size.
        let content = unsafe { std::slice::from_raw_parts(address as *const u8, bytes as usize) };
        Some(GlobalTable { offset, hex: content.iter().map(|byte| format!("{byte:02x}")).collect() })
    };
    globals.collect::<BTreeMap<_, _>>().into_iter().filter_map(read).collect()
}

/// The name of the kernel's function. Before the code is built, only its place in the graph file is known.
pub fn kernel_name(code: &KernelCode, request: &Request) -> String {
    match (request.entries.get(&code.key), &code.site) {
        (Some(entry), _) => entry.name.clone(),
        (None, Some(site)) => format!("the kernel created at {site}"),
        (None, None) => code.type_name.clone(),
    }
}
