//! Which accesses to memory the device's compiler must keep in order.

use std::collections::{HashMap, HashSet};

use crate::code::{Access, Linear, OperationId, Position};
use crate::form::ObjectId;

/// What is known of the origins of pointers.
#[derive(Default)]
pub struct Aliases {
    /// The variables whose addresses they are.
    pub objects: HashMap<OperationId, ObjectId>,
    /// No pointer from outside can lead to these: a function's own variables, and constants, which nothing changes.
    pub private: HashSet<OperationId>,
    /// For a pointer that was loaded, the origin of the structure that held it.
    pub holders: HashMap<OperationId, OperationId>,
    /// Structures that describe a port, and so hold no samples.
    pub descriptors: HashSet<OperationId>,
    /// The pointers of each origin that are declared `restrict`, and where.
    pub restricted: HashMap<OperationId, HashSet<(Linear, Position)>>,
    /// Pointers that wrap around, and so are known to stay within their own buffers.
    pub circular: HashSet<OperationId>,
    /// The compiler has seen the whole graph, and knows that ports are apart.
    pub knows_ports: bool,
}

impl Aliases {
    /// `restrict` on a port holds for its buffer.
    fn is_restricted(&self, origin: OperationId) -> bool {
        let holder = self.holders.get(&origin);
        self.restricted.contains_key(&origin)
            || holder.is_some_and(|holder| self.knows_ports || self.restricted.contains_key(holder))
    }

    pub fn may_overlap(&self, a: &Access, b: &Access) -> bool {
        if let Some(distance) = b.address.distance(&a.address) {
            return distance < a.bytes.into() && -distance < b.bytes.into();
        } else if a.is_pointer != b.is_pointer {
            return false;
        }
        let (Some(one), Some(other)) = (a.origin, b.origin) else { return true };
        if one == other {
            let Some(declared) = self.restricted.get(&one) else { return true };
            let start_apart = declared.iter().any(|first| declared.iter().any(|second| first.0 != second.0));
            let step_apart = declared.len() > 1 && a.address.symbols().all(|it| b.address.symbols().all(|id| id != it));
            return !start_apart && !step_apart;
        }
        let is_apart = |origin, access: &Access| {
            self.is_restricted(origin)
                || self.circular.contains(&origin)
                || self.private.contains(&origin)
                || (self.descriptors.contains(&origin) && access.address.terms.len() == 1 && access.bytes <= 8)
        };
        let are_variables = self.objects.contains_key(&one) && self.objects.contains_key(&other);
        !(are_variables || is_apart(one, a) || is_apart(other, b))
    }
}
