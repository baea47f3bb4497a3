//! Validators choose heights, so a jump far beyond the window must neither drop samples nor excuse a block from them.

use lazyledger::da::Blob;
use serde_json::{Value, json};

use super::{paying, payment};
use crate::support::{
    base64, blob_data,
    cli::User,
    devnet::{Rpc, request},
    http, list,
    mock::{Mock, Part},
    sampler::Api,
};

const FAR: u64 = 120_000;

/// Whether an answer holds the blob.
type Shows<'a> = &'a dyn Fn(&Value) -> bool;

/// What a route says of a blob.
#[derive(Debug, PartialEq)]
enum Says {
    Served,
    Absent,
    /// With this status.
    Refused(u16),
    /// Celestia's JSON-RPC has no status.
    Failed,
}

/// Asks for `blob` in the block at `height`, by every route that gives data.
async fn ask_every_route(api: &Api, height: u64, blob: &Blob) -> Vec<(String, Says)> {
    let (namespace, commitment) = (blob.namespace(), blob.commitment());
    let in_block = format!("/v1/blocks/{height}/namespaces/{namespace}");
    let alt_da = [&[0x01, 0x4C][..], &height.to_be_bytes(), &namespace.as_bytes()[19..], &commitment.0].concat();
    let any = |_: &Value| true;
    let routes: [(String, Shows); 6] = [
        (in_block.clone(), &|body| !list(&body["blobs"]).is_empty()),
        (format!("{in_block}/blobs/{commitment}"), &any),
        (format!("{in_block}/blobs/{commitment}/proof"), &any),
        (format!("/v1/blocks/{height}/square?download=true"), &|body| {
            body.to_string().contains(&namespace.to_string())
        }),
        (format!("/v1/namespaces/{namespace}?from={height}&to={height}"), &|body| !list(&body["blocks"]).is_empty()),
        (format!("/get/0x{}", hex::encode(alt_da)), &any),
    ];
    let mut answers = Vec::new();
    for (route, shows_it) in routes {
        let response = http().get(format!("{}{route}", api.0)).send().await.unwrap();
        let says = match (response.status().as_u16(), response.json().await.unwrap_or(Value::Null)) {
            (200, body) if shows_it(&body) => Says::Served,
            (200, _) => Says::Absent,
            (404, body) if body["error"] == "absent" => Says::Absent,
            (status, _) => Says::Refused(status),
        };
        answers.push((route, says));
    }
    let namespace = base64(namespace.as_bytes());
    for (method, params) in [
        ("blob.Get", json!([height, namespace, base64(commitment.0)])),
        ("blob.GetAll", json!([height, [namespace]])),
        ("share.GetNamespaceData", json!([height, namespace])),
    ] {
        let answer = Rpc(api.0.clone()).post(&request(method, params)).await.unwrap();
        let says = match &answer["result"] {
            _ if !answer["error"].is_null() => Says::Failed,
            result if result.is_null() || *result == json!([]) => Says::Absent,
            _ => Says::Served,
        };
        answers.push((method.into(), says));
    }
    answers
}

/// Signs [`FAR`] and two more, each once the last is accepted, so that the sampler has had its turn to prune.
async fn jump(mock: &Mock, api: &Api) {
    for height in FAR..FAR + 3 {
        mock.chain().sign_empty(height..=height);
        api.accepts(height).await;
    }
}

#[tokio::test]
async fn a_jump_in_height_deletes_no_fresh_samples() {
    let (mock, user) = (Mock::start(paying("alice")).await, User::new());
    let (_process, api) = user.sampler(&mock.flags()).await;
    api.accepts(3).await;
    let before = api.finds(2, "available").await;
    assert!(!list(&before["samples"]).is_empty());

    mock.chain().withhold(2, Part::Samples);
    jump(&mock, &api).await;
    let after = api.get("/v1/blocks/2").await;
    assert_eq!([&after["verdict"], &after["samples"]], [&before["verdict"], &before["samples"]]);
    let answers = ask_every_route(&api, 2, &payment("alice")).await;
    assert!(answers.iter().all(|(_, says)| *says == Says::Served), "{answers:#?}");
}

#[tokio::test]
async fn a_block_that_the_history_leaves_out_is_served_by_no_route() {
    let (mock, user) = (Mock::start(paying("alice")).await, User::new());
    let (_process, api) = user.sampler(&mock.flags()).await;
    api.accepts(3).await;
    jump(&mock, &api).await;

    mock.chain().sign_outside_history(50, paying("mallory")).withhold(50, Part::Samples);
    let answers = ask_every_route(&api, 50, &payment("mallory")).await;
    let is_void = !api.get("/v1/status").await["invalid_from"].is_null();
    for (route, says) in &answers {
        // The OP Stack's route answers every failure with 503.
        let invalid = Says::Refused(if route.starts_with("/get/") { 503 } else { 409 });
        assert!(matches!(says, Says::Absent | Says::Failed) || is_void && *says == invalid, "{answers:#?}");
    }
    let report = api.get("/v1/blocks/50").await;
    assert!(
        report["verdict"] == "invalid" || report["data_root"] != json!(paying("mallory").id().data_root),
        "{report}"
    );
}

#[tokio::test]
async fn a_block_that_the_history_leaves_out_is_printed_by_no_command() {
    let (mock, user) = (Mock::start(paying("alice")).await, User::new());
    mock.chain().sign_empty(FAR..=FAR);
    assert_eq!(user.json(&format!("status {}", mock.flags())).await["height"], FAR);
    mock.chain().sign_outside_history(50, paying("mallory"));
    let outcome = user.run(&format!("blob get myapp --height 50 --json {}", mock.flags())).await;
    assert!(outcome.code == Some(6) || blob_data(&outcome.json()).is_empty(), "{outcome:?}");
}

#[tokio::test]
async fn a_block_of_the_history_whose_samples_are_refused_is_unavailable_on_every_route() {
    let (mock, user) = (Mock::start(paying("alice")).await, User::new());
    let (_process, api) = user.sampler(&mock.flags()).await;
    api.accepts(3).await;
    mock.chain().sign(50, paying("bob")).withhold(50, Part::Header).withhold(50, Part::Samples).sign_empty(FAR..=FAR);
    api.finds(50, "unavailable").await;

    mock.chain().release(50, Part::Header).sign_empty(FAR + 1..=FAR + 1);
    api.finds(FAR + 1, "available").await;
    let answers = ask_every_route(&api, 50, &payment("bob")).await;
    assert!(answers.iter().all(|(_, says)| matches!(says, Says::Refused(503) | Says::Failed)), "{answers:#?}");
    assert_eq!(api.accepted().await, 49);

    mock.chain().release(50, Part::Samples);
    api.accepts(FAR + 1).await;
    assert_eq!(blob_data(&api.get("/v1/blocks/50/namespaces/myapp").await), [b"pay bob"]);
}
