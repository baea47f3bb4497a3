//! Asking for whole rows, and convicting one that is malformed.

use std::sync::atomic::{AtomicBool, Ordering};

use futures::{StreamExt, stream};
use parking_lot::Mutex;

use super::reader::{Reader, at};
use crate::{
    chain::{Block, Query},
    client::{
        error::{ClientError, Result},
        transport::rpc::Rpc,
    },
    da::{Roots, RowProof, SampleProofs, WholeRow},
};

/// How many rows of one block a server is asked for at a time.
const AT_ONCE: usize = 4;

/// One server, as a source of one block's rows.
struct RowSource<'a> {
    rpc: &'a Rpc,
    block: &'a Block,
    roots: &'a Roots,
    /// The first release has no `/row`.
    lacks_the_query: AtomicBool,
}

impl RowSource<'_> {
    async fn row(&self, index: u16) -> Result<WholeRow> {
        self.proof(index).await?.verify(self.roots, index).map_err(|error| self.rpc.lie(error))
    }

    async fn proof(&self, index: u16) -> Result<RowProof> {
        if !self.lacks_the_query.load(Ordering::Relaxed) {
            match self.rpc.query(&Query::Row(at(self.block), index)).await {
                Err(ClientError::Input(_) | ClientError::NotFound(_)) => {
                    self.lacks_the_query.store(true, Ordering::Relaxed)
                }
                value => return RowProof::from_bytes(&value?, self.roots.width()).map_err(|error| self.rpc.lie(error)),
            }
        }
        self.proof_from_cells(index).await
    }

    async fn proof_from_cells(&self, index: u16) -> Result<RowProof> {
        let (width, mut samples) = (self.roots.width(), Vec::new());
        for cells in RowProof::cells(width, index).chunks(Query::MAX_CELLS) {
            let value = self.rpc.query(&Query::Samples(at(self.block), cells.to_vec())).await?;
            let found = SampleProofs::from_bytes(&value, width).and_then(|proofs| proofs.verify(self.roots, cells));
            samples.extend(found.map_err(|error| self.rpc.lie(error))?);
        }
        RowProof::from_samples(width, index, &samples)
            .ok_or_else(|| ClientError::Unavailable(format!("cells of row {index} were left out")))
    }
}

impl Reader {
    /// Asks the servers for the rows still `missing`, and then the peers. Each that is sound goes to `keep` and
    /// leaves the list. One that is not convicts the block.
    pub(crate) async fn rows(
        &self,
        block: &Block,
        roots: &Roots,
        missing: &mut Vec<u16>,
        keep: impl Fn(&WholeRow) -> Result<()> + Sync,
    ) -> Result<()> {
        if missing.is_empty() {
            return Ok(());
        }
        let lacking = Mutex::new(std::mem::take(missing));
        // Returns the evidence against a row that is malformed.
        let take = |row: WholeRow| {
            let fraud = row.fraud();
            if fraud.is_none() {
                keep(&row)?;
                lacking.lock().retain(|&index| index != row.index());
            }
            Ok::<_, ClientError>(fraud)
        };
        let (lacking, take) = (&lacking, &take);
        let through = |rpc: Rpc| async move {
            let source = RowSource { rpc: &rpc, block, roots, lacks_the_query: AtomicBool::new(false) };
            let (wanted, mut refusal) = (lacking.lock().clone(), None);
            let mut answers = stream::iter(wanted).map(|index| source.row(index)).buffer_unordered(AT_ONCE);
            while let Some(answer) = answers.next().await {
                match answer.and_then(take) {
                    Ok(None) => {}
                    Ok(fraud) => return Ok(fraud),
                    // The others may still come, and help to rebuild the square.
                    Err(ClientError::Unavailable(cause)) => refusal = Some(cause),
                    Err(error) => return Err(error),
                }
            }
            let Some(cause) = refusal else { return Ok(None) };
            let count = lacking.lock().len();
            Err(ClientError::Unavailable(format!("{count} of the sampled rows did not come: {cause}")))
        };
        let from_peers = async |refusal| {
            let Some(peers) = self.view.peers() else { return Err(refusal) };
            let wanted = lacking.lock().clone();
            for index in wanted {
                let Some(row) = peers.row(*block, roots, index).await else { return Err(refusal) };
                if let Some(fraud) = take(row)? {
                    return Ok(Some(fraud));
                }
            }
            Ok(None)
        };
        let fraud = match self.view.servers.download(through).await {
            Err(refusal) if !refusal.is_final() => from_peers(refusal).await,
            outcome => outcome,
        };
        *missing = lacking.lock().clone();
        let Some(fraud) = fraud? else { return Ok(()) };
        self.accuse(block, roots, Some(&fraud)).await?;
        self.view.check_not_void(block.height())?;
        Err(ClientError::Invalid { height: block.height(), reason: format!("row {} is malformed", fraud.accused().1) })
    }
}
