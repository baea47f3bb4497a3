//! The commands of the applications and of the validators.

use lazyledger::da::Hash;
use serde_json::Value;

use super::{FEE, balance, charging, intercept, interrupt, journals};
use crate::{
    applications::field,
    goals::key,
    support::{devnet::Devnet, list, proxy::Proxy},
};

/// Interrupts the command after it has landed, and runs it again.
async fn twice(devnet: &Devnet, proxy: &Proxy, line: &str) -> Value {
    interrupt(devnet, proxy, line).await;
    let sent = proxy.seen("broadcast").len();
    let again = devnet.user.run(&format!("{line} --json --rpc {}", proxy.url)).await;
    assert_eq!(proxy.seen("broadcast").len(), sent, "{line}");
    assert!(again.json()["resumed"] == true && again.stderr.contains("finishing an earlier attempt"), "{again:?}");
    assert!(journals(&devnet.user).is_empty(), "{line}");
    again.json()
}

#[tokio::test]
async fn every_command_that_was_interrupted_is_finished_and_not_repeated() {
    let (devnet, proxy) = charging("", 1_000).await;
    let user = &devnet.user;
    // A second one would overdraw, which must not keep the first from being reported.
    let send = format!("currency send coin --key alice --to bob --amount 600 {FEE} 5");
    assert_eq!(twice(&devnet, &proxy, &send).await["balance"], 395);
    for left in [394, 393] {
        let sent = user.json("currency send coin --key alice --to bob --amount 1").await;
        assert!(sent["balance"] == left && sent["resumed"] == false, "{sent}");
    }

    let create = format!("registrar create names --currency coin --account bob --price 10 {FEE} 3");
    twice(&devnet, &proxy, &create).await;
    user.run(&create).await.fails_with("already has an instance named names");
    assert_eq!(twice(&devnet, &proxy, "registrar top-up names --key alice --amount 30").await["balance"], 30);
    twice(&devnet, &proxy, "registrar register names alice --key alice").await;
    assert_eq!(balance(user, "alice").await, 360);
    twice(&devnet, &proxy, "petition open light --text More").await;
    assert_eq!(twice(&devnet, &proxy, "petition sign light --key alice").await["signatures"], 1);
    twice(&devnet, &proxy, "kv create notes").await;
    assert_eq!(twice(&devnet, &proxy, "kv set notes colour red --key alice").await["value"], "red");

    user.json(&format!("validators draft change.json --add {}=1", key(3).account())).await;
    user.json("validators sign change.json").await;
    assert_eq!(list(&twice(&devnet, &proxy, "validators submit change.json").await["validators"]).len(), 2);
}

#[tokio::test]
async fn a_message_that_may_be_waiting_is_sent_again_as_it_was() {
    let (devnet, proxy) = charging("", 1_000).await;
    let (user, send) = (&devnet.user, format!("currency send coin --key alice --to bob --amount 100 {FEE}"));
    let held = intercept(user, &proxy, &format!("{send} 5")).await;
    assert_eq!(user.json(&format!("{send} 5")).await["balance"], 895);
    assert!(devnet.rpc.json(&format!("/tx/{}", Hash::of(&held))).await.is_some());

    interrupt(&devnet, &proxy, &format!("{send} 50")).await;
    let cheaper = user.run(&format!("{send} 2 --json")).await;
    assert!(cheaper.json()["balance"] == 745 && cheaper.json()["earlier_fee"] == 50, "{cheaper:?}");
    assert!(cheaper.stderr.contains("its own fee of 50"), "{cheaper:?}");

    // The rerun was killed too, between naming the instance and printing it.
    interrupt(&devnet, &proxy, "kv create notes").await;
    let journal = journals(user).remove(0);
    let (kept, id) = (std::fs::read(&journal).unwrap(), user.json("kv create notes").await["id"].take());
    std::fs::write(&journal, kept).unwrap();
    assert_eq!(user.json("kv create notes").await["id"], id);
}

#[tokio::test]
async fn what_is_known_to_have_no_effect_or_to_burn_coins_is_not_posted() {
    let (devnet, proxy) = charging("", 100).await;
    let user = &devnet.user;
    let names = field(&user.json("registrar create names --currency coin --account bob --price 0").await, "id");
    user.json("registrar register names taken --key bob").await;
    user.json("petition open light --text More").await;
    user.json("petition sign light --key alice").await;
    user.json("kv create notes").await;
    let coin = field(&user.json("currency balance coin alice").await, "id");
    // One that this home has run, and has no name for.
    let nameless = devnet.client().await.create_instance(lazyledger::apps::kv::descriptor()).await.unwrap().to_string();
    user.json(&format!("app state {nameless}")).await;
    // Off the curve, of order 4, and of a large order that no key has.
    let [off_curve, weak, mixed] = [2, 0, 3].map(|y| format!("{y:02x}{}", "00".repeat(31)));
    let send = |to: &str, amount: u64| format!("currency send coin --key alice --to {to} --amount {amount}");
    for (line, words) in [
        (send("bob", 101), "no effect: the balance is 95"),
        (send("bob", 96), "after its fee of 5"),
        ("registrar top-up names --key alice --amount 96".into(), "no effect: the balance is 95"),
        ("registrar top-up names --key alice --amount 0".into(), "the amount is zero"),
        ("registrar register names taken --key alice".into(), "the name is taken"),
        ("petition sign light --key alice".into(), "signed already"),
        (format!("kv set notes {} v --key alice", "k".repeat(257)), "1 to 256 bytes"),
        (send(&coin, 1), "the id of an instance"),
        (send(&names, 1), "the id of an instance"),
        (send(&nameless, 1), "the id of an instance"),
        (send(&off_curve, 1), "no ed25519 key"),
        (send(&weak, 1), "no ed25519 key"),
        (send(&mixed, 1), "no ed25519 key"),
        (format!("currency create other --balance {coin}=1"), "the id of an instance"),
        (format!("registrar create other --currency coin --account {off_curve} --price 1"), "no ed25519 key"),
    ] {
        user.run(&format!("{line} {FEE} 5 --rpc {}", proxy.url)).await.fails_with(words);
        assert!(proxy.seen("broadcast").is_empty() && journals(user).is_empty(), "{line}");
    }
    assert_eq!(user.json(&format!("{} {FEE} 5", send("bob", 95))).await["balance"], 0);
}
