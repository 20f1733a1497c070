//! The outline of a file: its agents with their rules, its named data, its scenarios and its `Do`s.

use super::document::Document;
use super::tree::{AGENTS, CallId, ELEMENTS};
use lsp_types::{DocumentSymbol, SymbolKind};
use std::collections::HashMap;

/// What is nested deeper than this is left out, and so is what comes after this many symbols.
const MAX_DEPTH: usize = 16;
const MAX_SYMBOLS: usize = 10_000;

fn kind_of(document: &Document, id: CallId) -> Option<SymbolKind> {
    let tree = document.tree();
    let call = &tree[id];
    let mut around = tree.outwards(call.parent).take(MAX_DEPTH + 1).enumerate();
    let is_listing = |outer: CallId| {
        [ELEMENTS, AGENTS, &["Rules"]]
            .iter()
            .any(|heads| tree[outer].is(heads))
    };
    if !around.all(|(depth, outer)| depth < MAX_DEPTH && is_listing(outer)) {
        return None;
    }
    match call.head?.name() {
        "Agent" => Some(SymbolKind::CLASS),
        "FunctionAgent" => Some(SymbolKind::FUNCTION),
        "Rule" => Some(SymbolKind::METHOD),
        "Scenario" | "Do" => Some(SymbolKind::EVENT),
        "Import" => Some(SymbolKind::FILE),
        "Metavertex" | "Metagraph" => Some(SymbolKind::NAMESPACE),
        "Vertex" if document.name_of(id).is_some() => Some(SymbolKind::OBJECT),
        _ => None,
    }
}

fn symbol(
    document: &Document,
    id: CallId,
    kind: SymbolKind,
    children: Vec<DocumentSymbol>,
) -> DocumentSymbol {
    let call = &document.tree()[id];
    let named = match kind {
        SymbolKind::FILE => document.tree().arguments(id).next(),
        _ => document.name_of(id),
    };
    // The protocol has no blank names.
    let named = named.filter(|&token| !document.content(token).trim().is_empty());
    let token = named.unwrap_or(call.first);
    #[expect(deprecated, reason = "the struct has no other constructor")]
    DocumentSymbol {
        name: document.content(token),
        detail: named.map(|_| document.content(call.first)),
        kind,
        tags: None,
        deprecated: None,
        range: document.lines.range(document.tree().extent(id)),
        selection_range: document.lines.range(document.bytes(token)),
        children: Some(children),
    }
}

pub(super) fn outline(document: &Document) -> Vec<DocumentSymbol> {
    let tree = document.tree();
    let listed = tree
        .calls()
        .filter_map(|(id, _)| Some((id, kind_of(document, id)?)));
    let listed: Vec<(CallId, SymbolKind)> = listed.take(MAX_SYMBOLS).collect();
    // The symbols inside each listed call, last first.
    let mut inside: HashMap<Option<CallId>, Vec<DocumentSymbol>> = HashMap::new();
    inside.extend(listed.iter().map(|&(id, _)| (Some(id), Vec::new())));
    for &(id, kind) in listed.iter().rev() {
        let mut children = inside.remove(&Some(id)).unwrap_or_default();
        children.reverse();
        let parent = tree
            .outwards(tree[id].parent)
            .find(|&outer| inside.contains_key(&Some(outer)));
        inside
            .entry(parent)
            .or_default()
            .push(symbol(document, id, kind, children));
    }
    let outermost = inside.remove(&None).unwrap_or_default();
    outermost.into_iter().rev().collect()
}
