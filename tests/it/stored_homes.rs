//! What an earlier release stored opens whole. tests/data/README.md says what is in each archive.

use std::process::Command;

use serde_json::Value;

use crate::support::{blob_data, cli::User, devnet::Devnet, list, proxy::Proxy};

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
