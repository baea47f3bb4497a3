//! Four real validators under load, while things fail. `scripts/soak` runs the first test for longer.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use bytes::Bytes;
use rand::Rng;
use tokio::task::JoinSet;

use crate::support::{
    cluster::{Machine, line, start_all, validators},
    interposer::{Meddler, interpose},
    load::Load,
    rng, until,
};

#[tokio::test(flavor = "multi_thread")]
async fn killed_at_random_moments_nothing_is_lost_or_doubled() {
    let rounds: u64 = std::env::var("LAZYLEDGER_KILL_ROUNDS").map_or(6, |rounds| rounds.parse().unwrap());
    let (mut machines, mut rng) = (validators(4, "").await, rng(1));
    start_all(&mut machines).await;
    let mut load = Load::start(&machines).await;
    for round in 0..rounds {
        if round % 50 == 4 {
            machines.iter_mut().for_each(Machine::kill);
            futures::future::join_all(machines.iter_mut().map(|machine| machine.start(""))).await;
            load.goes_on().await;
        }
        // The first is otherwise spared, so that its memory can be watched.
        let victim = rng.gen_range(1..4);
        tokio::time::sleep(Duration::from_millis(rng.gen_range(0..300))).await;
        let machine = &mut machines[victim];
        if round % 3 != 0 {
            machine.node.as_mut().unwrap().kill();
        }
        if round % 3 != 1 {
            machine.consensus.as_mut().unwrap().kill();
        }
        machine.consensus = None;
        if round % 3 == 0 {
            machine.start_consensus()
        } else {
            _ = machine.start("").await
        }
        let height = machines[0].rpc.height().await;
        machines[victim].rpc.reaches(height + 1).await;
        if round % 20 == 19 {
            eprintln!(
                "round {}: height {height}, {} blobs, the first node holds {} MiB",
                round + 1,
                load.count(),
                machines[0].node.as_ref().unwrap().memory_mib("VmRSS")
            );
        }
    }
    load.goes_on().await;
    let detached = load.check(&machines).await;
    assert!(detached > 0);
    eprintln!(
        "{rounds} rounds: all {} acknowledged blobs, {detached} of them detached, are on every node, once",
        load.count()
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_validator_comes_back_and_a_partition_heals() {
    let (mut machines, cut, mut lines) = (validators(4, "").await, Arc::new(AtomicBool::new(false)), JoinSet::new());
    for (near, far) in
        (0..4).flat_map(|near| (0..4).map(move |far| (near, far))).filter(|(near, far)| near / 2 != far / 2)
    {
        let (port, peer) = (machines[far].port - 1, machines[far].peer());
        machines[near]
            .edit(peer, &peer.replace(&format!(":{port}"), &format!(":{}", line(port, cut.clone(), &mut lines).await)));
    }
    start_all(&mut machines).await;
    let mut load = Load::start(&machines).await;
    machines[3].stop();
    load.goes_on().await;
    machines[3].start("").await;
    machines[3].rpc.reaches(machines[0].rpc.height().await + 1).await;

    cut.store(true, Relaxed);
    let peers = async |machine: &Machine| machine.rpc.call("net_info", serde_json::json!({})).await["n_peers"] == "1";
    until("the halves are apart", async || {
        futures::future::join_all(machines.iter().map(peers)).await.iter().all(|&apart| apart).then_some(())
    })
    .await;
    let stalled = machines[0].rpc.height().await;
    assert!(
        tokio::time::timeout(Duration::from_secs(2), machines[0].rpc.reaches(stalled + 3)).await.is_err(),
        "half of the power cannot commit"
    );
    cut.store(false, Relaxed);
    load.goes_on().await;
    load.check(&machines).await;
}

struct WrongRoots;

impl Meddler for WrongRoots {
    fn change_proposal(&self, transactions: &mut Vec<Bytes>) {
        transactions[0] = transactions[0].iter().enumerate().map(|(at, byte)| byte ^ u8::from(at == 20)).collect();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_proposer_whose_roots_are_wrong_is_voted_down() {
    let mut machines = validators(4, "").await;
    interpose(&mut machines[3], Arc::new(WrongRoots)).await;
    start_all(&mut machines).await;
    let mut load = Load::start(&machines).await;
    until("the others have refused it twice", async || {
        machines[..3].iter().all(|machine| machine.log().matches("voting against").count() >= 2).then_some(())
    })
    .await;
    load.goes_on().await;
    load.check(&machines).await;
    assert!(machines.iter().all(|machine| !machine.log().contains("invalid block")));
}
