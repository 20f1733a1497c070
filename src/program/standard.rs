//! Where Rhai's standard functions differ from the language, the versions that take their place.
//!
//! In the language `1` is `1.0`, so every function of a float takes an integer too, and a list is
//! searched with the same exact equality as `==` and `in` use.

use crate::value::{compare_int_float, deep};
use rhai::{Array, Dynamic, Engine, EvalAltResult, NativeCallContext};

type Outcome<T> = Result<T, Box<EvalAltResult>>;
pub(super) type Unary = fn(f64) -> f64;
pub(super) type Binary = fn(f64, f64) -> f64;

pub(super) const UNARY: [(&str, Unary); 18] = [
    ("sqrt", f64::sqrt),
    ("exp", f64::exp),
    ("ln", f64::ln),
    ("log", f64::log10),
    ("sin", f64::sin),
    ("cos", f64::cos),
    ("tan", f64::tan),
    ("asin", f64::asin),
    ("acos", f64::acos),
    ("atan", f64::atan),
    ("sinh", f64::sinh),
    ("cosh", f64::cosh),
    ("tanh", f64::tanh),
    ("asinh", f64::asinh),
    ("acosh", f64::acosh),
    ("atanh", f64::atanh),
    ("to_degrees", f64::to_degrees),
    ("to_radians", f64::to_radians),
];

pub(super) const BINARY: [(&str, Binary); 3] = [
    ("log", f64::log),
    ("atan", f64::atan2),
    ("hypot", f64::hypot),
];

pub(super) fn register(engine: &mut Engine) {
    for (name, function) in UNARY {
        engine.register_fn(name, move |x: i64| function(x as f64));
    }
    for (name, function) in BINARY {
        engine.register_fn(name, move |x: i64, y: i64| function(x as f64, y as f64));
        engine.register_fn(name, move |x: i64, y: f64| function(x as f64, y));
        engine.register_fn(name, move |x: f64, y: i64| function(x, y as f64));
    }
    // An integer is whole already, and stays an integer so that it loses no digit. A script may
    // write `x.floor` too.
    for name in ["floor", "ceiling", "round", "int"] {
        engine
            .register_fn(name, |x: i64| x)
            .register_get(name, |x: &mut i64| *x);
    }
    engine
        .register_fn("fraction", |_: i64| 0i64)
        .register_get("fraction", |_: &mut i64| 0i64);
    for (name, holds) in [
        ("is_finite", true),
        ("is_infinite", false),
        ("is_nan", false),
    ] {
        engine
            .register_fn(name, move |_: i64| holds)
            .register_get(name, move |_: &mut i64| holds);
    }
    register_searches(engine);
}

fn register_searches(engine: &mut Engine) {
    let pure = |name: &str| rhai::FuncRegistration::new(name).with_purity(true);
    pure("contains").register_into_engine(
        engine,
        |context: NativeCallContext<'_>, list: &mut Array, item: Dynamic| {
            index_of(&context, list, &item, 0).map(|at| at >= 0)
        },
    );
    pure("index_of").register_into_engine(
        engine,
        |context: NativeCallContext<'_>, list: &mut Array, item: Dynamic| {
            index_of(&context, list, &item, 0)
        },
    );
    pure("index_of").register_into_engine(
        engine,
        |context: NativeCallContext<'_>, list: &mut Array, item: Dynamic, start: i64| {
            index_of(&context, list, &item, start)
        },
    );
}

/// The first place from `start` on that holds the item, or -1. A negative `start` counts from the
/// end.
fn index_of(
    context: &NativeCallContext<'_>,
    list: &Array,
    item: &Dynamic,
    start: i64,
) -> Outcome<i64> {
    let distance = usize::try_from(start.unsigned_abs()).unwrap_or(usize::MAX);
    let start = if start < 0 {
        list.len().saturating_sub(distance)
    } else {
        distance
    };
    for (at, other) in list.iter().enumerate().skip(start) {
        if are_equal(context, other, item)? {
            return Ok(at as i64);
        }
    }
    Ok(-1)
}

fn are_equal(context: &NativeCallContext<'_>, a: &Dynamic, b: &Dynamic) -> Outcome<bool> {
    let either_int = a.as_int().or_else(|_| b.as_int());
    let either_float = a.as_float().or_else(|_| b.as_float());
    if let (Ok(int), Ok(float)) = (either_int, either_float) {
        return Ok(float.is_finite() && compare_int_float(int, float).is_eq());
    }
    if let (Ok(a), Ok(b)) = (a.as_float(), b.as_float()) {
        return Ok(a == b);
    }
    if let (Ok(a), Ok(b)) = (a.as_array_ref(), b.as_array_ref()) {
        if a.len() != b.len() {
            return Ok(false);
        }
        return deep(|| {
            for (a, b) in a.iter().zip(b.iter()) {
                if !are_equal(context, a, b)? {
                    return Ok(false);
                }
            }
            Ok(true)
        });
    }
    match context.call_native_fn::<bool>("==", (a.clone(), b.clone())) {
        Err(error)
            if matches!(*error, EvalAltResult::ErrorFunctionNotFound(..))
                && a.type_id() != b.type_id() =>
        {
            Ok(false)
        }
        outcome => outcome,
    }
}
