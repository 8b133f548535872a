//! What a host program calls to run PL kernels. `crates/simulator/fabric/include/espalier/pl/xrt.h` declares them.

use std::ffi::{CStr, c_char};

use espalier_engine::Flow;
use espalier_fabric::Fabric;
use espalier_support::{Error, Result};

use super::host_call;
use crate::border::Value;
use crate::session::Session;

/// What a host's look at a running kernel costs, so that a polling loop lets time pass.
const POLL_CYCLES: u64 = 100;

fn pl_call<T>(work: impl FnOnce(&mut Session, &Fabric) -> Result<(Flow, T)>) -> T {
    host_call(|session| {
        let fabric = session.fabric.clone().ok_or(Error::invalid_argument("PL kernels need --system"))?;
        work(session, &fabric)
    })
}

fn now_ps(session: &Session) -> u64 {
    (session.simulation.now() as f64 * 1e6 / session.design.device.clock_mhz).round() as u64
}

#[unsafe(no_mangle)]
unsafe extern "C" fn espalier_pl_open(kernel: *const c_char) {
    // SAFETY: our header passes a C string.
    let kernel = unsafe { CStr::from_ptr(kernel) }.to_string_lossy();
    pl_call(|_, fabric| Ok((Flow::Continue, fabric.instances(&kernel)?)));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn espalier_pl_start(kernel: *const c_char, values: *const Value, count: usize) -> u32 {
    // SAFETY: our header passes a C string, and `count` values whose data is null or has that many bytes.
    let (kernel, values) = unsafe {
        let bytes = |value: &Value| {
            (!value.data.is_null()).then(|| std::slice::from_raw_parts(value.data.cast::<u8>(), value.bytes).to_vec())
        };
        (CStr::from_ptr(kernel).to_string_lossy(), (0..count).map(|index| bytes(&*values.add(index))).collect())
    };
    pl_call(|session, fabric| {
        let run = fabric.start(&kernel, values, now_ps(session))?;
        session.pl_runs.push(run);
        Ok((Flow::Continue, session.pl_runs.len() as u32 - 1))
    })
}

#[unsafe(no_mangle)]
extern "C" fn espalier_pl_wait(run: u32) {
    pl_call(|session, fabric| {
        let run = session.pl_runs[run as usize];
        Ok((session.simulation.wait_outside(&mut || fabric.finished_at(run))?, ()))
    });
}

#[unsafe(no_mangle)]
extern "C" fn espalier_pl_poll(run: u32) -> bool {
    pl_call(|session, fabric| {
        let flow = session.simulation.sleep(POLL_CYCLES)?;
        Ok((flow, fabric.finished_at(session.pl_runs[run as usize]).is_some_and(|time_ps| time_ps <= now_ps(session))))
    })
}

#[unsafe(no_mangle)]
extern "C" fn espalier_host_cycles() -> u64 {
    host_call(|session| Ok((Flow::Continue, session.simulation.now())))
}
