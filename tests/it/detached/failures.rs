//! Four real validators, whose processes and links fail.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use bytes::Bytes;
use futures::future::join_all;

use super::rig::{assert_calm, detach, four, height_of, is_reference, landed, large, post, shows, start_linked};
use crate::{
    end_to_end::everything,
    support::{
        cluster::{Machine, client, data_client, start_all, validators},
        data,
        interposer::{Meddler, interpose},
        load::Load,
        text, until,
    },
};

/// While it is armed, no node behind it hears of a decided block with a reference.
#[derive(Default)]
struct Trap {
    is_armed: AtomicBool,
    has_sprung: AtomicBool,
}

impl Meddler for Trap {
    fn holds_back(&self, decided: &[Bytes]) -> bool {
        let springs = self.is_armed.load(Relaxed) && decided.iter().any(is_reference);
        self.has_sprung.fetch_or(springs, Relaxed);
        springs
    }
}

impl Trap {
    async fn springs(&self) {
        until("a block with a reference is decided", async || self.has_sprung.swap(false, Relaxed).then_some(())).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn what_was_voted_for_outlives_a_kill_before_the_commit() {
    let ((mut machines, valves), traps) = (four().await, [(); 4].map(|()| Arc::new(Trap::default())));
    for (machine, trap) in machines.iter_mut().zip(&traps) {
        interpose(machine, trap.clone()).await;
    }
    start_linked(&mut machines).await;

    // With one validator down, no block is decided without the votes of all three others.
    machines[0].stop();
    traps[3].is_armed.store(true, Relaxed);
    assert_eq!(post(&machines[1].data(), &large(1)).await, 0);
    traps[3].springs().await;
    machines[3].kill();
    valves[3].is_cut.store(true, Relaxed);
    traps[3].is_armed.store(false, Relaxed);
    machines[3].start("").await;
    assert!(landed(&machines[3].rpc, &large(1)).await["reference"].is_string(), "it had the bytes on its own disk");
    valves[3].is_cut.store(false, Relaxed);
    machines[0].start("").await;
    let first = height_of(&landed(&machines[0].rpc, &large(1)).await);

    shows(&machines[1], "links", 3).await;
    traps.iter().for_each(|trap| trap.is_armed.store(true, Relaxed));
    assert_eq!(post(&machines[1].data(), &large(2)).await, 0);
    traps[1].springs().await;
    machines.iter_mut().for_each(Machine::kill);
    traps.iter().for_each(|trap| trap.is_armed.store(false, Relaxed));
    join_all(machines.iter_mut().map(|machine| machine.start(""))).await;
    let second = height_of(&landed(&machines[1].rpc, &large(2)).await);
    for machine in &machines {
        landed(&machine.rpc, &large(2)).await;
        machine.rpc.reaches(second + 2).await;
        let found = everything(&client(&[machine]).await, "large").await;
        assert!(found == [(first, data(1, 100_000)), (second, data(2, 100_000))]);
        assert!(machine.user.path("data/lazyledger.db/votes").read_dir().map_or(0, Iterator::count) <= 3);
        assert_calm(machine);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_only_validator_that_is_killed_while_it_writes_a_square_finishes_it_by_itself() {
    let mut machines = validators(1, "").await;
    start_all(&mut machines).await;
    let (machine, mut interrupted, mut seeds) = (&mut machines[0], 0, 0..20);
    let folder = machine.user.path("data/lazyledger.db");
    let is_writing =
        || folder.read_dir().unwrap().flatten().any(|file| file.file_name().to_string_lossy().starts_with("unadopted"));
    while interrupted < 2 {
        let transaction = text("large", data(seeds.next().expect("a kill that falls into a write"), 3_000_000));
        let next = machine.rpc.height().await + 30;
        assert_eq!(post(&machine.data(), &transaction).await, 0);
        while !is_writing() && machine.rpc.height().await < next {}
        machine.kill();
        interrupted += u32::from(is_writing());
        machine.user.json("store check").await;
        machine.start("").await;
        let height = height_of(&landed(&machine.rpc, &transaction).await);
        machine.rpc.has_square(height).await;
    }
    assert_eq!(everything(&client(&[machine]).await, "large").await.len() as u64, seeds.start);
    assert_calm(machine);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_dies_while_it_sends_leaves_nothing_and_the_retry_lands_once() {
    let (mut machines, valves) = four().await;
    start_linked(&mut machines).await;
    let transaction = text("large", data(1, 3_000_000));
    valves[3].bytes_left.store(1_000_000, Relaxed);
    assert_eq!(post(&machines[3].data(), &transaction).await, 0);
    until("a part has been sent", async || (valves[3].bytes_left.load(Relaxed) < 0).then_some(())).await;
    machines[3].kill();
    machines[0].rpc.reaches(machines[0].rpc.height().await + 3).await;
    shows(&machines[0], "detached_bytes", 0).await;

    let height = detach(&machines[0], &transaction).await;
    valves[3].bytes_left.store(i64::MAX, Relaxed);
    machines[3].start("").await;
    for machine in &machines {
        assert_eq!(height_of(&landed(&machine.rpc, &transaction).await), height);
        machine.rpc.reaches(height + 3).await;
        assert!(everything(&client(&[machine]).await, "large").await == [(height, data(1, 3_000_000))]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_validator_that_is_down_or_slow_for_many_blocks_catches_up_with_no_alarm() {
    let (mut machines, valves) = four().await;
    start_linked(&mut machines).await;
    let mut load = Load::default();
    for machine in &machines[..3] {
        load.add(data_client(&[machine]).await, 30_000);
    }
    machines[3].stop();
    machines[0].rpc.reaches(machines[0].rpc.height().await + 20).await;
    machines[3].start("").await;
    machines[3].rpc.reaches(machines[0].rpc.height().await + 1).await;
    shows(&machines[3], "missing_squares", 0).await;

    valves[3].is_slow.store(true, Relaxed);
    machines[0].rpc.reaches(machines[0].rpc.height().await + 20).await;
    load.goes_on().await;
    valves[3].is_slow.store(false, Relaxed);
    assert!(load.check(&machines).await > 10);
    machines.iter().for_each(assert_calm);
}

#[tokio::test(flavor = "multi_thread")]
async fn with_every_link_frozen_or_cut_blocks_keep_coming_and_all_goes_inline() {
    let (mut machines, valves) = four().await;
    start_linked(&mut machines).await;
    let mut load = Load::default();
    load.add(client(&[&machines[1]]).await, 16);

    valves.iter().for_each(|valve| valve.bytes_left.store(-1, Relaxed));
    assert_eq!(post(&machines[0].data(), &large(1)).await, 0);
    shows(&machines[0], "detached_bytes", large(1).len() as u64).await;
    load.goes_on().await;
    assert!(landed(&machines[2].rpc, &large(1)).await["reference"].is_null(), "its node sent it again, inline");

    valves.iter().for_each(|valve| valve.is_cut.store(true, Relaxed));
    shows(&machines[3], "links", 0).await;
    load.add(data_client(&[&machines[3]]).await, 30_000);
    load.goes_on().await;
    assert_eq!(load.check(&machines).await, 0);

    for valve in &valves {
        valve.bytes_left.store(i64::MAX, Relaxed);
        valve.is_cut.store(false, Relaxed);
    }
    shows(&machines[0], "links", 3).await;
    detach(&machines[0], &large(2)).await;
    assert_eq!(
        everything(&client(&[&machines[0]]).await, "large")
            .await
            .iter()
            .filter(|(_, bytes)| *bytes == data(1, 100_000))
            .count(),
        1
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn bytes_are_relayed_along_a_chain_of_links_and_cross_each_once() {
    let (mut machines, valves) = four().await;
    // Each keeps only its link to the next, and the last the one before it.
    for (number, next) in [1, 2, 3, 2].into_iter().enumerate() {
        let id = machines[next].link().rsplit('/').next().unwrap().to_string();
        let kept = machines[number].flags.split(" --").filter(|flag| !flag.starts_with("link ") || flag.ends_with(&id));
        machines[number].flags = kept.collect::<Vec<_>>().join(" --");
    }
    start_all(&mut machines).await;
    for (machine, links) in machines.iter().zip([1, 2, 2, 1]) {
        shows(machine, "links", links).await;
    }
    let transactions: Vec<_> = (0..8).map(|seed| text("large", data(seed, 500_000))).collect();
    for (transaction, end) in transactions.iter().zip([0, 3].into_iter().cycle()) {
        detach(&machines[end], transaction).await;
        landed(&machines[3 - end].rpc, transaction).await;
    }
    // Each byte is counted by the valves at both ends.
    let carried = valves.iter().map(|valve| i64::MAX - valve.bytes_left.load(Relaxed)).sum::<i64>() / 2;
    assert!((12_000_000..16_000_000).contains(&carried), "{carried} bytes for 4,000,000 over three links");
}
