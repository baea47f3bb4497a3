//! `lazyledger validators`

mod roster;

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use anyhow::{Context as _, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::shared::{
    Context,
    card::Card,
    connect::Connect,
    journal::Journal,
    parse,
    poster::{IfPruned, Poster},
    signing::{self, Signed},
    template::DEFAULT_POWER,
};
use crate::{
    chain::validators::{Change, Validators},
    da::{Blob, Hash, Namespace},
};
use roster::Roster;

const FORMAT: u32 = 1;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Show the validators' keys, powers and names, and which is this home
    List {
        #[command(flatten)]
        connect: Connect,
    },
    /// Write a change for the validators to sign. To replace a lost key, remove it and add the new one
    #[command(group = clap::ArgGroup::new("change").args(["add", "remove"]).required(true).multiple(true))]
    Draft {
        /// The file to write. An existing one is never replaced
        file: PathBuf,
        /// A validator to add, or to give another power: its key or its card.json [default power: the card's, or 10]
        #[arg(long, value_name = "KEY[=POWER]", value_parser = member)]
        add: Vec<Member>,
        /// A validator to remove: its key or its card.json
        #[arg(long, value_name = "KEY", value_parser = named)]
        remove: Vec<Member>,
        #[command(flatten)]
        connect: Connect,
    },
    /// Add this home's validator signature to a draft. It needs no network
    Sign {
        /// The draft
        file: PathBuf,
    },
    /// Post a change that more than two thirds of the power has signed, and wait for it
    Submit {
        /// The draft, or several copies that were signed apart
        #[arg(required = true)]
        files: Vec<PathBuf>,
        #[command(flatten)]
        connect: Connect,
    },
}

#[derive(Clone)]
pub(super) struct Member {
    key: Hash,
    power: u64,
    name: Option<String>,
}

/// By its key, or by its card.
fn named(text: &str) -> Result<Member> {
    if let Ok(key) = parse::commitment(text) {
        return Ok(Member { key, power: DEFAULT_POWER, name: None });
    }
    if Path::new(text).try_exists().is_ok_and(|exists| !exists) {
        bail!("a validator is its public key, in hex or base64, or the path of its card.json");
    }
    let card = Card::read(Path::new(text))?;
    Ok(Member { key: card.validator_key, power: card.power, name: Some(card.peer) })
}

fn member(text: &str) -> Result<Member> {
    // Base64 ends in '=' too, and a path may hold one.
    match text.rsplit_once('=').filter(|(_, power)| !power.is_empty() && !Path::new(text).exists()) {
        Some((who, power)) => Ok(Member { power: parse::amount(power)?, ..named(who)? }),
        None => named(text),
    }
}

/// The whole new set, so that a signer sees all that it agrees to.
#[derive(Serialize, Deserialize)]
struct Draft {
    format: u32,
    chain_id: String,
    change: u64,
    validators: BTreeMap<Hash, u64>,
    signatures: Signed,
}

impl Draft {
    fn next(&self) -> Validators {
        Validators {
            changes: self.change,
            powers: self.validators.iter().map(|(key, power)| (key.0, *power)).collect(),
        }
    }
}

pub(super) async fn run(command: Command, Context { home, output }: &Context) -> Result<()> {
    match command {
        Command::List { connect } => {
            let set = connect.client(home).await?.reader.validators().await?;
            Roster::of(home, connect.genesis_file(home)).show(output, &set, "")
        }
        Command::Draft { file, add, remove, connect } => {
            let client = connect.client(home).await?;
            let mut next = client.reader.validators().await?;
            for Member { key, .. } in remove {
                next.powers.remove(&key.0).with_context(|| format!("{key} is not a validator"))?;
            }
            let mut roster = Roster::of(home, connect.genesis_file(home));
            for Member { key, power, name } in add {
                next.powers.insert(key.0, power);
                roster.names.extend(name.map(|name| (key, name)));
            }
            next.changes += 1;
            next.check()?;
            let validators = next.powers.iter().map(|(key, power)| (Hash(*key), *power)).collect();
            let draft = Draft {
                format: FORMAT,
                chain_id: client.chain_id().into(),
                change: next.changes,
                validators,
                signatures: BTreeMap::new(),
            };
            signing::create_draft(&file, &draft)?;
            roster.show(
                output,
                &next,
                &format!(
                    "This would be the set. On each validator's machine, run: lazyledger validators sign {}",
                    file.display()
                ),
            )
        }
        Command::Sign { file } => {
            let mut draft: Draft = signing::read_draft(&file, FORMAT, "validators")?;
            let next = draft.next();
            next.check()?;
            let node = signing::sign(home, &draft.chain_id, &next.to_sign(&draft.chain_id), &mut draft.signatures)?;
            signing::replace_draft(&file, &draft)?;
            Roster::of(home, Some(node.genesis())).show(
                output,
                &next,
                &format!(
                    "Signed for this set. Signatures in the file: {}. Only those of current validators count.",
                    draft.signatures.len()
                ),
            )
        }
        Command::Submit { files: paths, connect } => {
            let drafts: Vec<Draft> = signing::read_copies(&paths, FORMAT, "validators")?;
            let signatures = signing::merge(drafts.iter().map(|draft| &draft.signatures))?;
            let mut change = Change { next: drafts[0].next(), signatures };
            ensure!(drafts.iter().all(|draft| draft.next() == change.next), "the files are not copies of one draft");
            let client = connect.client(home).await?;
            // Either may be the doing of an earlier attempt that has landed.
            let objection = match client.reader.validators().await {
                Ok(current) => {
                    change.signatures.retain(|key, _| current.powers.contains_key(key));
                    change.clone().apply(&current, client.chain_id()).context("the change would have no effect").err()
                }
                Err(error) => Some(error.into()),
            };
            let journal = Journal::of_command(home, client.chain_id(), &[b"validators", &change.next.digest().0])?;
            let poster = Poster::new(&client, journal, IfPruned::PostAgain);
            let make =
                async || Ok(client.transaction(vec![Blob::new(Namespace::VALIDATORS, change.to_bytes())?]).await?);
            let height = poster.post(make, objection).await?.1.height();
            let next = client.reader.patiently(|| client.view().signed(height + 1)).await?;
            if next.state.validators != change.next.digest() {
                poster.finish()?;
                bail!("the change is in block {height}, but another one came first");
            }
            let note = format!("The change is in block {height}. These validators sign from block {}.", height + 2);
            let (mut value, text) = Roster::of(home, connect.genesis_file(home)).describe(&change.next, &note);
            poster.describe(&mut value);
            output.result(&value, || text)?;
            poster.finish()
        }
    }
}
