//! Servers that withhold rows, lie about them, or do not know the query.

use std::{
    num::NonZeroU32,
    sync::{Arc, OnceLock},
};

use lazyledger::client::{Client, ClientOptions, Genesis, Sampling, Trust};
use serde_json::json;

use super::{blobs, numbers, row_in, rows_asked};
use crate::support::{
    browser::Browser,
    cli::User,
    http,
    mock::{Data, Mock},
    proxy::{Act, Misdeed, Proxy, other_path},
    until,
    wire::edit_bytes,
};

/// A chain whose block 2 has a square of width 16, a proxy before it, and the flags for that proxy.
async fn scene() -> (Mock, Proxy, String) {
    let mock = Mock::start(Data::sound(&blobs())).await;
    let proxy = Proxy::before(&mock.rpc).await;
    let flags = format!("--genesis {} --rpc {}", mock.genesis(), proxy.url);
    (mock, proxy, flags)
}

#[tokio::test]
async fn a_block_waits_for_its_rows_and_no_retry_or_restart_draws_others() {
    let (_mock, proxy, flags) = scene().await;
    let withheld = Arc::new(OnceLock::new());
    let chosen = withheld.clone();
    proxy.on("/row/", move |call| {
        if *chosen.get_or_init(|| row_in(&call.path)) == row_in(&call.path) { Act::Refuse(4) } else { Act::Pass }
    });
    let user = User::new();
    user.write("few.toml", "one_of = 5");
    let (mut process, api) = user.sampler(&format!("{flags} --settings few.toml")).await;
    let report = api.finds(2, "unavailable").await;
    assert_eq!([&report["missing"], &report["missing_rows"]], [&json!([]), &json!([withheld.get()])]);
    assert!(numbers(&report["rows"]).len() == 6 && report["recovery_chance"].is_null(), "{report}");
    assert_eq!(api.try_get("/v1/blocks/2/namespaces/myapp").await.0, 503);

    process.kill();
    let (mut process, api) = user.sampler(&format!("{flags} --one-of 5")).await;
    let status = api.get("/v1/status").await;
    assert_eq!([&status["one_of"], &status["rows_held"], &status["accepted_height"]], [5, 5, 1]);
    proxy.be_honest();
    assert!(api.finds(2, "available").await["recovery_chance"].as_f64().unwrap() >= 0.99);
    assert_eq!(rows_asked(&proxy, 2), numbers(&report["rows"]));
    assert_eq!(proxy.seen("/row/").iter().filter(|path| Some(&row_in(path)) != withheld.get()).count(), 5);

    process.kill();
    proxy.set(|_| Act::Lose);
    let (_process, api) = user.sampler(&format!("{flags} --one-of 5")).await;
    let metrics = http().get(format!("{}/metrics", api.0)).send().await.unwrap().text().await.unwrap();
    for figure in ["one_of 5\n", "rows_held 6\n", "row_bytes_held 49152\n"] {
        assert!(metrics.contains(&format!("lazyledger_sampler_{figure}")), "{metrics}");
    }
}

#[tokio::test]
async fn without_the_flag_no_row_is_asked_for_and_with_it_an_open_block_gets_its_rows() {
    let (mock, proxy, flags) = scene().await;
    mock.chain().sign(4, Data::sound(&blobs()));
    proxy.on("/samples/4/", |_| Act::Refuse(4));
    let user = User::new();
    assert_eq!(user.json(&format!("sample --height 2 {flags}")).await.get("rows"), None);
    let (mut process, api) = user.sampler(&flags).await;
    api.finds(2, "available").await;
    api.finds(4, "unavailable").await;
    assert!(proxy.seen("/row").is_empty() && api.get("/v1/status").await["one_of"].is_null());

    process.kill();
    proxy.be_honest();
    let (_process, api) = user.sampler(&format!("{flags} --one-of 20")).await;
    assert_eq!(numbers(&api.finds(4, "available").await["rows"]).len(), 2);
    let earlier = api.finds(2, "available").await;
    assert!(earlier["rows"] == json!([]) && earlier["recovery_chance"].is_null(), "{earlier}");
}

#[tokio::test]
async fn rows_leave_with_the_samples() {
    let ((mock, _proxy, flags), user) = (scene().await, User::new());
    let flags = format!("{flags} --one-of 5 --window 2 --keep-for 1ms");
    let (mut process, api) = user.sampler(&flags).await;
    api.accepts(3).await;
    assert_eq!(api.get("/v1/status").await["rows_held"], 6);
    mock.chain().sign_empty(4..=9).sign(10, Data::sound(&blobs()));
    api.accepts(10).await;
    until("block 2 is forgotten", async || (api.get("/v1/blocks/2").await["rows"] == json!([])).then_some(())).await;
    assert_eq!(api.get("/v1/status").await["rows_held"], 6);

    process.kill();
    let store =
        rocksdb::DB::open_cf_for_read_only(&Default::default(), user.path("sampler/samples.db"), ["shares"], false)
            .unwrap();
    let keys = store
        .iterator_cf(store.cf_handle("shares").unwrap(), rocksdb::IteratorMode::Start)
        .map(|entry| entry.unwrap().0);
    assert_eq!(keys.filter(|key| key[0] == b'W').map(|key| key[8]).collect::<Vec<_>>(), [10; 6]);
}

#[tokio::test]
async fn a_false_row_is_the_servers_lie_and_convicts_nothing() {
    let (mock, proxy, flags) = scene().await;
    let flip = |field: &'static str| -> Misdeed {
        Box::new(move |_| {
            Act::Value(Box::new(move |value| edit_bytes("RowProof", value, field, |bytes| bytes[5] ^= 1)))
        })
    };
    let lies: [Misdeed; 4] = [
        flip("shares.bodies"),
        flip("right_root.digests"),
        Box::new(|call| other_path(format!("/row/2/{}", row_in(&call.path) ^ 16))),
        Box::new(|_| Act::Value(Box::new(Vec::clear))),
    ];
    for lie in lies {
        proxy.on("/row/", lie);
        let (user, command) = (User::new(), format!("sample --height 2 --one-of 5 {flags}"));
        let refused = user.run(&command).await;
        assert!(
            refused.stdout.contains("NOT available") && refused.stderr.contains("failed verification"),
            "{refused:?}"
        );
        assert_eq!(user.json(&format!("{command} --rpc {}", mock.rpc.0)).await["available"], true);
    }
}

#[tokio::test]
async fn a_node_without_the_query_gives_rows_as_samples() {
    let (mock, proxy, _) = scene().await;
    mock.chain().sign(4, Data::misencoded_in_most_rows(&blobs()));
    proxy.on("/row/", |_| Act::Refuse(1));
    let mut options = ClientOptions::new([&proxy.url]);
    options.trust = Trust::Genesis(Genesis::read(mock.genesis().as_ref()).unwrap());
    let client = Client::connect(options).await.unwrap();
    let sample = async |height| {
        client.sample_as_one_of(&client.block(height).await?, Sampling::default(), NonZeroU32::MIN).await
    };
    let outcome = sample(2).await.unwrap();
    assert!(outcome.available && outcome.rows.len() == 16, "{outcome:?}");
    assert!(proxy.seen("/samples/2/").len() == 17 && proxy.seen("/row/2/").len() <= 4);
    assert_eq!(sample(4).await.unwrap_err().kind(), "invalid");
    assert_eq!(client.void_from(), Some(4));
}

#[tokio::test]
async fn the_explorer_shows_the_rows_and_what_they_guarantee() {
    let ((mock, proxy, flags), user, browser) = (scene().await, User::new(), Browser::start().await);
    let (_process, api) = user.sampler(&format!("{flags} --one-of 10")).await;
    api.accepts(3).await;
    browser.open(&api.0).await;
    browser.shows("#status", "one of 10 · rows kept: 3 (24.6 kB)").await;
    browser.shows("#facts", "keeps 3 of the 32 whole rows").await;
    browser.shows("#facts", "If 10 such samplers accept it, it can be rebuilt with 99.63% chance").await;
    browser.shows("#legend", "whole row, kept").await;
    browser.screenshot("explorer-rows").await;

    proxy.on("/row/", |_| Act::Refuse(4));
    mock.chain().sign(4, Data::sound(&blobs()));
    api.finds(4, "unavailable").await;
    browser.eval("location.hash = '4'").await;
    browser.shows("#facts", "3 of the sampled rows did not come").await;
    browser.shows("#legend", "whole row, missing").await;
}
