//! Moves out of a loop what each iteration would repeat.

use std::collections::HashSet;

use super::Builder;
use super::loops::Iteration;
use crate::code::{Access, Effect, Item, Operation, OperationId, Piece, for_each_operation};
use crate::select::Instruction;

impl<'a> Builder<'a> {
    /// The accesses of a loop, or None if it holds something that may read or change any memory.
    fn accesses(&self, items: &[Item]) -> Option<Vec<(OperationId, Access)>> {
        let (mut accesses, mut is_closed) = (Vec::new(), true);
        for_each_operation(items, &mut |id| {
            use Instruction::*;
            let operation = &self.operations[id];
            accesses.extend(operation.access.clone().map(|access| (id, access)));
            is_closed &= operation.effect != Effect::Observable
                || !matches!(operation.instruction, Routine | Fence | Separator | Lock);
        });
        is_closed.then_some(accesses)
    }

    /// Puts the invariant operations before the loop, and gives a test for whether a value is one that it leaves alone.
    pub fn hoist(&mut self, iteration: &mut Iteration) -> impl Fn(&Self, OperationId) -> bool + use<'a> {
        let first = iteration.first;
        let mut hoisted: HashSet<OperationId> = HashSet::new();
        // What sets up the variables was emitted before the loop.
        hoisted.extend(
            self.items.iter().rev().map_while(|item| if let Item::Operation(id) = item { Some(*id) } else { None }),
        );
        for variable in &iteration.variables {
            if iteration.ways.back.as_ref().and_then(|back| variable.on(back)).as_ref() == Some(&variable.assumed) {
                self.operations[variable.operation].instruction = Instruction::Same;
                hoisted.insert(variable.operation);
            }
        }
        let accesses = self.accesses(&iteration.items);
        let is_unchanged = |builder: &Self, load: &Access| {
            let may_change =
                |(_, other): &(OperationId, Access)| other.is_store && builder.may_ever_overlap(other, load, first);
            let is_descriptor = load.origin.is_some_and(|origin| builder.aliases.descriptors.contains(&origin));
            accesses.as_ref().map_or(is_descriptor && !load.is_pointer, |accesses| !accesses.iter().any(may_change))
        };
        let is_outside = move |builder: &Self, id: OperationId| {
            id < first || builder.operations[id].instruction == Instruction::Given
        };
        let scope = iteration.outer_scope;
        iteration.items.retain(|item| {
            let &Item::Operation(id) = item else { return true };
            let operation = &self.operations[id];
            let is_invariant = operation.effect == Effect::None
                && operation
                    .inputs
                    .iter()
                    .all(|(piece, _)| is_outside(self, piece.maker) || hoisted.contains(&piece.maker))
                && operation.access.as_ref().is_none_or(|load| is_unchanged(self, load));
            if is_invariant {
                hoisted.insert(id);
                self.histories[id].scope = scope;
                self.items.push(Item::Operation(id));
            }
            !is_invariant
        });
        move |builder, id| is_outside(builder, id) || hoisted.contains(&id)
    }

    /// In any two iterations of the loop whose operations begin at `first`.
    fn may_ever_overlap(&self, a: &Access, b: &Access, first: OperationId) -> bool {
        let moves =
            a.address.symbols().any(|id| id >= first && self.operations[id].instruction == Instruction::Carried);
        (moves && a.address.distance(&b.address).is_some()) || self.aliases.may_overlap(a, b)
    }

    /// A member or element that each iteration writes, and nothing else reaches, stays in a register. Returns the
    /// stores that are left to do after the loop.
    pub fn keep_in_registers(
        &mut self,
        iteration: &mut Iteration,
        invariant: &impl Fn(&Self, OperationId) -> bool,
        carried: &mut Vec<OperationId>,
    ) -> Vec<OperationId> {
        let is_straight = iteration.items.iter().all(|item| !matches!(item, Item::Cut(_) | Item::Loop(_)));
        let accesses = self.accesses(&iteration.items).filter(|_| is_straight).unwrap_or_default();
        let (mut sunk, mut gone) = (Vec::new(), HashSet::new());
        for (store, access) in accesses.iter().rev().filter(|(_, access)| access.is_store) {
            let mut others = accesses.iter().filter(|(_, other)| self.aliases.may_overlap(access, other));
            if gone.contains(store)
                || !self.operations[*store]
                    .inputs
                    .iter()
                    .all(|it| it.1 != crate::code::Role::Address || invariant(self, it.0.maker))
                || !others.clone().all(|(_, other)| other.address == access.address && other.bytes == access.bytes)
            {
                continue;
            }
            gone.extend(others.clone().map(|other| other.0));
            sunk.push(*store);
            if let Some(&(load, _)) = others.find(|(_, other)| !other.is_store) {
                let (operation, next) =
                    (self.operations[load].clone(), self.operations[*store].data().map(Some).collect());
                let (pieces, origin) = (operation.result.map_or(1, |result| result.1), operation.origin);
                let maker = self.emit(operation);
                let initial = (0..pieces).map(|index| Piece { maker, index });
                self.operations[load] = Operation { next, origin, ..Operation::new(Instruction::Carried, initial) };
                carried.push(load);
            }
        }
        iteration.items.retain(|item| !matches!(item, Item::Operation(id) if gone.contains(id)));
        sunk
    }
}
