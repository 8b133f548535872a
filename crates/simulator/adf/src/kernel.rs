//! A compiled C++ kernel as the engine sees it.

use std::cell::Cell;
use std::ffi::{CString, c_void};
use std::ptr::null_mut;

use espalier_array::{Direction, Node, PortKind};
use espalier_engine::{Core, KernelBody};

use crate::border::{Row, Slot, TileState, Value};
use crate::elaborate::{Bypass, KernelInstance};
use crate::guards::Guards;

/// One vector load and one store.
const COPIED_BYTES_PER_CYCLE: usize = 32;

thread_local! {
    /// The kernel whose own code is running. Null while the engine or `main` runs. It is kept by thread, since
    /// threads that the user's code starts run no kernel.
    static RUNNING: Cell<*mut Context> = const { Cell::new(null_mut()) };
}

/// What the calls of a running kernel work on.
pub struct Context {
    core: *mut Core,
    pub name: CString,
    pub ports: Vec<(Direction, PortKind)>,
    pub guards: Option<Guards>,
}

pub struct CompiledKernel {
    row: Row,
    /// Never freed, as a suspended kernel may hold it to the end.
    context: *mut Context,
    tile: *mut TileState,
    arguments: Vec<Value>,
    slots: Vec<Slot>,
    /// The ports whose memory the engine holds around each call.
    held: Vec<usize>,
    bypass: Option<Bypass>,
    instance: *mut c_void,
}

impl CompiledKernel {
    pub fn new(node: &Node, kernel: &KernelInstance, row: Row, tile: *mut TileState, memory_check: bool) -> Self {
        let slot = |kind| match kind {
            PortKind::Buffer(buffer) => {
                Slot { data: null_mut(), bytes: buffer.bytes, margin_bytes: buffer.margin_bytes }
            }
            PortKind::Parameter(parameter) => Slot { data: null_mut(), bytes: parameter.bytes, margin_bytes: 0 },
            _ => Slot { data: null_mut(), bytes: 0, margin_bytes: 0 },
        };
        let is_held = |&port: &usize| match node.ports[port].kind {
            PortKind::Buffer(buffer) => !buffer.asynchronous,
            kind => matches!(kind, PortKind::Parameter(_)),
        };
        let mut slots: Vec<Slot> = node.ports.iter().map(|port| slot(port.kind)).collect();
        kernel.exact_bytes.iter().for_each(|(&port, &bytes)| slots[port].bytes = bytes);
        let context = Context {
            core: null_mut(),
            name: CString::new(node.name.as_str()).unwrap_or_default(),
            ports: node.ports.iter().map(|port| (port.direction, port.kind)).collect(),
            guards: memory_check.then(|| Guards::new(node, &slots)),
        };
        Self {
            row,
            context: Box::into_raw(Box::new(context)),
            tile,
            arguments: kernel.arguments.iter().map(|bytes| private_copy(bytes)).collect(),
            held: (0..slots.len()).filter(is_held).collect(),
            bypass: kernel.bypass.clone(),
            slots,
            instance: null_mut(),
        }
    }

    /// Runs the user's code, which returns the cycles that it has not yet reported.
    fn enter(&mut self, core: &mut Core, code: impl FnOnce(&mut Self) -> u64) {
        // SAFETY: the context is never freed, and no reference to it is alive between calls.
        unsafe { (*self.context).core = core };
        RUNNING.set(self.context);
        let cycles = code(self);
        RUNNING.set(null_mut());
        core.advance(cycles);
    }

    /// Copies the inputs to the outputs in place of a call, if the control says so.
    fn is_bypassed(&self, core: &mut Core) -> bool {
        let Some(Bypass { control, negated, pairs }) = &self.bypass else { return false };
        if core.bytes(*control).iter().any(|&byte| byte != 0) == *negated {
            return false;
        }
        for &(from, to) in pairs {
            let block = core.bytes(from)[self.slots[from].margin_bytes as usize..].to_vec();
            core.bytes(to)[..block.len()].copy_from_slice(&block);
            core.advance(block.len().div_ceil(COPIED_BYTES_PER_CYCLE) as u64);
        }
        true
    }

    fn guards(&mut self) -> Option<&mut Guards> {
        // SAFETY: as in `enter`.
        unsafe { (*self.context).guards.as_mut() }
    }
}

impl KernelBody for CompiledKernel {
    fn init(&mut self, core: &mut Core) {
        self.enter(core, |kernel| {
            let mut cycles = 0;
            // SAFETY: the row was generated for these ports and arguments.
            kernel.instance = unsafe {
                (kernel.row.create)(kernel.slots.as_ptr(), kernel.arguments.as_ptr(), kernel.tile, &mut cycles)
            };
            cycles
        });
    }

    fn call(&mut self, core: &mut Core) {
        if self.is_bypassed(core) {
            return;
        }
        for index in 0..self.held.len() {
            let port = self.held[index];
            let memory = core.buffer(port);
            self.slots[port].data = self.guards().map_or(memory, |guards| guards.open(port, memory)).cast();
        }
        // SAFETY: the instance came from this row, and the slots' memory is held until the call returns.
        self.enter(core, |kernel| unsafe { (kernel.row.call)(kernel.instance, kernel.slots.as_ptr(), kernel.tile) });
        for index in 0..self.held.len() {
            let port = self.held[index];
            if let Some(guards) = self.guards() {
                guards.close(port);
            }
        }
    }
}

/// Kernels load whole vectors from their tables, so there is room to spare at the end.
fn private_copy(bytes: &[u8]) -> Value {
    #[repr(align(64))]
    #[derive(Clone, Copy)]
    struct Line(#[expect(dead_code, reason = "read by the kernel")] [u8; 64]);
    const SPARE_LINES: usize = 4;
    let data: *mut u8 = vec![Line([0; 64]); bytes.len().div_ceil(64) + SPARE_LINES].leak().as_mut_ptr().cast();
    // SAFETY: the new memory is at least that long.
    unsafe { data.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
    Value { data: data.cast(), bytes: bytes.len() }
}

/// Serves a call from the running kernel, or returns `None` where none is running. The work may switch to other
/// kernels before it returns.
#[inline(always)]
pub fn with_running<T>(work: impl FnOnce(&mut Context, &mut Core) -> T) -> Option<T> {
    let context = RUNNING.replace(null_mut());
    // SAFETY: only the kernel's own coroutine gets here, and both outlive its call.
    let result = unsafe { context.as_mut().map(|context| (&mut *context.core, context)) }
        .map(|(core, context)| work(context, core));
    RUNNING.set(context);
    result
}
