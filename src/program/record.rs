//! Records as terms: `Record(field, json)` stands for the vertices that this file writes out.

use crate::syntax::{Keyword, Label, Problem, Term};
use crate::value::{BadValue, FIELD, Field, INDEX, Record, Value, deep};

/// The long form takes any key.
fn attribute(key: &str, value: &Value) -> Term {
    Term::call(
        Keyword::Attribute,
        vec![Term::value(&key.into()), Term::value(value)],
    )
}

fn arguments(field: &str, index: Option<i64>, record: &Record) -> Vec<Term> {
    let mut all = vec![attribute(FIELD, &field.into())];
    all.extend(index.map(|index| attribute(INDEX, &index.into())));
    for (key, content) in record.fields() {
        if let Field::Value(value) = content {
            all.push(attribute(key, value));
        }
        for (index, member) in content.members() {
            all.push(Term::call(
                Keyword::Vertex,
                deep(|| arguments(key, index, member)),
            ));
        }
    }
    all
}

/// The arguments of the `Vertex` that a record is under this field.
pub(crate) fn record_arguments(field: &str, record: &Record) -> Result<Vec<Term>, BadValue> {
    record.check(field)?;
    Ok(arguments(field, None, record))
}

/// The `Vertex` that a `Record(…)` stands for, with its label and its place.
pub(crate) fn expand_record(term: &Term) -> Result<Term, Box<Problem>> {
    const USAGE: &str = "write Record(order, `{\"id\": 1}`), with the JSON between backticks";
    let text = |part: &'_ Term| part.label == Label::None && part.text().is_some();
    let [field, json] = term.arguments() else {
        let problem = Problem::error(term.span, "`Record` takes a field and JSON text");
        return Err(Box::new(problem.hint(USAGE)));
    };
    if let Some(other) = [field, json].into_iter().find(|part| !text(part)) {
        let problem = Problem::error(other.span, "this must be text that is written out");
        return Err(Box::new(problem.hint(USAGE)));
    }
    let [field, written] = [field, json].map(|part| part.text().unwrap_or_default());
    let arguments = written
        .parse()
        .and_then(|record| record_arguments(field, &record));
    let arguments =
        arguments.map_err(|bad| Box::new(Problem::error(json.span, bad.to_string())))?;
    let mut vertex = Term::call(Keyword::Vertex, arguments);
    vertex.set_spans(term.span);
    vertex.label = term.label.clone();
    Ok(vertex)
}
