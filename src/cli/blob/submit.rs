//! `lazyledger blob submit`

use std::{io::Read, path::PathBuf, time::Duration};

use anyhow::{Context as _, Result};
use serde_json::json;

use super::journal::Journal;
use crate::{
    cli::{Context, connect::Connect, square::open, template::duration},
    client::{Client, ClientError, Receipt},
    da::{Blob, Namespace},
};

/// Post a file as a blob, and wait until it is proved to be in a block
///
/// If the command is interrupted or times out, run it again: it sends the same transaction, which
/// lands once. After a success, running it again posts the data again.
#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Up to 10 bytes of text, or 0x and an id in hex
    namespace: Namespace,
    /// The data; `-` for standard input
    file: PathBuf,
    /// How long to wait for a block to hold it
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = duration)]
    timeout: Duration,
    #[command(flatten)]
    connect: Connect,
}

/// Posts one blob, as the transaction that an earlier run made for it if there is one.
async fn post(client: &Client, journal: &Journal, part: usize, blob: Blob) -> Result<Receipt> {
    if let Some(earlier) = journal.earlier(part, &blob) {
        match client.submit(&earlier).await {
            Err(error @ ClientError::Expired(_)) => tracing::info!("{error}; making a new one"),
            outcome => return explained(outcome, journal),
        }
    }
    let transaction = client.transaction(vec![blob.clone()]).await?;
    journal.record(part, &blob, &transaction)?;
    explained(client.submit(&transaction).await, journal)
}

fn explained(outcome: Result<Receipt, ClientError>, journal: &Journal) -> Result<Receipt> {
    match outcome {
        Err(ClientError::Timeout { .. }) => outcome.context("run the same command again to go on waiting"),
        Err(ClientError::Unsettled { .. } | ClientError::Refused { .. }) => {
            journal.finish()?;
            Ok(outcome?)
        }
        _ => Ok(outcome?),
    }
}

pub(super) async fn run(args: Args, Context { home, output }: &Context) -> Result<()> {
    let (input, mut data) = (open(&args.file)?, Vec::new());
    let mut options = args.connect.options(home)?;
    options.submit_timeout = args.timeout;
    let client = Client::connect(options).await?;
    let most = crate::chain::Limits::default().max_blob_bytes() as u64;
    input.take(most + 1).read_to_end(&mut data).with_context(|| format!("cannot read {:?}", args.file))?;
    let (size, blob) = (data.len(), Blob::new(args.namespace, data)?);
    let journal = Journal::open(home, client.chain_id(), args.namespace, blob.data())?;
    let receipt = post(&client, &journal, 0, blob).await?;

    let (namespace, height, blob) =
        (args.namespace, receipt.height, receipt.blobs.first().context("the receipt names no blob")?);
    let value = json!({
        "height": height, "hash": receipt.hash, "commitment": blob.commitment, "namespace": namespace, "index": blob.place.index, "size": size,
    });
    output.result(&value, || {
        format!(
            "Posted {size} bytes to {namespace}.\nheight      {height}\ncommitment  {}\ntransaction {}\n\
             Read it back with: lazyledger blob get {namespace} --height {height}",
            blob.commitment, receipt.hash
        )
    })?;
    journal.finish()
}
