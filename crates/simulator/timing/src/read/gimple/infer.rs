//! Collects what one function of the dump shows about types.

use std::collections::HashMap;

use super::syntax::{self, Expression, Line, Place, Root, Step, Term, without_uid};
use super::types::{TypeId, Types};
use crate::form::{Class, Hook, Operator, Shape, Type};

pub type Location<'a> = Option<(&'a str, u32)>;
/// The variables outside functions, which the dump does not declare.
pub type Globals = HashMap<String, TypeId>;

#[derive(Default)]
pub struct Scope<'a> {
    /// Each block's number in the dump, and its lines.
    pub blocks: Vec<(&'a str, Vec<(Line<'a>, Location<'a>)>)>,
    /// The parameters that are declared `restrict`, without their numbers.
    pub restricted: Vec<&'a str>,
    locals: HashMap<&'a str, TypeId>,
    statics: HashMap<&'a str, TypeId>,
    /// A value carries its variable's name but not its number, so it may belong to any of several.
    namesakes: HashMap<&'a str, Vec<(String, TypeId)>>,
    values: HashMap<&'a str, TypeId>,
}

impl<'a> Scope<'a> {
    pub fn infer(
        signature: &'a str,
        lines: &'a [(String, Location<'a>)],
        types: &mut Types,
        globals: &mut Globals,
    ) -> Self {
        let mut scope = Self::default();
        for parameter in parameters(signature) {
            scope.declare(parameter, types);
            scope.restricted.extend(parameter.rsplit_once(" restrict ").map(|parts| without_uid(parts.1)));
        }
        let mut blocks: Vec<(&str, Vec<_>)> = Vec::new();
        for (line, location) in lines {
            if let Some((label, _)) = line.strip_prefix("<bb ").and_then(|rest| rest.split_once('>')) {
                blocks.push((label, Vec::new()));
            } else if let Some((_, block)) = blocks.last_mut() {
                let line = syntax::parse(line);
                scope.learn(&line, types, globals);
                block.push((line, *location));
            } else {
                let declaration = line.split(" = ").next().and_then(|it| it.split(" [value-expr").next());
                scope.declare(declaration.unwrap_or(line).trim_end_matches(';'), types);
            }
        }
        Self { blocks, ..scope }
    }

    fn declare(&mut self, declaration: &'a str, types: &mut Types) {
        let Some((spelling, variable)) = declaration.rsplit_once(' ') else { return };
        let (variable, lengths) = variable.split_at(variable.find('[').unwrap_or(variable.len()));
        let outside = spelling.strip_prefix("static ").or(spelling.strip_prefix("extern "));
        let spelling = format!("{}{lengths}", outside.unwrap_or(spelling));
        let id = types.spelled(&spelling);
        if outside.is_some() {
            self.statics.insert(variable, id);
        } else if without_uid(variable) == variable {
            self.values.insert(variable, id);
        } else {
            self.locals.insert(variable, id);
            self.namesakes.entry(without_uid(variable)).or_default().push((spelling.replace("const ", ""), id));
        }
    }

    pub fn is_local(&self, variable: &str) -> bool {
        variable == "<retval>" || self.locals.contains_key(variable)
    }

    fn candidates(&self, value: &str) -> &[(String, TypeId)] {
        self.namesakes.get(value.rsplit_once('_').map_or(value, |parts| parts.0)).map_or(&[], Vec::as_slice)
    }

    pub fn type_of_value(&mut self, value: &'a str, types: &mut Types) -> TypeId {
        if let Some(&id) = self.values.get(value) {
            return id;
        }
        let id = match self.candidates(value) {
            [(spelling, id), others @ ..] if others.iter().all(|other| other.0 == *spelling) => *id,
            _ => types.fresh(),
        };
        self.values.insert(value, id);
        id
    }

    /// A value that nothing else has typed takes what its possible variables have in common.
    pub fn settle_namesakes(&mut self, types: &mut Types) {
        let mut values: Vec<_> = self.values.iter().map(|(&value, &id)| (value, id)).collect();
        values.sort_unstable();
        for (value, id) in values {
            let known = types.get(id);
            let fits = |found: &Type| !(known.is_integral && found.is_float());
            let mut found = self.candidates(value).iter().filter_map(|it| types.get(it.1).scalar).filter(fits);
            if let (None, Some(first)) = (known.scalar, found.next())
                && found.all(|other| other.is_float() == first.is_float())
            {
                types.get_mut(id).scalar = Some(first);
            }
        }
    }

    pub fn type_of_root(&mut self, root: &Root<'a>, types: &mut Types, globals: &mut Globals) -> TypeId {
        match root {
            Root::Variable("<retval>") => *self.locals.entry("<retval>").or_insert_with(|| types.fresh()),
            Root::Variable(name) => (self.locals.get(name).or(self.statics.get(name)).copied())
                .unwrap_or_else(|| *globals.entry((*name).to_owned()).or_insert_with(|| types.fresh())),
            Root::Pointee(pointer) => match &**pointer {
                Term::AddressOf(place) => self.type_of_place(place, types, globals),
                other => {
                    let pointer = self.type_of(other, types, globals);
                    types.pointee(pointer)
                }
            },
        }
    }

    pub fn type_of_step(&mut self, outer: TypeId, step: &Step<'a>, types: &mut Types) -> TypeId {
        match *step {
            Step::Field(uid) => types.field(outer, uid),
            Step::Index(_) => types.element(outer),
            Step::View { spelling, is_pointer, .. } => {
                let id = types.spelled(spelling);
                if is_pointer { types.pointee(id) } else { id }
            }
        }
    }

    pub fn type_of_place(&mut self, place: &Place<'a>, types: &mut Types, globals: &mut Globals) -> TypeId {
        let root = self.type_of_root(&place.root, types, globals);
        place.steps.iter().fold(root, |outer, step| self.type_of_step(outer, step, types))
    }

    pub fn type_of(&mut self, term: &Term<'a>, types: &mut Types, globals: &mut Globals) -> TypeId {
        match term {
            Term::Value(value) => self.type_of_value(value, types),
            Term::Place(place) => self.type_of_place(place, types, globals),
            Term::AddressOf(place) => {
                self.type_of_place(place, types, globals);
                types.scalar(Type::Pointer)
            }
            Term::Integer(_) | Term::Float(_) | Term::Braces | Term::Bits(_) => types.fresh(),
        }
    }

    fn are_alike(&mut self, terms: &[&Term<'a>], types: &mut Types, globals: &mut Globals) {
        let is_constant =
            |term: &&&Term| matches!(term, Term::Integer(_) | Term::Float(_) | Term::Braces | Term::Bits(_));
        let ids: Vec<_> =
            terms.iter().filter(|it| !is_constant(it)).map(|it| self.type_of(it, types, globals)).collect();
        for &id in &ids {
            types.unify(ids[0], id);
            types.get_mut(id).is_integral |= terms.iter().any(|term| matches!(term, Term::Integer(_)));
        }
    }

    fn learn(&mut self, line: &Line<'a>, types: &mut Types, globals: &mut Globals) {
        match line {
            Line::Phi(target, sources) => {
                let target = Term::Value(target);
                let terms: Vec<_> = std::iter::once(&target).chain(sources.iter().map(|source| &source.1)).collect();
                self.are_alike(&terms, types, globals);
            }
            Line::If(_, operands) => self.are_alike(&Vec::from_iter(operands), types, globals),
            Line::Clobber(place) => _ = self.type_of_place(place, types, globals),
            Line::Assign(target, Expression::Call(callee, arguments)) => {
                let hook = Hook::from_symbol(callee);
                let shape = |index: usize| hook.as_ref().and_then(|hook| hook.arguments.get(index).copied());
                for (index, argument) in arguments.iter().enumerate() {
                    let id = self.type_of(argument, types, globals);
                    match (argument, shape(index)) {
                        // The address of a first member is spelled as that of the whole.
                        (Term::AddressOf(place), Some(shape)) if shape.class != Class::Scalar => {
                            let id = self.type_of_place(place, types, globals);
                            types.get_mut(id).least_bytes = types.get(id).least_bytes.max(shape.bytes);
                        }
                        (_, Some(shape)) if shape.class == Class::Scalar => learn_shape(id, shape, types),
                        _ => {}
                    }
                }
                let id = target.as_ref().map(|target| self.type_of(target, types, globals));
                id.zip(hook).into_iter().for_each(|(id, hook)| learn_shape(id, hook.result, types));
            }
            Line::Assign(Some(target), Expression::Term(source)) => self.are_alike(&[target, source], types, globals),
            Line::Assign(Some(target), Expression::Cast(spelling, _)) => {
                let (target, cast) = (self.type_of(target, types, globals), types.spelled(spelling));
                types.unify(target, cast);
            }
            Line::Assign(Some(target), Expression::Operation(operator, operands)) => {
                use Operator::*;
                let is_pointer = |scope: &mut Self, term, types: &mut Types, globals: &mut Globals| {
                    let id = scope.type_of(term, types, globals);
                    types
                        .get(id)
                        .scalar
                        .is_none_or(|found| matches!(found, Type::Pointer | Type::Integer { bits: 64, .. }))
                };
                let alike: Vec<_> = match (operator, &operands[..]) {
                    (Select, [_, yes, no]) => vec![target, yes, no],
                    (_, [a, b]) if operator.is_comparison() => vec![a, b],
                    (ShiftLeft | ShiftRight, [a, _]) => vec![target, a],
                    // A pointer and an offset may be added, and two pointers subtracted.
                    (Add, [a, b @ Term::Value(_)]) if is_pointer(self, b, types, globals) => {
                        let (sum, offset) = (self.type_of(a, types, globals), self.type_of(b, types, globals));
                        if types.get(offset).scalar.is_none() && types.get(sum).scalar != Some(Type::Pointer) {
                            types.unify(sum, offset);
                        }
                        vec![target, a]
                    }
                    (Subtract, [a, b])
                        if is_pointer(self, target, types, globals) && is_pointer(self, a, types, globals) =>
                    {
                        let difference = self.type_of(target, types, globals);
                        if types.get(difference).scalar.is_none() { vec![target, a, b] } else { vec![a, b] }
                    }
                    (Other | Absolute, _) => Vec::new(),
                    _ => std::iter::once(target).chain(operands).collect(),
                };
                self.are_alike(&alike, types, globals);
            }
            _ => {}
        }
    }
}

fn learn_shape(id: TypeId, shape: Shape, types: &mut Types) {
    let known = types.get_mut(id);
    if shape.class != Class::Scalar {
        (known.shape, known.is_structure) = (known.shape.or(Some(shape)), true);
    } else if shape.element.is_float {
        known.scalar.get_or_insert(Type::Float { bits: 8 * shape.bytes });
    } else {
        known.is_integral = true;
    }
}

/// The declarations in the last brackets of a signature.
fn parameters(signature: &str) -> Vec<&str> {
    let (mut found, mut depth, mut end) = (Vec::new(), 0, signature.len().saturating_sub(1));
    for (at, letter) in signature.char_indices().rev() {
        depth += i32::from(letter == ')') - i32::from(letter == '(');
        if depth == 0 || (depth == 1 && letter == ',') {
            found.extend(signature.get(at + 1..end).map(str::trim));
            end = at;
        }
        if depth == 0 {
            break;
        }
    }
    found
}
