//! What goes on failing in the background is said in the log.

use axum::{Json, response::IntoResponse};
use lazyledger::chain::CheckCode;
use serde_json::json;

use crate::{
    goals::key,
    support::{
        cli::{Running, User},
        devnet::Devnet,
        free_ports,
        proxy::{Act, Proxy},
        until,
    },
};

async fn logged_line(user: &User, file: &str, words: &str) -> String {
    let find =
        || Some(std::fs::read_to_string(user.path(file)).ok()?.lines().find(|line| line.contains(words))?.into());
    until(&format!("{file} says {words:?}"), async || find()).await
}

#[tokio::test]
async fn a_peer_that_cannot_be_reached_is_named() {
    let (devnet, user, port) = (Devnet::start("").await, User::new(), free_ports());
    let flags = format!("--rpc {} --genesis {} --peer 127.0.0.1:{port}", devnet.rpc.0, devnet.genesis());
    let (_sampler, api) = user.sampler(&flags).await;
    let line = logged_line(&user, "sampler.err", "cannot reach a peer").await;
    assert!(line.contains(&port.to_string()) && line.contains("p2p_listen"), "{line}");
    api.accepts(devnet.rpc.commit(b"myapp=all the same").await).await;
}

#[tokio::test]
async fn a_submit_that_no_node_takes_says_why_and_goes_on_trying() {
    let (devnet, user) = (Devnet::start("").await, User::new());
    let proxy = Proxy::before(&devnet.rpc).await;
    proxy.on("broadcast_tx", |_| {
        let result = json!({ "code": CheckCode::MempoolFull as u32, "log": "no room today", "codespace": "lazyledger", "data": "", "hash": "" });
        Act::Respond(Json(json!({ "jsonrpc": "2.0", "id": 1, "result": result })).into_response())
    });
    user.write("note", "hello");
    let command = user.command(&format!("blob submit myapp note --rpc {} --genesis {}", proxy.url, devnet.genesis()));
    let mut submit = Running::spawn(command, &user.path("submit.out"), &user.path("submit.err"));
    let line = logged_line(&user, "submit.err", "no node has taken the transaction yet").await;
    assert!(line.contains("no room today"), "{line}");
    proxy.be_honest();
    assert!(until("the submit ends", async || submit.0.try_wait().unwrap()).await.success());
}

#[tokio::test]
async fn a_fee_account_that_nobody_can_spend_from_is_named() {
    let (user, sound, off_curve) = (User::new(), key(9).account().to_string(), format!("02{}", "00".repeat(31)));
    user.json(&format!("init --base-port {}", free_ports())).await;
    for (flags, fault) in [
        (off_curve, Some("no ed25519 key")),
        (format!("{sound} --accept-currency {sound}=1"), Some("the id of a currency")),
        (sound, None),
    ] {
        let (mut node, line) = user.start(&format!("node --fee-account {flags}")).await;
        let warnings = line["warnings"].to_string();
        assert!(fault.map_or(!warnings.contains("are lost"), |fault| warnings.contains(fault)), "{warnings}");
        node.kill();
    }
}
