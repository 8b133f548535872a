//! Finds the operations that a result depends on, and those that fuse with a load or a store.

use crate::code::{Code, Effect, Role, for_each_operation};
use crate::select::Instruction;

pub fn mark(Code { operations, items }: &mut Code) {
    let mut pending = Vec::new();
    for_each_operation(items, &mut |id| {
        pending.extend((operations[id].effect == Effect::Observable).then_some((id, Role::Data)))
    });
    // A counter that only addresses read is stepped by the address generators.
    let mut is_read = vec![false; operations.len()];
    while let Some((id, role)) = pending.pop() {
        let operation = &mut operations[id];
        if !std::mem::replace(&mut operation.is_live, true) {
            pending.extend(operation.inputs.iter().map(|&(piece, role)| (piece.maker, role)));
            pending.extend(operation.step.iter().flat_map(|step| step.symbols()).map(|id| (id, Role::Address)));
        }
        if (role != Role::Address || operation.step.is_none()) && !std::mem::replace(&mut is_read[id], true) {
            pending.extend(operation.next.iter().flatten().map(|piece| (piece.maker, Role::Data)));
        }
    }
    // Whether all that reads a result stores it, and whether all that reads it widens it.
    let mut readers = vec![(true, true); operations.len()];
    for reader in operations.iter().filter(|operation| operation.is_live) {
        for piece in reader.inputs.iter().map(|input| &input.0).chain(reader.next.iter().flatten()) {
            readers[piece.maker].0 &= reader.instruction == Instruction::Store;
            readers[piece.maker].1 &= matches!(reader.instruction, Instruction::Ups | Instruction::Unpack);
        }
    }
    for id in 0..operations.len() {
        let loads: Vec<_> =
            operations[id].data().map(|it| it.maker).filter(|&it| operations[it].result.is_some()).collect();
        let is_loaded = |&load: &usize| operations[load].instruction == Instruction::Load && readers[load].1;
        match operations[id].instruction {
            Instruction::Srs | Instruction::Pack if readers[id].0 => {
                (operations[id].is_fused, operations[id].result) = (true, None)
            }
            Instruction::Ups | Instruction::Unpack if !loads.is_empty() && loads.iter().all(is_loaded) => {
                operations[id].is_fused = true
            }
            _ => {}
        }
    }
}
