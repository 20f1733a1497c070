//! The brackets of a text, as a tree over its tokens.
//!
//! Text that is being typed has brackets that are not closed yet. From the first statement that has one, indentation
//! helps out: a line closes each bracket that was opened on a line that is indented further. A line that begins a statement
//! or a part of an agent also closes those of lines that are indented as far.

use super::lines::Lines;
use metarete::notation::{Head, Token, TokenKind, tokens};
use std::ops::Range;

/// The index of a token. Comments do not count.
pub(super) type TokenId = usize;

/// The index of a [`Call`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct CallId(usize);

/// A pair of brackets, with the head or the function before it if there is one.
pub(super) struct Call {
    pub head: Option<Head>,
    /// The word before the opening bracket, or else that bracket.
    pub first: TokenId,
    /// The tokens between the brackets, at any depth.
    pub inside: Range<TokenId>,
    pub parent: Option<CallId>,
    /// Whether an expression stands in it.
    pub is_expression: bool,
    /// Whether the elements in it are patterns, and not data.
    pub is_condition: bool,
    pub is_closed: bool,
}

impl Call {
    pub fn is(&self, heads: &[&str]) -> bool {
        self.head.is_some_and(|head| heads.contains(&head.name()))
    }
}

pub(super) const ELEMENTS: &[&str] = &["Vertex", "Metavertex", "Metagraph", "Edge", "Metaedge"];
pub(super) const AGENTS: &[&str] = &["Agent", "FunctionAgent"];
pub(super) const CONDITIONS: &[&str] = &["Condition", "StartCondition", "Expect"];

/// The heads that begin a part of an agent or of a scenario.
const PARTS: &[&str] = &[
    "Agent",
    "Rule",
    "Condition",
    "Action",
    "Do",
    "Expect",
    "Printed",
    "Advance",
];

pub(super) struct Tree {
    tokens: Vec<Token>,
    comments: Vec<Token>,
    /// In the order in which they begin, so parents come before their children.
    calls: Vec<Call>,
    /// For each token: the innermost call that has it between its brackets.
    owners: Vec<Option<CallId>>,
}

impl std::ops::Index<CallId> for Tree {
    type Output = Call;

    fn index(&self, id: CallId) -> &Call {
        &self.calls[id.0]
    }
}

impl Tree {
    pub fn new(lines: &Lines) -> Self {
        let all = tokens(lines.text()).into_iter();
        let (comments, tokens) = all.partition(|token| token.kind == TokenKind::Comment);
        let mut tree = Self {
            tokens,
            comments,
            calls: Vec::new(),
            owners: Vec::new(),
        };
        if let Some(unclosed) = tree.match_brackets(lines, usize::MAX) {
            tree.match_brackets(lines, unclosed);
        }
        tree
    }

    /// Goes by indentation too from the token `distrusted` on. Gives the first token of the outermost call that is open
    /// at the end.
    fn match_brackets(&mut self, lines: &Lines, distrusted: TokenId) -> Option<TokenId> {
        self.calls.clear();
        self.owners.clear();
        // Each with the indentation of its line.
        let mut open: Vec<(CallId, usize)> = Vec::new();
        let mut line = 0..0;
        let mut indentation = 0;
        for at in 0..self.tokens.len() {
            let Token { kind, range, .. } = self.tokens[at].clone();
            let begins_line = range.start >= line.end;
            if begins_line {
                line = lines.line(lines.number(range.start));
                indentation = range.start - line.start;
            }
            if begins_line && at > distrusted && kind != TokenKind::Close {
                let begins_part =
                    matches!(kind, TokenKind::Head(head) if PARTS.contains(&head.name()));
                let least_closed = indentation + usize::from(indentation > 0 && !begins_part);
                while let Some((call, _)) = open.pop_if(|own| own.1 >= least_closed) {
                    self.calls[call.0].inside.end = at;
                }
            }
            if kind == TokenKind::Close
                && let Some((call, _)) = open.pop()
            {
                self.calls[call.0].inside.end = at;
                self.calls[call.0].is_closed = true;
            }
            let owner = open.last().map(|own| own.0);
            self.owners.push(owner);
            if kind == TokenKind::Open {
                open.push((self.open_call(at, owner), indentation));
            }
        }
        open.first().map(|own| self[own.0].first)
    }

    fn open_call(&mut self, bracket: TokenId, parent: Option<CallId>) -> CallId {
        let (head, first) = match bracket.checked_sub(1).map(|word| self.tokens[word].kind) {
            Some(TokenKind::Head(head)) => (Some(head), bracket - 1),
            Some(TokenKind::Function) => (None, bracket - 1),
            _ => (None, bracket),
        };
        let outer = parent.map(|parent| &self[parent]);
        let is_in_expression = outer.is_some_and(|outer| outer.is_expression);
        let name = head.map_or("", Head::name);
        let is_in_condition = outer.is_some_and(|outer| outer.is_condition) && name != "Action";
        self.calls.push(Call {
            head,
            first,
            inside: bracket + 1..self.tokens.len(),
            parent,
            is_expression: head.map_or(is_in_expression, Head::takes_expression),
            is_condition: is_in_condition || CONDITIONS.contains(&name),
            is_closed: false,
        });
        CallId(self.calls.len() - 1)
    }

    pub fn tokens(&self) -> &[Token] {
        &self.tokens
    }

    pub fn comments(&self) -> &[Token] {
        &self.comments
    }

    pub fn calls(&self) -> impl DoubleEndedIterator<Item = (CallId, &Call)> {
        self.calls
            .iter()
            .enumerate()
            .map(|(at, call)| (CallId(at), call))
    }

    pub fn owner(&self, token: TokenId) -> Option<CallId> {
        self.owners[token]
    }

    /// A call and those around it, innermost first.
    pub fn outwards(&self, from: Option<CallId>) -> impl Iterator<Item = CallId> + '_ {
        std::iter::successors(from, |&call| self[call].parent)
    }

    /// The key or the variable of `key=value` or `$variable = value`, given the value's first token.
    pub fn label(&self, value: TokenId) -> Option<TokenId> {
        let label = value.checked_sub(2)?;
        let is_label = matches!(
            self.tokens[label].kind,
            TokenKind::Key | TokenKind::Variable
        );
        (is_label && self.tokens[label + 1].kind == TokenKind::Equals).then_some(label)
    }

    /// The tokens that stand directly in a call.
    pub fn arguments(&self, call: CallId) -> impl Iterator<Item = TokenId> + '_ {
        let inside = self[call].inside.clone();
        inside.filter(move |&token| self.owners[token] == Some(call))
    }

    /// The bytes of a call, from its head to its closing bracket or its last token.
    pub fn extent(&self, call: CallId) -> Range<usize> {
        let call = &self[call];
        let last = call.inside.end - usize::from(!call.is_closed);
        self.tokens[call.first].range.start..self.tokens[last].range.end
    }

    /// How many tokens begin before an offset.
    pub fn count_before(&self, offset: usize) -> usize {
        self.tokens
            .partition_point(|token| token.range.start < offset)
    }

    /// The call whose head or function begins at an offset.
    pub fn call_at(&self, offset: usize) -> Option<&Call> {
        let start = |call: &Call| self.tokens[call.first].range.start;
        let found = self.calls.binary_search_by_key(&offset, start);
        Some(&self.calls[found.ok()?])
    }

    /// The token that has an offset or ends at it, unless that is punctuation.
    pub fn word_at(&self, offset: usize) -> Option<TokenId> {
        use TokenKind::{Close, Comma, Equals, Open, Sign};
        let is_word = |&at: &TokenId| {
            let Token { kind, range, .. } = &self.tokens[at];
            offset <= range.end && !matches!(kind, Open | Close | Comma | Equals | Sign)
        };
        (0..self.count_before(offset + 1))
            .rev()
            .take(2)
            .find(is_word)
    }

    /// The call in which something would stand that is written after this many tokens.
    pub fn owner_after(&self, count: usize) -> Option<CallId> {
        let last = count.checked_sub(1)?;
        if self.tokens[last].kind != TokenKind::Open {
            return self.owners[last];
        }
        let opened = self.calls.partition_point(|call| call.inside.start <= last);
        Some(CallId(opened))
    }
}
