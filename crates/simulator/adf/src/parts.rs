//! Reads the sums that a timed library keeps of its functions, loops and doubts.

use std::ffi::{CStr, c_char, c_void};

use crate::library::Library;

/// The mirror of `espalier::cost::PartTotals`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct PartTotals {
    pub passes: i64,
    pub cycles: f64,
    /// Of one call, or negative where that is not known.
    pub min: f64,
    pub max: f64,
}

type Totals = Vec<(String, PartTotals)>;
type AddPart = unsafe extern "C" fn(totals: *mut c_void, label: *const c_char, part: *const PartTotals);
type ListParts = unsafe extern "C" fn(add: AddPart, totals: *mut c_void);

/// The address of a library's `espalier_profile`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Parts(usize);

impl Parts {
    /// None for a library that is not timed.
    pub fn of(library: Library) -> Option<Self> {
        library.symbol(c"espalier_profile").map(|address| Self(address as usize))
    }

    /// Each part with its label.
    pub fn totals(self) -> Totals {
        let mut totals = Totals::new();
        // SAFETY: our headers define it with this signature, and `add` gets back the list that it expects.
        unsafe {
            let list = std::mem::transmute::<*mut c_void, ListParts>(self.0 as *mut c_void);
            list(add, std::ptr::from_mut(&mut totals).cast());
        }
        totals
    }
}

unsafe extern "C" fn add(totals: *mut c_void, label: *const c_char, part: *const PartTotals) {
    // SAFETY: `totals` passed its list, and the library passes a C string and that part's totals.
    unsafe { (*totals.cast::<Totals>()).push((CStr::from_ptr(label).to_string_lossy().into(), *part)) };
}
