//! Files by their paths.

use std::{io, path::Path, sync::Arc};

use muster_net::msrp::{Download, Upload};
use tokio::task::spawn_blocking;

use crate::{Addressees, AgentError, File, Handle, Options, SessionKey, sha1_of};

const DEFAULT_TYPE: &str = "application/octet-stream";

impl Handle {
    /// Hashes the file at `path`, and sends it as [`Client::send_file`](crate::Client::send_file)
    /// does. Without a `media_type` it is `application/octet-stream`.
    pub async fn send_file(
        &self,
        to: Addressees,
        options: Options,
        path: &Path,
        media_type: Option<&str>,
    ) -> Result<SessionKey, AgentError> {
        let (source, size, sha1) = on_disk(path, |path| {
            let (source, size) = Upload::open(path)?;
            sha1_of(&source, size).map(|sha1| (Arc::new(source), size, Some(sha1)))
        })
        .await?;
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let file = File { name, media_type: media_type.unwrap_or(DEFAULT_TYPE).into(), size };
        let send = self
            .run(move |client, now| client.send_file(now, &to, &options, (&file, sha1), source));
        Ok(send.await??)
    }

    /// Receives a session's file as [`Client::receive_file`](crate::Client::receive_file) does.
    ///
    /// It appears at `path` once it is whole and checked. Fails if something is there already.
    pub async fn receive_file(&self, session: SessionKey, path: &Path) -> Result<(), AgentError> {
        let storage = Arc::new(on_disk(path, Download::create).await?);
        Ok(self.run(move |client, now| client.receive_file(now, session, storage)).await??)
    }
}

async fn on_disk<T: Send + 'static>(
    path: &Path,
    work: impl FnOnce(&Path) -> io::Result<T> + Send + 'static,
) -> Result<T, AgentError> {
    let owned = path.to_owned();
    let result = spawn_blocking(move || work(&owned)).await.map_err(io::Error::other).flatten();
    result.map_err(|cause| AgentError::File { path: path.to_owned(), cause })
}
