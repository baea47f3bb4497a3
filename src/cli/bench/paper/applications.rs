//! What a client downloads and stores, as other applications fill the block.

use anyhow::{Result, ensure};
use bytes::Bytes;
use rayon::prelude::*;

use super::{
    args::Args,
    figure::Figure,
    seeded::{random_bytes, rng},
};
use crate::{
    apps::{
        Descriptor, Key, Logics, currency, kv, namespace_of,
        registrar::{self, Terms},
        simulation::{CHAIN_ID, SimulatedClient, block},
    },
    chain::{Account, Block, ONCE_WINDOW, Transaction},
    da::{Blob, Square},
};

/// The messages of the application that is watched, as in the paper.
const OWN: usize = 10;
/// The other instances. Their namespaces fall on both sides of the watched one's.
const OTHERS: usize = 16;
/// With its key and its signature, such a value takes eight shares.
const VALUE_BYTES: usize = 3_700;

fn user() -> Key {
    Key::from_secret([1; 32])
}

fn coin() -> Descriptor {
    currency::descriptor(&[(user().account(), 1 << 40)])
}

fn others(first: &Descriptor) -> Vec<Descriptor> {
    (1..=OTHERS as u64).map(|salt| Descriptor { salt, ..first.clone() }).collect()
}

/// The block of these messages, each an instance and a payload.
fn block_of(height: u64, messages: &[(&Descriptor, Vec<u8>)]) -> Result<(Block, Square)> {
    let transaction = |(nonce, (instance, payload)): (usize, &(&Descriptor, Vec<u8>))| {
        let id = instance.id();
        let message = user().sign(CHAIN_ID, id, nonce as u64, ONCE_WINDOW, payload);
        Ok(Transaction::new(vec![Blob::new(namespace_of(&id), message)?]).to_bytes())
    };
    Ok(block(height, &messages.par_iter().enumerate().map(transaction).collect::<Result<Vec<Bytes>>>()?, None)?)
}

/// A new client of these instances, after a block in which every message must take effect.
fn client_after(instances: &[&Descriptor], block: &(Block, Square)) -> Result<SimulatedClient> {
    let mut client = SimulatedClient::new(instances, &Logics::default(), &[])?;
    let ignored = client.follow(block)?;
    ensure!(ignored.is_empty(), "a message had no effect: {}", ignored[0]);
    Ok(client)
}

/// None, then rising by doubles to as many as still fit.
fn counts(most: usize) -> impl Iterator<Item = usize> {
    [0].into_iter().chain((2..=most.ilog2()).map(move |log| (1 << log).min(most - most / 8)))
}

/// Ten transfers, among this many messages for the dummy application's instances.
fn transfers_among(count: usize, stores: &[Descriptor]) -> Result<(Block, Square)> {
    let (coin, mut rng) = (coin(), rng(count));
    let transfers = (0..OWN as u8).map(|to| (&coin, currency::transfer(Account([to; 32]), 1, None)));
    let set = |n: usize| (&stores[n % OTHERS], kv::set(&n.to_be_bytes(), &random_bytes(&mut rng, VALUE_BYTES)));
    block_of(1, &transfers.chain((0..count).map(set)).collect::<Vec<_>>())
}

pub(super) fn proof_size(args: &Args) -> Result<Figure> {
    let stores = others(&kv::descriptor());
    let row = |count| {
        let client = client_after(&[&coin()], &transfers_among(count, &stores)?)?;
        Ok(vec![(count * VALUE_BYTES) as f64, client.downloaded as f64])
    };
    Ok(Figure {
        name: "proof-size",
        title: "Reading 10 currency transactions",
        unit: "bytes",
        columns: &["bytes of other applications", "messages with their proof"],
        rows: counts(args.max_square.shares() / 8).map(row).collect::<Result<_>>()?,
    })
}

pub(super) fn state_size(args: &Args) -> Result<Figure> {
    let stores = others(&kv::descriptor());
    let row = |count| {
        let block = transfers_among(count, &stores)?;
        let size = |instances: &[&Descriptor]| {
            let state = client_after(instances, &block)?.state;
            anyhow::Ok(state.iter().map(|(key, value)| key.len() + value.len()).sum::<usize>() as f64)
        };
        Ok(vec![size(&stores.iter().collect::<Vec<_>>())?, size(&[&coin()])?])
    };
    Ok(Figure {
        name: "state-size",
        title: "State that a currency's client keeps",
        unit: "bytes",
        columns: &["state bytes of other applications", "state of the currency"],
        rows: counts(args.max_square.shares() / 8).map(row).collect::<Result<_>>()?,
    })
}

/// What one registrar's client downloads, as others get more and more of the same kind of message as it does.
fn registrar_rows(args: &Args, top_ups: bool) -> Result<Vec<Vec<f64>>> {
    // Free names, so that a block can hold registrations alone.
    let (coin, terms) = (coin(), Terms { currency: coin().id(), account: Account([2; 32]), price: 0 });
    let (own, others) = (terms.descriptor(), others(&terms.descriptor()));
    let row = |count: usize| {
        let registrars = std::iter::repeat_n(&own, OWN).chain(others.iter().cycle().take(count));
        let messages = registrars.enumerate().map(|(n, registrar)| match top_ups {
            true => (&coin, terms.top_up(registrar.id(), 1)),
            false => (registrar, format!("name-{n}").into_bytes()),
        });
        let client = client_after(&[&coin, &own], &block_of(1, &messages.collect::<Vec<_>>())?)?;
        let credit = registrar::balance(&client.view(own.id()), user().account());
        ensure!(credit == if top_ups { OWN as u64 } else { 0 }, "the registrar counted another's top-up");
        Ok(vec![count as f64, client.downloaded as f64])
    };
    counts(args.max_square.shares()).map(row).collect()
}

pub(super) fn others_top_ups(args: &Args) -> Result<Figure> {
    Ok(Figure {
        name: "top-ups",
        title: "A registrar with 10 top-ups",
        unit: "bytes",
        columns: &["top-ups at other registrars", "messages with their proofs"],
        rows: registrar_rows(args, true)?,
    })
}

pub(super) fn others_registrations(args: &Args) -> Result<Figure> {
    Ok(Figure {
        name: "registrations",
        title: "A registrar with 10 registrations",
        unit: "bytes",
        columns: &["registrations at other registrars", "messages with their proofs"],
        rows: registrar_rows(args, false)?,
    })
}
