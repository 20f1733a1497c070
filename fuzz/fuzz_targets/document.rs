//! Every format but tables. Most are told by their first letter, and the rest by a word that they must have.
#![no_main]

use metarete::Format;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let has = |word: &[u8]| bytes.windows(word.len()).any(|own| own == word);
    let format = match bytes.first() {
        Some(b'{' | b'[') if has(b"\"@") => Format::JsonLd,
        Some(b'{' | b'[') if has(b"nodes") => Format::NodeLink,
        Some(b'<') if has(b"gexf") => Format::Gexf,
        Some(b'<') if has(b"rdf:") => Format::RdfXml,
        Some(b'-') => Format::Yaml,
        Some(b'0'..=b'9') => Format::EdgeList,
        Some(b'{' | b'[') => Format::Json,
        Some(b'<') => Format::GraphMl,
        _ => Format::TriG,
    };
    metarete_fuzz::check_import(format, bytes);
});
