//! The life of the runner: load the graph's library, and do what the parent asked.

use std::ffi::{CString, c_char, c_int, c_void};
use std::mem::transmute;
use std::path::Path;

use espalier_engine::Flow;
use espalier_support::{Code, Error, Result};
use serde_json::json;

use crate::library::Library;
use crate::process::{Process, refuse};
use crate::protocol::{Action, Request};
use crate::{design, faults, parent};

type Main = unsafe extern "C" fn(c_int, *const *const c_char, *const *const c_char) -> c_int;

/// Serves the one request that waits on descriptor 3, and ends the process.
pub fn serve() -> ! {
    let request = parent::receive().unwrap_or_else(|error| {
        eprintln!("{error}");
        std::process::exit(2)
    });
    if request.action == Action::Device {
        parent::answer(&json!(design::device_facts(&request).unwrap_or_else(|error| refuse(&error))));
        parent::exit_now(0);
    }
    let process = Process::start(request).unwrap_or_else(|error| refuse(&error));
    let request = &process.request;
    faults::install(request);
    let library = Library::load(&request.library, true).unwrap_or_else(|error| refuse(&error.at(&request.graph)));
    let main = main_of(library);
    // Graphs are nearly always globals. `main` is needed to find one only if there is none yet.
    let has_kernels = process.collector.lock().declarations.kernels().next().is_some();
    if has_kernels || main.is_none() {
        process.describe_unless_running();
    }
    faults::watch_exit();
    let code = match request.system.as_ref().and_then(|system| system.host.as_ref()) {
        Some(host) => {
            let main = load_host(&host.library).unwrap_or_else(|error| refuse(&error.at("the host program")));
            // Faults in the system show before the host prints anything, and generators can connect.
            process.host_call(|_| Ok((Flow::Continue, ())));
            call_main(main, &host.arguments)
        }
        None => call_main(main.unwrap_or_else(|| refuse(&no_main(request))), std::slice::from_ref(&request.graph)),
    };
    process.conclude(Some(code));
    std::process::exit(0)
}

fn main_of(library: Library) -> Option<Main> {
    // SAFETY: whatever its parameters, `main` can be called with these.
    library.symbol(c"main").map(|main| unsafe { transmute::<*mut c_void, Main>(main) })
}

fn load_host(path: &Path) -> Result<Main> {
    let hint = |error: Error| match error.code {
        Code::IoError => Error::invalid_input(format!("{error}; link it with espalier-host-g++")),
        _ => error,
    };
    main_of(Library::load(path, false).map_err(hint)?).ok_or(Error::new(Code::CompileError, "has no main()"))
}

fn call_main(main: Main, arguments: &[String]) -> i32 {
    let texts: Vec<_> = arguments.iter().map(|text| CString::new(&**text).unwrap_or_default()).collect();
    let pointers: Vec<_> = texts.iter().map(|text| text.as_ptr()).chain([std::ptr::null()]).collect();
    type Guard = unsafe extern "C" fn(Main, c_int, *const *const c_char, *const *const c_char) -> c_int;
    let (count, environment) = (texts.len() as c_int, [std::ptr::null()]);
    // SAFETY: both lists end with null, and outlive the call. The guard, which catches C++ exceptions, is that of
    // adf/graph/process.h.
    unsafe {
        match transmute::<*mut c_void, Option<Guard>>(libc::dlsym(libc::RTLD_DEFAULT, c"espalier_guard_main".as_ptr()))
        {
            Some(guard) => guard(main, count, pointers.as_ptr(), environment.as_ptr()),
            None => main(count, pointers.as_ptr(), environment.as_ptr()),
        }
    }
}

fn no_main(request: &Request) -> Error {
    let defined = if request.timed { "__AIESIM__" } else { "__X86SIM__" };
    Error::new(Code::CompileError, format!("there is no main() where {defined} is defined")).at(&request.graph)
}
