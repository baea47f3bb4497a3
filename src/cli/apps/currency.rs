//! `lazyledger currency`

use anyhow::{Context as _, Result, ensure};
use serde_json::json;

use super::{
    joined::Joined,
    light::LightArgs,
    posting::{Posting, Signing, report},
};
use crate::{
    apps::{Lookup, currency},
    cli::shared::{
        Context,
        connect::Connect,
        names::{Name, Reference},
        parse::amount,
    },
};

#[derive(clap::Subcommand)]
pub(in crate::cli) enum Command {
    /// Create a currency. Its first balances are its whole supply
    Create {
        /// Its name in this home
        name: Name,
        /// A key's name or an address, and what it starts with; repeat it for several
        #[arg(long, value_name = "WHO=AMOUNT", required = true, value_parser = first_balance)]
        balance: Vec<(Reference, u64)>,
        #[command(flatten)]
        posting: Posting,
    },
    /// Pay someone, and wait for the result
    Send {
        /// The currency's name or id
        currency: Reference,
        /// A key's name, or an address
        #[arg(long, value_name = "WHO")]
        to: Reference,
        /// How much
        #[arg(long, value_parser = amount)]
        amount: u64,
        #[command(flatten)]
        signing: Signing,
    },
    /// Show an account's balance
    Balance {
        /// The currency's name or id
        currency: Reference,
        /// A key's name, or an address
        account: Reference,
        #[command(flatten)]
        light: LightArgs,
        #[command(flatten)]
        connect: Connect,
    },
}

fn first_balance(text: &str) -> Result<(Reference, u64)> {
    let (who, how_much) = text.split_once('=').context("write it as WHO=AMOUNT, such as alice=1000")?;
    Ok((who.parse()?, amount(how_much)?))
}

pub(in crate::cli) async fn run(command: Command, context: &Context) -> Result<()> {
    let home = &context.home;
    match command {
        Command::Create { name, balance, posting } => {
            let balances = balance
                .iter()
                .map(|(who, amount)| Ok((home.payee(who, None)?, *amount)))
                .collect::<Result<Vec<_>>>()?;
            posting.create(context, &name, currency::descriptor(&balances)).await
        }
        Command::Send { currency, to, amount, signing } => {
            ensure!(amount > 0, "the amount is zero");
            let (from, to) = (home.account(&signing.key)?, home.payee(&to, Some(home.instance(&currency)?))?);
            let mut joined = signing.join(home, &currency, "currency").await?;
            let id = joined.id;
            let sent = signing.send(home, &mut joined, id, &currency::transfer(to, amount, None)).await?;
            let balance = joined.runner.read(id, |state| currency::balance(state, from))?;
            report(
                context,
                &joined,
                Some(sent),
                json!({ "from": from, "to": to, "amount": amount, "balance": balance }),
                format!("Sent {amount} to {to}. {balance} is left."),
            )
        }
        Command::Balance { currency, account, light, connect } => {
            let account = home.account(&account)?;
            if let Some(proved) = light.read(home, &connect, &currency, &Lookup::Key(account.0.into())).await? {
                let logic = &proved.attested.entries.logic;
                ensure!(logic == "currency", "that instance is a {logic:?}, not a currency; `app get` works for any");
                let balance = currency::balance(&proved.attested.entries, account);
                return proved.report(context, json!({ "address": account, "balance": balance }), balance.to_string());
            }
            let joined = Joined::current(home, &connect, &currency, Some("currency")).await?;
            let balance = joined.runner.read(joined.id, |state| currency::balance(state, account))?;
            joined.report(context, json!({ "address": account, "balance": balance }), balance.to_string())
        }
    }
}
