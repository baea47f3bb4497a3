//! What [`export!`](crate::export) runs: each fetches a step's arguments, and passes its refusal on.

use crate::{
    Account, Context, Id, Ignored,
    host::{self, Input},
};

type Outcome = Result<(), Ignored>;

fn run(step: impl FnOnce(&mut Context) -> Outcome) {
    if let Err(Ignored(reason)) = step(&mut Context::new()) {
        host::refuse(&reason)
    }
}

pub fn start(step: impl FnOnce(&mut Context) -> Outcome) {
    run(step);
}

pub fn transition(step: impl FnOnce(&mut Context, Account, &[u8]) -> Outcome) {
    run(|context| step(context, host::fixed_input(Input::Sender), &host::input(Input::Payload)));
}

pub fn called(step: impl FnOnce(&mut Context, Id, &[u8]) -> Outcome) {
    transition(step);
}

pub fn pay_fee(step: impl FnOnce(&mut Context, Account, Account, u64) -> Outcome) {
    let fee: [u8; 40] = host::fixed_input(Input::Payload);
    let (collector, amount) = (core::array::from_fn(|at| fee[at]), core::array::from_fn(|at| fee[32 + at]));
    run(|context| step(context, host::fixed_input(Input::Sender), collector, u64::from_be_bytes(amount)));
}

pub fn migrate(step: impl FnOnce(&mut Context) -> Outcome) {
    run(step);
}
