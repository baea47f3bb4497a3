//! `lazyledger app attest` and `app attestations`

use anyhow::Result;
use serde_json::json;

use super::{joined::Joined, posting::Posting};
use crate::{
    apps::Attestation,
    cli::shared::{
        Context,
        connect::Connect,
        journal::Journal,
        names::Reference,
        parse,
        poster::{IfPruned, Poster},
    },
    client::{Finding, runner::shapes},
};

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Its name or id
    instance: Reference,
    /// Who attests: a key's name or address
    #[arg(long, value_name = "KEY")]
    key: Reference,
    /// The state after this block, one of the last 256 [default: the newest]
    #[arg(long, value_name = "HEIGHT", value_parser = parse::height)]
    height: Option<u64>,
    #[command(flatten)]
    posting: Posting,
}

#[derive(clap::Args)]
pub(in crate::cli) struct ListArgs {
    /// Its name or id
    instance: Reference,
    /// List this account's 16 newest; repeat it for several [default: everyone's newest]
    #[arg(long, value_name = "WHO", value_delimiter = ',')]
    attester: Vec<Reference>,
    #[command(flatten)]
    connect: Connect,
}

pub(super) async fn run(args: Args, Context { home, output }: &Context) -> Result<()> {
    let (key, id) = (home.key(&args.key)?, home.instance(&args.instance)?);
    let client = args.posting.client(home, Some(&args.key)).await?;
    let mut runner = Joined::open(home, client.clone(), &args.instance, None).await?.runner;
    runner.sync().await?;
    let intent: [&[u8]; _] = [b"attest", &id.0, &key.account().0, &args.height.unwrap_or(0).to_be_bytes()];
    let poster = Poster::new(&client, Journal::of_command(home, client.chain_id(), &intent)?, IfPruned::PostAgain);
    let make = async || Ok(runner.attestation(&key, args.height.unwrap_or(runner.height())).await?);
    let (blobs, landed) = poster.post(make, None).await?;
    let Attestation { attester, height, state_root, .. } = Attestation::verify(blobs[0].data(), client.chain_id(), id)?;
    let posted = landed.height();
    let mut value =
        json!({ "id": id, "attester": attester, "height": height, "state_root": state_root, "posted": posted });
    poster.describe(&mut value);
    output.result(&value, || format!("Attested state root {state_root} for height {height}, in block {posted}."))?;
    poster.finish()
}

pub(super) async fn list(args: ListArgs, context: &Context) -> Result<()> {
    let attesters = args.attester.iter().map(|who| context.home.account(who)).collect::<Result<Vec<_>>>()?;
    let joined = Joined::current(&context.home, &args.connect, &args.instance, None).await?;
    let (all, lies) = (joined.runner.attestations(&attesters)?, joined.runner.false_attestations()?);
    let line = |finding: &Finding| {
        let Attestation { attester, height, .. } = &finding.attestation;
        format!("{attester}  height {height}, in block {}: {}", finding.posted, shapes::verdict(finding))
    };
    let evidence = |finding: &Finding| {
        let (claimed, own) = (finding.attestation.state_root, finding.own_root.unwrap_or_default());
        format!(
            "{}\n  it signed {claimed}, and the root is {own}\n  evidence: {}",
            line(finding),
            hex::encode(&finding.attestation.bytes)
        )
    };
    let lines: Vec<_> =
        all.iter().filter(|finding| !lies.contains(finding)).map(line).chain(lies.iter().map(evidence)).collect();
    let value = json!({ "attestations": shapes::of_findings(&all), "false_attestations": shapes::of_findings(&lies) });
    joined.report(context, value, if lines.is_empty() { "There are none.".into() } else { lines.join("\n") })
}
