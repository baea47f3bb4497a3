//! `lazyledger app send`

use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, ensure};
use serde_json::{Value, json};

use super::posting::{Signing, report};
use crate::{
    apps::{Ignored, Reply},
    chain::MAX_BLOBS,
    cli::shared::{Context, input, names::Reference, output::preview},
    client::runner::shapes,
};

/// The largest transaction, in hex.
const MAX_FILE: usize = 16 << 20;

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Its name or id
    instance: Reference,
    /// Text, or hex after 0x. Several go in one transaction, and run in this order
    #[arg(value_name = "PAYLOAD", required_unless_present = "lines")]
    payloads: Vec<String>,
    /// Take a payload from each line of this file that is not blank, or of standard input for -
    #[arg(long, value_name = "FILE", conflicts_with = "payloads")]
    lines: Option<PathBuf>,
    /// Show what they would come to, and post nothing. An address is enough for --key
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    signing: Signing,
}

fn read_lines(path: &Path) -> Result<Vec<Vec<u8>>> {
    let text = String::from_utf8(input::read(path, MAX_FILE)?).ok().filter(|text| !text.contains('\0'));
    let text =
        text.with_context(|| format!("{path:?} is not UTF-8 text; save it so, and write other bytes as 0xHEX"))?;
    let lines = text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n");
    let payload =
        |(at, line): (usize, &str)| shapes::bytes_of(line).with_context(|| format!("{path:?}, line {}", at + 1));
    lines.split(['\n', '\r']).enumerate().filter(|(_, line)| !line.trim().is_empty()).map(payload).collect()
}

fn describe(outcomes: &[Result<Reply, Ignored>], done: &str) -> String {
    let mut text = String::new();
    for (at, outcome) in outcomes.iter().enumerate() {
        text += &if outcomes.len() == 1 { "The message".into() } else { format!("Message {}", at + 1) };
        match outcome {
            Err(reason) => text += &format!(" has no effect: {reason}\n"),
            Ok(Reply { result, events, .. }) => {
                text += &format!(" {done}.\n");
                if !result.is_empty() {
                    text += &format!("  result: {}\n", preview(result));
                }
                text.extend(events.iter().map(|event| format!("  event: {}\n", preview(event))));
            }
        }
    }
    text.trim_end().into()
}

pub(super) async fn run(args: Args, context: &Context) -> Result<()> {
    let payloads = match &args.lines {
        Some(path) => read_lines(path)?,
        None => args.payloads.iter().map(|payload| shapes::bytes_of(payload)).collect::<Result<_, _>>()?,
    };
    ensure!((1..=MAX_BLOBS).contains(&payloads.len()), "give 1 to {MAX_BLOBS} payloads; these are {}", payloads.len());
    let (home, payloads) = (&context.home, Vec::from_iter(payloads.iter().map(Vec::as_slice)));
    let signer = home.account(&args.signing.key)?;
    let mut joined = args.signing.join_any(home, &args.instance, None).await?;
    let id = joined.id;
    if args.dry_run {
        joined.runner.sync().await?;
        let forecasts = joined.runner.dry_run(id, signer, &payloads)?;
        let value =
            json!({ "dry_run": true, "outcomes": forecasts.iter().map(shapes::of_forecast).collect::<Value>() });
        return joined.report(context, value, describe(&forecasts, "would have its effect") + "\nNothing was posted.");
    }
    let sent = args.signing.send_all(home, &mut joined, id, &payloads).await?;
    let value = json!({ "outcomes": sent.outcomes.iter().map(shapes::of_outcome).collect::<Value>() });
    let outcomes = sent.outcomes.iter().map(|outcome| outcome.ignored.clone().map_or(Ok(outcome.reply.clone()), Err));
    let text = describe(&Vec::from_iter(outcomes), "has had its effect");
    report(context, &joined, Some(sent), value, text)
}
