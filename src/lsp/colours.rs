//! The semantic tokens of a file, by which an editor colours it.

use super::document::Document;
use super::tree::ELEMENTS;
use lsp_types::{SemanticToken, SemanticTokenType, SemanticTokensLegend};
use metarete::notation::TokenKind;

const TYPES: [SemanticTokenType; 10] = [
    SemanticTokenType::KEYWORD,
    SemanticTokenType::TYPE,
    SemanticTokenType::FUNCTION,
    SemanticTokenType::PROPERTY,
    SemanticTokenType::MACRO,
    SemanticTokenType::VARIABLE,
    SemanticTokenType::ENUM_MEMBER,
    SemanticTokenType::STRING,
    SemanticTokenType::NUMBER,
    SemanticTokenType::COMMENT,
];

pub(super) fn legend() -> SemanticTokensLegend {
    SemanticTokensLegend {
        token_types: TYPES.into(),
        token_modifiers: Vec::new(),
    }
}

/// A reserved key differs from an attribute's, so that one sees when `name=` means `Name`.
fn type_of(document: &Document, token: usize) -> Option<SemanticTokenType> {
    Some(match document.kind(token) {
        TokenKind::Head(head) if ELEMENTS.contains(&head.name()) => SemanticTokenType::TYPE,
        TokenKind::Head(_) | TokenKind::Reserved => SemanticTokenType::KEYWORD,
        TokenKind::Function => SemanticTokenType::FUNCTION,
        TokenKind::Key if document.reserved_key(token).is_some() => SemanticTokenType::MACRO,
        TokenKind::Key => SemanticTokenType::PROPERTY,
        TokenKind::Variable => SemanticTokenType::VARIABLE,
        TokenKind::Word => SemanticTokenType::ENUM_MEMBER,
        TokenKind::Quoted => SemanticTokenType::STRING,
        TokenKind::Number => SemanticTokenType::NUMBER,
        _ => return None,
    })
}

/// Each token counts its place from the one before, and none spans lines.
pub(super) fn colours(document: &Document) -> Vec<SemanticToken> {
    let tree = document.tree();
    let lines = &document.lines;
    let typed = |token| Some((document.bytes(token), type_of(document, token)?));
    let mut all: Vec<_> = (0..tree.tokens().len()).filter_map(typed).collect();
    all.extend(
        tree.comments()
            .iter()
            .map(|own| (own.range.clone(), SemanticTokenType::COMMENT)),
    );
    all.sort_by_key(|(bytes, _)| bytes.start);
    let units = |from: usize, to: usize| (lines.units_before(to) - lines.units_before(from)) as u32;
    let mut encoded = Vec::new();
    let mut last_line = 0;
    let mut last_start = 0;
    for (bytes, kind) in all {
        let token_type = TYPES
            .iter()
            .position(|own| *own == kind)
            .expect("the legend has every type");
        for number in lines.number(bytes.start)..=lines.number(bytes.end) {
            let line = lines.line(number);
            let start = bytes.start.max(line.start);
            let end = bytes.end.min(line.end);
            if start < end {
                encoded.push(SemanticToken {
                    delta_line: (number - last_line) as u32,
                    delta_start: units(line.start.max(last_start), start),
                    length: units(start, end),
                    token_type: token_type as u32,
                    token_modifiers_bitset: 0,
                });
                last_line = number;
                last_start = start;
            }
        }
    }
    encoded
}
