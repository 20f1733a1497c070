//! `Emit`: making a message of some values, as they are when the action runs.

use crate::engine::state::Engine;
use crate::program::{Assignment, Env, Expr, RuleId, attribute_key};
use crate::report::Message;
use crate::value::{Fallible, Record, Word, fail};

/// `rule` is the one that is firing, if any.
#[inline(never)]
pub(super) fn emit(
    engine: &mut Engine,
    topic: &Expr,
    data: &[Assignment],
    frame: &[Word],
    rule: Option<RuleId>,
) -> Fallible<()> {
    let env = &mut Env::new(&engine.graph, &mut engine.heap);
    let checkpoint = env.heap.checkpoint();
    let word = topic.eval(frame, env)?;
    let Some(topic) = env
        .heap
        .as_str(word)
        .filter(|text| !text.is_empty())
        .map(String::from)
    else {
        fail!(
            "a topic is text that is not empty, but {} is not",
            env.show(word)
        );
    };
    let mut fields = Vec::with_capacity(data.len());
    let mut bytes = size_of::<Message>() + topic.len();
    for assignment in data {
        let key = attribute_key(assignment.key.eval(frame, env)?, env)?;
        let mut value = assignment.value.eval(frame, env)?;
        if let Some(conversion) = assignment.conversion {
            value = conversion.apply(value, env)?;
        }
        let field = env.graph.field(env.heap, value)?;
        bytes += field.bytes_in_memory();
        fields.push((env.heap.key_text(key).into(), field));
    }
    env.heap.free_since(checkpoint, Word::NONE);
    env.heap.meter.note_bytes(bytes);
    engine.effects.count_printed(bytes);
    engine.check_memory()?;
    let message = Message {
        id: None,
        time: engine.graph.now(),
        topic,
        agent: rule.map(|rule| engine.agents.of_rule(rule).name().clone()),
        rule: rule.map(|rule| engine.agents[rule].compiled().name.to_string()),
        data: Record::of_fields(fields)?,
    };
    engine.effects.emit(message, &engine.settings.limits)
}
