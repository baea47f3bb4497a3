//! Posting and finding blobs with no height at hand.

use serde_json::{Value, json};

use crate::{
    applications::field,
    support::{blob_data, devnet::Devnet, list},
};

#[tokio::test]
async fn text_goes_under_a_long_name_and_is_found_again_without_its_height() {
    let devnet = Devnet::start("--block-time 10ms").await;
    let user = &devnet.user;
    user.run("blob submit my-long-rollup --text hello").await.fails_with("blob namespace");
    let name = field(&user.json("blob namespace my-long-rollup").await, "namespace");
    user.run(&format!("blob submit {name} hello")).await.fails_with("--text");
    user.run(&format!("blob get {name}")).await.fails_with("hold no such blob");

    let first = user.json(&format!("blob submit {name} --text first")).await;
    // More heights than are searched at once.
    for _ in 0..3 {
        devnet.rpc.reaches(devnet.rpc.height().await + 90).await;
    }
    let second = user.json(&format!("blob submit {name} --text -second")).await;
    user.json("blob submit other --text third").await;
    assert_eq!(blob_data(&user.json(&format!("blob get {name}")).await), [b"-second"]);
    let older = user.json(&format!("blob get {name} --commitment {}", field(&first, "commitment"))).await;
    assert_eq!((blob_data(&older), &older["height"]), (vec![b"first".to_vec()], &first["height"]));

    let listed = async |flags: &str| {
        let found = user.json(&format!("blob list {name} {flags}")).await;
        list(&found["blobs"]).iter().map(|blob| blob["height"].clone()).collect::<Value>()
    };
    assert_eq!(listed("").await, json!([second["height"], first["height"]]));
    assert_eq!(listed("--limit 1").await, json!([second["height"]]));
    assert_eq!(listed("--within 1").await, json!([]));
    assert_eq!(listed(&format!("--skip {}", second["height"])).await, json!([first["height"]]));
}
