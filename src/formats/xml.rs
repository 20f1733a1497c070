//! Parsing XML to a tree. Entities are expanded within a budget, and nothing is ever fetched.

use super::{Flaw, Lines, Reading, Remarks};
use crate::value::{Map, Value};
use quick_xml::events::{BytesStart, Event};
use quick_xml::name::QName;

const MAX_DEPTH: usize = 2048;
const MAX_ENTITY_DEPTH: usize = 16;
/// What entities may expand to, beyond the size of the file.
const ENTITY_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Tag {
    /// The name without its namespace prefix.
    pub name: String,
    attributes: Vec<(String, String)>,
    pub text: String,
    pub children: Vec<Tag>,
    pub line: usize,
}

impl Tag {
    /// The value of an attribute.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.attributes
            .iter()
            .find(|(key, _)| key == name)
            .map(|(_, value)| value.as_str())
    }

    /// The children with this name.
    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Tag> {
        self.children.iter().filter(move |child| child.name == name)
    }

    pub fn flaw(&self, message: impl ToString) -> Flaw {
        Flaw::on_line(self.line, 1, message)
    }

    /// Reads some text of the tag as a type of XML Schema. An empty number or boolean is no value, and what has an
    /// unknown type is text.
    pub fn typed(
        &self,
        written: &str,
        kind: &str,
        remarks: &mut Remarks,
    ) -> Reading<Option<Value>> {
        let text = written.trim();
        let value = match kind {
            "int" | "long" | "integer" | "short" | "byte" | "float" | "double" | "boolean"
                if text.is_empty() =>
            {
                return Ok(None);
            }
            "int" | "long" | "integer" | "short" | "byte" => text.parse().map(Value::Int).ok(),
            "float" | "double" => text
                .parse()
                .ok()
                .filter(|float: &f64| float.is_finite())
                .map(Value::Float),
            "boolean" => match &*text.to_lowercase() {
                "true" | "1" => Some(true.into()),
                "false" | "0" => Some(false.into()),
                _ => None,
            },
            _ => Some(written.into()),
        };
        if value.is_none() && kind != "boolean" && text.parse::<f64>().is_ok() {
            remarks.add(format!(
                "a number that is no {kind} here, such as NaN, is read as text"
            ));
            return Ok(Some(text.into()));
        }
        value
            .map(Some)
            .ok_or_else(|| self.flaw(format!("{text:?} is not of its key's type, {kind}")))
    }
}

struct Entities {
    declared: Map<String, String>,
    /// The bytes that expansions may still add.
    budget: usize,
}

impl Entities {
    /// Takes in the internal entities of a document type. External ones stay undefined.
    fn declare(&mut self, doctype: &str) {
        let internal = |declaration: &str| {
            let (name, rest) = declaration.trim_start().split_once(char::is_whitespace)?;
            let quote = rest
                .trim_start()
                .chars()
                .next()
                .filter(|quote| matches!(quote, '"' | '\''))?;
            Some((name.into(), rest.split(quote).nth(1)?.into()))
        };
        self.declared
            .extend(doctype.split("<!ENTITY").skip(1).filter_map(internal));
    }

    fn expand(&mut self, text: &str, out: &mut String, depth: usize) -> Result<(), String> {
        let mut parts = text.split('&');
        out.push_str(parts.next().unwrap_or_default());
        for part in parts {
            let (name, rest) = part
                .split_once(';')
                .ok_or("an `&` must be written `&amp;`")?;
            if let Ok(builtin) = quick_xml::escape::unescape(&format!("&{name};")) {
                out.push_str(&builtin);
            } else {
                let value = self.declared.get(name).ok_or_else(|| {
                    format!("`&{name};` is not defined in this file, and nothing is fetched")
                })?;
                let cost = value.len() + 1;
                if cost > self.budget || depth >= MAX_ENTITY_DEPTH {
                    return Err("the entities expand beyond the limit".into());
                }
                self.budget -= cost;
                self.expand(&value.clone(), out, depth + 1)?;
            }
            out.push_str(rest);
        }
        Ok(())
    }

    fn tag(&mut self, start: &BytesStart<'_>, line: usize) -> Result<Tag, String> {
        let QName(qualified_name) = start.name();
        let mut tag = Tag {
            name: qualified_name.rsplit(':').next().unwrap_or_default().into(),
            line,
            ..Tag::default()
        };
        for attribute in start.attributes() {
            let attribute = attribute.map_err(|error| error.to_string())?;
            let mut value = String::new();
            let QName(key) = attribute.key;
            let spaced = attribute
                .value
                .replace("\r\n", " ")
                .replace(['\t', '\n', '\r'], " ");
            self.expand(&spaced, &mut value, 0)?;
            tag.attributes.push((key.into(), value));
        }
        Ok(tag)
    }
}

/// Fails if the entities of a text would expand to more than `budget` bytes, for a parser that has no such limit.
/// It counts every declaration, and every use wherever it stands.
pub(super) fn check_entities(text: &str, budget: usize) -> Reading<()> {
    let mut sizes: Map<&str, usize> = Map::default();
    let expansion = |text: &str, sizes: &Map<&str, usize>| {
        let names = text
            .split('&')
            .skip(1)
            .filter_map(|rest| Some(rest.split_once(';')?.0));
        names
            .filter_map(|name| sizes.get(name))
            .fold(0usize, |sum, size| sum.saturating_add(*size))
    };
    let mut total = 0usize;
    for declaration in text.split("!ENTITY").skip(1) {
        let declaration = declaration
            .trim_start()
            .trim_start_matches('%')
            .trim_start();
        let name = declaration
            .split(char::is_whitespace)
            .next()
            .unwrap_or_default();
        let value = declaration.split('"').nth(1).unwrap_or_default();
        let size = value.len().saturating_add(expansion(value, &sizes));
        total = total.saturating_add(size);
        let known = sizes.entry(name).or_default();
        *known = size.max(*known);
    }
    if total > 0 && total.saturating_add(expansion(text, &sizes)) > budget {
        return Err(Flaw::at(
            text.find("<!ENTITY").unwrap_or(0),
            "the entities expand beyond the limit",
        ));
    }
    Ok(())
}

/// Fails if a text that is otherwise well formed ends before its root element does.
pub(super) fn check_end(text: &str) -> Reading<()> {
    let mut reader = quick_xml::Reader::from_str(text);
    let mut depth = 0usize;
    loop {
        match reader
            .read_event()
            .map_err(|error| Flaw::at(reader.error_position() as usize, error))?
        {
            Event::Start(_) => depth += 1,
            Event::End(_) => depth -= 1,
            Event::Eof if depth == 0 => return Ok(()),
            Event::Eof => {
                return Err(Flaw::at(
                    text.trim_end().len().saturating_sub(1),
                    "the file ends before its root element does",
                ));
            }
            _ => {}
        }
    }
}

/// Parses a file. Gives a nameless tag whose child is the root element.
pub(super) fn parse(text: &str) -> Reading<Tag> {
    let mut reader = quick_xml::Reader::from_str(text);
    let mut lines = Lines::default();
    reader.config_mut().expand_empty_elements = true;
    let mut entities = Entities {
        declared: Map::default(),
        budget: ENTITY_BYTES + text.len(),
    };
    let mut open = Vec::new();
    let mut tag = Tag::default();
    loop {
        let byte = reader.buffer_position() as usize;
        let here = |cause: String| Flaw::at(byte, cause);
        match reader
            .read_event()
            .map_err(|error| Flaw::at(reader.error_position() as usize, error))?
        {
            Event::Start(_) if open.len() == MAX_DEPTH => {
                return Err(here(format!("this is nested more than {MAX_DEPTH} deep")));
            }
            Event::Start(start) => {
                let child = entities.tag(&start, lines.at(text, byte)).map_err(here)?;
                let parent = std::mem::replace(&mut tag, child);
                open.push(parent);
            }
            Event::End(_) => {
                let child = std::mem::replace(&mut tag, open.pop().unwrap_or_default());
                tag.children.push(child);
            }
            Event::Text(part) if tag.children.is_empty() => {
                tag.text.push_str(&part.xml10_content())
            }
            Event::CData(part) => tag.text.push_str(&part.xml10_content()),
            Event::GeneralRef(name) => entities
                .expand(&format!("&{};", &*name), &mut tag.text, 0)
                .map_err(here)?,
            Event::DocType(doctype) => entities.declare(&doctype),
            Event::Eof if open.is_empty() => return Ok(tag),
            Event::Eof => {
                return Err(tag.flaw(format!("the file ends before `<{}>` does", tag.name)));
            }
            _ => {}
        }
    }
}
