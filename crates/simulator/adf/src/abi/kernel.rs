//! What a running kernel calls.

use std::ffi::c_char;
use std::slice;

use espalier_array::{Direction, PortKind};
use espalier_engine::Core;

use super::text;
use crate::kernel::{Context, with_running};
use crate::process::process;

/// Charges the cycles that the kernel has computed since its last call, and serves this one.
#[inline(always)]
fn serve<T>(busy: u64, work: impl FnOnce(&mut Context, &mut Core) -> T) -> T {
    let served = with_running(|context, core| {
        core.advance(busy);
        work(context, core)
    });
    served.unwrap_or_else(|| process().crash("it used a port or a core outside any kernel"))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn espalier_stream_read(port: u32, busy: u64, words: *mut u32, count: u32) -> bool {
    // SAFETY: see the module above.
    let words = unsafe { slice::from_raw_parts_mut(words, count as usize) };
    serve(busy, |_, core| core.read_words(port as usize, words))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn espalier_stream_write(port: u32, busy: u64, words: *const u32, count: u32, last: bool) {
    // SAFETY: see the module above.
    let words = unsafe { slice::from_raw_parts(words, count as usize) };
    serve(busy, |_, core| core.write_words(port as usize, words, last));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn espalier_cascade_read(port: u32, busy: u64, data: *mut u8, bytes: u32, beats: u32) {
    // SAFETY: see the module above.
    let data = unsafe { slice::from_raw_parts_mut(data, bytes as usize) };
    serve(busy, |_, core| core.read_cascade(port as usize, data, beats as _));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn espalier_cascade_write(port: u32, busy: u64, data: *const u8, bytes: u32, beats: u32) {
    // SAFETY: see the module above.
    let data = unsafe { slice::from_raw_parts(data, bytes as usize) };
    serve(busy, |_, core| core.write_cascade(port as usize, data, beats as _));
}

#[unsafe(no_mangle)]
extern "C" fn espalier_buffer_acquire(port: u32, busy: u64) -> *mut u8 {
    serve(busy, |context, core| {
        let memory = core.acquire(port as usize);
        context.guards.as_mut().map_or(memory, |guards| guards.open(port as usize, memory))
    })
}

#[unsafe(no_mangle)]
extern "C" fn espalier_buffer_release(port: u32, busy: u64) {
    serve(busy, |context, core| {
        if let Some(guards) = &mut context.guards {
            guards.close(port as usize);
        }
        core.release(port as usize);
    });
}

#[unsafe(no_mangle)]
extern "C" fn espalier_core_cycles(busy: u64) -> u64 {
    serve(busy, |_, core| core.now())
}

#[unsafe(no_mangle)]
extern "C" fn espalier_core_tile() -> u32 {
    serve(0, |_, core| (core.tile().column as u32) << 16 | core.tile().row as u32)
}

#[unsafe(no_mangle)]
extern "C" fn espalier_numbered_port(cascade: bool, output: bool, number: u32) -> u32 {
    let wanted = |(direction, kind): (Direction, PortKind)| {
        let fits =
            if cascade { kind == PortKind::Cascade } else { matches!(kind, PortKind::Stream | PortKind::Packet) };
        fits && (direction == Direction::Out) == output
    };
    let find = |ports: &[_]| (0..ports.len()).filter(|&port| wanted(ports[port])).nth(number as usize);
    serve(0, |context, _| find(&context.ports)).unwrap_or_else(|| {
        let (way, kind) = (if output { "output" } else { "input" }, if cascade { "cascade" } else { "stream" });
        process().crash(&format!("it uses {way} {kind} {number}, which is not among its arguments"))
    }) as u32
}

#[unsafe(no_mangle)]
extern "C" fn espalier_packet_id(port: u32, branch: u32) -> u32 {
    serve(0, |_, core| core.packet_id(port as usize, branch as _))
}

#[unsafe(no_mangle)]
extern "C" fn espalier_packet_header(packet_type: u32, id: u32) -> u32 {
    serve(0, |_, core| core.packet_header(packet_type, id))
}

#[unsafe(no_mangle)]
extern "C" fn espalier_kernel_name() -> *const c_char {
    with_running(|context, _| context.name.as_ptr()).unwrap_or(c"main".as_ptr())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn espalier_fail(message: *const c_char) -> ! {
    // SAFETY: see the module above.
    process().crash(&unsafe { text(message) })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn espalier_warn(message: *const c_char) {
    // SAFETY: see the module above.
    process().notices.warnings.add(&unsafe { text(message) });
}
