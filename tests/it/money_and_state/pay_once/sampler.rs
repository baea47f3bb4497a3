//! Retries through a sampler that has been restarted with another fee.

use rustix::process::Signal;
use serde_json::Value;

use super::{FEE, balance, charging};

#[tokio::test]
async fn a_retry_pays_neither_a_second_fee_nor_one_that_was_refused() {
    let (devnet, _proxy) = charging("", 100).await;
    let user = &devnet.user;
    let submit_paying = async |fee: u64| {
        let (mut sampler, api) = user.sampler(&format!("{FEE} {fee}")).await;
        let request = api.post("/v1/namespaces/myapp", "hello").header("idempotency-key", "one");
        let answer: Value = request.send().await.unwrap().json().await.unwrap();
        sampler.stop(Signal::TERM);
        answer
    };
    let refused = submit_paying(5_000).await;
    assert!(refused.to_string().contains("cannot pay 5000"), "{refused}");
    user.json("currency send coin --key bob --to alice --amount 9900").await;
    let landed = submit_paying(2).await;
    assert!(landed["height"].is_u64(), "{landed}");
    assert_eq!(submit_paying(7).await, landed);
    assert_eq!(balance(user, "alice").await, 9_998);
}
