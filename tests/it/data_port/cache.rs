//! The shipped nginx.conf, in a real nginx.

use std::{path::Path, process::Command};

use axum::{Json, response::IntoResponse};
use lazyledger::da::Hash;
use prost::Message;
use reqwest::Response;
use serde_json::{Value, json};

use super::{
    node::{Frames, Node, ask, from, header, outcome},
    openapi::is_as_described,
};
use crate::{
    money_and_state::fair_fees::rig::Rig,
    support::{
        base64, blob, blob_data,
        cli::{Running, User},
        data, free_ports, http,
        mock::Data,
        proxy::Act,
        text, until,
    },
};

struct Nginx {
    _process: Running,
    _folder: User,
    url: String,
}

impl Nginx {
    /// Only the file's two addresses and its folder are changed.
    async fn before(node: &str) -> Self {
        let (folder, address) = (User::new(), format!("127.0.0.1:{}", free_ports()));
        let mut site = include_str!("../../../cometbft-config/nginx.conf").to_string();
        for (shipped, here) in [
            ("server 127.0.0.1:26662", format!("server {}", node.trim_start_matches("http://"))),
            ("listen 8080", format!("listen {address}")),
            ("/var/lib/nginx/lazyledger", folder.path("cache").display().to_string()),
        ] {
            assert!(site.contains(shipped), "{shipped}");
            site = site.replace(shipped, &here);
        }
        let site = folder.write("site.conf", site);
        let temporary =
            ["client_body", "proxy", "fastcgi", "scgi", "uwsgi"].map(|name| format!("{name}_temp_path {name};"));
        // Its workers would else be a user who cannot enter the folder.
        let user = if rustix::process::geteuid().is_root() { "user root;" } else { "" };
        let http = format!("http {{ access_log off; {} include {site}; }}", temporary.concat());
        let main = folder.write("nginx.conf", format!("{user} daemon off; pid nginx.pid; events {{}} {http}"));
        let places = [concat!(env!("CARGO_MANIFEST_DIR"), "/.tools/bin/nginx"), "/usr/sbin/nginx"];
        let mut command = Command::new(places.into_iter().find(|place| Path::new(place).exists()).unwrap_or("nginx"));
        command.args(["-e", "stderr", "-c", &main, "-p"]).arg(folder.home.path());
        let mut process = Running::spawn(command, &folder.path("out"), &folder.path("err"));
        until("nginx listens", async || {
            assert!(
                process.0.try_wait().unwrap().is_none(),
                "{}",
                std::fs::read_to_string(folder.path("err")).unwrap()
            );
            tokio::net::TcpStream::connect(&address).await.ok()
        })
        .await;
        Self { _process: process, _folder: folder, url: format!("http://{address}") }
    }

    async fn get(&self, path: &str) -> Response {
        http().get(format!("{}/v1/{path}", self.url)).send().await.unwrap()
    }

    async fn caches(&self, path: &str) -> bool {
        self.get(path).await.bytes().await.unwrap();
        header(&self.get(path).await, "x-cache") == "HIT"
    }
}

#[tokio::test]
async fn the_cache_carries_reads_and_keeps_nothing_that_can_change() {
    let mut node = Node::start("data.trusted_proxies = '127.0.0.1'").await;
    let (nginx, transaction) = (Nginx::before(&node.url).await, text("myapp", data(1, 2_000_000)));
    let (found, ahead) = (format!("query/json/tx/{}", Hash::of(&transaction)), node.machine.rpc.height().await + 60);
    let early = format!("query/commitment/{ahead}");
    for (path, expected) in [(&found, (404, 6)), (&early, (425, 2))] {
        assert!(!nginx.caches(path).await && outcome(&nginx.get(path).await) == expected, "{path}");
    }
    for path in [
        "params",
        "validators",
        "commitment/latest",
        "range/1/latest/myapp",
        "range/1/999999/myapp",
        "fraud",
        "fraud/1/2",
    ] {
        assert!(!nginx.caches(&format!("query/{path}")).await, "{path}");
    }
    assert!(!nginx.caches("standing").await && !nginx.caches("blocks/latest").await);

    let mut frames = Frames(nginx.get("stream").await, Vec::new());
    assert!(!frames.next().await.is_empty());
    assert_eq!(ask(http().post(format!("{}/v1/transactions", nginx.url)).body(transaction)).await, (200, 0));
    let landed = until("it is found", async || nginx.get(&found).await.error_for_status().ok()).await;
    let height = landed.json::<Value>().await.unwrap()["height"].as_u64().unwrap();
    node.machine.rpc.reaches(ahead.max(height) + 2).await;
    assert_eq!(outcome(&nginx.get(&early).await), (200, 0));

    let reads =
        ["blocks/H", "query/roots/H", "query/samples/H/0.0,5.7", "query/namespace/H/myapp", "query/json/rows/H"];
    for path in reads.map(|path| path.replace('H', &height.to_string())) {
        let (direct, before) =
            (node.get(&format!("/v1/{path}")).await.bytes().await.unwrap(), node.figure("requests_total").await);
        assert!(nginx.caches(&path).await, "{path}");
        for _ in 0..10 {
            assert_eq!(nginx.get(&path).await.bytes().await.unwrap(), direct, "{path}");
        }
        assert_eq!(node.figure("requests_total").await, before + 1, "{path}");
    }

    assert_eq!(ask(http().post(&nginx.url).body("{}")).await, (400, 1), "a client finds out what it speaks to");
    assert_eq!(ask(http().post(format!("{}/v1/transactions", nginx.url)).body(vec![0; 10 << 20])).await, (413, 1));
    drop(frames);
    node.machine.stop();
    assert_eq!(outcome(&nginx.get(&format!("query/roots/{height}")).await), (200, 0));
    assert_eq!(outcome(&nginx.get("query/params").await), (502, 8), "nothing stale stands in for the node");
}

#[tokio::test]
async fn callers_behind_the_cache_have_limits_of_their_own() {
    let node = Node::start("data.trusted_proxies = '127.0.0.1'\ndata.per_address.connections = 2").await;
    let (nginx, mut open) = (Nginx::before(&node.url).await, Vec::new());
    for (source, claimed, status) in [(2, "127.1.0.1", 200), (2, "127.1.0.2", 429), (3, "127.1.0.1", 200)] {
        let request = from(source).get(format!("{}/v1/stream", nginx.url)).header("x-forwarded-for", claimed);
        open.push(request.send().await.unwrap());
        assert_eq!(open.last().unwrap().status(), status);
    }
}

#[tokio::test]
async fn a_fraud_proof_reaches_a_sampler_behind_the_cache() {
    let (address, square) = (format!("127.0.0.1:{}", free_ports()), Data::misordered(&blob("myapp", "hidden")));
    let rig = Rig::start(&format!("--data-listen {address} --p2p-listen 127.0.0.1:0")).await;
    let (nginx, user) = (Nginx::before(&address).await, User::new());
    let flags = format!("--genesis {} --rpc {}", rig.machine.genesis(), nginx.url);
    let (_sampler, api) = user.sampler(&flags).await;
    let honest = rig.machine.rpc.commit(b"myapp=honest").await;
    api.accepts(honest).await;
    assert_eq!(blob_data(&api.get(&format!("/v1/blocks/{honest}/namespaces/myapp")).await), [b"honest"]);

    // The node has no proof until it is shown the roots. Until then, the cache sees all that there is of the block.
    let roots = base64(square.roots().encode_to_vec());
    rig.meddling.lock().forges = Some(square);
    let height = until("the block is forged", async || rig.meddling.lock().forged_at).await;
    rig.passes_blocks(3).await;
    assert!(
        nginx.caches(&format!("blocks/{height}")).await && nginx.caches(&format!("query/commitment/{height}")).await
    );
    let (verdict, withheld) = (format!("query/fraud/{height}/{height}"), format!("query/roots/{height}"));
    assert!(nginx.get(&verdict).await.bytes().await.unwrap().is_empty() && !nginx.caches(&withheld).await);
    let direct = async || http().get(format!("http://{address}/v1/{withheld}")).send().await.unwrap();
    assert_eq!(is_as_described("/v1/query/{path}", direct().await).await, 503);

    rig.proxy.set(move |call| {
        if call.path != format!("/roots/{height}") {
            return Act::Pass;
        }
        let answer = json!({ "jsonrpc": "2.0", "id": 1, "result": { "response": { "code": 0, "value": roots } } });
        Act::Respond(Json(answer).into_response())
    });
    api.finds(height, "invalid").await;
    assert!(!nginx.get(&verdict).await.bytes().await.unwrap().is_empty());
    assert_eq!(is_as_described("/v1/query/{path}", direct().await).await, 409);
    assert!(!nginx.caches(&verdict).await && !nginx.caches(&withheld).await);
    let late = User::new().run(&format!("blob get myapp --height {height} {flags}")).await;
    assert_eq!(late.code, Some(6), "{late:?}");
}
