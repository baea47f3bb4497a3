//! What a user sees: it just happens.

use lazyledger::{
    chain::{CheckCode, Transaction},
    client::Client,
    da::Hash,
};
use serde_json::json;

use super::rig::{height_of, landed, large, post, reference};
use crate::{
    end_to_end::everything,
    support::{base64, blob, cli::User, cluster::Machine, data, devnet::Devnet, list, text, unbase64, until},
};

#[tokio::test(flavor = "multi_thread")]
async fn large_posts_of_either_form_are_detached_and_all_else_stays_inline() {
    let devnet = Devnet::start("--validators 4").await;
    let (rpcs, client) = (devnet.rpcs(), Client::connect(devnet.options(devnet.data())).await.unwrap());
    let mut seed = 100;
    until("the links are up", async || {
        seed += 1;
        let probe = text("probe", data(seed, 20_000));
        assert_eq!(post(devnet.data(), &probe).await, 0);
        landed(&devnet.rpc, &probe).await["reference"].is_string().then_some(())
    })
    .await;

    let several = client.transaction(vec![blob("large", data(2, 40_000)), blob("other", "small")]).await.unwrap();
    let receipt = client.submit(&several).await.unwrap();
    assert_eq!((receipt.hash, receipt.blobs.len()), (Hash::of(&several.to_bytes()), 2));
    assert_eq!(post(devnet.data(), &large(1)).await, 0);
    for transaction in [several.to_bytes(), large(1)] {
        let found = landed(&rpcs[0], &transaction).await;
        let (height, index) = (height_of(&found).to_string(), found["index"].as_u64().unwrap() as usize);
        let block = devnet.rpc.call("block", json!({ "height": height })).await;
        assert_eq!(unbase64(&block["block"]["data"]["txs"][index]), reference(&transaction));
        assert_eq!(block["block"]["header"]["version"]["app"], "2");
        assert_eq!(unbase64(&found["reference"]), reference(&transaction));
        assert_eq!(landed(&rpcs[3], &reference(&transaction)).await["blobs"], found["blobs"]);
        let results = devnet.rpc.call("block_results", json!({ "height": height })).await;
        let events = list(&results["txs_results"][index]["events"]);
        assert_eq!(events.len(), list(&found["blobs"]).len());
        assert_eq!(events[0]["attributes"][1]["value"], found["blobs"][0]["commitment_hex"]);

        assert_eq!(
            post(devnet.line["data_ports"][3].as_str().unwrap(), &transaction).await,
            CheckCode::AlreadyCommitted as u64
        );
        let inline = rpcs[3].call("broadcast_tx_sync", json!({ "tx": base64(&transaction) })).await;
        assert_eq!(inline["code"], CheckCode::AlreadyCommitted as u32);
    }

    let (small, by_rpc) = (text("large", data(3, 16_000)), large(4));
    assert_eq!(post(devnet.data(), &small).await, 0);
    rpcs[1].commit(&by_rpc).await;
    for transaction in [small, by_rpc] {
        assert!(landed(&rpcs[0], &transaction).await["reference"].is_null());
    }

    // The same bytes, sent both ways at once.
    for seed in 5..10 {
        let (transaction, inline) = (large(seed), json!({ "tx": base64(large(seed)) }));
        tokio::join!(post(devnet.data(), &transaction), rpcs[2].call("broadcast_tx_sync", inline));
        landed(&rpcs[0], &transaction).await;
    }
    devnet.rpc.reaches(devnet.rpc.height().await + 8).await;
    assert_eq!(everything(&client, "large").await.len(), 9);
}

#[tokio::test]
async fn a_reference_cannot_be_posted_in_place_of_its_bytes() {
    let devnet = Devnet::start("").await;
    assert_eq!(post(devnet.data(), &reference(&large(1))).await, CheckCode::Malformed as u64);
    let whole = Transaction::new(vec![blob("large", data(1, 20_000))]).to_bytes();
    assert_eq!(post(devnet.data(), &whole.slice(..19_000)).await, CheckCode::Malformed as u64);
    assert_eq!(post(devnet.data(), &whole).await, 0);
    assert!(landed(&devnet.rpc, &whole).await["reference"].is_string(), "an only validator needs no link");
}

#[tokio::test]
async fn the_cards_and_the_genesis_set_up_the_links_and_a_later_choice_is_kept() {
    let (first, second, user) = (Machine::new().await, Machine::new().await, User::new());
    let cards = [&first, &second].map(|machine| machine.user.path("card.json").display().to_string());
    user.json(&format!("network genesis --chain-id test {}", cards.join(" "))).await;
    let join = format!("network join {}", user.path("genesis.json").display());
    assert_eq!(first.user.json(&join).await["links"], json!([second.link()]));
    assert_eq!(user.json(&join).await["links"], json!([first.link(), second.link()]));

    assert_eq!(
        user.json(&format!("{join} --link {} --link localhost:9", cards[1])).await["links"],
        json!([second.link(), "/dns/localhost/tcp/9"])
    );
    assert_eq!(user.json(&join).await["links"], json!([second.link(), "/dns/localhost/tcp/9"]));
    user.run(&format!("{join} --link nowhere")).await.fails_with("a link is HOST:PORT");

    assert_eq!(first.user.json("network keys").await["link"], first.link());
    let moved = first.user.json("network keys --address node.example:26656 --link-port 4000").await;
    assert!(moved["link"].as_str().unwrap().starts_with("/dns/node.example/tcp/4000/p2p/"), "{moved}");
    let settings = std::fs::read_to_string(first.user.path("config/lazyledger.toml")).unwrap();
    assert!(settings.lines().any(|line| line == "link_listen = \"0.0.0.0:4000\""));
}

#[tokio::test]
async fn the_card_of_a_running_home_has_its_ports_and_a_link_takes_none_of_them() {
    let user = User::new();
    user.json("init --base-port 28301").await;
    user.run("network keys --link-port 28301").await.fails_with("another --link-port");
    let card = user.json("network keys").await;
    let (peer, link) = (card["peer"].as_str().unwrap(), card["link"].as_str().unwrap());
    assert!(peer.ends_with("@127.0.0.1:28300") && link.contains("/tcp/28307/"), "{card}");
    user.run("network join config/genesis.json --link absent.json").await.fails_with("absent.json");
    user.write("draft.json", r#"{"format": 1, "change": 1, "validators": []}"#);
    user.run("rules sign draft.json").await.fails_with("is a draft for `lazyledger validators`");
}
