//! `GET /v1/backup`: a copy of the store, made while writes go on.

use super::failure::Failure;
use super::shared::{App, Shared};
use axum::body::Body;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use metarete::Backup;
use std::fs::File;
use std::io::{self, Read};
use tokio::sync::OwnedSemaphorePermit;

const CHUNK_BYTES: u64 = 256 << 10;

/// A finished backup that is being sent. Its file has no name any more.
struct Download {
    file: File,
    _turn: OwnedSemaphorePermit,
}

impl Download {
    /// Gives its size too.
    fn make(
        shared: &Shared,
        backup: &Backup,
        turn: OwnedSemaphorePermit,
    ) -> Result<(Self, u64), Failure> {
        let failed =
            |error: io::Error| Failure::new(503, format!("cannot make a temporary file: {error}"));
        let folder = tempfile::Builder::new()
            .prefix("metarete-backup")
            .tempdir()
            .map_err(failed)?;
        let path = folder.path().join("backup");
        shared.set_backup_folder(Some(folder));
        let opened = backup.save(&path).map(|_| File::open(path));
        shared.set_backup_folder(None);
        let file = opened?.map_err(failed)?;
        let size = file.metadata().map_err(failed)?.len();
        Ok((Self { file, _turn: turn }, size))
    }

    fn next_chunk(self) -> io::Result<Option<(Vec<u8>, Self)>> {
        let mut chunk = Vec::new();
        (&self.file).take(CHUNK_BYTES).read_to_end(&mut chunk)?;
        Ok((!chunk.is_empty()).then_some((chunk, self)))
    }
}

/// A backup: an embedded store with every write that had been answered, whatever the back end
#[utoipa::path(
    get,
    path = "/v1/backup",
    responses((status = 200, description = "The file", content_type = "application/vnd.sqlite3"))
)]
pub(super) async fn backup(State(shared): App) -> Result<Response, Failure> {
    let turn = shared.backup_turn()?;
    let backup = shared.inspect(|workspace| workspace.backup()).await??;
    let made = tokio::task::spawn_blocking(move || Download::make(&shared, &backup, turn)).await;
    let (download, size) = made
        .map_err(|_| Failure::stopping())?
        .inspect_err(|failure| {
            tracing::error!("{}", failure.error);
        })?;
    let chunks = futures_util::stream::try_unfold(download, async |download| {
        tokio::task::spawn_blocking(|| download.next_chunk()).await?
    });
    let headers = [
        ("content-type", "application/vnd.sqlite3".into()),
        ("content-length", size.to_string()),
    ];
    Ok((headers, Body::from_stream(chunks)).into_response())
}
