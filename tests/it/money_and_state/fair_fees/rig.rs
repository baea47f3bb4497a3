//! A validator that takes fees, on real CometBFT, with a test's hand on both lines between the two programs.

use std::sync::Arc;

use bytes::Bytes;
use lazyledger::{
    apps::currency,
    chain::{BlockCommitment, QueryCode, Transaction},
    client::Client,
    da::{Blob, Hash},
};
use parking_lot::Mutex;
use prost::Message;
use serde_json::{Value, json};
use tendermint_proto::v0_38::abci::{
    Request, Response, request, response::Value as Answer, response_process_proposal::ProposalStatus,
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, BufReader},
    net::{
        TcpListener, TcpStream,
        tcp::{OwnedReadHalf, OwnedWriteHalf},
    },
    task::JoinSet,
};

use crate::{
    goals::key,
    support::{
        base64, blob,
        cluster::{Machine, client, validators},
        mock::Data,
        proxy::{Act, Proxy},
        sampler::Api,
        until,
    },
};

/// What is done to the ABCI calls.
#[derive(Default)]
pub struct Meddling {
    /// The node is shown an empty mempool.
    pub hides_mempool: bool,
    /// The next proposal names this square, and has no body.
    pub forges: Option<Data>,
    pub forged_at: Option<u64>,
}

pub struct Rig {
    pub machine: Machine,
    /// The node reaches CometBFT's RPC through this.
    pub proxy: Proxy,
    pub meddling: Arc<Mutex<Meddling>>,
    pub client: Client,
    /// Keys 1, 2 and 4 start with 1,000 each. A share costs 10.
    pub coin: Hash,
    api: Api,
    _line: JoinSet<()>,
}

/// Passes on length-prefixed messages, each after `change`.
async fn relay<M: Message + Default>(
    from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    change: impl Fn(&mut M),
) -> std::io::Result<()> {
    let mut from = BufReader::new(from);
    loop {
        let mut prefix = vec![from.read_u8().await?];
        while prefix[prefix.len() - 1] >= 0x80 {
            prefix.push(from.read_u8().await?);
        }
        let mut bytes = vec![0; prost::decode_length_delimiter(&prefix[..])?];
        from.read_exact(&mut bytes).await?;
        let mut message = M::decode(&bytes[..])?;
        change(&mut message);
        to.write_all(&message.encode_length_delimited_to_vec()).await?;
    }
}

async fn meddle(cometbft: TcpStream, node_port: u16, meddling: Arc<Mutex<Meddling>>) -> std::io::Result<()> {
    let node = TcpStream::connect(("127.0.0.1", node_port)).await?;
    [&cometbft, &node].into_iter().try_for_each(|stream| stream.set_nodelay(true))?;
    let ((calls, to_cometbft), (answers, to_node)) = (cometbft.into_split(), node.into_split());
    let calls = relay(calls, to_node, |call: &mut Request| {
        if let Some(request::Value::PrepareProposal(prepare)) = &mut call.value
            && meddling.lock().hides_mempool
        {
            prepare.txs.clear();
        }
    });
    let answers = relay(answers, to_cometbft, |answer: &mut Response| {
        let mut meddling = meddling.lock();
        match &mut answer.value {
            Some(Answer::PrepareProposal(proposal)) => {
                if let Some(data) = meddling.forges.take() {
                    let height = BlockCommitment::parse(&proposal.txs[0]).unwrap().height;
                    (proposal.txs, meddling.forged_at) = (vec![data.commitment(height)], Some(height));
                }
            }
            Some(Answer::ProcessProposal(vote)) if meddling.forged_at.is_some() => {
                vote.status = ProposalStatus::Accept.into();
            }
            _ => {}
        }
    });
    tokio::try_join!(calls, answers).map(drop)
}

fn node_port(machine: &Machine) -> u16 {
    machine.port + 5
}

impl Drop for Rig {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.machine.log());
        }
    }
}

impl Rig {
    /// A chain that has the currency, whose node has not been told of it.
    pub async fn without_fees() -> Self {
        let mut machine = validators(1, "--max-square 8").await.remove(0);
        let (listener, port) = (TcpListener::bind(("127.0.0.1", machine.port + 1)).await.unwrap(), node_port(&machine));
        let (meddling, mut line) = (Arc::<Mutex<Meddling>>::default(), JoinSet::new());
        let shared = meddling.clone();
        line.spawn(async move {
            let mut open = JoinSet::new();
            while let Ok((stream, _)) = listener.accept().await {
                open.spawn(meddle(stream, port, shared.clone()));
            }
        });
        let proxy = Proxy::before(&machine.rpc).await;
        let api = Self::launch(&mut machine, &proxy, "").await;
        let client = client(&[&machine]).await;
        let balances = [1, 2, 4].map(|number| (key(number).account(), 1_000));
        let coin = client.create_instance(currency::descriptor(&balances)).await.unwrap();
        Self { machine, proxy, meddling, client, coin, api, _line: line }
    }

    /// Returns once the books have run every block that holds messages.
    pub async fn start(flags: &str) -> Self {
        let mut rig = Self::without_fees().await;
        rig.restart(rig.coin, flags).await;
        rig.client.post(vec![rig.transfer(4, 20).await]).await.unwrap();
        let probe = rig.paying(3, 20, vec![blob("probe", "x")]).await;
        until("the books have that transfer", async || (rig.check(&probe).await["code"] == 0).then_some(())).await;
        rig
    }

    async fn launch(machine: &mut Machine, proxy: &Proxy, flags: &str) -> Api {
        let laddr = |address: &str| format!("laddr = \"{}\"", address.replace("http://", "tcp://"));
        let (true_rpc, through_proxy) = (laddr(&machine.rpc.0), laddr(&proxy.url));
        machine.edit(&true_rpc, &through_proxy);
        let line = format!("node --listen 127.0.0.1:{} --metrics-listen 127.0.0.1:0 {flags}", node_port(machine));
        let (node, first) = machine.user.start(&line).await;
        machine.node = Some(node);
        machine.edit(&through_proxy, &true_rpc);
        machine.start_consensus();
        machine.rpc.reaches(first["height"].as_u64().unwrap() + 1).await;
        Api(first["metrics"].as_str().unwrap().into())
    }

    pub async fn restart(&mut self, accepted: Hash, flags: &str) {
        self.machine.stop();
        let flags = format!("--fee-account {} --accept-currency {accepted}=10 {flags}", key(9).account());
        self.api = Self::launch(&mut self.machine, &self.proxy, &flags).await;
    }

    /// The books stop before the next block that holds messages.
    pub fn stall_books(&self) {
        self.proxy.set(|call| {
            match ["/roots", "/namespace", "/range"].iter().any(|path| call.path.starts_with(path)) {
                true => Act::Refuse(QueryCode::Unavailable as u32),
                false => Act::Pass,
            }
        });
    }

    pub async fn paying(&self, payer: u8, amount: u64, blobs: Vec<Blob>) -> Transaction {
        let mut transaction = self.client.transaction(blobs).await.unwrap();
        key(payer).pay_for(&mut transaction, "test", self.coin, amount).unwrap();
        transaction
    }

    /// A payment to key 3.
    pub async fn transfer(&self, payer: u8, amount: u64) -> Blob {
        let (last_height, payload) =
            (self.machine.rpc.height().await + 500, currency::transfer(key(3).account(), amount, None));
        let message = key(payer).sign("test", self.coin, 0, last_height, &payload);
        Blob::new(lazyledger::apps::namespace_of(&self.coin), Bytes::from(message)).unwrap()
    }

    pub async fn check(&self, transaction: &Transaction) -> Value {
        self.machine.rpc.call("check_tx", json!({ "tx": base64(transaction.to_bytes()) })).await
    }

    /// Has them all wait, in this order, before any is proposed.
    pub async fn enqueue(&self, transactions: &[&Transaction]) {
        self.meddling.lock().hides_mempool = true;
        for transaction in transactions {
            let params = json!({ "tx": base64(transaction.to_bytes()) });
            let answer = self.machine.rpc.call("broadcast_tx_sync", params).await;
            assert_eq!(answer["code"], 0, "{answer}");
        }
        self.meddling.lock().hides_mempool = false;
    }

    pub async fn height_of(&self, transaction: &Transaction) -> Option<u64> {
        self.machine.rpc.json(&format!("/tx/{}", Hash::of(&transaction.to_bytes()))).await?["height"].as_u64()
    }

    pub async fn lands(&self, transaction: &Transaction) -> u64 {
        until("the transaction has landed", async || self.height_of(transaction).await).await
    }

    pub async fn passes_blocks(&self, count: u64) {
        self.machine.rpc.reaches(self.machine.rpc.height().await + count).await;
    }

    pub async fn complains(&self, words: &str) -> Value {
        let has_them = |(code, body): &(u16, Value)| *code == 503 && body["message"].as_str().unwrap().contains(words);
        until(&format!("health says {words:?}"), async || Some(self.api.try_get("/health").await).filter(has_them))
            .await
            .1
    }

    pub async fn becomes_healthy(&self) -> Value {
        until("it is healthy", async || Some(self.api.try_get("/health").await).filter(|(code, _)| *code == 200))
            .await
            .1
    }

    pub async fn logs(&self, words: &str) {
        until(&format!("the node logs {words:?}"), async || self.machine.log().contains(words).then_some(())).await;
    }
}
