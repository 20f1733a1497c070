//! Checks the open files on a thread of its own, so that a large import holds up no other answer.
//!
//! Only the latest state is checked: what has been typed meanwhile replaces the job that was waiting.

use super::document::{Document, canonical, uri_of};
use super::project::{Project, is_notation, stamp};
use super::tree::TokenId;
use crossbeam_channel::Sender;
use lsp_server::{Message, Notification};
use lsp_types::notification::{Notification as _, PublishDiagnostics};
use lsp_types::{
    DiagnosticRelatedInformation, DiagnosticSeverity, Position, PublishDiagnosticsParams, Range,
    Uri,
};
use metarete::notation::TokenKind;
use metarete::{Diagnostic, Import, Location, Severity, Source, Workspace};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

/// One open file, and what it takes to check it.
struct Subject {
    document: Arc<Document>,
    version: i32,
    root: PathBuf,
    /// The token of each of its `Import`s, with all the files which that brings.
    imports: Vec<(TokenId, Vec<PathBuf>)>,
}

/// The imported files of other formats, as they were read for a check. Reading one takes its importer's options.
#[derive(Default)]
struct Tables(Mutex<HashMap<PathBuf, (SystemTime, Arc<Document>)>>);

impl Tables {
    fn lock(&self) -> MutexGuard<'_, HashMap<PathBuf, (SystemTime, Arc<Document>)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn learn(&self, source: &Source) {
        let path = canonical(Path::new(source.name()));
        let Some((modified, uri)) = stamp(&path).zip(uri_of(&path)) else {
            return;
        };
        let is_known = self.lock().get(&path).is_some_and(|own| own.0 == modified);
        if !is_known && !is_notation(&path) {
            let document = Arc::new(Document::foreign(uri, source.text()));
            self.lock().insert(path, (modified, document));
        }
    }
}

pub(super) struct Checker {
    jobs: Sender<Vec<Subject>>,
    tables: Arc<Tables>,
}

impl Checker {
    /// The thread ends when the checker is dropped.
    pub fn start(editor: Sender<Message>) -> Self {
        let (jobs, inbox) = crossbeam_channel::unbounded::<Vec<Subject>>();
        let tables = Arc::new(Tables::default());
        let mut worker = Worker {
            editor,
            tables: tables.clone(),
            published: Vec::new(),
        };
        std::thread::spawn(move || {
            while let Ok(job) = inbox.recv() {
                worker.check(&inbox.try_iter().last().unwrap_or(job), || {
                    !inbox.is_empty()
                });
            }
        });
        Self { jobs, tables }
    }

    /// Has all open files checked, beginning with `first`.
    pub fn request(&self, project: &Project, first: Option<&Uri>) {
        let mut subjects = Vec::new();
        for (version, document) in project.open_documents() {
            let brought = |(path, token)| (token, project.with_imports(vec![path]));
            subjects.push(Subject {
                document: document.clone(),
                version,
                root: project.root_of(document),
                imports: document.imports().into_iter().map(brought).collect(),
            });
        }
        subjects.sort_by_key(|subject| Some(&subject.document.uri) != first);
        drop(self.jobs.send(subjects));
    }

    pub fn table(&self, path: &Path) -> Option<Arc<Document>> {
        Some(self.tables.lock().get(path)?.1.clone())
    }
}

struct Worker {
    editor: Sender<Message>,
    tables: Arc<Tables>,
    /// The files whose diagnostics the editor has, so that they can be withdrawn when one is closed.
    published: Vec<Uri>,
}

impl Worker {
    fn publish(&self, uri: Uri, diagnostics: Vec<lsp_types::Diagnostic>, version: Option<i32>) {
        let parameters = PublishDiagnosticsParams::new(uri, diagnostics, version);
        let notification = Notification::new(PublishDiagnostics::METHOD.into(), parameters);
        drop(self.editor.send(notification.into()));
    }

    /// Checks one file at least, and stops early if `is_outdated` says so.
    fn check(&mut self, subjects: &[Subject], is_outdated: impl Fn() -> bool) {
        let open = subjects
            .iter()
            .map(|subject| subject.document.uri.clone())
            .collect();
        for uri in std::mem::replace(&mut self.published, open) {
            if !self.published.contains(&uri) {
                self.publish(uri, Vec::new(), None);
            }
        }
        let mut import = Import::new();
        for Subject { document, .. } in subjects {
            import = import.unsaved(&document.path, document.lines.text().clone());
        }
        let mut by_root: HashMap<&Path, Result<Vec<Diagnostic>, Diagnostic>> = HashMap::new();
        for subject in subjects {
            let root = &*subject.root;
            let diagnostics = match by_root
                .entry(root)
                .or_insert_with(|| self.check_root(&import, root))
            {
                Ok(found) => subject.diagnostics(found),
                Err(obstacle) => subject.diagnostics_without_load(obstacle),
            };
            self.publish(
                subject.document.uri.clone(),
                diagnostics,
                Some(subject.version),
            );
            if is_outdated() {
                return;
            }
        }
    }

    /// Fails if the root, or a file that it imports, cannot be read.
    fn check_root(&self, import: &Import, root: &Path) -> Result<Vec<Diagnostic>, Diagnostic> {
        let source = import.read_path(root)?.source;
        for imported in source.imports() {
            self.tables.learn(imported);
        }
        let mut workspace = Workspace::new();
        workspace.set_threads(0);
        Ok(workspace.check([source]))
    }
}

fn path_of(location: &Location) -> PathBuf {
    canonical(Path::new(location.file()))
}

impl Subject {
    /// Those in the file itself, and at each `Import` the first error in what that brings.
    fn diagnostics(&self, found: &[Diagnostic]) -> Vec<lsp_types::Diagnostic> {
        let lines = &self.document.lines;
        let mut all = Vec::new();
        let mut blamed = Vec::new();
        let mut paths: HashMap<&str, PathBuf> = HashMap::new();
        for diagnostic in found {
            let Some(location) = diagnostic.location() else {
                all.push(self.converted(diagnostic, Range::default()));
                continue;
            };
            let path = &*paths
                .entry(location.file())
                .or_insert_with(|| path_of(location));
            let import = self.imports.iter().find(|own| own.1.contains(path));
            if *path == self.document.path {
                let bytes = lines.bytes_of(location);
                let bytes = self.key_meant(diagnostic, bytes.start).unwrap_or(bytes);
                all.push(self.converted(diagnostic, lines.range(bytes)));
            } else if let Some(&(token, _)) = import
                && diagnostic.severity() == Severity::Error
                && !blamed.contains(&token)
            {
                blamed.push(token);
                let mut at_import =
                    self.converted(diagnostic, lines.range(self.document.bytes(token)));
                let name = path.file_name().unwrap_or_default().display();
                at_import.message =
                    format!("in {name}, line {}: {}", location.line(), at_import.message);
                at_import.related_information = self.related(location, "here");
                all.push(at_import);
            }
        }
        all
    }

    /// Nothing loads while one file of the program cannot be read. That is said, beside the errors of syntax.
    fn diagnostics_without_load(&self, obstacle: &Diagnostic) -> Vec<lsp_types::Diagnostic> {
        let mut all = self.diagnostics(std::slice::from_ref(obstacle));
        if let (true, Some(location)) = (all.is_empty(), obstacle.location()) {
            let mut remark = self.converted(obstacle, Range::default());
            remark.severity = Some(DiagnosticSeverity::INFORMATION);
            remark.message = format!(
                "only the syntax is checked, because of {location}: {}",
                obstacle.message()
            );
            remark.related_information = self.related(location, "here");
            all.push(remark);
        }
        let source = Source::new(
            self.document.path.display().to_string(),
            self.document.text(),
        );
        all.extend(self.diagnostics(&source.formatted().err().unwrap_or_default()));
        all
    }

    /// A warning that comes from looking at the data knows only its rule. If it quotes a key of that rule, it is about that.
    fn key_meant(&self, diagnostic: &Diagnostic, start: usize) -> Option<std::ops::Range<usize>> {
        let document = &self.document;
        let rule = document
            .tree()
            .call_at(start)
            .filter(|call| call.is(&["Rule"]))?;
        let is_quoted = |&token: &TokenId| {
            document.kind(token) == TokenKind::Key
                && diagnostic
                    .message()
                    .contains(&format!("`{}`", document.content(token)))
        };
        let key = rule.inside.clone().find(is_quoted)?;
        (diagnostic.severity() == Severity::Warning).then(|| document.bytes(key))
    }

    fn converted(&self, diagnostic: &Diagnostic, range: Range) -> lsp_types::Diagnostic {
        let severity = match diagnostic.severity() {
            Severity::Error => DiagnosticSeverity::ERROR,
            _ => DiagnosticSeverity::WARNING,
        };
        let sentences = [diagnostic.message()].into_iter().chain(diagnostic.hint());
        let related = diagnostic.related();
        lsp_types::Diagnostic {
            range,
            severity: Some(severity),
            source: Some("metarete".into()),
            message: Vec::from_iter(sentences).join("\nhelp: "),
            related_information: related.and_then(|(place, label)| self.related(place, label)),
            ..lsp_types::Diagnostic::default()
        }
    }

    /// In another file, whose text is not at hand, it points to the start of the line.
    fn related(&self, place: &Location, label: &str) -> Option<Vec<DiagnosticRelatedInformation>> {
        let path = path_of(place);
        let location = if path == self.document.path {
            self.document.location(self.document.lines.bytes_of(place))
        } else {
            let start = Position::new(place.line() as u32 - 1, 0);
            lsp_types::Location::new(uri_of(&path)?, Range::new(start, start))
        };
        let message = label.into();
        Some(vec![DiagnosticRelatedInformation { location, message }])
    }
}
