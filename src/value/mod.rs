//! Values. [`scalar`] and [`shape`] say once how they compare, hash and print. [`Value`] is the
//! form that an embedder sees, and [`Word`] the form inside the engine, with the [`Heap`] behind
//! it.
//!
//! The few helpers that every floor needs are here too: failures, collections and deep recursion.

mod bad_value;
mod calendar;
mod collections;
mod cow_vec;
mod decimal;
mod exact_sum;
mod failure;
mod handle;
mod hashing;
mod heap;
mod id_table;
mod interval;
mod nested;
mod owned;
mod paged;
mod plain_form;
mod prefetch;
mod record;
mod runs;
mod scalar;
mod shape;
mod stack;
mod sum;
mod word;

pub use bad_value::BadValue;
pub(crate) use calendar::zone;
pub use calendar::{Date, Duration, Time};
pub(crate) use collections::{Map, Set, make_room, push};
pub(crate) use cow_vec::CowVec;
pub use decimal::Decimal;
pub(crate) use decimal::{Operation, Spelling};
pub(crate) use failure::{Failure, Fallible, Shortage, fail};
pub use handle::Handle;
pub(crate) use hashing::{mix, mix_near, spread};
pub(crate) use heap::{Heap, Key, MAX_LIST_ITEMS, Marks, View, hash_text, is_same_text};
pub(crate) use id_table::{IdTable, Vacancy};
pub(crate) use interval::Interval;
pub(crate) use nested::Nested;
pub use owned::Value;
pub(crate) use owned::nfc;
pub(crate) use paged::Paged;
pub(crate) use prefetch::{BATCH, prefetch, prefetch_address};
#[cfg(feature = "formats")]
pub(crate) use record::check_integers;
pub(crate) use record::{FIELD, INDEX, is_record_key};
pub use record::{Field, Record};
pub(crate) use runs::Runs;
pub(crate) use scalar::{Class, Scalar, compare_int_float, spelled, whole};
pub(crate) use shape::Shape;
pub(crate) use stack::{MAX_NESTING, deep};
pub(crate) use sum::Sum;
pub(crate) use word::Word;
