//! Fetching a manifest's chunks over a link that may drop.

use std::time::Duration;

use anyhow::{Context as _, Result, ensure};
use futures::{StreamExt, stream};

use super::sink::Sink;
use crate::{
    chain::manifest::{Chunk, Manifest},
    cli::shared::output::{BYTES_BAR, count, progress},
    client::{Client, ClientError},
    da::{Blob, Namespace, VerifiedBlob},
};

/// Few enough that a wrong address fails within a second.
pub(super) const FIRST_TRIES: u32 = 3;
/// With their pauses, these outlast a server's restart.
const CHUNK_TRIES: u32 = 7;
/// It doubles with each try.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
/// A time-out has taken long already, and counts for this many tries.
const TIME_OUT: u32 = 3;

/// Repeats `step` while no server answers.
pub(super) async fn trying<T>(mut tries: u32, step: impl AsyncFn() -> Result<T>) -> Result<T> {
    let mut pause = FIRST_PAUSE;
    loop {
        let error = match step().await {
            Ok(value) => return Ok(value),
            Err(error) => error,
        };
        let Some(ClientError::Unreachable { cause, .. }) = error.downcast_ref() else { return Err(error) };
        tries = tries.saturating_sub(if cause.contains("timed out") { TIME_OUT } else { 1 });
        if tries == 0 {
            return Err(error);
        }
        tracing::debug!("{error}; trying again");
        tokio::time::sleep(pause).await;
        pause *= 2;
    }
}

async fn fetch(client: &Client, namespace: Namespace, Chunk { height, commitment }: Chunk) -> Result<VerifiedBlob> {
    let step = async || Ok(client.blob(&client.block(height).await?, namespace, commitment).await?);
    let blob = trying(CHUNK_TRIES, step).await?;
    blob.with_context(|| format!("the manifest names a chunk that block {height} is proved not to hold"))
}

/// How many chunks an earlier run left whole, and their bytes. A manifest states no chunk's size,
/// but a submit cuts all but the last alike.
fn verify_left(sink: &Sink, namespace: Namespace, manifest: &Manifest, chunk_size: usize) -> (usize, u64) {
    let (mut chunks, mut size) = (0, 0);
    for chunk in &manifest.chunks {
        let length = (manifest.size - size).min(chunk_size as u64);
        let left = sink.left(size, length as usize).and_then(|bytes| Blob::new(namespace, bytes).ok());
        if left.is_none_or(|blob| blob.commitment() != chunk.commitment) {
            break;
        }
        (chunks, size) = (chunks + 1, size + length);
    }
    (chunks, size)
}

/// Writes a manifest's chunks in order, each verified in its own block. A few are fetched ahead.
pub(super) async fn join(client: &Client, namespace: Namespace, manifest: &Manifest, sink: &mut Sink) -> Result<()> {
    for &Chunk { height, .. } in &manifest.chunks {
        ensure!(!client.reader.skips(height), "the manifest names a chunk in block {height}, which is skipped");
    }
    let (mut done, mut size) = (0, 0);
    if let Some(&first) = manifest.chunks.first().filter(|_| sink.left(0, 1).is_some()) {
        let chunk_size = fetch(client, namespace, first).await?.data().len();
        (done, size) = verify_left(sink, namespace, manifest, chunk_size);
        tracing::info!("resuming an earlier download: {} verified again and kept", count(done, "chunk"));
    }
    if let Some(path) = sink.partial_path() {
        tracing::info!("the data is in {path:?} until it is whole; if this stops, the same command goes on from there");
    }
    sink.keep(size).context("cannot write the output")?;
    let mut chunks = stream::iter(&manifest.chunks[done..]).map(|&chunk| fetch(client, namespace, chunk)).buffered(3);
    let bar = progress(BYTES_BAR, Some(manifest.size));
    while let Some(chunk) = chunks.next().await.transpose()? {
        size += chunk.data().len() as u64;
        ensure!(
            size <= manifest.size,
            "the chunks hold more than the {} bytes that the manifest states",
            manifest.size
        );
        sink.write(chunk.data()).context("cannot write the output")?;
        bar.set_position(size);
    }
    ensure!(size == manifest.size, "the chunks hold {size} bytes, and the manifest states {}", manifest.size);
    Ok(())
}
