//! Compiled actions: what a rule or a `Do` does, with every variable replaced by its slot.

use super::{Condition, Conversion, Expr, Slot};
use crate::graph::Kind;
use crate::syntax::{Location, Term};
use crate::value::Word;
use smol_str::SmolStr;
use std::sync::Arc;

/// An element that an action is about.
#[derive(Clone, Debug)]
pub(crate) enum Target {
    /// A bare name: the node, else the one edge.
    Name(Word),
    /// A handle, or the name of a node.
    Value(Expr),
}

impl Target {
    /// A bare name or a handle that is known when the text is compiled.
    pub fn fixed(container: Word) -> Self {
        if container.as_handle().is_some() {
            Self::Value(Expr::Const(container))
        } else {
            Self::Name(container)
        }
    }
}

/// One attribute to write.
#[derive(Debug)]
pub(crate) struct Assignment {
    pub key: Expr,
    pub value: Expr,
    pub conversion: Option<Conversion>,
    /// Written as `key=…` in `Set` or `Unset`, with a key that is reserved under some head.
    pub maybe_reserved: bool,
}

/// The parts of an edge's identity other than its name.
#[derive(Debug)]
pub(crate) struct EdgeTemplate {
    pub ends: [Expr; 2],
    /// Whether the condition shows that the end exists, so that a derived edge need not support it.
    pub known_ends: [bool; 2],
    pub directed: Expr,
    pub key: Option<Expr>,
}

/// Which element a template stands for.
#[derive(Debug)]
pub(crate) enum Identity {
    /// A node that is new each time. The number tells the unnamed nodes of one rule apart.
    Unnamed(u32),
    Named(Expr),
    /// An edge, with its name if it has one.
    Edge(Option<Expr>, Box<EdgeTemplate>),
    /// `$x = Vertex(…)` with `$x` bound already.
    Existing(Slot),
}

/// An element to make, or to add attributes and members to if it exists.
#[derive(Debug)]
pub(crate) struct Template {
    pub kind: Kind,
    pub identity: Identity,
    pub bind: Option<Slot>,
    pub attributes: Vec<Assignment>,
    pub members: Vec<Part>,
}

/// A term to build, with the quoting rule's variables that it splices in.
#[derive(Debug)]
pub(crate) struct Quoted {
    pub term: Term,
    pub splices: Vec<(SmolStr, Slot)>,
    /// An `Agent(…)` written without `Quote`, whose variables are all its own.
    pub verbatim: bool,
    pub bind: Option<Slot>,
}

/// Something to add or include.
#[derive(Debug)]
pub(crate) enum Part {
    New(Template),
    Existing(Target),
    Quoted(Quoted),
}

/// Actions that run once for each match of a condition.
#[derive(Debug)]
pub(crate) struct ForEach {
    pub condition: Arc<Condition>,
    pub actions: Vec<Action>,
}

/// What an action does. There is a variant for each action of the language.
#[derive(Debug)]
pub(crate) enum Effect {
    /// The parts join the container, which is made if it is missing.
    Add(Option<Target>, Vec<Part>),
    Set(Target, Vec<Assignment>),
    /// Takes away the attributes with the assignments' keys. Their values are unused.
    Unset(Target, Vec<Assignment>),
    Remove {
        targets: Vec<Target>,
        deep: bool,
    },
    Include(Target, Vec<Part>),
    Exclude {
        container: Target,
        members: Vec<Target>,
        deep: bool,
    },
    Bind(Slot, Expr),
    ForEach(ForEach),
    Print(Vec<Expr>),
    /// The topic, and the data.
    Emit(Expr, Vec<Assignment>),
    Call {
        function: Target,
        input: Option<Target>,
        output: Option<Target>,
    },
    Start(Target),
    /// Stops the target, or the acting agent if there is none.
    Stop(Option<Target>),
    Save(Target),
    Load(Target),
    Replace(Target, Quoted),
}

/// The effects that may stand in `Derive`. Whatever gives derived facts a meaning matches on this,
/// so a new variant is a compiler error in each such place.
pub(crate) enum DerivedEffect<'a> {
    Bind(Slot, &'a Expr),
    Set(&'a Target, &'a [Assignment]),
    Include(&'a Target, &'a [Part]),
    Add(Option<&'a Target>, &'a [Part]),
}

/// An effect, with the place in the source to blame if it fails.
#[derive(Debug)]
pub(crate) struct Action {
    pub effect: Effect,
    pub location: Option<Location>,
}

impl Action {
    /// The actions at every depth.
    pub fn walk(actions: &[Action]) -> impl Iterator<Item = &Action> {
        let mut stack: Vec<&Action> = actions.iter().collect();
        std::iter::from_fn(move || {
            let action = stack.pop()?;
            if let Some(inner) = action.for_each() {
                stack.extend(&inner.actions);
            }
            Some(action)
        })
    }

    /// Whether it can neither overwrite nor take away anything.
    pub fn only_adds(&self) -> bool {
        let overwrites_nothing = |part: &Part| {
            let Part::New(new) = part else { return false };
            let is_unnamed = matches!(new.identity, Identity::Unnamed(_));
            new.members.is_empty() && (new.attributes.is_empty() || is_unnamed)
        };
        match &self.effect {
            Effect::Bind(..) => true,
            Effect::Add(_, parts) => parts.iter().all(overwrites_nothing),
            Effect::Set(..)
            | Effect::Unset(..)
            | Effect::Remove { .. }
            | Effect::Include(..)
            | Effect::Exclude { .. }
            | Effect::ForEach(_)
            | Effect::Print(_)
            | Effect::Emit(..)
            | Effect::Call { .. }
            | Effect::Start(_)
            | Effect::Stop(_)
            | Effect::Save(_)
            | Effect::Load(_)
            | Effect::Replace(..) => false,
        }
    }

    /// Whether it can itself leave the workspace holding more than before.
    #[inline]
    pub fn may_grow(&self) -> bool {
        match self.effect {
            Effect::Add(..)
            | Effect::Set(..)
            | Effect::Include(..)
            | Effect::Bind(..)
            | Effect::Print(_)
            | Effect::Emit(..)
            | Effect::Call { .. }
            | Effect::Start(_)
            | Effect::Load(_)
            | Effect::Replace(..) => true,
            Effect::Remove { .. }
            | Effect::Unset(..)
            | Effect::Exclude { .. }
            | Effect::Save(_)
            | Effect::Stop(_)
            | Effect::ForEach(_) => false,
        }
    }

    /// Its effect, if that is one that may stand in `Derive`.
    #[inline]
    pub fn derived_effect(&self) -> Option<DerivedEffect<'_>> {
        match &self.effect {
            Effect::Bind(slot, value) => Some(DerivedEffect::Bind(*slot, value)),
            Effect::Set(target, assignments) => Some(DerivedEffect::Set(target, assignments)),
            Effect::Include(container, parts) => Some(DerivedEffect::Include(container, parts)),
            Effect::Add(container, parts) => Some(DerivedEffect::Add(container.as_ref(), parts)),
            Effect::Unset(..)
            | Effect::Remove { .. }
            | Effect::Exclude { .. }
            | Effect::ForEach(_)
            | Effect::Print(_)
            | Effect::Emit(..)
            | Effect::Call { .. }
            | Effect::Start(_)
            | Effect::Stop(_)
            | Effect::Save(_)
            | Effect::Load(_)
            | Effect::Replace(..) => None,
        }
    }

    pub fn for_each(&self) -> Option<&ForEach> {
        if let Effect::ForEach(inner) = &self.effect {
            Some(inner)
        } else {
            None
        }
    }
}
