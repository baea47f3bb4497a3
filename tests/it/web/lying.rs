//! Servers that lie, or go away.

use lazyledger::chain::{BlockRef, Query, QueryCode};
use serde_json::json;

use super::{
    front::{Act, Front},
    host::{Host, genesis},
};
use crate::support::{blob, data, devnet::Devnet, ns};

async fn is_not_deceived(host: &mut Host) {
    let devnet = Devnet::start("").await;
    let (native, liar) = (devnet.client().await, Front::before(devnet.data()).await);
    let other = native.post(vec![blob("myapp", "other"), blob("pad", data(1, 9_000))]).await.unwrap().height;
    let height = native.post(vec![blob("myapp", "true"), blob("pad", data(2, 9_000))]).await.unwrap().height;
    devnet.rpc.reaches(height + 1).await;
    let (read, genesis) = (format!("read('myapp', {height})"), genesis(devnet.genesis()));

    let lies: [fn(Option<Query>, BlockRef) -> Act; 6] = [
        |query, _| if query.is_none() { Act::Garble } else { Act::Pass },
        |query, _| if matches!(query, Some(Query::Roots(_))) { Act::Garble } else { Act::Pass },
        |query, _| if matches!(query, Some(Query::Samples(..))) { Act::Garble } else { Act::Pass },
        |query, _| if matches!(query, Some(Query::Namespace(..))) { Act::Answer(Vec::new()) } else { Act::Pass },
        |query, other| match query {
            Some(Query::Namespace(_, namespace, row)) => Act::Swap(Query::Namespace(other, namespace, row)),
            _ => Act::Pass,
        },
        |query, _| match query {
            Some(Query::Namespace(block, _, row)) => Act::Swap(Query::Namespace(block, ns("nobody"), row)),
            _ => Act::Pass,
        },
    ];
    for lie in lies {
        liar.set(move |query| lie(query, BlockRef::Height(other)));
        host.connect(json!({ "servers": [liar.url], "genesis": genesis, "store": false })).await;
        host.fails(&format!("my.client.{read}"), "unverified", &liar.url).await;
        host.connect(json!({ "servers": [liar.url, devnet.data()], "genesis": genesis, "store": false })).await;
        assert_eq!(host.call(&read).await["blobs"][0]["data"], "true");
        let servers = json!([{ "url": liar.url, "dropped": true }, { "url": devnet.data(), "dropped": false }]);
        assert_eq!(host.call("status()").await["servers"], servers);
    }

    // That a block is invalid takes a proof.
    liar.set(|query| match query {
        Some(Query::Fraud(..)) => Act::Answer(b"no proof".into()),
        Some(Query::Namespace(..)) => Act::Refuse(QueryCode::Invalid),
        _ => Act::Pass,
    });
    host.connect(json!({ "servers": [liar.url], "genesis": genesis, "store": false })).await;
    host.fails(&format!("my.client.{read}"), "unavailable", "").await;
    assert_eq!(host.call("frauds()").await, json!([]));

    // A follower waits out its only server, and misses nothing.
    liar.set(|_| Act::Refuse(QueryCode::Failed));
    host.run(&format!("my.events = my.client.follow('myapp', {{ from: {other} }})")).await;
    let waiting = host.run("return news(my.events)").await;
    assert_eq!(
        [&waiting["type"], &waiting["height"], &waiting["error"]["kind"]],
        [&json!("waiting"), &json!(other), &json!("unreachable")]
    );
    let fresh = host.run("my.fresh = my.client.follow('myapp'); return news(my.fresh)").await;
    assert_eq!([&fresh["type"], &fresh["height"]], [&json!("waiting"), &json!(null)]);
    liar.set(|_| Act::Pass);
    assert!(host.run("return (await my.fresh.next()).value").await["height"].as_u64() > Some(height));
    for text in ["other", "true"] {
        assert_eq!(host.run("return news(my.events, 'waiting')").await["blobs"][0]["data"], text);
    }
}

#[tokio::test]
async fn node_refuses_a_liar_and_goes_round_it() {
    is_not_deceived(&mut Host::node()).await;
}

#[tokio::test]
async fn a_page_refuses_a_liar_and_goes_round_it() {
    is_not_deceived(&mut Host::page().await).await;
}
