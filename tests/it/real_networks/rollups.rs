//! The clients of real rollups.

mod crowds;
mod websocket;

use serde_json::json;

use crate::support::{
    base64,
    cli::User,
    cluster::validators,
    devnet::{Devnet, Rpc},
    http,
    mock::{Data, Mock},
    ns,
    sampler::Api,
};

#[tokio::test]
async fn go_clients_work_over_http_and_websocket() {
    let user = User::new();
    let mut build = tokio::process::Command::new("go");
    build.args(["build", "-C", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/go"), "-o"]).arg(user.path("clients"));
    let built = build.kill_on_drop(true).output().await.unwrap();
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));

    let devnet = Devnet::start("").await;
    let (_sampler, api) = devnet.user.sampler("--token se:cret").await;
    let mut clients = tokio::process::Command::new(user.path("clients"));
    clients.args([api.0.trim_start_matches("http://"), "se:cret"]);
    let ran = clients.kill_on_drop(true).output().await.unwrap();
    assert!(ran.status.success(), "{}", String::from_utf8_lossy(&ran.stderr));
    assert_eq!(String::from_utf8_lossy(&ran.stdout), "http works\nws works\nalt-DA works\n");
}

#[tokio::test]
async fn no_mistake_in_a_url_looks_like_an_absence() {
    let mut machine = validators(1, "").await.remove(0);
    let node = Api(machine.start("--metrics-listen 127.0.0.1:0").await["metrics"].as_str().unwrap().into());
    machine.rpc.reaches(1).await;
    let (_sampler, api) = machine.user.sampler(&format!("--rpc {}", machine.rpc.0)).await;
    let commitment = api.post("//put/", "batch").send().await.unwrap().bytes().await.unwrap();
    let commitment = format!("0x{}", hex::encode(commitment));
    for path in [format!("//get/{commitment}"), format!("///get/{commitment}/?block=7")] {
        assert_eq!(http().get(format!("{}{path}", api.0)).send().await.unwrap().text().await.unwrap(), "batch");
    }
    assert_eq!(api.get("//v1/blocks/?limit=1").await["blocks"].as_array().unwrap().len(), 1);
    assert!(Rpc(format!("{}//", api.0)).call("das.SamplingStats", json!([])).await["is_running"].is_boolean());

    let mistakes = [
        (&api, format!("/da/get/{commitment}")),
        (&api, format!("/get/{commitment}/more")),
        (&api, format!("/get//{commitment}")),
        (&api, format!("/explorer/get/{commitment}")),
        (&api, "/get/".into()),
        (&api, "/v1/namespaces//stream".into()),
        (&api, "/v1/blocks/1/namespaces/".into()),
        (&node, format!("/get/{commitment}")),
    ];
    for (server, path) in mistakes {
        assert_eq!(server.try_get(&path).await.0, 400, "{path}");
    }
}

#[tokio::test]
async fn the_log_says_why_a_keccak_commitment_is_refused() {
    let (mock, user) = (Mock::start(Data::sound(&[])).await, User::new());
    let (_sampler, api) = user.sampler(&mock.flags()).await;
    let keccak = format!("0x00{}", "ab".repeat(32));
    assert_eq!(api.post(&format!("/put/{keccak}"), "batch").send().await.unwrap().status(), 400);
    assert_eq!(api.try_get(&format!("/get/{keccak}")).await.0, 400);
    let log = std::fs::read_to_string(user.path("sampler.err")).unwrap();
    assert_eq!(log.matches("--altda.da-service=true").count(), 2, "{log}");
}

#[tokio::test]
async fn a_request_that_is_refused_keeps_its_id() {
    let (mock, user) = (Mock::start(Data::sound(&[])).await, User::new());
    let (_sampler, api) = user.sampler(&mock.flags()).await;
    let namespace = base64(ns("myapp").as_bytes());
    let large = format!(r#"{{"method":"blob.Submit","params":[[{{"data":"{}"}}]],"id":"last"}}"#, "A".repeat(13 << 20));
    let requests = [
        (large, "blob: over size limit"),
        (r#"{"id":"last","method":7}"#.into(), "Invalid request"),
        (format!(r#"{{"jsonrpc":"2.0","id":"last","method":"blob.Subscribe","params":["{namespace}"]}}"#), "WebSocket"),
        (r#"{"jsonrpc":"2.0","id":"last","method":"blob.GetAll","params":[0,["AA=="]]}"#.into(), "namespace"),
    ];
    for (request, words) in requests {
        let answer: serde_json::Value = api.post("/", request).send().await.unwrap().json().await.unwrap();
        assert!(answer["id"] == "last" && answer["error"]["message"].to_string().contains(words), "{answer}");
    }
}
