//! `lazyledger rules`

use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::shared::{
    Context,
    connect::Connect,
    journal::Journal,
    parse,
    poster::{IfPruned, Poster},
    signing::{self, Signed},
};
use crate::{
    chain::rules::{self, Move, Rules},
    client::Client,
    da::{Blob, Hash, Namespace},
};

const FORMAT: u32 = 1;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Show the version of the chain's rules, and any move that the validators have agreed to
    Show {
        #[command(flatten)]
        connect: Connect,
    },
    /// Write a move to the latest rules that this release knows, for the validators to sign
    Draft {
        /// The file to write. An existing one is never replaced
        file: PathBuf,
        /// The first height under the new rules. Every node must run this release by then
        #[arg(long, value_name = "HEIGHT", value_parser = parse::height)]
        height: u64,
        #[command(flatten)]
        connect: Connect,
    },
    /// Add this home's validator signature to a draft, once its node runs this release. It needs no network
    Sign {
        /// The draft
        file: PathBuf,
    },
    /// Post a move that more than two thirds of the power has signed
    Submit {
        /// The draft, or several copies that were signed apart
        #[arg(required = true)]
        files: Vec<PathBuf>,
        #[command(flatten)]
        connect: Connect,
    },
}

#[derive(Serialize, Deserialize)]
struct Draft {
    format: u32,
    chain_id: String,
    rules: u64,
    height: u64,
    /// The digest of the set that signs.
    validators: Hash,
    signatures: Signed,
}

impl Draft {
    fn to(&self) -> Rules {
        Rules { version: self.rules, height: self.height }
    }

    fn digest(&self) -> Hash {
        self.to().to_sign(&self.chain_id, &self.validators)
    }
}

/// The newest verified header's height, and the version of the rules that it names.
async fn current(client: &Client) -> Result<(u64, u64)> {
    let latest = client.view().latest().await?;
    Ok((latest.height(), latest.rules()))
}

async fn show(client: &Client, context: &Context) -> Result<()> {
    let ((height, version), params) = (current(client).await?, client.params().await?);
    let next = (params.next_rules > version).then_some((params.next_rules, params.next_rules_height));
    let value = json!({ "height": height, "rules": version, "known": rules::KNOWN, "next_rules": next.map(|next| next.0), "next_height": next.map(|next| next.1) });
    context.output.result(&value, || {
        let next =
            next.map(|(next, from)| format!(" The server says that rules {next} are agreed from height {from}."));
        format!(
            "Block {height} has rules {version}.{} This release follows up to rules {}.",
            next.unwrap_or_default(),
            rules::KNOWN
        )
    })
}

async fn draft(client: &Client, file: &Path, height: u64, context: &Context) -> Result<()> {
    let (latest, version) = current(client).await?;
    ensure!(version < rules::KNOWN, "the chain has rules {version} already, and this release knows no later ones");
    ensure!(height > latest, "the chain is at height {latest} already; give a later --height");
    let validators = client.reader.validators().await?.digest();
    let chain_id = client.chain_id().into();
    let draft =
        json!(Draft { format: FORMAT, chain_id, rules: rules::KNOWN, height, validators, signatures: Signed::new() });
    signing::create_draft(file, &draft)?;
    context.output.result(&draft, || {
        format!(
            "This would move the chain to rules {} at height {height}; it is at {latest}. \
             On each validator's machine, once its node runs this release: lazyledger rules sign {}",
            rules::KNOWN,
            file.display()
        )
    })
}

fn sign(file: &Path, Context { home, output }: &Context) -> Result<()> {
    let mut draft: Draft = signing::read_draft(file, FORMAT, "rules")?;
    let Rules { version, height } = draft.to();
    ensure!(version > rules::FIRST, "no chain can move to rules {version}");
    ensure!(
        version <= rules::KNOWN,
        "the draft is for rules {version}, which this release cannot follow; upgrade it first"
    );
    signing::sign(home, &draft.chain_id, &draft.digest(), &mut draft.signatures)?;
    signing::replace_draft(file, &draft)?;
    let count = draft.signatures.len();
    output.result(&json!({ "rules": version, "height": height, "signatures": count }), || {
        format!(
            "Signed for rules {version} from height {height}. Signatures in the file: {count}. \
             Only those of current validators count."
        )
    })
}

async fn submit(paths: &[PathBuf], connect: &Connect, Context { home, output }: &Context) -> Result<()> {
    let drafts: Vec<Draft> = signing::read_copies(paths, FORMAT, "rules")?;
    ensure!(drafts.iter().all(|draft| draft.digest() == drafts[0].digest()), "the files are not copies of one draft");
    let mut signed =
        Move { to: drafts[0].to(), signatures: signing::merge(drafts.iter().map(|draft| &draft.signatures))? };
    let client = connect.client(home).await?;
    let (set, (_, version)) = (client.reader.validators().await?, current(&client).await?);
    signed.signatures.retain(|key, _| set.powers.contains_key(key));
    let check = || {
        ensure!(drafts[0].chain_id == client.chain_id(), "the draft is for chain {:?}", drafts[0].chain_id);
        ensure!(drafts[0].validators == set.digest(), "the validators have changed since the draft; draft it again");
        Ok(signed.check(version, &set, client.chain_id())?)
    };
    // This may be the doing of an earlier attempt that has landed.
    let objection = check().context("the move would have no effect").err();
    let journal = Journal::of_command(home, client.chain_id(), &[b"rules", &drafts[0].digest().0])?;
    let poster = Poster::new(&client, journal, IfPruned::PostAgain);
    let make = async || Ok(client.transaction(vec![Blob::new(Namespace::VALIDATORS, signed.to_bytes())?]).await?);
    let landed = poster.post(make, objection).await?.1.height();
    let (version, height) = (signed.to.version, signed.to.height.max(landed + 1));
    let mut value = json!({ "rules": version, "height": height, "posted_at": landed });
    poster.describe(&mut value);
    output.result(&value, || {
        format!("The move is in block {landed}. The chain takes rules {version} at height {height}, unless the validators change before that.")
    })?;
    poster.finish()
}

pub(super) async fn run(command: Command, context: &Context) -> Result<()> {
    match command {
        Command::Show { connect } => show(&connect.client(&context.home).await?, context).await,
        Command::Draft { file, height, connect } => {
            draft(&connect.client(&context.home).await?, &file, height, context).await
        }
        Command::Sign { file } => sign(&file, context),
        Command::Submit { files, connect } => submit(&files, &connect, context).await,
    }
}
