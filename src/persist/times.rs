//! The clock and the waits as notes.

use super::notes::Notes;
use crate::graph::Graph;
use crate::program::Condition;
use crate::store::{Datum, Outcome, damaged};
use crate::value::{Heap, Time, Value, Word};

pub(crate) const CLOCK: &str = "metarete/clock";
const HORIZON: &str = "metarete/advancing-to";
const WAIT: &str = "metarete/wait/";

fn read_time(notes: &Notes, key: &str) -> Outcome<Option<Time>> {
    notes
        .get(key)
        .map(|text| text.parse().map_err(damaged))
        .transpose()
}

/// The clock, and where an `Advance` that is under way ends. A store from before there was a clock has neither.
pub(crate) fn read_clock(notes: &Notes) -> Outcome<(Option<Time>, Option<Time>)> {
    Ok((read_time(notes, CLOCK)?, read_time(notes, HORIZON)?))
}

pub(crate) fn write_clock(notes: &mut Notes, now: Time, horizon: Option<Time>) {
    notes.set(CLOCK, Some(now.to_string()));
    notes.set(HORIZON, horizon.map(|time| time.to_string()));
}

/// A text that is the same for one match of one rule, also after a restart.
pub(crate) fn describe_match(
    rule_serial: u32,
    condition: &Condition,
    identity: &[Word],
    graph: &Graph,
    heap: &Heap,
) -> String {
    let text = |value: &Value| ron::to_string(&Datum::of(value)).expect("a datum is plain data");
    let mut parts = vec![rule_serial.to_string()];
    for (slot, &word) in condition.identity().zip(identity) {
        match graph.lasting(heap, word) {
            // Elements that are derived again may sort in another order.
            Value::List(items) if heap.has_handle(word) && condition.collects(slot) => {
                let mut items: Vec<String> = items.iter().map(text).collect();
                items.sort_unstable();
                parts.push(format!("[{}]", items.join(",")));
            }
            value => parts.push(text(&value)),
        }
    }
    parts.join(" ")
}

/// Keeps the time and the [description](describe_match) of a wait, or with `None` drops them.
pub(crate) fn write_wait(notes: &mut Notes, number: u64, wait: Option<(i64, String)>) {
    let text = wait.map(|(due, description)| format!("{due} {description}"));
    notes.set(&format!("{WAIT}{number}"), text);
}

/// The number, the time and the description of each wait.
pub(crate) fn read_waits(notes: &Notes) -> impl Iterator<Item = Outcome<(u64, i64, &str)>> {
    notes.under(WAIT).map(|(key, text)| {
        let (due, description) = text.split_once(' ').unwrap_or((text, ""));
        let number = key[WAIT.len()..].parse().map_err(damaged)?;
        Ok((number, due.parse().map_err(damaged)?, description))
    })
}
