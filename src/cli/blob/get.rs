//! `lazyledger blob get`

use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, bail, ensure};
use serde_json::json;

use super::{
    download::{FIRST_TRIES, join, trying},
    list::{WITHIN, search_back},
    sink::Target,
};
use crate::{
    chain::manifest::Manifest,
    cli::shared::{
        Context,
        connect::Connect,
        height::HeightArg,
        output::{count, describe},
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
    /// The block: a height, or `latest` [default: the newest of the last 10,000 that has such a blob]
    #[arg(long, value_name = "HEIGHT")]
    height: Option<HeightArg>,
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

impl Args {
    async fn height(&self, client: &Client) -> Result<u64> {
        if let Some(height) = self.height {
            return height.resolve(client).await;
        }
        let (namespace, mut found) = (self.namespace, None);
        let searched = search_back(client, namespace, WITHIN, |height, blob| {
            found = self.commitment.is_none_or(|wanted| wanted == blob.commitment()).then_some(height);
            found.is_none()
        });
        let (from, to) = searched.await?;
        let none =
            format!("the blocks {from} to {to} hold no such blob in {namespace}; for an older one, give --height");
        Ok(found.ok_or(ClientError::NotFound(none))?)
    }
}

pub(super) async fn run(args: Args, Context { home, output }: &Context) -> Result<()> {
    let cannot_write = || format!("cannot write {:?}", args.out.clone().unwrap_or_default());
    let target = args.out.as_deref().map(Target::new).transpose().with_context(cannot_write)?;
    let client = trying(FIRST_TRIES, async || args.connect.client(home).await).await?;
    let find = async || Ok(client.block(args.height(&client).await?).await?);
    let block = trying(FIRST_TRIES, find).await?;
    let (namespace, height) = (args.namespace, block.height());
    if client.reader.skips(height) {
        let skipped = format!("block {height} is skipped, so nothing is read from it");
        ensure!(args.commitment.is_none() && target.is_none(), skipped);
        let value = json!({ "height": height, "namespace": namespace, "blobs": [], "skipped": true });
        return output.result(&value, || format!("Not verified: {skipped}."));
    }
    let absent =
        |what: &str| ClientError::NotFound(format!("block {height} is proved to hold no {what} in {namespace}"));
    let read = async || match args.commitment {
        Some(commitment) => {
            Ok(vec![client.blob(&block, namespace, commitment).await?.ok_or_else(|| absent("such blob"))?])
        }
        None => Ok(client.blobs(&block, namespace).await?),
    };
    let blobs = trying(FIRST_TRIES, read).await?;

    let mut summary = match args.commitment {
        Some(_) => format!("Verified: this blob of {namespace} is in block {height}.\n"),
        None if blobs.is_empty() => format!("Verified: {namespace} has no blobs in block {height}.\n"),
        None => format!("Verified: {namespace} has {} in block {height}, and no others.\n", count(blobs.len(), "blob")),
    };
    summary.extend(blobs.iter().map(describe));
    if let Some(target) = target {
        let blob = match &blobs[..] {
            [] => return Err(absent("blob").into()),
            [blob] => blob,
            _ => bail!("--out takes one blob, so choose one with --commitment.\n{}", summary.trim_end()),
        };
        let mut sink = target.open(blob.commitment()).with_context(cannot_write)?;
        let written = match Manifest::parse(blob.data()).filter(|_| !args.raw) {
            Some(manifest) => join(&client, namespace, &manifest, &mut sink).await,
            None => sink.keep(0).and_then(|()| sink.write(blob.data())).with_context(cannot_write),
        };
        if let Err(error) = written {
            // A fault of the servers or the disk may pass, and one of the manifest never does.
            return Err(match sink.abandon(error.is::<ClientError>() || error.is::<std::io::Error>()) {
                Some(path) => {
                    error.context(format!("what has come is kept in {path:?}; run the same command again to go on"))
                }
                None => error,
            });
        }
        sink.finish().with_context(cannot_write)?;
        if args.out.as_deref() == Some(Path::new("-")) {
            return Ok(());
        }
        summary += &format!("Wrote {:?}", args.out.clone().unwrap_or_default());
    }
    output.result(&json!({ "height": height, "namespace": namespace, "blobs": blobs }), || summary)
}
