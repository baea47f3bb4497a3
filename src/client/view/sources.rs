//! Where the needs of the rules are met: servers and peers.

use futures::future::BoxFuture;

use crate::{
    chain::{Block, BlockRef, ChainProofError, CommitmentProof, HistoryProof, Query},
    client::{
        error::{ClientError, Result, unproved},
        transport::rpc::Rpc,
    },
    da::{Cell, Roots, Sample, WholeRow},
    light::{Answer, Fact, LightBlock, Need, Testimony},
};

/// Somewhere else to ask when the servers refuse. It gives only what it has verified.
pub(crate) trait Peers: Send + Sync {
    fn count(&self) -> usize;
    fn fact<'a>(&'a self, need: &'a Need) -> BoxFuture<'a, Option<Fact>>;
    /// A testimony about this height that is linked to the history.
    fn testimony(&self, height: u64) -> BoxFuture<'_, Option<Testimony>>;
    fn roots(&self, block: Block) -> BoxFuture<'_, Option<Roots>>;
    fn samples<'a>(&'a self, block: Block, roots: &'a Roots, cells: Vec<Cell>) -> BoxFuture<'a, Vec<Sample>>;
    fn row<'a>(&'a self, block: Block, roots: &'a Roots, index: u16) -> BoxFuture<'a, Option<WholeRow>>;
}

/// One peer.
pub(crate) trait Neighbour: Sync {
    fn fact<'a>(&'a self, need: &'a Need) -> BoxFuture<'a, Result<Fact>>;
}

/// Who gives the headers for one rule. They come from one place, so that a false path has someone to blame.
#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    /// A server, which also brought what the rule is about.
    Server(&'a Rpc),
    /// A server that helps to check what someone else brought.
    Helper(&'a Rpc),
    Peer(&'a dyn Neighbour),
}

impl Source<'_> {
    pub(super) fn server(&self) -> Option<&Rpc> {
        match self {
            Self::Server(rpc) | Self::Helper(rpc) => Some(rpc),
            Self::Peer(_) => None,
        }
    }

    pub(super) fn blame_for_path(&self, cause: String) -> ClientError {
        self.server().map_or_else(|| unproved(&cause), |rpc| rpc.lie(&cause))
    }

    pub(super) fn blame_bringer(&self, cause: String) -> ClientError {
        if let Self::Server(rpc) = self { rpc.lie(cause) } else { unproved(cause) }
    }
}

/// Blames the server, unless it is this program that is too old.
pub(in crate::client) fn chain_error(rpc: &Rpc, error: ChainProofError) -> ClientError {
    match error {
        ChainProofError::Version(_) => ClientError::Input(error.to_string()),
        _ => rpc.lie(error),
    }
}

/// `near` is a header whose validators need not be fetched again.
pub(super) async fn from_server(rpc: &Rpc, need: &Need, near: Option<&LightBlock>) -> Result<Fact> {
    let answer = match need {
        Need::Header(height) => Ok(Answer::Header(rpc.light_block(*height, near).await?)),
        Need::Between(low, high) => Ok(Answer::Header(rpc.light_block(low.midpoint(*high), near).await?)),
        Need::FirstTransaction(header) => {
            let value = rpc.query(&Query::Commitment(BlockRef::Height(header.height()))).await?;
            CommitmentProof::from_bytes(&value).map(Answer::FirstTransaction)
        }
        Need::History(header, from, to) => {
            let value = rpc.query(&Query::History(BlockRef::Height(header.height()), *from, *to)).await?;
            HistoryProof::from_bytes(&value).map(Answer::History)
        }
        Need::Kept(_) | Need::Committed(_) => return Err(ClientError::NotFound("only the home knows that".into())),
    };
    answer.and_then(|answer| need.check(answer)).map_err(|error| chain_error(rpc, error))
}
