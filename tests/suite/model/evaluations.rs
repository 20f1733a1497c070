//! An evaluation against the plain way to get its answer: a fork that is given the record.

use super::generate::value;
use super::{Trial, unspelled};
use metarete::{Element, Record, Value};
use std::collections::BTreeMap;

/// An evaluation numbers its elements in its own way, and fires ties in its own order.
fn comparable(lines: Vec<String>) -> Vec<String> {
    let without_numbers = |line: String| {
        let mut parts = line.split('#');
        let first = parts.next().unwrap().to_string();
        parts.fold(first, |so_far, part| {
            so_far + "#" + part.trim_start_matches(|c: char| c.is_ascii_digit())
        })
    };
    let mut lines: Vec<String> = lines
        .into_iter()
        .map(without_numbers)
        .map(|line| unspelled(&line))
        .collect();
    lines.sort();
    lines
}

impl Trial {
    pub(super) fn compare_evaluation(&mut self) {
        // Otherwise the evaluator would never have more than one change to catch up with.
        if self.random.u8(..3) == 0 {
            return;
        }
        let fields: BTreeMap<&str, Value> =
            ["a", "b"].map(|key| (key, value(&mut self.random))).into();
        let record = Record::of(&fields).unwrap();
        self.script += &format!("// evaluate {record}\n");
        let answer = self.workspace.evaluate("probe", &record);

        let mut fork = self.workspace.fork();
        drop(fork.settle());
        let added = fork.apply(Element::record("probe", &record).unwrap());
        let report = fork.settle();
        let is_sound =
            added.is_ok_and(|receipt| receipt.faults.is_empty()) && report.faults.is_empty();
        assert_eq!(answer.is_ok(), is_sound, "{answer:?}\n{}", self.script);
        let Ok(answer) = answer else {
            self.reach.evaluations[2] += 1;
            return;
        };
        self.reach.evaluations[0] += usize::from(!answer.printed.is_empty());
        self.reach.evaluations[1] += usize::from(answer.record != record);
        assert_eq!(
            comparable(answer.printed),
            comparable(report.printed),
            "{}",
            self.script
        );
        let found = fork.query("$r = Vertex(_field=probe)").unwrap();
        // A firing that changes much is always undone, so the record is still there.
        let expected = fork
            .element(&found.iter().next().unwrap()["r"])
            .unwrap()
            .to_record()
            .unwrap();
        let [answer, expected] = [answer.record, expected].map(|record| {
            let plain = |(key, field): (&str, &metarete::Field)| match field {
                metarete::Field::Value(value) => format!("{key} {value}"),
                other => format!("{key} {other:?}"),
            };
            comparable(record.fields().map(plain).collect())
        });
        assert_eq!(answer, expected, "{}", self.script);
    }
}
