//! docs/operations.md from the top: two validators, a storage node from a snapshot, and a sampler, each on its own host.

use serde_json::Value;

use super::hosts::Hosts;
use crate::support::{blob_data, cli::Running, until};

const MANUAL: &str = include_str!("../../../../docs/operations.md");
const SAMPLER_SETTINGS: &str = include_str!("../../../../cometbft-config/sampler.toml");

/// A line that the manual tells its reader to type, or the start of one.
#[track_caller]
fn told(line: &str) -> &str {
    assert!(MANUAL.contains(&format!("    {line}")), "the manual does not say: {line}");
    line
}

async fn make_keys(hosts: &Hosts, host: usize) -> Value {
    let line = told("lazyledger network keys --address 192.0.2.1:26656").replace(".1:", &format!(".{host}:"));
    let ports = if hosts.has_namespaces() { String::new() } else { format!("--base-port {}", hosts.port(host, 26657)) };
    hosts.json(host, &format!("{line} --block-time 200ms {ports}")).await
}

fn open_up(hosts: &Hosts, host: usize) {
    let (config, settings) = (".lazyledger/config/config.toml", ".lazyledger/config/lazyledger.toml");
    let closed = hosts.spell(host, "laddr = \"tcp://127.0.0.1:26657\"");
    let open = hosts.spell(host, told("laddr = \"tcp://0.0.0.0:26657\""));
    hosts.user(host).write(config, hosts.read(host, config).replace(&closed, &open));
    let listen = hosts.spell(host, told("p2p_listen = \"0.0.0.0:26660\""));
    hosts.user(host).write(settings, hosts.read(host, settings) + &listen);
}

/// CometBFT comes first, so that it is stopped first.
async fn start(hosts: &Hosts, host: usize, node: &str) -> ([Running; 2], Value) {
    let (node, line) = hosts.start(host, told(node)).await;
    ([hosts.spawn(host, told("cometbft start --home ~/.lazyledger")), node], line)
}

/// Waits for as long as heights keep coming, and returns the status.
async fn reaches(hosts: &Hosts, host: usize, height: u64) -> Value {
    let mut last = 0;
    while last < height {
        let is_further = |status: &Value| status["height"].as_u64().unwrap() > last;
        let further = async || {
            tokio::time::sleep(std::time::Duration::from_millis(300)).await;
            hosts.try_json(host, "lazyledger status").await.ok().filter(is_further)
        };
        last = until(&format!("host {host} is past block {last}"), further).await["height"].as_u64().unwrap();
    }
    hosts.json(host, "lazyledger status").await
}

async fn follow_the_manual(hosts: Hosts) {
    for (host, name) in [(1, "a.json"), (2, "b.json")] {
        make_keys(&hosts, host).await;
        hosts.user(1).write(name, hosts.read(host, ".lazyledger/card.json"));
    }
    hosts.json(1, told("lazyledger network genesis --chain-id mychain a.json b.json")).await;
    for host in 2..=4 {
        hosts.user(host).write("genesis.json", hosts.read(1, "genesis.json"));
    }
    let mut validators = Vec::new();
    for host in [1, 2] {
        assert_eq!(hosts.json(host, told("lazyledger network join genesis.json")).await["validator"], true);
        open_up(&hosts, host);
        let (programs, line) = start(&hosts, host, "lazyledger node").await;
        let own = hosts.spell(host, &format!("/ip4/192.0.2.{host}:26660/")).replace(':', "/tcp/");
        assert!(line["p2p"].as_str().unwrap().starts_with(&own), "{line}");
        validators.push(programs);
    }
    reaches(&hosts, 1, 1).await;
    hosts.user(2).write("early", "early");
    let early = hosts.json(2, "lazyledger blob submit myapp early").await["height"].as_u64().unwrap();

    // The sampler, first with flags.
    let api = async |path: &str| hosts.try_json(4, &format!("curl -fsS -m 20 127.0.0.1:26659{path}")).await.ok();
    let has_both = async || api("/v1/status").await.filter(|status| status["peers"] == 2);
    let line = "lazyledger sampler --genesis genesis.json --rpc http://192.0.2.1:26657,http://192.0.2.2:26657";
    let line = format!("{line} --peer 192.0.2.1:26660");
    let line = format!("{},192.0.2.2:26660 --listen 127.0.0.1:26659", told(&line));
    let sampler = hosts.start(4, &line).await;
    until("the sampler has both peers", has_both).await;
    drop(sampler);

    // Where names can be made up, the peer has one, which leads there only after the sampler has started.
    let mut settings = format!("{SAMPLER_SETTINGS}listen = \"127.0.0.1:26659\"\n");
    if hosts.has_namespaces() {
        hosts.set_names("192.0.2.3 storage.example");
        settings = settings.replace("192.0.2.1:26660", "storage.example:26660");
    }
    hosts.user(4).write("sampler.toml", hosts.spell(4, &settings));
    let _sampler = hosts.start(4, told("lazyledger sampler --settings sampler.toml")).await;
    if hosts.has_namespaces() {
        until("a dial fails", async || hosts.read(4, "sampler.err").contains("Connection refused").then_some(())).await;
        hosts.set_names("192.0.2.1 storage.example");
    }
    until("the sampler has its peer", async || api("/v1/status").await.filter(|status| status["peers"] == 1)).await;
    let read = until("the sampler has the blob", async || api(&format!("/v1/blocks/{early}/namespaces/myapp")).await);
    assert_eq!(blob_data(&read.await), [b"early"]);

    let status = reaches(&hosts, 1, early + 25).await;
    make_keys(&hosts, 3).await;
    let line = "lazyledger network join genesis.json --state-sync http://192.0.2.1:26657";
    let line = told(&format!("{line} --trusted-height 5000 --trusted-hash HASH"))
        .replace("5000", &status["height"].to_string())
        .replace("HASH", status["hash"].as_str().unwrap());
    hosts.json(3, &line).await;
    let synced = start(&hosts, 3, "lazyledger node").await;
    let first = reaches(&hosts, 3, 1).await;
    assert!(first["earliest_height"].as_u64().unwrap() > early, "{first}");
    reaches(&hosts, 3, first["height"].as_u64().unwrap() + 5).await;
    drop(synced);

    let _filling = start(&hosts, 3, "lazyledger node --backfill --rpc http://192.0.2.1:26657").await;
    until("it is filled", async || hosts.read(3, "node.err").contains("this node has every block").then_some(())).await;
    let get = format!("lazyledger blob get myapp --height {early}");
    let read = until("the storage node has the blob", async || hosts.try_json(3, &get).await.ok()).await;
    assert_eq!(blob_data(&read), [b"early"]);
}

#[tokio::test]
async fn the_manual_works_on_separate_hosts() {
    let hosts = Hosts::as_separate_as_possible(4);
    println!("in network namespaces: {}", hosts.has_namespaces());
    follow_the_manual(hosts).await;
}

#[tokio::test]
async fn the_manual_works_on_separate_loopback_addresses() {
    follow_the_manual(Hosts::on_loopback(4)).await;
}
