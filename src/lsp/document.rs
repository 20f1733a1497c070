//! One file as the server knows it: its text, its tree, and the names, keys and functions that it mentions.

use super::lines::Lines;
use super::tree::{AGENTS, CallId, ELEMENTS, TokenId, Tree};
use lsp_types::{Location, Position, Range, Uri};
use metarete::notation::TokenKind;
use regex::Regex;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock, OnceLock};

/// What several files can speak of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sort {
    /// Text, which may be an element's name.
    Name,
    /// An attribute's key.
    Key,
    Function,
}

/// One place where a file speaks of something.
pub(super) struct Mention {
    pub sort: Sort,
    pub word: String,
    pub bytes: std::ops::Range<usize>,
    /// If this is where the element or the attribute is written or the function defined: the bytes of that.
    pub definition: Option<std::ops::Range<usize>>,
    /// For a value: its key.
    pub key: Option<String>,
}

pub(super) struct Document {
    pub uri: Uri,
    /// Its canonical path, by which it is known, or its URI if it is no file.
    pub path: PathBuf,
    /// Its path as the editor has it. If that is a link, its imports are beside the link.
    pub given_path: PathBuf,
    pub lines: Lines,
    /// It is made on first use. Diagnostics seldom need it, and most files near an open one have nothing to do with that.
    tree: OnceLock<Tree>,
    /// Whether the file is in another format. The text is then its notation, which has only the lines in common with it.
    is_foreign: bool,
    mentions: OnceLock<Vec<Mention>>,
}

/// A file that has never been saved gets the path that it will have.
pub(super) fn canonical(path: &Path) -> PathBuf {
    match (path.canonicalize(), path.parent().zip(path.file_name())) {
        (Ok(canonical), _) => canonical,
        (Err(_), Some((folder, name))) => canonical(folder).join(name),
        (Err(_), None) => path.into(),
    }
}

pub(super) fn path_of(uri: &Uri) -> PathBuf {
    let file = url::Url::parse(uri.as_str())
        .ok()
        .filter(|url| url.scheme() == "file");
    match file.and_then(|url| url.to_file_path().ok()) {
        Some(path) => path,
        None => uri.as_str().into(),
    }
}

pub(super) fn uri_of(path: &Path) -> Option<Uri> {
    // `url` leaves these as they are, but the protocol's URIs may not have them.
    let mut text = url::Url::from_file_path(path).ok()?.to_string();
    for (sign, escape) in [('[', "%5B"), (']', "%5D"), ('^', "%5E"), ('|', "%7C")] {
        text = text.replace(sign, escape);
    }
    text.parse().ok()
}

/// A call or a definition in a script: `fn` if it is there, the name, and the parameters if they are plain.
static SCRIPT_CALL: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(\bfn\s+)?(\w+)\s*\(([\w\s,]*\))?").expect("the expression is sound")
});

/// A text without this word imports nothing.
static IMPORT: LazyLock<Regex> =
    LazyLock::new(|| Regex::new("(?i-u)import").expect("the expression is sound"));

impl Document {
    pub fn new(uri: Uri, text: Arc<str>) -> Self {
        let given_path = path_of(&uri);
        Self {
            path: canonical(&given_path),
            given_path,
            uri,
            lines: Lines::new(text),
            tree: OnceLock::new(),
            is_foreign: false,
            mentions: OnceLock::new(),
        }
    }

    /// A file in another format, from its elements as `.mg` text.
    pub fn foreign(uri: Uri, notation: &str) -> Self {
        Self {
            is_foreign: true,
            ..Self::new(uri, notation.into())
        }
    }

    pub fn text(&self) -> &str {
        self.lines.text()
    }

    pub fn tree(&self) -> &Tree {
        self.tree.get_or_init(|| Tree::new(&self.lines))
    }

    pub fn kind(&self, token: TokenId) -> TokenKind {
        self.tree().tokens()[token].kind
    }

    pub fn bytes(&self, token: TokenId) -> std::ops::Range<usize> {
        self.tree().tokens()[token].range.clone()
    }

    pub fn content(&self, token: TokenId) -> String {
        self.tree().tokens()[token].content(self.text())
    }

    pub fn location(&self, bytes: std::ops::Range<usize>) -> Location {
        let mut range = self.lines.range(bytes);
        if self.is_foreign {
            let start = Position::new(range.start.line, 0);
            range = Range::new(start, start);
        }
        Location::new(self.uri.clone(), range)
    }

    /// The reserved key that a token is, if it is one.
    pub fn reserved_key(&self, token: TokenId) -> Option<&'static str> {
        let head = self.tree()[self.tree().owner(token)?].head?;
        (self.kind(token) == TokenKind::Key).then(|| head.key(&self.content(token)))?
    }

    /// The token of a call's `Name`, if that is written out.
    pub fn name_of(&self, call: CallId) -> Option<TokenId> {
        self.tree().arguments(call).find(|&token| {
            let key = self
                .tree()
                .label(token)
                .and_then(|key| self.reserved_key(key));
            key == Some("Name") && self.is_value(token)
        })
    }

    fn is_value(&self, token: TokenId) -> bool {
        matches!(
            self.kind(token),
            TokenKind::Word | TokenKind::Quoted | TokenKind::Number
        )
    }

    /// The path of each `Import`, with the token that gives it.
    pub fn imports(&self) -> Vec<(PathBuf, TokenId)> {
        if !IMPORT.is_match(self.text()) {
            return Vec::new();
        }
        let folder = self.given_path.parent().unwrap_or(&self.path);
        let mut imports = Vec::new();
        for (id, call) in self.tree().calls() {
            if call.is(&["Import"])
                && let Some(first) = self.tree().arguments(id).next()
                && self.is_value(first)
            {
                imports.push((canonical(&folder.join(self.content(first))), first));
            }
        }
        imports
    }

    pub fn has_scenarios(&self) -> bool {
        self.tree().calls().any(|(_, call)| call.is(&["Scenario"]))
    }

    /// In the order of the text.
    pub fn mentions(&self) -> &[Mention] {
        self.mentions.get_or_init(|| {
            let mut mentions = Vec::new();
            for token in 0..self.tree().tokens().len() {
                let owner = self.tree().owner(token);
                if owner.is_some_and(|owner| self.tree()[owner].is(&["Script"])) {
                    mentions.extend(self.mentions_in_script(token));
                } else {
                    mentions.extend(owner.and_then(|owner| self.mention(token, owner)));
                }
            }
            mentions
        })
    }

    fn mention(&self, token: TokenId, owner: CallId) -> Option<Mention> {
        let call = &self.tree()[owner];
        let label = self.tree().label(token);
        let is_name = label.and_then(|key| self.reserved_key(key)) == Some("Name");
        let (sort, is_written) = match self.kind(token) {
            TokenKind::Function => (Sort::Function, false),
            TokenKind::Key if self.reserved_key(token).is_none() => (Sort::Key, true),
            // Rules and scenarios are no nodes, and most numbers are no names.
            _ if is_name && !call.is(ELEMENTS) && !call.is(AGENTS) => return None,
            TokenKind::Word | TokenKind::Quoted => (Sort::Name, is_name),
            TokenKind::Number if is_name => (Sort::Name, true),
            _ => return None,
        };
        let key = label.filter(|&label| self.kind(label) == TokenKind::Key);
        Some(Mention {
            sort,
            word: self.content(token),
            bytes: self.bytes(token),
            definition: (is_written && !call.is_condition).then(|| self.tree().extent(owner)),
            key: key.map(|key| self.content(key)),
        })
    }

    fn mentions_in_script(&self, token: TokenId) -> impl Iterator<Item = Mention> + '_ {
        let bytes = self.bytes(token);
        let start = bytes.start;
        let placed = move |own: std::ops::Range<usize>| start + own.start..start + own.end;
        SCRIPT_CALL
            .captures_iter(&self.text()[bytes])
            .filter_map(move |found| {
                let name = found.get(2)?;
                Some(Mention {
                    sort: Sort::Function,
                    word: name.as_str().into(),
                    bytes: placed(name.range()),
                    definition: found.get(1).map(|_| placed(found.get_match().range())),
                    key: None,
                })
            })
    }

    pub fn mention_at(&self, offset: usize) -> Option<&Mention> {
        let mentions = self.mentions();
        let begun = mentions.partition_point(|own| own.bytes.start <= offset);
        mentions[..begun]
            .last()
            .filter(|own| offset <= own.bytes.end)
    }
}
