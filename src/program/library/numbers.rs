//! `round` to places, `decimal`, and what Rhai's numeric functions do with the types that it lacks.

use super::entry::{Entry, wrong_types};
use crate::program::standard::{BINARY, UNARY};
use crate::program::typed::negated;
use crate::value::{Class, Decimal, Fallible, Operation, Scalar, Spelling, Value, fail};

pub(super) const ENTRIES: &[Entry] = &[
    Entry::new("round", 2..=2, round, "a number and an integer"),
    Entry::new("decimal", 1..=1, decimal, "a number or text"),
];

fn round(arguments: &[Value]) -> Fallible<Option<Value>> {
    /// Beyond this, no number has a digit.
    const FARTHEST: i64 = 400;
    let Some(places) = arguments[1].scalar().and_then(Scalar::whole) else {
        return Ok(None);
    };
    let places = places.clamp(-FARTHEST, FARTHEST) as i32;
    Ok(Some(match arguments[0] {
        Value::Int(int) => match Spelling::of_int(int).rounded(places).to_int() {
            Some(rounded) => rounded.into(),
            None => fail!("integer overflow"),
        },
        Value::Float(float) if float.is_finite() => {
            Spelling::shortest(float).rounded(places).to_float().into()
        }
        Value::Decimal(decimal) => {
            let rounded = Spelling::from(decimal).rounded(places);
            rounded.to_decimal_with(places.max(0) as u32)?.into()
        }
        _ => return Ok(None),
    }))
}

fn decimal(arguments: &[Value]) -> Fallible<Option<Value>> {
    Ok(Some(match (&arguments[0], arguments[0].scalar()) {
        (Value::Text(text), _) => text.trim().parse::<Decimal>()?.into(),
        (_, Some(number)) if number.class() == Class::Number => to_decimal(number)?.into(),
        _ => return Ok(None),
    }))
}

fn to_decimal(number: Scalar) -> Fallible<Decimal> {
    // Adding nothing rounds away the places that a decimal has no room for.
    let fitted = |own: Spelling| Operation::Add.apply(own, Spelling::of_int(0));
    match number.spelling().and_then(fitted) {
        Some(decimal) => Ok(decimal),
        None => fail!("{number} has more than the 28 digits of a decimal"),
    }
}

/// Rhai's functions that [`extend`] knows beside those of floats, with how many arguments they take.
pub(in crate::program) const EXTENDED: [(&str, usize); 16] = [
    ("abs", 1),
    ("sign", 1),
    ("is_zero", 1),
    ("floor", 1),
    ("ceiling", 1),
    ("round", 1),
    ("int", 1),
    ("fraction", 1),
    ("to_int", 1),
    ("to_float", 1),
    ("is_finite", 1),
    ("is_infinite", 1),
    ("is_nan", 1),
    ("to_string", 1),
    ("min", 2),
    ("max", 2),
];

/// One of Rhai's functions, for arguments of which some are not [basic](Scalar::is_basic). `None` if
/// there is no such function for them.
pub(in crate::program) fn extend(name: &str, arguments: &[Scalar]) -> Option<Fallible<Value>> {
    let result = match (name, arguments) {
        ("to_string", [value]) => return Some(Ok(value.to_string().into())),
        ("min" | "max", &[a, b]) => return Some(extreme(name == "min", a, b)),
        ("abs" | "sign" | "is_zero", &[value]) => by_sign(name, value),
        (_, &[Scalar::Decimal(decimal)]) => return of_decimal(name, decimal),
        (_, [a, b]) => {
            let function = BINARY.iter().find(|entry| entry.0 == name)?.1;
            Some(Scalar::Float(function(a.to_float()?, b.to_float()?)))
        }
        _ => None,
    };
    result.map(|scalar| Ok(Value::of_scalar(scalar)))
}

fn by_sign(name: &str, value: Scalar) -> Option<Scalar> {
    let sign = match value {
        Scalar::Decimal(decimal) => decimal.coefficient().signum() as i64,
        Scalar::Duration(duration) => duration.micros().signum(),
        _ => return None,
    };
    match name {
        "sign" => Some(Scalar::Int(sign)),
        "is_zero" => Some(Scalar::Bool(sign == 0)),
        _ if sign < 0 => negated(value),
        _ => Some(value),
    }
}

/// The first of two equal values. Beside a decimal, any number becomes one.
fn extreme(is_least: bool, a: Scalar, b: Scalar) -> Fallible<Value> {
    if a.class() != b.class() {
        let both = [a, b].map(Value::of_scalar);
        return Err(wrong_types("two values that compare", &both));
    }
    let order = b.compare(a);
    let is_second = order.is_ne() && order.is_lt() == is_least;
    let chosen = if is_second { b } else { a };
    Ok(match chosen {
        Scalar::Int(_) | Scalar::Float(_) => to_decimal(chosen)?.into(),
        _ => Value::of_scalar(chosen),
    })
}

fn of_decimal(name: &str, decimal: Decimal) -> Option<Fallible<Value>> {
    let number = Spelling::from(decimal);
    let whole = number.truncated();
    let step = |is_taken: bool, by: i128| {
        Spelling::of_int(whole.coefficient + if is_taken { by } else { 0 })
    };
    let result = match name {
        "floor" => step(number.compare(whole).is_lt(), -1),
        "ceiling" => step(number.compare(whole).is_gt(), 1),
        "round" => number.rounded(0),
        "int" => whole,
        "fraction" => Operation::Subtract.apply(number, whole)?.into(),
        "to_int" => return Some(to_int(whole)),
        "to_float" => return Some(Ok(decimal.to_float().into())),
        "is_finite" | "is_infinite" | "is_nan" => return Some(Ok((name == "is_finite").into())),
        _ => {
            let function = UNARY.iter().find(|entry| entry.0 == name)?.1;
            return Some(Ok(function(decimal.to_float()).into()));
        }
    };
    Some(result.to_decimal().map(Value::from).map_err(Into::into))
}

fn to_int(whole: Spelling) -> Fallible<Value> {
    match whole.to_int() {
        Some(int) => Ok(int.into()),
        None => fail!("{} is too large for an integer", whole.coefficient),
    }
}
