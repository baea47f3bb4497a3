//! A cheating majority on real CometBFT. The demonstrations check each step themselves, and fail if one does not hold.

use serde_json::json;

use crate::support::{blob_data, cli::User, devnet::Devnet, free_ports, unbase64, until, wire};

#[tokio::test]
async fn withheld_blocks_are_refused_or_rebuilt() {
    let outcome = User::new().json("demo withhold").await;
    assert_eq!(outcome["withheld"]["trials"], 120);
    assert_eq!(
        outcome["rebuilt"]["heights"][1].as_u64(),
        outcome["rebuilt"]["heights"][0].as_u64().map(|height| height + 1)
    );
    let few = &outcome["few"];
    assert_eq!([&few["samplers"], &few["rows_each"], &few["bytes_read"]], [20, 10, 7_897_084]);
    assert!((610_000..720_000).contains(&few["most_bytes_downloaded"].as_u64().unwrap()), "{few}");
}

#[tokio::test]
async fn malformed_blocks_and_false_histories_end_in_proofs_that_anyone_can_check() {
    let user = User::new();
    let outcome = user.json("demo bad-encoding").await;
    assert_eq!(outcome["forged"]["forgers_banned"], 4);
    let nobody = format!("--rpc 127.0.0.1:{}", free_ports());
    let text = |scene: &str, field: &str| outcome[scene][field].as_str().unwrap();
    for (scene, fault, other) in [
        ("parity", "bad_encoding", "order"),
        ("order", "axis_out_of_order", "history"),
        ("history", "history", "parity"),
    ] {
        let verify =
            |trusted| format!("verify {} --genesis {} {nobody}", text(scene, "proof"), text(trusted, "genesis"));
        let file: serde_json::Value = serde_json::from_slice(&std::fs::read(text(scene, "proof")).unwrap()).unwrap();
        assert!(!wire::has_unknown_fields(&wire::decode("FraudProof", &unbase64(&file["fraud_proof"]))));
        let verified = User::new().json(&verify(scene)).await;
        assert_eq!([&verified["fault"], &verified["height"]], [&json!(fault), &outcome[scene]["height"]]);
        User::new().run(&verify(other)).await.fails_with("is trusted");
    }

    // A reader who had gone past the block is told to undo it.
    let height = outcome["parity"]["height"].as_u64().unwrap();
    let flags = format!("--home {} --genesis {} {nobody}", text("parity", "home"), text("parity", "genesis"));
    let (mut process, api) = user.sampler(&flags).await;
    let (name, id, event) = api.stream("/v1/namespaces/myapp/stream", Some(height + 1)).await.next().await;
    assert_eq!((&name[..], id, &event["height"]), ("undo", height - 1, &json!(height)));
    assert_eq!(api.try_get(&format!("/v1/blocks/{height}/namespaces/myapp")).await.0, 409);
    assert_eq!(api.get("/v1/fraud").await["frauds"][0]["fault"], "bad_encoding");

    process.kill();
    let (_process, guarded) = user.sampler(&format!("{flags} --token secret")).await;
    crate::explorer::shows_the_fraud(&guarded.0, height).await;
}

#[tokio::test]
async fn a_sampler_finds_peers_through_its_peers_and_keeps_its_identity() {
    let devnet = Devnet::start("").await;
    let (flags, users) =
        (format!("--rpc {} --genesis {}", devnet.rpc.0, devnet.genesis()), [User::new(), User::new(), User::new()]);
    let listening = |peer: &str| format!("sampler --listen 127.0.0.1:0 --p2p-listen 127.0.0.1:0 {flags} {peer}");
    let (mut hub, first) = users[0].start(&listening("")).await;
    let through_hub = format!("--peer {}", first["p2p"].as_str().unwrap());
    let (_second, _) = users[1].start(&listening(&through_hub)).await;
    let (_third, api) = users[2].sampler(&format!("{flags} {through_hub}")).await;
    until("it has two peers", async || (api.get("/v1/status").await["peers"] == 2).then_some(())).await;
    let height = devnet.rpc.commit(b"myapp=hello").await;
    assert_eq!(blob_data(&api.get(&format!("/v1/blocks/{height}/namespaces/myapp")).await), [b"hello"]);

    hub.kill();
    let id = |line: &serde_json::Value| line["p2p"].as_str().unwrap().rsplit('/').next().unwrap().to_string();
    assert_eq!(id(&users[0].start(&listening("")).await.1), id(&first));
}
