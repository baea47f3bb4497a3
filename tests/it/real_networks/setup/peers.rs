//! Peers' addresses: names, lists, an outside address, and a port that is taken.

use std::sync::Arc;

use tokio::task::JoinSet;

use crate::support::{
    cli::User,
    cluster::line,
    free_ports,
    mock::{Data, Mock},
    sampler::Api,
    until,
};

async fn has_peers(api: &Api, count: u64) {
    until(&format!("it has {count} peers"), async || (api.get("/v1/status").await["peers"] == count).then_some(()))
        .await;
}

#[tokio::test]
async fn a_peer_behind_nat_is_dialled_by_its_outside_name() {
    let (mock, users) = (Mock::start(Data::sound(&[])).await, [(); 3].map(|()| User::new()));
    let (chain, port) = (format!("--genesis {} --rpc {}", mock.genesis(), mock.rpc.0), free_ports());
    let (_hub, hub_api, hub) = users[0].listening_sampler(&chain).await;

    // Its outside address is all that the hub learns: while that leads nowhere, nobody finds it.
    let (cut, mut router) = (Arc::new(true.into()), JoinSet::new());
    let outside = line(port, Arc::clone(&cut), &mut router).await;
    let flags = format!("--p2p-listen localhost:{port} --p2p-external-address LocalHost:{outside} --peer {hub}");
    let (_hidden, said) = users[1].start(&format!("sampler --listen localhost:0 {chain} {flags}")).await;
    assert!(said["p2p"].as_str().unwrap().starts_with(&format!("/dns/localhost/tcp/{outside}/p2p/")), "{said}");
    has_peers(&hub_api, 1).await;
    cut.store(false, std::sync::atomic::Ordering::Relaxed);

    let by_name = hub.replace("/ip4/127.0.0.1", "/dns4/localhost");
    let (_third, api) = users[2].sampler(&format!("{chain} --peer tcp://localhost:{},{by_name}", port + 1)).await;
    has_peers(&api, 2).await;
    router.shutdown().await;
    has_peers(&api, 1).await;
}

#[tokio::test]
async fn a_second_process_is_refused_the_port_and_a_restart_is_not() {
    let (mock, first, second) = (Mock::start(Data::sound(&[])).await, User::new(), User::new());
    let (chain, address) =
        (format!("--genesis {} --rpc {}", mock.genesis(), mock.rpc.0), format!("127.0.0.1:{}", free_ports()));
    let flags = format!("{chain} --p2p-listen {address}");
    let (running, _) = first.sampler(&flags).await;
    second.run(&format!("sampler --listen 127.0.0.1:0 {flags}")).await.fails_with("Address already in use");

    let (_caller, api) = second.sampler(&format!("{chain} --peer {address}")).await;
    has_peers(&api, 1).await;
    drop(running);
    has_peers(&api, 0).await;
    let _again = first.sampler(&flags).await;
    has_peers(&api, 1).await;
}

#[tokio::test]
async fn every_address_is_checked_as_it_is_typed_and_no_password_is_repeated() {
    let (user, id, hash) = (User::new(), "ab".repeat(20), "ab".repeat(32));
    let sync = format!("network join genesis.json --trusted-height 1 --trusted-hash {hash} --state-sync");
    for (line, words) in [
        ("sampler --peer localhost:1,localhost".into(), "HOST:PORT"),
        ("sampler --peer me:SECRET@localhost:1".into(), "no user, password"),
        ("sampler --peer ::1:26660".into(), "in brackets"),
        ("sampler --peer 0.0.0.0:26660".into(), "nobody can dial"),
        ("sampler --peer /ip4/127.0.0.1/udp/1".into(), "a multiaddr is"),
        ("sampler --listen me:SECRET@localhost:1".into(), "--listen"),
        ("node --listen tcp://me:SECRET@localhost:1".into(), "--listen"),
        ("node --metrics-listen 127.0.0.1".into(), "--metrics-listen"),
        ("node --p2p-external-address localhost:0".into(), "nobody can dial"),
        ("network keys --address 127.0.0.256:26656".into(), "HOST:PORT"),
        ("network keys --address ::1:26656".into(), "in brackets"),
        (format!("network join genesis.json --cometbft-peer {id}@localhost"), "HOST:PORT"),
        ("network join genesis.json --cometbft-peer me:SECRET@localhost:1".into(), "40 hex digits"),
        (format!("{sync} localhost:1,ws://localhost/SECRET"), "not an RPC address"),
    ] {
        let refused = user.run(&line).await;
        refused.fails_with(words);
        assert!(refused.code == Some(2) && !refused.stderr.contains("SECRET"), "{refused:?}");
    }
    user.run("node --p2p-external-address localhost:1").await.fails_with("needs p2p_listen");
}

#[tokio::test]
async fn cometbft_is_set_up_for_each_form_of_address() {
    let user = User::new();
    for (typed, settings) in [
        ("[::1]:7", ["laddr = \"tcp://[::1]:7\"", "pex = false"]),
        ("tcp://Node.Example:7/", ["external_address = \"node.example:7\"", "pex = true"]),
        ("[FD00::1]:7", ["laddr = \"tcp://[::]:7\"", "addr_book_strict = false"]),
        ("localhost:7", ["external_address = \"\"", "pex = false"]),
    ] {
        user.json(&format!("network keys --address {typed}")).await;
        let config = std::fs::read_to_string(user.path("config/config.toml")).unwrap();
        assert!(settings.iter().all(|setting| config.contains(setting)), "{typed}: {config}");
    }
}
