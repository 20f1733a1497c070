//! The conversions that `Type=` asks for in the long form of an attribute.

use super::Env;
use crate::value::{Fallible, Heap, Scalar, View, Word, fail};

/// The type that an attribute's value is converted to.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Conversion {
    Int,
    Float,
    Bool,
    Text,
}

impl Conversion {
    /// Converts the value. Fails where it would not survive, as `1.5` would not as an integer.
    pub fn apply(self, value: Word, env: &mut Env<'_>) -> Fallible<Word> {
        let (converted, wanted) = match self {
            Self::Int => (to_int(value, env.heap), "an integer"),
            Self::Float => (to_float(value, env.heap), "a float"),
            Self::Bool => (to_bool(value, env.heap), "a boolean"),
            Self::Text => {
                let text = env.graph.export(env.heap, value).to_string();
                return Ok(env.heap.normalised(&text));
            }
        };
        match converted {
            Some(word) => Ok(word),
            None => fail!("{} cannot be read as {wanted}", env.show(value)),
        }
    }
}

fn to_int(value: Word, heap: &mut Heap) -> Option<Word> {
    let int = match heap.view(value) {
        View::Scalar(scalar) => scalar.whole()?,
        View::Text(text) => text.trim().parse().ok()?,
        View::None | View::List(_) | View::Handle(_) => return None,
    };
    Some(heap.int(int))
}

fn to_float(value: Word, heap: &Heap) -> Option<Word> {
    match heap.view(value) {
        View::Scalar(scalar) => Word::float(scalar.to_float()?),
        View::Text(text) => Word::float(text.trim().parse().ok()?),
        View::None | View::List(_) | View::Handle(_) => None,
    }
}

fn to_bool(value: Word, heap: &Heap) -> Option<Word> {
    match heap.view(value) {
        View::Scalar(Scalar::Bool(_)) => Some(value),
        View::Scalar(Scalar::Int(int @ (0 | 1))) => Some(Word::bool(int == 1)),
        View::Text(text) => text.trim().to_lowercase().parse().ok().map(Word::bool),
        View::Scalar(_) | View::None | View::List(_) | View::Handle(_) => None,
    }
}
