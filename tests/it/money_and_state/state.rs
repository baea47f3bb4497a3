//! State is never given up before it can be had again, and mistakes are named.

use lazyledger::{
    apps::currency,
    chain::QueryCode,
    client::{Client, Runner, RunnerOptions},
    da::Hash,
};
use serde_json::json;

use crate::{
    applications::field,
    goals::{join, key},
    support::{
        cli::User,
        cluster::{Machine, client, validators},
        devnet::Devnet,
        proxy::{Act, Proxy},
        until,
    },
};

/// Has the node prune `height`, while the home's instances keep up.
async fn prune(machine: &mut Machine, height: u64, instances: &[&str]) {
    machine.rpc.reaches(height + 60).await;
    for instance in instances {
        machine.user.json(&format!("app state {instance}")).await;
    }
    machine.stop();
    machine.start("--retain-blocks 50").await;
    let is_pruned =
        async || (machine.rpc.query(&format!("/roots/{height}")).await?.0 == QueryCode::Pruned as u64).then_some(());
    until("the height is pruned", is_pruned).await;
    machine.stop();
    machine.start("").await;
    machine.rpc.reaches(height).await;
}

#[tokio::test]
async fn on_a_pruned_chain_no_question_and_no_change_of_plan_loses_the_state() {
    let mut machine = validators(1, "").await.remove(0);
    machine.start("").await;
    machine.rpc.reaches(1).await;
    let user = &machine.user;
    user.json("key new alice").await;
    user.json("key new bob").await;
    user.json("currency create coin --balance alice=1000").await;
    user.json("kv create notes").await;
    let first = user.json("currency send coin --key alice --to bob --amount 1").await;
    user.json("currency send coin --key alice --to bob --amount 2").await;
    let set = user.json("kv set notes colour red --key alice").await["height"].as_u64().unwrap();
    prune(&mut machine, set, &["coin", "notes"]).await;
    let user = &machine.user;
    let is_whole = async || {
        assert_eq!(user.json("currency balance coin bob").await["balance"], 3);
        assert_eq!(user.json("kv get notes colour").await["value"], "red");
    };

    let past = user.json(&format!("app state coin --height {}", first["height"])).await;
    assert_eq!([&past["state_hash"], &past["height"]], [&first["state_hash"], &first["height"]]);
    user.json("app state coin --height 1").await;
    is_whole().await;

    let refused = user.run("app upgrade notes --logic kv --version 2 --from-height 1").await;
    assert!(refused.code == Some(4) && refused.stderr.contains("nothing is changed"), "{refused:?}");
    user.json(&format!("app upgrade {} --logic kv --version 2 --from-height {}", Hash::of(b"another"), set + 100_000))
        .await;
    // No message has come since, so nothing has to be run again.
    user.json(&format!("app upgrade notes --logic kv --version 2 --from-height {}", set + 1)).await;
    is_whole().await;

    // As the first release would have written it.
    let notes = user.json("app state notes").await["id"].take();
    let upgrade = json!({ "instance": notes, "from_height": 1, "logic": "kv", "version": 2 });
    user.write("apps/upgrades.json", json!({ "format": 1, "upgrades": [upgrade] }).to_string());
    assert_eq!(user.json("currency balance coin bob").await["balance"], 3, "the upgrade is not the currency's");
    user.run("kv get notes colour").await.fails_with("is kept as it was");
    user.json("app upgrade notes --from-height 1 --cancel").await;
    is_whole().await;

    user.run(&format!("currency balance coin bob --skip {}", first["height"])).await.fails_with("is kept as it was");
    is_whole().await;

    let coin = field(&first, "id");
    let options = RunnerOptions::new(user.path(&format!("apps/{coin}.db")));
    let mut runner = Runner::open(client(&[&machine]).await, coin.parse().unwrap(), options).await.unwrap();
    let newest = runner.state_hash().unwrap();
    runner.rewind_to(first["height"].as_u64().unwrap()).unwrap();
    assert_eq!(runner.state_hash().unwrap().to_string(), first["state_hash"]);
    runner.sync().await.unwrap();
    assert_eq!(runner.state_hash().unwrap(), newest);
    let names = user.path(&format!("apps/{coin}.db")).read_dir().unwrap().map(|entry| entry.unwrap().file_name());
    assert_eq!(names.filter(|name| name.to_string_lossy().starts_with("draft")).count(), 0);
}

#[tokio::test]
async fn a_skip_can_be_taken_back_after_its_block_is_pruned() {
    let mut machine = validators(1, "").await.remove(0);
    machine.start("").await;
    machine.rpc.reaches(1).await;
    let user = &machine.user;
    user.json("key new alice").await;
    user.json("kv create notes").await;
    let set = user.json("kv set notes colour red --key alice").await["height"].as_u64().unwrap();
    let colour = async |user: &User, skip: u64| {
        let flag = if skip == 0 { String::new() } else { format!("--skip {skip}") };
        user.json(&format!("kv get notes colour {flag}")).await["value"].take()
    };
    // Far enough that only the start of the chain is pruned.
    machine.rpc.reaches(set + 150).await;
    assert_eq!([colour(user, 0).await, colour(user, set).await], [json!("red"), json!(null)]);
    let kept = machine.rpc.height().await - set - 20;
    machine.stop();
    machine.start(&format!("--retain-blocks {kept}")).await;
    let is_pruned =
        async || (machine.rpc.query(&format!("/roots/{}", set + 5)).await?.0 == QueryCode::Pruned as u64).then_some(());
    until("the height is pruned", is_pruned).await;
    for (skip, expected) in [(0, json!("red")), (set + 5, json!("red")), (0, json!("red")), (set, json!(null))] {
        assert_eq!(colour(&machine.user, skip).await, expected, "skipping {skip}");
    }
}

#[tokio::test]
async fn a_rerun_that_breaks_off_leaves_the_old_state_and_one_that_ends_replaces_it() {
    let devnet = Devnet::start("").await;
    let (user, proxy) = (&devnet.user, Proxy::before(&devnet.rpc).await);
    let rpc = format!("--rpc {}", proxy.url);
    user.json("key new alice").await;
    user.json("kv create notes").await;
    let mut heights = Vec::new();
    for colour in ["red", "green", "blue"] {
        heights.push(user.json(&format!("kv set notes {colour} yes --key alice")).await["height"].take());
    }
    let get = async |flags: &str| user.run(&format!("kv get notes red {flags} {rpc} --json")).await;
    proxy.on(&format!("/samples/{}/", heights[2]), |_| Act::Refuse(4));
    get(&format!("--skip {}", heights[0])).await.fails_with("unavailable");
    assert_eq!(get("").await.json()["value"], "yes");

    proxy.be_honest();
    assert_eq!(get(&format!("--skip {}", heights[0])).await.json()["value"], json!(null));
    proxy.on(&format!("/samples/{}/", heights[2]), |_| Act::Refuse(4));
    assert_eq!(get(&format!("--skip {}", heights[0])).await.json()["value"], json!(null), "it is not run a third time");
}

#[tokio::test]
async fn an_upgrade_to_another_application_is_refused_and_upgrades_and_skips_are_shown() {
    let devnet = Devnet::start("").await;
    let user = &devnet.user;
    user.json("key new alice").await;
    let coin = field(&user.json("currency create coin --balance alice=5").await, "id");
    user.run("app upgrade coin --logic kv --version 1 --from-height 1").await.fails_with("is a currency");
    assert_eq!(user.json("currency balance coin alice").await["upgrades"], json!([]));
    user.run("app upgrade coin --from-height 1 --cancel").await.fails_with("no upgrade");

    let upgrade = json!({ "instance": coin, "from_height": 1, "logic": "kv", "version": 1 });
    user.write("apps/upgrades.json", json!({ "format": 1, "upgrades": [upgrade] }).to_string());
    user.run("currency balance coin alice").await.fails_with("--cancel");
    user.json("app upgrade coin --from-height 1 --cancel").await;
    assert_eq!(user.json("currency balance coin alice").await["balance"], 5);

    user.json("kv create notes").await;
    user.write("note", "hello");
    user.run("blob submit myapp note --fee 5 --fee-currency notes --fee-key alice").await.fails_with("not a currency");
    let upgrade = user.json("app upgrade notes --logic KV --version 2 --from-height 90000").await;
    let state = user.json("app state notes --skip 1").await;
    assert_eq!([&state["upgrades"], &state["skipped"]], [&json!([upgrade]), &json!([1])]);
    let text = user.run("app state notes --skip 1").await.stdout;
    assert!(text.contains("From height 90000, it runs as kv version 2") && text.contains("[1] skipped"), "{text}");
}

#[tokio::test]
async fn an_idle_block_writes_a_few_bytes_however_large_the_descriptor() {
    let devnet = Devnet::start("").await;
    let client = devnet.client().await;
    let coin = client.create_instance(currency::descriptor(&vec![(key(1).account(), 1); 15_000])).await.unwrap();
    let (mut runner, folder) = join(&client, coin).await;
    runner.sync().await.unwrap();
    let size = || folder.path().read_dir().unwrap().map(|file| file.unwrap().metadata().unwrap().len()).sum::<u64>();
    let before = size();
    for _ in 0..5 {
        devnet.rpc.reaches(runner.height() + 1).await;
        runner.sync().await.unwrap();
    }
    assert!(size() - before < 50_000, "{} bytes for 5 blocks", size() - before);
}

#[tokio::test]
async fn an_instance_that_is_not_found_leaves_no_store() {
    let devnet = Devnet::start("").await;
    let (client, store) = (Client::connect(devnet.options(&devnet.rpc.0)).await.unwrap(), devnet.user.path("store"));
    let error = Runner::open(client, Hash::of(b"nothing"), RunnerOptions::new(&store)).await.err().unwrap();
    assert!(error.kind() == "not_found" && !store.exists(), "{error}");
}
