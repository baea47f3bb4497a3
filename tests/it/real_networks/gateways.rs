//! What stands between a client and a node: rate limits, balancers, maintenance pages, pruning.

use std::{
    collections::VecDeque,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

use axum::{
    http::StatusCode,
    response::{Html, IntoResponse},
};
use parking_lot::Mutex;
use rustix::process::Signal;

use crate::support::{
    blob, blob_data,
    cli::User,
    cluster::validators,
    data,
    devnet::Devnet,
    mock::{Data, Mock},
    proxy::{Act, Proxy},
    text, until,
};

async fn mock_with_a_blob() -> Mock {
    Mock::start(Data::sound(&[blob("myapp", "hello")])).await
}

fn too_many(seconds: &'static str) -> Act {
    Act::Respond((StatusCode::TOO_MANY_REQUESTS, [("retry-after", seconds)], "slow down").into_response())
}

/// Lets five requests through in any second. Returns the count of those that it refuses.
fn limit_the_rate(proxy: &Proxy) -> Arc<AtomicUsize> {
    let (passed, refused) = (Mutex::new(VecDeque::<Instant>::new()), Arc::new(AtomicUsize::new(0)));
    let count = refused.clone();
    proxy.set(move |_| {
        let mut passed = passed.lock();
        passed.retain(|when| when.elapsed() < Duration::from_secs(1));
        if passed.len() == 5 {
            count.fetch_add(1, Ordering::Relaxed);
            return too_many("1");
        }
        passed.push_back(Instant::now());
        Act::Pass
    });
    refused
}

#[tokio::test]
async fn behind_a_rate_limit_a_block_is_available_and_a_sampler_keeps_up() {
    let (devnet, user) = (Devnet::start("--block-time 250ms").await, User::new());
    let (height, proxy) = (devnet.rpc.commit(&text("myapp", data(1, 9000))).await, Proxy::before(&devnet.rpc).await);
    let (refused, flags) = (limit_the_rate(&proxy), format!("--genesis {} --rpc {}", devnet.genesis(), proxy.url));
    assert_eq!(user.json(&format!("sample --height {height} {flags}")).await["available"], true);
    assert!(refused.load(Ordering::Relaxed) > 0, "the limit was never met");

    let (_sampler, api) = user.sampler(&flags).await;
    for round in 0..3 {
        devnet.rpc.reaches(devnet.rpc.height().await + 8).await;
        api.accepts(devnet.rpc.commit(&text("myapp", data(round, 5000))).await).await;
    }
    let log = std::fs::read_to_string(user.path("sampler.err")).unwrap();
    assert!(log.contains("limits the rate") && !log.contains("not available"), "{log}");
    assert!(3 * refused.load(Ordering::Relaxed) < proxy.seen("").len(), "it keeps to the limit, for the most part");
}

#[tokio::test]
async fn a_passing_fault_is_never_called_withholding_and_never_looks_healthy() {
    let (mock, user) = (mock_with_a_blob().await, User::new());
    let proxy = Proxy::before(&mock.rpc).await;
    let flags = format!("--genesis {} --rpc {}", mock.genesis(), proxy.url);
    proxy.on("/samples", |_| too_many("3600"));
    let limited = user.run(&format!("sample --height 2 {flags}")).await;
    limited.fails_with("429");
    assert_eq!(limited.code, Some(1));

    proxy.on("/samples", |_| Act::Lose);
    let (_sampler, api) = user.sampler(&format!("{flags} --max-head-age 1h")).await;
    let complaint = async || api.try_get("/v1/health").await.1["message"].as_str()?.contains("block 2").then_some(());
    until("health names the block", complaint).await;
    let report = api.get("/v1/blocks/2").await;
    assert!(report["verdict"] == "pending" && report["reason"].as_str().unwrap().contains("502"), "{report}");
    proxy.be_honest();
    api.accepts(3).await;
    api.get("/v1/health").await;
}

#[tokio::test]
async fn an_idle_sampler_or_watcher_sends_under_four_requests_a_block() {
    let devnet = Devnet::start("--block-time 500ms").await;
    let (proxies, user) = ([Proxy::before(&devnet.rpc).await, Proxy::before(&devnet.rpc).await], User::new());
    let flags = |proxy: &Proxy| format!("--genesis {} --rpc {}", devnet.genesis(), proxy.url);
    let (_sampler, api) = user.sampler(&flags(&proxies[0])).await;
    let watcher = User::new();
    let watch = watcher.command(&format!("blob watch myapp {}", flags(&proxies[1])));
    let _watch = crate::support::cli::Running::spawn(watch, &watcher.path("out"), &watcher.path("err"));
    let first = devnet.rpc.height().await + 8;
    api.accepts(first).await;
    let before = proxies.each_ref().map(|proxy| proxy.seen("").len());
    api.accepts(first + 15).await;
    api.accepts(first + 30).await;
    for (proxy, before) in proxies.iter().zip(before) {
        let requests = &proxy.seen("")[before..];
        assert!((30..4 * 30).contains(&requests.len()), "{}: {requests:?}", requests.len());
    }
}

#[tokio::test]
async fn behind_a_balancer_over_nodes_a_block_apart_every_command_succeeds() {
    let mock = mock_with_a_blob().await;
    let (behind, balancer) = (mock.left_behind().await, Proxy::before(&mock.rpc).await);
    mock.chain().sign(4, Data::sound(&[blob("myapp", "newest")]));
    let (lagging, dice) = (behind.rpc.clone(), Mutex::new(crate::support::rng(1)));
    balancer.set(
        move |_| if rand::Rng::gen_bool(&mut *dice.lock(), 0.4) { Act::Elsewhere(lagging.clone()) } else { Act::Pass },
    );
    let (flags, regular) = (format!("--genesis {} --rpc {}", mock.genesis(), balancer.url), User::new());
    regular.json(&format!("status {}", mock.flags())).await;
    for _ in 0..10 {
        assert!(User::new().json(&format!("status {flags}")).await["height"].as_u64() >= Some(3));
        assert_eq!(User::new().json(&format!("sample {flags}")).await["available"], true);
        assert_eq!(blob_data(&regular.json(&format!("blob get myapp --height 4 {flags}")).await), [b"newest"]);
    }
}

#[tokio::test]
async fn a_maintenance_page_drops_no_server() {
    let (mock, user) = (mock_with_a_blob().await, User::new());
    let proxy = Proxy::before(&mock.rpc).await;
    proxy.set(|_| Act::Respond(Html("<h1>Back soon</h1>").into_response()));
    let (_sampler, api) = user.sampler(&format!("--genesis {} --rpc {}", mock.genesis(), proxy.url)).await;
    let has_met_it = async || api.get("/v1/status").await["problem"].as_str()?.contains("not a CometBFT").then_some(());
    until("the page is the problem", has_met_it).await;
    assert_eq!(api.get("/v1/status").await["servers"][0]["dropped"], false);
    proxy.be_honest();
    api.accepts(3).await;
}

#[tokio::test]
async fn a_slow_clock_is_named_and_blames_no_server() {
    let (mock, user) = (mock_with_a_blob().await, User::new());
    // The mock's blocks take a millisecond each, and began five minutes ago.
    mock.chain().sign_empty(400_000..=400_000);
    user.run(&format!("status {}", mock.flags())).await.fails_with("--clock-drift");
    let watch = user.command(&format!("blob watch myapp --from-height 1 {}", mock.flags()));
    let _watch = crate::support::cli::Running::spawn(watch, &user.path("out"), &user.path("err"));
    let has_said = async || std::fs::read_to_string(user.path("err")).unwrap().contains("--clock-drift").then_some(());
    until("the watcher says why it waits", has_said).await;
    let (_sampler, api) = user.sampler(&mock.flags()).await;
    let is_named = async || api.get("/v1/status").await["problem"].as_str()?.contains("--clock-drift").then_some(());
    until("the sampler names the clock", is_named).await;
    assert_eq!(api.get("/v1/status").await["servers"][0]["dropped"], false);
    assert_eq!(User::new().json(&format!("status {} --clock-drift 5m", mock.flags())).await["height"], 400_000);
}

#[tokio::test]
async fn a_sampler_that_was_off_past_the_retention_says_pruned_and_what_to_do() {
    let (mut node, user) = (validators(1, "").await.remove(0), User::new());
    node.start("--retain-blocks 20").await;
    let flags = format!("--genesis {} --rpc {}", node.genesis(), node.rpc.0);
    let (mut sampler, api) = user.sampler(&flags).await;
    api.accepts(2).await;
    sampler.stop(Signal::TERM);
    let height = node.rpc.commit(&text("myapp", "missed")).await;
    let kept_from = async || node.rpc.json("/params").await?["earliest_height"].as_u64().filter(|from| *from > height);
    until("the block is pruned", kept_from).await;

    let (mut sampler, api) = user.sampler(&flags).await;
    api.finds(height, "pruned").await;
    let (code, error) = api.try_get(&format!("/v1/blocks/{height}/namespaces/myapp")).await;
    assert!(code == 410 && error["message"].as_str().unwrap().contains("--from-height"), "{error}");
    let (status, (code, health)) = (api.get("/v1/status").await, api.try_get("/v1/health").await);
    assert!(status["pruned"].as_u64() > Some(0) && status["unavailable"] == 0, "{status}");
    assert!(code == 503 && health["message"].as_str().unwrap().contains("--from-height"), "{health}");
    sampler.stop(Signal::TERM);

    let (_sampler, api) = user.sampler(&format!("{flags} --from-height latest")).await;
    api.accepts(node.rpc.commit(&text("myapp", "again")).await).await;
    api.get("/v1/health").await;
}

#[tokio::test]
async fn a_block_is_not_called_pruned_while_a_server_that_may_keep_it_is_down() {
    let (mock, user) = (mock_with_a_blob().await, User::new());
    let (pruning, archive) = (Proxy::before(&mock.rpc).await, Proxy::before(&mock.rpc).await);
    pruning.on("/namespace", |_| Act::Refuse(lazyledger::chain::QueryCode::Pruned as u32));
    archive.set(|_| Act::Lose);
    let get = format!("blob get myapp --height 2 --genesis {} --rpc {}", mock.genesis(), pruning.url);
    assert_eq!(user.run(&get).await.code, Some(4));
    user.run(&format!("{get},{}", archive.url)).await.fails_with(&format!("no answer from {}", archive.url));
}
