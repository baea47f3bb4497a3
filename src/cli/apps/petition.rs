//! `lazyledger petition`

use anyhow::Result;
use serde_json::json;

use super::{
    joined::Joined,
    posting::{Posting, Signing, report},
};
use crate::{
    apps::petition,
    cli::shared::{
        Context,
        connect::Connect,
        names::{Name, Reference},
        output::{count, preview},
        parse::amount,
    },
};

#[derive(clap::Subcommand)]
pub(in crate::cli) enum Command {
    /// Open a petition
    #[command(alias = "create")]
    Open {
        /// Its name in this home
        name: Name,
        /// What it asks
        #[arg(long)]
        text: String,
        /// Let only holders of this currency sign: a name or an id
        #[arg(long)]
        currency: Option<Reference>,
        /// How much of it a key must hold as it signs. One stake that is passed from key to key can sign again
        #[arg(long, value_name = "AMOUNT", value_parser = amount, default_value = "1", requires = "currency")]
        min_balance: u64,
        #[command(flatten)]
        posting: Posting,
    },
    /// Sign it. Each key counts once
    Sign {
        /// The petition's name or id
        petition: Reference,
        #[command(flatten)]
        signing: Signing,
    },
    /// Show its text, and how many have signed
    Tally {
        /// The petition's name or id
        petition: Reference,
        #[command(flatten)]
        connect: Connect,
    },
}

pub(in crate::cli) async fn run(command: Command, context: &Context) -> Result<()> {
    let home = &context.home;
    let (joined, sent) = match command {
        Command::Open { name, text, currency, min_balance, posting } => {
            let stake = currency.map(|currency| home.instance(&currency)).transpose()?.map(|id| (id, min_balance));
            return posting.create(context, &name, petition::descriptor(&text, stake)).await;
        }
        Command::Sign { petition, signing } => {
            let mut joined = signing.join(home, &petition, "petition").await?;
            let id = joined.id;
            let sent = signing.send(home, &mut joined, id, &[]).await?;
            (joined, Some(sent))
        }
        Command::Tally { petition, connect } => {
            (Joined::current(home, &connect, &petition, Some("petition")).await?, None)
        }
    };
    let (text, tally) =
        (petition::text(joined.runner.descriptor())?, joined.runner.read(joined.id, |state| petition::tally(state))?);
    report(
        context,
        &joined,
        sent,
        json!({ "text": text, "signatures": tally }),
        format!("{} has {}.", preview(text.as_bytes()), count(tally as usize, "signature")),
    )
}
