//! Which occurrences of a `$variable` are one variable.
//!
//! A variable belongs to a *unit*: a rule, a function agent, a start condition, a `Do` or an `Expect`. Outside those it
//! is a label, which belongs to the whole file. In a unit it is local to a *block*, such as a `Not`, an aggregate or a
//! `ForEach`, unless it also occurs directly in a block further out.

use super::document::Document;
use super::tree::{CallId, TokenId};
use metarete::notation::TokenKind;
use std::collections::HashSet;

const UNITS: &[&str] = &["Rule", "FunctionAgent", "StartCondition", "Do", "Expect"];
const BLOCKS: &[&str] = &[
    "Not", "Exists", "Forall", "Count", "Sum", "Min", "Max", "Avg", "Collect", "ForEach",
];
/// What a function agent binds by itself.
pub(super) const GIVEN: [&str; 2] = ["input", "output"];

/// The unit around a place. What is only a pattern or a quotation is none.
pub(super) fn unit_of(document: &Document, owner: Option<CallId>) -> Option<CallId> {
    let tree = document.tree();
    let mut unit = None;
    for call in tree.outwards(owner) {
        let is_pattern = tree[call]
            .parent
            .is_some_and(|parent| tree[parent].is_condition);
        if tree[call].is(&["Quote"]) {
            unit = None;
        } else if tree[call].is(UNITS) && !is_pattern {
            unit = unit.or(Some(call));
        }
    }
    unit
}

/// Whether a place is in the text of a function agent, also a quoted one.
pub(super) fn is_in_function_agent(document: &Document, owner: Option<CallId>) -> bool {
    let tree = document.tree();
    tree.outwards(owner)
        .any(|call| tree[call].is(&["FunctionAgent"]))
}

/// Every occurrence of a variable in a unit, or with `None` outside all units.
pub(super) fn all_in(document: &Document, unit: Option<CallId>) -> Vec<TokenId> {
    let tree = document.tree();
    let tokens = unit.map_or(0..tree.tokens().len(), |unit| tree[unit].inside.clone());
    let variables = tokens.filter(|&token| document.kind(token) == TokenKind::Variable);
    variables
        .filter(|&token| unit_of(document, tree.owner(token)) == unit)
        .collect()
}

/// The blocks around a place, innermost first. The last is `None`, for the unit itself.
fn blocks(document: &Document, owner: Option<CallId>) -> impl Iterator<Item = Option<CallId>> + '_ {
    let tree = document.tree();
    let blocks = tree.outwards(owner).filter(|&call| tree[call].is(BLOCKS));
    blocks.map(Some).chain([None])
}

fn block_of(document: &Document, token: TokenId) -> Option<CallId> {
    blocks(document, document.tree().owner(token))
        .next()
        .flatten()
}

/// The occurrences that something written in `owner` could refer to.
pub(super) fn visible(document: &Document, owner: Option<CallId>) -> Vec<TokenId> {
    let around: Vec<_> = blocks(document, owner).collect();
    let mut all = all_in(document, unit_of(document, owner));
    all.retain(|&token| around.contains(&block_of(document, token)));
    all
}

/// The occurrences of the variable that this token is one of, in the order of the text.
pub(super) fn occurrences(document: &Document, token: TokenId) -> Vec<TokenId> {
    let name = document.content(token);
    let mut namesakes = all_in(document, unit_of(document, document.tree().owner(token)));
    namesakes.retain(|&other| document.content(other) == name);
    let having: HashSet<_> = namesakes
        .iter()
        .map(|&own| block_of(document, own))
        .collect();
    let scope = |token: TokenId| {
        let around = blocks(document, document.tree().owner(token));
        around.filter(|block| having.contains(block)).last()
    };
    let own = scope(token);
    namesakes.retain(|&other| scope(other) == own);
    namesakes
}

/// The occurrence that gives the variable its value: the first of the outermost ones that are a label, or that stand in
/// a pattern.
pub(super) fn binder(document: &Document, occurrences: &[TokenId]) -> Option<TokenId> {
    let tree = document.tree();
    let binds = |&token: &TokenId| {
        let next = tree.tokens().get(token + 1);
        let owner = tree.owner(token).map(|owner| &tree[owner]);
        let is_folded = |call: &super::tree::Call| call.is(BLOCKS) && call.inside.start == token;
        next.is_some_and(|next| next.kind == TokenKind::Equals)
            || owner
                .is_some_and(|call| call.is_condition && !call.is_expression && !is_folded(call))
    };
    let depth = |&token: &TokenId| blocks(document, tree.owner(token)).count();
    occurrences.iter().copied().filter(binds).min_by_key(depth)
}
