//! Operators on words. Arithmetic is Rhai's, which a property test holds it to; comparisons are
//! exact.

use super::Env;
use super::bounded::MAX_TEXT;
use crate::syntax::Operator;
use crate::value::{Class, Failure, Fallible, Heap, Scalar, View, Word, fail};

/// Applies an operator that evaluates both its operands. Two small integers take a fast path.
#[inline(always)]
pub(super) fn binary(
    operator: Operator,
    left: Word,
    right: Word,
    env: &mut Env<'_>,
) -> Fallible<Word> {
    if let (Some(a), Some(b)) = (left.as_small(), right.as_small()) {
        if let Some(holds) = ordering_holds(operator, a.cmp(&b)) {
            return Ok(Word::bool(holds));
        }
        if let Some(int) = integers(operator, a, b) {
            return Ok(env.heap.int(int));
        }
    }
    general(operator, left, right, env)
}

/// The result for two small integers, if it is a flag or a small integer too.
#[inline(always)]
pub(super) fn on_small(operator: Operator, left: i64, right: i64) -> Option<Word> {
    match ordering_holds(operator, left.cmp(&right)) {
        Some(holds) => Some(Word::bool(holds)),
        None => Word::small(integers(operator, left, right)?),
    }
}

/// Whether a comparison holds for operands in this order. `None` if the operator is no comparison.
#[inline(always)]
fn ordering_holds(operator: Operator, order: std::cmp::Ordering) -> Option<bool> {
    match operator {
        Operator::Equal => Some(order.is_eq()),
        Operator::Unequal => Some(order.is_ne()),
        Operator::Less => Some(order.is_lt()),
        Operator::Greater => Some(order.is_gt()),
        Operator::AtMost => Some(order.is_le()),
        Operator::AtLeast => Some(order.is_ge()),
        _ => None,
    }
}

#[inline(always)]
fn integers(operator: Operator, a: i64, b: i64) -> Option<i64> {
    match operator {
        Operator::Add => a.checked_add(b),
        Operator::Subtract => a.checked_sub(b),
        Operator::Multiply => a.checked_mul(b),
        Operator::Divide => a.checked_div(b),
        Operator::Remainder => a.checked_rem(b),
        Operator::Power => a.checked_pow(b.try_into().ok()?),
        _ => None,
    }
}

fn floats(operator: Operator, a: f64, b: f64) -> Option<Word> {
    Word::float(match operator {
        Operator::Add => a + b,
        Operator::Subtract => a - b,
        Operator::Multiply => a * b,
        Operator::Divide => a / b,
        Operator::Remainder => a % b,
        _ => a.powf(b),
    })
}

/// Does arithmetic on two scalars. `None` if the operator does not take these types, or the result
/// cannot be held.
fn scalars(operator: Operator, left: Scalar, right: Scalar, heap: &mut Heap) -> Option<Word> {
    match (left, right) {
        (Scalar::Int(a), Scalar::Int(b)) => integers(operator, a, b).map(|int| heap.int(int)),
        (Scalar::Float(a), Scalar::Float(b)) => floats(operator, a, b),
        (Scalar::Int(a), Scalar::Float(b)) => floats(operator, a as f64, b),
        (Scalar::Float(a), Scalar::Int(b)) => floats(operator, a, b as f64),
        (Scalar::Bool(_), _) | (_, Scalar::Bool(_)) => None,
    }
}

/// The slow path of [`binary`], for operands of any type.
fn general(operator: Operator, left: Word, right: Word, env: &mut Env<'_>) -> Fallible<Word> {
    use Operator::{Add, AtLeast, AtMost, Equal, Greater, In, Index, Less, Subtract, Unequal};
    if matches!(operator, Equal | Unequal) {
        return Ok(Word::bool(
            env.heap.same(left, right) == (operator == Equal),
        ));
    }
    let is_number = |word| env.heap.view(word).class() == Class::Number;
    let numbers = is_number(left) && is_number(right);
    if !numbers && matches!(operator, Add | Subtract) {
        env.heap.check_room()?;
    }
    let a = env.heap.view(left);
    let b = env.heap.view(right);
    let result = match (operator, a, b) {
        (Less | Greater | AtLeast | AtMost, ..) if a.class() != b.class() => None,
        (Less | Greater | AtLeast | AtMost, ..) => {
            let order = env.graph.compare(env.heap, left, right);
            ordering_holds(operator, order).map(Word::bool)
        }
        (In, _, View::List(_)) => Some(Word::bool(env.heap.place_in(right, left).is_some())),
        (In, View::Text(part), View::Text(whole)) => Some(Word::bool(whole.contains(part))),
        (Index, View::List(_) | View::Text(_), View::Scalar(Scalar::Int(at))) => {
            return index(left, at, env);
        }
        (In | Index, ..) => None,
        (_, View::Scalar(a), View::Scalar(b)) => scalars(operator, a, b, env.heap),
        (Add, View::List(a), View::List(b)) => return env.heap.list(&[a, b].concat()),
        (Add, View::Text(_), _) | (Add, _, View::Text(_)) => return concatenate(left, right, env),
        (Subtract, View::Text(a), View::Text(b)) => Some(env.heap.normalised(&a.replace(b, ""))),
        _ => None,
    };
    result.ok_or_else(|| explain_failure(operator, left, right, env))
}

/// Says why the operator has no result for these operands.
#[cold]
fn explain_failure(operator: Operator, left: Word, right: Word, env: &Env<'_>) -> Failure {
    let a = env.heap.view(left);
    let b = env.heap.view(right);
    let sign = operator.spelling();
    let are_numbers = a.class() == Class::Number && b.class() == Class::Number;
    let is_integer = |view| matches!(view, View::Scalar(Scalar::Int(_)));
    let wrong_types = || {
        format!(
            "`{sign}` does not take {} and {}",
            a.type_name(),
            b.type_name()
        )
    };
    let cause = match operator {
        Operator::Divide | Operator::Remainder
            if are_numbers && env.heap.same(right, Word::count(0)) =>
        {
            "division by zero".into()
        }
        Operator::Power if is_integer(a) && matches!(b, View::Scalar(Scalar::Int(..0))) => {
            "an integer to a negative power".into()
        }
        Operator::In | Operator::Index => wrong_types(),
        _ if is_integer(a) && is_integer(b) => "integer overflow".into(),
        _ if are_numbers => "the result is not a finite number".into(),
        _ => wrong_types(),
    };
    Failure::new(format!(
        "{cause}: {} {sign} {}",
        env.show(left),
        env.show(right)
    ))
}

/// Joins two values as text, writing each as Rhai would.
fn concatenate(left: Word, right: Word, env: &mut Env<'_>) -> Fallible<Word> {
    let mut text = String::new();
    for part in [left, right] {
        match env.heap.view(part) {
            View::Text(part) => text.push_str(part),
            View::List(_) => {
                text.push_str(&super::script::to_rhai(env.graph.export(env.heap, part)).to_string())
            }
            _ => text.push_str(&env.graph.export(env.heap, part).to_string()),
        }
    }
    if text.len() > MAX_TEXT {
        fail!("the text would be longer than {MAX_TEXT} bytes");
    }
    Ok(env.heap.normalised(&text))
}

/// Gives an item of a list or a character of a text. A negative index counts from the end.
fn index(sequence: Word, at: i64, env: &mut Env<'_>) -> Fallible<Word> {
    fn pick<T>(mut items: impl DoubleEndedIterator<Item = T>, at: i64) -> Option<T> {
        if at < 0 {
            items.nth_back(usize::try_from(!at).ok()?)
        } else {
            items.nth(usize::try_from(at).ok()?)
        }
    }
    let found = match env.heap.view(sequence) {
        View::List(items) => pick(items.iter(), at).copied(),
        View::Text(text) => pick(text.chars(), at)
            .map(|letter| env.heap.normalised(letter.encode_utf8(&mut [0; 4]))),
        _ => None,
    };
    found.ok_or_else(|| Failure::new(format!("{} has no item {at}", env.show(sequence))))
}

pub(super) fn negate(operand: Word, env: &mut Env<'_>) -> Fallible<Word> {
    let negated = match env.heap.view(operand) {
        View::Scalar(Scalar::Int(int)) => int.checked_neg().map(|int| env.heap.int(int)),
        View::Scalar(Scalar::Float(float)) => Word::float(-float),
        View::Scalar(Scalar::Bool(_))
        | View::None
        | View::Text(_)
        | View::List(_)
        | View::Handle(_) => None,
    };
    negated.ok_or_else(|| Failure::new(format!("{} cannot be negated", env.show(operand))))
}
