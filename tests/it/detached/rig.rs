//! What these tests share: references written from docs/protocol.md, and links that can be slowed, frozen or cut.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicI64, Ordering::Relaxed},
    },
    time::Duration,
};

use bytes::Bytes;
use lazyledger::{chain::CheckCode, da::Hash};
use serde_json::Value;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{OwnedReadHalf, OwnedWriteHalf},
    },
    time::sleep,
};

use crate::support::{
    cluster::{Machine, start_all, validators},
    data,
    devnet::Rpc,
    http, text, until,
};

const TICK: Duration = Duration::from_millis(20);

pub fn reference(transaction: &[u8]) -> Bytes {
    [&[0xF5][..], &Hash::of(transaction).0, &(transaction.len() as u32).to_be_bytes()].concat().into()
}

pub fn is_reference(bytes: &Bytes) -> bool {
    bytes.len() == 37 && bytes[0] == 0xF5
}

/// A transaction that is long enough to be detached.
pub fn large(seed: u64) -> Bytes {
    text("large", data(seed, 100_000))
}

/// Returns CheckTx's code, once the node is no longer catching up.
pub async fn post(data_port: &str, transaction: &Bytes) -> u64 {
    until("the node is ready", async || {
        let answer =
            http().post(format!("{data_port}/v1/transactions")).body(transaction.clone()).send().await.unwrap();
        let text = answer.text().await.unwrap();
        let answer: Value = serde_json::from_str(&text).expect(&text);
        (answer["code"] != CheckCode::NotReady as u32).then(|| answer["code"].as_u64().unwrap())
    })
    .await
}

/// Waits until the node has the transaction and its square. Returns `/json/tx`.
pub async fn landed(rpc: &Rpc, transaction: &[u8]) -> Value {
    let path = format!("/tx/{}", Hash::of(transaction));
    until("the transaction is in a square", async || {
        rpc.json(&path).await.filter(|found| found["blobs"][0].is_object())
    })
    .await
}

pub fn height_of(found: &Value) -> u64 {
    found["height"].as_u64().unwrap()
}

/// Posts it, and returns the height of the block that names it by reference.
pub async fn detach(machine: &Machine, transaction: &Bytes) -> u64 {
    assert_eq!(post(&machine.data(), transaction).await, 0);
    let found = landed(&machine.rpc, transaction).await;
    assert!(found["reference"].is_string(), "{found}");
    height_of(&found)
}

pub async fn gauge(machine: &Machine, name: &str) -> Option<u64> {
    let page =
        http().get(format!("http://127.0.0.1:{}/metrics", machine.port + 9)).send().await.ok()?.text().await.ok()?;
    page.lines().find_map(|line| line.strip_prefix(&format!("lazyledger_node_{name} "))?.parse().ok())
}

pub async fn shows(machine: &Machine, name: &str, value: u64) {
    until(&format!("{name} is {value}"), async || gauge(machine, name).await.filter(|&shown| shown == value)).await;
}

pub fn with_metrics(machine: &mut Machine) {
    machine.flags += &format!(" --metrics-listen 127.0.0.1:{}", machine.port + 9);
}

pub fn assert_calm(machine: &Machine) {
    let log = machine.log();
    assert!(!log.contains("SQUARE MISSING") && !log.contains("ERROR"), "{log}");
}

/// On all links of one machine.
pub struct Valve {
    pub is_cut: AtomicBool,
    pub is_slow: AtomicBool,
    /// Once this many more bytes have passed, connections stay open and carry nothing.
    pub bytes_left: AtomicI64,
}

async fn carry(mut from: OwnedReadHalf, mut to: OwnedWriteHalf, valves: &[Arc<Valve>; 2]) -> Option<()> {
    let mut buffer = [0; 4096];
    loop {
        let count = from.read(&mut buffer).await.ok().filter(|&count| count > 0)?;
        for valve in valves {
            valve.bytes_left.fetch_sub(count as i64, Relaxed);
            while valve.bytes_left.load(Relaxed) < 0 {
                sleep(TICK).await;
            }
            if valve.is_slow.load(Relaxed) {
                sleep(5 * TICK).await;
            }
        }
        to.write_all(&buffer[..count]).await.ok()?;
    }
}

async fn connect(near: TcpStream, to: u16, valves: [Arc<Valve>; 2]) -> Option<()> {
    let far = TcpStream::connect(("127.0.0.1", to)).await.ok()?;
    near.set_nodelay(true).and(far.set_nodelay(true)).ok()?;
    let (near, far) = (near.into_split(), far.into_split());
    let cut = async {
        while !valves.iter().any(|valve| valve.is_cut.load(Relaxed)) {
            sleep(TICK).await;
        }
    };
    tokio::select! {
        biased;
        () = cut => None,
        ended = carry(near.0, far.1, &valves) => ended,
        ended = carry(far.0, near.1, &valves) => ended,
    }
}

async fn line(to: u16, valves: [Arc<Valve>; 2]) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = listener.local_addr().unwrap().port();
    tokio::spawn(async move {
        while let Ok((near, _)) = listener.accept().await {
            tokio::spawn(connect(near, to, valves.clone()));
        }
    });
    port
}

/// Four validators that are not running yet, each with a valve on its links.
pub async fn four() -> (Vec<Machine>, Vec<Arc<Valve>>) {
    let open = |_| Arc::new(Valve { is_cut: false.into(), is_slow: false.into(), bytes_left: i64::MAX.into() });
    let (mut machines, valves): (_, Vec<_>) = (validators(4, "").await, (0..4).map(open).collect());
    for (near, far) in (0..4).flat_map(|near| (0..4).map(move |far| (near, far))).filter(|(near, far)| near != far) {
        let port = machines[far].port + 6;
        let through = line(port, [valves[near].clone(), valves[far].clone()]).await;
        let link = machines[far].link().replace(&format!("/{port}/"), &format!("/{through}/"));
        machines[near].flags += &format!(" --link {link}");
    }
    machines.iter_mut().for_each(with_metrics);
    (machines, valves)
}

pub async fn start_linked(machines: &mut [Machine]) {
    start_all(machines).await;
    for machine in &*machines {
        shows(machine, "links", machines.len() as u64 - 1).await;
    }
}
