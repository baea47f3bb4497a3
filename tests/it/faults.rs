//! Four real validators under load, while things fail. `scripts/soak` runs the first test for longer.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use parking_lot::Mutex;
use prost::Message;
use rand::Rng;
use tendermint_proto::v0_38::abci::{Response, response};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    task::JoinSet,
};

use crate::{
    end_to_end::everything,
    support::{
        blob,
        cluster::{Machine, client, line, validators},
        data, rng, until,
    },
};

/// Clients that post without pause, and note what was acknowledged.
struct Load {
    acknowledged: Arc<Mutex<BTreeMap<Vec<u8>, u64>>>,
    stop: Arc<AtomicBool>,
    posters: JoinSet<()>,
}

impl Load {
    async fn start(machines: &[Machine]) -> Self {
        let mut load = Self { acknowledged: Arc::default(), stop: Arc::default(), posters: JoinSet::new() };
        for poster in 0..machines.len() {
            let servers: Vec<_> = machines.iter().cycle().skip(poster).take(machines.len()).collect();
            let (client, acknowledged, stop) = (client(&servers).await, load.acknowledged.clone(), load.stop.clone());
            load.posters.spawn(async move {
                for number in (poster as u64 * 1_000_000..).take_while(|_| !stop.load(Relaxed)) {
                    let bytes = data(number, 16 + (number as usize * 7919) % 20_000);
                    let transaction = loop {
                        match client.transaction(vec![blob("load", bytes.clone())]).await {
                            Ok(transaction) => break transaction,
                            // Its servers are being killed.
                            Err(_) => tokio::time::sleep(Duration::from_millis(25)).await,
                        }
                    };
                    let height = client.submit(&transaction).await.unwrap().height;
                    acknowledged.lock().insert(bytes, height);
                }
            });
        }
        load
    }

    async fn goes_on(&self) {
        let before = self.acknowledged.lock().len();
        until("more blobs are acknowledged", async || (self.acknowledged.lock().len() >= before + 4).then_some(()))
            .await;
    }

    /// Every acknowledged blob is read back from every node, verified, exactly once; and all agree on the state.
    async fn check(self, machines: &[Machine]) -> usize {
        self.stop.store(true, Relaxed);
        self.posters.join_all().await;
        let acknowledged = self.acknowledged.lock().clone();
        let (last, mut states) = (acknowledged.values().max().unwrap() + 1, Vec::new());
        for machine in machines {
            machine.rpc.reaches(last).await;
            let found = everything(&client(&[machine]).await, "load").await;
            assert_eq!(found.len(), acknowledged.len());
            assert!(
                found.into_iter().map(|(height, bytes)| (bytes, height)).collect::<BTreeMap<_, _>>() == acknowledged
            );
            states.push(machine.rpc.json(&format!("/commitment/{last}")).await.unwrap());
        }
        assert!(states.iter().all(|state| *state == states[0]));
        acknowledged.len()
    }
}

async fn start_all(machines: &mut [Machine]) {
    futures::future::join_all(machines.iter_mut().map(|machine| machine.start(""))).await;
    futures::future::join_all(machines.iter().map(|machine| machine.rpc.reaches(2))).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn killed_at_random_moments_nothing_is_lost_or_doubled() {
    let rounds: u64 = std::env::var("LAZYLEDGER_KILL_ROUNDS").map_or(6, |rounds| rounds.parse().unwrap());
    let (mut machines, mut rng) = (validators(4, "").await, rng(1));
    start_all(&mut machines).await;
    let load = Load::start(&machines).await;
    for round in 0..rounds {
        // The first is never killed, so that its memory can be watched.
        let victim = rng.gen_range(1..4);
        tokio::time::sleep(Duration::from_millis(rng.gen_range(0..300))).await;
        let machine = &mut machines[victim];
        if round % 3 != 0 {
            machine.node.as_mut().unwrap().kill();
        }
        if round % 3 != 1 {
            machine.consensus.as_mut().unwrap().kill();
        }
        machine.consensus = None;
        if round % 3 == 0 {
            machine.start_consensus()
        } else {
            _ = machine.start("").await
        }
        let height = machines[0].rpc.height().await;
        machines[victim].rpc.reaches(height + 1).await;
        if round % 20 == 19 {
            eprintln!(
                "round {}: height {height}, {} blobs, the first node holds {} MiB",
                round + 1,
                load.acknowledged.lock().len(),
                machines[0].node.as_ref().unwrap().memory_mib("VmRSS")
            );
        }
    }
    load.goes_on().await;
    eprintln!("{rounds} rounds: all {} acknowledged blobs are on every node, once", load.check(&machines).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_validator_comes_back_and_a_partition_heals() {
    let (mut machines, cut, mut lines) = (validators(4, "").await, Arc::new(AtomicBool::new(false)), JoinSet::new());
    for (near, far) in
        (0..4).flat_map(|near| (0..4).map(move |far| (near, far))).filter(|(near, far)| near / 2 != far / 2)
    {
        let (port, peer) = (machines[far].port - 1, machines[far].peer());
        machines[near]
            .edit(peer, &peer.replace(&format!(":{port}"), &format!(":{}", line(port, cut.clone(), &mut lines).await)));
    }
    start_all(&mut machines).await;
    let load = Load::start(&machines).await;
    machines[3].stop();
    load.goes_on().await;
    machines[3].start("").await;
    machines[3].rpc.reaches(machines[0].rpc.height().await + 1).await;

    cut.store(true, Relaxed);
    let peers = async |machine: &Machine| machine.rpc.call("net_info", serde_json::json!({})).await["n_peers"] == "1";
    until("the halves are apart", async || {
        futures::future::join_all(machines.iter().map(peers)).await.iter().all(|&apart| apart).then_some(())
    })
    .await;
    let stalled = machines[0].rpc.height().await;
    assert!(
        tokio::time::timeout(Duration::from_secs(2), machines[0].rpc.reaches(stalled + 3)).await.is_err(),
        "half of the power cannot commit"
    );
    cut.store(false, Relaxed);
    load.goes_on().await;
    load.check(&machines).await;
}

/// Passes an ABCI connection on, with the data root of every proposal changed.
async fn falsify_proposals(near: TcpStream, node: u16) -> std::io::Result<()> {
    let ((mut requests, mut answers), (mut from_node, mut to_node)) =
        (near.into_split(), TcpStream::connect(("127.0.0.1", node)).await?.into_split());
    answers.as_ref().set_nodelay(true).and(to_node.as_ref().set_nodelay(true))?;
    let change = async {
        let mut buffer = Vec::new();
        while from_node.read_buf(&mut buffer).await? > 0 {
            let mut rest = &buffer[..];
            while let Ok(mut answer) = Response::decode_length_delimited(rest) {
                rest = &rest[prost::length_delimiter_len(answer.encoded_len()) + answer.encoded_len()..];
                if let Some(response::Value::PrepareProposal(proposal)) = &mut answer.value {
                    proposal.txs[0] =
                        proposal.txs[0].iter().enumerate().map(|(at, byte)| byte ^ u8::from(at == 20)).collect();
                }
                answers.write_all(&answer.encode_length_delimited_to_vec()).await?;
            }
            buffer = rest.to_vec();
        }
        Ok(())
    };
    tokio::try_join!(tokio::io::copy(&mut requests, &mut to_node), change).map(drop)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_proposer_whose_roots_are_wrong_is_voted_down() {
    let (mut machines, listener) = (validators(4, "").await, TcpListener::bind("127.0.0.1:0").await.unwrap());
    let node = machines[3].port + 1;
    machines[3].edit(&format!("127.0.0.1:{node}"), &listener.local_addr().unwrap().to_string());
    machines[3].user.write("config/lazyledger.toml", format!("listen = \"127.0.0.1:{node}\""));
    tokio::spawn(async move {
        while let Ok((near, _)) = listener.accept().await {
            tokio::spawn(falsify_proposals(near, node));
        }
    });
    start_all(&mut machines).await;
    let load = Load::start(&machines).await;
    until("the others have refused it twice", async || {
        machines[..3].iter().all(|machine| machine.log().matches("voting against").count() >= 2).then_some(())
    })
    .await;
    load.goes_on().await;
    load.check(&machines).await;
    assert!(machines.iter().all(|machine| !machine.log().contains("invalid block")));
}
