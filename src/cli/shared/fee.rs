//! The flags that pay a fee, and whether their payer can.

use anyhow::{Context, Result, bail};

use super::{home::Home, names::Reference, parse::amount};
use crate::{
    apps::{
        Application,
        currency::{self, Currency},
        descriptor::module_in,
    },
    client::{Client, ClientOptions, Payer, Runner},
};

/// A fee for each transaction that a command sends.
#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Fee")]
pub(in crate::cli) struct FeeArgs {
    /// Pay the block's proposer this much for each transaction
    #[arg(long, value_name = "AMOUNT", value_parser = amount, requires = "fee_currency")]
    fee: Option<u64>,
    /// The currency of the fee: a name or an id
    #[arg(long, value_name = "CURRENCY", requires = "fee")]
    fee_currency: Option<Reference>,
    /// Who pays it: a key's name or address [default: the signer]
    #[arg(long, value_name = "KEY", requires = "fee")]
    fee_key: Option<Reference>,
}

impl FeeArgs {
    pub(in crate::cli) fn apply(
        &self,
        home: &Home,
        key: Option<&Reference>,
        options: &mut ClientOptions,
    ) -> Result<()> {
        if let Some((amount, currency)) = self.fee.zip(self.fee_currency.as_ref()) {
            let key = home.key(self.fee_key.as_ref().or(key).context("say who pays the fee, with --fee-key")?)?;
            let currency = home.instance(currency)?;
            if let Some(logic) =
                home.logic_of(currency).filter(|logic| logic != Currency.logic().0 && module_in(logic).is_none())
            {
                bail!("instance {currency} is a {logic}, not a currency, so no fee can be paid in it");
            }
            options.payer = Some(Payer { key, currency, amount });
        }
        Ok(())
    }
}

/// Why the payer cannot pay `total`, if it cannot.
async fn shortfall(home: &Home, client: &Client, payer: &Payer, total: u128) -> Result<Option<String>> {
    let (currency, account) = (payer.currency, payer.key.account());
    let mut runner = Runner::open(client.clone(), currency, home.runner_options("apps", currency)?).await?;
    runner.sync().await?;
    if module_in(&runner.descriptor().logic).is_some() {
        let objection = runner.fee_objection(currency, account, u64::try_from(total).unwrap_or(u64::MAX))?;
        return Ok(objection.map(|reason| format!("the currency refuses that: {reason}")));
    }
    let held = runner.read(currency, |state| currency::balance(state, account))?;
    Ok((total > held.into()).then(|| format!("the payer has {held}")))
}

/// Fails if the payer is known to lack the fees of this many transactions. A node checks only one at a time.
pub(in crate::cli) async fn check_funds(home: &Home, client: &Client, payer: &Payer, transactions: u64) -> Result<()> {
    let total = u128::from(payer.amount) * u128::from(transactions);
    if total == 0 {
        return Ok(());
    }
    match shortfall(home, client, payer, total).await {
        Ok(None) => {}
        Ok(Some(reason)) => bail!(
            "the fees come to {total}, at {} for each of {transactions} transactions, and {reason}; nothing was posted",
            payer.amount
        ),
        // A client that cannot run the currency can still pay in it.
        Err(error) => tracing::warn!("the fees come to {total}, and the payer's balance cannot be checked: {error:#}"),
    }
    Ok(())
}
