//! Reading plain JSON, which was not written with a metagraph in mind.
//!
//! Each object is a *record* and becomes a vertex, with the records inside it as its members. Then the records
//! get their [names](super::naming).
//!
//! If the options give a field, nothing is named, and each object says by `_field` and `_index` where it stood.

use super::naming::{self, Found};
use super::text::{Fields, MAX_DEPTH, offset, parse};
use crate::formats::document::{Document, Item, reference};
use crate::formats::{ColumnType, Flaw, Import, Lines, Reading, Remarks, declared, plain_int};
use crate::value::{Decimal, FIELD, INDEX, Record, Set, Value, check_integers, deep};
use serde_json::value::RawValue;

/// A field whose value is a list of records.
struct RecordList {
    holder: usize,
    key: String,
    members: Vec<u64>,
}

struct Reader<'a> {
    text: &'a str,
    lines: Lines,
    document: Document,
    options: &'a Import,
    found: Vec<Found<'a>>,
    lists: Vec<RecordList>,
    remarks: &'a mut Remarks,
}

/// Reads the `values` of `text` as records. A single list stands for its items.
pub(super) fn read<'a>(
    text: &'a str,
    mut values: Vec<&'a RawValue>,
    options: &'a Import,
    remarks: &'a mut Remarks,
) -> Reading<Document> {
    if let [only] = values[..]
        && only.get().starts_with('[')
    {
        values = parse(text, only.get())?;
    }
    let mut reader = Reader {
        text,
        lines: Lines::default(),
        document: Document::default(),
        options,
        found: Vec::new(),
        lists: Vec::new(),
        remarks,
    };
    if let Some(field) = &options.field {
        return reader.read_under(field, &values);
    }
    for value in values {
        reader.record(value.get(), "", None, 0)?;
    }
    reader.finish()
}

impl<'a> Reader<'a> {
    fn byte(&self, part: &str) -> usize {
        offset(self.text, part)
    }

    fn check_depth(&self, part: &str, depth: usize) -> Reading<()> {
        if depth > MAX_DEPTH {
            Err(Flaw::at(
                self.byte(part),
                format!("this is nested more than {MAX_DEPTH} deep"),
            ))
        } else {
            Ok(())
        }
    }

    /// Reads a plain value. Gives `None` for null, an object, or a list with one of those in it.
    /// A number that is `declared` a decimal or text keeps its digits.
    fn value(
        &mut self,
        part: &'a str,
        depth: usize,
        declared: Option<ColumnType>,
    ) -> Reading<Option<Value>> {
        self.check_depth(part, depth)?;
        Ok(match part.as_bytes()[0] {
            b'{' | b'n' => None,
            b'[' => {
                let items = parse::<Vec<&RawValue>>(self.text, part)?.into_iter();
                let items = deep(|| {
                    items
                        .map(|item| self.value(item.get(), depth + 1, declared))
                        .collect::<Reading<Option<_>>>()
                });
                items?.map(Value::List)
            }
            b'-' | b'0'..=b'9' if declared == Some(ColumnType::Text) => Some(part.into()),
            b'-' | b'0'..=b'9' if declared == Some(ColumnType::Decimal) => {
                let decimal = part.parse::<Decimal>();
                Some(
                    decimal
                        .map_err(|bad| Flaw::at(self.byte(part), bad))?
                        .into(),
                )
            }
            b'-' | b'0'..=b'9'
                if !part.contains(['.', 'e', 'E']) && plain_int(part).is_none() && part != "-0" =>
            {
                self.remarks.add("integers beyond 64 bits are read as text");
                Some(part.into())
            }
            _ => Some(parse(self.text, part)?),
        })
    }

    /// Adds a record and those inside it, and gives its id. `place` is the path of keys that leads
    /// to it, and `holder` the record that it is in.
    fn record(
        &mut self,
        part: &'a str,
        place: &str,
        holder: Option<usize>,
        depth: usize,
    ) -> Reading<u64> {
        let byte = self.byte(part);
        let at = self.document.add(None, self.lines.at(self.text, byte));
        let fields = if part.starts_with('{') {
            parse::<Fields<'a>>(self.text, part)?
                .entries
                .into_iter()
                .map(|(key, value)| (key, value.get()))
                .collect()
        } else {
            vec![("value".to_string(), part)]
        };
        let mut seen = Set::default();
        for (key, field) in &fields {
            if !seen.insert(key) {
                return Err(Flaw::at(
                    self.byte(field),
                    format!("the key `{key}` is given twice"),
                ));
            }
            let inner = |reader: &mut Self, part| {
                deep(|| reader.record(part, &format!("{place}.{key}"), Some(at), depth + 1))
            };
            let declared = self.options.declared.iter().find(|own| own.is_for(key));
            let value = match self.value(field, depth + 1, declared.and_then(|own| own.kind))? {
                None if field.starts_with('{') => {
                    let member = inner(self, field)?;
                    self.document.elements[at].members.push(member);
                    Some(reference(member))
                }
                None if field.starts_with('[') => {
                    let items = parse::<Vec<&RawValue>>(self.text, field)?;
                    let members = items
                        .into_iter()
                        .map(|item| inner(self, item.get()))
                        .collect::<Reading<Vec<_>>>()?;
                    self.document.elements[at].members.extend(&members);
                    self.lists.push(RecordList {
                        holder: at,
                        key: key.clone(),
                        members,
                    });
                    None
                }
                value => value,
            };
            if let Some(value) = value {
                self.document.elements[at]
                    .attributes
                    .insert(key.clone(), value);
            }
        }
        self.found.push(Found {
            item: at,
            holder,
            place: place.into(),
            text: part,
        });
        Ok(at as u64)
    }

    /// Reads each value as a [`Record`] with this `_field`.
    fn read_under(mut self, field: &str, values: &[&'a RawValue]) -> Reading<Document> {
        for (index, part) in (0..).zip(values.iter().map(|value| value.get())) {
            let record: Record = parse(self.text, part)?;
            let checked = check_integers(part).and_then(|()| record.check(field));
            checked.map_err(|bad| Flaw::at(self.byte(part), bad))?;
            self.object_under(field, Some(index), part)?;
        }
        declared::adapt(&mut self.document.elements, self.options, self.remarks)?;
        Ok(self.document)
    }

    /// Adds an object of a record that has been checked, and those inside it. Gives its id.
    fn object_under(&mut self, field: &str, index: Option<i64>, part: &'a str) -> Reading<u64> {
        let line = self.lines.at(self.text, self.byte(part));
        let at = self.document.add(None, line);
        let mut attributes = vec![(FIELD.to_string(), Value::from(field))];
        attributes.extend(index.map(|index| (INDEX.to_string(), index.into())));
        for (key, content) in parse::<Fields<'a>>(self.text, part)?.entries {
            let content = content.get();
            let declared = self.options.declared.iter().find(|own| own.is_for(&key));
            if let Some(value) = self.value(content, 0, declared.and_then(|own| own.kind))? {
                attributes.push((key, value));
                continue;
            }
            let objects: Vec<(Option<i64>, &str)> = match content.as_bytes()[0] {
                b'{' => vec![(None, content)],
                b'[' => {
                    let items = parse::<Vec<&RawValue>>(self.text, content)?;
                    (0..)
                        .map(Some)
                        .zip(items.into_iter().map(RawValue::get))
                        .collect()
                }
                _ => Vec::new(),
            };
            for (index, object) in objects {
                let member = deep(|| self.object_under(&key, index, object))?;
                self.document.elements[at].members.push(member);
            }
        }
        self.document.elements[at].attributes.extend(attributes);
        Ok(at as u64)
    }

    /// Gives the names, and makes one element of records that are the same.
    fn finish(mut self) -> Reading<Document> {
        declared::adapt(&mut self.document.elements, self.options, self.remarks)?;
        let duplicates =
            naming::give_names(self.found, &mut self.document, self.options, self.remarks)?;
        self.document.rename_nodes(self.options);
        for list in self.lists {
            note_list(list, &mut self.document.elements);
        }
        naming::merge(&duplicates, &mut self.document.elements);
        Ok(self.document)
    }
}

/// Keeps which field a list's records came from. If all have names, the field is the list of those.
/// Otherwise each record gets the field's key as its attribute `field`.
fn note_list(
    RecordList {
        holder,
        key,
        members,
    }: RecordList,
    items: &mut [Item],
) {
    let names: Option<Vec<Value>> = members
        .iter()
        .map(|&member| items[member as usize].name.clone())
        .collect();
    if let Some(names) = names {
        items[holder].attributes.insert(key, Value::List(names));
        return;
    }
    for member in members {
        items[member as usize]
            .attributes
            .entry("field".into())
            .or_insert_with(|| key.as_str().into());
    }
}
