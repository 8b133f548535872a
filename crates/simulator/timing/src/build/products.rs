//! Multiplications and the butterflies of the FFT, put together from the instructions that the table names.

use super::Builder;
use super::hooks::Argument;
use super::memory::file_of;
use crate::code::{ACCESS_BYTES, Operation, OperationId, PIECE_BYTES, Piece, RegisterFile, Role, Value};
use crate::form::{Class, Element, Hook, Unit, fingerprint};
use crate::select::{Instruction, Product, SetUp};

/// What one shuffle or shift makes.
const OPERAND_BYTES: u32 = 64;

/// A factor of a product.
struct Factor<'a> {
    element: Element,
    /// Several where a symmetric product has two sides.
    operands: Vec<&'a Argument>,
    /// The lane at which a sliding product starts.
    start: Option<&'a Argument>,
}

impl Builder<'_> {
    /// The details are the elements of the factors, and the products in each lane. The first argument holds the sums.
    pub fn product(&mut self, hook: &Hook, arguments: &[Argument]) -> Value {
        let elements = [0, 1].map(|index| Element::decode(hook.detail(index)));
        let (points, lanes) = (hook.detail(2).max(1), hook.result.lanes().max(1));
        let row = self.table.product(hook, elements).unwrap_or_else(|| self.at_full_rate(hook, elements, points));
        let instruction = if elements[0].is_float { Instruction::FloatMultiply } else { Instruction::Multiply };
        let file = file_of(hook.result);
        let factors = factors(hook.unit, elements, &arguments[1..]);
        let (groups, steps) = (lanes.div_ceil(row.lanes.max(1)), points.div_ceil(row.points.max(1)));
        let constants: Vec<_> = arguments.iter().map(|argument| argument.value.scalar().known()).collect();
        let starts: Vec<Piece> =
            factors.iter().flat_map(|it| it.start).flat_map(|it| self.pieces_of(&it.value)).collect();
        let mut result = Vec::new();
        for group in 0..groups {
            let bytes = (hook.result.bytes / groups).max(PIECE_BYTES);
            let earlier = arguments[0].shape.is_register().then(|| arguments[0].share(group, groups));
            let mut sums: Vec<Piece> = earlier.into_iter().flatten().flatten().collect();
            sums = self.rearranged(sums, &row.sums, file, "before");
            for step in 0..steps {
                let lane = |factor| if factor == 0 { step * row.points } else { step * row.points + group * row.lanes };
                let [first, second] = [(0, &row.first), (1, &row.second)].map(|(index, set_up)| {
                    let share = if hook.unit == Unit::LaneProduct { (group, groups) } else { (0, 1) };
                    let is_own = hook.unit == Unit::MatrixProduct && index == 0;
                    self.set_up(&factors[index], set_up, share, lane(index), is_own.then_some(group))
                });
                for index in 0..row.multiplies as usize {
                    let inputs = first[index % first.len()]
                        .iter()
                        .chain(&second[index * second.len() / row.multiplies as usize]);
                    let multiply = Operation::new(instruction, inputs.chain(&starts).copied()).with(sums, Role::Addend);
                    let maker =
                        self.emit_once((hook.identity, &constants, group, step, index), multiply.making(file, bytes));
                    sums = pieces(maker, bytes);
                }
            }
            result.extend(self.rearranged(sums, &row.sums, file, "after").into_iter().map(Some));
        }
        Value::Register(Self::resized(&Value::Register(result.into()), hook.result.bytes).into())
    }

    /// The instructions that the multiplier's width and the accumulator's allow no fewer of.
    fn at_full_rate(&self, hook: &Hook, elements: [Element; 2], points: u32) -> Product {
        let sum_bytes = if elements[0].is_float { self.core.float_bits / 8 } else { 128 };
        let groups = hook.result.bytes.div_ceil(sum_bytes.max(1)).max(1);
        let lanes = hook.result.lanes().div_ceil(groups).max(1);
        let issues =
            self.core.multiply_issues((lanes * points).into(), elements[0].lane_bits(), elements[1].lane_bits());
        Product::native(lanes, points, issues as u32)
    }

    /// Takes the sums through `steps`, register by register.
    fn rearranged(&mut self, sums: Vec<Piece>, steps: &[Instruction], file: RegisterFile, when: &str) -> Vec<Piece> {
        let mut result = Vec::new();
        for part in sums.chunks((OPERAND_BYTES / PIECE_BYTES) as usize) {
            // The compiler sees that one product's last step and the next one's first undo each other.
            if let Some(before) = self.rearrangements.get(&part[0]).filter(|_| when == "before" && !steps.is_empty()) {
                result.extend(before);
                continue;
            }
            let (before, mut part) = (part.to_vec(), part.to_vec());
            for (index, &step) in steps.iter().enumerate() {
                let bytes = part.len() as u32 * PIECE_BYTES;
                part = pieces(self.emit_once((when, index), Operation::new(step, part).making(file, bytes)), bytes);
            }
            if when == "after" && !steps.is_empty() {
                self.rearrangements.insert(part[0], before);
            }
            result.extend(part);
        }
        result
    }

    /// The registers that the multiplications of one step read of a factor. There is at least one.
    fn set_up(
        &mut self,
        factor: &Factor,
        set_up: &SetUp,
        share: (u32, u32),
        lane: u32,
        group: Option<u32>,
    ) -> Vec<Vec<Piece>> {
        let mut whole = Vec::new();
        for operand in &factor.operands {
            whole.extend(match operand.shape.is_register() {
                true => self.placed(&operand.share(share.0, share.1)),
                false => {
                    let broadcast = Operation::new(self.table.scalar_factor, self.pieces_of(&operand.value));
                    pieces(
                        self.emit_once(&operand.value, broadcast.making(RegisterFile::Vector, ACCESS_BYTES)),
                        ACCESS_BYTES,
                    )
                }
            });
        }
        let mut registers = vec![whole];
        let chains: Vec<_> = set_up.once.iter().map(|&step| vec![step]).collect();
        registers = self.each_chain(registers, &chains, fingerprint("once"));
        let start = factor.start.map_or(0.into(), |start| start.value.scalar()).after(lane);
        let lanes = factor.operands.first().map_or(1, |operand| operand.shape.lanes().max(1));
        let start = start.known().map_or(start, |known| known.rem_euclid(lanes.into()).into());
        let lane_bits = if set_up.once.is_empty() { factor.element.lane_bits() } else { factor.element.bits };
        let is_in_place =
            start.known().is_some_and(|lane| lane * i64::from(lane_bits) % i64::from(8 * OPERAND_BYTES) == 0);
        if !is_in_place {
            registers = self.each_chain(
                registers,
                &vec![vec![Instruction::Shuffle]; set_up.shifts as usize],
                fingerprint(&start),
            );
        }
        self.each_chain(registers, &set_up.parts, fingerprint((&start, group)))
    }

    /// One result for each chain, or the registers as they are where there is none.
    fn each_chain(&mut self, registers: Vec<Vec<Piece>>, chains: &[Vec<Instruction>], key: u64) -> Vec<Vec<Piece>> {
        if chains.is_empty() {
            return registers;
        }
        let mut results = Vec::new();
        for (index, chain) in chains.iter().enumerate() {
            let mut inputs = registers[index * registers.len() / chains.len()].clone();
            for (position, &step) in chain.iter().enumerate() {
                let (file, bytes) = match step {
                    Instruction::FloatMultiply => (RegisterFile::Accumulator, OPERAND_BYTES),
                    Instruction::Srs => (RegisterFile::Vector, ACCESS_BYTES),
                    _ => (RegisterFile::Vector, OPERAND_BYTES),
                };
                // The first steps of two chains are one instruction where both broadcast the same lane.
                let chain = if step == Instruction::Broadcast { 0 } else { index };
                inputs = pieces(
                    self.emit_once((key, chain, position), Operation::new(step, inputs).making(file, bytes)),
                    bytes,
                );
            }
            results.push(inputs);
        }
        results
    }

    /// The details are the radix, the lanes, and the elements of inputs and twiddles. The last argument is the stage's
    /// vectorization. The library gives each value its register by hand, so none is counted here.
    pub fn butterfly(&mut self, hook: &Hook, arguments: &[Argument]) -> Value {
        let (radix, lanes) = (hook.detail(0), hook.detail(1));
        let [input, twiddle] = [2, 3].map(|index| Element::decode(hook.detail(index)));
        let row = self.table.butterfly(radix, input, twiddle);
        let scaled = |count: u32| (count * lanes).div_ceil(row.map_or(lanes, |row| row.lanes));
        let is_narrow = arguments.last().and_then(|it| it.value.scalar().known()).is_some_and(|run| run < lanes.into());
        let [shuffles, upshifts, roundings, multiplies] = match row {
            Some(row) => [
                if is_narrow { row.narrow_shuffles } else { row.shuffles },
                row.upshifts,
                row.roundings,
                row.multiplies,
            ]
            .map(scaled),
            None => {
                self.guess(
                    "the table has no FFT stage of these types, so only its products are counted",
                    radix * lanes,
                );
                [
                    0,
                    0,
                    0,
                    self.core.multiply_issues((radix * radix * lanes).into(), input.lane_bits(), twiddle.lane_bits())
                        as u32,
                ]
            }
        };
        let mut level: Vec<OperationId> =
            arguments.iter().take(2).flat_map(|it| it.pieces()).flatten().map(|it| it.maker).collect();
        level.dedup();
        level.iter().for_each(|&load| self.operations[load].result = None);
        let multiply = if input.is_float { Instruction::FloatMultiply } else { Instruction::Multiply };
        let late = if roundings > 0 { multiplies / 2 } else { 0 };
        let stores = hook.result.bytes.div_ceil(ACCESS_BYTES).max(radix);
        let finish = if input.is_float && input.bits == 32 { Instruction::Nothing } else { Instruction::Srs };
        for (instruction, count) in [
            (Instruction::Shuffle, shuffles),
            (Instruction::Ups, upshifts),
            (multiply, multiplies - late),
            (Instruction::Srs, roundings),
            (multiply, late),
            (finish, stores),
        ] {
            let (count, made) = (count as usize, level.len());
            let inputs = |index: usize| level[index * made / count..((index + 1) * made).div_ceil(count)].to_vec();
            let next: Vec<_> = (0..count)
                .map(|index| self.emit(Operation::new(instruction, inputs(index).into_iter().map(Piece::of))))
                .collect();
            // Only some of the inputs are shuffled or shifted up.
            if matches!(instruction, Instruction::Shuffle | Instruction::Ups) && count > 0 {
                level = next.into_iter().chain(level).collect();
            } else if count > 0 {
                level = next;
            }
        }
        let count = (hook.result.bytes / PIECE_BYTES) as usize;
        Value::Register((0..count).map(|at| Some(Piece::of(level[at * level.len() / count]))).collect())
    }
}

fn pieces(maker: OperationId, bytes: u32) -> Vec<Piece> {
    (0..bytes.div_ceil(PIECE_BYTES)).map(|index| Piece { maker, index }).collect()
}

/// A sliding product has coefficients and their start, then data and theirs. The others have just their two factors.
fn factors<'a>(unit: Unit, elements: [Element; 2], arguments: &'a [Argument]) -> [Factor<'a>; 2] {
    let is_start = |argument: &&Argument| unit == Unit::SlidingProduct && argument.shape.class == Class::Scalar;
    let mut operands = arguments.iter().filter(|argument| !is_start(argument));
    let mut starts = arguments.iter().filter(is_start);
    let first = Factor { element: elements[0], operands: Vec::from_iter(operands.next()), start: starts.next() };
    [first, Factor { element: elements[1], operands: operands.collect(), start: starts.next() }]
}
