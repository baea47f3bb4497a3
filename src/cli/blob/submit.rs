//! `lazyledger blob submit`

use std::{io::Read, path::PathBuf, time::Duration};

use anyhow::{Context as _, Result, ensure};
use futures::{TryStreamExt, stream};
use serde_json::json;

use super::{chunking::Chunking, journal::Journal};
use crate::{
    chain::{
        CheckCode,
        manifest::{Chunk, Manifest},
    },
    cli::shared::{
        Context,
        connect::Connect,
        fee::FeeArgs,
        input::open,
        output::{BYTES_BAR, count, progress},
        parse::{amount, duration},
    },
    client::{Client, ClientError, Receipt},
    da::{Blob, Namespace},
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
    file: PathBuf,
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

/// Posts one blob, as the transaction that an earlier run made for it if there is one.
async fn post(client: &Client, journal: &Journal, part: usize, blob: Blob) -> Result<Receipt> {
    if let Some(earlier) = journal.earlier(part, &blob) {
        match client.submit(&earlier).await {
            Err(error @ ClientError::Expired(_)) => tracing::info!("{error}; making a new one"),
            // The fee may be what was wrong with it, and a refused transaction has not landed.
            Err(error @ ClientError::Refused { .. }) => tracing::debug!("{error}; making a new one"),
            outcome => return explained(outcome, journal),
        }
    }
    let transaction = client.transaction(vec![blob.clone()]).await?;
    journal.record(part, &blob, &transaction)?;
    explained(client.submit(&transaction).await, journal)
}

fn explained(outcome: Result<Receipt, ClientError>, journal: &Journal) -> Result<Receipt> {
    match outcome {
        Err(ClientError::Refused { code, .. }) if code == CheckCode::TooLarge as u32 => {
            outcome.context("with a --chunk-size such as 700,000, this data goes as smaller blobs")
        }
        Err(ClientError::Timeout { .. }) => outcome.context("run the same command again to go on waiting"),
        Err(ClientError::Unsettled { .. }) => {
            journal.finish()?;
            Ok(outcome?)
        }
        _ => Ok(outcome?),
    }
}

/// The data, read on a thread of its own so that a slow pipe holds up nothing else.
struct Input(Option<Box<dyn Read + Send>>, PathBuf);

impl Input {
    /// `most` bytes, or fewer at the end.
    async fn read(&mut self, most: usize) -> Result<Vec<u8>> {
        let (mut reader, mut bytes) = (self.0.take().context("the input has failed")?, Vec::new());
        let read = tokio::task::spawn_blocking(move || {
            reader.by_ref().take(most as u64).read_to_end(&mut bytes).map(|_| (reader, bytes))
        });
        let (reader, bytes) = read.await?.with_context(|| format!("cannot read {:?}", self.1))?;
        self.0 = Some(reader);
        Ok(bytes)
    }

    fn starting_with(self, start: Vec<u8>) -> Self {
        Self(self.0.map(|rest| Box::new(std::io::Cursor::new(start).chain(rest)) as _), self.1)
    }
}

async fn post_chunks(
    client: &Client,
    journal: &Journal,
    namespace: Namespace,
    input: Input,
    Chunking { bytes: chunk_size, at_once }: Chunking,
    max_blob: usize,
) -> Result<Manifest> {
    let total = input.1.metadata().ok().filter(|file| file.is_file()).map(|file| file.len());
    let most = Manifest::capacity(max_blob) as u64 * chunk_size as u64;
    let too_large = || format!("on this chain one manifest lists at most {most} bytes");
    ensure!(total.is_none_or(|total| total <= most), too_large());
    let pieces = stream::try_unfold((input, 0), |(mut input, part)| async move {
        let bytes = input.read(chunk_size).await?;
        ensure!(bytes.is_empty() || part < Manifest::capacity(max_blob), too_large());
        Ok((!bytes.is_empty()).then_some(((part, bytes), (input, part + 1))))
    });
    let post_one = |(part, bytes): (usize, Vec<u8>)| async move {
        let size = bytes.len() as u64;
        let receipt = post(client, journal, part, Blob::new(namespace, bytes)?).await?;
        Ok((
            size,
            Chunk {
                height: receipt.height,
                commitment: receipt.blobs.first().context("the receipt names no blob")?.commitment,
            },
        ))
    };
    let (mut posted, mut manifest) =
        (std::pin::pin!(pieces.map_ok(post_one).try_buffered(at_once)), Manifest::default());
    let bar = progress(BYTES_BAR, total);
    while let Some((size, chunk)) = posted.try_next().await? {
        manifest.size += size;
        manifest.chunks.push(chunk);
        bar.set_position(manifest.size);
    }
    Ok(manifest)
}

pub(super) async fn run(args: Args, Context { home, output }: &Context) -> Result<()> {
    let mut input = Input(Some(open(&args.file)?), args.file.clone());
    let mut options = args.connect.prepared(home).await?;
    options.submit_timeout = args.timeout;
    args.fee.apply(home, None, &mut options)?;
    let client = Client::connect(options).await?;
    let most = client.limits().await?.max_blob_bytes();
    let given = args.chunk_size.map(|size| size as usize);
    ensure!(given.is_none_or(|size| (1..=most).contains(&size)), "on this chain --chunk-size is from 1 to {most}");
    let start = input.read(most + 1).await?;
    let journal = Journal::open(home, client.chain_id(), args.namespace, &start)?;
    // Data that looks like a manifest gets one of its own, or reading it back would follow it.
    let (size, chunks, last) = if start.len() > given.unwrap_or(most) || Manifest::parse(&start).is_some() {
        let chunking = Chunking::choose(&client, &journal, &start, given).await?;
        let manifest =
            post_chunks(&client, &journal, args.namespace, input.starting_with(start), chunking, most).await?;
        (manifest.size, manifest.chunks.len(), manifest.to_bytes())
    } else {
        (start.len() as u64, 0, start)
    };
    let receipt = post(&client, &journal, chunks, Blob::new(args.namespace, last)?).await?;

    let (namespace, height, blob) =
        (args.namespace, receipt.height, receipt.blobs.first().context("the receipt names no blob")?);
    let value = json!({
        "height": height, "hash": receipt.hash, "commitment": blob.commitment, "namespace": namespace, "index": blob.place.index, "size": size, "chunks": chunks,
    });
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
    journal.finish()
}
