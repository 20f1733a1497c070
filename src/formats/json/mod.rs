//! Writing and reading a [`Document`] as JSON, as JSON Lines and as RON. Any other JSON is read as
//! plain [`records`].

mod lenient;
mod naming;
mod records;
mod resemblance;
mod text;

pub(super) use lenient::mended;
pub(super) use text::{Fields, MAX_DEPTH, check_depth, offset, parse, to_json, values};

use super::document::{Document, Item, VERSION};
use super::{Flaw, Import, Lines, Reading, Remarks};
use serde_json::value::RawValue;

pub(super) fn write(document: &Document) -> String {
    let rows: Vec<String> = document
        .elements
        .iter()
        .map(|item| format!("\n  {}", to_json(item)))
        .collect();
    format!(
        "{{\"metarete\": {VERSION}, \"elements\": [{}\n]}}\n",
        rows.join(",")
    )
}

/// Writes an empty document on the first line, and then one item a line.
pub(super) fn write_lines(document: &Document) -> String {
    let rows = document.elements.iter().map(|item| to_json(item) + "\n");
    std::iter::once(format!("{{\"metarete\": {VERSION}, \"elements\": []}}\n"))
        .chain(rows)
        .collect()
}

fn ron() -> ron::Options {
    ron::Options::default()
        .with_default_extension(ron::extensions::Extensions::IMPLICIT_SOME)
        .with_recursion_limit(4 * MAX_DEPTH)
}

pub(super) fn write_ron(document: &Document) -> String {
    let rows: String = document
        .elements
        .iter()
        .map(|item| format!("  {},\n", ron().to_string(item).unwrap_or_default()))
        .collect();
    format!("#![enable(implicit_some)]\n(metarete: {VERSION}, elements: [\n{rows}])\n")
}

pub(super) fn read_ron(text: &str) -> Reading<Document> {
    let read = stacker::grow(16 << 20, || ron().from_str(text));
    read.map_err(|error| Flaw::on_line(error.span.start.line, error.span.start.col, error.code))
}

/// Reads one JSON value, or many in a row. If the first is a document, the others are more items.
pub(super) fn read(text: &str, options: &Import, remarks: &mut Remarks) -> Reading<Document> {
    let mut values = values(text)?;
    if options.field.is_some() {
        return records::read(text, values, options, remarks);
    }
    let head = values
        .first()
        .and_then(|first| serde_json::from_str::<Fields<'_>>(first.get()).ok());
    let field = |key: &str| head.as_ref()?.get(key);
    let (Some(version), Some(elements)) = (field("metarete"), field("elements")) else {
        remarks.extend(resemblance::remark(&values));
        return records::read(text, values, options, remarks);
    };
    let mut document = Document {
        metarete: parse(text, version)?,
        ..Document::default()
    };
    values.splice(..1, parse::<Vec<&RawValue>>(text, elements)?);
    // The items of a newer version may not parse. `to_notation` refuses it with a better message.
    if document.metarete > VERSION {
        return Ok(document);
    }
    let mut lines = Lines::default();
    for part in values.into_iter().map(RawValue::get) {
        let line = lines.at(text, offset(text, part));
        document.elements.push(Item {
            line,
            ..parse(text, part)?
        });
    }
    document.adapted(options, remarks)
}
