//! `lazyledger sample`

use anyhow::Result;
use serde_json::json;

use super::shared::{
    Context,
    connect::Connect,
    height::HeightArg,
    output::count,
    sampling::{RowArgs, SamplingArgs},
};
use crate::client::ClientError;

/// Check that a block's data is available, by sampling it or by downloading all of it
///
/// This checks once and passes no share on, so it is a weaker guarantee than a running sampler,
/// whose samples also let storage nodes rebuild a block that is withheld from them.
#[derive(clap::Args)]
pub(super) struct Args {
    /// The block: a height, or `latest`
    #[arg(long, value_name = "HEIGHT", default_value = "latest")]
    height: HeightArg,
    #[command(flatten)]
    sampling: SamplingArgs,
    #[command(flatten)]
    rows: RowArgs,
    /// Download the whole square and recompute its root
    #[arg(long, conflicts_with_all = ["confidence", "samples", "one_of"])]
    full: bool,
    #[command(flatten)]
    connect: Connect,
}

pub(super) async fn run(args: Args, Context { home, output }: &Context) -> Result<()> {
    let sampling = args.sampling.sampling()?;
    let client = args.connect.client(home).await?;
    let height = args.height.resolve(&client).await?;
    anyhow::ensure!(!client.reader.skips(height), "block {height} is skipped, so it is not checked");
    let block = client.block(height).await?;
    let outcome = match args.rows.one_of {
        Some(samplers) => client.sample_as_one_of(&block, sampling, samplers).await?,
        None if args.full => client.check_whole(&block).await?,
        None => client.sample(&block, sampling).await?,
    };

    let (square, bytes) = (block.square(), client.bytes_downloaded());
    let mut value = json!(outcome);
    (value["height"], value["bytes_downloaded"]) = (height.into(), bytes.into());
    (value["square_width"], value["data_root"]) = (json!(square.width), json!(square.data_root));
    let mut rows = String::new();
    if let Some(samplers) = args.rows.one_of {
        (value["one_of"], value["missing_rows"]) = (json!(samplers), json!(outcome.missing_rows));
        rows = format!(" and, as one of {samplers}, {}", count(outcome.rows.len(), "whole row"));
    }
    output.result(&value, || {
        let size = square.width.shares() * crate::da::SHARE_SIZE;
        let verdict = match outcome.available {
            true if args.full => format!("available: all {} give its data root", count(outcome.samples, "share")),
            // Rounded down, so that it never claims certainty that it lacks.
            true => format!(
                "available, with confidence {:.4} from {}{rows}",
                (outcome.confidence * 1e4).floor() / 1e4,
                count(outcome.samples, "sample")
            ),
            false => "NOT available".into(),
        };
        format!(
            "Block {height} is {verdict}.\nDownloaded {bytes} bytes; the {0}x{0} square holds {size}.",
            square.width
        )
    })?;
    outcome.reason.map_or(Ok(()), |reason| {
        Err(ClientError::Unavailable(reason.trim_start_matches("unavailable: ").into()).into())
    })
}
