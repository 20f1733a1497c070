//! The error for an attribute that one load gives two values.

use crate::engine::state::Engine;
use crate::graph::Id;
use crate::program::LongAttribute;
use crate::syntax::{Keyword, Parser, Problem, Sources, Span, Term};
use crate::value::{Key, Word};

pub(super) struct Conflict {
    pub id: Id,
    pub key: Key,
    /// The earlier and the later one.
    pub values: [Word; 2],
    /// Where the later one is written.
    pub span: Span,
}

impl Conflict {
    /// `mentions` are the places where elements have been written so far.
    #[cold]
    pub fn explain(self, engine: &Engine, mentions: &[(Id, Span)], sources: &Sources) -> Problem {
        let Engine { graph, heap, .. } = engine;
        let key = heap.key_text(self.key);
        let element = graph.describe(heap, self.id);
        let [old, new] = self.values.map(|value| graph.show(heap, value));
        let message = format!("`{key}` of {element} is given two values: {old} and {new}");
        let hint = if graph[self.id].is_edge() && sources.is_foreign(self.span) {
            "keep one of them; in one table, or in tables with the same titles, each row is an edge of its own"
        } else if graph[self.id].is_edge() {
            "if these are two edges, tell them apart with `Key=1` and `Key=2`"
        } else if sources.is_foreign(self.span) {
            "keep one of them; if these are two things, give a file a `Prefix=` in `Import`, or read tables with `--as row`"
        } else {
            "keep one of them"
        };
        let problem = Problem::error(self.span, message).hint(hint);
        let mut own_mentions = mentions.iter().filter(|&&(id, _)| id == self.id);
        let earlier = own_mentions.find_map(|&(_, mention)| {
            if sources.is_foreign(mention) {
                (mention != self.span).then_some((mention, "the element is first given here"))
            } else {
                Some((
                    place_of(key, mention, sources)?,
                    "the other value is given here",
                ))
            }
        });
        match earlier {
            Some((first, what)) => problem.related(first, what),
            None => problem,
        }
    }
}

/// Where a mention of an element gives it this attribute. Such places are not kept, so the mention
/// is parsed again.
fn place_of(key: &str, mention: Span, sources: &Sources) -> Option<Span> {
    let term = Parser::new(sources.slice(mention), mention.start as usize).next()?;
    let has_key = |argument: &&Term| {
        argument.key() == Some(key)
            || LongAttribute::of(argument).is_ok_and(|long| long.key.text() == Some(key))
    };
    let argument = term
        .arguments()
        .iter()
        .find(has_key)
        .map(|argument| argument.span);
    // An `Attribute(…)` that stands alone is a vertex with that one value.
    argument.or(term.is(Keyword::Attribute).then_some(mention))
}
