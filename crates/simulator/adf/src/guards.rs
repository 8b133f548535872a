//! `--enable-memory-check`. The compiler reports each load and store of a kernel, and the kernel works on copies of
//! its buffers that lie far apart, so that an access near one of them but outside it can only be a mistake.

use std::ptr::null_mut;

use espalier_array::{Direction, Node};

use crate::border::Slot;

/// On each side of a copy. More than all the memory that a core can address.
const GAP: usize = 1 << 20;

struct Guarded {
    name: String,
    copy: *mut u8,
    bytes: usize,
    written: bool,
    /// The engine's own memory, while the kernel holds it.
    original: *mut u8,
}

pub struct Guards(Vec<Guarded>);

impl Guards {
    pub fn new(node: &Node, slots: &[Slot]) -> Self {
        let guard = |(port, slot): (&espalier_array::Port, &Slot)| {
            let bytes = (slot.bytes + slot.margin_bytes) as usize;
            // The gaps are never touched, so they take no memory.
            let region = vec![0u8; if bytes == 0 { 0 } else { bytes + 2 * GAP + 64 }].leak().as_mut_ptr();
            let copy = region.wrapping_add(GAP + region.align_offset(64));
            Guarded {
                name: port.name.clone(),
                copy,
                bytes,
                written: port.direction == Direction::Out,
                original: null_mut(),
            }
        };
        Self(node.ports.iter().zip(slots).map(guard).collect())
    }

    /// Returns what the kernel is to use in place of `memory`.
    pub fn open(&mut self, port: usize, memory: *mut u8) -> *mut u8 {
        let guarded = &mut self.0[port];
        guarded.original = memory;
        // SAFETY: both are `bytes` long.
        unsafe { guarded.copy.copy_from_nonoverlapping(memory, guarded.bytes) };
        guarded.copy
    }

    pub fn close(&mut self, port: usize) {
        let guarded = &mut self.0[port];
        let original = std::mem::replace(&mut guarded.original, null_mut());
        if !original.is_null() {
            // SAFETY: both are `bytes` long, and the engine still holds the original.
            unsafe { original.copy_from_nonoverlapping(guarded.copy, guarded.bytes) };
        }
    }

    /// What is wrong with an access, if anything.
    pub fn fault(&self, address: usize, bytes: usize, verb: &str) -> Option<String> {
        self.0.iter().filter(|guarded| guarded.bytes > 0).find_map(|guarded| {
            let (offset, size) = (address.wrapping_sub(guarded.copy as usize) as isize, guarded.bytes as isize);
            let near = (-(GAP as isize)..size + GAP as isize).contains(&offset);
            let inside = offset >= 0 && offset.saturating_add_unsigned(bytes) <= size;
            if !near || (inside && !guarded.original.is_null()) {
                return None;
            }
            let (name, role) = (&guarded.name, if guarded.written { "output" } else { "input" });
            Some(match inside {
                true => format!("it {verb} its {role} buffer {name}, which it has not acquired"),
                false => format!(
                    "out of bounds: it {verb} {bytes} bytes at offset {offset} of its {role} buffer {name}, which holds {size} bytes"
                ),
            })
        })
    }
}
