//! A name registrar that depends on a currency.
//!
//! A top-up is a transfer to the registrar's account that names this instance, so it counts here
//! and nowhere else, even if other registrars share the currency and the account.

use super::{Application, Context, Descriptor, Ignored, View, currency};
use crate::{chain::Account, da::Hash};

/// The registrar's logic. A message's payload is the name to register.
pub(crate) struct Registrar;

/// What a registrar's descriptor fixes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Terms {
    /// The currency's id.
    pub currency: Hash,
    /// Who is paid for top-ups.
    pub account: Account,
    /// The price of a name.
    pub price: u64,
}

impl Terms {
    /// A registrar on these terms.
    pub fn descriptor(&self) -> Descriptor {
        Descriptor::new(&Registrar, [&self.account.0[..], &self.price.to_be_bytes()].concat(), vec![self.currency])
    }

    /// The terms of a registrar's descriptor.
    pub fn of(descriptor: &Descriptor) -> Result<Self, Ignored> {
        let read = |(account, price): (&[u8; 32], &[u8])| match descriptor.dependencies[..] {
            [currency] => {
                Some(Self { currency, account: Account(*account), price: u64::from_be_bytes(price.try_into().ok()?) })
            }
            _ => None,
        };
        Ok(descriptor
            .parameters
            .split_first_chunk()
            .and_then(read)
            .ok_or("a registrar takes one currency, an account and a price")?)
    }

    /// The payload, for the currency, of a top-up at the registrar with this id.
    pub fn top_up(&self, registrar: Hash, amount: u64) -> Vec<u8> {
        currency::transfer(self.account, amount, Some(registrar))
    }
}

fn credit_key(account: Account) -> Vec<u8> {
    [&b"b"[..], &account.0].concat()
}

fn name_key(name: &[u8]) -> Vec<u8> {
    [b"n", name].concat()
}

/// What an account has topped up and not spent.
pub fn balance(state: &(impl View + ?Sized), account: Account) -> u64 {
    state.number(&credit_key(account))
}

/// Who has registered a name.
pub fn owner(state: &(impl View + ?Sized), name: &str) -> Option<Account> {
    state.get(&name_key(name.as_bytes()))?.try_into().ok().map(Account)
}

/// Names are plain, so that no two look alike.
pub(crate) fn check_name(name: &[u8]) -> Result<(), Ignored> {
    let plain = (1..=63).contains(&name.len())
        && name.iter().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'.' | b'_'));
    if plain { Ok(()) } else { Err("a name is 1 to 63 lower-case letters, digits, '-', '.' or '_'".into()) }
}

impl Application for Registrar {
    fn logic(&self) -> (&str, u32) {
        ("registrar", 1)
    }

    fn start(&self, context: &mut Context) -> Result<(), Ignored> {
        Terms::of(context.descriptor()).map(drop)
    }

    fn called(&self, context: &mut Context, _currency: Hash, request: &[u8]) -> Result<(), Ignored> {
        let account = Terms::of(context.descriptor())?.account;
        let payment = currency::Payment::parse(request)
            .filter(|payment| payment.to == account)
            .ok_or("the registrar was not paid")?;
        context.set_number(&credit_key(payment.from), balance(context, payment.from).saturating_add(payment.amount));
        Ok(())
    }

    fn transition(&self, context: &mut Context, signer: Account, name: &[u8]) -> Result<(), Ignored> {
        check_name(name)?;
        context.get(&name_key(name)).map_or(Ok(()), |_| Err("the name is taken"))?;
        let (held, price) = (balance(context, signer), Terms::of(context.descriptor())?.price);
        let left = held
            .checked_sub(price)
            .ok_or_else(|| format!("a name costs {price}, and the balance at this registrar is {held}; top it up"))?;
        context.set_number(&credit_key(signer), left);
        context.set(&name_key(name), signer.0);
        Ok(())
    }
}
