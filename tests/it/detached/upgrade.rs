//! A chain of the first release, moved to rules 2 while it runs.

use serde_json::json;

use super::rig::{assert_calm, detach, landed, post, shows, with_metrics};
use crate::{
    stored_homes::unpack,
    support::{blob_data, cli::User, cluster::Machine, data, devnet::Devnet, text, until},
};

/// The stored chain has small squares.
fn large(seed: u64) -> bytes::Bytes {
    text("large", data(seed, 20_000))
}

#[tokio::test(flavor = "multi_thread")]
async fn the_stored_chain_grows_to_four_validators_and_moves_while_its_sampler_follows() {
    let (user, expected) = unpack("home-1");
    let devnet = Devnet::run(user, "").await;
    let (user, api) = (&devnet.user, devnet.api());
    let node = &devnet.rpc.call("status", json!({})).await["node_info"];
    let peer = format!(
        "{}@{}",
        node["id"].as_str().unwrap(),
        node["listen_addr"].as_str().unwrap().trim_start_matches("tcp://")
    );
    let mut machines = futures::future::join_all((0..3).map(|_| Machine::new())).await;
    let mut draft = "validators draft more.json".to_string();
    for machine in &mut machines {
        machine.user.json(&format!("network join {} --cometbft-peer {peer}", devnet.genesis())).await;
        machine.open_data_port();
        with_metrics(machine);
        machine.start("").await;
        draft += &format!(" --add {}", machine.user.path("card.json").display());
    }
    for machine in &machines {
        machine.rpc.reaches(devnet.rpc.height().await + 1).await;
    }
    for line in [&draft, "validators sign more.json", "validators submit more.json"] {
        user.json(line).await;
    }
    assert_eq!(user.json("rules show").await["rules"], 1);

    // Node by node, each gets its link and starts again.
    for machine in &mut machines {
        machine.stop();
        let link = devnet.line["links"][0].as_str().unwrap();
        machine.user.json(&format!("network join {} --cometbft-peer {peer} --link {link}", devnet.genesis())).await;
        machine.start("").await;
        machine.rpc.reaches(devnet.rpc.height().await + 1).await;
        shows(machine, "links", 1).await;
    }
    assert_eq!(post(&machines[0].data(), &large(1)).await, 0);
    assert!(landed(&devnet.rpc, &large(1)).await["reference"].is_null(), "rules 1 have no references");

    user.run("rules draft move.json --height 2").await.fails_with("give a later --height");
    let height = devnet.rpc.height().await + 60;
    user.json(&format!("rules draft move.json --height {height}")).await;
    let file = user.path("move.json").display().to_string();
    User::new().run(&format!("rules sign {file}")).await.fails_with("this home has no node");
    for signer in [user, &machines[0].user] {
        signer.json(&format!("rules sign {file}")).await;
    }
    user.run("rules submit move.json").await.fails_with("signed by 20 of 40");
    machines[1].user.json(&format!("rules sign {file}")).await;
    let height = user.json("rules submit move.json").await["height"].as_u64().unwrap();

    until("the chain has moved", async || devnet.rpc.json("/params").await.filter(|params| params["rules"] == 2)).await;
    devnet.rpc.reaches(height + 1).await;
    for (height, rules) in [(height - 1, "1"), (height, "2")] {
        let header = devnet.rpc.call("header", json!({ "height": height.to_string() })).await;
        assert_eq!(header["header"]["version"]["app"], rules);
    }
    machines[2].rpc.reaches(height).await;
    let detached = detach(&machines[2], &large(2)).await;
    api.accepts(detached).await;
    assert_eq!(blob_data(&api.get(&format!("/v1/blocks/{detached}/namespaces/large")).await), [&large(2)[6..]]);
    assert_eq!(
        blob_data(&user.json(&format!("blob get myapp --height {}", expected["blob"]["height"])).await),
        [b"hello"]
    );
    assert_eq!(user.json("currency balance coin bob").await["balance"], 250);
    user.run("rules draft again.json --height 99999").await.fails_with("has rules 2 already");
    assert!(api.get("/v1/status").await["invalid_from"].is_null());
    machines.iter().for_each(assert_calm);
}
