//! Answers about the thing at the cursor: where it is defined, where else it stands, what it is, and its renaming.

use super::document::{Document, Mention, Sort, uri_of};
use super::tree::{AGENTS, TokenId};
use super::{help, variables};
use lsp_types::{Hover, HoverContents, Location, MarkupContent, MarkupKind, Range, TextEdit};
use metarete::notation::{TokenKind, tokens};
use std::sync::Arc;

/// The most places in one answer.
const MAX_PLACES: usize = 5000;
/// How much of a definition a hover quotes, in lines and in characters of each.
const QUOTED_LINES: usize = 12;
const QUOTED_COLUMNS: usize = 160;

/// A place in a file, with all the files that are loaded with that one. The file itself is the first of them.
pub(super) struct Cursor {
    pub files: Vec<Arc<Document>>,
    pub offset: usize,
}

/// Code in Markdown. The fence is longer than any run of backticks in it, so that it stays text.
fn fenced(code: &str) -> String {
    let longest = code.split(|letter| letter != '`').map(str::len).max();
    let fence = "`".repeat(longest.unwrap_or(0).max(2) + 1);
    let cut = |line: &str| line.chars().take(QUOTED_COLUMNS).collect::<String>();
    let mut lines: Vec<String> = code.lines().take(QUOTED_LINES).map(cut).collect();
    if code.lines().nth(QUOTED_LINES).is_some() {
        lines.push("…".into());
    }
    format!("{fence}metarete\n{}\n{fence}", lines.join("\n"))
}

impl Cursor {
    pub fn document(&self) -> &Document {
        &self.files[0]
    }

    fn token(&self) -> Option<TokenId> {
        self.document().tree().word_at(self.offset)
    }

    fn variable(&self) -> Option<TokenId> {
        self.token()
            .filter(|&token| self.document().kind(token) == TokenKind::Variable)
    }

    /// All mentions in all the files.
    pub fn mentions(&self) -> impl Iterator<Item = (&Document, &Mention)> {
        let files = self.files.iter().map(|file| &**file);
        files.flat_map(|file| file.mentions().iter().map(move |own| (file, own)))
    }

    /// The mentions of what is mentioned at the cursor.
    fn namesakes(&self) -> impl Iterator<Item = (&Document, &Mention)> {
        let own = self.document().mention_at(self.offset);
        let is_same = move |other: &Mention| {
            own.is_some_and(|own| own.sort == other.sort && own.word == other.word)
        };
        self.mentions().filter(move |(_, other)| is_same(other))
    }

    /// The mentions that write or define what is at the cursor. An agent's own function wins over those of others.
    fn written(&self) -> Vec<(&Document, &Mention)> {
        let document = self.document();
        let tree = document.tree();
        let all: Vec<_> = self
            .namesakes()
            .filter(|(_, own)| own.definition.is_some())
            .collect();
        let mut around = tree.outwards(self.token().and_then(|token| tree.owner(token)));
        let agent = around
            .find(|&call| tree[call].is(AGENTS))
            .map(|call| tree.extent(call));
        let is_own = |(file, own): &(&Document, &Mention)| {
            let is_inside = agent
                .as_ref()
                .is_some_and(|agent| agent.contains(&own.bytes.start));
            own.sort == Sort::Function && file.path == document.path && is_inside
        };
        match all.iter().any(is_own) {
            true => all.into_iter().filter(is_own).collect(),
            false => all,
        }
    }

    pub fn definitions(&self) -> Vec<Location> {
        let document = self.document();
        if let Some(token) = self.variable() {
            let binder = variables::binder(document, &variables::occurrences(document, token));
            return Vec::from_iter(binder.map(|token| document.location(document.bytes(token))));
        }
        let mut imports = document.imports().into_iter();
        if let Some((path, _)) = imports.find(|own| Some(own.1) == self.token()) {
            let uri = uri_of(&path).filter(|_| path.is_file());
            return Vec::from_iter(uri.map(|uri| Location::new(uri, Range::default())));
        }
        let places = self
            .written()
            .into_iter()
            .map(|(file, own)| file.location(own.bytes.clone()));
        places.take(MAX_PLACES).collect()
    }

    pub fn references(&self, with_definitions: bool) -> Vec<Location> {
        let document = self.document();
        if let Some(token) = self.variable() {
            let mut all = variables::occurrences(document, token);
            let binder = variables::binder(document, &all);
            all.retain(|&token| with_definitions || Some(token) != binder);
            return all
                .iter()
                .map(|&token| document.location(document.bytes(token)))
                .collect();
        }
        let wanted = self
            .namesakes()
            .filter(|(_, own)| with_definitions || own.definition.is_none());
        let places = wanted.map(|(file, own)| file.location(own.bytes.clone()));
        places.take(MAX_PLACES).collect()
    }

    /// The variable at the cursor, or why nothing there can be renamed.
    fn renameable(&self) -> Result<TokenId, String> {
        let document = self.document();
        let token = self.variable().ok_or("only a `$variable` can be renamed")?;
        self.check_not_given(token, &document.content(token))?;
        Ok(token)
    }

    fn check_not_given(&self, token: TokenId, name: &str) -> Result<(), String> {
        let document = self.document();
        let name = name.trim_start_matches('$');
        let is_inside = variables::is_in_function_agent(document, document.tree().owner(token));
        match is_inside && variables::GIVEN.contains(&name) {
            true => Err(format!(
                "`${name}` is given to a function agent under that name"
            )),
            false => Ok(()),
        }
    }

    /// The bytes of a variable's name, after its `$` signs.
    fn name_bytes(&self, token: TokenId) -> std::ops::Range<usize> {
        let bytes = self.document().bytes(token);
        let name = self.document().text()[bytes.clone()].trim_start_matches('$');
        bytes.end - name.len()..bytes.end
    }

    pub fn range_to_rename(&self) -> Result<Range, String> {
        Ok(self
            .document()
            .lines
            .range(self.name_bytes(self.renameable()?)))
    }

    /// The new name may be given with or without `$`.
    pub fn rename(&self, wanted: &str) -> Result<Vec<TextEdit>, String> {
        let document = self.document();
        let token = self.renameable()?;
        let name = wanted.trim().trim_start_matches('$');
        let signs = &document.text()[document.bytes(token).start..self.name_bytes(token).start];
        let written = format!("{signs}{name}");
        let new = match &tokens(&written)[..] {
            [only] if !name.is_empty() => only.content(&written),
            _ => return Err("a variable's name has only letters, digits and `_`".into()),
        };
        self.check_not_given(token, &new)?;
        let unit = variables::unit_of(document, document.tree().owner(token));
        let mut others = variables::all_in(document, unit).into_iter();
        if new != document.content(token) && others.any(|other| document.content(other) == new) {
            return Err(format!(
                "`{written}` is in use here, so the two might become one"
            ));
        }
        let edit = |token| TextEdit::new(document.lines.range(self.name_bytes(token)), name.into());
        Ok(variables::occurrences(document, token)
            .into_iter()
            .map(edit)
            .collect())
    }

    pub fn hover(&self) -> Option<Hover> {
        let document = self.document();
        let token = self.token()?;
        let mut bytes = document.bytes(token);
        let value = if let Some(mention) = document.mention_at(self.offset) {
            bytes = mention.bytes.clone();
            self.describe_mention(mention)?
        } else if let TokenKind::Head(head) = document.kind(token) {
            help::of_head(head).markdown()
        } else if let Some(key) = document.reserved_key(token) {
            let head = document.tree()[document.tree().owner(token)?].head?;
            help::of_key(head, key).markdown()
        } else {
            self.describe_variable(self.variable()?)?
        };
        let kind = MarkupKind::Markdown;
        Some(Hover {
            contents: HoverContents::Markup(MarkupContent { kind, value }),
            range: Some(document.lines.range(bytes)),
        })
    }

    fn describe_variable(&self, token: TokenId) -> Option<String> {
        let document = self.document();
        let binder = variables::binder(document, &variables::occurrences(document, token))?;
        let line = document.lines.number(document.bytes(binder).start);
        let text = document.text()[document.lines.line(line)].trim();
        Some(format!(
            "{}\n\nIt gets its value on line {}.",
            fenced(text),
            line + 1
        ))
    }

    fn describe_mention(&self, mention: &Mention) -> Option<String> {
        let mut written = self
            .written()
            .into_iter()
            .filter_map(|(file, own)| Some((file, own.definition.clone()?)));
        let first = written
            .next()
            .map(|(file, bytes)| fenced(&file.text()[bytes]));
        match (mention.sort, first) {
            (Sort::Function, None) => Some(help::of_function(&mention.word)?.markdown()),
            (Sort::Key, Some(first)) => Some(match written.count() {
                0 => format!("This key is written here:\n\n{first}"),
                others => format!(
                    "This key is written in {} places, such as:\n\n{first}",
                    others + 1
                ),
            }),
            (_, first) => first,
        }
    }
}
