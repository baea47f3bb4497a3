//! A server with no keys can neither crash a client nor hold it up.

use std::time::Duration;

use super::{paying, storage_node};
use crate::support::{
    blob_data,
    cli::User,
    mock::Mock,
    proxy::{Act, Proxy},
    sampler::Api,
    until,
};

/// Replaces the first text value of `field`.
fn set_text(answer: &mut String, field: &str, value: &str) {
    let key = format!(r#""{field}":""#);
    let start = answer.find(&key).unwrap() + key.len();
    let end = start + answer[start..].find('"').unwrap();
    answer.replace_range(start..end, value);
}

type Garble = fn(&mut String);

const GARBLES: [(&str, Garble); 3] = [
    ("a time past the calendar", |answer| set_text(answer, "time", "9999-12-31T23:59:59-01:00")),
    ("a broken signature before the real one", |answer| {
        *answer = answer.replace(r#""signature":"#, r#""signature":"=","signature":"#);
    }),
    ("a broken signature, and a byte after the JSON", |answer| {
        set_text(answer, "signature", "=");
        answer.push('x');
    }),
];

async fn garbling(mock: &Mock, garble: Garble) -> Proxy {
    let proxy = Proxy::before(&mock.rpc).await;
    proxy.on("commit", move |_| {
        Act::Text(Box::new(move |answer| {
            if answer.contains("signed_header") {
                garble(answer);
            }
        }))
    });
    proxy
}

#[derive(Clone, Copy, Debug)]
enum Listed {
    First,
    Second,
}

/// A server for each way to garble, and the `--rpc` flag that lists them beside the honest one.
async fn all_garbling(mock: &Mock, listed: Listed) -> (Vec<Proxy>, String) {
    let hostile = futures::future::join_all(GARBLES.map(|(_, garble)| garbling(mock, garble))).await;
    let flag = servers(mock, &hostile.iter().map(|proxy| &proxy.url[..]).collect::<Vec<_>>().join(","), listed);
    (hostile, flag)
}

fn servers(mock: &Mock, hostile: &str, listed: Listed) -> String {
    match listed {
        Listed::First => format!("--rpc {hostile},{}", mock.rpc.0),
        Listed::Second => format!("--rpc {},{hostile}", mock.rpc.0),
    }
}

/// Signs a block that pays Bob, and returns its height.
fn pay_bob(mock: &Mock) -> u64 {
    let mut chain = mock.chain();
    let height = chain.head() + 1;
    chain.sign(height, paying("bob"));
    height
}

/// Waits until each of them has sent its answer.
async fn all_are_asked(hostile: &[Proxy]) {
    let asked = async || hostile.iter().all(|proxy| !proxy.seen("commit").is_empty()).then_some(());
    until("every hostile server is asked for a header", asked).await;
}

#[tokio::test]
async fn a_command_works_through_the_honest_server() {
    let (mock, mut failures) = (Mock::start(paying("alice")).await, Vec::new());
    for (name, garble) in GARBLES {
        for listed in [Listed::First, Listed::Second] {
            let hostile = garbling(&mock, garble).await;
            let line = format!("status --json --genesis {} {}", mock.genesis(), servers(&mock, &hostile.url, listed));
            let outcome = User::new().run(&line).await;
            if outcome.code != Some(0) || outcome.json()["height"] != 3 {
                failures.push(format!("{name}, listed {listed:?}: {outcome:?}"));
            }
        }
    }
    assert!(failures.is_empty(), "{failures:#?}");
}

#[tokio::test]
async fn a_command_with_no_other_server_fails_cleanly() {
    let mock = Mock::start(paying("alice")).await;
    for (name, garble) in GARBLES {
        let hostile = garbling(&mock, garble).await;
        let outcome = User::new().run(&format!("status --genesis {} --rpc {}", mock.genesis(), hostile.url)).await;
        assert!(!outcome.stderr.contains("panicked"), "{name}: {outcome:?}");
        // Of two values under one key the last counts, and here that is the true signature.
        if outcome.code != Some(0) || !name.contains("before the real one") {
            outcome.fails_with(&hostile.url);
        }
        assert!(!hostile.seen("commit").is_empty(), "{name}");
    }
}

#[tokio::test]
async fn a_sampler_works_through_the_honest_server() {
    for listed in [Listed::First, Listed::Second] {
        let (mock, user) = (Mock::start(paying("alice")).await, User::new());
        let (hostile, servers) = all_garbling(&mock, listed).await;
        let (_process, api) = user.sampler(&format!("--genesis {} {servers}", mock.genesis())).await;
        api.accepts(3).await;
        api.accepts(pay_bob(&mock)).await;
        all_are_asked(&hostile).await;
        let height = pay_bob(&mock);
        api.accepts(height).await;
        assert_eq!(blob_data(&api.get(&format!("/v1/blocks/{height}/namespaces/myapp")).await), [b"pay bob"]);
        api.get("/v1/health").await;
    }
}

async fn a_storage_node_works_through_the_honest_server(listed: Listed) {
    let mock = Mock::start(paying("alice")).await;
    let (hostile, servers) = all_garbling(&mock, listed).await;
    let (node, _) = storage_node(&mock, &servers).await;
    let serves = async |height| {
        let answer = until(&format!("the node serves block {height}"), async || {
            assert!(!node.log().contains("panicked"), "{}", node.log());
            node.rpc.json(&format!("/namespace/{height}/myapp")).await
        })
        .await;
        blob_data(&answer)
    };
    assert_eq!(serves(2).await, [b"pay alice"]);
    all_are_asked(&hostile).await;
    assert_eq!(serves(pay_bob(&mock)).await, [b"pay bob"]);
}

#[tokio::test]
async fn a_storage_node_outlives_hostile_servers_listed_first() {
    a_storage_node_works_through_the_honest_server(Listed::First).await;
}

#[tokio::test]
async fn a_storage_node_outlives_hostile_servers_listed_second() {
    a_storage_node_works_through_the_honest_server(Listed::Second).await;
}

/// Accepts six blocks, one after another, in the time that two requests take to time out.
async fn keeps_up(mock: &Mock, api: &Api) {
    let follow = async {
        for _ in 0..6 {
            api.accepts(pay_bob(mock)).await;
        }
    };
    let in_time = tokio::time::timeout(Duration::from_secs(40), follow).await.is_ok();
    assert!(in_time, "it fell behind: {}, and {}", api.get("/v1/status").await, api.try_get("/v1/health").await.1);
}

#[tokio::test]
async fn a_slow_second_server_does_not_set_the_pace() {
    let (mock, user) = (Mock::start(paying("alice")).await, User::new());
    let (honest, slow) = (Proxy::before(&mock.rpc).await, Proxy::before(&mock.rpc).await);
    slow.set(|_| Act::Late(Duration::from_secs(8)));
    let (_process, api) =
        user.sampler(&format!("--genesis {} --rpc {},{}", mock.genesis(), honest.url, slow.url)).await;
    api.accepts(3).await;

    // The honest server loses one answer, which gives the slow one its turn.
    honest.on("/commitment/4", |_| Act::Lose);
    pay_bob(&mock);
    until("an answer is lost", async || honest.seen("/commitment/4").pop()).await;
    honest.be_honest();
    keeps_up(&mock, &api).await;
    assert!(!slow.seen("").is_empty());
}

#[tokio::test]
async fn a_second_server_that_shows_another_header_and_stalls_holds_nothing_up() {
    let (mock, user) = (Mock::start(paying("alice")).await, User::new());
    let stalling = Proxy::before(&mock.rpc).await;
    // The header names other validators, and the server never says who they are.
    stalling.set(|call| match &call.method[..] {
        "commit" => Act::Result(Box::new(|result| {
            result["signed_header"]["header"]["validators_hash"] = "AB".repeat(32).into();
        })),
        "validators" => Act::Silence,
        _ => Act::Pass,
    });
    let (_process, api) = user.sampler(&format!("{} --rpc {}", mock.flags(), stalling.url)).await;
    keeps_up(&mock, &api).await;
    assert!(!stalling.seen("commit").is_empty());
}
