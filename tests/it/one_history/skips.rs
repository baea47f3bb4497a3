//! `--skip` passes any height that cannot be had, shows nothing of it, and is never silent.

use serde_json::json;

use super::{paying, payment};
use crate::support::{
    blob_data,
    cli::User,
    devnet::Devnet,
    mock::{Data, Mock, Part},
};

async fn passes_a_withheld_transaction_0(flags: &str) {
    let (mock, live, late) = (Mock::start(paying("alice")).await, User::new(), User::new());
    let flags = format!("{} --skip 4 {flags}", mock.flags());
    let (_live, live_api) = live.sampler(&flags).await;
    live_api.accepts(3).await;
    mock.chain()
        .sign(4, paying("mallory"))
        .withhold(4, Part::FirstTransaction)
        .sign(5, paying("bob"))
        .sign_empty(6..=6);
    let (_late, late_api) = late.sampler(&flags).await;
    for api in [live_api, late_api] {
        api.accepts(6).await;
        assert_eq!(api.get("/v1/blocks/4").await["verdict"], "skipped");
        assert_eq!(api.get("/v1/blocks/4/namespaces/myapp").await["blobs"], json!([]));
        assert_eq!(api.get("/v1/blocks/4/square").await["runs"], api.get("/v1/blocks/1/square").await["runs"]);
        assert_eq!(blob_data(&api.get("/v1/blocks/5/namespaces/myapp").await), [b"pay bob"]);
        api.get("/v1/health").await;
    }
}

#[tokio::test]
async fn a_sampler_skips_a_height_whose_transaction_0_is_withheld() {
    passes_a_withheld_transaction_0("").await;
}

#[tokio::test]
async fn a_sampler_that_checks_every_header_skips_it_too() {
    passes_a_withheld_transaction_0("--every-header").await;
}

/// A home that has convicted block 2, whose server still gives its blob with a good proof.
async fn after_a_conviction() -> (Mock, User) {
    let (mock, user) = (Mock::start(Data::misordered(&payment("mallory"))).await, User::new());
    for command in ["sample --height 2", "blob get myapp --height 2"] {
        let outcome = user.run(&format!("{command} {}", mock.flags())).await;
        assert_eq!(outcome.code, Some(6), "{outcome:?}");
    }
    (mock, user)
}

#[tokio::test]
async fn no_blob_is_given_out_of_a_skipped_block() {
    let (mock, user) = after_a_conviction().await;
    let get = format!("blob get myapp --height 2 --skip 2 --commitment {}", payment("mallory").commitment());
    for output in ["", "--json", "--out -", "--out blob.bin"] {
        user.run(&format!("{get} {output} {}", mock.flags())).await.fails_with("skipped");
    }
    assert!(!user.path("blob.bin").exists());
}

#[tokio::test]
async fn a_namespace_of_a_skipped_block_is_marked_as_skipped() {
    let (mock, user) = after_a_conviction().await;
    let read = user.json(&format!("blob get myapp --height 2 --skip 2 {}", mock.flags())).await;
    assert_eq!(read["skipped"], true, "{read}");
    assert!(read["blobs"].as_array().is_none_or(Vec::is_empty), "{read}");
}

#[tokio::test]
async fn an_application_warns_when_it_skips_a_healthy_block() {
    let devnet = Devnet::start("").await;
    let user = &devnet.user;
    user.json("key new alice").await;
    user.json("kv create notes").await;
    let height = user.json("kv set notes greeting hello --key alice").await["height"].take();

    let skipping = user.run(&format!("kv get notes greeting --skip {height} --json")).await;
    assert!(skipping.stderr.contains("is available"), "{skipping:?}");
    assert_eq!([&skipping.json()["skipped"], &skipping.json()["value"]], [&json!([height]), &json!(null)]);

    let plain = user.run("kv get notes greeting --json").await;
    assert!(plain.json()["value"] == "hello" && !plain.stderr.contains("is available"), "{plain:?}");
}
