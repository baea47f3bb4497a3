//! Our client on a data port: it finds out what the server is, is pushed its blocks, and believes none of it.

mod relay;

use lazyledger::client::{Client, Sampling};

use crate::support::{blob, cli::User, data, devnet::Devnet, ns, sampler::Api, until};
use relay::{Act, Relay};

async fn follows_on(api: &Api, blocks: u64) -> u64 {
    let from = until("the sampler has begun", async || Some(api.accepted().await).filter(|&height| height > 0)).await;
    api.accepts(from + blocks).await;
    api.accepted().await - from
}

#[tokio::test]
async fn the_library_does_through_a_data_port_what_it_does_through_the_rpc() {
    let devnet = Devnet::start("").await;
    let relay = Relay::before(devnet.data()).await;
    let (direct, by_rpc) = (Client::connect(devnet.options(&relay.url)).await.unwrap(), devnet.client().await);
    let receipt = direct.post(vec![blob("myapp", data(1, 1_200_000)), blob("other", "small")]).await.unwrap();
    let block = direct.block(receipt.height).await.unwrap();
    assert_eq!(block, by_rpc.block(receipt.height).await.unwrap());
    let blobs = direct.blobs(&block, ns("myapp")).await.unwrap();
    assert!(blobs.len() == 1 && blobs[0].data()[..] == data(1, 1_200_000));
    assert!(direct.sample(&block, Sampling::default()).await.unwrap().available);
    assert!(direct.check_whole(&block).await.unwrap().available);
    assert_eq!(direct.range(ns("other"), 1..=receipt.height).await.unwrap().blocks.len(), 1);
    assert_eq!(direct.block(receipt.height + 100_000).await.unwrap_err().kind(), "not_yet_committed");
    assert_eq!((relay.count("POST / "), relay.count("POST /v1/transactions")), (1, 1));
    assert_eq!(relay.count("GET /v1/stream"), 0, "only one who follows is pushed anything");

    // As a cache that takes no posts.
    relay.on("POST", Act::Respond(405));
    let reader = Client::connect(devnet.options(&relay.url)).await.unwrap();
    assert_eq!(reader.block(receipt.height).await.unwrap(), block);
}

#[tokio::test]
async fn a_port_that_lies_is_named_and_an_rpc_beside_it_takes_over() {
    let devnet = Devnet::start("").await;
    let (relay, user) = (Relay::before(devnet.data()).await, User::new());
    let height = devnet.client().await.post(vec![blob("myapp", data(1, 3_000))]).await.unwrap().height;
    let read = format!("blob get myapp --height {height} --genesis {} --rpc {}", devnet.genesis(), relay.url);
    for request in ["GET /v1/blocks/", "GET /v1/query/namespace/"] {
        relay.on(request, Act::Garble);
        user.run(&read).await.fails_with("failed verification");
        let mixed = user.json(&format!("{read} --rpc {}", devnet.rpc.0)).await;
        assert_eq!(crate::support::blob_data(&mixed), [data(1, 3_000)]);
    }
}

#[tokio::test]
async fn a_sampler_is_pushed_each_block_in_few_bytes_through_a_change_of_validators() {
    let devnet = Devnet::start("--validators 4 --block-time 300ms").await;
    let (relay, user) = (Relay::before(devnet.data()).await, User::new());
    let (_sampler, api) = user.sampler(&format!("--genesis {} --rpc {}", devnet.genesis(), relay.url)).await;
    until("it has a stream", async || (relay.count("GET /v1/stream") > 0).then_some(())).await;
    api.accepts(devnet.rpc.height().await + 2).await;

    let before = relay.bytes();
    let blocks = follows_on(&api, 12).await as usize;
    let each = (relay.bytes() - before) / blocks;
    assert!((400..1_500).contains(&each), "{each} bytes for an empty block");

    let height = devnet.rpc.commit(b"myapp=hello").await;
    api.accepts(height).await;
    assert_eq!((relay.count("GET /v1/query/roots"), relay.count("GET /v1/query/samples")), (0, 1));

    let draft = devnet.user.path("change.json").display().to_string();
    let home = |number| devnet.user.path(&format!("devnet/node{number}")).display().to_string();
    let leaver = &devnet.rpc.json("/validators").await.unwrap()["validators"][0]["key"];
    devnet.user.json(&format!("validators draft {draft} --remove {}", leaver.as_str().unwrap())).await;
    for number in 0..4 {
        devnet.user.json(&format!("validators sign {draft} --home {}", home(number))).await;
    }
    devnet.user.json(&format!("validators submit {draft}")).await;
    let headers_asked = relay.count("GET /v1/blocks/");
    api.accepts(devnet.rpc.height().await + 4).await;
    assert_eq!((relay.count("GET /v1/stream"), relay.count("GET /v1/blocks/")), (1, headers_asked));
}

#[tokio::test]
async fn a_sampler_polls_while_its_stream_is_cut_garbled_refused_or_stalled() {
    let devnet = Devnet::start("").await;
    let trial = async |act| {
        let (relay, user) = (Relay::before(devnet.data()).await, User::new());
        if act == Act::Respond(502) {
            relay.on("GET /v1/stream", act);
        }
        let (_sampler, api) = user.sampler(&format!("--genesis {} --rpc {}", devnet.genesis(), relay.url)).await;
        until("it has a stream", async || (relay.count("GET /v1/stream") > 0).then_some(())).await;
        follows_on(&api, 3).await;
        relay.on("GET /v1/stream", act);
        api.accepts(devnet.rpc.height().await + 5).await;
        let polls = relay.count("GET /v1/query/params");
        follows_on(&api, 3).await;
        assert!(act == Act::Garble || relay.count("GET /v1/query/params") > polls);
        if act == Act::HangUp {
            relay.on("", Act::Pass);
            until("it has a new stream", async || (relay.count("GET /v1/stream") > 1).then_some(())).await;
        }
    };
    futures::future::join_all([Act::HangUp, Act::Garble, Act::Respond(502), Act::Stall].map(trial)).await;
}
