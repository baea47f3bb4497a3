pub mod app;
pub mod browser;
pub mod cli;
pub mod cluster;
pub mod devnet;
pub mod gossip;
pub mod interposer;
pub mod load;
pub mod mock;
pub mod proxy;
pub mod raw;
pub mod sampler;
pub mod wire;

use std::{
    net::TcpListener,
    sync::atomic::{AtomicU32, Ordering},
    time::{Duration, Instant},
};

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use lazyledger::da::{Blob, Namespace};
use rand::{RngCore, SeedableRng, rngs::StdRng};
use serde_json::Value;

pub fn rng(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed)
}

pub fn data(seed: u64, length: usize) -> Vec<u8> {
    let mut data = vec![0; length];
    rng(seed).fill_bytes(&mut data);
    data
}

pub fn ns(name: &str) -> Namespace {
    name.parse().unwrap()
}

pub fn blob(name: &str, data: impl Into<Bytes>) -> Blob {
    Blob::new(ns(name), data).unwrap()
}

/// A transaction in the text form.
pub fn text(name: &str, data: impl AsRef<[u8]>) -> Bytes {
    [name.as_bytes(), b"=", data.as_ref()].concat().into()
}

pub fn base64(bytes: impl AsRef<[u8]>) -> String {
    BASE64_STANDARD.encode(bytes)
}

pub fn unbase64(value: &Value) -> Vec<u8> {
    BASE64_STANDARD.decode(value.as_str().unwrap_or_else(|| panic!("not base64 text: {value}"))).unwrap()
}

pub fn list(value: &Value) -> &Vec<Value> {
    value.as_array().unwrap_or_else(|| panic!("not a list: {value}"))
}

/// The `data` of each of a JSON answer's `blobs`.
pub fn blob_data(answer: &Value) -> Vec<Vec<u8>> {
    list(&answer["blobs"]).iter().map(|blob| unbase64(&blob["data"])).collect()
}

/// The first of 40 free loopback ports that no other test is given, below those that the system hands out.
pub fn free_ports() -> u16 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    loop {
        let block = (std::process::id() * 37 + NEXT.fetch_add(1, Ordering::Relaxed)) % 300;
        let first = 12_000 + 40 * block as u16;
        if (first..first + 40).all(|port| TcpListener::bind(("127.0.0.1", port)).is_ok()) {
            return first;
        }
    }
}

/// Polls until `check` gives a value.
pub async fn until<T>(what: &str, mut check: impl AsyncFnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(25);
    loop {
        if let Some(value) = check().await {
            return value;
        }
        assert!(Instant::now() < deadline, "timed out waiting until {what}");
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
}

pub fn http() -> reqwest::Client {
    reqwest::Client::builder().no_proxy().timeout(Duration::from_secs(90)).build().unwrap()
}
