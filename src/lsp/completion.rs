//! What may be written at the cursor: heads, keys, names, variables and functions, by the brackets around it.

use super::document::{Document, Sort};
use super::navigation::Cursor;
use super::tree::{AGENTS, Call, CallId, ELEMENTS, TokenId};
use super::{help, variables};
use lsp_types::{
    CompletionItem, CompletionItemKind, CompletionList, CompletionTextEdit, Documentation,
    InsertTextFormat, MarkupContent, MarkupKind, Range, TextEdit,
};
use metarete::notation::{Head, TokenKind, tokens};
use std::collections::HashSet;

/// The most items in one answer. The editor asks again as more is typed.
const MAX_ITEMS: usize = 500;

const DATA: &str = "Vertex Metavertex Metagraph Edge Metaedge Record";
const PATTERNS: &str =
    "Vertex Metavertex Metagraph Edge Metaedge Element Agent FunctionAgent Quote";
const TESTS: &str = "Test Not Exists Forall Or And In State After Before";
const BINDERS: &str = "Eval Each Count Sum Min Max Avg Collect";
const ACTIONS: &str =
    "Add Set Unset Remove Include Exclude ForEach Print Emit Call Start Stop Save Load Replace";

/// The heads that may begin an argument of a call, or with `None` a statement.
fn heads_inside(call: Option<&Call>) -> Vec<&'static str> {
    let Some(call) = call else {
        return vec![DATA, "Agent FunctionAgent Do Advance Scenario Import"];
    };
    match call.head.map_or("", Head::name) {
        "Quote" => Head::all().map(Head::name).collect(),
        "Agent" => vec!["Rule Rules StartCondition Script Use OnError"],
        "FunctionAgent" => vec!["Condition Action OrderBy Script Use"],
        "Rules" => vec!["Rule"],
        "Rule" => vec!["Condition Action OrderBy For Every OnError"],
        "OrderBy" => vec!["Desc Eval"],
        "Action" => vec![ACTIONS, "Derive Refuse"],
        "Do" | "ForEach" => vec![ACTIONS, "Condition OrderBy"],
        "Derive" => vec![DATA, "Set Include"],
        "Add" | "Include" => vec![DATA, "Agent Quote"],
        "Set" | "Emit" => vec!["Attribute"],
        "Print" | "Refuse" | "Attribute" => vec!["Eval"],
        "Replace" => vec!["Quote"],
        "Scenario" => vec!["Do Expect Printed Advance Emitted Refused Faulted"],
        "Refused" => vec!["Do"],
        "Emitted" => vec!["Message"],
        "Import" => vec!["Column"],
        _ if has_attributes(call) && call.is_condition => vec![PATTERNS, "Attribute"],
        _ if call.is(ELEMENTS) => vec![DATA, "Attribute Agent"],
        "Sum" | "Min" | "Max" | "Avg" | "Collect" => vec![PATTERNS, TESTS, "Eval"],
        "" | "State" | "Default" => Vec::new(),
        _ if call.is_condition => vec![PATTERNS, TESTS],
        _ => Vec::new(),
    }
}

fn has_attributes(call: &Call) -> bool {
    call.is(ELEMENTS) || call.is(&["Element", "Set", "Emit", "Message"])
}

/// Whether an argument of the call may be a node's name.
fn takes_names(call: &Call) -> bool {
    let takers = [
        "Element", "In", "State", "Set", "Unset", "Remove", "Include", "Exclude", "Call", "Start",
        "Stop", "Save", "Load", "Use", "Faulted",
    ];
    call.is(ELEMENTS) || call.is(&takers)
}

/// The words that a reserved key takes, if there are only a few.
fn choices(head: Head, key: &str) -> &'static str {
    match (head.name(), key) {
        (_, "Mode") => "open closed",
        (_, "eo" | "Active" | "start" | "Deep" | "Undirected" | "Verbatim") => "true false",
        ("Column", "Type") => "int float decimal bool text date time duration",
        (_, "Type") => "int float bool string",
        _ => "",
    }
}

/// Text as it is written: bare if that reads back as the same, and otherwise in quotes.
fn written(text: &str) -> String {
    match &tokens(text)[..] {
        [only] if only.kind == TokenKind::Word && only.range.len() == text.len() => text.into(),
        _ => format!("{text:?}"),
    }
}

struct Offers<'a> {
    cursor: &'a Cursor,
    document: &'a Document,
    /// The word that is being typed, if one is begun.
    token: Option<TokenId>,
    /// What an item replaces, and the part of that before the cursor, in small letters.
    range: Range,
    typed: String,
    owner: Option<CallId>,
    /// The kind of the token after the word.
    next: Option<TokenKind>,
    has_snippets: bool,
    labels: HashSet<String>,
    items: Vec<CompletionItem>,
}

pub(super) fn complete(cursor: &Cursor, has_snippets: bool) -> Option<CompletionList> {
    let document = cursor.document();
    let tree = document.tree();
    let offset = cursor.offset;
    let is_around =
        |own: &metarete::notation::Token| own.range.start < offset && offset <= own.range.end;
    let mut before = tree.count_before(offset);
    let token = tree.word_at(offset).filter(|&token| token + 1 == before);
    let is_literal = |token| matches!(document.kind(token), TokenKind::Quoted | TokenKind::Number);
    if tree.comments().iter().any(is_around) || token.is_some_and(is_literal) {
        return None;
    }
    let next = tree.tokens().get(before).map(|token| token.kind);
    before -= usize::from(token.is_some());
    let bytes = token.map_or(offset..offset, |token| document.bytes(token));
    let mut offers = Offers {
        cursor,
        document,
        token,
        range: document.lines.range(bytes.clone()),
        typed: document.text()[bytes.start..offset].to_lowercase(),
        owner: token.map_or_else(|| tree.owner_after(before), |token| tree.owner(token)),
        next: next.filter(|_| token.is_some()),
        has_snippets,
        labels: HashSet::new(),
        items: Vec::new(),
    };
    offers.gather(tree.label(before));
    Some(CompletionList {
        is_incomplete: offers.items.len() >= MAX_ITEMS,
        items: offers.items,
    })
}

impl<'a> Offers<'a> {
    fn call(&self) -> Option<&'a Call> {
        self.owner.map(|owner| &self.document.tree()[owner])
    }

    /// `label` is the key or the variable before the `=` that the cursor is after, if it is after one.
    fn gather(&mut self, label: Option<TokenId>) {
        let call = self.call();
        if self.typed.starts_with('$') {
            self.variables();
        } else if call.is_some_and(|call| call.is_expression) {
            self.variables();
            self.functions();
        } else if let Some(label) = label {
            match self.document.kind(label) {
                TokenKind::Key => self.values(label),
                _ if call.is_some_and(|call| call.is_condition) => self.heads(&[PATTERNS, BINDERS]),
                _ => self.heads(&[DATA, "Eval"]),
            }
        } else {
            self.arguments();
        }
    }

    fn arguments(&mut self) {
        let call = self.call();
        // In an element, the next argument is most often an attribute. Elsewhere it is most often a term.
        if let Some(call) = call.filter(|call| has_attributes(call)) {
            self.keys(call);
        }
        self.heads(&heads_inside(call));
        if let Some(call) = call {
            self.keys(call);
            match call.head.map_or("", Head::name) {
                "OnError" => self.words("skip fault"),
                "State" => self.words("S D A"),
                _ => {}
            }
        }
        if call.is_none_or(|call| !call.is(AGENTS) && !call.is(&["Rule", "Rules", "Scenario"])) {
            self.variables();
        }
        if call.is_some_and(takes_names) {
            self.names();
        }
    }

    /// Adds an item, unless one of its label is there or it lacks the letters that have been typed. The editor sorts
    /// those that fit equally well in this order.
    fn offer(
        &mut self,
        label: &str,
        kind: CompletionItemKind,
        text: String,
    ) -> Option<&mut CompletionItem> {
        let mut letters = label.chars().flat_map(char::to_lowercase);
        let fits = self
            .typed
            .chars()
            .all(|typed| letters.any(|letter| letter == typed));
        if !fits || self.items.len() >= MAX_ITEMS || !self.labels.insert(label.into()) {
            return None;
        }
        self.items.push(CompletionItem {
            label: label.into(),
            kind: Some(kind),
            sort_text: Some(format!("{:03}", self.items.len())),
            text_edit: Some(CompletionTextEdit::Edit(TextEdit::new(self.range, text))),
            ..CompletionItem::default()
        });
        self.items.last_mut()
    }

    /// Offers a head or a function with its brackets, unless they are there.
    fn offer_call(&mut self, name: &str, kind: CompletionItemKind, help: Option<help::Help>) {
        let is_snippet = self.has_snippets && self.next != Some(TokenKind::Open);
        let text = format!("{name}{}", if is_snippet { "($0)" } else { "" });
        if let Some(item) = self.offer(name, kind, text) {
            item.insert_text_format = is_snippet.then_some(InsertTextFormat::SNIPPET);
            explain(item, help);
        }
    }

    fn offer_key(&mut self, key: &str, help: Option<help::Help>) {
        let takes_value = self.next != Some(TokenKind::Equals)
            && !self.call().is_some_and(|own| own.is(&["Unset"]));
        let text = format!("{key}{}", if takes_value { "=" } else { "" });
        if let Some(item) = self.offer(key, CompletionItemKind::PROPERTY, text) {
            explain(item, help);
        }
    }

    fn words(&mut self, words: &str) {
        for word in words.split_whitespace() {
            self.offer(word, CompletionItemKind::ENUM_MEMBER, word.into());
        }
    }

    fn heads(&mut self, lists: &[&str]) {
        for name in lists.iter().flat_map(|list| list.split_whitespace()) {
            let head = Head::parse(name).expect("the lists have only heads");
            self.offer_call(name, CompletionItemKind::KEYWORD, Some(help::of_head(head)));
        }
    }

    /// The words of all mentions of a sort that pass a test, but for the one that is being typed.
    fn mentioned(
        &self,
        sort: Sort,
        test: impl Fn(&super::document::Mention) -> bool,
    ) -> Vec<&'a str> {
        let own = self.token.map(|token| self.document.bytes(token));
        let mut words = Vec::new();
        for (file, mention) in self.cursor.mentions() {
            let is_own = file.path == self.document.path && Some(&mention.bytes) == own.as_ref();
            if mention.sort == sort && !is_own && test(mention) {
                words.push(&*mention.word);
            }
        }
        words
    }

    fn keys(&mut self, call: &Call) {
        let Some(head) = call.head else { return };
        if has_attributes(call) || call.is(&["Unset"]) {
            for key in self.mentioned(Sort::Key, |_| true) {
                if head.key(key).is_none() {
                    self.offer_key(&written(key), None);
                }
            }
        }
        for key in head.keys() {
            self.offer_key(key, Some(help::of_key(head, key)));
        }
    }

    fn names(&mut self) {
        for name in self.mentioned(Sort::Name, |own| own.definition.is_some()) {
            let is_integer = name.parse::<i64>().is_ok();
            let name = if is_integer {
                name.into()
            } else {
                written(name)
            };
            self.offer(&name, CompletionItemKind::CLASS, name.clone());
        }
    }

    fn values(&mut self, label: TokenId) {
        let reserved = self.document.reserved_key(label);
        let head = self.call().and_then(|call| call.head);
        let few = head
            .zip(reserved)
            .map_or("", |(head, key)| choices(head, key));
        let is_new_name = reserved == Some("Name")
            && self
                .call()
                .is_some_and(|call| call.is(&["Rule", "Scenario"]));
        if !few.is_empty() || is_new_name {
            return self.words(few);
        }
        if reserved.is_none() {
            let key = Some(self.document.content(label));
            for value in self.mentioned(Sort::Name, |own| own.key == key) {
                self.offer(&written(value), CompletionItemKind::VALUE, written(value));
            }
        }
        self.variables();
        if variables::unit_of(self.document, self.owner).is_some() {
            let is_pattern = self.call().is_some_and(|call| call.is_condition);
            self.heads(&[if is_pattern { "Eval Default" } else { "Eval" }]);
        }
        self.names();
    }

    fn variables(&mut self) {
        let document = self.document;
        let mut tokens = variables::visible(document, self.owner);
        tokens.retain(|&token| Some(token) != self.token && document.bytes(token).len() > 1);
        let mut names: Vec<String> = tokens
            .iter()
            .map(|&token| document.content(token))
            .collect();
        if variables::is_in_function_agent(document, self.owner) {
            names.extend(variables::GIVEN.map(String::from));
        }
        for name in names {
            let variable = format!("${name}");
            self.offer(&variable, CompletionItemKind::VARIABLE, variable.clone());
        }
    }

    fn functions(&mut self) {
        for name in self.mentioned(Sort::Function, |own| own.definition.is_some()) {
            self.offer_call(name, CompletionItemKind::FUNCTION, None);
        }
        for help in help::functions() {
            self.offer_call(help.name(), CompletionItemKind::FUNCTION, Some(help));
        }
    }
}

fn explain(item: &mut CompletionItem, help: Option<help::Help>) {
    if let Some(help) = help {
        item.detail = Some(help.form.into());
        item.documentation = Some(Documentation::MarkupContent(MarkupContent {
            kind: MarkupKind::Markdown,
            value: help.sentence.into(),
        }));
    }
}
