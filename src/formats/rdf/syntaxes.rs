//! From a text in any syntax of RDF to its quads, within limits, and with nothing fetched.

use super::terms::{DEFAULT_BASE, MAX_DEPTH};
use crate::formats::{Flaw, Format, Lines, Reading, Remarks, json, xml};
use oxrdf::{GraphName, Quad, Term};
use oxttl::{NQuadsParser, TriGParser, TurtleParseError};
use std::cell::Cell;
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
pub(super) struct Quads {
    pub all: Vec<Quad>,
    /// The line on which each ends, or 0 if the parser does not tell.
    pub lines: Vec<usize>,
    budget: usize,
}

impl Quads {
    fn for_text(text: &str) -> Self {
        Self {
            all: Vec::new(),
            lines: Vec::new(),
            budget: EXPANSION_BYTES + 100 * text.len(),
        }
    }

    fn add(&mut self, quad: Quad, line: usize) -> Reading<()> {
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
        self.lines.push(line);
        Ok(())
    }
}

/// Whether IRIs and language tags are checked.
#[derive(Clone, Copy, PartialEq)]
enum Checking {
    Strict,
    Lenient,
}

/// Hands a text to a parser a line at a time, and keeps count of the lines.
struct LineFeed<'a> {
    rest: &'a [u8],
    /// The line of the last byte that has been handed over.
    line: &'a Cell<usize>,
    is_at_line_start: bool,
}

impl std::io::Read for LineFeed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let room = &self.rest[..self.rest.len().min(buffer.len())];
        let length = memchr::memchr(b'\n', room).map_or(room.len(), |at| at + 1);
        buffer[..length].copy_from_slice(&room[..length]);
        self.line
            .set(self.line.get() + usize::from(self.is_at_line_start && length > 0));
        self.is_at_line_start = room[..length].ends_with(b"\n");
        self.rest = &self.rest[length..];
        Ok(length)
    }
}

type Parsed<'a> = Box<dyn Iterator<Item = Result<Quad, TurtleParseError>> + 'a>;

/// The parser tells the place only of an error. So it is fed by lines, which shows where each quad ends. But it
/// scans a literal of many lines again for each of them, so a text with a very long one is given to it whole.
fn of_turtle_family(text: &str, format: Format, base: &str) -> Reading<Quads> {
    const LONG_LITERAL: usize = 64 << 10;
    const LONG_LINE: usize = 1 << 20;
    check_nesting(text)?;
    let has_long_literal = ["\"\"\"", "'''"].iter().any(|quotes| {
        let mut literals = text.split(quotes).skip(1).step_by(2);
        literals.any(|literal| literal.len() > LONG_LITERAL)
    });
    let is_fed = !has_long_literal && text.split('\n').all(|line| line.len() < LONG_LINE);
    let line = Cell::new(0);
    let feed = LineFeed {
        rest: text.as_bytes(),
        line: &line,
        is_at_line_start: true,
    };
    // TriG takes in Turtle, which takes in N-Triples.
    let trig = TriGParser::new()
        .with_base_iri(base)
        .map_err(|error| Flaw::at(0, error))?;
    let parsed: Parsed<'_> = match (format, is_fed) {
        (Format::NQuads, true) => Box::new(NQuadsParser::new().for_reader(feed)),
        (Format::NQuads, false) => {
            Box::new(NQuadsParser::new().for_slice(text).map(|own| Ok(own?)))
        }
        (_, true) => Box::new(trig.for_reader(feed)),
        (_, false) => Box::new(trig.for_slice(text).map(|own| Ok(own?))),
    };
    let flaw = |error: TurtleParseError| match error {
        TurtleParseError::Syntax(error) => {
            let start = error.location().start;
            Flaw::on_line(
                start.line as usize + 1,
                start.column as usize + 1,
                error.message(),
            )
        }
        TurtleParseError::Io(error) => Flaw::on_line(line.get(), 1, error),
    };
    let mut quads = Quads::for_text(text);
    for quad in parsed {
        quads.add(quad.map_err(flaw)?, line.get())?;
    }
    Ok(quads)
}

fn of_xml(text: &str, base: &str, checking: Checking) -> Reading<Quads> {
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
    let mut lines = Lines::default();
    let mut triples = parser.for_slice(&text[start..]);
    while let Some(triple) = triples.next() {
        let place = (start + triples.buffer_position() as usize).saturating_sub(1);
        quads.add(
            triple
                .map_err(|error| Flaw::at(place, error))?
                .in_graph(GraphName::DefaultGraph),
            lines.at(text, place),
        )?;
    }
    // The parser takes a file that is cut short between two tags for whole.
    xml::check_end(text)?;
    Ok(quads)
}

fn of_json(text: &str, base: &str, checking: Checking) -> Reading<Quads> {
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
        quads.add(quad.map_err(flaw)?, 0)?;
    }
    Ok(quads)
}

/// Remarks on what JSON-LD drops without a word: keys that no context defines, and triples with a bad IRI. To find
/// them, the text is read again without checks, inside a context that defines every key.
fn remark_on_dropped(text: &str, base: &str, kept: usize, remarks: &mut Remarks) {
    const UNDEFINED: &str = "urn:undefined:";
    const MOST: usize = 5;
    let wrapped = format!(r#"{{"@context": {{"@vocab": "{UNDEFINED}"}}, "@graph": [{text}]}}"#);
    let all = of_json(&wrapped, base, Checking::Lenient).map_or(Vec::new(), |quads| quads.all);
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
) -> Reading<Quads> {
    let base = base.unwrap_or(DEFAULT_BASE);
    stacker::grow(64 << 20, || match format {
        Format::RdfXml => of_xml(text, base, Checking::Strict).or_else(|flaw| {
            let quads = of_xml(text, base, Checking::Lenient).map_err(|_| flaw)?;
            remarks
                .add("some of its IRIs or language tags are not valid, and are taken as they are");
            Ok(quads)
        }),
        Format::JsonLd => {
            json::check_depth(text)?;
            let quads = of_json(text, base, Checking::Strict)?;
            remark_on_dropped(text, base, quads.all.len(), remarks);
            Ok(quads)
        }
        _ => of_turtle_family(text, format, base),
    })
}
