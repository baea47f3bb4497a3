//! `lazyledger blob submit`

use std::{path::PathBuf, time::Duration};

use anyhow::{Context as _, Result, bail, ensure};
use futures::{StreamExt, stream};
use serde_json::json;
use tokio::sync::Notify;

use super::{
    chunking::{Chunking, Data, largest_blob},
    input::Input,
};
use crate::{
    chain::manifest::{Chunk, Manifest},
    cli::shared::{
        Context,
        connect::Connect,
        fee::{FeeArgs, check_funds},
        journal::Journal,
        output::{BYTES_BAR, count, progress},
        parse::{amount, duration},
        poster::{IfPruned, Landed, Poster},
    },
    client::{Client, ClientError},
    da::{Blob, Namespace, share},
};

/// Post a file as a blob, and wait until it is proved to be in a block
///
/// Data larger than one blob goes in chunks, followed by a manifest. The height and commitment
/// printed are then the manifest's, and `blob get --out` joins the chunks again.
///
/// If the command is interrupted or times out, run it again: it sends the same transaction, which
/// lands once. After a success, running it again posts the data again.
#[derive(clap::Args)]
#[command(mut_arg("fee_currency", |arg| arg.visible_alias("currency")), mut_arg("fee_key", |arg| arg.visible_alias("key")))]
pub(in crate::cli) struct Args {
    /// Up to 10 bytes of text, or 0x and an id in hex
    namespace: Namespace,
    /// The data; `-` for standard input
    #[arg(required_unless_present = "text")]
    file: Option<PathBuf>,
    /// Post this text, in place of a file
    #[arg(long, conflicts_with = "file", allow_hyphen_values = true)]
    text: Option<String>,
    /// How long to wait for a block to hold it
    #[arg(long, value_name = "TIME", default_value = "60s", alias = "submit-timeout", value_parser = duration)]
    timeout: Duration,
    /// Cut data that is larger than this into chunks of this size [default: up to 2 MB to suit the link, if one blob cannot hold it]
    #[arg(long, value_name = "BYTES", value_parser = amount)]
    chunk_size: Option<u64>,
    #[command(flatten)]
    fee: FeeArgs,
    #[command(flatten)]
    connect: Connect,
}

fn too_large(most: u64) -> String {
    format!("on this chain one manifest lists at most {most} bytes")
}

/// `most` is what one manifest can list, in bytes.
/// A node's price is for each share, so a fee that it takes for every chunk could fall short for a longer manifest.
fn check_manifest_costs_no_more(chunks: u64, chunk_bytes: usize) -> Result<()> {
    ensure!(
        chunks <= Manifest::capacity(share::capacity(share::count(chunk_bytes))) as u64,
        "the list of {chunks} chunks would be longer than a chunk, and could need a higher fee once they are paid for; \
         raise --chunk-size. Nothing was posted"
    );
    Ok(())
}

async fn post_chunks(
    poster: &Poster,
    namespace: Namespace,
    input: Input,
    chunking: &Chunking,
    most: u64,
) -> Result<Manifest> {
    let (bar, failed) = (progress(BYTES_BAR, input.size), Notify::new());
    let pieces = stream::try_unfold((input, 0), |(mut input, part)| async move {
        let bytes = input.read(chunking.bytes).await?;
        ensure!((part * chunking.bytes + bytes.len()) as u64 <= most || bytes.is_empty(), too_large(most));
        Ok((!bytes.is_empty()).then_some(((part, bytes), (input, part + 1))))
    });
    let post_one = |(part, bytes): (usize, Vec<u8>)| async move {
        let (size, blob) = (bytes.len() as u64, Blob::new(namespace, bytes)?);
        let chunk = match poster.post_part(part, blob.clone()).await? {
            Landed::Sent(receipt) => Chunk {
                height: receipt.height,
                commitment: receipt.blobs.first().context("the receipt names no blob")?.commitment,
            },
            Landed::Equal { height, .. } => Chunk { height, commitment: blob.commitment() },
        };
        anyhow::Ok((size, chunk))
    };
    // After a failure no chunk starts, but those under way are seen through, so that the journal knows what became of each.
    let posting = pieces.take_until(failed.notified()).map(|piece| async {
        let posted = async { post_one(piece?).await }.await;
        posted.inspect_err(|_| failed.notify_one())
    });
    let mut posted = std::pin::pin!(posting.buffered(chunking.at_once));
    let (mut manifest, mut failure) = (Manifest::default(), None);
    while let Some(outcome) = posted.next().await {
        match outcome {
            Ok((size, chunk)) => {
                manifest.size += size;
                manifest.chunks.push(chunk);
                bar.set_position(manifest.size);
            }
            Err(error) => failure = failure.or(Some(error)),
        }
    }
    failure.map_or(Ok(manifest), Err)
}

pub(super) async fn run(args: Args, Context { home, output }: &Context) -> Result<()> {
    let mut input = match &args.file {
        Some(file) => Input::open(file)?,
        None => Input::of_text(args.text.clone().unwrap_or_default()),
    };
    let mut options = args.connect.prepared(home).await?;
    options.submit_timeout = args.timeout;
    args.fee.apply(home, None, &mut options)?;
    let payer = options.payer.clone();
    let client = Client::connect(options).await?;
    let limits = client.limits().await?;
    let largest = largest_blob(&limits, args.namespace, payer.as_ref())?;
    let start = input.read(limits.max_blob_bytes() + 1).await?;
    let journal = Journal::of_data(home, client.chain_id(), args.namespace, &start)?;
    let poster = Poster::new(&client, journal, IfPruned::PostAgain);
    let data = Data { namespace: args.namespace, start: &start, largest };
    let (size, chunks, last) = match data.cut(&client, &poster, args.chunk_size.map(|size| size as usize)).await? {
        None => (start.len() as u64, 0, start),
        Some(chunking) => {
            let most = Manifest::capacity(largest) as u64 * chunking.bytes as u64;
            input.put_back(start);
            if payer.is_some() {
                input.measure(home.join("client"), most + 1).await?;
            }
            ensure!(input.size.is_none_or(|size| size <= most), too_large(most));
            if let Some((payer, size)) = payer.as_ref().zip(input.size) {
                let sent = if chunking.is_resumed { poster.journal.parts_sent() as u64 } else { 0 };
                let transactions = size.div_ceil(chunking.bytes as u64) + 1;
                if args.chunk_size.is_some() && !chunking.is_resumed {
                    check_manifest_costs_no_more(transactions - 1, chunking.bytes)?;
                }
                check_funds(home, &client, payer, transactions.saturating_sub(sent)).await?;
            }
            let manifest = post_chunks(&poster, args.namespace, input, &chunking, most).await?;
            (manifest.size, manifest.chunks.len(), manifest.to_bytes())
        }
    };
    let receipt = match poster.post_part(chunks, Blob::new(args.namespace, last)?).await? {
        Landed::Sent(receipt) => receipt,
        Landed::Equal { hash, height } => {
            poster.finish()?;
            bail!(ClientError::Unsettled { hash, height })
        }
    };

    let (namespace, height, blob) =
        (args.namespace, receipt.height, receipt.blobs.first().context("the receipt names no blob")?);
    let mut value = json!({
        "height": height, "hash": receipt.hash, "commitment": blob.commitment, "namespace": namespace, "index": blob.place.index, "size": size, "chunks": chunks,
    });
    poster.describe(&mut value);
    output.result(&value, || {
        let (parts, selector) = match chunks {
            0 => Default::default(),
            _ => (
                format!(", as {} and a manifest", count(chunks, "chunk")),
                format!(" --commitment {} --out FILE", blob.commitment),
            ),
        };
        format!(
            "Posted {size} bytes to {namespace}{parts}.\nheight      {height}\ncommitment  {}\ntransaction {}\n\
             Read it back with: lazyledger blob get {namespace} --height {height}{selector}",
            blob.commitment, receipt.hash
        )
    })?;
    poster.finish()
}
