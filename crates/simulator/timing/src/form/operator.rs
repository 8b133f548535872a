//! Scalar operators, and their results on constants.

use super::Type;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operator {
    /// To the type of the result, which may be the same.
    Convert,
    /// The same bits as another type.
    Reinterpret,
    Negate,
    Not,
    Absolute,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    ShiftLeft,
    ShiftRight,
    And,
    Or,
    Xor,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Equal,
    NotEqual,
    Minimum,
    Maximum,
    /// Condition, then the value where it holds, then the other.
    Select,
    /// One instruction of the scalar unit, whose result is not worked out.
    Other,
}

impl Operator {
    pub fn is_comparison(self) -> bool {
        use Operator::*;
        matches!(self, Less | LessOrEqual | Greater | GreaterOrEqual | Equal | NotEqual)
    }

    pub fn fold(self, operands: &[i64], of: Type) -> Option<i64> {
        use Operator::*;
        let number = |value: i64| match of {
            Type::Integer { bits: 64, is_signed: false } => i128::from(value as u64),
            _ => i128::from(of.widen(value)),
        };
        let a = number(*operands.first()?);
        let result = match (self, operands.get(1).copied().map(number)) {
            (Convert | Reinterpret, _) => a,
            (Negate, _) => -a,
            (Not, _) => !a,
            (Absolute, _) => a.abs(),
            (_, None) | (Select | Other, _) => return None,
            (Add, Some(b)) => a + b,
            (Subtract, Some(b)) => a - b,
            (Multiply, Some(b)) => a.wrapping_mul(b),
            (Divide, Some(b)) => a.checked_div(b)?,
            (Remainder, Some(b)) => a.checked_rem(b)?,
            (ShiftLeft, Some(b)) => a.wrapping_shl(b as u32 & 63),
            (ShiftRight, Some(b)) => a >> (b & 63),
            (And, Some(b)) => a & b,
            (Or, Some(b)) => a | b,
            (Xor, Some(b)) => a ^ b,
            (Less, Some(b)) => (a < b).into(),
            (LessOrEqual, Some(b)) => (a <= b).into(),
            (Greater, Some(b)) => (a > b).into(),
            (GreaterOrEqual, Some(b)) => (a >= b).into(),
            (Equal, Some(b)) => (a == b).into(),
            (NotEqual, Some(b)) => (a != b).into(),
            (Minimum, Some(b)) => a.min(b),
            (Maximum, Some(b)) => a.max(b),
        };
        Some(result as i64)
    }
}
