//! People pay what they typed, once.

mod commands;
mod downloads;
mod sampler;
mod submits;

use std::path::PathBuf;

use lazyledger::da::Hash;
use rustix::process::Signal;
use serde_json::Value;

use crate::{
    applications::field,
    goals::key,
    support::{
        cli::{Running, User},
        devnet::Devnet,
        proxy::{Act, Proxy},
        until,
    },
};

const FEE: &str = "--fee-currency coin --fee-key alice --fee";

/// A devnet that takes `coin` at 1 a share, of which alice has `funds` and bob a million.
async fn charging(flags: &str, funds: u64) -> (Devnet, Proxy) {
    let mut devnet = Devnet::start(flags).await;
    for name in ["alice", "bob"] {
        devnet.user.json(&format!("key new {name}")).await;
    }
    let create = format!("currency create coin --balance alice={funds} --balance bob=1000000");
    let coin = field(&devnet.user.json(&create).await, "id");
    devnet.process.stop(Signal::TERM);
    let account = key(9).account();
    devnet.user.write(
        "devnet/node0/config/lazyledger.toml",
        format!("[fees]\naccount = \"{account}\"\n[[fees.currencies]]\nid = \"{coin}\"\nmin_price_per_share = 1"),
    );
    let devnet = Devnet::resume(devnet.user, "").await;
    devnet.user.write("probe", "probe");
    devnet.user.json("blob submit probe probe --fee 2 --currency coin --key bob").await;
    let proxy = Proxy::before(&devnet.rpc).await;
    (devnet, proxy)
}

async fn balance(user: &User, who: &str) -> Value {
    user.json(&format!("currency balance coin {who}")).await["balance"].take()
}

fn journals(user: &User) -> Vec<PathBuf> {
    user.path("client/unfinished").read_dir().unwrap().map(|file| file.unwrap().path()).collect()
}

fn spawn(user: &User, proxy: &Proxy, line: &str) -> Running {
    Running::spawn(user.command(&format!("{line} --rpc {}", proxy.url)), &user.path("out"), &user.path("err"))
}

/// Kills the command once its transaction has landed, and before it has heard of that. Returns the height.
async fn interrupt(devnet: &Devnet, proxy: &Proxy, line: &str) -> u64 {
    let before = proxy.seen("/tx/").len();
    proxy.on("/tx/", |_| Act::Silence);
    let mut running = spawn(&devnet.user, proxy, line);
    let landed = until(line, async || devnet.rpc.json(proxy.seen("/tx/").get(before)?).await).await;
    running.kill();
    proxy.be_honest();
    landed["height"].as_u64().unwrap()
}

/// Kills the command while a server keeps its transaction from the chain. Returns the transaction.
async fn intercept(user: &User, proxy: &Proxy, line: &str) -> Vec<u8> {
    let (sender, sent) = std::sync::mpsc::channel();
    proxy.on("broadcast", move |call| {
        _ = sender.send(crate::support::unbase64(&call.params["tx"]));
        Act::Silence
    });
    let mut running = spawn(user, proxy, line);
    let transaction = until(line, async || sent.try_recv().ok()).await;
    running.kill();
    proxy.be_honest();
    transaction
}

fn hash(bytes: &[u8]) -> String {
    Hash::of(bytes).to_string()
}
