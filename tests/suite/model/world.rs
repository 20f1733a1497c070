//! A metagraph as plain sets, and conditions matched on it from scratch, straight from the
//! language's definition.

use metarete::Value;
use std::collections::{BTreeMap, BTreeSet};

pub type Bindings = BTreeMap<String, Value>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Element {
    pub attributes: BTreeMap<&'static str, Value>,
    pub is_container: bool,
    /// Name, ends, directed.
    pub edge: Option<(&'static str, [String; 2], bool)>,
}

/// Nodes go by their name, and edges by a text that spells out their identity.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct World {
    pub elements: BTreeMap<String, Element>,
    pub links: BTreeSet<(String, String)>,
    /// In seconds since 2000.
    pub now: i64,
}

pub fn edge_key(name: &str, from: &str, to: &str, directed: bool) -> String {
    let (from, to) = if directed || from < to {
        (from, to)
    } else {
        (to, from)
    };
    format!("<{name}:{from}:{to}:{directed}>")
}

#[derive(Clone, Debug)]
pub enum Argument {
    Is(Value),
    Variable(String),
    Any,
    /// `Eval($x + 1)`
    Next(String),
    /// `Default($x, value)`, for an attribute.
    Defaulted(String, Box<Value>),
}

#[derive(Clone, Debug)]
pub struct Pattern {
    pub head: &'static str,
    pub bind: Option<String>,
    pub name: Option<Argument>,
    pub ends: Option<[Argument; 2]>,
    pub attributes: Vec<(&'static str, Argument)>,
    pub any_attribute: Option<[Argument; 2]>,
    pub members: Vec<Pattern>,
}

impl Pattern {
    pub fn of(head: &'static str) -> Self {
        Self {
            head,
            bind: None,
            name: None,
            ends: None,
            attributes: Vec::new(),
            any_attribute: None,
            members: Vec::new(),
        }
    }
}

#[derive(Clone, Debug)]
pub enum Condition {
    Pattern(Pattern),
    In(Argument, Vec<Condition>),
    Test(String, &'static str, Argument),
    Each(String, Vec<Argument>),
    /// `After` or `Before`, of so many seconds since 2000, and three more for each unit of a variable.
    Clock(&'static str, i64, Option<String>),
    Not(Vec<Condition>),
    Exists(Vec<Condition>),
    Forall(Box<Condition>, Vec<Condition>),
    /// With the variables that every branch binds.
    Or(Vec<Vec<Condition>>, Vec<String>),
    /// Result, head, value.
    Aggregate(String, &'static str, Option<String>, Vec<Condition>),
}

fn value_of(argument: &Argument, bindings: &Bindings) -> Option<Value> {
    match argument {
        Argument::Is(value) => Some(value.clone()),
        Argument::Variable(name) | Argument::Defaulted(name, _) => bindings.get(name).cloned(),
        Argument::Any => None,
        Argument::Next(name) => match &bindings[name] {
            Value::Text(text) => Some(format!("{text}1").into()),
            number => Some((number.as_float()? + 1.0).into()),
        },
    }
}

fn unify(argument: &Argument, value: &Value, mut bindings: Bindings) -> Option<Bindings> {
    let fits = match argument {
        Argument::Any => true,
        Argument::Variable(name) | Argument::Defaulted(name, _) => {
            bindings
                .entry(name.clone())
                .or_insert_with(|| value.clone())
                == value
        }
        other => value_of(other, &bindings).as_ref() == Some(value),
    };
    fits.then_some(bindings)
}

impl World {
    pub fn add_edge(
        &mut self,
        name: &'static str,
        from: &str,
        to: &str,
        directed: bool,
    ) -> &mut Element {
        for end in [from, to] {
            self.elements.entry(end.into()).or_default();
        }
        let edge = Some((name, [from.into(), to.into()], directed));
        self.elements
            .entry(edge_key(name, from, to, directed))
            .or_insert(Element {
                edge,
                ..Element::default()
            })
    }

    pub fn include(&mut self, container: &str, member: &str) {
        self.elements.entry(member.into()).or_default();
        self.elements.get_mut(container).unwrap().is_container = true;
        self.links.insert((container.into(), member.into()));
    }

    pub fn remove(&mut self, key: &str) {
        self.elements.retain(|own, element| {
            own != key
                && element
                    .edge
                    .as_ref()
                    .is_none_or(|edge| !edge.1.contains(&key.into()))
        });
        self.links.retain(|(container, member)| {
            self.elements.contains_key(container) && self.elements.contains_key(member)
        });
    }

    fn is_inside(&self, container: &str, element: &str) -> bool {
        self.links.iter().any(|(outer, inner)| {
            inner == element && (outer == container || self.is_inside(container, outer))
        })
    }

    /// One entry per match, so equal bindings may repeat where an element has no variable.
    pub fn matches(
        &self,
        conditions: &[Condition],
        scope: Option<&Argument>,
        bindings: &Bindings,
    ) -> Vec<Bindings> {
        let extend = |found: Vec<Bindings>, condition| {
            found
                .iter()
                .flat_map(|so_far| self.extend(condition, scope, so_far))
                .collect()
        };
        conditions.iter().fold(vec![bindings.clone()], extend)
    }

    fn extend(
        &self,
        condition: &Condition,
        scope: Option<&Argument>,
        bindings: &Bindings,
    ) -> Vec<Bindings> {
        let keep_if = |holds: bool| {
            if holds {
                vec![bindings.clone()]
            } else {
                Vec::new()
            }
        };
        let bind = |name: &String, value: &Value| {
            unify(&Argument::Variable(name.clone()), value, bindings.clone())
        };
        match condition {
            Condition::Pattern(pattern) => {
                let placed = |key: &String| match scope {
                    None => vec![bindings.clone()],
                    Some(scope) => {
                        let around = self
                            .elements
                            .keys()
                            .filter(|container| self.is_inside(container, key));
                        around
                            .filter_map(|container| {
                                unify(scope, &container.into(), bindings.clone())
                            })
                            .collect()
                    }
                };
                self.elements
                    .keys()
                    .flat_map(|key| {
                        placed(key)
                            .into_iter()
                            .flat_map(|so_far| self.read(pattern, key, so_far))
                    })
                    .collect()
            }
            Condition::In(scope, inner) => self.matches(inner, Some(scope), bindings),
            Condition::Test(left, operator, right) => {
                keep_if(value_of(right, bindings).is_some_and(|right| {
                    let left = &bindings[left];
                    match *operator {
                        "==" => *left == right,
                        "!=" => *left != right,
                        _ => left.as_text().is_some() == right.as_text().is_some() && *left < right,
                    }
                }))
            }
            Condition::Clock(head, start, variable) => {
                let units = variable
                    .as_ref()
                    .map_or(Some(0.0), |name| bindings[name].as_float());
                let has_come = units.map(|units| self.now as f64 >= *start as f64 + 3.0 * units);
                keep_if(has_come == Some(*head == "After"))
            }
            Condition::Each(name, items) => {
                let distinct: Option<BTreeSet<Value>> =
                    items.iter().map(|item| value_of(item, bindings)).collect();
                distinct
                    .iter()
                    .flatten()
                    .filter_map(|item| bind(name, item))
                    .collect()
            }
            Condition::Not(inner) => keep_if(self.matches(inner, scope, bindings).is_empty()),
            Condition::Exists(inner) => keep_if(!self.matches(inner, scope, bindings).is_empty()),
            Condition::Forall(first, rest) => keep_if(
                self.extend(first, scope, bindings)
                    .iter()
                    .all(|each| !self.matches(rest, scope, each).is_empty()),
            ),
            Condition::Or(branches, shared) => {
                let visible = |mut found: Bindings| {
                    found.retain(|name, _| shared.contains(name) || bindings.contains_key(name));
                    found
                };
                let distinct: BTreeSet<Bindings> = branches
                    .iter()
                    .flat_map(|branch| self.matches(branch, scope, bindings))
                    .map(visible)
                    .collect();
                distinct.into_iter().collect()
            }
            Condition::Aggregate(result, head, value, inner) => {
                let found = self.matches(inner, scope, bindings);
                let mut values: Vec<Value> = found
                    .iter()
                    .filter_map(|each| Some(each[value.as_ref()?].clone()))
                    .collect();
                values.sort();
                let numbers: Vec<f64> = values.iter().filter_map(Value::as_float).collect();
                let sum = numbers.iter().fold(0.0, |sum, number| sum + number);
                let total = match *head {
                    "Count" => Some((found.len() as i64).into()),
                    "Sum" => Some(sum.into()),
                    "Avg" => (!numbers.is_empty()).then(|| (sum / numbers.len() as f64).into()),
                    "Min" => values.first().cloned(),
                    "Max" => values.last().cloned(),
                    _ => Some(Value::List(values)),
                };
                total
                    .and_then(|total| bind(result, &total))
                    .into_iter()
                    .collect()
            }
        }
    }

    fn read(&self, pattern: &Pattern, key: &String, bindings: Bindings) -> Vec<Bindings> {
        let element = &self.elements[key];
        let is_of_kind = match pattern.head {
            "Vertex" => element.edge.is_none(),
            "Metavertex" => element.edge.is_none() && element.is_container,
            "Edge" => element.edge.is_some(),
            _ => true,
        };
        if !is_of_kind {
            return Vec::new();
        }
        let name: Value = element
            .edge
            .as_ref()
            .map_or(key.into(), |edge| edge.0.into());
        let mut found = BTreeSet::from([bindings]);
        let mut narrow = |ways: Vec<Vec<(&Argument, Value)>>| {
            let apply = |so_far: &Bindings, way: &Vec<(&Argument, Value)>| {
                way.iter()
                    .try_fold(so_far.clone(), |so_far, (argument, value)| {
                        unify(argument, value, so_far)
                    })
            };
            found = found
                .iter()
                .flat_map(|so_far| ways.iter().filter_map(|way| apply(so_far, way)))
                .collect();
        };
        let bind = pattern.bind.clone().map(Argument::Variable);
        narrow(vec![
            bind.iter()
                .map(|bind| (bind, key.into()))
                .chain(pattern.name.iter().map(|wanted| (wanted, name.clone())))
                .collect(),
        ]);
        if let (Some([from, to]), Some((_, [a, b], directed))) = (&pattern.ends, &element.edge) {
            let ways = [(a, b), (b, a)]
                .into_iter()
                .take(if *directed { 1 } else { 2 });
            narrow(
                ways.map(|(a, b)| vec![(from, a.into()), (to, b.into())])
                    .collect(),
            );
        }
        for (key, wanted) in &pattern.attributes {
            let default = match wanted {
                Argument::Defaulted(_, default) => Some(&**default),
                _ => None,
            };
            narrow(
                element
                    .attributes
                    .get(key)
                    .or(default)
                    .map(|value| vec![(wanted, value.clone())])
                    .into_iter()
                    .collect(),
            );
        }
        if let Some([key, value]) = &pattern.any_attribute {
            narrow(
                element
                    .attributes
                    .iter()
                    .map(|(own, held)| vec![(key, (*own).into()), (value, held.clone())])
                    .collect(),
            );
        }
        let members = || {
            self.links
                .iter()
                .filter(|link| link.0 == *key)
                .map(|link| &link.1)
        };
        pattern.members.iter().fold(
            found.into_iter().collect(),
            |found: Vec<Bindings>, inner| {
                found
                    .iter()
                    .flat_map(|so_far| {
                        members().flat_map(|member| self.read(inner, member, so_far.clone()))
                    })
                    .collect()
            },
        )
    }
}
