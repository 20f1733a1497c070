//! Reading plain JSON, which was not written with a metagraph in mind.
//!
//! Each object is a *record* and becomes a vertex, with the records inside it as its members. A
//! record is named by its `name` or `id`, unless different records share that name: then no record
//! at that path of keys gets one. Records with the same name and contents become one element.
//!
//! If the options give a field, nothing is named, and each object says by `_field` and `_index` where it stood.

use super::text::{Fields, MAX_DEPTH, offset, parse, to_json};
use crate::formats::document::{Document, Item, reference};
use crate::formats::{
    Column, ColumnType, Flaw, Import, Lines, Reading, Remarks, declared, plain_int,
};
use crate::value::{Decimal, FIELD, INDEX, Map, Record, Set, Value, check_integers, deep};
use serde_json::value::RawValue;

const DEFAULT_NAME_KEYS: [&str; 2] = ["name", "id"];

/// A record's claim to be named by one of its attributes.
struct Claim<'a> {
    item: usize,
    /// The key of that attribute.
    key: String,
    /// The path of keys that leads to the record.
    place: String,
    /// The record's JSON.
    text: &'a str,
}

impl Claim<'_> {
    /// The claimed name, as text that is the same just for equal names.
    fn name(&self, items: &[Item]) -> String {
        crate::value::nfc(&to_json(&items[self.item].attributes[&self.key])).into_owned()
    }
}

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
    /// Each record's item, the path of keys that leads to it, and its JSON.
    records: Vec<(usize, String, &'a str)>,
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
        records: Vec::new(),
        lists: Vec::new(),
        remarks,
    };
    if let Some(field) = &options.field {
        return reader.read_under(field, &values);
    }
    for value in values {
        reader.record(value.get(), "", 0)?;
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
    /// to it.
    fn record(&mut self, part: &'a str, place: &str, depth: usize) -> Reading<u64> {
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
                deep(|| reader.record(part, &format!("{place}.{key}"), depth + 1))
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
        self.records.push((at, place.into(), part));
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

    /// The keys that can name a record, the best first.
    fn name_keys(&self) -> Vec<&'a str> {
        // A flag speaks of tables alone.
        let columns = self
            .options
            .columns
            .iter()
            .filter(|_| self.options.is_for_one_file);
        let given = columns.filter(|(purpose, _)| *purpose == Column::Name);
        let given: Vec<&str> = given.map(|(_, title)| self.options.key_of(title)).collect();
        if given.is_empty() {
            DEFAULT_NAME_KEYS.into()
        } else {
            given
        }
    }

    /// Gives the names, and makes one element of records that are the same.
    fn finish(mut self) -> Reading<Document> {
        declared::adapt(&mut self.document.elements, self.options, self.remarks)?;
        let name_keys = self.name_keys();
        let items = &mut self.document.elements;
        let claim = |(item, place, text): (usize, String, &'a str)| {
            let can_name = |wanted: &&str| {
                items[item].attributes.iter().find(|(key, value)| {
                    key.eq_ignore_ascii_case(wanted)
                        && matches!(value, Value::Text(_) | Value::Int(_))
                })
            };
            let key = name_keys.iter().find_map(can_name)?.0.clone();
            Some(Claim {
                item,
                key,
                place,
                text,
            })
        };
        let claims: Vec<Claim<'a>> = self.records.into_iter().filter_map(claim).collect();
        if claims.is_empty() && !items.is_empty() && name_keys != DEFAULT_NAME_KEYS {
            let cause = format!(
                "no record has text or an integer under `{}` for a name",
                name_keys[0]
            );
            return Err(Flaw::at(0, cause));
        }
        let ambiguous = ambiguous_places(&claims, items, self.remarks);
        let duplicates = give_names(&claims, &ambiguous, items);
        if let Some(prefix) = &self.options.prefix {
            self.document.prefix_names(prefix);
        }
        let items = &mut self.document.elements;
        for list in self.lists {
            note_list(list, items);
        }
        merge(&duplicates, items);
        Ok(self.document)
    }
}

/// The places whose records get no names. Of two different records that claim one name, it is the
/// place of the one with the longer path.
fn ambiguous_places<'c>(
    claims: &'c [Claim<'_>],
    items: &[Item],
    remarks: &mut Remarks,
) -> Set<&'c str> {
    let is_same = |a: &str, b: &str| {
        a == b || serde_json::from_str::<serde_json::Value>(a).ok() == serde_json::from_str(b).ok()
    };
    let mut first: Map<String, &Claim<'_>> = Default::default();
    let mut ambiguous: Set<&str> = Default::default();
    for claim in claims {
        let name = claim.name(items);
        let other = *first.entry(name.clone()).or_insert(claim);
        let inner = if claim.place.len() < other.place.len() {
            other
        } else {
            claim
        };
        if !is_same(claim.text, other.text) && ambiguous.insert(&inner.place) {
            let place = if inner.place.is_empty() {
                "the top"
            } else {
                &inner.place
            };
            remarks.add(format!(
                "the records at {place} get no names, since different records share the {} {name}",
                inner.key
            ));
        }
        if !ambiguous.contains(&*claim.place) && ambiguous.contains(&*other.place) {
            first.insert(name, claim);
        }
    }
    ambiguous
}

/// Turns the claimed attributes into names. Gives, for each record that repeats an earlier one, the
/// id of that original.
fn give_names(claims: &[Claim<'_>], ambiguous: &Set<&str>, items: &mut [Item]) -> Map<u64, u64> {
    let mut named: Map<String, u64> = Default::default();
    let mut duplicates = Map::default();
    for claim in claims {
        if ambiguous.contains(&*claim.place) {
            continue;
        }
        let id = claim.item as u64;
        let original = *named.entry(claim.name(items)).or_insert(id);
        if original != id {
            duplicates.insert(id, original);
        }
        items[claim.item].name = items[claim.item].attributes.remove(&claim.key);
    }
    duplicates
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

/// Drops the duplicates, with the unnamed records inside them, and points to the originals instead.
fn merge(duplicates: &Map<u64, u64>, items: &mut Vec<Item>) {
    let mut dropped: Set<u64> = duplicates.keys().copied().collect();
    // A record comes before those inside it, so one pass reaches any depth.
    for item in items.iter() {
        if dropped.contains(&item.id) {
            let is_unnamed = |&&member: &&u64| items[member as usize].name.is_none();
            dropped.extend(item.members.iter().filter(is_unnamed));
        }
    }
    items.retain(|item| !dropped.contains(&item.id));
    let original = |id: u64| duplicates.get(&id).copied().unwrap_or(id);
    for item in items {
        for member in &mut item.members {
            *member = original(*member);
        }
        for value in item.attributes.values_mut() {
            if let Value::Handle(handle) = value {
                handle.serial = original(handle.serial);
            }
        }
    }
}
