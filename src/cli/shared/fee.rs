//! The flags that pay a fee.

use anyhow::{Context, Result};

use super::{home::Home, names::Reference, parse::amount};
use crate::client::{ClientOptions, Payer};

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
            options.payer = Some(Payer { key, currency: home.instance(currency)?, amount });
        }
        Ok(())
    }
}
