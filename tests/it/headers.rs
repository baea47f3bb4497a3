//! The light client, on chains from tendermint-testgen whose validators change.

use std::{sync::Arc, time::Duration};

use axum::{Json, Router, routing::post};
use lazyledger::{
    client::{Client, ClientError, ClientOptions, Trust},
    da::Hash,
};
use parking_lot::Mutex;
use serde_json::{Value, json};
use tendermint::{Time, block::signed_header::SignedHeader};
use tendermint_testgen::{Commit, Generator, Header, Validator};

const HEIGHTS: u64 = 60;

/// Four validators, of whom one is replaced every `period` heights.
fn validators(family: &str, period: u64, height: u64) -> Vec<Validator> {
    (0..4).map(|seat| Validator::new(&format!("{family}{}", height / period + seat)).voting_power(10)).collect()
}

struct Chain {
    url: String,
    headers: Vec<SignedHeader>,
    asked: Arc<Mutex<Vec<u64>>>,
}

/// Serves a chain whose block `h` has the time `start + h` seconds. From `forks_at` on, its headers are other ones.
async fn chain(start: Time, forks_at: u64, signers: impl Fn(u64) -> Vec<Validator>) -> Chain {
    let (mut headers, mut sets): (Vec<SignedHeader>, Vec<Value>) = Default::default();
    for height in 1..=HEIGHTS + 1 {
        let time = (start + Duration::from_millis(1000 * height + u64::from(height >= forks_at))).unwrap();
        let mut header = Header::new(&signers(height))
            .next_validators(&signers(height + 1))
            .chain_id("made")
            .height(height)
            .time(time);
        header.last_block_id_hash = headers.last().map(|parent| parent.header.hash());
        headers
            .push(SignedHeader::new(header.generate().unwrap(), Commit::new(header, 1).generate().unwrap()).unwrap());
        sets.push(json!(signers(height).iter().map(|validator| validator.generate().unwrap()).collect::<Vec<_>>()));
    }
    let (asked, listener) =
        (Arc::new(Mutex::new(Vec::new())), tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap());
    let (served, log, url) = (headers.clone(), asked.clone(), format!("http://{}", listener.local_addr().unwrap()));
    let answer = move |Json(call): Json<Value>| async move {
        let height: u64 = call["params"]["height"].as_str().unwrap().parse().unwrap();
        let result = match call["method"].as_str().unwrap() {
            "commit" => {
                (log.lock().push(height), json!({ "signed_header": served[height as usize - 1], "canonical": true })).1
            }
            _ => json!({ "block_height": height.to_string(), "validators": sets[height as usize - 1], "total": "4" }),
        };
        Json(json!({ "jsonrpc": "2.0", "id": call["id"], "result": result }))
    };
    tokio::spawn(async { axum::serve(listener, Router::new().route("/", post(answer))).await.unwrap() });
    Chain { url, headers, asked }
}

impl Chain {
    fn hash(&self, height: u64) -> Hash {
        self.headers[height as usize - 1].header.hash().as_bytes().try_into().unwrap()
    }

    fn options(&self, trusted: u64, servers: &[&Chain]) -> ClientOptions {
        let mut options = ClientOptions::new(servers.iter().map(|chain| &chain.url));
        options.trust = Trust::Header { height: trusted, hash: self.hash(trusted) };
        options
    }
}

fn an_hour_ago() -> Time {
    (Time::now() - Duration::from_secs(3600)).unwrap()
}

#[tokio::test]
async fn it_skips_where_it_can_and_bisects_where_the_validators_have_changed() {
    for (period, most) in [(1000, 2), (5, 20)] {
        let chain = chain(an_hour_ago(), u64::MAX, |height| validators("v", period, height)).await;
        let client = Client::connect(chain.options(1, &[&chain])).await.unwrap();
        assert_eq!(client.header(HEIGHTS).await.unwrap().hash(), chain.hash(HEIGHTS));
        let asked = chain.asked.lock().len();
        assert!(asked <= most && (period > 5 || asked > 2), "{asked} headers");
        assert_eq!(client.header(20).await.unwrap().hash(), chain.hash(20));

        let from_the_top = Client::connect(chain.options(HEIGHTS, &[&chain])).await.unwrap();
        assert_eq!(from_the_top.header(30).await.unwrap().hash(), chain.hash(30));
    }
}

#[tokio::test]
async fn strangers_cannot_take_over_at_any_height() {
    let start = an_hour_ago();
    let honest = chain(start, u64::MAX, |height| validators("v", 5, height)).await;

    let forged =
        chain(start, u64::MAX, |height| validators(if height < HEIGHTS - 1 { "x" } else { "v" }, 5, height)).await;
    let folder = tempfile::tempdir().unwrap();
    for trusted in [1, 40] {
        let mut options = honest.options(trusted, &[&honest]);
        options.folder = Some(folder.path().into());
        Client::connect(options.clone()).await.unwrap();
        options.servers = vec![forged.url.clone()];
        assert_eq!(Client::connect(options).await.unwrap().header(30).await.unwrap_err().kind(), "unverified");
    }
}

#[tokio::test]
async fn the_trusting_period_and_the_clock_drift_hold() {
    let old = chain(an_hour_ago(), u64::MAX, |height| validators("v", 1000, height)).await;
    for (minutes, trusted) in [(30, false), (90, true)] {
        let mut options = old.options(1, &[&old]);
        options.trusting_period = Some(Duration::from_secs(60 * minutes));
        let outcome = async { Client::connect(options).await?.header(HEIGHTS).await }.await;
        assert!(
            if trusted { outcome.is_ok() } else { matches!(outcome, Err(ClientError::TrustExpired(1))) },
            "{outcome:?}"
        );
    }
    let ahead =
        chain((Time::now() + Duration::from_secs(3600)).unwrap(), u64::MAX, |height| validators("v", 1000, height))
            .await;
    for (minutes, trusted) in [(30, false), (90, true)] {
        let mut options = ahead.options(1, &[&ahead]);
        options.clock_drift = Duration::from_secs(60 * minutes);
        assert_eq!(Client::connect(options).await.unwrap().header(HEIGHTS).await.is_ok(), trusted);
    }
}

#[tokio::test]
async fn two_valid_headers_for_one_height_stop_it_for_good_with_the_evidence_saved() {
    let (start, signers) = (an_hour_ago(), |height| validators("v", 1000, height));
    let (left, right, folder) =
        (chain(start, u64::MAX, signers).await, chain(start, 30, signers).await, tempfile::tempdir().unwrap());
    let mut options = left.options(1, &[&left, &right]);
    options.folder = Some(folder.path().into());
    let client = Client::connect(options.clone()).await.unwrap();
    client.header(29).await.unwrap();
    let Err(ClientError::Fork { height: 40, evidence: Some(path) }) = client.header(40).await else {
        panic!("no fork was seen")
    };
    let evidence = std::fs::read_to_string(path).unwrap();
    assert!([&left, &right].iter().all(|chain| evidence.contains(&chain.hash(40).to_string())));
    assert_eq!(client.header(29).await.unwrap_err().kind(), "fork");
    assert_eq!(Client::connect(options).await.err().unwrap().kind(), "fork");
}
