//! Names, keys and values as RDF terms, and back.

use crate::formats::exact::Exact;
use crate::formats::json::to_json;
use crate::formats::plain_int;
use crate::value::{Scalar, Shape, Value};
use oxrdf::vocab::{rdf, xsd};
use oxrdf::{BaseDirection, Literal, NamedNode};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use std::collections::BTreeMap;

/// The most triple terms inside one another.
pub(super) const MAX_DEPTH: usize = 64;

/// What the relative IRIs of a file that is alone are resolved against. Every other base starts with it.
pub(super) const DEFAULT_BASE: &str = "file:///";

/// Every IRI that metarete mints starts with this, and most go on with one of the spaces below.
pub(super) const OWN: &str = "urn:metarete:";
pub(super) const NODE: &str = "node:";
pub(super) const INT: &str = "int:";
pub(super) const KEY: &str = "key:";
pub(super) const HANDLE: &str = "handle:";
pub(super) const MEMBER: &str = "member:";
/// The predicate of an edge without a name.
pub(super) const EDGE: &str = "edge";

/// The `Key` of an edge that is only talked about.
pub(super) const QUOTED: &str = "quoted";
/// The attribute that marks a metavertex as a triple term.
pub(super) const TRIPLE_TERM: &str = "triple_term";
/// The attribute that marks an edge as being in the default graph, beside named ones.
pub(super) const DEFAULT_GRAPH: &str = "default_graph";

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'_').remove(b'-');

pub(super) fn own(rest: &str) -> NamedNode {
    NamedNode::new_unchecked(format!("{OWN}{rest}"))
}

/// An IRI in one of metarete's own spaces, for any text.
pub(super) fn minted(space: &str, text: &str) -> NamedNode {
    own(&format!("{space}{}", utf8_percent_encode(text, RESERVED)))
}

/// The text that an IRI was [`minted`] from, if it is in this space.
pub(super) fn unminted(space: &str, iri: &str) -> Option<String> {
    let encoded = iri.strip_prefix(OWN)?.strip_prefix(space)?;
    Some(percent_decode_str(encoded).decode_utf8().ok()?.into())
}

/// The name as an IRI, if it is one and cannot be taken for one of metarete's own.
pub(super) fn as_iri(name: &Value) -> Option<NamedNode> {
    NamedNode::new(name.as_text().filter(|text| !text.starts_with(OWN))?).ok()
}

/// The IRI for a name or a key. Text that is no IRI gets one in `space`.
pub(super) fn iri(space: &str, name: &Value) -> NamedNode {
    as_iri(name).unwrap_or_else(|| {
        minted(
            if name.as_int().is_some() { INT } else { space },
            &name.to_string(),
        )
    })
}

/// The name or key that an IRI stands for. This is the inverse of [`iri`].
pub(super) fn name(space: &str, iri: &str) -> Value {
    let int = || {
        unminted(INT, iri)
            .and_then(|digits| plain_int(&digits))
            .map(Value::Int)
    };
    unminted(space, iri)
        .map(Value::Text)
        .or_else(int)
        .unwrap_or_else(|| iri.into())
}

pub(super) fn literal(value: &Value) -> Literal {
    let datatype = match value.shape() {
        Shape::Text(text) => return Literal::new_simple_literal(text),
        Shape::Scalar(Scalar::Bool(_)) => xsd::BOOLEAN.into(),
        Shape::Scalar(Scalar::Int(_)) => xsd::INTEGER.into(),
        // Turtle writes a double with an exponent.
        Shape::Scalar(Scalar::Float(float)) => {
            return Literal::new_typed_literal(format!("{float:e}"), xsd::DOUBLE);
        }
        // XSD's decimals and dates are read as vertices that keep their spelling, so they would not come back.
        Shape::Scalar(_) | Shape::None | Shape::List(_) | Shape::Handle(_) => own("json"),
    };
    Literal::new_typed_literal(to_json(&Exact(value)), datatype)
}

/// What a literal means to a rule.
pub(super) fn meaning(literal: &Literal) -> Value {
    let text = literal.value();
    let datatype = literal.datatype().as_str();
    let typed = match datatype
        .strip_prefix("http://www.w3.org/2001/XMLSchema#")
        .unwrap_or_default()
    {
        "boolean" => text
            .replace('1', "true")
            .replace('0', "false")
            .parse()
            .ok()
            .map(Value::Bool),
        "double" | "float" | "decimal" => text
            .parse()
            .ok()
            .filter(|float: &f64| float.is_finite())
            .map(Value::Float),
        kind if kind.ends_with("nteger")
            || kind.starts_with("unsigned")
            || ["int", "long", "short", "byte"].contains(&kind) =>
        {
            text.parse().ok().map(Value::Int)
        }
        _ if datatype.strip_prefix(OWN) == Some("json") => serde_json::from_str(text)
            .ok()
            .map(|read: Exact<Value>| read.0)
            .filter(|value| {
                value.as_list().is_some() || value.scalar().is_some_and(|own| !own.is_basic())
            }),
        _ => None,
    };
    typed.unwrap_or_else(|| text.into())
}

/// The attributes of the vertex that stands for a literal.
pub(super) fn attributes_of(literal: &Literal) -> BTreeMap<String, Value> {
    let mut all = BTreeMap::from([
        ("value".into(), meaning(literal)),
        ("lexical".into(), literal.value().into()),
    ]);
    all.insert("datatype".into(), literal.datatype().as_str().into());
    if let Some(tag) = literal.language() {
        all.insert("language".into(), tag.into());
    }
    if let Some(direction) = literal.direction() {
        all.insert("direction".into(), direction.to_string().into());
    }
    all
}

/// The literal that has exactly these attributes. This is the inverse of [`attributes_of`].
pub(super) fn literal_of(attributes: &BTreeMap<String, Value>) -> Option<Literal> {
    let text = |key: &str| attributes.get(key).and_then(Value::as_text);
    let lexical = text("lexical")?;
    let datatype = NamedNode::new(text("datatype")?).ok()?;
    let found = match (text("language"), text("direction")) {
        (None, _) if datatype == rdf::LANG_STRING || datatype == rdf::DIR_LANG_STRING => {
            return None;
        }
        (None, _) => Literal::new_typed_literal(lexical, datatype),
        (Some(tag), None) => Literal::new_language_tagged_literal(lexical, tag).ok()?,
        (Some(tag), Some(direction)) => {
            let direction = if direction == "rtl" {
                BaseDirection::Rtl
            } else {
                BaseDirection::Ltr
            };
            Literal::new_directional_language_tagged_literal(lexical, tag, direction).ok()?
        }
    };
    (attributes_of(&found) == *attributes).then_some(found)
}
