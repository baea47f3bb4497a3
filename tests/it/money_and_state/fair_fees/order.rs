//! Within a namespace the better fee goes first, and then the older, whatever else a transaction carries.

use std::collections::BTreeMap;

use bytes::Bytes;
use lazyledger::{
    chain::{Limits, Transaction},
    da::{Hash, Namespace},
};
use rand::Rng;

use super::rig::Rig;
use crate::{
    goals::key,
    support::{
        app::{App, ROOMY},
        blob, blob_data, data, rng,
    },
};

fn parse(bytes: &Bytes) -> Transaction {
    Transaction::parse(bytes, &Limits::default()).unwrap()
}

fn namespaces(bytes: &Bytes) -> Vec<Namespace> {
    let transaction = parse(bytes);
    transaction.blobs.iter().chain(&transaction.fee).map(|blob| blob.namespace()).collect()
}

fn lowest(bytes: &Bytes) -> Option<Namespace> {
    parse(bytes).blobs.iter().map(|blob| blob.namespace()).min()
}

/// For each namespace, the transaction of each of its blobs, as the layout would place them.
fn queues(transactions: &[Bytes]) -> BTreeMap<Namespace, Vec<&Bytes>> {
    let mut queues = BTreeMap::<_, Vec<_>>::new();
    for bytes in transactions {
        namespaces(bytes).into_iter().for_each(|namespace| queues.entry(namespace).or_default().push(bytes));
    }
    queues
}

/// The rule, the slow way: of those that no older one shares a namespace with, the lowest namespace goes next.
fn expected_order(mut waiting: Vec<Bytes>) -> Vec<Bytes> {
    let mut order = Vec::new();
    while !waiting.is_empty() {
        let all: Vec<_> = waiting.iter().map(namespaces).collect();
        let may_go = |&at: &usize| !all[..at].iter().flatten().any(|namespace| all[at].contains(namespace));
        let next = (0..waiting.len()).filter(may_go).min_by_key(|&at| lowest(&waiting[at])).unwrap();
        order.push(waiting.remove(next));
    }
    order
}

#[test]
fn each_namespace_keeps_the_order_of_arrival_in_any_proposal() {
    let apps = [4, 16, 32].map(App::new);
    for seed in 0..90 {
        let (mut rng, app) = (rng(seed), &apps[seed as usize % 3]);
        let (names, most_blobs) = (rng.gen_range(1..30), rng.gen_range(1..5));
        let mut one = |number: u8| {
            let blobs = (0..rng.gen_range(1..=most_blobs)).map(|_| {
                let size = if rng.gen_ratio(1, 12) { rng.gen_range(1..70_000) } else { rng.gen_range(1..600) };
                blob(&format!("n{}", rng.gen_range(0..names)), data(seed, size))
            });
            let mut transaction = Transaction::new(blobs.collect());
            (transaction.salt, transaction.last_height) = (vec![number].into(), Some(9));
            if most_blobs > 1 && rng.gen_ratio(1, 4) {
                key(1).pay_for(&mut transaction, "test", Hash::of(&[rng.gen_range(0..2)]), 1).unwrap();
            }
            transaction.to_bytes()
        };
        let mempool: Vec<_> = (0..40).map(&mut one).collect();
        let proposal = app.prepare(&mempool, ROOMY);
        assert!(proposal.len() > 1 && app.accepts(&proposal), "seed {seed}");
        let chosen: Vec<_> = mempool.into_iter().filter(|bytes| proposal.contains(bytes)).collect();
        assert!(queues(&proposal[1..]) == queues(&chosen), "seed {seed}");
        assert!(most_blobs > 1 || proposal[1..].iter().map(lowest).is_sorted(), "seed {seed}");
        assert!(proposal[1..] == expected_order(chosen), "seed {seed}");
    }
}

#[test]
fn a_chain_of_thousands_that_each_wait_for_the_one_before_keeps_its_order() {
    let link = |i: usize| Transaction::new([i, i + 1].map(|n| blob(&format!("n{:05}", 8_000 - n), "x")).into());
    let mempool: Vec<_> = (0..8_000).map(|i| link(i).to_bytes()).collect();
    assert!(App::new(128).prepare(&mempool, ROOMY)[1..] == mempool);
}

#[tokio::test]
async fn a_byte_in_a_low_namespace_does_not_pass_a_better_fee() {
    let rig = Rig::start("").await;
    let entry = |name: &'static str, low: &str| vec![blob(low, "x"), blob("names", name)];
    let free = rig.client.transaction(entry("free", "aa")).await.unwrap();
    let (poor, rich) = (rig.paying(1, 40, entry("poor", "bb")).await, rig.paying(2, 500, entry("rich", "zz")).await);
    rig.enqueue(&[&free, &poor, &rich]).await;
    let height = rig.lands(&free).await;
    let names = rig.machine.rpc.json(&format!("/namespace/{height}/names")).await.unwrap();
    assert_eq!(blob_data(&names), [b"rich", b"poor", b"free"]);
}
