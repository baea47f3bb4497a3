//! `lazyledger bench flood`: callers who heed no refusal, for a data port on this machine.

use std::{
    collections::BTreeMap,
    net::{IpAddr, Ipv4Addr},
    time::Duration,
};

use anyhow::{Result, ensure};
use bytes::Bytes;
use futures::future::join_all;
use parking_lot::Mutex;
use reqwest::{Client, RequestBuilder};
use serde_json::{Value, json};

use super::{filler::noise, times::rounded};
use crate::{
    chain::{BlockRef, Query},
    cli::shared::parse::duration,
    client::Sampling,
    da::{Namespace, Width},
};

/// Each has a loopback address of its own, since a node has limits for each address.
const CALLERS: u8 = 16;
const CONNECTIONS_EACH: usize = 4;
const JUNK_BYTES: usize = 64 << 10;

#[derive(clap::ValueEnum, Clone, Copy)]
enum Kind {
    /// 64 random cells
    Samples,
    /// A page of the namespace
    Reads,
    /// Transactions of no form, all different
    Junk,
}

/// Flood a data port on loopback, and count its answers by status
#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    kind: Kind,
    /// The data port, on 127.0.0.1
    #[arg(long)]
    port: u16,
    /// A full block
    #[arg(long)]
    height: u64,
    /// The width of its square
    #[arg(long, default_value = "128")]
    width: Width,
    /// The namespace that fills it
    #[arg(long, default_value = "myapp")]
    namespace: Namespace,
    #[arg(long, default_value = "10s", value_parser = duration)]
    duration: Duration,
}

#[derive(Default)]
struct Count {
    /// 0 stands for a connection that failed.
    by_status: BTreeMap<u16, u64>,
    bytes: usize,
}

struct Flood {
    args: Args,
    junk: Vec<u8>,
    count: Mutex<Count>,
}

impl Flood {
    fn request(&self, caller: &Client) -> RequestBuilder {
        let Args { kind, port, height, width, namespace, .. } = self.args;
        let (url, block) = (format!("http://127.0.0.1:{port}/v1"), BlockRef::Height(height));
        let query = match kind {
            Kind::Samples => Query::Samples(block, Sampling::Samples(Query::MAX_CELLS).draw(width)),
            Kind::Reads => Query::Namespace(block, namespace, 0),
            Kind::Junk => {
                let body = Bytes::from([&[0xff][..], &noise(16), &self.junk].concat());
                return caller.post(format!("{url}/transactions")).body(body);
            }
        };
        caller.get(format!("{url}/query{query}"))
    }

    async fn call(&self, caller: &Client) -> reqwest::Result<u16> {
        let mut response = self.request(caller).send().await?;
        while let Some(chunk) = response.chunk().await? {
            self.count.lock().bytes += chunk.len();
        }
        Ok(response.status().as_u16())
    }

    async fn keep_calling(&self, caller: &Client) {
        loop {
            let status = self.call(caller).await.unwrap_or(0);
            *self.count.lock().by_status.entry(status).or_default() += 1;
            tokio::task::yield_now().await;
        }
    }
}

pub(super) async fn run(args: Args) -> Result<Value> {
    let caller =
        |number| Client::builder().no_proxy().local_address(IpAddr::from(Ipv4Addr::new(127, 0, 1, number))).build();
    let callers = (1..=CALLERS).map(caller).collect::<Result<Vec<_>, _>>()?;
    let flood = Flood { args, junk: noise(JUNK_BYTES), count: Mutex::default() };
    let connections = callers.iter().cycle().take(CONNECTIONS_EACH * callers.len());
    _ = tokio::time::timeout(flood.args.duration, join_all(connections.map(|caller| flood.keep_calling(caller)))).await;
    let (count, seconds) = (flood.count.into_inner(), flood.args.duration.as_secs_f64());
    ensure!(count.by_status.keys().any(|&status| status != 0), "nothing answered on port {}", flood.args.port);
    Ok(json!({
        "requests_per_second": rounded(count.by_status.values().sum::<u64>() as f64 / seconds),
        "mib_per_second": rounded(count.bytes as f64 / seconds / f64::from(1 << 20)),
        "by_status": count.by_status,
    }))
}
