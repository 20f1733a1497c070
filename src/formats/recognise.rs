//! Telling from its first bytes what kind of file something is.
//!
//! A format that the caller names is never doubted. An extension is, where it stands for several formats, as `.xml`
//! and `.txt` do. Otherwise what a file looks like serves only to say why it is refused.

use super::format::extension;
use super::{Flaw, Format, Reading, Remarks, encoding, table, unpack, workbook};
use crate::syntax::Parser;
use std::path::Path;

/// This many bytes are looked at.
const HEAD: usize = 64 << 10;

/// The place and the bytes that mark each binary kind.
const MARKS: [(usize, &[u8], &str); 19] = [
    (0, b"PAR1\x15", "a Parquet file"),
    (0, b"ARROW1", "an Arrow file"),
    (0, b"Obj\x01", "an Avro file"),
    (0, b"\x89HDF", "an HDF5 file"),
    (0, b"\x93NUMPY", "a NumPy array"),
    (0, b"\x80\x04\x95", "a Python pickle"),
    (0, b"\x80\x05\x95", "a Python pickle"),
    (0, b"%PDF-", "a PDF document"),
    (0, b"\x89PNG", "a PNG picture"),
    (0, b"\xFF\xD8\xFF", "a JPEG picture"),
    (0, b"GIF89a", "a GIF picture"),
    (0, b"\x7FELF", "a program"),
    (0, b"\x1F\x8B\x08", "gzip inside gzip"),
    (0, b"\x28\xB5\x2F\xFD", "a Zstandard archive"),
    (0, b"\xFD7zXZ\0", "an xz archive"),
    (0, b"7z\xBC\xAF", "a 7-Zip archive"),
    (0, b"Rar!\x1A", "a RAR archive"),
    (4, b"1AY&SY", "a bzip2 archive"),
    (256, b"\0ustar", "a tar archive"),
];

/// The text with which each kind begins, in lower case.
const OPENINGS: [(&str, &str); 10] = [
    ("%%matrixmarket", "a Matrix Market file"),
    ("*vertices", "a Pajek network"),
    ("*network", "a Pajek network"),
    ("nodedef>", "a GDF graph"),
    ("@relation", "an ARFF table"),
    ("format-version:", "an OBO ontology"),
    ("prefix(", "an ontology in OWL's functional syntax"),
    ("ontology(", "an ontology in OWL's functional syntax"),
    (
        "version https://git-lfs",
        "a Git LFS pointer, and not the file itself",
    ),
    ("{\\rtf", "an RTF document"),
];

/// What a text looks like.
#[derive(Clone, Copy, PartialEq)]
enum Look {
    Read(Format),
    /// With a phrase that names it.
    NotRead(&'static str),
}

fn not_read(kind: &str) -> Flaw {
    Flaw::at(0, format!("this looks like {kind}, which metarete does not read"))
        .hint("unpack it or save it in another format, such as CSV or GraphML; if it is one, name that with `--from`")
}

/// Fails if the bytes are not text in any encoding.
pub(super) fn refuse_binary(bytes: &[u8]) -> Reading<()> {
    let is_marked = |&&(at, mark, _): &&(usize, &[u8], &str)| {
        bytes.get(at..).is_some_and(|rest| rest.starts_with(mark))
    };
    if let Some((_, _, kind)) = MARKS.iter().find(is_marked) {
        return Err(not_read(kind));
    }
    let head = &bytes[..bytes.len().min(1024)];
    let is_wide = encoding_rs::Encoding::for_bom(bytes).is_some()
        || bytes.starts_with(b"\0\0\xFE\xFF")
        || encoding::guess_utf16(bytes).is_some();
    // Random bytes have one of these in 15. The others may be delimiters, or escapes of an encoding.
    let controls = head
        .iter()
        .filter(|byte| matches!(byte, 0 | 2..=8 | 0x10..=0x18))
        .count();
    if !is_wide && controls >= 4 && controls * 32 > head.len() && !starts_as_notation(head) {
        return Err(not_read("binary data"));
    }
    Ok(())
}

fn starts_as_notation(bytes: &[u8]) -> bool {
    Parser::begins_statement(&String::from_utf8_lossy(bytes))
}

/// The name of an XML text's root element, without its prefix.
fn xml_root(text: &str) -> Option<String> {
    use quick_xml::events::Event;
    let first = text.trim_start().strip_prefix('<')?;
    // An IRI in angle brackets opens many a Turtle file.
    let name = first
        .split(|letter: char| letter.is_whitespace() || letter == '>')
        .next()?;
    let is_iri = name.trim_end_matches('/').contains(['/', '#']) || name.starts_with("urn:");
    if is_iri && !first.starts_with('!') {
        return None;
    }
    let mut reader = quick_xml::Reader::from_str(text);
    loop {
        match reader.read_event().ok()? {
            Event::Start(tag) | Event::Empty(tag) => {
                let name: &str = tag.name().0;
                return Some(name.rsplit(':').next()?.to_string());
            }
            Event::Eof => return None,
            _ => {}
        }
    }
}

fn look_of_xml(root: &str, head: &str) -> Option<Look> {
    Some(match &*root.to_ascii_lowercase() {
        "graphml" => Look::Read(Format::GraphMl),
        "gexf" => Look::Read(Format::Gexf),
        "rdf" => Look::Read(Format::RdfXml),
        "html" => Look::NotRead("an HTML page"),
        "svg" => Look::NotRead("an SVG picture"),
        "workbook" => Look::NotRead("a spreadsheet in Excel's XML of 2003"),
        "ontology" if !head.contains("rdf:about") => Look::NotRead("an ontology in OWL/XML"),
        _ if head.contains("rdf:about") => Look::Read(Format::RdfXml),
        _ if head.contains("</") || head.contains("/>") => {
            Look::NotRead("XML that is neither GraphML, GEXF nor RDF")
        }
        _ => return None,
    })
}

/// The kinds that their first words give away.
fn sure_look(text: &str) -> Option<Look> {
    let head = text[..text.floor_char_boundary(HEAD)].trim_start();
    if let Some(root) = xml_root(text) {
        return look_of_xml(&root, head);
    }
    let is_content =
        |line: &&str| !line.is_empty() && !line.starts_with('#') && !line.starts_with("//");
    let lines: Vec<&str> = head
        .lines()
        .map(str::trim)
        .filter(is_content)
        .take(5)
        .collect();
    let start = lines.join(" ").to_lowercase();
    if let Some((_, kind)) = OPENINGS
        .iter()
        .find(|(opening, _)| start.starts_with(opening))
    {
        return Some(Look::NotRead(kind));
    }
    let words: Vec<&str> = start.split_whitespace().take(12).collect();
    let dense = words.concat();
    let is_dot = matches!(words[..], ["strict" | "digraph" | "graph", ..])
        && words[..words.len().min(4)].concat().contains('{');
    if is_dot || dense.starts_with("digraph{") || dense.starts_with("graph{") {
        Some(Look::NotRead("a Graphviz DOT graph"))
    } else if dense.starts_with("graph[")
        || (dense.starts_with("creator\"") && head.contains("node"))
    {
        Some(Look::NotRead("a GML graph"))
    } else if ["{\"", "[{", "[[", "[\"", "[]"]
        .iter()
        .any(|opening| dense.starts_with(opening))
    {
        Some(Look::Read(Format::Json))
    } else if ["@prefix", "@base"]
        .iter()
        .any(|opening| dense.starts_with(opening))
    {
        Some(Look::Read(Format::Turtle))
    } else {
        None
    }
}

/// The same, and else the kinds that only the shape of their lines suggests.
fn likely_look(text: &str) -> Option<Look> {
    let head = &text[..text.floor_char_boundary(HEAD)];
    let head = match head.rfind(['\n', '\r']) {
        Some(last_break) if head.len() < text.len() => &head[..last_break],
        _ => head,
    };
    let first = head
        .lines()
        .map(str::trim)
        .find(|line| !line.is_empty() && !line.starts_with('#'));
    let first = first.unwrap_or_default();
    let format = match sure_look(text) {
        Some(look) => return Some(look),
        None if table::has_dictionaries(head)
            && first.find('{') < first.find(':')
            && table::resembles_edge_list(head) =>
        {
            Format::EdgeList
        }
        None if first.starts_with(['<', '_']) && first.ends_with(['.', ';', ',']) => Format::Turtle,
        None if first == "---"
            || first.starts_with("- ")
            || first.ends_with(':')
            || first.contains(": ") =>
        {
            Format::Yaml
        }
        None if table::resembles_edge_list(head) => Format::EdgeList,
        None if table::resembles_table(head) => Format::Csv,
        None => return None,
    };
    Some(Look::Read(format))
}

fn refusal(look: Look) -> Flaw {
    match look {
        Look::NotRead(kind) => not_read(kind),
        Look::Read(format) => Flaw::at(0, format!("this looks like the {format} format")).hint(
            format!("read it with `--from {format}`, or `From={format}` in `Import`"),
        ),
    }
}

/// For a text that could not be read in this format: the flaw that it is plainly of another kind, if it is.
pub(super) fn mismatch(text: &str, format: Format) -> Option<Flaw> {
    use Format::{Json, JsonLd, JsonLines, NTriples, NodeLink, TriG, Turtle, Yaml};
    match (sure_look(text)?, format) {
        (Look::Read(Json), JsonLines | NodeLink | JsonLd | Yaml | Turtle | TriG)
        | (Look::Read(Turtle), TriG | NTriples) => None,
        (look, _) => (look != Look::Read(format)).then(|| refusal(look)),
    }
}

/// The format of a text whose name has no known extension.
fn format_of_unnamed(path: &Path, text: &str, remarks: &mut Remarks) -> Reading<Format> {
    // OWL's functional syntax begins as a statement does.
    let is_owl = text.starts_with("Prefix(") || text.starts_with("Ontology(");
    if Parser::begins_statement(text) && !is_owl {
        return Ok(Format::Mg);
    }
    match (likely_look(text), extension(path).as_deref()) {
        (Some(Look::Read(format @ (Format::EdgeList | Format::Csv))), Some("txt")) => {
            let kind = if format == Format::Csv {
                "a table"
            } else {
                "an edge list"
            };
            remarks.add(format!(
                "it is read as {kind}; `--from` names another format"
            ));
            Ok(format)
        }
        (Some(look), _) => Err(refusal(look)),
        // The parser says best what is wrong with text that is meant to be `.mg`.
        (None, None) => Ok(Format::Mg),
        (None, Some(_)) => Err(Flaw::at(
            0,
            "this looks like plain text: it is not `.mg`, and its extension is that of no format",
        )
        .hint("name its format with `--from`; `metarete run --help` lists them")),
    }
}

/// The format in which to read a text. `given` is the one that the caller has named.
pub(super) fn format_of_text(
    path: &Path,
    text: &str,
    given: Option<Format>,
    remarks: &mut Remarks,
) -> Reading<Format> {
    use Format::{Csv, EdgeList, Gexf, GraphMl, RdfXml, Tsv, Turtle, Workbook};
    match (given, Format::of_path(path)) {
        (Some(Workbook), _) | (None, Some(Workbook)) => match likely_look(text) {
            Some(look) => Err(refusal(look)),
            None => Err(Flaw::at(0, "this is no workbook").hint("name its format with `--from`")),
        },
        (Some(format), _) => Ok(format),
        (None, None) => format_of_unnamed(path, text, remarks),
        (None, Some(format @ (GraphMl | Gexf | RdfXml))) => match sure_look(text) {
            Some(Look::Read(own @ (GraphMl | Gexf | RdfXml))) => Ok(own),
            // Ontologies are published as `.owl` in either syntax.
            Some(Look::Read(Turtle)) | None if format == RdfXml && xml_root(text).is_none() => {
                Ok(Turtle)
            }
            _ => Ok(format),
        },
        // Almost any text could be read as a table, and would give nonsense.
        (None, Some(format @ (Csv | Tsv | EdgeList))) => match sure_look(text) {
            Some(Look::Read(Format::Json)) if !is_json(text) => Ok(format),
            Some(look) => Err(refusal(look)),
            None => Ok(format),
        },
        (None, Some(format)) => Ok(format),
    }
}

/// Whether the text is JSON values and nothing else.
fn is_json(text: &str) -> bool {
    let values = serde_json::Deserializer::from_str(text).into_iter::<serde::de::IgnoredAny>();
    values.into_iter().all(|value| value.is_ok())
}

impl Format {
    /// The format of a file: that of its extension, or else what its first lines show. It is `None` for `.mg`
    /// text under another name, and for what cannot be told.
    pub fn of_file(path: impl AsRef<Path>) -> Option<Self> {
        let path = path.as_ref();
        // What is read from a pipe is gone.
        if Self::of_path(path).is_some() || !path.is_file() {
            return Self::of_path(path);
        }
        let head = unpack::head(path, 4 * HEAD as u64).ok()?;
        if workbook::may_be(&head) {
            return Some(Self::Workbook);
        }
        let remarks = &mut Remarks::default();
        // The head may end inside a letter.
        let text = encoding::decode(head, None, remarks).unwrap_or_else(|(_, text)| text);
        let format = format_of_unnamed(path, &text, remarks).ok()?;
        (format != Self::Mg).then_some(format)
    }
}
