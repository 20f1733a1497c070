//! Conditions that relate vertices by expressions, matched by trying everything in the written order.

use crate::support::literal;
use metarete::Value;
use std::collections::BTreeMap;

pub type World = BTreeMap<String, BTreeMap<&'static str, Value>>;
pub type Bindings = BTreeMap<String, Value>;

#[derive(Clone, Debug)]
pub enum Expr {
    Is(Value),
    Variable(String),
    /// An operator, a function, or `[]` for a list.
    Apply(&'static str, Vec<Expr>),
}

#[derive(Clone, Debug)]
pub enum Part {
    /// The element's variable, its name if that is fixed, and a variable for some attributes.
    Pattern(String, Option<&'static str>, Vec<(&'static str, String)>),
    Test(Expr),
    /// `Or(Test(…), Test(…))`
    Either(Expr, Expr),
    Eval(String, Expr),
    Each(String, Expr),
    /// Whether it is a `Not`.
    Exists(bool, Vec<Part>),
    /// Result, head, value.
    Fold(String, &'static str, Expr, Vec<Part>),
}

impl Expr {
    pub fn text(&self) -> String {
        let (operator, operands) = match self {
            Self::Is(value) => return literal(value),
            Self::Variable(name) => return format!("${name}"),
            Self::Apply(operator, operands) => (
                *operator,
                operands.iter().map(Self::text).collect::<Vec<_>>(),
            ),
        };
        match operator {
            "[]" => format!("[{}]", operands.join(", ")),
            "!" | "abs" | "sqrt" | "min" | "max" | "to_lower" | "contains" | "type_of" => {
                format!("{operator}({})", operands.join(", "))
            }
            _ => format!("({} {operator} {})", operands[0], operands[1]),
        }
    }

    fn holds(&self, bindings: &Bindings) -> Option<bool> {
        self.value(bindings)?.as_bool()
    }

    /// `None` if it fails.
    fn value(&self, bindings: &Bindings) -> Option<Value> {
        use Value::{Float, Int, List, Text};
        let (operator, operands) = match self {
            Self::Is(value) => return Some(value.clone()),
            Self::Variable(name) => return Some(bindings[name].clone()),
            Self::Apply("&&", both) => {
                return Some((both[0].holds(bindings)? && both[1].holds(bindings)?).into());
            }
            Self::Apply("||", both) => {
                return Some((both[0].holds(bindings)? || both[1].holds(bindings)?).into());
            }
            Self::Apply(operator, operands) => (*operator, operands),
        };
        let values: Vec<Value> = operands
            .iter()
            .map(|own| own.value(bindings))
            .collect::<Option<_>>()?;
        Some(match (operator, &values[..]) {
            ("[]", _) => List(values),
            ("!", [flag]) => (!flag.as_bool()?).into(),
            ("abs", [Int(int)]) => int.abs().into(),
            ("abs", [Float(float)]) => float.abs().into(),
            ("sqrt", [number]) => Some(number.as_float()?.sqrt())
                .filter(|root| root.is_finite())?
                .into(),
            ("min", [Int(a), Int(b)]) => (*a.min(b)).into(),
            ("max", [Int(a), Int(b)]) => (*a.max(b)).into(),
            ("min", [a @ Text(_), b @ Text(_)]) => a.min(b).clone(),
            ("max", [a @ Text(_), b @ Text(_)]) => a.max(b).clone(),
            ("min", [a, b]) => a.as_float()?.min(b.as_float()?).into(),
            ("max", [a, b]) => a.as_float()?.max(b.as_float()?).into(),
            ("to_lower", [Text(text)]) => text.to_lowercase().into(),
            ("type_of", [Int(_)]) => "i64".into(),
            ("type_of", _) => "another".into(),
            ("==", [a, b]) => (a == b).into(),
            ("!=", [a, b]) => (a != b).into(),
            ("in", [item, List(items)]) | ("contains", [List(items), item]) => {
                items.contains(item).into()
            }
            ("in", [Text(part), Text(whole)]) | ("contains", [Text(whole), Text(part)]) => {
                whole.contains(part).into()
            }
            ("<" | "<=" | ">" | ">=", [a, b]) if class(a) == class(b) => ((a < b
                && operator.starts_with('<'))
                || (a > b && operator.starts_with('>'))
                || (a == b && operator.ends_with('=')))
            .into(),
            ("+", [Text(_), _] | [_, Text(_)]) => format!("{}{}", values[0], values[1]).into(),
            ("-", [Text(a), Text(b)]) => a.replace(b, "").into(),
            ("+", [Int(a), Int(b)]) => (a + b).into(),
            ("-", [Int(a), Int(b)]) => (a - b).into(),
            ("*", [Int(a), Int(b)]) => (a * b).into(),
            ("/", [Int(a), Int(b)]) => a.checked_div(*b)?.into(),
            ("+", [a, b]) => (a.as_float()? + b.as_float()?).into(),
            ("-", [a, b]) => (a.as_float()? - b.as_float()?).into(),
            ("*", [a, b]) => (a.as_float()? * b.as_float()?).into(),
            ("/", [a, b]) => Some(a.as_float()? / b.as_float()?)
                .filter(|float| float.is_finite())?
                .into(),
            _ => return None,
        })
    }

    fn conjuncts(&self) -> Vec<&Self> {
        match self {
            Self::Apply("&&", both) => both.iter().flat_map(Self::conjuncts).collect(),
            other => vec![other],
        }
    }
}

fn class(value: &Value) -> [bool; 3] {
    [
        value.as_float().is_some(),
        value.as_text().is_some(),
        value.as_list().is_some(),
    ]
}

pub fn text(parts: &[Part]) -> String {
    let one = |part: &Part| match part {
        Part::Pattern(element, name, fields) => {
            let name = name.iter().map(|name| format!("Name={name}"));
            let fields = fields
                .iter()
                .map(|(key, variable)| format!("{key}=${variable}"));
            format!(
                "${element} = Vertex({})",
                name.chain(fields).collect::<Vec<_>>().join(", ")
            )
        }
        Part::Test(test) => format!("Test({})", test.text()),
        Part::Either(a, b) => format!("Or(Test({}), Test({}))", a.text(), b.text()),
        Part::Eval(result, value) => format!("${result} = Eval({})", value.text()),
        Part::Each(result, list) => format!("${result} = Each({})", list.text()),
        Part::Exists(true, inner) => format!("Not({})", text(inner)),
        Part::Exists(false, inner) => format!("Exists({})", text(inner)),
        Part::Fold(result, "Count", _, inner) => format!("${result} = Count({})", text(inner)),
        Part::Fold(result, head, value, inner) => format!(
            "${result} = {head}(Eval({}), {})",
            value.text(),
            text(inner)
        ),
    };
    parts.iter().map(one).collect::<Vec<_>>().join(", ")
}

#[derive(Default)]
pub struct Outcome {
    pub matches: Vec<Bindings>,
    /// Some expression has failed.
    pub has_failed: bool,
    /// A test has failed on a candidate against which nothing else speaks, so a warning is owed.
    pub has_cost_a_match: bool,
}

impl Outcome {
    pub fn of(parts: &[Part], world: &World, bindings: &Bindings) -> Self {
        let mut outcome = Self::default();
        outcome.search(parts, world, bindings.clone(), false);
        outcome
    }

    fn note<T>(&mut self, result: Option<T>) -> Option<T> {
        self.has_failed |= result.is_none();
        result
    }

    fn inner(&mut self, parts: &[Part], world: &World, bindings: &Bindings) -> Vec<Bindings> {
        let inner = Self::of(parts, world, bindings);
        self.has_failed |= inner.has_failed;
        inner.matches
    }

    /// A candidate `is_lost` once a test has failed on it. It goes on only to see whether that mattered.
    fn search(&mut self, parts: &[Part], world: &World, bindings: Bindings, mut is_lost: bool) {
        let Some((part, rest)) = parts.split_first() else {
            self.has_cost_a_match |= is_lost;
            return self.matches.extend((!is_lost).then_some(bindings));
        };
        let with = |mut bindings: Bindings, (name, value): (&String, &Value)| {
            (bindings
                .entry(name.clone())
                .or_insert_with(|| value.clone())
                == value)
                .then_some(bindings)
        };
        let keep_if = |holds: bool| Vec::from_iter(holds.then(|| bindings.clone()));
        let extended: Vec<Bindings> = match part {
            Part::Pattern(element, wanted, fields) => {
                let read = |(name, attributes): (&String, &BTreeMap<&str, Value>)| {
                    let first = with(bindings.clone(), (element, &name.into()))?;
                    let add = |so_far, (key, variable): &(&str, String)| {
                        with(so_far, (variable, attributes.get(key)?))
                    };
                    fields.iter().try_fold(first, add)
                };
                let named = world
                    .iter()
                    .filter(|(name, _)| wanted.is_none_or(|wanted| wanted == *name));
                named.filter_map(read).collect()
            }
            Part::Test(test) => {
                is_lost |= self.note(test.holds(&bindings)).is_none();
                keep_if(
                    test.conjuncts()
                        .iter()
                        .all(|conjunct| conjunct.holds(&bindings) != Some(false)),
                )
            }
            Part::Either(a, b) => keep_if(
                [a, b]
                    .map(|test| self.note(test.holds(&bindings)))
                    .contains(&Some(true)),
            ),
            Part::Eval(result, value) => Vec::from_iter(
                self.note(value.value(&bindings))
                    .and_then(|value| with(bindings.clone(), (result, &value))),
            ),
            Part::Each(result, list) => {
                let items = self.note(
                    list.value(&bindings)
                        .and_then(|list| Some(list.as_list()?.to_vec())),
                );
                let items = items.unwrap_or_default();
                let distinct = items
                    .iter()
                    .enumerate()
                    .filter(|&(at, item)| !items[..at].contains(item));
                distinct
                    .filter_map(|(_, item)| with(bindings.clone(), (result, item)))
                    .collect()
            }
            Part::Exists(is_negated, inner) => {
                keep_if(self.inner(inner, world, &bindings).is_empty() == *is_negated)
            }
            Part::Fold(result, head, value, inner) => {
                let found = self.inner(inner, world, &bindings);
                let values: Vec<Value> = found
                    .iter()
                    .filter_map(|each| self.note(value.value(each)))
                    .collect();
                let total = match *head {
                    "Count" => Some((found.len() as i64).into()),
                    "Min" => values.into_iter().min(),
                    "Max" => values.into_iter().max(),
                    _ => {
                        let numbers: Vec<f64> = values
                            .iter()
                            .filter_map(|value| self.note(value.as_float()))
                            .collect();
                        // The generator's numbers are multiples of a small power of two, so no sum rounds.
                        let sum = numbers.iter().fold(0.0, |sum, number| sum + number);
                        let divisor = if *head == "Avg" { numbers.len() } else { 1 };
                        (divisor > 0).then(|| (sum / divisor as f64).into())
                    }
                };
                Vec::from_iter(total.and_then(|total| with(bindings.clone(), (result, &total))))
            }
        };
        for bindings in extended {
            self.search(rest, world, bindings, is_lost);
        }
    }
}
