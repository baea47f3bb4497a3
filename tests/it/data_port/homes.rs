//! Opening the port, and how a home's commands and a devnet find it.

use std::net::TcpListener;

use super::node::{Node, ask};
use crate::support::{blob_data, cli::User, devnet::Devnet, free_ports, http, list};

#[tokio::test]
async fn a_homes_commands_use_the_port_while_it_is_open_and_cometbft_otherwise() {
    let mut node = Node::start("").await;
    node.machine.user.write("hello", "hello");
    let receipt = node.machine.user.json("blob submit myapp hello").await;
    let read = format!("blob get myapp --height {}", receipt["height"]);
    assert_eq!(node.figure("posts_total").await, 1);
    let before = node.figure("requests_total").await;
    assert_eq!(blob_data(&node.machine.user.json(&read).await), [b"hello"]);
    assert!(node.figure("requests_total").await > before);

    // A killed node leaves its notice behind, and its port goes to a program that never answers.
    node.machine.node.take().unwrap().kill();
    node.machine.consensus = None;
    let notice = node.machine.user.path("data/lazyledger.port.json");
    let squatter = TcpListener::bind(node.url.trim_start_matches("http://")).unwrap();
    node.machine.user.write("config/lazyledger.toml", "");
    let line = node.machine.start("").await;
    assert!(line["data"].is_null() && notice.exists());
    node.machine.rpc.reaches(line["height"].as_u64().unwrap() + 1).await;
    assert_eq!(blob_data(&node.machine.user.json(&read).await), [b"hello"]);
    squatter.set_nonblocking(true).unwrap();
    assert!(squatter.accept().is_err());

    node.machine.stop();
    assert!(node.machine.start("--data-listen localhost:0").await["data"].is_string());
    node.machine.stop();
    assert!(!notice.exists());
}

#[tokio::test]
async fn a_devnet_opens_a_port_for_each_node_and_its_sampler_uses_them() {
    let devnet = Devnet::with_sampler("--validators 2").await;
    let ports = list(&devnet.line["data_ports"]);
    assert!(ports.len() == 2 && ports[0] == devnet.data());
    for url in ports {
        assert_eq!(ask(http().get(format!("{}/v1/query/params", url.as_str().unwrap()))).await, (200, 0));
    }
    devnet.api().accepts(devnet.rpc.commit(b"myapp=hello").await).await;
    assert!(list(&devnet.api().get("/v1/status").await["servers"]).iter().map(|server| &server["url"]).eq(ports));
}

#[tokio::test]
async fn a_bad_setting_or_a_port_in_use_stops_the_start_by_name() {
    let user = User::new();
    user.json(&format!("init --base-port {}", free_ports() + 1)).await;
    let template = std::fs::read_to_string(user.path("config/lazyledger.toml")).unwrap();
    user.write("config/lazyledger.toml", template.replace("# data.", "data."));
    assert!(user.start("node --data-listen 127.0.0.1:0").await.1["data"].is_string(), "the template's keys are real");

    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    for (text, words) in [
        (&format!("data_listen = '{}'", taken.local_addr().unwrap())[..], "cannot open the data port on 127.0.0.1:"),
        ("data_listen = '26662'", "data_listen"),
        ("data.trusted_proxies = ['127.0.0.0/33']", "data.trusted_proxies: \"127.0.0.0/33\" is neither"),
        ("data.post_origins = ['app.example']", "data.post_origins: an origin looks like"),
        ("data.post_origins = ['https://*.example']", "data.post_origins"),
        ("data.timeout = '2days'", "data.timeout"),
        ("data.in_all.connections = 0", "data.in_all.connections"),
        ("data.per_address.conections = 5", "unknown field"),
        ("[fees]\ndata.timeout = '5s'", "data is below [fees]"),
    ] {
        user.write("config/lazyledger.toml", text);
        user.run("node").await.fails_with(words);
    }
}

#[tokio::test]
async fn a_node_says_that_it_cannot_state_sync_through_a_data_port() {
    let (node, user) = (Node::start("").await, User::new());
    let trust = format!("--trusted-height 1 --trusted-hash {}", "ab".repeat(32));
    user.json(&format!("network keys --base-port {}", free_ports())).await;
    for (server, is_named) in [(&node.url, true), (&node.machine.rpc.0, false)] {
        user.json(&format!("network join {} --state-sync {server} {trust}", node.machine.genesis())).await;
        let (_node, line) = user.start("node").await;
        assert_eq!(line["warnings"].to_string().contains("is a data port"), is_named, "{line}");
    }
}
