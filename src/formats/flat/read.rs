//! Reading the rows of the two tables.

use super::cells::{OWN_COLUMNS, kind_named, read_cell};
use super::{arangodb, neo4j};
use crate::formats::document::{Document, Item};
use crate::formats::exact::Exact;
use crate::formats::json::parse;
use crate::formats::{Flaw, Format, Reading};
use crate::value::{Map, Value};
use csv::StringRecord;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

type Object = serde_json::Map<String, Json>;

/// What the target of a link is to its source.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Role {
    From,
    To,
    Home,
    Member,
}

/// A row of the link table.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Link {
    pub source: u64,
    pub target: u64,
    pub role: Role,
    pub position: u64,
}

impl Link {
    fn new(
        source: Option<u64>,
        target: Option<u64>,
        role: &str,
        position: Option<u64>,
    ) -> Result<Self, String> {
        let roles = [
            ("from", Role::From),
            ("to", Role::To),
            ("member", Role::Member),
            ("home", Role::Home),
        ];
        let role = roles
            .into_iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(role))
            .map(|(_, role)| role);
        Ok(Self {
            source: source.ok_or("`src` is not the id of a vertex")?,
            target: target.ok_or("`dst` is not the id of a vertex")?,
            role: role.ok_or("the relationship is `from`, `to`, `member` or `home`")?,
            position: position.unwrap_or_default(),
        })
    }
}

/// Whether these are the titles of a table of nodes with [Neo4j's own cells](neo4j).
pub(super) fn is_for_neo4j(titles: &[String]) -> bool {
    titles.last().is_some_and(|title| title == neo4j::EXACT)
}

/// A table's titles. If its cells are those of the plain layout, so are these.
pub(super) fn titles_of(header: &StringRecord) -> Vec<String> {
    let written: Vec<String> = header.iter().map(String::from).collect();
    if is_for_neo4j(&written) {
        return written;
    }
    let plain = |title: &str| match title {
        ":LABEL" => "kind".into(),
        ":START_ID" => "src".into(),
        ":END_ID" => "dst".into(),
        ":TYPE" => "relationship".into(),
        _ => title.split(':').next().unwrap_or_default().to_string(),
    };
    header.iter().map(plain).collect()
}

/// A row of either table, as CSV or JSON Lines has it.
pub(super) enum Row<'a> {
    /// The table's titles, and the row's cells.
    Cells(&'a [String], &'a StringRecord),
    Object(Object),
}

/// Takes in a cell of the vertex table, other than the id.
fn fill(item: &mut Item, title: &str, cell: &str) -> Result<(), String> {
    if title == "kind" {
        item.kind = kind_named(cell)?;
        return Ok(());
    }
    match (title, read_cell(cell)?) {
        ("name", name) => item.name = name,
        ("key", key) => item.key = key,
        ("directed", Some(Value::Bool(directed))) => item.directed = Some(directed),
        ("directed", _) => return Err("expected `true` or `false`".into()),
        ("definition", Some(Value::Text(text))) => item.definition = Some(text),
        ("definition", _) => return Err("expected an agent's text".into()),
        ("attributes", all) => {
            let all = all
                .as_ref()
                .and_then(Value::as_list)
                .ok_or("expected a list")?;
            for pair in all.chunks(2) {
                let [Value::Text(key), value] = pair else {
                    return Err("expected keys and values in turn".into());
                };
                item.attributes
                    .entry(key.clone())
                    .or_insert_with(|| value.clone());
            }
        }
        (key, Some(value)) => {
            item.attributes.insert(key.into(), value);
        }
        (_, None) => {}
    }
    Ok(())
}

impl Row<'_> {
    pub fn vertex(self) -> Result<Item, String> {
        match self {
            Self::Cells(titles, cells) if is_for_neo4j(titles) => neo4j::read_row(titles, cells),
            Self::Cells(titles, cells) => {
                let mut item = Item::default();
                let mut id = None;
                for (title, cell) in titles
                    .iter()
                    .zip(cells)
                    .filter(|(_, cell)| !cell.is_empty())
                {
                    if title == "id" {
                        id = cell.parse().ok();
                    } else if !title.starts_with('_') {
                        fill(&mut item, title, cell)
                            .map_err(|cause| format!("in the column `{title}`: {cause}"))?;
                    }
                }
                Ok(Item {
                    id: id.ok_or("`id` is not a whole number")?,
                    ..item
                })
            }
            Self::Object(mut row) => {
                arangodb::restore_exact(&mut row);
                let (own, others): (Object, Object) = row
                    .into_iter()
                    .partition(|(key, _)| OWN_COLUMNS.contains(&key.as_str()));
                let mut item: Item =
                    serde_json::from_value(own.into()).map_err(|error| error.to_string())?;
                for (key, value) in others.into_iter().filter(|(key, _)| !key.starts_with('_')) {
                    let value = serde_json::from_value::<Exact<Value>>(value);
                    let value = value.map_err(|error| error.to_string())?;
                    item.attributes.insert(key, value.0);
                }
                Ok(item)
            }
        }
    }

    pub fn link(self) -> Result<Link, String> {
        match self {
            Self::Cells(titles, cells) => {
                let cell =
                    |wanted: &str| cells.get(titles.iter().position(|title| title == wanted)?);
                let number = |title| cell(title)?.parse().ok();
                Link::new(
                    number("src"),
                    number("dst"),
                    cell("relationship").unwrap_or_default(),
                    number("position"),
                )
            }
            Self::Object(row) => {
                let number = |key: &str| row.get(key)?.as_u64();
                let text = |key: &str| row.get(key)?.as_str();
                let end = |plain, arango| {
                    number(plain).or_else(|| text(arango)?.rsplit('/').next()?.parse().ok())
                };
                let role = text("relationship").unwrap_or_default();
                Link::new(
                    end("src", "_from"),
                    end("dst", "_to"),
                    role,
                    number("position"),
                )
            }
        }
    }
}

/// Calls `take` with each row of a whole table, and its line.
fn each_row(
    text: &str,
    format: Format,
    mut take: impl FnMut(Row<'_>, usize) -> Result<(), String>,
) -> Reading<()> {
    let mut take =
        |row: Row<'_>, line| take(row, line).map_err(|cause| Flaw::on_line(line, 1, cause));
    if format == Format::ArangoDb {
        for (row, line) in text.lines().zip(1..) {
            if !row.trim().is_empty() {
                take(Row::Object(parse(text, row)?), line)?;
            }
        }
        return Ok(());
    }
    let mut reader = csv::Reader::from_reader(text.as_bytes());
    let mut cells = StringRecord::new();
    let unreadable = |error: csv::Error| {
        Flaw::on_line(
            error.position().map_or(1, |at| at.line() as usize),
            1,
            error,
        )
    };
    let titles = titles_of(reader.headers().map_err(unreadable)?);
    while reader.read_record(&mut cells).map_err(unreadable)? {
        take(
            Row::Cells(&titles, &cells),
            cells.position().map_or(1, |at| at.line() as usize),
        )?;
    }
    Ok(())
}

pub(in crate::formats) fn read_vertices(text: &str, format: Format) -> Reading<Document> {
    let mut document = Document::default();
    each_row(text, format, |row, line| {
        document.elements.push(Item {
            line,
            ..row.vertex()?
        });
        Ok(())
    })?;
    Ok(document)
}

/// Adds the ends, homes and members in the link table to a document that has the vertices.
pub(in crate::formats) fn read_links(
    text: &str,
    format: Format,
    document: &mut Document,
) -> Reading<()> {
    let places: Map<u64, usize> = document.places();
    let mut members = Vec::new();
    each_row(text, format, |row, _| {
        let link = row.link()?;
        let at = *places
            .get(&link.source)
            .ok_or("`src` is not the id of a vertex")?;
        if !places.contains_key(&link.target) {
            return Err("`dst` is not the id of a vertex".into());
        }
        let item = &mut document.elements[at];
        let slot = match link.role {
            Role::From => &mut item.from,
            Role::To => &mut item.to,
            Role::Home => &mut item.home,
            Role::Member => {
                members.push((at, link.position, link.target));
                return Ok(());
            }
        };
        if slot.is_some() {
            return Err("this element has such a link already".into());
        }
        *slot = Some(link.target);
        Ok(())
    })?;
    members.sort_by_key(|&(at, position, _)| (at, position));
    for (at, _, member) in members {
        document.elements[at].members.push(member);
    }
    Ok(())
}
