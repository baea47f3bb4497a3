//! Past each limit on what the network sends, the refusal names the limit, and memory stays under a cap.

use lazyledger::chain::{CheckCode, QueryCode};
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::support::{
    base64,
    cli::User,
    cluster::validators,
    data,
    devnet::{Rpc, request},
    text,
};

const CAP_MIB: u64 = 150;

/// Sends the start, then filler until the other side hangs up. Returns what it said, and the MiB that it took.
async fn without_end(address: &str, start: &[u8]) -> (String, usize) {
    let (mut from, mut to) = TcpStream::connect(address).await.unwrap().into_split();
    let (mut answer, mut sent, filler) = (Vec::new(), 0, vec![b'0'; 1 << 20]);
    to.write_all(start).await.unwrap();
    let send = async {
        while sent < 1024 && to.write_all(&filler).await.is_ok() {
            sent += 1;
        }
        drop(to);
    };
    _ = tokio::join!(send, from.read_to_end(&mut answer));
    (String::from_utf8_lossy(&answer).into(), sent)
}

#[tokio::test]
async fn past_each_limit_the_refusal_comes_early_and_memory_stays_under_a_cap() {
    let (mut machine, user) = (validators(1, "--max-square 8").await.remove(0), User::new());
    machine.start("").await;
    machine.rpc.reaches(1).await;
    let (sampler, api) = user.sampler(&format!("--rpc {} --genesis {}", machine.rpc.0, machine.genesis())).await;
    let (abci, http) = (format!("127.0.0.1:{}", machine.port + 1), api.0.trim_start_matches("http://"));

    let endless: [(&str, &[u8]); 4] = [
        (&abci, &[0x80, 0x80, 0x80, 0x80, 0x04]),
        (http, b"GET /v1/status HTTP/1.1\r\nHost: localhost\r\nLong: "),
        (http, b"POST /v1/namespaces/myapp HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1073741824\r\n\r\n"),
        (http, b"POST / HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n40000000\r\n"),
    ];
    for (address, start) in endless {
        let (answer, sent) = without_end(address, start).await;
        assert!(sent < 64, "{}: took {sent} MiB, and said {answer}", String::from_utf8_lossy(start));
    }

    let refusal =
        machine.rpc.call("broadcast_tx_sync", json!({ "tx": base64(text("myapp", data(1, 8_000_000))) })).await;
    assert!(
        refusal["code"] == CheckCode::TooLarge as u32 && refusal["log"].to_string().contains("limit of 30844"),
        "{refusal}"
    );
    for path in
        [format!("/samples/1/{}", ["0.0"; 65].join(",")), "/".repeat(5_000_000), "/subtrees/1/0/4294967295".into()]
    {
        assert_eq!(machine.rpc.query(&path).await.unwrap().0, QueryCode::BadRequest as u64);
    }
    let calls = [
        (json!(vec![request("das.SamplingStats", json!([])); 17]), "1 to 16"),
        (request("blob.GetAll", json!([1, vec![""; 65]])), "at most 64"),
    ];
    for (call, words) in calls {
        let answer = Rpc(api.0.clone()).post(&call).await.unwrap();
        assert!(answer["error"]["message"].to_string().contains(words), "{answer}");
    }
    assert_eq!(api.try_get("/v1/blocks?limit=101").await.0, 400);
    let mut streams = Vec::new();
    for _ in 0..256 {
        streams.push(api.stream("/v1/namespaces/myapp/stream?empty=false", None).await);
    }
    assert_eq!(api.try_get("/v1/namespaces/myapp/stream").await.0, 429);

    api.accepts(machine.rpc.commit(b"myapp=still running").await).await;
    let peaks = [machine.node.as_ref().unwrap(), &sampler].map(|process| process.memory_mib("VmHWM"));
    assert!(peaks.iter().all(|&peak| peak < CAP_MIB), "{peaks:?}");
}
