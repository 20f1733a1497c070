//! Values to and from Rhai, and what scripts can do with the types that Rhai lacks.

use super::library::{self, EXTENDED, extend};
use super::standard::{BINARY, UNARY};
use super::typed::{negated, operate, ordering_holds};
use crate::syntax::Operator;
use crate::value::{
    Date, Decimal, Duration, Failure, Fallible, Handle, MAX_NESTING, Scalar, Time, Value, deep,
    fail,
};
use rhai::packages::{BasicArrayPackage, Package};
use rhai::{Array, Dynamic, Engine, EvalAltResult, ImmutableString};
use std::any::TypeId;
use std::sync::LazyLock;

/// Converts a value for Rhai. It matches on the value itself, not on its shape, so that text and
/// lists are moved and not copied.
pub(super) fn to_rhai(value: Value) -> Dynamic {
    match value {
        Value::Bool(flag) => flag.into(),
        Value::Int(int) => int.into(),
        Value::Float(float) => float.into(),
        Value::Text(text) => text.into(),
        Value::List(items) => {
            Dynamic::from_array(deep(|| items.into_iter().map(to_rhai).collect()))
        }
        Value::Handle(handle) => Dynamic::from(handle),
        Value::Decimal(decimal) => Dynamic::from(decimal),
        Value::Duration(duration) => Dynamic::from(duration),
        Value::Date(date) => Dynamic::from(date),
        Value::Time(time) => Dynamic::from(time),
    }
}

/// The inverse of [`to_rhai`] for scalars: a type that is added there must be recognised here.
fn scalar_from_rhai(value: &Dynamic) -> Option<Scalar> {
    fn read<T: Copy + Send + Sync + 'static>(value: &Dynamic) -> Option<T> {
        value.read_lock::<T>().map(|own| *own)
    }
    (value.as_int().ok().map(Scalar::Int))
        .or_else(|| value.as_float().ok().map(Scalar::Float))
        .or_else(|| value.as_bool().ok().map(Scalar::Bool))
        .or_else(|| read(value).map(Scalar::Decimal))
        .or_else(|| read(value).map(Scalar::Duration))
        .or_else(|| read(value).map(Scalar::Date))
        .or_else(|| read(value).map(Scalar::Time))
}

/// Converts a value of Rhai's. `depth` is the number of lists around it.
pub(super) fn from_rhai(value: Dynamic, depth: usize, engine: &Engine) -> Fallible<Value> {
    let value = value.flatten();
    if let Some(scalar) = scalar_from_rhai(&value) {
        return Ok(Value::of_scalar(scalar));
    }
    let type_name = match value.as_char() {
        Ok(letter) => return Ok(Value::Text(letter.into())),
        Err(type_name) => type_name,
    };
    if value.is_string() {
        return Ok(Value::Text(value.to_string()));
    }
    if value.is::<Handle>() {
        return Ok(Value::Handle(value.cast()));
    }
    if value.is_array() {
        if depth >= MAX_NESTING {
            fail!("lists nest more than {MAX_NESTING} deep");
        }
        let items = value.cast::<rhai::Array>().into_iter();
        let values = items.map(|item| from_rhai(item, depth + 1, engine));
        return deep(|| values.collect::<Fallible<_>>()).map(Value::List);
    }
    if value.is_unit() {
        fail!("it returns nothing");
    }
    let type_name = engine.map_type_name(type_name);
    fail!("it returns {type_name}, which is not a value")
}

/// Gives scripts a function for arguments of these types.
fn define(
    engine: &mut Engine,
    name: &str,
    types: &[TypeId],
    function: impl Fn(&[Value]) -> Fallible<Value> + Send + Sync + 'static,
) {
    let own_name = name.to_string();
    engine.register_raw_fn(name, types, move |context, arguments| {
        let convert = |argument: &&mut Dynamic| {
            let converted = from_rhai((**argument).clone(), 0, context.engine());
            converted.map_err(|_| Failure::new("an argument is not a value"))
        };
        let values: Fallible<Vec<Value>> = arguments.iter().map(convert).collect();
        let result = values.and_then(|values| function(&values)).map(to_rhai);
        result.map_err(|failure| -> Box<EvalAltResult> {
            format!("`{own_name}`: {}", failure.into_message()).into()
        })
    });
}

/// The same, for types that are all scalars.
fn define_on_scalars(
    engine: &mut Engine,
    name: &str,
    types: &[TypeId],
    function: impl Fn(&[Scalar]) -> Fallible<Value> + Send + Sync + 'static,
) {
    define(engine, name, types, move |values| {
        function(&Vec::from_iter(values.iter().filter_map(Value::scalar)))
    });
}

pub(super) fn register(engine: &mut Engine) {
    engine
        .register_type_with_name::<Handle>("handle")
        .register_type_with_name::<Decimal>("decimal")
        .register_type_with_name::<Duration>("duration")
        .register_type_with_name::<Date>("date")
        .register_type_with_name::<Time>("time");
    engine
        .register_fn("==", |a: Handle, b: Handle| a == b)
        .register_fn("!=", |a: Handle, b: Handle| a != b);
    engine.register_fn("to_string", |handle: &mut Handle| {
        Value::Handle(*handle).to_string()
    });
    let own = [
        TypeId::of::<Decimal>(),
        TypeId::of::<Duration>(),
        TypeId::of::<Date>(),
        TypeId::of::<Time>(),
    ];
    for one in own {
        register_for(engine, &[one]);
        for number in [TypeId::of::<i64>(), TypeId::of::<f64>()] {
            register_for(engine, &[one, number]);
            register_for(engine, &[number, one]);
        }
        for other in own {
            register_for(engine, &[one, other]);
        }
        // Without these, Rhai would say that no such comparison holds.
        let text = TypeId::of::<ImmutableString>();
        for (sign, types) in ["<", "<=", ">", ">="]
            .into_iter()
            .flat_map(|sign| [(sign, [one, text]), (sign, [text, one])])
        {
            define(engine, sign, &types, |both| {
                let [left, right] = [0, 1].map(|at| both[at].shape().type_name());
                fail!("it does not take {left} and {right}")
            });
        }
    }
    engine
        .register_fn("sort", sort)
        .register_fn("to_json", to_json);
    for entry in library::entries().filter(|entry| entry.is_for_scripts) {
        for arity in entry.arity.clone() {
            let any = vec![TypeId::of::<Dynamic>(); arity];
            define(engine, entry.name, &any, |values| entry.call(values));
        }
    }
}

/// The scalar, if it is of a type that Rhai lacks.
fn foreign(value: &Dynamic) -> Option<Scalar> {
    scalar_from_rhai(value).filter(|own| !own.is_basic())
}

/// Rhai's own `sort`, unless the list has values that it cannot order.
fn sort(list: &mut Array) -> Result<(), Box<EvalAltResult>> {
    static PLAIN: LazyLock<Engine> = LazyLock::new(|| {
        let mut engine = Engine::new_raw();
        engine.register_global_module(BasicArrayPackage::new().as_shared_module());
        engine
    });
    if list.iter().all(|item| foreign(item).is_none()) {
        let mut this = Dynamic::from_array(std::mem::take(list));
        let sorted = PLAIN.eval_fn_call("sort", Some(&mut this), ());
        *list = this.cast();
        return sorted;
    }
    let values = list.iter().map(|item| from_rhai(item.clone(), 0, &PLAIN));
    let mut values: Vec<Value> = values
        .collect::<Fallible<_>>()
        .map_err(|_| "`sort`: an item is not a value")?;
    values.sort();
    *list = values.into_iter().map(to_rhai).collect();
    Ok(())
}

/// Rhai's own `to_json`, with text for the values that it would write as the name of their type.
fn to_json(map: &mut rhai::Map) -> String {
    fn make_plain(value: &mut Dynamic) {
        if let Some(scalar) = foreign(value) {
            *value = scalar.plain_text().into();
        } else if value.is_array() {
            deep(|| {
                value
                    .as_array_mut()
                    .iter_mut()
                    .flat_map(|own| own.iter_mut())
                    .for_each(make_plain)
            });
        } else if value.is_map() {
            deep(|| {
                value
                    .as_map_mut()
                    .iter_mut()
                    .flat_map(|own| own.values_mut())
                    .for_each(make_plain)
            });
        }
    }
    let mut plain = map.clone();
    plain.values_mut().for_each(make_plain);
    rhai::format_map_as_json(&plain)
}

/// The operators and the numeric functions for operands of these types.
fn register_for(engine: &mut Engine, types: &[TypeId]) {
    let of_floats =
        (UNARY.iter().map(|entry| (entry.0, 1))).chain(BINARY.iter().map(|entry| (entry.0, 2)));
    for (name, arity) in of_floats.chain(EXTENDED) {
        if arity == types.len() {
            define_on_scalars(engine, name, types, move |arguments| {
                extend(name, arguments).unwrap_or_else(|| fail!("it takes only numbers"))
            });
        }
    }
    if let [_] = types {
        define_on_scalars(engine, "to_debug", types, |own| {
            Ok(own[0].to_string().into())
        });
        define_on_scalars(engine, "-", types, |own| match negated(own[0]) {
            Some(opposite) => Ok(Value::of_scalar(opposite)),
            None => fail!("{} cannot be negated", own[0].literal()),
        });
        return;
    }
    for (operator, sign, precedence) in Operator::TABLE {
        if precedence.is_some() && !matches!(operator, Operator::And | Operator::Or | Operator::In)
        {
            define_on_scalars(engine, sign, types, move |both| {
                apply(operator, both[0], both[1]).map(Value::of_scalar)
            });
        }
    }
}

fn apply(operator: Operator, left: Scalar, right: Scalar) -> Fallible<Scalar> {
    let compares =
        left.class() == right.class() || matches!(operator, Operator::Equal | Operator::Unequal);
    match ordering_holds(operator, left.compare(right)) {
        Some(holds) if compares => Ok(Scalar::Bool(holds)),
        _ => operate(operator, left, right),
    }
}
