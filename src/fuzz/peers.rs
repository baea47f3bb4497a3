//! Whatever a peer may send, handed to a running storage node. Nothing may stop it, or convict the honest chain.

use std::sync::{Arc, LazyLock};

use prost::Message;
use tokio::{
    net::TcpListener,
    runtime::Runtime,
    sync::{Semaphore, mpsc, oneshot},
};

use super::world::{CHAIN_ID, HEIGHT, LAST, WORLD};
use crate::{
    chain::CommitmentProof,
    client::{Client, ClientOptions, Trust},
    da::Hash,
    light::{FraudWire, TestimonyWire},
    p2p::{
        Network, PeerOptions, Role,
        messages::{Call, Kind, Request, Topic},
        orders::{Arrival, Incoming},
        take_part,
    },
};

struct Node {
    runtime: Runtime,
    client: Client,
    arrivals: mpsc::Sender<Arrival>,
}

static NODE: LazyLock<Node> = LazyLock::new(|| {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let (folder, (arrivals, incoming)) = (tempfile::tempdir().unwrap(), mpsc::channel(1));
    let client = runtime.block_on(async {
        // Its one server hangs up on every call.
        let (server, trusted) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), WORLD.light_block(LAST));
        let mut options = ClientOptions::new([server.local_addr().unwrap().to_string()]);
        tokio::spawn(async move { while server.accept().await.is_ok() {} });
        (options.trust, options.at_hand) = (Trust::Header { height: LAST, hash: trusted.hash() }, vec![trusted]);
        let client = Client::connect(options).await.unwrap();
        let alone = PeerOptions { key: folder.path().join("key"), ..PeerOptions::default() };
        let (network, _) = Network::start(CHAIN_ID, &alone).await.unwrap();
        tokio::spawn(take_part(Role::Storage(client.clone(), WORLD.ledger.store().clone()), network, incoming, None));
        client
    });
    Node { runtime, client, arrivals }
});

/// The first byte says how the rest arrives. Returns the answer to a request.
fn deliver(input: &[u8]) -> Option<Vec<u8>> {
    let ((&way, bytes), peer) = (input.split_first()?, libp2p::PeerId::random());
    let ((relay, _), (reply, mut answer)) = (oneshot::channel(), oneshot::channel());
    let message = match way {
        0 => Incoming::Gossip(peer, Topic::Calls(2), bytes.into(), relay),
        1 => Incoming::Gossip(peer, Topic::Fraud(2), bytes.into(), relay),
        _ => Incoming::Request(peer, bytes.into(), reply),
    };
    NODE.runtime.block_on(async {
        // The handler holds the place until it is done.
        let place = Arc::new(Semaphore::new(1));
        assert!(NODE.arrivals.send((message, place.clone().acquire_owned().await.unwrap())).await.is_ok());
        drop(place.acquire().await);
    });
    answer.try_recv().ok()
}

pub(super) fn check(input: &[u8]) {
    deliver(input);
    assert!(!NODE.arrivals.is_closed(), "the node has left the network");
    assert_eq!(NODE.client.void_from(), None);
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let commitment = |height| CommitmentProof::from_bytes(&WORLD.value(&format!("/commitment/{height}"))).unwrap();
    let signed = |height| {
        let light_block = WORLD.light_block(height).to_bytes();
        Some(TestimonyWire { light_block, commitment: Some(commitment(height)), ..TestimonyWire::default() })
    };
    let against = |height, later| FraudWire {
        block: signed(height),
        later_header: WORLD.light_block(later).to_bytes(),
        ..FraudWire::default()
    };
    let only_peak = crate::da::merkle::leaf(&commitment(2).tx.unwrap());
    let accusations = [
        FraudWire {
            block: signed(HEIGHT),
            roots: WORLD.square.roots().to_bytes(),
            axis: super::proofs::false_accusation(),
            ..FraudWire::default()
        },
        FraudWire { history: WORLD.value(&format!("/history/{LAST}/{HEIGHT}/{HEIGHT}")), ..against(HEIGHT, LAST) },
        FraudWire { next_state: commitment(4).state, peaks: Hash::join(&[only_peak]), ..against(3, 4) },
    ];
    for (proof, words) in accusations.iter().zip(["well formed", "agree", "agree"]) {
        let refusal = NODE.runtime.block_on(NODE.client.view().judge(&proof.encode_to_vec())).unwrap_err().to_string();
        assert!(refusal.contains(words), "only the verdict stops it: {refusal}");
    }
    let request = |kind| Request {
        first_height: 2,
        last_height: 9,
        hash: if kind == Kind::Head { vec![1; 32] } else { Vec::new() },
        rows: vec![5],
        cells: vec![1, 7 << 16 | 7],
        shares: if kind == Kind::Gift { WORLD.value(&format!("/samples/{HEIGHT}/0.1")) } else { Vec::new() },
        ..Request::new(kind, HEIGHT)
    };
    let requests = [
        Kind::Roots,
        Kind::Shares,
        Kind::Block,
        Kind::Fraud,
        Kind::Gift,
        Kind::Head,
        Kind::Header,
        Kind::History,
        Kind::Offer,
        Kind::Row,
    ]
    .map(|kind| (2, request(kind).encode_to_vec()));
    let call = (0, Call { block: signed(HEIGHT), nonce: 1, height: 0 }.encode_to_vec());
    let all = [call].into_iter().chain(requests).chain(accusations.map(|proof| (1, proof.encode_to_vec())));
    let seeds: Vec<_> = all.map(|(way, bytes)| [vec![way], bytes].concat()).collect();
    assert_eq!(deliver(&seeds[1]), Some(WORLD.square.roots().to_bytes()));
    seeds
}
