//! `lazyledger verify`

use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde_json::json;

use super::shared::{Context, connect::Connect, output::describe};
use crate::client::{Client, Trust, proof_file::ProofFile, reads::proofs::Proved};

/// Check a blob's proof file, or a fraud proof, against a trusted header
///
/// No server is needed when the trusted validators signed the file's header: give --genesis, or
/// that header's own --trusted-height and --trusted-hash, or use a home that already trusts the
/// chain. Otherwise the servers are asked for the headers in between.
#[derive(clap::Args)]
pub(super) struct Args {
    /// The proof, as the sampler gives it
    file: PathBuf,
    #[command(flatten)]
    connect: Connect,
}

pub(super) async fn run(args: Args, Context { home, output }: &Context) -> Result<()> {
    let (file, mut options) = (ProofFile::read(&args.file)?, args.connect.prepared(home).await?);
    let has_anchor = !matches!(options.trust, Trust::FirstSeen) || home.join("client/trust.json").exists();
    ensure!(has_anchor, "nothing is trusted yet: give --genesis, or --trusted-height and --trusted-hash");
    options.at_hand = file.headers()?;
    let client = Client::connect(options).await?;
    let chain_id = client.chain_id();
    match client.reader.check_file(&file).await? {
        Proved::Blob { height, header_hash: hash, blob, is_linked } => {
            if !is_linked {
                tracing::warn!(
                    "the validators signed this, but no server shows that it is part of this home's history"
                );
            }
            let value = json!({ "verified": true, "kind": "blob", "chain_id": chain_id, "height": height, "header_hash": hash, "blobs": [blob] });
            output.result(&value, || {
                format!(
                    "Verified: block {height} of {chain_id} holds this blob of {}.\n{}",
                    blob.namespace(),
                    describe(&blob)
                )
            })
        }
        Proved::Fraud(conviction) => {
            let mut value = json!(*conviction);
            (value["verified"], value["kind"], value["chain_id"]) = (true.into(), "fraud".into(), chain_id.into());
            output.result(&value, || {
                format!("Verified: block {} of {chain_id} is FRAUDULENT: {}.", conviction.height, conviction.reason)
            })
        }
    }
}
