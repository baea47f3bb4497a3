//! Four real validators, and somebody who names bytes without giving them.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use bytes::Bytes;
use lazyledger::{
    chain::{BlockCommitment, CheckCode, Limits, build_block},
    da::Hash,
};
use serde_json::json;

use super::{
    rig::{assert_calm, detach, four, gauge, height_of, landed, large, reference, shows, start_linked},
    rogue::Rogue,
};
use crate::support::{
    base64, data,
    interposer::{Meddler, interpose},
    load::Load,
    until,
};

/// Once armed, it proposes a valid block of one transaction that its own node has never seen.
#[derive(Default)]
struct Withholder(parking_lot::Mutex<Option<Bytes>>);

impl Meddler for Withholder {
    fn change_proposal(&self, transactions: &mut Vec<Bytes>) {
        let Some(hidden) = self.0.lock().take() else { return };
        let height = BlockCommitment::parse(&transactions[0]).unwrap().height;
        let (block, _) = build_block(height, std::slice::from_ref(&hidden), &Limits::default(), None).unwrap();
        *transactions = vec![block[0].clone(), reference(&hidden)];
    }

    fn vouches_for(&self, proposal: &[Bytes]) -> bool {
        [1, 2].iter().any(|&seed| proposal.contains(&reference(&large(seed))))
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn bytes_that_are_given_to_nobody_are_voted_down_and_those_given_to_one_reach_all() {
    let ((mut machines, _valves), withholder) = (four().await, Arc::new(Withholder::default()));
    interpose(&mut machines[3], withholder.clone()).await;
    start_linked(&mut machines).await;
    let mut load = Load::start(&machines).await;

    let (never, rarely) = (large(1), large(2));
    *withholder.0.lock() = Some(never.clone());
    until("the others have refused it", async || {
        machines[..3].iter().all(|machine| machine.log().contains("could not be had")).then_some(())
    })
    .await;
    load.goes_on().await;

    let accomplice = Rogue::linked_to(&machines[0]).await;
    accomplice.answers.lock().insert(reference(&rarely), rarely.clone());
    *withholder.0.lock() = Some(rarely.clone());
    let height = height_of(&landed(&machines[0].rpc, &rarely).await);
    assert!(load.check(&machines).await > 0);
    for machine in &machines {
        assert_eq!(height_of(&landed(&machine.rpc, &rarely).await), height);
        assert_eq!(machine.rpc.json(&format!("/tx/{}", Hash::of(&never))).await, None);
        assert_calm(machine);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn wrong_bytes_and_floods_of_references_take_no_room_and_hold_nothing_up() {
    let (mut machines, _valves) = four().await;
    start_linked(&mut machines).await;
    let mut load = Load::start(&machines).await;

    let (mut liar, wanted) = (Rogue::linked_to(&machines[0]).await, large(1));
    liar.answers.lock().insert(reference(&wanted), large(2));
    liar.offer(&[reference(&wanted)]);
    until("the liar is dropped", async || liar.task.try_join_next()).await.unwrap();
    assert!(machines[0].log().contains("gave wrong bytes"));
    let height = detach(&machines[1], &wanted).await;
    assert_eq!(height_of(&landed(&machines[0].rpc, &wanted).await), height);

    let empty = |seed| Bytes::from([&[0xF5], &data(seed, 32)[..], &20_000u32.to_be_bytes()].concat());
    let (flooder, flood) = (Rogue::linked_to(&machines[1]).await, (0..20_000).map(empty).collect::<Vec<_>>());
    flooder.offer(&flood);
    machines[1].rpc.broadcast(&flood[..2_000]).await;
    let refusal = machines[1].rpc.call("broadcast_tx_sync", json!({ "tx": base64(&flood[2_000]) })).await;
    assert_eq!(refusal["code"], CheckCode::NotReady as u32, "{refusal}");
    until("the offers are tried", async || (flooder.times_asked.load(Relaxed) > 50).then_some(())).await;
    let waiting = machines[1].rpc.call("num_unconfirmed_txs", json!({})).await;
    assert!(waiting["total"].as_str().unwrap().parse::<u32>().unwrap() < 20, "{waiting}");
    assert!(gauge(&machines[1], "detached_bytes").await.unwrap() < 1 << 20);
    load.goes_on().await;
    assert!(flooder.times_asked.load(Relaxed) < 5_000, "offers that come to nothing are tried slowly");

    assert!(load.check(&machines).await > 0);
    for machine in &machines {
        shows(machine, "detached_bytes", 0).await;
        assert_calm(machine);
    }
}
