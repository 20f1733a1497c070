//! What the text shows about a rule beyond its being valid: likely slips, and whether it is open.

use super::{Compiler, Variable};
use crate::program::{
    Action, Atom, Clause, Condition, Effect, Expr, Field, Identity, Item, Part, Slot, Target,
};
use crate::syntax::{Diagnostic, Form, Head, Keyword, Operator, Problem, Term, has_errors};
use crate::value::{FIELD, Heap, Word, deep};

impl Compiler<'_> {
    pub(super) fn warn_of_single_uses(&mut self) {
        if has_errors(&self.problems) {
            return;
        }
        for variable in self
            .unit
            .variables
            .iter()
            .filter(|variable| variable.uses == 1)
        {
            let name = &variable.name;
            if !name.starts_with('_') {
                let problem =
                    Problem::warning(variable.first_use, format!("`${name}` is used only once"));
                let hint = format!(
                    "check its spelling; write `_` to ask for presence only, or `$_{name}` to \
                     match each value"
                );
                self.problems.push(problem.hint(hint));
            }
        }
    }

    /// How often each variable has been mentioned so far.
    pub(super) fn uses(&self) -> Vec<u32> {
        self.unit.variables.iter().map(|own| own.uses).collect()
    }

    /// The warning for an attribute's variable that only tests read. Each new value of it is a new match.
    /// `uses` are those from before the actions. In a rule that `waits`, any that a test reads starts the wait afresh.
    pub(super) fn refiring(
        &self,
        condition: &Condition,
        uses: &[u32],
        waits: bool,
    ) -> Option<Diagnostic> {
        let items = &condition.body.items;
        let is_test = |item: &Item| matches!(item.clause, Clause::Test(_));
        let is_only_tested = |&slot: &Slot| {
            let variable = &self.unit.variables[slot as usize];
            let reads = |item: &&Item| item.needs.contains(&slot) || item.gives.contains(&slot);
            let readers: Vec<&Item> = items.iter().filter(reads).collect();
            let tests = readers.iter().filter(|item| is_test(item)).count();
            let is_named = !variable.name.is_empty() && !variable.name.starts_with('_');
            let is_ordered_by = condition
                .order
                .iter()
                .any(|key| key.value.slots().any(|own| own == slot));
            let is_unused_otherwise = variable.uses == uses[slot as usize]
                && !is_ordered_by
                && readers.len() == tests + 1;
            is_named && tests > 0 && (waits || is_unused_otherwise)
        };
        // A `Not` is how a rule ends its own match.
        let has_not = items
            .iter()
            .any(|item| matches!(item.clause, Clause::Exists { negated: true, .. }));
        let columns = items
            .iter()
            .filter_map(Item::atom)
            .flat_map(|atom| atom.pattern.columns.iter().zip(&atom.columns));
        let of_attributes =
            columns.filter(|(field, _)| field.key().is_some_and(|key| !key.is_hidden()));
        let mut slots: Vec<Slot> = of_attributes
            .map(|(_, &slot)| slot)
            .filter(is_only_tested)
            .collect();
        slots.sort_unstable();
        let variables = slots
            .iter()
            .map(|&slot| &self.unit.variables[slot as usize]);
        let Variable {
            name, first_use, ..
        } = variables.clone().next().filter(|_| waits || !has_not)?;
        let names = Vec::from_iter(variables.map(|own| format!("`${}`", own.name))).join(" or ");
        let (message, aim) = if waits {
            (
                format!("the wait begins again each time {names} changes"),
                "go on waiting",
            )
        } else {
            (
                format!("the rule fires again each time {names} changes, though it only tests it"),
                "fire once",
            )
        };
        let hint = format!(
            "to {aim} while the test holds, put its pattern and the test inside `Exists(…)`; if this is meant, write `$_{name}`"
        );
        Some(
            Problem::warning(*first_use, message)
                .hint(hint)
                .resolve(self.sources),
        )
    }

    /// Warns of `name=` beside `_field=`: it means the element's name, and a record has none.
    pub(super) fn warn_of_record_name(&mut self, pattern: &Term) {
        let has_field = pattern.argument(FIELD).is_some();
        if let Some(name) = pattern.argument("Name").filter(|_| has_field) {
            let problem = Problem::warning(
                name.span,
                "this asks for the element's `Name`, and a record has none",
            );
            let hint = "for the field of a record, write `Attribute(\"name\", …)`";
            self.problems.push(problem.hint(hint));
        }
    }

    /// Warns of `OnError=skip` and the like, which is a note and does nothing.
    pub(super) fn warn_of_note(&mut self, term: &Term, head: Keyword) {
        for note in term
            .arguments()
            .iter()
            .filter(|own| own.key() == Some(head.spelling()))
        {
            let message = format!("`{head}=` is only a note");
            let hint = match note.literal() {
                Some(value) => format!("write `{head}({})`", value.to_value()),
                None => format!("write `{head}(…)`"),
            };
            self.problems
                .push(Problem::warning(note.span, message).hint(hint));
        }
    }

    /// Warns of a rule that derives an attribute which it reads with a `Default`. The fact would rest on its
    /// own absence, and so never settle.
    pub(super) fn warn_of_derived_default(
        &mut self,
        rule: &Term,
        condition: &Condition,
        actions: &[Action],
    ) {
        let is_defaulted = |element: Slot, key: Word| {
            let atoms = condition
                .body
                .atoms()
                .filter(|atom| atom.element == element);
            let mut fields = atoms.flat_map(|atom| atom.pattern.fields());
            fields.any(|field| matches!(field, Field::Defaulted(own, _) if own.word() == key))
        };
        let feeds_itself = |action: &Action| match &action.effect {
            Effect::Set(Target::Value(Expr::Slot(element)), assignments) => {
                let mut keys = assignments.iter().filter_map(|own| own.key.as_const());
                keys.any(|key| is_defaulted(*element, key))
            }
            _ => false,
        };
        if actions.iter().any(feeds_itself) {
            let message =
                "the rule derives the attribute that it reads with `Default`, and may never settle";
            let hint = "derive the default with no condition on that attribute; a stated value wins over it";
            self.problems
                .push(Problem::warning(rule.span, message).hint(hint));
        }
    }

    /// Warns of a date that has been taken for arithmetic, and of text that is subtracted.
    pub(super) fn warn_of_arithmetic(&mut self, term: &Term) {
        let Form::Call(Head::Operator(operator @ (Operator::Subtract | Operator::Divide)), both) =
            &term.form
        else {
            return;
        };
        let written = self.sources.slice(term.span);
        // The longest date has ten characters.
        let written = if written.len() <= 10 { written } else { "" };
        let parts: Vec<&str> = written.split(['-', '/']).collect();
        let is_number =
            |part: &&str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
        let lengths: Vec<usize> = parts
            .iter()
            .copied()
            .filter(is_number)
            .map(str::len)
            .collect();
        let (message, hint) = match lengths[..] {
            [4, 1..=2, 1..=2] | [1..=2, 1..=2, 4] if parts.len() == 3 => (
                format!("`{written}` is arithmetic, not a date"),
                "a date looks like @2026-01-02; if arithmetic is meant, put spaces in it",
            ),
            _ if *operator == Operator::Subtract && both.iter().any(|own| own.text().is_some()) => {
                (
                    "subtracting text only takes it out of the other text".into(),
                    "a date looks like @2026-01-02; to take text out, use `replace`",
                )
            }
            _ => return,
        };
        self.problems
            .push(Problem::warning(term.span, message).hint(hint));
    }

    pub(super) fn warn_of_cross_product(&mut self, condition: &Condition) {
        if let Some([first, other]) = unrelated_patterns(condition) {
            let problem = Problem::warning(
                other.span,
                "this pattern shares no variable with an earlier one",
            );
            let hint = "the rule matches every pair of them; join them by a variable, or \
                        put one inside `Exists(…)`";
            self.problems
                .push(problem.related(first.span, "the earlier one").hint(hint));
        }
    }
}

/// A pattern from each of two groups that share no variable, when neither is down to one element by name.
pub(crate) fn unrelated_patterns(condition: &Condition) -> Option<[&Item; 2]> {
    let components = Components::of(condition);
    let group = |item: &Item| item.atom().map(|atom| components.root(atom.element));
    let is_pinned = |item: &&Item| {
        item.atom().is_some_and(|atom| {
            !atom.pattern.kinds.has_edges() && atom.pattern.tested(Field::Name).is_some()
        })
    };
    let pinned: Vec<_> = condition
        .body
        .items
        .iter()
        .filter(is_pinned)
        .map(group)
        .collect();
    let mut free = condition
        .body
        .items
        .iter()
        .filter(|item| item.atom().is_some() && !pinned.contains(&group(item)));
    let first = free.next()?;
    Some([first, free.find(|item| group(item) != group(first))?])
}

/// A union-find over a condition's slots. Slots that one item mentions are in one component.
struct Components {
    parents: Vec<Slot>,
}

impl Components {
    fn of(condition: &Condition) -> Self {
        let parents = (0..condition.frame as Slot).collect();
        let mut components = Self { parents };
        for item in &condition.body.items {
            let slots = item.needs.iter().chain(&item.gives);
            let roots: Vec<Slot> = slots.map(|&slot| components.root(slot)).collect();
            let least = roots.iter().copied().min().unwrap_or(0);
            for root in roots {
                components.parents[root as usize] = least;
            }
        }
        components
    }

    fn root(&self, mut slot: Slot) -> Slot {
        while self.parents[slot as usize] != slot {
            slot = self.parents[slot as usize];
        }
        slot
    }
}

/// An action that changes an element that its rule has matched.
#[derive(Clone, Copy)]
pub(super) struct Change<'a> {
    pub action: &'a Action,
    /// It is not certain for `Add`, which may write what is there already.
    pub is_certain: bool,
}

/// The elements that a condition matches, as an action could refer to them.
pub(super) struct Matched<'h> {
    heap: &'h Heap,
    /// The slots that hold the elements themselves.
    pub slots: Vec<Slot>,
    /// The slots that hold the names of matched nodes.
    name_slots: Vec<Slot>,
    /// The names that the patterns of nodes test for.
    names: Vec<Word>,
    /// The slots that hold the ends of matched edges.
    ends: Vec<Slot>,
}

impl<'h> Matched<'h> {
    pub fn by(condition: &Condition, heap: &'h Heap) -> Self {
        let mut matched = Self {
            heap,
            slots: Vec::new(),
            name_slots: Vec::new(),
            names: Vec::new(),
            ends: Vec::new(),
        };
        for item in &condition.body.items {
            match &item.clause {
                Clause::Atom(atom) if atom.pattern.fields().all(|field| field != Field::State) => {
                    matched.add(atom);
                }
                Clause::Or(branches) => {
                    let is_element = |slot: &&Slot| {
                        branches.iter().all(|branch| {
                            branch
                                .walk()
                                .filter_map(Item::atom)
                                .any(|atom| atom.element == **slot)
                        })
                    };
                    matched.slots.extend(item.gives.iter().filter(is_element));
                }
                Clause::Atom(_)
                | Clause::Test(_)
                | Clause::Bind(..)
                | Clause::Each(..)
                | Clause::Exists { .. }
                | Clause::Aggregate(_) => {}
            }
        }
        matched
    }

    fn add(&mut self, atom: &Atom) {
        let pattern = &atom.pattern;
        self.slots.push(atom.element);
        for (field, &slot) in pattern.columns.iter().zip(&atom.columns) {
            if matches!(field, Field::From | Field::To) {
                self.ends.push(slot);
            }
        }
        if !pattern.kinds.has_edges() {
            self.names.extend(pattern.tested(Field::Name));
            // The columns are sorted, and a name comes first.
            if pattern.columns.first() == Some(&Field::Name) {
                self.name_slots.push(atom.columns[0]);
            }
        }
    }

    fn holds(&self, value: &Expr) -> bool {
        match value {
            Expr::Const(name) => self.names.contains(&self.heap.canonical(*name)),
            Expr::Slot(slot) => self.slots.contains(slot) || self.name_slots.contains(slot),
            _ => false,
        }
    }

    fn is(&self, target: &Target) -> bool {
        match target {
            Target::Name(name) => self.names.contains(&self.heap.canonical(*name)),
            Target::Value(value) => self.holds(value),
        }
    }

    /// Whether something matched goes when the target goes, as an edge goes with its end.
    fn goes_with(&self, target: &Target) -> bool {
        self.is(target)
            || matches!(target, Target::Value(Expr::Slot(slot)) if self.ends.contains(slot))
    }

    fn is_written_to(&self, part: &Part) -> bool {
        let Part::New(template) = part else {
            return false;
        };
        let is_matched = match &template.identity {
            Identity::Named(name) => self.holds(name),
            Identity::Existing(slot) => self.slots.contains(slot),
            _ => false,
        };
        (is_matched && template.attributes.len() + template.members.len() > 0)
            || deep(|| {
                template
                    .members
                    .iter()
                    .any(|member| self.is_written_to(member))
            })
    }

    /// The first action that is certain to change a matched element, else the first that may.
    pub fn first_change<'a>(&self, actions: &'a [Action]) -> Option<Change<'a>> {
        actions
            .iter()
            .filter_map(|action| self.change_by(action))
            .min_by_key(|change| !change.is_certain)
    }

    fn change_by<'a>(&self, action: &'a Action) -> Option<Change<'a>> {
        let changes = match &action.effect {
            Effect::Set(target, _)
            | Effect::Unset(target, _)
            | Effect::Include(target, _)
            | Effect::Exclude {
                container: target, ..
            }
            | Effect::Replace(target, _) => self.is(target),
            Effect::Remove { targets, .. } => targets.iter().any(|target| self.goes_with(target)),
            Effect::Save(target) => self.goes_with(target),
            Effect::Add(container, parts) => {
                container.as_ref().is_some_and(|target| self.is(target))
                    || parts.iter().any(|part| self.is_written_to(part))
            }
            Effect::ForEach(inner) => return deep(|| self.first_change(&inner.actions)),
            Effect::Bind(..)
            | Effect::Print(_)
            | Effect::Emit(..)
            | Effect::Call { .. }
            | Effect::Start(_)
            | Effect::Stop(_)
            | Effect::Load(_) => false,
        };
        let is_certain = !matches!(action.effect, Effect::Add(..));
        changes.then_some(Change { action, is_certain })
    }
}
