//! A currency with a fixed supply. The state is each account's balance.

use prost::Message;

use super::{Application, Context, Descriptor, Ignored, View};
use crate::{chain::Account, da::Hash};

/// The currency's logic.
pub(crate) struct Currency;

#[derive(Clone, PartialEq, Message)]
struct Transfer {
    #[prost(bytes = "vec", tag = "1")]
    to: Vec<u8>,
    #[prost(uint64, tag = "2")]
    amount: u64,
    /// The instance to tell of the payment.
    #[prost(bytes = "vec", tag = "3")]
    notify: Vec<u8>,
}

/// What a currency tells the instance that a transfer names.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Payment {
    /// Who paid.
    pub from: Account,
    /// Who was paid.
    pub to: Account,
    /// How much.
    pub amount: u64,
}

impl Payment {
    /// Reads the request of a currency's call: payer (32 bytes), payee (32), amount (8).
    pub fn parse(request: &[u8]) -> Option<Self> {
        let (from, rest) = request.split_first_chunk()?;
        let (to, amount) = rest.split_first_chunk()?;
        Some(Self { from: Account(*from), to: Account(*to), amount: u64::from_be_bytes(amount.try_into().ok()?) })
    }
}

/// A currency with these first balances, which are all that there will ever be.
pub fn descriptor(balances: &[(Account, u64)]) -> Descriptor {
    let parameters = balances.iter().flat_map(|(account, amount)| account.0.into_iter().chain(amount.to_be_bytes()));
    Descriptor::new(&Currency, parameters.collect(), Vec::new())
}

/// The payload of a transfer. The instance `notify` is then called with the [`Payment`].
pub fn transfer(to: Account, amount: u64, notify: Option<Hash>) -> Vec<u8> {
    Transfer { to: to.0.to_vec(), amount, notify: notify.map(|id| id.0.to_vec()).unwrap_or_default() }.encode_to_vec()
}

/// An account's balance.
pub fn balance(state: &(impl View + ?Sized), account: Account) -> u64 {
    state.number(&account.0)
}

fn pay(context: &mut Context, from: Account, to: Account, amount: u64) -> Result<(), Ignored> {
    if amount == 0 {
        return Err("the amount is zero".into());
    }
    let held = balance(context, from);
    context.set_number(
        &from.0,
        held.checked_sub(amount).ok_or_else(|| format!("the balance is {held}, which is less than {amount}"))?,
    );
    context.set_number(&to.0, balance(context, to).checked_add(amount).ok_or("the balance would overflow")?);
    Ok(())
}

impl Application for Currency {
    fn logic(&self) -> (&str, u32) {
        ("currency", 1)
    }

    fn start(&self, context: &mut Context) -> Result<(), Ignored> {
        let (parameters, mut supply) = (context.descriptor().parameters.clone(), 0u64);
        for entry in parameters.chunks(40) {
            let entry = entry
                .split_first_chunk::<32>()
                .and_then(|(account, amount)| Some((account, u64::from_be_bytes(amount.try_into().ok()?))));
            let (account, amount) = entry.ok_or("the parameters are not a list of balances")?;
            supply =
                supply.checked_add(amount).ok_or_else(|| format!("the balances add up to more than {}", u64::MAX))?;
            context.set_number(account, context.number(account) + amount);
        }
        Ok(())
    }

    fn transition(&self, context: &mut Context, signer: Account, payload: &[u8]) -> Result<(), Ignored> {
        let Transfer { to, amount, notify } = Transfer::decode(payload)?;
        let to = Account(to.try_into().map_err(|_| "the payee is not an account")?);
        pay(context, signer, to, amount)?;
        if !notify.is_empty() {
            let target = notify[..].try_into().map_err(|_| "the instance to notify is not an id")?;
            context.call(target, [&signer.0[..], &to.0, &amount.to_be_bytes()].concat());
        }
        Ok(())
    }

    fn pay_fee(&self, context: &mut Context, payer: Account, collector: Account, amount: u64) -> Result<(), Ignored> {
        pay(context, payer, collector, amount)
    }
}
