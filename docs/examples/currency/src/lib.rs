//! The built-in currency as a module: the same parameters, payloads, state, calls and fees.

#![no_std]

extern crate alloc;

use alloc::{format, vec::Vec};

use lazyledger_guest::{Account, Context, Ignored, export};
use prost::Message;

export!(start, transition, pay_fee);

#[derive(Message)]
struct Transfer {
    #[prost(bytes = "vec", tag = "1")]
    to: Vec<u8>,
    #[prost(uint64, tag = "2")]
    amount: u64,
    /// The instance to tell of the payment.
    #[prost(bytes = "vec", tag = "3")]
    notify: Vec<u8>,
}

/// The parameters are the first balances: each an account, and an amount of eight bytes, big-endian.
fn start(context: &mut Context) -> Result<(), Ignored> {
    let mut supply = 0u64;
    for entry in context.parameters().chunks(40) {
        let entry = entry.split_first_chunk::<32>();
        let entry = entry.and_then(|(account, amount)| Some((account, u64::from_be_bytes(amount.try_into().ok()?))));
        let (account, amount) = entry.ok_or("the parameters are not a list of balances")?;
        supply = supply.checked_add(amount).ok_or_else(|| format!("the balances add up to more than {}", u64::MAX))?;
        let held = context.number(account);
        context.set_number(account, held + amount);
    }
    Ok(())
}

fn transition(context: &mut Context, signer: Account, payload: &[u8]) -> Result<(), Ignored> {
    let transfer = Transfer::decode(payload).map_err(|_| "it is not a message of this application")?;
    let to = transfer.to.try_into().map_err(|_| "the payee is not an account")?;
    pay(context, signer, to, transfer.amount)?;
    if !transfer.notify.is_empty() {
        let target = transfer.notify.try_into().map_err(|_| "the instance to notify is not an id")?;
        context.call(target, [&signer[..], &to, &transfer.amount.to_be_bytes()].concat());
    }
    Ok(())
}

fn pay_fee(context: &mut Context, payer: Account, collector: Account, amount: u64) -> Result<(), Ignored> {
    pay(context, payer, collector, amount)
}

fn pay(context: &mut Context, from: Account, to: Account, amount: u64) -> Result<(), Ignored> {
    if amount == 0 {
        return Err("the amount is zero".into());
    }
    let held = context.number(&from);
    let left = held.checked_sub(amount).ok_or_else(|| format!("the balance is {held}, which is less than {amount}"))?;
    context.set_number(&from, left);
    let sum = context.number(&to).checked_add(amount).ok_or("the balance would overflow")?;
    context.set_number(&to, sum);
    Ok(())
}
