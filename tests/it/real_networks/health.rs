//! Healthy means on the chain's newest block, and able to do its work.

use serde_json::Value;

use crate::support::{
    cli::User,
    cluster::{Machine, validators},
    http,
    sampler::Api,
    text, until,
};

async fn start(machine: &mut Machine, flags: &str) -> Api {
    Api(machine.start(&format!("--metrics-listen 127.0.0.1:0 {flags}")).await["metrics"].as_str().unwrap().into())
}

async fn becomes_healthy(api: &Api, path: &str) -> Value {
    until("it is healthy", async || Some(api.try_get(path).await).filter(|(code, _)| *code == 200)).await.1
}

async fn complains(api: &Api, path: &str, words: &str) -> Value {
    let has_them = |(code, body): &(u16, Value)| *code == 503 && body["message"].as_str().unwrap().contains(words);
    until(&format!("health says {words:?}"), async || Some(api.try_get(path).await).filter(has_them)).await.1
}

async fn metrics(api: &Api) -> String {
    http().get(format!("{}/metrics", api.0)).send().await.unwrap().text().await.unwrap()
}

/// Waits until the sampler's head is older than any that a running chain leaves.
async fn grows_old(sampler: &Api) {
    let is_old = async || (sampler.get("/v1/status").await["head_age_seconds"].as_u64() > Some(18)).then_some(());
    until("the head is old", is_old).await;
}

#[tokio::test]
async fn a_node_that_is_cut_off_is_unhealthy_and_so_is_its_sampler() {
    let (mut validator, mut storage, user) = (validators(1, "").await.remove(0), Machine::new().await, User::new());
    storage.user.json(&format!("network join {}", validator.genesis())).await;
    let (alone, node) = (start(&mut validator, "").await, start(&mut storage, "").await);
    assert_eq!(becomes_healthy(&alone, "/health").await["catching_up"], false);
    assert_eq!(becomes_healthy(&node, "/health").await["consensus_peers"], 1);
    let flags = format!("--genesis {} --rpc {}", storage.genesis(), storage.rpc.0);
    let (_sampler, sampler) = user.sampler(&flags).await;
    becomes_healthy(&sampler, "/v1/health").await;

    validator.stop();
    assert_eq!(complains(&node, "/health", "no peers").await["consensus_peers"], 0);
    assert!(complains(&sampler, "/v1/health", "no peers").await["head_age_seconds"].as_u64() >= Some(15));
    let status = user.json(&format!("status {flags}")).await;
    assert!(status["peers"] == 0 && status["catching_up"] == false && status["head_age_seconds"].as_u64() >= Some(15));
    assert!(metrics(&node).await.contains("lazyledger_node_healthy 0"));
    assert!(metrics(&sampler).await.contains("lazyledger_sampler_healthy 0"));
}

#[tokio::test]
async fn a_chain_that_has_lost_its_quorum_is_unhealthy() {
    let mut machines = validators(3, "").await;
    let nodes = futures::future::join_all(machines.iter_mut().map(|machine| start(machine, ""))).await;
    becomes_healthy(&nodes[0], "/health").await;
    machines[2].stop();
    assert_eq!(complains(&nodes[0], "/health", "the chain has stopped").await["consensus_peers"], 1);
}

#[tokio::test]
async fn a_chain_that_makes_no_empty_blocks_is_healthy_while_it_waits() {
    let (mut machine, user, strict) = (validators(1, "").await.remove(0), User::new(), User::new());
    machine.edit("create_empty_blocks = true", "create_empty_blocks = false");
    let node = start(&mut machine, "").await;
    let flags = format!("--genesis {} --rpc {}", machine.genesis(), machine.rpc.0);
    let ((_sampler, sampler), (_strict, strict)) =
        (user.sampler(&flags).await, strict.sampler(&format!("{flags} --max-head-age 5s")).await);
    machine.rpc.reaches(1).await;
    sampler.accepts(machine.rpc.commit(&text("myapp", "one")).await).await;
    grows_old(&sampler).await;
    assert!(node.get("/health").await["head_age_seconds"].as_u64() > Some(15));
    sampler.get("/v1/health").await;
    complains(&strict, "/v1/health", "--max-head-age").await;
    sampler.accepts(machine.rpc.commit(&text("myapp", "two")).await).await;
}

#[tokio::test]
async fn a_validator_that_cannot_find_its_currency_is_unhealthy() {
    let (mut machine, unknown) = (validators(1, "").await.remove(0), "ab".repeat(32));
    let node = start(&mut machine, &format!("--fee-account {unknown} --accept-currency {unknown}=1")).await;
    complains(&node, "/health", &format!("currency {unknown}")).await;
}
