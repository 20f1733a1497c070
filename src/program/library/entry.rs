//! What the table of standard functions has for each.

use crate::value::{Failure, Fallible, Value};
use std::ops::RangeInclusive;

/// Checks an argument that is known before the call.
pub(in crate::program) type Check = fn(&str) -> Fallible<()>;

pub(in crate::program) struct Entry {
    pub name: &'static str,
    pub arity: RangeInclusive<usize>,
    /// `Ok(None)` if the arguments have the wrong types.
    compute: fn(&[Value]) -> Fallible<Option<Value>>,
    /// What it takes, for a message.
    takes: &'static str,
    /// Whether scripts have it. Where Rhai has a function of that name, they keep Rhai's.
    pub is_for_scripts: bool,
    /// The places of the arguments that can be checked if they are written as text.
    pub checks: &'static [(usize, Check)],
}

impl Entry {
    pub(super) const fn new(
        name: &'static str,
        arity: RangeInclusive<usize>,
        compute: fn(&[Value]) -> Fallible<Option<Value>>,
        takes: &'static str,
    ) -> Self {
        Self {
            name,
            arity,
            compute,
            takes,
            is_for_scripts: true,
            checks: &[],
        }
    }

    pub(super) const fn checking(self, checks: &'static [(usize, Check)]) -> Self {
        Self { checks, ..self }
    }

    pub(super) const fn not_for_scripts(self) -> Self {
        Self {
            is_for_scripts: false,
            ..self
        }
    }

    /// A failure is only the cause, without the function's name.
    pub fn call(&self, arguments: &[Value]) -> Fallible<Value> {
        debug_assert!(self.arity.contains(&arguments.len()));
        (self.compute)(arguments)?.ok_or_else(|| wrong_types(self.takes, arguments))
    }
}

pub(super) fn wrong_types(takes: &str, arguments: &[Value]) -> Failure {
    let types: Vec<&str> = arguments
        .iter()
        .map(|own| own.shape().type_name())
        .collect();
    Failure::new(format!("it takes {takes}, not {}", types.join(" and ")))
}
