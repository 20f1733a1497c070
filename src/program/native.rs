//! The standard functions on the engine's own values, so that a call copies no list and no text.
//!
//! Each takes the usual arguments, and leaves the others to Rhai, which also words the errors. A
//! test holds the two to the same results.

use super::Env;
use super::bounded::{MAX_ITEMS, MAX_TEXT};
use super::standard::{BINARY, UNARY};
use crate::value::{Heap, Scalar, View, Word};
use std::cmp::Ordering;

/// Gives `None` for arguments that it leaves to Rhai.
pub(super) type Native = fn(&[Word], &mut Env<'_>) -> Option<Word>;

pub(super) fn native(name: &str, arity: usize) -> Option<Native> {
    of_numbers(name, arity)
        .or_else(|| of_floats(name, arity))
        .or_else(|| of_sequences(name, arity))
        .or_else(|| of_text(name, arity))
}

fn number(word: Word) -> Option<f64> {
    word.as_float()
        .or_else(|| word.as_small().map(|int| int as f64))
}

/// A natural number. Rhai counts negative places from the end.
fn natural(word: Word) -> Option<usize> {
    usize::try_from(word.as_small()?).ok()
}

fn count(count: usize) -> Option<Word> {
    Word::small(count as i64)
}

/// A function pointer cannot hold the place of its function in a table, so each place has its own.
fn of_floats(name: &str, arity: usize) -> Option<Native> {
    fn unary<const AT: usize>(arguments: &[Word], _: &mut Env<'_>) -> Option<Word> {
        Word::float(UNARY[AT].1(number(arguments[0])?))
    }
    fn binary<const AT: usize>(arguments: &[Word], _: &mut Env<'_>) -> Option<Word> {
        Word::float(BINARY[AT].1(number(arguments[0])?, number(arguments[1])?))
    }
    macro_rules! each {
        ($function:ident: $($at:literal)*) => { [$($function::<$at> as Native),*] };
    }
    let unaries: [Native; UNARY.len()] = each!(unary: 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17);
    let binaries: [Native; BINARY.len()] = each!(binary: 0 1 2);
    match arity {
        1 => Some(unaries[UNARY.iter().position(|entry| entry.0 == name)?]),
        2 => Some(binaries[BINARY.iter().position(|entry| entry.0 == name)?]),
        _ => None,
    }
}

fn of_numbers(name: &str, arity: usize) -> Option<Native> {
    /// An integer is whole already.
    fn whole(word: Word, round: fn(f64) -> f64) -> Option<Word> {
        match word.as_small() {
            Some(_) => Some(word),
            None => Word::float(round(word.as_float()?)),
        }
    }
    /// Rhai takes the first of two equal numbers, and makes a float of a mixed pair.
    fn choose(arguments: &[Word], wanted: Ordering) -> Option<Word> {
        let a = arguments[0];
        let b = arguments[1];
        let integers = a.as_small().zip(b.as_small()).map(|(a, b)| b.cmp(&a));
        let order = integers.or_else(|| b.as_float()?.partial_cmp(&a.as_float()?))?;
        Some(if order == wanted { b } else { a })
    }
    Some(match (name, arity) {
        ("floor", 1) => |arguments, _| whole(arguments[0], f64::floor),
        ("ceiling", 1) => |arguments, _| whole(arguments[0], f64::ceil),
        ("round", 1) => |arguments, _| whole(arguments[0], f64::round),
        ("int", 1) => |arguments, _| whole(arguments[0], f64::trunc),
        ("min", 2) => |arguments, _| choose(arguments, Ordering::Less),
        ("max", 2) => |arguments, _| choose(arguments, Ordering::Greater),
        ("to_float", 1) => |arguments, _| Word::float(number(arguments[0])?),
        ("to_int", 1) => |arguments, _| Word::small(number(arguments[0])? as i64),
        ("is_odd", 1) => |arguments, _| Some(Word::bool(arguments[0].as_small()? % 2 != 0)),
        ("is_even", 1) => |arguments, _| Some(Word::bool(arguments[0].as_small()? % 2 == 0)),
        ("is_zero", 1) => |arguments, _| Some(Word::bool(number(arguments[0])? == 0.0)),
        ("sign", 1) => |arguments, _| Word::small(arguments[0].as_small()?.signum()),
        ("abs", 1) => |arguments, _| match arguments[0].as_small() {
            Some(int) => Word::small(int.abs()),
            None => Word::float(arguments[0].as_float()?.abs()),
        },
        _ => return None,
    })
}

/// The functions that take a list, and some of which take text too.
fn of_sequences(name: &str, arity: usize) -> Option<Native> {
    Some(match (name, arity) {
        ("len", 1) => |arguments, env| match env.heap.view(arguments[0]) {
            View::List(items) => count(items.len()),
            View::Text(text) => count(text.chars().count()),
            _ => None,
        },
        ("is_empty", 1) => |arguments, env| match env.heap.view(arguments[0]) {
            View::List(items) => Some(Word::bool(items.is_empty())),
            View::Text(text) => Some(Word::bool(text.is_empty())),
            _ => None,
        },
        ("contains", 2) => |arguments, env| {
            let holds = match env.heap.view(arguments[0]) {
                View::List(_) => env.heap.place_in(arguments[0], arguments[1]).is_some(),
                View::Text(text) => text.contains(env.heap.as_str(arguments[1])?),
                _ => return None,
            };
            Some(Word::bool(holds))
        },
        ("index_of", 2) => |arguments, env| {
            let place = match env.heap.view(arguments[0]) {
                View::List(_) => env.heap.place_in(arguments[0], arguments[1]),
                View::Text(text) if !text.is_empty() => {
                    let start = text.find(env.heap.as_str(arguments[1])?);
                    start.map(|start| text[..start].chars().count())
                }
                _ => return None,
            };
            place.map_or(Word::small(-1), count)
        },
        ("index_of", 3) => |arguments, env| {
            let start = natural(arguments[2])?;
            let rest = items(arguments[0], env.heap)?.get(start..)?;
            let is_it = |&item: &Word| env.heap.same(item, arguments[1]);
            let place = rest.iter().position(is_it);
            place.map_or(Word::small(-1), |place| count(start + place))
        },
        ("get", 2) => |arguments, env| {
            let items = items(arguments[0], env.heap)?;
            items.get(place(arguments[1], items.len())?).copied()
        },
        ("extract", 2 | 3) => |arguments, env| {
            let items = items(arguments[0], env.heap)?;
            let rest = items.get(place(arguments[1], items.len())?..)?;
            let most = arguments
                .get(2)
                .map_or(Some(usize::MAX), |&most| natural(most))?;
            let part = rest[..most.min(rest.len())].to_vec();
            env.heap.list(&part).ok()
        },
        ("type_of", 1) => |arguments, env| {
            let name = match env.heap.view(arguments[0]) {
                View::Scalar(Scalar::Bool(_)) => "bool",
                View::Scalar(Scalar::Int(_)) => "i64",
                View::Scalar(Scalar::Float(_)) => "f64",
                View::Text(_) => "string",
                View::List(_) => "array",
                View::Scalar(_) | View::None | View::Handle(_) => return None,
            };
            Some(env.heap.text(name))
        },
        _ => return None,
    })
}

fn items(list: Word, heap: &Heap) -> Option<&[Word]> {
    match heap.view(list) {
        View::List(items) => Some(items),
        _ => None,
    }
}

/// A place among `len` items. A negative one counts from the end.
fn place(word: Word, len: usize) -> Option<usize> {
    let int = word.as_small()?;
    usize::try_from(if int < 0 { int + len as i64 } else { int }).ok()
}

fn of_text(name: &str, arity: usize) -> Option<Native> {
    fn edited(text: Word, heap: &mut Heap, edit: impl FnOnce(&str) -> String) -> Option<Word> {
        let result = edit(heap.as_str(text)?);
        (result.len() <= MAX_TEXT).then(|| heap.normalised(&result))
    }
    fn both<'h>(arguments: &[Word], heap: &'h Heap) -> Option<(&'h str, &'h str)> {
        heap.as_str(arguments[0]).zip(heap.as_str(arguments[1]))
    }
    Some(match (name, arity) {
        ("bytes", 1) => |arguments, env| count(env.heap.as_str(arguments[0])?.len()),
        ("starts_with", 2) => |arguments, env| {
            both(arguments, env.heap).map(|(text, part)| Word::bool(text.starts_with(part)))
        },
        ("ends_with", 2) => |arguments, env| {
            both(arguments, env.heap).map(|(text, part)| Word::bool(text.ends_with(part)))
        },
        ("to_upper", 1) => |arguments, env| edited(arguments[0], env.heap, str::to_uppercase),
        ("to_lower", 1) => |arguments, env| edited(arguments[0], env.heap, str::to_lowercase),
        ("sub_string", 2 | 3) => |arguments, env| {
            let start = natural(arguments[1])?;
            let most = arguments
                .get(2)
                .map_or(Some(usize::MAX), |&most| natural(most))?;
            let part = |text: &str| text.chars().skip(start).take(most).collect();
            edited(arguments[0], env.heap, part)
        },
        ("split", 2) => |arguments, env| {
            let is_usual = |&(text, delimiter): &(&str, &str)| {
                !text.is_empty() && !delimiter.is_empty() && text.len() < MAX_ITEMS
            };
            let (text, delimiter) = both(arguments, env.heap).filter(is_usual)?;
            let pieces: Vec<String> = text.split(delimiter).map(Into::into).collect();
            let pieces = pieces.iter().map(|piece| env.heap.normalised(piece));
            let pieces: Vec<Word> = pieces.collect();
            env.heap.list(&pieces).ok()
        },
        ("parse_int", 1) => {
            |arguments, env| Word::small(env.heap.as_str(arguments[0])?.trim().parse().ok()?)
        }
        ("to_string", 1) => |arguments, env| match arguments[0].as_small() {
            Some(int) => Some(env.heap.text(&int.to_string())),
            None => arguments[0].as_text().map(|_| arguments[0]),
        },
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::Graph;
    use crate::program::script::{STANDARD, call_standard, with_script_stack};
    use crate::value::Value;

    fn samples() -> Vec<Value> {
        let mut values: Vec<Value> = [-3, -1, 0, 1, 2, 9, 1 << 60].map(Value::Int).into();
        values.extend([-2.5, -0.0, 0.5, 1.0, 1e300].map(Value::Float));
        values.extend(["", "a", "Éa,ßa", ",", " 12 "].map(Value::from));
        values.push(true.into());
        values.push(Value::List(Vec::new()));
        let inner = Value::List(vec![1.0.into()]);
        values.push(Value::List(vec![
            "a".into(),
            1.0.into(),
            2.into(),
            1.into(),
            inner,
        ]));
        values.push(Value::List(vec![1.into()]));
        values
    }

    /// Tells for how many lists of arguments the native function had a result.
    fn compare(name: &str, arity: usize, function: Native) -> usize {
        let (graph, mut heap, samples) = (Graph::default(), Heap::default(), samples());
        let mut answered = 0;
        for number in 0..samples.len().pow(arity as u32) {
            let pick = |at: u32| samples[number / samples.len().pow(at) % samples.len()].clone();
            let values: Vec<Value> = (0..arity as u32).map(pick).collect();
            let import = |value| graph.import(&mut heap, value).unwrap();
            let words: Vec<Word> = values.iter().map(import).collect();
            let Some(result) = function(&words, &mut Env::new(&graph, &mut heap)) else {
                continue;
            };
            let expected = call_standard(name, values.clone(), &mut heap.meter)
                .and_then(|value| graph.import(&mut heap, &value));
            assert_eq!(Some(result), expected.ok(), "{name}{values:?}");
            answered += 1;
        }
        answered
    }

    #[test]
    fn every_result_is_rhais_down_to_its_representation() {
        let mut compared = 0;
        for (name, arity) in STANDARD.iter() {
            if let Some(function) = native(name, *arity) {
                let answered = with_script_stack(|| compare(name, *arity, function));
                assert!(answered > 0, "{name} was left to Rhai every time");
                compared += 1;
            }
        }
        assert!(compared >= 50, "{compared}");
    }
}
