//! From a text in any syntax of RDF to its quads, within limits, and with nothing fetched.

use super::terms::{DEFAULT_BASE, MAX_DEPTH};
use crate::formats::{Flaw, Format, Reading, Remarks, json, xml};
use oxrdf::{GraphName, Quad, Term};
use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

/// Prefixes may expand to this many bytes, plus a hundred times the size of the file.
const EXPANSION_BYTES: usize = 16 << 20;

/// Fails if triple terms are nested too deep. The parser would build a nest of any depth, and then
/// overflow the stack in dropping it.
fn check_nesting(text: &str) -> Reading<()> {
    let mut depth = 0usize;
    for (at, mark) in text.match_indices(['(', ')']) {
        if mark == "(" && text[..at].ends_with("<<") {
            depth += 1;
        } else if mark == ")" && text[at + 1..].starts_with(">>") {
            // The text is not parsed yet, so it may close more than it has opened.
            depth = depth.saturating_sub(1);
        }
        if depth > MAX_DEPTH {
            return Err(Flaw::at(
                at,
                format!("triple terms are nested more than {MAX_DEPTH} deep"),
            ));
        }
    }
    Ok(())
}

struct Size {
    /// Roughly the bytes that the term's IRIs take, with their prefixes expanded.
    bytes: usize,
    /// How many triple terms are inside one another.
    depth: usize,
}

fn measure(mut object: &Term) -> Size {
    let mut bytes = 0;
    let mut depth = 0;
    while let Term::Triple(triple) = object {
        bytes += triple.predicate.as_str().len();
        depth += 1;
        object = &triple.object;
    }
    if let Term::NamedNode(node) = object {
        bytes += node.as_str().len();
    }
    Size { bytes, depth }
}

/// The quads so far, and how many more bytes their IRIs may take.
struct Quads {
    all: Vec<Quad>,
    budget: usize,
}

impl Quads {
    fn for_text(text: &str) -> Self {
        Self {
            all: Vec::new(),
            budget: EXPANSION_BYTES + 100 * text.len(),
        }
    }

    fn add(&mut self, quad: Quad) -> Reading<()> {
        let subject = measure(&quad.subject.clone().into());
        let object = measure(&quad.object);
        let bytes = subject.bytes + quad.predicate.as_str().len() + object.bytes;
        if bytes > self.budget || object.depth > MAX_DEPTH {
            return Err(Flaw::at(
                0,
                "its prefixes or triple terms expand beyond the limit",
            ));
        }
        self.budget -= bytes;
        self.all.push(quad);
        Ok(())
    }
}

/// Whether IRIs and language tags are checked.
#[derive(Clone, Copy, PartialEq)]
enum Checking {
    Strict,
    Lenient,
}

fn of_turtle_family(
    text: &str,
    parsed: impl Iterator<Item = Result<Quad, oxttl::TurtleSyntaxError>>,
) -> Reading<Vec<Quad>> {
    check_nesting(text)?;
    let mut quads = Quads::for_text(text);
    for quad in parsed {
        quads.add(quad.map_err(|error| {
            let start = error.location().start;
            Flaw::on_line(
                start.line as usize + 1,
                start.column as usize + 1,
                error.message(),
            )
        })?)?;
    }
    Ok(quads.all)
}

fn of_xml(text: &str, base: &str, checking: Checking) -> Reading<Vec<Quad>> {
    let mut quads = Quads::for_text(text);
    xml::check_entities(text, quads.budget)?;
    // The text has been decoded, so the encoding that its declaration names holds no more.
    let declaration = text
        .trim_start()
        .starts_with("<?xml ")
        .then(|| text.find("?>"))
        .flatten();
    let start = declaration.map_or(0, |end| end + "?>".len());
    let parser = oxrdfxml::RdfXmlParser::new()
        .with_base_iri(base)
        .map_err(|error| Flaw::at(0, error))?;
    let parser = if checking == Checking::Lenient {
        parser.lenient()
    } else {
        parser
    };
    let mut triples = parser.for_slice(&text[start..]);
    while let Some(triple) = triples.next() {
        let place = (start + triples.buffer_position() as usize).saturating_sub(1);
        quads.add(
            triple
                .map_err(|error| Flaw::at(place, error))?
                .in_graph(GraphName::DefaultGraph),
        )?;
    }
    // The parser takes a file that is cut short between two tags for whole.
    xml::check_end(text)?;
    Ok(quads.all)
}

fn of_json(text: &str, base: &str, checking: Checking) -> Reading<Vec<Quad>> {
    let remote: Arc<OnceLock<String>> = Arc::default();
    let asked = remote.clone();
    let parser = oxjsonld::JsonLdParser::new()
        .with_base_iri(base)
        .map_err(|error| Flaw::at(0, error))?;
    let parser = if checking == Checking::Lenient {
        parser.lenient()
    } else {
        parser
    };
    let parsed = parser
        .for_slice(text)
        .with_load_document_callback(move |url, _| {
            asked.get_or_init(|| url.into());
            Err("nothing is fetched".into())
        });
    let mut quads = Quads::for_text(text);
    for quad in parsed {
        let flaw = |error: oxjsonld::JsonLdSyntaxError| match remote.get() {
            Some(url) => {
                let place = text.find(&**url).or(text.find("\"@context\"")).unwrap_or(0);
                Flaw::at(place, format!("the context {url} is remote, and nothing is fetched"))
                    .hint("put the context itself in its place, or read the file as plain records with `--from json`")
            }
            None => Flaw::at(
                error.location().map_or(0, |at| at.start.offset as usize),
                error,
            ),
        };
        quads.add(quad.map_err(flaw)?)?;
    }
    Ok(quads.all)
}

/// Remarks on what JSON-LD drops without a word: keys that no context defines, and triples with a bad IRI. To find
/// them, the text is read again without checks, inside a context that defines every key.
fn remark_on_dropped(text: &str, base: &str, kept: usize, remarks: &mut Remarks) {
    const UNDEFINED: &str = "urn:undefined:";
    const MOST: usize = 5;
    let wrapped = format!(r#"{{"@context": {{"@vocab": "{UNDEFINED}"}}, "@graph": [{text}]}}"#);
    let all = of_json(&wrapped, base, Checking::Lenient).unwrap_or_default();
    let keys: BTreeSet<&str> = all
        .iter()
        .filter_map(|quad| quad.predicate.as_str().strip_prefix(UNDEFINED))
        .collect();
    if !keys.is_empty() {
        remarks.add(format!(
            "keys that its `@context` does not define are left out, such as `{}`; `--from json` reads every key",
            keys.into_iter().take(MOST).collect::<Vec<_>>().join("`, `")
        ));
    } else if all.len() > kept {
        remarks.add("triples whose IRIs or language tags are not valid are left out; `--from json` reads everything");
    }
}

/// `base` is for relative IRIs, if the load has given the file one of its own.
pub(super) fn parse(
    text: &str,
    format: Format,
    base: Option<&str>,
    remarks: &mut Remarks,
) -> Reading<Vec<Quad>> {
    let base = base.unwrap_or(DEFAULT_BASE);
    stacker::grow(64 << 20, || match format {
        Format::NQuads => of_turtle_family(text, oxttl::NQuadsParser::new().for_slice(text)),
        Format::RdfXml => of_xml(text, base, Checking::Strict).or_else(|flaw| {
            let quads = of_xml(text, base, Checking::Lenient).map_err(|_| flaw)?;
            remarks
                .add("some of its IRIs or language tags are not valid, and are taken as they are");
            Ok(quads)
        }),
        Format::JsonLd => {
            json::check_depth(text)?;
            let quads = of_json(text, base, Checking::Strict)?;
            remark_on_dropped(text, base, quads.len(), remarks);
            Ok(quads)
        }
        // TriG takes in Turtle, which takes in N-Triples.
        _ => {
            let parser = oxttl::TriGParser::new()
                .with_base_iri(base)
                .map_err(|error| Flaw::at(0, error))?;
            of_turtle_family(text, parser.for_slice(text))
        }
    })
}
