//! What is declared of columns, done to the attributes of a document's elements.

use super::{ColumnType, Declared, Survey, Way, amounts};
use crate::formats::document::Item;
use crate::formats::{Flaw, Import, Reading, Remarks};
use crate::value::{Scalar, Spelling, Time, Value, deep};

/// Renames and converts the attributes that `options` declare, whatever their case.
pub(in crate::formats) fn adapt(
    items: &mut [Item],
    options: &Import,
    remarks: &mut Remarks,
) -> Reading<()> {
    // All are taken out first, so that two may swap their keys.
    let taken = options.declared.iter().map(|column| take(items, column));
    for (column, mut found) in options.declared.iter().zip(taken.collect::<Vec<_>>()) {
        let title = &column.title;
        // That is no error, since a field may be `null` in every record today and not tomorrow.
        if found.is_empty() && !items.is_empty() {
            remarks.add(format!(
                "nothing has a value under `{title}` to convert or rename"
            ));
        }
        if column.converted().is_some() {
            let is_blank = |text: &str| text.trim().is_empty() || options.is_missing(text);
            found.retain(|own| !own.value.as_text().is_some_and(is_blank));
        }
        if column.sets_type() {
            convert(&mut found, items, column, options)?;
        }
        for Found { at, key, value } in found {
            let key = column.key.clone().unwrap_or(key);
            if items[at].attributes.insert(key.clone(), value).is_some() {
                let cause = format!("`{title}` cannot become `{key}`, which is there already");
                return Err(Flaw::on_line(items[at].line, 1, cause));
            }
        }
    }
    Ok(())
}

/// An attribute that has been taken out of the item at a place.
struct Found {
    at: usize,
    key: String,
    value: Value,
}

fn take(items: &mut [Item], column: &Declared) -> Vec<Found> {
    let mut found = Vec::new();
    for (at, item) in items.iter_mut().enumerate() {
        let exact = item.attributes.remove_entry(&column.title);
        let entry = exact.or_else(|| {
            let mut alike = item.attributes.extract_if(.., |key, _| column.is_for(key));
            alike.next()
        });
        found.extend(entry.map(|(key, value)| Found { at, key, value }));
    }
    found
}

/// Visits a value, or each item of a list.
fn each_item(value: &mut Value, visit: &mut dyn FnMut(&mut Value) -> Reading<()>) -> Reading<()> {
    match value {
        Value::List(items) => deep(|| items.iter_mut().try_for_each(|own| each_item(own, visit))),
        _ => visit(value),
    }
}

fn convert(
    found: &mut [Found],
    items: &[Item],
    column: &Declared,
    options: &Import,
) -> Reading<()> {
    let mut survey = Survey::default();
    for own in found.iter_mut().filter(|_| column.converted().is_some()) {
        each_item(&mut own.value, &mut |value| {
            if let Some(text) = value.as_text() {
                survey.add(column, own.at, text);
            }
            Ok(())
        })?;
    }
    let way = survey.conclude(column, options.decimal_comma.map(Way::of_comma), None);
    let line = |at: usize| items[at].line;
    let way = way.map_err(|own| Flaw::on_line(line(own.place), 1, own.cause).hint(own.hint))?;
    for own in found {
        each_item(&mut own.value, &mut |value| {
            let unfit =
                |why| Flaw::on_line(line(own.at), 1, column.misfit(&value.to_string(), why));
            *value = match (&*value, value.scalar(), column.converted()) {
                (Value::Text(text), ..) => column.value(text, way),
                // An id that pandas has written as a float.
                (Value::Float(float), _, None)
                    if column.prefix.is_some()
                        && let Some(int) = crate::value::whole(*float) =>
                {
                    column.value(&int.to_string(), way)
                }
                (_, Some(scalar), None) => column.value(&scalar.to_string(), way),
                (_, Some(scalar), Some(kind)) => {
                    let converted = of_scalar(scalar, kind, column);
                    Value::of_scalar(converted.ok_or_else(|| unfit("it would not survive"))?)
                }
                (_, None, _) => return Err(unfit("it refers to an element")),
            };
            Ok(())
        })?;
    }
    Ok(())
}

/// Converts a value that has a type already, and so is not subject to a decimal mark.
fn of_scalar(scalar: Scalar, kind: ColumnType, column: &Declared) -> Option<Scalar> {
    match (scalar.spelling(), kind) {
        (Some(_), ColumnType::Float) => scalar.to_float().map(Scalar::Float),
        (Some(number), ColumnType::Int | ColumnType::Decimal) => {
            amounts::convert(number, kind).ok()
        }
        (Some(seconds), ColumnType::Time) if column.format.is_none() => {
            let micros = Spelling {
                exponent: seconds.exponent + 6,
                ..seconds
            };
            let time = Time::from_unix_micros(micros.rounded(0).to_int()?);
            time.ok().map(Scalar::Time)
        }
        _ => column.read(&scalar.to_string(), Way::First).ok(),
    }
}
