//! More callers than the process may have open files.

use std::process::Command;

use futures::future::join_all;
use serde_json::{Value, json};
use tokio::{net::TcpStream, task::JoinSet};

use super::websocket::Socket;
use crate::support::{
    base64, blob_data,
    cli::Running,
    devnet::{Devnet, request},
    http, list, ns,
    sampler::Api,
    until,
};

const CALLERS: usize = 260;

async fn sampler_with_256_files(devnet: &Devnet) -> (Running, Api) {
    let (user, mut shell) = (&devnet.user, Command::new("sh"));
    shell.args(["-c", r#"ulimit -n 256 && exec "$0" sampler --listen 127.0.0.1:0 --json"#]);
    shell.arg(env!("CARGO_BIN_EXE_lazyledger")).env("LAZYLEDGER_HOME", user.home.path());
    shell.env("LAZYLEDGER_RPC", &devnet.rpc.0);
    let running = Running::spawn(shell, &user.path("sampler.out"), &user.path("sampler.err"));
    let line = async || serde_json::from_slice::<Value>(&std::fs::read(user.path("sampler.out")).unwrap()).ok();
    (running, Api(until("the sampler listens", line).await["sampler"].as_str().unwrap().into()))
}

fn open_files(process: &Running) -> usize {
    std::fs::read_dir(format!("/proc/{}/fd", process.0.id())).unwrap().count()
}

#[tokio::test]
async fn callers_cannot_take_the_files_that_sampling_needs() {
    let devnet = Devnet::start("").await;
    let (sampler, api) = sampler_with_256_files(&devnet).await;
    let mut events = api.stream("/v1/namespaces/myapp/stream?empty=false", None).await;
    let mut sockets = Vec::new();
    for _ in 0..16 {
        sockets.push(Socket::open(&api).await);
    }
    assert_eq!(Socket::try_open(&api, &[]).await.err(), Some(429));

    // They connect and say nothing. Those past the system's queue go on trying.
    let (before, mut silent) = (open_files(&sampler), JoinSet::new());
    for _ in 0..CALLERS {
        silent.spawn(TcpStream::connect(api.0.replace("http://", "")));
    }
    until("it has let some in", async || (open_files(&sampler) >= before + 40).then_some(())).await;
    let height = devnet.rpc.commit(b"myapp=hello").await;
    assert_eq!(blob_data(&events.next().await.2), [b"hello"]);
    assert!(open_files(&sampler) <= 128, "{}", open_files(&sampler));
    drop((silent, sockets));

    // They all read at once, and keep their connections if they may. Each gets its turn.
    let (client, url) = (http(), format!("{}/v1/blocks/{height}/namespaces/myapp", api.0));
    let read = async |_| {
        let response = client.get(&url).send().await.unwrap();
        (response.status().as_u16(), response.text().await.unwrap())
    };
    let answers = join_all((0..CALLERS).map(read)).await;
    assert!(answers.iter().all(|(status, _)| [200, 429].contains(status)), "{answers:?}");
    assert!(answers.iter().any(|(status, _)| *status == 200));

    // Nor do batches multiply what they can take.
    let batch = vec![request("blob.GetAll", json!([height, [base64(ns("myapp").as_bytes())]])); 16];
    let ask = async |_| client.post(&api.0).json(&batch).send().await.unwrap().json::<Value>().await.unwrap();
    let is_served = |answer: &Value| list(answer).iter().filter(|one| one["result"].is_array()).count() == 16;
    let answers = join_all((0..32).map(ask)).await;
    assert!(answers.iter().all(|answer| answer["error"] == "busy" || is_served(answer)), "{answers:?}");
    assert!(answers.iter().any(Value::is_array));
    api.accepts(devnet.rpc.commit(b"myapp=still running").await).await;
    let log = std::fs::read_to_string(devnet.user.path("sampler.err")).unwrap();
    assert!(!log.contains("Too many open files"), "{log}");
}
