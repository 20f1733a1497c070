//! Which patterns can notice what a rule's actions write, as far as their text shows.
//!
//! Firings that no rule can tell apart may share one transaction. This is the half of that question
//! that needs no network. It is answered only for actions that make bare elements or set attributes.

use super::{
    Action, Assignment, Effect, Expr, Field, Identity, Part, Pattern, Slot, Target, Template,
};
use crate::graph::Kind;
use crate::value::{Key, Word};

/// Elements that a firing may make.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Made {
    kind: Kind,
    /// `None` if it may be any. [`Word::NONE`] if it has none.
    name: Option<Word>,
    keys: Vec<Key>,
}

#[derive(Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Impact {
    made: Vec<Made>,
    /// The keys that a firing sets or unsets on elements that exist.
    changed_keys: Vec<Key>,
    /// The slots of the match that hold those elements.
    targets: Vec<Slot>,
}

fn fixed_keys(assignments: &[Assignment]) -> Option<Vec<Key>> {
    let key = |assignment: &Assignment| assignment.key.as_const()?.as_text().map(Key);
    assignments.iter().map(key).collect()
}

impl Impact {
    /// `None` if the actions may do more than it can describe. A match binds the slots below `matched`.
    pub fn of(actions: &[Action], matched: usize) -> Option<Self> {
        let mut impact = Self::default();
        for action in actions {
            match &action.effect {
                Effect::Bind(slot, _) if *slot as usize >= matched => {}
                Effect::Print(_) => {}
                Effect::Add(None, parts) if action.only_adds() => {
                    for part in parts {
                        let Part::New(template) = part else {
                            return None;
                        };
                        impact.add(template)?;
                    }
                }
                Effect::Set(Target::Value(Expr::Slot(slot)), assignments)
                | Effect::Unset(Target::Value(Expr::Slot(slot)), assignments)
                    if (*slot as usize) < matched =>
                {
                    impact.changed_keys.extend(fixed_keys(assignments)?);
                    if !impact.targets.contains(slot) {
                        impact.targets.push(*slot);
                    }
                }
                _ => return None,
            }
        }
        Some(impact)
    }

    fn add(&mut self, template: &Template) -> Option<()> {
        // Writing a later kind, or a key in another representation, changes an element that exists.
        if !matches!(template.kind, Kind::Vertex | Kind::Edge) {
            return None;
        }
        let name = match &template.identity {
            Identity::Unnamed(_) => Some(Word::NONE),
            Identity::Named(_) | Identity::Existing(_) => None,
            Identity::Edge(_, edge) if edge.key.is_some() => return None,
            Identity::Edge(name, edge) => {
                if edge.known_ends != [true; 2] {
                    self.made.push(Made {
                        kind: Kind::Vertex,
                        name: None,
                        keys: Vec::new(),
                    });
                }
                match name {
                    Some(name) => name.as_const().filter(|name| name.as_text().is_some()),
                    None => Some(Word::NONE),
                }
            }
        };
        self.made.push(Made {
            kind: template.kind,
            name,
            keys: fixed_keys(&template.attributes)?,
        });
        Some(())
    }

    pub fn targets(&self) -> &[Slot] {
        &self.targets
    }

    /// Whether a firing may change what a bare name means.
    pub fn gives_names(&self) -> bool {
        self.made.iter().any(|made| made.name != Some(Word::NONE))
    }

    /// Whether the pattern may match an element that a firing makes.
    pub fn may_add_to(&self, pattern: &Pattern) -> bool {
        self.made.iter().any(|made| {
            let has = |field: Field| match field {
                Field::Attribute(key) => made.keys.contains(&key),
                _ => true,
            };
            let is_named_otherwise = made
                .name
                .zip(pattern.tested(Field::Name))
                .is_some_and(|(own, wanted)| own != wanted);
            pattern.kinds.contains(made.kind) && !is_named_otherwise && pattern.fields().all(has)
        })
    }

    /// Whether a firing may change how the pattern matches one of the [targets](Self::targets).
    pub fn may_change(&self, pattern: &Pattern) -> bool {
        pattern.fields().any(|field| match field {
            Field::AnyKey | Field::AnyValue => !self.changed_keys.is_empty(),
            other => other
                .key()
                .is_some_and(|key| self.changed_keys.contains(&key)),
        })
    }
}
