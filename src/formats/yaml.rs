//! YAML as the JSON that it stands for, with each value on the line that it had. So it is read as JSON's records
//! are, and errors quote the right line.
//!
//! Plain scalars follow the core schema of YAML 1.2, in which `no` and `2026-12-31` are text. So is a number with a
//! leading zero, as in a table.

use super::json::{MAX_DEPTH, to_json as json_of};
use super::{Flaw, Reading, Remarks};
use crate::value::{Map, Set};
use saphyr_parser::{Event, Parser, ScalarStyle, Span, Tag};
use std::rc::Rc;

/// Aliases may expand to this many bytes, plus a hundred times the size of the file.
const EXPANSION_BYTES: usize = 16 << 20;

enum Content {
    /// Its text, and its JSON.
    Scalar(String, String),
    List(Vec<Rc<Node>>),
    Mapping(Vec<(String, Rc<Node>)>),
}

struct Node {
    content: Content,
    line: usize,
    /// About the bytes of its JSON, with all aliases expanded.
    size: usize,
    depth: usize,
}

/// A list or a mapping whose end has not come yet.
struct Open {
    is_mapping: bool,
    anchor: usize,
    line: usize,
    /// In a mapping, keys and values in turn.
    children: Vec<Rc<Node>>,
}

fn number(text: &str) -> Option<String> {
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    for (prefix, radix) in [("0x", 16), ("0o", 8)] {
        if let Some(digits) = text.strip_prefix(prefix) {
            return Some(i64::from_str_radix(digits, radix).ok()?.to_string());
        }
    }
    let is_code = matches!(unsigned.as_bytes(), [b'0', b'0'..=b'9', ..]);
    if is_code || !matches!(unsigned.as_bytes(), [b'0'..=b'9' | b'.', ..]) {
        return None;
    }
    let float = text.parse::<f64>().ok().filter(|float| float.is_finite())?;
    // The digits are kept where JSON allows them, since a decimal or a long integer needs them all.
    let text = text.trim_start_matches('+');
    let is_json = serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok();
    Some(if is_json {
        text.into()
    } else {
        json_of(&float)
    })
}

fn scalar(text: &str, style: ScalarStyle, tag: Option<&Tag>, remarks: &mut Remarks) -> String {
    if tag.is_some_and(|tag| !tag.is_yaml_core_schema()) {
        remarks.add("tags are left out");
    }
    if style != ScalarStyle::Plain || tag.is_some_and(|tag| tag.suffix == "str") {
        return json_of(&text);
    }
    match text {
        "" | "~" | "null" | "Null" | "NULL" => "null".into(),
        "true" | "True" | "TRUE" | "false" | "False" | "FALSE" => text.to_lowercase(),
        _ if matches!(
            &*text.trim_start_matches(['-', '+']).to_lowercase(),
            ".nan" | ".inf"
        ) =>
        {
            remarks.add(".nan and .inf are no numbers here, and give no attribute, as `null` does");
            "null".into()
        }
        _ => number(text).unwrap_or_else(|| json_of(&text)),
    }
}

/// The entries of a mapping. Those that `<<` brings in count only where it has no key of its own.
fn entries(children: &[Rc<Node>]) -> Reading<Vec<(String, Rc<Node>)>> {
    let mut own = Vec::new();
    let mut merged = Vec::new();
    for pair in children.chunks_exact(2) {
        let Content::Scalar(key, _) = &pair[0].content else {
            return Err(Flaw::on_line(
                pair[0].line,
                1,
                "a key must be text or a number",
            ));
        };
        match &pair[1].content {
            Content::Mapping(_) if key == "<<" => merged.push(&pair[1]),
            Content::List(mappings) if key == "<<" => merged.extend(mappings),
            _ => own.push((key.clone(), pair[1].clone())),
        }
    }
    let mut keys: Set<String> = own
        .iter()
        .filter(|_| !merged.is_empty())
        .map(|(key, _)| key.clone())
        .collect();
    for mapping in merged {
        let Content::Mapping(entries) = &mapping.content else {
            return Err(Flaw::on_line(mapping.line, 1, "`<<` takes only mappings"));
        };
        own.extend(
            entries
                .iter()
                .filter(|(key, _)| keys.insert(key.clone()))
                .cloned(),
        );
    }
    Ok(own)
}

impl Open {
    fn close(self, budget: usize) -> Reading<Node> {
        let Self { line, children, .. } = self;
        let size = children
            .iter()
            .fold(2usize, |sum, child| sum.saturating_add(child.size + 1));
        let depth = 1 + children.iter().map(|child| child.depth).max().unwrap_or(0);
        if size > budget {
            return Err(Flaw::on_line(
                line,
                1,
                "the aliases expand beyond the limit",
            ));
        } else if depth > MAX_DEPTH {
            return Err(too_deep(line));
        }
        let content = if self.is_mapping {
            Content::Mapping(entries(&children)?)
        } else {
            Content::List(children)
        };
        Ok(Node {
            content,
            line,
            size,
            depth,
        })
    }
}

fn too_deep(line: usize) -> Flaw {
    Flaw::on_line(
        line,
        1,
        format!("this is nested more than {MAX_DEPTH} deep"),
    )
}

/// The documents of a text.
fn parse(text: &str, remarks: &mut Remarks) -> Reading<Vec<Rc<Node>>> {
    let mut budget = EXPANSION_BYTES + 100 * text.len();
    let mut documents = Vec::new();
    let mut open: Vec<Open> = Vec::new();
    let mut anchors: Map<usize, Rc<Node>> = Map::default();
    for event in Parser::new_from_str(text) {
        let (event, Span { start, .. }) = event.map_err(|error| {
            Flaw::on_line(
                error.marker().line(),
                error.marker().col() + 1,
                error.info(),
            )
        })?;
        let line = start.line();
        let is_mapping = matches!(event, Event::MappingStart(..));
        let (node, anchor) = match event {
            Event::MappingStart(..) | Event::SequenceStart(..) if open.len() == MAX_DEPTH => {
                return Err(too_deep(line));
            }
            Event::MappingStart(anchor, _) | Event::SequenceStart(anchor, _) => {
                open.push(Open {
                    is_mapping,
                    anchor,
                    line,
                    children: Vec::new(),
                });
                continue;
            }
            Event::MappingEnd | Event::SequenceEnd => {
                let ended = open
                    .pop()
                    .expect("the parser ends only what it has started");
                let anchor = ended.anchor;
                (Rc::new(ended.close(budget)?), anchor)
            }
            Event::Scalar(text, style, anchor, tag) => {
                let json = scalar(&text, style, tag.as_deref(), remarks);
                let size = json.len();
                let content = Content::Scalar(text.into_owned(), json);
                (
                    Rc::new(Node {
                        content,
                        line,
                        size,
                        depth: 0,
                    }),
                    anchor,
                )
            }
            Event::Alias(anchor) => {
                let cyclic = || {
                    Flaw::on_line(
                        line,
                        start.col() + 1,
                        "this alias stands inside what it refers to",
                    )
                };
                (anchors.get(&anchor).ok_or_else(cyclic)?.clone(), 0)
            }
            _ => continue,
        };
        if anchor != 0 {
            anchors.insert(anchor, node.clone());
        }
        match open.last_mut() {
            Some(parent) => parent.children.push(node),
            None => {
                budget = budget.saturating_sub(node.size);
                documents.push(node);
            }
        }
    }
    Ok(documents)
}

struct Writer<'a> {
    out: String,
    line: usize,
    /// How each float has first been written under each key.
    spellings: Map<(&'a str, u64), &'a str>,
    remarks: &'a mut Remarks,
}

impl<'a> Writer<'a> {
    /// Versions are seldom put in quotes, and then 3.10 is 3.1.
    fn check_spelling(&mut self, key: &'a str, json: &'a str) {
        let Some(float) = json.parse::<f64>().ok().filter(|_| json.contains('.')) else {
            return;
        };
        let first = *self.spellings.entry((key, float.to_bits())).or_insert(json);
        if first != json {
            self.remarks.add(format!(
                "under `{key}`, numbers that are written differently, as 3.1 and 3.10 are, become one; \
                 `--type {key}=text` keeps them apart"
            ));
        }
    }

    /// `key` is the nearest one above the node.
    fn write(&mut self, key: &'a str, node: &'a Node) {
        // What an alias refers to stands on an earlier line.
        while self.line < node.line {
            self.out.push('\n');
            self.line += 1;
        }
        match &node.content {
            Content::Scalar(_, json) => {
                self.check_spelling(key, json);
                self.out.push_str(json);
            }
            Content::List(items) => {
                self.out.push('[');
                for (at, item) in items.iter().enumerate() {
                    self.out.push_str(if at == 0 { "" } else { "," });
                    self.write(key, item);
                }
                self.out.push(']');
            }
            Content::Mapping(entries) => {
                self.out.push('{');
                for (at, (key, value)) in entries.iter().enumerate() {
                    self.out
                        .extend([if at == 0 { "" } else { "," }, &json_of(key), ":"]);
                    self.write(key, value);
                }
                self.out.push('}');
            }
        }
    }
}

/// One JSON value for each document that is not empty.
pub(super) fn to_json(text: &str, remarks: &mut Remarks) -> Reading<String> {
    let documents = parse(text, remarks)?;
    let mut writer = Writer {
        spellings: Map::default(),
        remarks,
        out: String::new(),
        line: 1,
    };
    for document in &documents {
        if !matches!(&document.content, Content::Scalar(_, json) if json == "null") {
            writer.write("value", document);
            writer.out.push(' ');
        }
    }
    Ok(writer.out)
}
