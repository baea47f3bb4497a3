//! Clients that post without pause, and note what was acknowledged.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use lazyledger::{client::Client, da::Hash};
use parking_lot::Mutex;
use tokio::task::JoinSet;

use super::{
    blob,
    cluster::{Machine, client, data_client},
    data, until,
};
use crate::end_to_end::everything;

/// Each blob, with its height and its transaction's hash.
type Acknowledged = BTreeMap<Vec<u8>, (u64, Hash)>;

#[derive(Default)]
pub struct Load {
    acknowledged: Arc<Mutex<Acknowledged>>,
    stop: Arc<AtomicBool>,
    posters: JoinSet<()>,
}

impl Load {
    /// Every other client posts through CometBFT's RPC. The rest post larger blobs to the data ports.
    pub async fn start(machines: &[Machine]) -> Self {
        let mut load = Self::default();
        for poster in 0..machines.len() {
            let servers: Vec<_> = machines.iter().cycle().skip(poster).take(machines.len()).collect();
            match poster % 2 {
                0 => load.add(client(&servers).await, 16),
                _ => load.add(data_client(&servers).await, 30_000),
            }
        }
        load
    }

    /// One more client, whose blobs have `least` bytes and up to 20,000 more.
    pub fn add(&mut self, client: Client, least: usize) {
        let (acknowledged, stop, first) = (self.acknowledged.clone(), self.stop.clone(), self.posters.len() as u64);
        self.posters.spawn(async move {
            for number in (first * 1_000_000..).take_while(|_| !stop.load(Relaxed)) {
                let bytes = data(number, least + (number as usize * 7919) % 20_000);
                let transaction = loop {
                    match client.transaction(vec![blob("load", bytes.clone())]).await {
                        Ok(transaction) => break transaction,
                        // Its servers are being killed.
                        Err(_) => tokio::time::sleep(Duration::from_millis(25)).await,
                    }
                };
                let receipt = client.submit(&transaction).await.unwrap();
                acknowledged.lock().insert(bytes, (receipt.height, receipt.hash));
            }
        });
    }

    pub fn count(&self) -> usize {
        self.acknowledged.lock().len()
    }

    pub async fn goes_on(&self) {
        let before = self.count();
        until("more blobs are acknowledged", async || (self.count() >= before + 4).then_some(())).await;
    }

    pub async fn stop(&mut self) {
        self.stop.store(true, Relaxed);
        std::mem::take(&mut self.posters).join_all().await;
    }

    /// Every acknowledged blob is read back from every node, verified, exactly once; and all agree on the state.
    /// Returns how many of them were detached.
    pub async fn check(&mut self, machines: &[Machine]) -> usize {
        self.stop().await;
        let acknowledged = self.acknowledged.lock().clone();
        let heights: BTreeMap<_, _> =
            acknowledged.iter().map(|(bytes, (height, _))| (bytes.clone(), *height)).collect();
        let (last, mut states) = (heights.values().max().unwrap() + 1, Vec::new());
        for machine in machines {
            machine.rpc.reaches(last).await;
            for height in heights.values() {
                machine.rpc.has_square(*height).await;
            }
            let found = everything(&client(&[machine]).await, "load").await;
            assert_eq!(found.len(), heights.len());
            assert!(found.into_iter().map(|(height, bytes)| (bytes, height)).collect::<BTreeMap<_, _>>() == heights);
            states.push(machine.rpc.json(&format!("/commitment/{last}")).await.unwrap());
        }
        assert!(states.iter().all(|state| *state == states[0]));
        let mut detached = 0;
        for (_, hash) in acknowledged.values() {
            detached +=
                usize::from(machines[0].rpc.json(&format!("/tx/{hash}")).await.unwrap()["reference"].is_string());
        }
        detached
    }
}
