//! The compiled form of the language, the compiler that makes it, and the evaluation of
//! expressions.
//!
//! | Files | What they hold |
//! |---|---|
//! | `compile/` | the checker and compiler; its `mod.rs` says which file compiles what |
//! | `agent`, `condition`, `pattern`, `action` | compiled rules and their parts |
//! | `expr`, `arithmetic`, `typed`, `env` | compiled expressions, and their evaluation |
//! | `functions`, `native` | what a name in a call means, and the fast paths of Rhai's functions |
//! | `library/` | the standard functions that are not Rhai's |
//! | `script`, `script_values`, `standard`, `bounded` | the Rhai sandbox, values in it, and the functions replaced in it |
//! | `footprint`, `monotony` | what a rule reads and writes, and whether it is monotone |
//! | `probes` | the conditions that tell whether a failing expression matters |
//! | `timing` | `For`, `Every` and `Advance` |
//! | `written`, `record`, `conversion`, `data` | how an element is written, and what may be stored |
//! | `resolve` | from the names in actions to ids of the graph |
//! | `terms`, `write_data` | definitions to and from elements, and the graph as text |
//!
//! `docs/architecture.md` says where a new action or condition goes. A new standard function is an
//! entry in `library/`, which expressions and scripts then both have.

mod action;
mod agent;
mod arithmetic;
mod bounded;
mod compile;
mod condition;
mod conversion;
mod data;
mod env;
mod expr;
mod footprint;
mod functions;
mod impact;
mod library;
mod monotony;
mod native;
mod pattern;
mod plain_edge;
mod prefetch;
mod probes;
mod record;
mod resolve;
mod script;
mod script_values;
mod standard;
mod terms;
mod timing;
mod typed;
mod write_data;
mod written;

pub(crate) use action::{
    Action, Assignment, DerivedEffect, EdgeTemplate, Effect, ForEach, Identity, Part, Quoted,
    Target, Template,
};
pub(crate) use agent::{Callable, CompiledQuery, DoBlock, Header, Rule, RuleId};
pub(crate) use compile::{Compiler, unrelated_patterns};
pub(crate) use condition::{
    Aggregate, Alarm, Atom, Binding, Body, Clause, Condition, Fold, Item, OrderKey, Place,
};
pub(crate) use conversion::Conversion;
#[cfg(feature = "cluster")]
pub(crate) use data::check_settable;
pub(crate) use data::{attribute_key, check_name, check_storable};
pub(crate) use env::Env;
pub(crate) use expr::{Expr, Slot};
pub(crate) use footprint::{Footprint, Predicate};
pub(crate) use functions::{Function, HostFunction, HostFunctions, ROUNDING_SLACK};
pub(crate) use impact::Impact;
pub(crate) use monotony::{Threshold, Trend, is_monotone};
pub(crate) use pattern::{Field, Kinds, Pattern, Reach, Readings, Values};
pub(crate) use plain_edge::PlainEdge;
pub(crate) use prefetch::{prefetch_identities, prefetch_targets};
pub(crate) use record::{expand_record, record_arguments};
pub(crate) use resolve::{Resolver, check_membership};
pub(crate) use script::{Script, with_script_stack};
pub(crate) use terms::{TermReader, TermWriter};
pub(crate) use timing::{Advance, Distance, Timing, moment_of};
pub(crate) use write_data::write_data;
pub(crate) use written::{LongAttribute, Written};
