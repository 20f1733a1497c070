//! What is compared after each transaction: the facts, a query, and the firings with their order.

use super::world::{Bindings, edge_key};
use super::{Effect, Trial, matches, unspelled};
use metarete::{Budget, Value};
use std::collections::{BTreeMap, BTreeSet};

impl Trial {
    /// The model's text for each edge's handle.
    fn edge_keys(&self) -> BTreeMap<String, String> {
        let edges = self
            .workspace
            .query("$e = Edge(Name=$n, $a, $b, eo=$d)")
            .unwrap();
        let key = |row: metarete::Row<'_>| {
            edge_key(
                &row["n"].to_string(),
                &row["a"].to_string(),
                &row["b"].to_string(),
                row["d"] == true.into(),
            )
        };
        edges
            .iter()
            .map(|row| (row["e"].to_string(), key(row)))
            .collect()
    }

    pub(super) fn compare(&mut self) {
        let (world, edges) = (self.world(), self.edge_keys());
        self.reach.derivations += usize::from(world != self.stated);
        let plain = |line: &str| {
            unspelled(
                &line
                    .split(' ')
                    .map(|word| edges.get(word).map_or(word, String::as_str))
                    .collect::<Vec<_>>()
                    .join(" "),
            )
        };
        let line = |found: &Bindings| {
            unspelled(
                &found
                    .values()
                    .map(Value::to_string)
                    .collect::<Vec<_>>()
                    .join(" "),
            )
        };
        let ask = |query: &str| -> BTreeSet<String> {
            let rows = self
                .workspace
                .query(query)
                .unwrap_or_else(|error| panic!("{error}"));
            let by_name = |row: metarete::Row<'_>| {
                rows.variables()
                    .iter()
                    .zip(row.values())
                    .map(|(name, value)| (name.clone(), value.to_string()))
                    .collect::<BTreeMap<_, _>>()
            };
            rows.iter()
                .map(|row| plain(&by_name(row).into_values().collect::<Vec<_>>().join(" ")))
                .collect()
        };
        let attributes = world.elements.iter().flat_map(|(key, element)| {
            element
                .attributes
                .iter()
                .map(move |(name, value)| format!("{key} {name} {value}"))
        });
        assert_eq!(
            ask("$a = Element(Attribute($b, $c))"),
            attributes.map(|line| unspelled(&line)).collect(),
            "{}",
            self.script
        );
        assert_eq!(
            ask("$a = Element($b)"),
            world
                .links
                .iter()
                .map(|(a, b)| format!("{a} {b}"))
                .collect(),
            "{}",
            self.script
        );
        assert_eq!(
            ask("$a = Element()"),
            world.elements.keys().cloned().collect(),
            "{}",
            self.script
        );

        let mut unfired: Vec<BTreeSet<Bindings>> = self.rules[0]
            .iter()
            .map(|rule| matches(&world, rule))
            .collect();
        if let Some((rule, found)) = self.random.choice(self.rules[0].iter().zip(&unfired)) {
            assert_eq!(
                ask(&rule.condition_text),
                found.iter().map(line).collect(),
                "{}\n{}",
                self.script,
                rule.condition_text
            );
        }
        for (rule, found) in self.rules[0]
            .iter_mut()
            .zip(&mut unfired)
            .filter(|_| self.active[0])
        {
            rule.fired.retain(|fired| found.remove(fired));
            if let Some(timing) = &rule.timing {
                found.retain(|own| timing.is_ripe(own, world.now));
            }
        }
        // Often the rules are left with work half done, or get no turn at all.
        let budget = self.random.choice([0, 1, 3, u64::MAX, u64::MAX]).unwrap();
        // A skipped firing prints nothing, so after a part of them no one could tell which are left.
        let budget = if self.is_guarded && budget > 0 {
            u64::MAX
        } else {
            budget
        };
        let skips_before = self.skips();
        self.script += &format!("// run {budget}\n");
        let report = self.workspace.run(&Budget::unlimited().firings(budget));
        assert!(
            report.faults.is_empty(),
            "{:?}\n{}",
            report.faults,
            self.script
        );
        self.reach.firings += report.firings;
        let waiting = if self.active[0] {
            unfired.iter().map(BTreeSet::len).sum()
        } else {
            0
        };
        assert_eq!(
            report.firings,
            budget.min(waiting as u64),
            "{}\n{:?}\n{unfired:?}",
            self.script,
            report.printed
        );
        if budget == u64::MAX && self.active[0] {
            let skipped = self.fire_the_failing(&mut unfired);
            assert_eq!(self.skips() - skips_before, skipped, "{}", self.script);
            assert_eq!(report.printed.len() as u64 + skipped, report.firings);
        }
        let mut lines: Vec<BTreeMap<String, Bindings>> = unfired
            .into_iter()
            .map(|found| {
                found
                    .into_iter()
                    .map(|found| (line(&found), found))
                    .collect()
            })
            .collect();
        for printed in &report.printed {
            let (rule, lines) = self.rules[0]
                .iter_mut()
                .zip(&mut lines)
                .find(|entry| !entry.1.is_empty())
                .unwrap();
            let found = plain(printed)
                .strip_prefix(&rule.name)
                .and_then(|rest| lines.remove(rest.trim_start()));
            let found = found.unwrap_or_else(|| {
                panic!("{}\n{printed} is not among {:?}", self.script, lines.keys())
            });
            let Effect::Print(order, descends) = &rule.effect else {
                unreachable!()
            };
            let compare = |other: &Bindings, (at, name): (usize, &String)| {
                if at == 0 && *descends {
                    other[name].cmp(&found[name])
                } else {
                    found[name].cmp(&other[name])
                }
            };
            let is_first = |other: &Bindings| {
                order
                    .iter()
                    .enumerate()
                    .map(|key| compare(other, key))
                    .find(|order| order.is_ne())
                    .is_none_or(|order| order.is_lt())
            };
            assert!(
                lines.values().take(50).all(is_first),
                "{}\n{printed} is out of order",
                self.script
            );
            let repeats = rule
                .timing
                .as_mut()
                .map(|own| own.repeat(&found, world.now));
            if let Some(repeats) = repeats {
                self.reach.timed_firings[usize::from(repeats)] += 1;
            }
            if repeats != Some(true) {
                rule.fired.insert(found);
            }
        }
    }
}
