//! `lazyledger registrar`

use anyhow::Result;
use serde_json::json;

use super::{
    joined::Joined,
    posting::{Posting, Sent, Signing, report},
};
use crate::{
    apps::registrar::{self, Terms},
    chain::Account,
    cli::shared::{
        Context,
        connect::Connect,
        names::{Name, Reference},
        parse::amount,
    },
};

#[derive(clap::Subcommand)]
pub(in crate::cli) enum Command {
    /// Create a registrar that is paid in a currency
    Create {
        /// Its name in this home
        name: Name,
        /// The currency's name or id
        #[arg(long)]
        currency: Reference,
        /// Who is paid for top-ups: a key's name, or an address
        #[arg(long, value_name = "WHO", alias = "key")]
        account: Reference,
        /// The price of a name
        #[arg(long, value_name = "AMOUNT", value_parser = amount)]
        price: u64,
        #[command(flatten)]
        posting: Posting,
    },
    /// Pay the registrar, for a balance to register names against
    #[command(alias = "topup")]
    TopUp {
        /// The registrar's name or id
        registrar: Reference,
        /// How much
        #[arg(long, value_parser = amount)]
        amount: u64,
        #[command(flatten)]
        signing: Signing,
    },
    /// Register a name to your key
    Register {
        /// The registrar's name or id
        registrar: Reference,
        /// Up to 63 letters, digits, '-', '.' or '_'; letter case does not count
        #[arg(value_parser = plain_name)]
        name: String,
        #[command(flatten)]
        signing: Signing,
    },
    /// Show who has registered a name
    Lookup {
        /// The registrar's name or id
        registrar: Reference,
        /// The name to look up
        #[arg(value_parser = plain_name)]
        name: String,
        #[command(flatten)]
        connect: Connect,
    },
    /// Show what an account has topped up and not spent
    Balance {
        /// The registrar's name or id
        registrar: Reference,
        /// A key's name, or an address
        account: Reference,
        #[command(flatten)]
        connect: Connect,
    },
}

fn plain_name(text: &str) -> Result<String> {
    let name = text.trim().to_ascii_lowercase();
    registrar::check_name(name.as_bytes())?;
    Ok(name)
}

fn show_balance(context: &Context, joined: &Joined, sent: Option<Sent>, account: Account) -> Result<()> {
    let balance = joined.runner.read(joined.id, |state| registrar::balance(state, account))?;
    report(
        context,
        joined,
        sent,
        json!({ "address": account, "balance": balance }),
        format!("The balance at this registrar is {balance}."),
    )
}

fn show_owner(context: &Context, joined: &Joined, sent: Option<Sent>, name: &str) -> Result<()> {
    let owner = joined.runner.read(joined.id, |state| registrar::owner(state, name))?;
    let text =
        owner.map_or_else(|| format!("{name} is not registered."), |owner| format!("{name} is registered to {owner}"));
    report(context, joined, sent, json!({ "name": name, "owner": owner }), text)
}

pub(in crate::cli) async fn run(command: Command, context: &Context) -> Result<()> {
    let home = &context.home;
    match command {
        Command::Create { name, currency, account, price, posting } => {
            let currency = home.instance(&currency)?;
            let terms = Terms { currency, account: home.payee(&account, Some(currency))?, price };
            posting.create(context, &name, terms.descriptor()).await
        }
        Command::TopUp { registrar, amount, signing } => {
            let mut joined = signing.join(home, &registrar, "registrar").await?;
            let (terms, id) = (Terms::of(joined.runner.descriptor())?, joined.id);
            let sent = signing.send(home, &mut joined, terms.currency, &terms.top_up(id, amount)).await?;
            show_balance(context, &joined, Some(sent), home.account(&signing.key)?)
        }
        Command::Register { registrar, name, signing } => {
            let mut joined = signing.join(home, &registrar, "registrar").await?;
            let id = joined.id;
            let sent = signing.send(home, &mut joined, id, name.as_bytes()).await?;
            show_owner(context, &joined, Some(sent), &name)
        }
        Command::Lookup { registrar, name, connect } => {
            show_owner(context, &Joined::current(home, &connect, &registrar, Some("registrar")).await?, None, &name)
        }
        Command::Balance { registrar, account, connect } => show_balance(
            context,
            &Joined::current(home, &connect, &registrar, Some("registrar")).await?,
            None,
            home.account(&account)?,
        ),
    }
}
