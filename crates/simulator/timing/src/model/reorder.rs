//! Another order for operations that need too many registers in the order they were written.

use std::collections::HashMap;

use super::schedule::slot_of;
use super::value::{Operation, OperationId};

/// Puts each operation just before the first that needs it, within each iteration. `starts` bounds the iterations.
/// Port operations keep their order. None if something holds up the core, since nothing may cross that.
pub fn on_demand(operations: &[Operation], starts: &[OperationId]) -> Option<Vec<Operation>> {
    let mut order: Vec<OperationId> = (0..*starts.first()?).collect();
    for bounds in starts.windows(2) {
        order.extend(iteration_on_demand(operations, bounds[0], bounds[1])?);
    }
    let mut new_id = vec![0; order.len()];
    order.iter().enumerate().for_each(|(new, &old)| new_id[old] = new);
    let renumbered = |&old: &OperationId| {
        let mut operation = operations[old].clone();
        let named = operation.inputs.iter_mut().chain(&mut operation.addends).chain(&mut operation.after);
        named.for_each(|id| *id = new_id[*id]);
        operation
    };
    Some(order.iter().map(renumbered).collect())
}

fn iteration_on_demand(operations: &[Operation], start: OperationId, end: OperationId) -> Option<Vec<OperationId>> {
    let mut last_on_port = HashMap::new();
    let mut needs: Vec<Vec<OperationId>> = Vec::new();
    let mut is_read = vec![false; end - start];
    for (id, operation) in operations.iter().enumerate().take(end).skip(start) {
        let slot = slot_of(operation);
        if slot.is_none() && operation.issues > 0 {
            return None;
        }
        operation.operands().filter(|&input| input >= start).for_each(|input| is_read[input - start] = true);
        let previous = if operation.unit.is_transfer() { last_on_port.insert(slot, id) } else { None };
        let mut needed: Vec<_> =
            operation.operands().chain(operation.after).chain(previous).filter(|&other| other >= start).collect();
        needed.sort_unstable_by(|a, b| b.cmp(a));
        needs.push(needed);
    }
    let mut order = Vec::new();
    let mut is_placed = vec![false; end - start];
    let mut pending: Vec<_> = (start..end).rev().filter(|id| !is_read[id - start]).collect();
    while let Some(&id) = pending.last() {
        if let Some(needed) = needs[id - start].pop() {
            pending.push(needed);
        } else {
            pending.pop();
            if !std::mem::replace(&mut is_placed[id - start], true) {
                order.push(id);
            }
        }
    }
    Some(order)
}
