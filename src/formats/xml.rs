//! Parsing XML to a tree. Entities are expanded within a budget, and nothing is ever fetched.

use crate::formats::{Flaw, Lines, Reading};
use crate::value::Map;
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
