//! `Add` and `Include`: writing elements from templates, and making them members.

use super::rewrite;
use crate::engine::state::Engine;
use crate::engine::writer::Writer;
use crate::graph::{Id, Kind};
use crate::program::{Assignment, Identity, Part, Target, Template};
use crate::report::size_bound;
use crate::value::{Failure, Fallible, Word, deep};
use smallvec::SmallVec;

#[derive(Clone, Copy, PartialEq)]
enum Member {
    Element(Id),
    /// A bare name, whose element may be written later in the same action.
    Name(Word),
}

/// (container, member) pairs of one action. They are made at its end, so that a name may come
/// before its element.
type Memberships = SmallVec<[(Id, Member); 4]>;

/// Writes the parts, into the work metagraph `container` if there is one. That is made if it is
/// missing.
#[inline]
pub(super) fn add(
    engine: &mut Engine,
    container: Option<&Target>,
    parts: &[Part],
    frame: &mut [Word],
) -> Fallible<()> {
    let container = match container {
        Some(container) => work_metagraph(Writer::of(engine), container, frame)?,
        None => None,
    };
    let mut memberships = Memberships::new();
    for part in parts {
        add_part(engine, container, part, frame, &mut memberships)?;
        // Writing to the work metagraph itself does not put it inside itself.
        if container.is_some_and(|own| memberships.last() == Some(&(own, Member::Element(own)))) {
            memberships.pop();
        }
    }
    finish(engine, &memberships)
}

/// Writes the parts as members of data that exists.
pub(super) fn include(
    engine: &mut Engine,
    container: Id,
    parts: &[Part],
    frame: &mut [Word],
) -> Fallible<()> {
    let mut memberships = Memberships::new();
    for part in parts {
        add_part(engine, Some(container), part, frame, &mut memberships)?;
    }
    finish(engine, &memberships)
}

/// `None` in a function agent that was given no output.
fn work_metagraph(
    mut writer: Writer<'_>,
    container: &Target,
    frame: &[Word],
) -> Fallible<Option<Id>> {
    match writer.find(container, frame)? {
        (Word::NONE, _) => Ok(None),
        (_, Some(id)) => Ok(Some(id)),
        (name, None) => {
            let id = writer.node_or_new(name)?;
            writer.write(id, Kind::Metavertex)?;
            Ok(Some(id))
        }
    }
}

#[inline]
fn finish(engine: &mut Engine, memberships: &Memberships) -> Fallible<()> {
    for &(container, member) in memberships {
        let mut writer = Writer::of(engine);
        let member = match member {
            Member::Element(id) => id,
            Member::Name(name) => match writer.resolver().find_named(name)? {
                Some(id) => id,
                None => writer.node_or_new(name)?,
            },
        };
        writer.include(container, member)?;
    }
    let limit = engine.settings.limits.max_elements;
    if engine.graph.size() > size_bound(limit) {
        let cause =
            format!("the graph has outgrown {limit} elements, which is the limit `max-elements`");
        return Err(Failure::at_limit(cause));
    }
    Ok(())
}

#[inline]
fn add_part(
    engine: &mut Engine,
    container: Option<Id>,
    part: &Part,
    frame: &mut [Word],
    memberships: &mut Memberships,
) -> Fallible<()> {
    let member = match part {
        Part::New(template) => Member::Element(add_template(engine, template, frame, memberships)?),
        Part::Existing(Target::Name(name)) if container.is_some() => Member::Name(*name),
        Part::Existing(target) => match Writer::of(engine).find(target, frame)? {
            (_, Some(id)) => Member::Element(id),
            (name, None) => Member::Element(Writer::of(engine).node_or_new(name)?),
        },
        Part::Quoted(quoted) => {
            Member::Element(rewrite::add_agent(engine, container, quoted, frame)?)
        }
    };
    if let Some(container) = container {
        memberships.push((container, member));
    }
    Ok(())
}

/// The id of a template's element, which may not exist yet. An edge's ends are written first.
#[inline]
fn identify(engine: &mut Engine, identity: &Identity, frame: &[Word]) -> Fallible<Id> {
    let mut writer = Writer::of(engine);
    match identity {
        Identity::Unnamed(_) => Ok(engine.graph.reserve_node(Word::NONE)),
        Identity::Named(name) => {
            let name = writer.resolver().eval(name, frame)?;
            writer.resolver().reserve_node(name)
        }
        Identity::Existing(slot) => writer.node_or_new(frame[*slot as usize]),
        Identity::Edge(name, edge) => {
            let from = writer.resolver().eval(&edge.ends[0], frame)?;
            let from = writer.end_or_new(from)?;
            let to = writer.resolver().eval(&edge.ends[1], frame)?;
            let to = writer.end_or_new(to)?;
            let (id, key) =
                writer
                    .resolver()
                    .template_edge(name.as_ref(), edge, [from, to], frame)?;
            // An edge that was only derived, or was removed in this transaction, has no say in how
            // its key is written.
            if key != Word::NONE && !(engine.graph[id].alive && engine.graph[id].is_stated()) {
                engine.graph.set_key_representation(id, key);
            }
            Ok(id)
        }
    }
}

#[inline]
fn set_attributes(
    engine: &mut Engine,
    id: Id,
    assignments: &[Assignment],
    frame: &[Word],
) -> Fallible<()> {
    let mut gathering = Writer::of(engine).gathering(id);
    for assignment in assignments {
        let (key, value) = Writer::of(engine)
            .resolver()
            .assignment(id, assignment, frame)?;
        if let Some(gathered) = &mut gathering {
            if gathered.add(key, value, &engine.heap) {
                continue;
            }
            Writer::of(engine).give(id, gathered);
            gathering = None;
        }
        Writer::of(engine).set(id, key, value)?;
    }
    if let Some(gathered) = &gathering {
        Writer::of(engine).give(id, gathered);
    }
    Ok(())
}

fn add_template(
    engine: &mut Engine,
    template: &Template,
    frame: &mut [Word],
    memberships: &mut Memberships,
) -> Fallible<Id> {
    let id = identify(engine, &template.identity, frame)?;
    Writer::of(engine).write(id, template.kind)?;
    if let Some(slot) = template.bind {
        frame[slot as usize] = engine.graph.value(id);
    }
    if !template.attributes.is_empty() {
        set_attributes(engine, id, &template.attributes, frame)?;
    }
    if !template.members.is_empty() {
        deep(|| {
            template
                .members
                .iter()
                .try_for_each(|member| add_part(engine, Some(id), member, frame, memberships))
        })?;
    }
    Ok(id)
}
