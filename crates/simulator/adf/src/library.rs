//! Shared libraries of the user's code. None is ever unloaded.

use std::ffi::{CStr, CString, c_void};
use std::os::fd::{AsRawFd, IntoRawFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{fs, io, mem};

use espalier_support::{Code, Error, Result};
pub use espalier_symbols::{demangle, function_name};

#[derive(Clone, Copy)]
pub struct Library(*mut c_void);

impl Library {
    /// Runs the library's static constructors. Libraries loaded later can use its symbols if it is `global`.
    pub fn load(path: &Path, global: bool) -> Result<Self> {
        let name =
            CString::new(path.as_os_str().as_bytes()).map_err(|_| Error::invalid_argument("a path holds NUL"))?;
        let scope = if global { libc::RTLD_GLOBAL } else { libc::RTLD_LOCAL };
        // SAFETY: running the user's code is this process's purpose, and `name` ends with NUL.
        let handle = unsafe { libc::dlopen(name.as_ptr(), libc::RTLD_NOW | scope) };
        if !handle.is_null() {
            return Ok(Self(handle));
        }
        // SAFETY: after a failure, dlerror returns a C string.
        let reason = unsafe { CStr::from_ptr(libc::dlerror()) }.to_string_lossy();
        Err(match reason.split_once("undefined symbol: ") {
            Some((_, symbol)) => {
                Error::new(Code::CompileError, format!("{} is used, but is not defined", demangle(symbol)))
            }
            None => Error::new(Code::IoError, reason),
        })
    }

    /// Loads the library again, with globals and statics of its own.
    pub fn load_copy(path: &Path) -> Result<Self> {
        let copy = || {
            let (mut file, name) = anonymous_file()?;
            io::copy(&mut fs::File::open(path)?, &mut file)?;
            // The loader knows a library by its name, so the descriptor's number must not come up again.
            let _ = file.into_raw_fd();
            Ok(name)
        };
        Self::load(&copy().map_err(|error| Error::io(path, &error))?, false)
    }

    pub fn symbol(self, name: &CStr) -> Option<*mut c_void> {
        // SAFETY: the handle stays open for ever.
        Some(unsafe { libc::dlsym(self.0, name.as_ptr()) }).filter(|address| !address.is_null())
    }
}

#[cfg(target_os = "linux")]
fn anonymous_file() -> io::Result<(fs::File, PathBuf)> {
    use std::os::fd::FromRawFd;
    // SAFETY: the name is a C string.
    let descriptor = unsafe { libc::memfd_create(c"kernel".as_ptr(), libc::MFD_CLOEXEC) };
    if descriptor < 0 {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: nothing else owns the new descriptor.
    let file = unsafe { fs::File::from_raw_fd(descriptor) };
    // Not /proc/self, which a debugger would take for its own.
    let name = format!("/proc/{}/fd/{}", std::process::id(), file.as_raw_fd());
    Ok((file, name.into()))
}

#[cfg(not(target_os = "linux"))]
fn anonymous_file() -> io::Result<(fs::File, PathBuf)> {
    let file = tempfile::tempfile()?;
    let name = format!("/dev/fd/{}", file.as_raw_fd());
    Ok((file, name.into()))
}

fn locate(address: usize) -> Option<libc::Dl_info> {
    // SAFETY: dladdr only looks the address up, and all zeros is a valid Dl_info.
    unsafe {
        let mut info: libc::Dl_info = mem::zeroed();
        (libc::dladdr(address as *const c_void, &mut info) != 0).then_some(info)
    }
}

/// From the start of the library that holds the address, as its symbols count; or 0.
pub fn offset_of(address: usize) -> usize {
    locate(address).map_or(0, |info| address - info.dli_fbase as usize)
}

/// The symbol of the exported function or global that starts at this address.
pub fn symbol_at(address: usize) -> Option<String> {
    let info = locate(address).filter(|info| info.dli_saddr as usize == address && !info.dli_sname.is_null())?;
    // SAFETY: a symbol's name is a C string in a library that stays loaded.
    Some(unsafe { CStr::from_ptr(info.dli_sname) }.to_string_lossy().into())
}
