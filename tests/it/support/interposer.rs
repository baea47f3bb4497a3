//! Standing between a machine's CometBFT and its node, to make a dishonest proposer or to stop time.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use bytes::Bytes;
use prost::Message;
use tendermint_proto::v0_38::abci::{Request, Response, request, response, response_process_proposal::ProposalStatus};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{OwnedReadHalf, OwnedWriteHalf},
    },
};

use super::cluster::Machine;

pub trait Meddler: Send + Sync + 'static {
    fn change_proposal(&self, _transactions: &mut Vec<Bytes>) {}

    /// If so, CometBFT is told at once to vote for it.
    fn vouches_for(&self, _proposal: &[Bytes]) -> bool {
        false
    }

    /// If so, the node never hears that this block is decided.
    fn holds_back(&self, _decided: &[Bytes]) -> bool {
        false
    }
}

/// Passes messages on, until `look` says to hold one back.
async fn pass<M: Message + Default>(
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    look: impl Fn(&mut M) -> bool,
) -> io::Result<()> {
    let (mut buffer, mut is_held) = (Vec::new(), false);
    while from.read_buf(&mut buffer).await? > 0 {
        let mut rest = &buffer[..];
        while let Ok(mut message) = M::decode_length_delimited(rest) {
            let length = prost::decode_length_delimiter(rest)?;
            rest = &rest[prost::length_delimiter_len(length) + length..];
            is_held |= look(&mut message);
            if !is_held {
                to.write_all(&message.encode_length_delimited_to_vec()).await?;
            }
        }
        buffer = rest.to_vec();
    }
    Err(io::ErrorKind::UnexpectedEof.into())
}

async fn relay(near: TcpStream, node: u16, meddler: Arc<impl Meddler>) -> io::Result<()> {
    let far = TcpStream::connect(("127.0.0.1", node)).await?;
    near.set_nodelay(true).and(far.set_nodelay(true))?;
    let ((requests, answers), (from_node, to_node)) = (near.into_split(), far.into_split());
    let has_vouched = AtomicBool::new(false);
    let inward = pass(requests, to_node, |request: &mut Request| match &mut request.value {
        Some(request::Value::FinalizeBlock(block)) => meddler.holds_back(&block.txs),
        Some(request::Value::ProcessProposal(proposal)) if meddler.vouches_for(&proposal.txs) => {
            has_vouched.store(true, Relaxed);
            proposal.txs.clear();
            false
        }
        _ => false,
    });
    let outward = pass(from_node, answers, |answer: &mut Response| {
        match &mut answer.value {
            Some(response::Value::PrepareProposal(proposal)) => meddler.change_proposal(&mut proposal.txs),
            Some(response::Value::ProcessProposal(vote)) if has_vouched.swap(false, Relaxed) => {
                vote.status = ProposalStatus::Accept.into();
            }
            _ => {}
        }
        false
    });
    tokio::try_join!(inward, outward).map(drop)
}

/// Call it before the machine starts.
pub async fn interpose(machine: &mut Machine, meddler: Arc<impl Meddler>) {
    let (listener, node) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), machine.port + 1);
    machine.edit(&format!("127.0.0.1:{node}"), &listener.local_addr().unwrap().to_string());
    machine.flags += &format!(" --listen 127.0.0.1:{node}");
    tokio::spawn(async move {
        while let Ok((near, _)) = listener.accept().await {
            tokio::spawn(relay(near, node, meddler.clone()));
        }
    });
}
