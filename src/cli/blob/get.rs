//! `lazyledger blob get`

use std::{
    fs::{File, Permissions},
    io::Write,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use anyhow::{Context as _, Result, bail, ensure};
use futures::{StreamExt, stream};
use serde_json::json;
use tempfile::NamedTempFile;

use crate::{
    chain::manifest::{Chunk, Manifest},
    cli::shared::{
        Context,
        connect::Connect,
        height::HeightArg,
        output::{BYTES_BAR, count, describe, progress},
        parse,
    },
    client::{Client, ClientError},
    da::{Hash, Namespace},
};

/// Read all of a namespace's blobs in one block, with proof that none is missing
///
/// This verifies the header, the commitment and the proof, but does not sample the rest of the
/// block and passes no share on. A running sampler gives the stronger guarantee.
#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Up to 10 bytes of text, or 0x and an id in hex
    namespace: Namespace,
    /// The block: a height, or `latest`
    #[arg(long, value_name = "HEIGHT")]
    height: HeightArg,
    /// Only the blob with this commitment
    #[arg(long, value_name = "HASH", value_parser = parse::commitment)]
    commitment: Option<Hash>,
    /// Write the one blob's data to this file, or `-` for standard output. A manifest's chunks are joined
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Write a manifest itself, and not the data that it lists
    #[arg(long, requires = "out")]
    raw: bool,
    #[command(flatten)]
    connect: Connect,
}

/// Where `--out` leads. A regular file appears whole, or not at all.
enum Sink {
    Staged(NamedTempFile, PathBuf),
    Direct(Box<dyn Write>),
}

impl Sink {
    fn open(path: &Path) -> std::io::Result<Self> {
        if path == Path::new("-") {
            return Ok(Self::Direct(Box::new(std::io::stdout())));
        }
        if path.metadata().is_ok_and(|existing| !existing.is_file()) {
            return Ok(Self::Direct(Box::new(File::create(path)?)));
        }
        let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let folder = path.parent().unwrap_or(&path).canonicalize()?;
        let permissions = path.metadata().map_or(Permissions::from_mode(0o666), |existing| existing.permissions());
        Ok(Self::Staged(tempfile::Builder::new().permissions(permissions).tempfile_in(folder)?, path))
    }

    fn write(&mut self, bytes: &[u8]) -> std::io::Result<()> {
        match self {
            Self::Staged(file, _) => file.write_all(bytes),
            Self::Direct(stream) => stream.write_all(bytes),
        }
    }

    fn finish(self) -> std::io::Result<()> {
        match self {
            Self::Staged(file, path) => Ok(file.persist(path).map(drop)?),
            Self::Direct(mut stream) => stream.flush(),
        }
    }
}

/// Writes a manifest's chunks in order, each verified in its own block. A few are fetched ahead.
async fn join(client: &Client, namespace: Namespace, manifest: &Manifest, sink: &mut Sink) -> Result<()> {
    let fetch = |&Chunk { height, commitment }: &Chunk| async move {
        ensure!(!client.reader.skips(height), "the manifest names a chunk in block {height}, which is skipped");
        let blob = client.blob(&client.block(height).await?, namespace, commitment).await?;
        blob.with_context(|| format!("the manifest names a chunk that block {height} is proved not to hold"))
    };
    let (mut chunks, mut size) = (stream::iter(&manifest.chunks).map(fetch).buffered(3), 0);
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

pub(super) async fn run(args: Args, Context { home, output }: &Context) -> Result<()> {
    let cannot_write = || format!("cannot write {:?}", args.out.clone().unwrap_or_default());
    let sink = args.out.as_deref().map(Sink::open).transpose().with_context(cannot_write)?;
    let client = args.connect.client(home).await?;
    let (namespace, height) = (args.namespace, args.height.resolve(&client).await?);
    let block = client.block(height).await?;
    if client.reader.skips(height) {
        let skipped = format!("block {height} is skipped, so nothing is read from it");
        ensure!(args.commitment.is_none() && sink.is_none(), skipped);
        let value = json!({ "height": height, "namespace": namespace, "blobs": [], "skipped": true });
        return output.result(&value, || format!("Not verified: {skipped}."));
    }
    let absent =
        |what: &str| ClientError::NotFound(format!("block {height} is proved to hold no {what} in {namespace}"));
    let blobs = match args.commitment {
        Some(commitment) => vec![client.blob(&block, namespace, commitment).await?.ok_or_else(|| absent("such blob"))?],
        None => client.blobs(&block, namespace).await?,
    };

    let mut summary = match args.commitment {
        Some(_) => format!("Verified: this blob of {namespace} is in block {height}.\n"),
        None if blobs.is_empty() => format!("Verified: {namespace} has no blobs in block {height}.\n"),
        None => format!("Verified: {namespace} has {} in block {height}, and no others.\n", count(blobs.len(), "blob")),
    };
    summary.extend(blobs.iter().map(describe));
    if let Some(mut sink) = sink {
        let blob = match &blobs[..] {
            [] => return Err(absent("blob").into()),
            [blob] => blob,
            _ => bail!("--out takes one blob, so choose one with --commitment.\n{}", summary.trim_end()),
        };
        match Manifest::parse(blob.data()).filter(|_| !args.raw) {
            Some(manifest) => join(&client, namespace, &manifest, &mut sink).await?,
            None => sink.write(blob.data()).with_context(cannot_write)?,
        }
        sink.finish().with_context(cannot_write)?;
        if args.out.as_deref() == Some(Path::new("-")) {
            return Ok(());
        }
        summary += &format!("Wrote {:?}", args.out.clone().unwrap_or_default());
    }
    output.result(&json!({ "height": height, "namespace": namespace, "blobs": blobs }), || summary)
}
