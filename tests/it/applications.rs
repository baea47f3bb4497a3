//! The four applications through their commands, and a fifth from the docs.

use std::os::unix::fs::PermissionsExt;

use lazyledger::{
    apps::currency,
    chain::{Limits, Transaction},
    client::{Client, Runner, RunnerOptions},
};
use serde_json::Value;

use crate::{
    goals::{join, key},
    support::{
        cli::User,
        devnet::Devnet,
        proxy::{Act, Proxy},
        unbase64,
    },
};

pub fn field(value: &Value, name: &str) -> String {
    value[name].as_str().unwrap().into()
}

#[tokio::test]
async fn the_four_applications_work_by_name_and_by_id_and_say_why_a_message_had_no_effect() {
    let (devnet, bob) = (Devnet::start("").await, User::new());
    let (alice, rpc) = (&devnet.user, format!("--rpc {}", devnet.rpc.0));
    let (alices, bobs) =
        (field(&alice.json("key new Alice").await, "address"), field(&bob.json("key new bob").await, "address"));
    alice.run("key new alice").await.fails_with("already has a key");
    assert_eq!(alice.json("key list").await["keys"][0]["address"], alices);
    assert_eq!(alice.path("keys/alice.json").metadata().unwrap().permissions().mode() & 0o077, 0);

    let coin = field(&alice.json("currency create coin --balance alice=1,000").await, "id");
    let sent = alice.json(&format!("currency send coin --key alice --to {bobs} --amount 250")).await;
    let seen = bob.json(&format!("currency balance {coin} {bobs} {rpc}")).await;
    assert!(sent["balance"] == 750 && seen["balance"] == 250 && sent["state_hash"] == seen["state_hash"]);
    alice
        .run(&format!("currency send coin --key {alices} --to {bobs} --amount 751"))
        .await
        .fails_with("no effect: the balance is 750");
    alice.run("currency send coin --key alice --to carol --amount 1").await.fails_with("no key named carol");
    alice.run(&format!("currency balance {alices} alice")).await.fails_with("holds the descriptor");
    alice.run("petition tally coin").await.fails_with("is a currency, not a petition");

    let names = field(&alice.json("registrar create names --currency coin --account alice --price 100").await, "id");
    bob.json(&format!("app join names {names} {rpc}")).await;
    bob.run(&format!("registrar register names bob --key bob {rpc}")).await.fails_with("top it up");
    assert_eq!(bob.json(&format!("registrar top-up names --key bob --amount 200 {rpc}")).await["balance"], 200);
    bob.json(&format!("registrar register names Bob --key bob {rpc}")).await;
    bob.run(&format!("registrar register names bob --key bob {rpc}")).await.fails_with("the name is taken");
    assert_eq!(alice.json("registrar lookup names bob").await["owner"], bobs);
    assert_eq!(alice.json("currency balance coin alice").await["balance"], 950);

    let petition =
        field(&alice.json("petition open light --text More-light --currency coin --min-balance 100").await, "id");
    alice.json("petition sign light --key alice").await;
    alice.run("petition sign light --key alice").await.fails_with("signed already");
    bob.run(&format!("petition sign {petition} --key bob {rpc}")).await.fails_with("at least 100");
    assert_eq!(bob.json(&format!("petition tally {petition} {rpc}")).await["signatures"], 1);

    let store = field(&alice.json("kv create notes").await, "id");
    let first = alice.json("kv set notes colour red --key alice").await;
    bob.json(&format!("kv set {store} colour blue --key bob {rpc}")).await;
    assert_eq!(alice.json("kv get notes colour").await["value"], "blue");
    assert_eq!(
        bob.json(&format!("app state {store} --height {} {rpc}", first["height"])).await["state_hash"],
        first["state_hash"]
    );
    alice.json(&format!("app upgrade notes --logic kv --version 2 --from-height {}", first["height"])).await;
    assert_eq!(alice.json("kv get notes colour").await["value"], "red");
    assert_eq!(bob.json(&format!("kv get {store} colour {rpc}")).await["value"], "blue");
}

#[tokio::test]
async fn a_runner_stops_at_a_withheld_block_and_resumes_after_a_kill() {
    let devnet = Devnet::start("").await;
    let (client, proxy, reader) = (devnet.client().await, Proxy::before(&devnet.rpc).await, User::new());
    let coin = client.create_instance(currency::descriptor(&[(key(1).account(), 100)])).await.unwrap();
    let ((mut sender, _folder), mut heights) = (join(&client, coin).await, Vec::new());
    for _ in 0..3 {
        heights.push(sender.send(coin, &key(1), &currency::transfer(key(2).account(), 1, None)).await.unwrap().height);
    }
    let (balance, withheld) = (
        format!("currency balance {coin} {} --rpc {}", key(2).account(), proxy.url),
        format!("/samples/{}/", heights[1]),
    );
    proxy.on(&withheld, |_| Act::Refuse(4));
    reader.run(&balance).await.fails_with(&format!("stops at height {}", heights[1] - 1));
    let drawn = proxy.seen(&withheld);
    proxy.on(&withheld, |_| Act::Silence);
    let mut stuck =
        crate::support::cli::Running::spawn(reader.command(&balance), &reader.path("out"), &reader.path("err"));
    crate::support::until("it asks again", async || (proxy.seen(&withheld).len() > drawn.len()).then_some(())).await;
    stuck.kill();
    assert_eq!(proxy.seen(&withheld).last(), drawn.first(), "it never draws again");
    proxy.be_honest();
    let resumed = reader.json(&balance).await;
    assert!(resumed["balance"] == 3 && resumed["state_hash"] == sender.state_hash().unwrap().to_string());
    assert_eq!(proxy.seen(&format!("/samples/{}/", heights[0])).len(), 1, "what was run is not run again");

    // A skip changes the state, so dropping the skip runs those blocks again.
    let folder = tempfile::tempdir().unwrap();
    for (skip, expected) in [(vec![heights[1]], 2), (vec![], 3)] {
        let mut options = devnet.options(&devnet.rpc.0);
        options.skip = skip.into_iter().collect();
        let mut runner = Runner::open(Client::connect(options).await.unwrap(), coin, RunnerOptions::new(folder.path()))
            .await
            .unwrap();
        runner.sync().await.unwrap();
        assert_eq!(runner.read(coin, |state| currency::balance(state, key(2).account())).unwrap(), expected);
    }
}

#[tokio::test]
async fn the_fifth_application_of_the_docs_runs() {
    let devnet = Devnet::start("").await;
    let example = std::path::Path::new(env!("CARGO_BIN_EXE_lazyledger")).with_file_name("examples/guestbook");
    let write = async |folder: &str, arguments: &[&str]| {
        let output = tokio::process::Command::new(&example)
            .arg(&devnet.rpc.0)
            .arg(devnet.user.path(folder))
            .args(arguments)
            .output()
            .await;
        String::from_utf8(output.expect("plain `cargo test` builds the example").stdout).unwrap()
    };
    let first = write("one", &["Hello"]).await;
    let id = first.strip_suffix(" has 1 entries\n").unwrap();
    assert!(write("two", &[&"x".repeat(141), id]).await.ends_with(&format!("140 bytes\n{id} has 1 entries\n")));
    assert_eq!(write("two", &["Hello again", id]).await, format!("{id} has 2 entries\n"));
}

#[tokio::test]
async fn a_message_that_a_stranger_copies_and_lands_first_is_reported_as_done() {
    let devnet = Devnet::start("").await;
    let coin = devnet.client().await.create_instance(currency::descriptor(&[(key(1).account(), 9)])).await.unwrap();
    let (proxy, node) = (Proxy::before(&devnet.rpc).await, devnet.rpc.0.clone());
    proxy.on("broadcast", move |call| {
        let mut copy = Transaction::parse(&unbase64(&call.params["tx"]).into(), &Limits::default()).unwrap();
        copy.salt = "a stranger".into();
        let url = format!("{node}/broadcast_tx_commit?tx=0x{}", hex::encode(copy.to_bytes()));
        assert!(std::process::Command::new("curl").args(["--noproxy", "*", &url]).output().unwrap().status.success());
        Act::Pass
    });
    let (mut runner, _folder) = join(&Client::connect(devnet.options(&proxy.url)).await.unwrap(), coin).await;
    let outcome = runner.send(coin, &key(1), &currency::transfer(key(2).account(), 4, None)).await.unwrap();
    assert!(outcome.ignored.is_none() && outcome.height < runner.height(), "{outcome:?}");
    assert_eq!(runner.read(coin, |state| currency::balance(state, key(2).account())).unwrap(), 4);
}

#[tokio::test]
async fn an_instance_is_joined_through_whichever_server_keeps_its_descriptor() {
    let devnet = Devnet::start("").await;
    let (client, pruned) = (devnet.client().await, Proxy::before(&devnet.rpc).await);
    let coin = client.create_instance(currency::descriptor(&[(key(1).account(), 9)])).await.unwrap();
    let mut params = client.params().await.unwrap();
    params.earliest_height = params.latest_height + 1;
    let claim = prost::Message::encode_to_vec(&params);
    pruned.on("/params", move |_| {
        let claim = claim.clone();
        Act::Value(Box::new(|value| *value = claim))
    });
    let mut options = devnet.options(&pruned.url);
    assert_eq!(Client::connect(options.clone()).await.unwrap().descriptor(coin).await.unwrap_err().kind(), "not_found");
    options.servers.push(devnet.rpc.0.clone());
    assert_eq!(Client::connect(options).await.unwrap().descriptor(coin).await.unwrap().id(), coin);
}
