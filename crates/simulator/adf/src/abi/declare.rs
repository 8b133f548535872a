//! Collects the statements that describe the graph.

use std::ffi::c_char;

use espalier_support::{Code, Error};
use serde_json::{Map, Value, json};

use super::{text, values};
use crate::border::{Field, FieldKind};
use crate::collector::{Attribute, Describer};
use crate::library;
use crate::process::{self, process};
use crate::statement::{Id, Statement};

const MOST_CALLERS: usize = 256;

#[unsafe(no_mangle)]
unsafe extern "C" fn espalier_declare(name: *const c_char, fields: *const Field, count: usize) -> u32 {
    // SAFETY: see the module above.
    let (name, fields) = unsafe { (text(name), values(fields, count)) };
    // SAFETY: as above.
    let fields: Map<String, Value> = fields.iter().map(|field| unsafe { field.entry() }).collect();
    let tagged = Value::Object(Map::from_iter([(name.to_string(), fields.into())]));
    let statement = serde_json::from_value(tagged)
        .unwrap_or_else(|error| refuse(&format!("{name} has a value that makes no sense: {error}")));
    if let Statement::BadIndex { node, list, index, count } = statement {
        refuse(&bad_index(node, &list, index, count));
    }
    process().collector.lock().declarations.add(statement) as u32
}

fn refuse(cause: &str) -> ! {
    refuse_as(Code::InvalidGraph, cause)
}

fn refuse_as(code: Code, cause: &str) -> ! {
    process::refuse(&Error::new(code, cause).at(&process().request.graph))
}

fn bad_index(node: Id, list: &str, index: i64, count: usize) -> String {
    let owner = match process().collector.lock().declarations.get(node) {
        Statement::Nothing {} => return format!("{list}[{index}] of a kernel or port is used before its create()"),
        Statement::Kernel(kernel) => match library::symbol_at(kernel.address) {
            Some(symbol) => format!("kernel {}, created at {},", library::function_name(&symbol), kernel.site),
            None if kernel.address == 0 => format!("kernel {}", kernel.type_name),
            None => format!("the kernel created at {}", kernel.site),
        },
        Statement::Plio(plio) => format!("PLIO {}", plio.name),
        Statement::Gmio { name, .. } => format!("GMIO {name}"),
        Statement::PacketSplit {} => "a pktsplit".into(),
        Statement::PacketMerge {} => "a pktmerge".into(),
        Statement::Platform {} => "the platform".into(),
        _ => "a buffer".into(),
    };
    format!("{owner} has no {list}[{index}]: it has {count} {list} port{}", if count == 1 { "" } else { "s" })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn espalier_attribute(object: u32, key: *const c_char, describe: Describer) -> *mut usize {
    // SAFETY: see the module above.
    let name = unsafe { text(key) }.into_owned();
    let new = || Attribute { key: key as usize, describe, value: Box::new(0) };
    &raw mut *process().collector.lock().attributes.entry((object, name)).or_insert_with(new).value
}

#[unsafe(no_mangle)]
extern "C" fn espalier_note_caller(object: u32, caller: usize) {
    let mut stack = [0usize; MOST_CALLERS];
    // SAFETY: the array has room for that many addresses.
    let depth = unsafe { libc::backtrace(stack.as_mut_ptr().cast(), MOST_CALLERS as i32) } as usize;
    let first = stack[..depth].iter().position(|&address| address == caller).unwrap_or(0);
    process()
        .collector
        .lock()
        .declarations
        .callers
        .insert(object as Id, stack[first..depth].iter().rev().copied().collect());
}

#[unsafe(no_mangle)]
unsafe extern "C" fn espalier_refuse(message: *const c_char, unsupported: bool) -> ! {
    let code = if unsupported { Code::Unsupported } else { Code::CompileError };
    // SAFETY: see the module above.
    refuse_as(code, &unsafe { text(message) })
}

/// The body of each function that the graph file declares and does not define.
#[unsafe(no_mangle)]
unsafe extern "C" fn espalier_undefined(symbol: *const c_char) -> ! {
    // SAFETY: see the module above.
    let cause = format!("{} is called, but is not defined", library::demangle(&unsafe { text(symbol) }));
    refuse_as(Code::CompileError, &cause)
}

impl Field {
    /// # Safety
    /// `key` is a C string, and `data` is what `kind` says.
    unsafe fn entry(&self) -> (String, Value) {
        // SAFETY: the caller's promise.
        unsafe {
            let value = match self.kind {
                FieldKind::Flag => json!(self.whole != 0),
                FieldKind::Integer => json!(self.whole),
                FieldKind::Real => json!(self.fraction),
                FieldKind::Text => json!(text(self.data.cast())),
                FieldKind::Integers => json!(values(self.data.cast::<i32>(), self.whole as usize)),
                FieldKind::Bytes => json!(values(self.data.cast::<u8>(), self.whole as usize)),
            };
            (text(self.key).into_owned(), value)
        }
    }
}
