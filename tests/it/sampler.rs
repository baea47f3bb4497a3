//! The sampler on a real devnet, behind a server that misbehaves.

use std::{collections::BTreeSet, sync::Arc};

use lazyledger::da::{self, Cell, Width};
use parking_lot::Mutex;
use rand::RngCore;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{
    blob, blob_data,
    cli::User,
    data,
    devnet::Devnet,
    list,
    proxy::{Act, Call, Misdeed, Proxy, other_path},
    rng, until,
    wire::edit,
};

fn cells_in(path: &str) -> Vec<String> {
    path.rsplit('/').next().unwrap().split(',').map(String::from).collect()
}

fn cells_of(report: &Value) -> BTreeSet<String> {
    list(report).iter().map(|cell| format!("{}.{}", cell["row"], cell["col"])).collect()
}

/// A chain with one block of width 16, and a proxy before it.
async fn scene() -> (Devnet, Proxy, u64, String) {
    let devnet = Devnet::start("").await;
    let height = devnet.client().await.post(vec![blob("myapp", data(1, 100_000))]).await.unwrap().height;
    let proxy = Proxy::before(&devnet.rpc).await;
    let flags = format!("--rpc {} --genesis {}", proxy.url, devnet.genesis());
    (devnet, proxy, height, flags)
}

#[test]
fn the_smallest_fatal_withholding_is_caught_at_the_rate_of_the_formula() {
    let mut rng = rng(1);
    for (k, samples) in [(2, 2), (4, 3), (16, 1), (32, 8), (128, 16)] {
        let (width, draws) = (Width::new(k).unwrap(), 20_000);
        let withheld = |cell: &Cell| usize::from(cell.row) <= k && usize::from(cell.col) >= k - 1;
        let caught =
            (0..draws).filter(|_| da::draw_cells(width, samples, || rng.next_u32()).iter().any(withheld)).count();
        let predicted = da::confidence(width, samples);
        let deviation = (predicted * (1.0 - predicted) / f64::from(draws)).sqrt();
        assert!(
            (caught as f64 / f64::from(draws) - predicted).abs() < 4.0 * deviation,
            "k = {k}: {caught} against {predicted}"
        );
    }
}

#[tokio::test]
async fn only_withheld_cells_stay_missing_and_nothing_passes_the_block_until_they_come() {
    let (devnet, proxy, height, flags) = scene().await;
    let (later, withheld) = (devnet.rpc.commit(b"myapp=later").await, Arc::new(Mutex::new(None)));
    let chosen = withheld.clone();
    proxy.on(&format!("/samples/{height}/"), move |call| {
        let cells = cells_in(&call.path);
        if cells.contains(chosen.lock().get_or_insert_with(|| cells[3].clone())) { Act::Refuse(4) } else { Act::Pass }
    });
    let user = User::new();
    let (mut process, api) = user.sampler(&flags).await;
    let report = api.finds(height, "unavailable").await;
    assert_eq!(cells_of(&report["missing"]), BTreeSet::from([withheld.lock().clone().unwrap()]));
    assert_eq!(cells_of(&report["samples"]).len(), 14);
    api.finds(later, "available").await;
    api.accepts(height - 1).await;
    assert_eq!(api.accepted().await, height - 1);
    assert_eq!(api.try_get(&format!("/v1/blocks/{height}/namespaces/myapp")).await.0, 503);
    assert_eq!(api.try_get("/v1/health").await.0, 503);
    assert_eq!(api.get("/v1/namespaces/myapp?from=1").await["last_height"], height - 1);

    // Only the user's explicit skip goes on, and only for as long as it is given.
    process.stop(Signal::TERM);
    let (mut process, api) = user.sampler(&format!("{flags} --skip {height}")).await;
    api.accepts(later).await;
    api.finds(height, "skipped").await;
    process.stop(Signal::TERM);
    let (_process, api) = user.sampler(&flags).await;
    assert_eq!(api.accepted().await, height - 1);

    let mut events = api.stream(&format!("/v1/namespaces/myapp/stream?from={height}"), None).await;
    proxy.be_honest();
    let (_, id, first) = events.next().await;
    assert!(id == height && blob_data(&first) == [data(1, 100_000)]);
    api.accepts(later).await;
    let asked: BTreeSet<_> =
        proxy.seen(&format!("/samples/{height}/")).iter().flat_map(|path| cells_in(path)).collect();
    assert_eq!(asked, cells_of(&report["samples"]), "no retry or restart draws again");
}

#[tokio::test]
async fn a_wrong_cell_silence_and_an_endless_body_are_never_availability() {
    let (_devnet, proxy, height, flags) = scene().await;
    // A true share of the next row, with its true proof, under the name of the cell that was asked for.
    let wrong_cell = move |call: &Call| {
        let (row, col) = cells_in(&call.path)[0]
            .split_once('.')
            .map(|(row, col)| (row.parse::<u32>().unwrap(), col.parse::<u32>().unwrap()))
            .unwrap();
        let rename = move |value: &mut Vec<u8>| {
            edit("SampleProofs", value, "cells", |cells| {
                cells.as_list_mut().unwrap()[0] = prost_reflect::Value::U32(row << 11 | col << 1)
            })
        };
        Act::Both(Box::new(other_path(format!("/samples/{height}/{}.{col}", row ^ 16))), Box::new(rename))
    };
    let cases: [(&str, &str, Misdeed); 3] = [
        ("unavailable", "is not the block's", Box::new(wrong_cell)),
        ("pending", "timed out", Box::new(|_| Act::Silence)),
        ("pending", "longer than the limit", Box::new(|_| Act::Endless)),
    ];
    for (verdict, words, act) in cases {
        proxy.on("/samples", act);
        let user = User::new();
        let (_process, api) = user.sampler(&format!("{flags} --request-timeout 2s")).await;
        let has_reason =
            |report: &serde_json::Value| report["reason"].as_str().is_some_and(|reason| reason.contains(words));
        let report = until(words, async || Some(api.finds(height, verdict).await).filter(has_reason)).await;
        assert_eq!(report["missing"], report["samples"]);
        proxy.be_honest();
        api.finds(height, "available").await;
    }
}

#[tokio::test]
async fn killed_in_mid_sample_it_asks_for_the_same_cells_again() {
    let (_devnet, proxy, height, flags) = scene().await;
    proxy.on("/samples", |_| Act::Silence);
    let user = User::new();
    let (mut process, api) = user.sampler(&flags).await;
    let first = until("it asks", async || proxy.seen("/samples").pop()).await;
    assert_eq!(api.get(&format!("/v1/blocks/{height}")).await["verdict"], "pending");
    user.run(&format!("sampler --listen 127.0.0.1:0 {flags}")).await.fails_with("in use by another process");
    process.kill();
    proxy.be_honest();
    let (mut process, api) = user.sampler(&flags).await;
    api.accepts(height).await;
    assert_eq!(proxy.seen("/samples"), [first.clone(), first]);

    process.kill();
    proxy.set(|_| Act::Lose);
    let (_process, api) = user.sampler(&flags).await;
    assert_eq!(api.get(&format!("/v1/blocks/{height}")).await["verdict"], "available");
}

#[tokio::test]
async fn it_drops_a_liar_fails_over_and_refuses_another_chain() {
    let ((devnet, liar, height, flags), other) = (scene().await, Devnet::start("").await);
    liar.on("/roots", |_| other_path("/roots/1".into()));
    let (honest, user) = (Proxy::before(&devnet.rpc).await, User::new());
    let (mut process, api) = user
        .sampler(&format!(
            "{flags} --rpc {} --rpc 127.0.0.1:{} --rpc {}",
            other.rpc.0,
            crate::support::free_ports(),
            honest.url
        ))
        .await;
    api.accepts(height).await;
    let dropped = async || {
        list(&api.get("/v1/status").await["servers"]).iter().map(|server| server["dropped"] == true).collect::<Vec<_>>()
    };
    until("the other chain's server is dropped", async || dropped().await[1].then_some(())).await;
    assert_eq!(dropped().await, [!liar.seen("/roots").is_empty(), true, false, false]);
    process.stop(Signal::TERM);
    user.run(&format!("sampler --listen 127.0.0.1:0 --rpc {} --genesis {}", other.rpc.0, other.genesis()))
        .await
        .fails_with("holds chain");

    let stranger = User::new();
    let (_process, api) = stranger.sampler(&format!("--rpc {} --genesis {}", other.rpc.0, devnet.genesis())).await;
    until("it says why", async || {
        api.get("/v1/status").await["problem"].as_str()?.contains("serves chain").then_some(())
    })
    .await;
    assert_eq!(api.accepted().await, 0);
    let expired = User::new().run(&format!("sampler --listen 127.0.0.1:0 {flags} --trusting-period 1ms")).await;
    expired.fails_with("older than the trusting period");
}

#[tokio::test]
async fn catching_up_takes_one_header_unless_every_one_is_asked_for() {
    let devnet = Devnet::start("--block-time 5ms").await;
    let mut heights = Vec::new();
    for number in 0..5 {
        heights.push(devnet.rpc.commit(format!("myapp={number}").as_bytes()).await);
    }
    let last = heights[4] + 80;
    devnet.rpc.reaches(last).await;
    for every_header in [false, true] {
        let (proxy, user) = (Proxy::before(&devnet.rpc).await, User::new());
        let flags = format!("--rpc {} --genesis {} --window 10", proxy.url, devnet.genesis());
        let (_process, api) = user.sampler(&if every_header { flags + " --every-header" } else { flags }).await;
        api.accepts(last).await;
        let one_by_one = (1..last)
            .filter(|height| proxy.seen("/commitment/").contains(&format!("/commitment/{height}")))
            .count() as u64;
        assert_eq!(one_by_one, if every_header { last - 1 } else { 0 });
        assert_eq!(proxy.seen("/samples").len(), 5, "empty heights cost nothing");

        // Beyond the window the details go, and the data can still be read.
        let forgotten =
            async || Some(api.finds(heights[0], "available").await).filter(|report| report["square_width"].is_null());
        assert_eq!(until("it has left the window", forgotten).await["samples"], json!([]));
        assert_eq!(list(&api.get("/v1/namespaces/myapp?from=1").await["blocks"]).len(), 5);
    }
}

#[tokio::test]
async fn a_stream_gives_every_height_once_across_restarts_of_everything() {
    let (mut devnet, proxy, height, flags) = scene().await;
    let (user, mut last, mut blobs) = (User::new(), None, Vec::new());
    let (mut process, mut api) = user.sampler(&flags).await;
    for round in 0..3 {
        let mut events = api.stream("/v1/namespaces/myapp/stream?from=1", last).await;
        if round == 1 {
            devnet.process.stop(Signal::TERM);
            devnet = Devnet::resume(devnet.user, "").await;
            proxy.point_at(&devnet.rpc);
        }
        let newest = devnet.rpc.commit(format!("myapp={round}").as_bytes()).await;
        while last < Some(newest) {
            let (name, id, block) = events.next().await;
            assert_eq!((&name[..], id, &block["height"]), ("block", last.unwrap_or(0) + 1, &json!(id)));
            blobs.extend(blob_data(&block));
            last = Some(id);
        }
        process.kill();
        (process, api) = user.sampler(&flags).await;
    }
    assert!(blobs == [data(1, 100_000), b"0".into(), b"1".into(), b"2".into()]);

    let watched = devnet
        .user
        .run(&format!("blob watch myapp --from-height {} --to-height {} --json", height + 1, last.unwrap()))
        .await;
    assert!(
        watched.stdout.lines().flat_map(|line| blob_data(&serde_json::from_str(line).unwrap())).eq(blobs.split_off(1)),
        "{watched:?}"
    );
}
