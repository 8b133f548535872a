//! Where ways meet again. A branch that is cheaper to run on both sides becomes selects.

use std::collections::HashMap;

use super::Builder;
use super::locals::{Cell, Locals};
use super::walk::Edge;
use crate::code::{
    ACCESS_BYTES, Effect, Item, Linear, Operation, OperationId, PIECE_BYTES, Piece, RegisterFile, Value,
};
use crate::select::Instruction;

/// A branch whose ways have not all met yet.
pub struct Fork {
    branch: OperationId,
    /// Of its first edge.
    serial: usize,
    /// The items from this one on lie on its ways.
    first_item: usize,
    scopes: Vec<usize>,
}

impl Builder<'_> {
    pub fn fork(&self, edges: &[Edge]) -> Option<Fork> {
        let (first, branch) = (edges.first()?, edges.first()?.test.as_ref()?.branch);
        let is_last = matches!(self.items[..], [.., Item::Operation(last), Item::Cut(_)] if last == branch);
        let scopes = self.state.scopes.clone();
        is_last.then(|| Fork { branch, serial: first.serial, first_item: self.items.len() - 2, scopes })
    }

    /// Makes one edge of several to the same block. `latest` is the newest edge that leads elsewhere.
    pub fn join(&mut self, mut edges: Vec<Edge>, forks: &mut Vec<Fork>, latest: Option<usize>) -> Edge {
        if edges.len() == 1 {
            return edges.remove(0);
        }
        let earliest = edges.iter().map(|edge| edge.serial).min().unwrap_or(0);
        let closed = forks.iter().rposition(|fork| fork.serial <= earliest);
        let closed = closed.filter(|&at| latest.is_none_or(|latest| latest < forks[at].serial));
        let fork = closed.and_then(|at| forks.drain(at..).next());
        let decider = fork.filter(|fork| self.flatten(fork, edges.len())).map(|fork| fork.branch);
        if decider.is_none() {
            self.close();
        }
        let mut joined = Edge { serial: self.next_serial(), test: None, ..edges[0].clone() };
        let shared = |at: &usize| edges.iter().all(|edge| edge.state.scopes.get(*at) == joined.state.scopes.get(*at));
        let depth = (0..joined.state.scopes.len()).take_while(shared).count();
        joined.state.scopes.truncate(depth);
        self.state = joined.state;
        if edges.iter().any(|edge| edge.state.last_store != self.state.last_store) {
            self.forget_memory();
        }
        joined.phis = (0..joined.phis.len())
            .map(|at| self.merge(&edges.iter().map(|edge| edge.phis[at].clone()).collect::<Vec<_>>(), decider, true))
            .collect();
        self.merge_locals(&edges, decider);
        joined.state = self.state.clone();
        self.open = Some((joined.to, joined.serial));
        joined
    }

    /// Makes straight code of a fork's ways, if they are short and whatever one stores the others store too.
    fn flatten(&mut self, fork: &Fork, ways: usize) -> bool {
        let (mut issues, mut stores) = (0, HashMap::<Linear, Vec<OperationId>>::new());
        for item in &self.items[fork.first_item..] {
            let (id, operation) = match item {
                Item::Operation(id) => (*id, &self.operations[*id]),
                Item::Loop(_) => return false,
                Item::Cut(block) if self.function.blocks[*block].returns() => return false,
                _ => continue,
            };
            match (&operation.access, operation.instruction) {
                (Some(access), _) if access.is_store => stores.entry(access.address.clone()).or_default().push(id),
                (_, Instruction::Branch) => {}
                (_, Instruction::Routine) => return false,
                _ if operation.effect == Effect::Observable => return false,
                (_, instruction) => issues += u32::from(instruction.issues()),
            }
        }
        if issues > self.core.selected_issues || stores.values().any(|same| same.len() < ways) {
            return false;
        }
        let mut sunk: Vec<_> = stores.into_values().collect();
        sunk.sort_unstable();
        let mut items = self.items.split_off(fork.first_item);
        items.retain(|item| match *item {
            Item::Operation(id) => !self.operations[id].stores(),
            _ => !matches!(item, Item::Cut(_)),
        });
        for item in &items {
            let &Item::Operation(id) = item else { continue };
            self.histories[id].scope = fork.scopes.last().copied().unwrap_or(0);
            let operation = &mut self.operations[id];
            if operation.instruction == Instruction::Branch {
                (operation.instruction, operation.effect) = (Instruction::Nothing, Effect::None);
            }
        }
        self.items.extend(items);
        sunk.into_iter().for_each(|same| self.store_one_of(&same, fork.branch));
        true
    }

    fn store_one_of(&mut self, stores: &[OperationId], decider: OperationId) {
        let mut store = self.operations[stores[0]].clone();
        let bytes = store.access.as_ref().map_or(0, |access| access.bytes);
        let data: Vec<_> =
            stores.iter().flat_map(|&id| self.operations[id].data()).chain([Piece::of(decider)]).collect();
        let select = match bytes < PIECE_BYTES {
            true => Operation::new(Instruction::Scalar, data),
            false => Operation::new(Instruction::Compare, data).making(RegisterFile::Vector, bytes.min(ACCESS_BYTES)),
        };
        let (pieces, maker) = (select.result.map_or(1, |result| result.1), self.emit(select));
        store.inputs.retain(|input| input.1 != crate::code::Role::Data);
        self.emit(store.with((0..pieces).map(|index| Piece { maker, index }), crate::code::Role::Data));
    }

    /// `selects` is false for the further pieces of a register, which the same instruction selects.
    fn merge(&mut self, values: &[Value], decider: Option<OperationId>, selects: bool) -> Value {
        if values.iter().all(|value| *value == values[0]) {
            return values[0].clone();
        }
        let inputs: Vec<Piece> = values.iter().flat_map(|value| self.pieces_of(value)).collect();
        let register =
            values.iter().find_map(|it| if let Value::Register(it) = it { Some(it.len() as u32) } else { None });
        let instruction = match (decider, register) {
            (None, _) => Instruction::Merged,
            (_, None) => Instruction::Scalar,
            _ if selects => Instruction::Compare,
            _ => Instruction::Nothing,
        };
        let result = inputs
            .iter()
            .find_map(|it| self.operations[it.maker].result)
            .zip(register)
            .map(|(it, pieces)| (it.0, pieces));
        let origin = values.iter().find_map(|value| self.origin_of(&value.scalar()));
        let effect = if decider.is_some() { Effect::None } else { Effect::Pinned };
        let inputs = inputs.into_iter().chain(decider.map(Piece::of));
        let mut id = self.emit(Operation { result, origin, effect, ..Operation::new(instruction, inputs) });
        for _ in (2..values.len()).filter(|_| instruction == Instruction::Scalar) {
            id = self.emit(Operation { origin, ..Operation::new(instruction, [Piece::of(id)]) });
        }
        if let Some(decider) = decider.filter(|_| origin.is_some()) {
            self.choices.insert(id, (values.iter().map(Value::scalar).collect(), decider));
        }
        register.map_or(Value::Scalar(Linear::of(id)), |pieces| Value::register(id, pieces * PIECE_BYTES))
    }

    fn merge_locals(&mut self, edges: &[Edge], decider: Option<OperationId>) {
        let mut keys: Vec<_> =
            edges.iter().flat_map(|edge| Locals::differences(&edges[0].state.locals, &edge.state.locals)).collect();
        keys.sort_unstable();
        keys.dedup();
        for key in keys {
            let cells: Vec<&Cell> = edges.iter().filter_map(|edge| edge.state.locals.at(key)).collect();
            let values: Vec<_> = cells.iter().map(|cell| cell.value.clone()).collect();
            let bytes = cells.iter().map(|cell| cell.bytes).min().unwrap_or(4);
            let value = self.merge(&values, decider, key.1 % i64::from(self.table.register_bytes.min(64)) == 0);
            self.state.locals.put(key, Cell { bytes, value });
        }
    }
}
