//! What an earlier release stored opens whole. tests/data/README.md says what is in each archive.

use std::process::Command;

use lazyledger::apps::namespace_of;
use serde_json::{Value, json};

use crate::support::{blob_data, cli::User, devnet::Devnet, list, proxy::Proxy, until};

/// Returns the home, and what its release printed about it.
pub fn unpack(name: &str) -> (User, Value) {
    let (user, archive) = (User::new(), format!("{}/tests/data/{name}.tar.gz", env!("CARGO_MANIFEST_DIR")));
    assert!(Command::new("tar").args(["-xzf", &archive, "-C"]).arg(user.home.path()).status().unwrap().success());
    let expected = serde_json::from_slice(&std::fs::read(user.path("expected.json")).unwrap()).unwrap();
    (user, expected)
}

#[tokio::test]
async fn a_home_of_format_1_opens_whole_and_goes_on() {
    opens_whole_and_goes_on("home-1").await;
}

#[tokio::test]
async fn a_home_of_format_2_opens_whole_and_goes_on() {
    opens_whole_and_goes_on("home-2").await;
}

#[tokio::test]
async fn a_checkpoint_a_state_that_started_from_it_and_a_detached_blob_open_whole() {
    let (user, expected) = unpack("checkpoint");
    let (devnet, newcomer) = (Devnet::resume(user, "").await, User::new());
    let (user, export) = (&devnet.user, &expected["export"]);
    let found = &user.json("app attestations names").await["attestations"][0];
    assert!(found["verdict"] == "true" && found["state_root"] == expected["attestation"]["state_root"], "{found}");

    let [id, root] = ["id", "state_root"].map(|name| export[name].as_str().unwrap());
    let (file, flags) =
        (user.path("names.checkpoint"), format!("--genesis {} --rpc {}", devnet.genesis(), devnet.rpc.0));
    newcomer.json(&format!("app join names {id} --checkpoint {} --state-root {root} {flags}", file.display())).await;
    for home in [user, &newcomer, &User::new()] {
        let state = home.json(&format!("app state {id} --height {} {flags}", found["height"])).await;
        assert_eq!(state["state_root"], found["state_root"]);
    }
    let (blob, hash) = (&expected["blob"], expected["blob"]["hash"].as_str().unwrap());
    assert!(devnet.rpc.json(&format!("/tx/{hash}")).await.unwrap()["reference"].is_string());
    assert_eq!(blob_data(&user.json(&format!("blob get myapp --height {}", blob["height"])).await), [[0; 20_000]]);
}

#[tokio::test]
async fn modules_their_checkpoint_a_state_set_aside_and_a_false_attestation_open_whole() {
    let (user, expected) = unpack("modules");
    let (devnet, newcomer) = (Devnet::resume(user, "").await, User::new());
    let (user, export, proxy) = (&devnet.user, &expected["export"], Proxy::before(&devnet.rpc).await);
    let own = async |line: &str| user.json(&format!("{line} --rpc {}", proxy.url)).await;
    let found = own("app attestations words").await;
    assert_eq!(found["false_attestations"], expected["false_attestations"]);
    assert!(found["state_hash"] == export["state_hash"] && found["upgrades"] == export["upgrades"], "{found}");
    assert_eq!(proxy.seen("/samples"), [""; 0], "nothing is run again");

    let [id, root] = ["id", "state_root"].map(|name| export[name].as_str().unwrap());
    let (file, flags) = (user.path("words.checkpoint"), format!("--genesis {} --rpc {}", devnet.genesis(), proxy.url));
    newcomer.json(&format!("app join words {id} --checkpoint {} --state-root {root} {flags}", file.display())).await;
    assert_eq!(newcomer.json(&format!("app get words total {flags}")).await["entries"][0]["value"], "4");

    own(&format!("app upgrade words --cancel --from-height {}", expected["upgraded_from"])).await;
    assert_eq!(own("app get words total").await["entries"], json!([]));
    assert_eq!(own("app get words count/milk").await["entries"][0]["value"], "2");
    let first_message = format!("/samples/{}/", expected["tea"]["height"]);
    assert_eq!(proxy.seen(&first_message), [""; 0], "the state that was set aside has that block");
    for module in list(&expected["modules"]) {
        let namespace = namespace_of(&module.as_str().unwrap().parse().unwrap()).to_string();
        assert!(proxy.seen("/").iter().all(|path| !path.contains(&namespace)), "no module is fetched");
    }
}

#[tokio::test]
async fn unfinished_commands_a_samplers_submit_and_a_nodes_books_go_on_and_pay_once() {
    let (user, expected) = unpack("modules");
    let devnet = Devnet::resume(user, "").await;
    let (user, fee) = (&devnet.user, "--fee 10 --fee-currency coin --fee-key alice");
    assert!(devnet.line["links"][0].as_str().unwrap().ends_with(expected["link"].as_str().unwrap()));
    let stopped_at = expected["export"]["height"].as_u64().unwrap();
    let blob = user.json(&format!("blob submit myapp --text interrupted {fee}")).await;
    assert!(blob["resumed"] == true && blob["height"].as_u64().unwrap() < stopped_at, "{blob}");
    let sent = user.json("app send words milk milk --key alice").await;
    assert!(sent["resumed"] == true && sent["outcomes"][1]["result"]["text"] == "milk has 2 of 4", "{sent}");

    // It has no fee now, so only the one that it kept gives the same transaction.
    let (_sampler, api) = user.sampler("--one-of 2 --app words").await;
    let retry = api.post("/v1/namespaces/myapp", "once").header("Idempotency-Key", "batch-1").send().await.unwrap();
    assert_eq!(retry.json::<Value>().await.unwrap(), expected["submit"]);
    let report = api.get(&format!("/v1/blocks/{}", expected["submit"]["height"])).await;
    for (field, value) in expected["verdict"].as_object().unwrap() {
        assert_eq!(report.get(field), Some(value), "{field}: nothing is drawn again");
    }
    let path = format!("/v1/apps/words/outcomes/{}", expected["tea"]["height"]);
    let outcomes =
        until("the instance runs", async || Some(api.try_get(&path).await).filter(|(status, _)| *status == 200));
    assert_eq!(outcomes.await.1, expected["outcomes"]);

    user.json(&format!("blob submit myapp --text later {fee}")).await;
    assert_eq!(user.json("currency balance coin alice").await["balance"], expected["balance"].as_u64().unwrap() - 10);
}

#[tokio::test]
async fn an_agreed_move_still_comes_at_its_height_and_its_draft_and_a_card_with_a_link_open() {
    let (user, expected) = unpack("move");
    let read = |name| serde_json::from_slice::<Value>(&std::fs::read(user.path(name)).unwrap()).unwrap();
    let signed = read("move.json");
    user.json("rules sign move.json").await;
    assert_eq!(read("move.json")["signatures"], signed["signatures"]);
    user.json("network genesis --chain-id new --out new.json card.json").await;
    assert_eq!(read("new.json")["validators"][0]["link"], read("card.json")["link"].as_str().unwrap());

    let (devnet, height) = (Devnet::resume(user, "").await, expected["height"].as_u64().unwrap());
    devnet.rpc.reaches(height).await;
    for (height, rules) in [(height - 1, "1"), (height, "2")] {
        let header = devnet.rpc.call("header", json!({ "height": height.to_string() })).await;
        assert_eq!(header["header"]["version"]["app"], rules);
    }
}

async fn opens_whole_and_goes_on(name: &str) {
    let (user, expected) = unpack(name);
    assert_eq!(user.json("store check").await, expected["store"]);
    assert_eq!(user.json("key list").await, expected["keys"]);
    assert_eq!(user.json("verify proof.json").await["blobs"][0]["commitment"], expected["blob"]["commitment"]);
    user.json("validators sign draft.json").await;
    user.json("network genesis --chain-id new --out new.json card.json").await;

    let devnet = Devnet::run(user, "").await;
    let (user, height) = (&devnet.user, &expected["blob"]["height"]);
    assert_eq!(blob_data(&user.json(&format!("blob get myapp --height {height}")).await), [b"hello"]);
    let report = devnet.api().get(&format!("/v1/blocks/{height}")).await;
    for (field, value) in expected["verdict"].as_object().unwrap() {
        assert_eq!(report.get(field), Some(value), "{field}: nothing is drawn again");
    }
    assert!(list(&report["rows"]).is_empty());

    let proxy = Proxy::before(&devnet.rpc).await;
    let balance = user.json(&format!("currency balance coin bob --rpc {}", proxy.url)).await;
    assert!(balance["balance"] == 250 && balance["state_hash"] == expected["balance"]["state_hash"], "{balance}");
    assert_eq!(proxy.seen("/samples"), [""; 0], "nothing is run again");
    let replayed =
        format!("app state {} --genesis {} --rpc {}", balance["id"].as_str().unwrap(), devnet.genesis(), proxy.url);
    assert_eq!(User::new().json(&replayed).await["state_hash"], balance["state_hash"], "old messages mean the same");
    assert_eq!(user.json("kv get notes colour").await["value"], "red");

    assert_eq!(user.json("currency send coin --key alice --to bob --amount 1").await["balance"], 749);
    user.json("validators submit draft.json").await;
    devnet.api().accepts(devnet.rpc.height().await).await;
}

#[tokio::test]
async fn a_sampler_of_format_1_still_holds_its_fraud_proof_and_its_identity() {
    still_holds_its_fraud_proof_and_its_identity("fraud-1").await;
}

#[tokio::test]
async fn a_sampler_of_format_2_still_holds_its_fraud_proof_and_its_identity() {
    still_holds_its_fraud_proof_and_its_identity("fraud-2").await;
}

async fn still_holds_its_fraud_proof_and_its_identity(name: &str) {
    let (user, expected) = unpack(name);
    let nobody = format!("--rpc 127.0.0.1:{}", crate::support::free_ports());
    let flags = format!("sampler --listen 127.0.0.1:0 --p2p-listen 127.0.0.1:0 --genesis genesis.json {nobody}");
    let (_sampler, line) = user.start(&flags).await;
    assert!(line["p2p"].as_str().unwrap().ends_with(expected["peer"].as_str().unwrap()));
    let api = crate::support::sampler::Api(line["sampler"].as_str().unwrap().into());
    assert_eq!(api.get("/v1/status").await["invalid_from"], expected["height"]);
}
