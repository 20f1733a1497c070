//! Running a list of actions.

use super::{add, emit, moves, rewrite};
use crate::engine::matching;
use crate::engine::state::Engine;
use crate::engine::writer::{Reach, Writer};
use crate::graph::{Id, Kind};
use crate::program::{Action, Assignment, Callable, Effect, Env, Expr, ForEach, RuleId, Target};
use crate::syntax::{Diagnostic, Location};
use crate::value::{Failure, Fallible, Word, deep, fail};
use smallvec::SmallVec;
use std::sync::Arc;

/// The deepest that calls of function agents may nest.
const MAX_CALL_DEPTH: usize = 256;

/// So many actions that only take away are never refused for memory, since they are how it is
/// freed.
const UNMETERED_STEPS: u64 = 1024;

/// Who is acting. The default is a `Do`.
#[derive(Clone, Copy, Default)]
pub(in crate::engine) struct Actor {
    /// The rule agent or function agent whose text is running.
    agent: Option<Id>,
    /// The rule that is firing, also inside the functions that it calls.
    rule: Option<RuleId>,
    call_depth: usize,
}

impl Actor {
    pub fn firing(agent: Id, rule: RuleId) -> Self {
        Self {
            agent: Some(agent),
            rule: Some(rule),
            call_depth: 0,
        }
    }
}

/// Why an action failed.
enum ActionError {
    /// It failed itself, and the cause is yet to be given the action's place.
    Own(Failure),
    /// Something inside it failed, and that has its place already.
    Placed(Box<Diagnostic>),
}

impl From<Failure> for ActionError {
    fn from(failure: Failure) -> Self {
        Self::Own(failure)
    }
}

impl ActionError {
    #[cold]
    fn at(self, action: &Action, actor: Actor) -> Box<Diagnostic> {
        let failure = match self {
            Self::Own(failure) => failure,
            Self::Placed(diagnostic) => return diagnostic,
        };
        let hint = if actor.rule.is_some() {
            "the firing is undone; rule this case out in the condition, then start the agent again"
        } else {
            "the transaction is undone"
        };
        let is_limit = failure.is_limit();
        Box::new(
            Diagnostic::error(failure.into_message())
                .of_limit(is_limit)
                .at(action.location.clone())
                .with_hint(hint),
        )
    }
}

/// Runs actions in order. `frame` holds the values of their variables.
#[inline]
pub(in crate::engine) fn execute(
    engine: &mut Engine,
    actions: &[Action],
    frame: &mut [Word],
    actor: Actor,
) -> Result<(), Box<Diagnostic>> {
    for action in actions {
        perform(engine, action, frame, actor).map_err(|error| error.at(action, actor))?;
        if let Some(slip) = engine.heap.slip.take() {
            note_slip(engine, slip, action, actor);
        }
    }
    Ok(())
}

/// Warns once for each rule, and once for each action of a `Do`.
#[cold]
fn note_slip(engine: &mut Engine, slip: Failure, action: &Action, actor: Actor) {
    if let Some(production) = actor.rule.and_then(|rule| engine.agents[rule].production()) {
        return engine.network.note_slip(production, slip);
    }
    let warnings = &mut engine.output.warnings;
    if warnings
        .last()
        .is_none_or(|last| last.location() != action.location.as_ref())
    {
        warnings.push(Diagnostic::slip(
            slip.into_message(),
            action.location.clone(),
        ));
    }
}

fn perform(
    engine: &mut Engine,
    action: &Action,
    frame: &mut [Word],
    actor: Actor,
) -> Result<(), ActionError> {
    let steps = engine.effects.count_step(&engine.settings.limits)?;
    if action.may_grow() || steps > UNMETERED_STEPS {
        engine.check_memory()?;
    }
    match &action.effect {
        Effect::Add(container, parts) => add::add(engine, container.as_ref(), parts, frame)?,
        Effect::Set(target, assignments) | Effect::Unset(target, assignments) => {
            let id = Writer::of(engine).existing(target, frame)?;
            for assignment in assignments {
                assign(engine, id, assignment, frame)?;
            }
        }
        Effect::Remove { targets, deep } => {
            for target in targets {
                if let (_, Some(id)) = Writer::of(engine).find(target, frame)? {
                    Writer::of(engine).remove(id, Reach::deep_if(*deep));
                }
            }
        }
        Effect::Include(container, parts) => {
            let container = Writer::of(engine).existing(container, frame)?;
            if engine.graph[container].is_definition() {
                rewrite::include(engine, container, parts, frame)?;
            } else {
                add::include(engine, container, parts, frame)?;
            }
        }
        Effect::Exclude {
            container,
            members,
            deep,
        } => {
            exclude(
                Writer::of(engine),
                container,
                members,
                Reach::deep_if(*deep),
                frame,
            )?;
        }
        Effect::Bind(slot, value) => {
            frame[*slot as usize] = Writer::of(engine).resolver().eval(value, frame)?
        }
        Effect::ForEach(inner) => for_each(engine, inner, action.location.as_ref(), frame, actor)?,
        Effect::Print(values) => print(engine, values, frame)?,
        Effect::Emit(topic, data) => emit::emit(engine, topic, data, frame, actor.rule)?,
        Effect::Call {
            function,
            input,
            output,
        } => {
            call(
                engine,
                function,
                [input, output],
                action.location.as_ref(),
                frame,
                actor,
            )?;
        }
        Effect::Start(agent) => {
            let agent = Writer::of(engine).existing(agent, frame)?;
            Writer::of(engine).editor().start(agent)?;
        }
        Effect::Stop(Some(agent)) => {
            let agent = Writer::of(engine).existing(agent, frame)?;
            Writer::of(engine).editor().stop(agent);
        }
        Effect::Stop(None) => {
            if let Some(own) = actor.agent.filter(|&own| engine.graph[own].alive) {
                Writer::of(engine).editor().stop(own);
            }
        }
        Effect::Save(target) => moves::save(engine, target, frame)?,
        Effect::Load(target) => moves::load(engine, target, frame)?,
        Effect::Replace(target, quoted) => rewrite::replace(engine, target, quoted, frame)?,
    }
    engine.edits.note_place(&action.location);
    Ok(())
}

/// One `key=value` of a `Set`, or one key of an `Unset`.
#[inline]
fn assign(engine: &mut Engine, id: Id, assignment: &Assignment, frame: &[Word]) -> Fallible<()> {
    let is_definition = engine.graph[id].is_definition();
    let mut writer = Writer::of(engine);
    let (key, value) = writer.resolver().assignment(id, assignment, frame)?;
    if is_definition {
        writer.editor().set(id, key, value)?;
    } else if value == Word::NONE {
        writer.unset(id, key);
    } else {
        writer.set(id, key, value)?;
    }
    Ok(())
}

#[inline(never)]
fn exclude(
    mut writer: Writer<'_>,
    container: &Target,
    members: &[Target],
    reach: Reach,
    frame: &[Word],
) -> Fallible<()> {
    let (_, Some(container)) = writer.find(container, frame)? else {
        return Ok(());
    };
    for member in members {
        if let (_, Some(member)) = writer.find(member, frame)? {
            writer.exclude(container, member, reach);
        }
    }
    Ok(())
}

#[inline(never)]
fn print(engine: &mut Engine, values: &[Expr], frame: &[Word]) -> Fallible<()> {
    let mut texts = Vec::with_capacity(values.len());
    for value in values {
        let checkpoint = engine.heap.checkpoint();
        let word = value.eval(frame, &mut Env::new(&engine.graph, &mut engine.heap))?;
        let text = engine.graph.export(&engine.heap, word).to_string();
        engine.heap.free_since(checkpoint, Word::NONE);
        engine.heap.meter.note_bytes(text.len());
        engine.effects.count_printed(text.len());
        engine.check_memory()?;
        texts.push(text);
    }
    engine
        .effects
        .print(texts.join(" "), &engine.settings.limits)
}

/// Finds all matches first, and then runs the actions for each. So the actions cannot change which
/// there are.
#[inline(never)]
fn for_each(
    engine: &mut Engine,
    inner: &ForEach,
    location: Option<&Location>,
    frame: &mut [Word],
    actor: Actor,
) -> Result<(), ActionError> {
    if inner.condition.asks_state {
        engine.passive.touch();
        engine
            .passive
            .watch(&inner.condition, &mut engine.graph, &mut engine.heap)?;
    }
    // An agent will ask again, so its search is worth a memory that stays.
    let is_lasting = actor.agent.is_some();
    let env = Env::new(&engine.graph, &mut engine.heap);
    let mut reads_memories = engine.network.prepare(&inner.condition, is_lasting, &env);
    let asking = actor.rule.and_then(|rule| engine.agents[rule].production());
    let found = loop {
        if reads_memories {
            matching::sync(engine);
        }
        let env = &mut Env::new(&engine.graph, &mut engine.heap);
        match engine.network.find(&inner.condition, frame, asking, env) {
            Err(_)
                if engine
                    .network
                    .replan(&inner.condition, &Env::new(&engine.graph, &mut engine.heap)) =>
            {
                reads_memories = true
            }
            found => break found,
        }
    };
    let mut matches = found.map_err(|overflow| {
        let cause = engine.settings.limits.explain(overflow);
        ActionError::Placed(Box::new(cause.at(location.cloned())))
    })?;
    if let Some(failure) = matches.failure.take() {
        matching::warn(
            engine,
            actor.rule,
            &failure.into_message(),
            location.cloned(),
        );
    }
    for found in matches.frames() {
        frame[..found.len()].copy_from_slice(found);
        deep(|| execute(engine, &inner.actions, frame, actor)).map_err(ActionError::Placed)?;
    }
    Ok(())
}

/// The body of the function agent `id`, if it can be called now.
fn callable(engine: &Engine, id: Id, actor: Actor) -> Fallible<Arc<Callable>> {
    let name = || engine.graph.describe(&engine.heap, id);
    if engine.graph[id].stated_kind != Kind::FunctionAgent {
        fail!("{} is not a function agent", name());
    }
    if !engine.graph[id].is_active() {
        fail!("{} is not active; start it first", name());
    }
    if actor.call_depth >= MAX_CALL_DEPTH {
        return Err(Failure::at_limit(format!(
            "calls nest more than {MAX_CALL_DEPTH} deep"
        )));
    }
    match engine
        .agents
        .of_element(id)
        .and_then(|agent| engine.agents[agent].header().function.clone())
    {
        Some(callable) => Ok(callable),
        None => fail!(
            "{} can be called once the transaction that writes it has committed",
            name()
        ),
    }
}

/// `ends` are the `Input=` and the `Output=` of the call.
#[inline(never)]
fn call(
    engine: &mut Engine,
    function: &Target,
    ends: [&Option<Target>; 2],
    location: Option<&Location>,
    frame: &[Word],
    actor: Actor,
) -> Result<(), ActionError> {
    let id = Writer::of(engine).existing(function, frame)?;
    let callable = callable(engine, id, actor)?;
    let mut own_frame: SmallVec<[Word; 24]> = smallvec::smallvec![Word::NONE; callable.frame];
    for (slot, key) in ["Input", "Output"].into_iter().enumerate() {
        let default = callable.defaults[slot].map(Target::fixed);
        if let Some(target) = ends[slot].as_ref().or(default.as_ref()) {
            let (value, found) = Writer::of(engine).find(target, frame)?;
            own_frame[slot] = found.map_or(value, |id| engine.graph.value(id));
        } else if callable.mentions[slot] {
            let name = engine.graph.describe(&engine.heap, id);
            fail!(
                "{name} uses `${}`, so the call must give `{key}=`",
                key.to_lowercase()
            );
        }
    }
    let has_input = own_frame[0] != Word::NONE;
    let actor = Actor {
        agent: Some(id),
        call_depth: actor.call_depth + 1,
        ..actor
    };
    for_each(
        engine,
        &callable.variants[usize::from(has_input)],
        location,
        &mut own_frame,
        actor,
    )
}
