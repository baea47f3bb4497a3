//! Holding each header to the history that the blocks before it make.

use prost::Message;

use super::{Client, Header, Result, fraud::FraudWire, signed::SignedBlock};
use crate::{chain::history::History, da::Hash};

/// The last block seen, with the history that its header commits to.
#[derive(Default)]
pub(crate) struct Witness(Option<(SignedBlock, History)>);

impl Witness {
    /// Takes the next block. If its header does not follow from the last one, that is proved as fraud.
    pub(crate) async fn see(&mut self, client: &Client, next: &SignedBlock) -> Result<()> {
        if let Some((last, before)) = self.0.as_ref().filter(|(last, _)| last.block.height() + 1 == next.block.height())
        {
            if let Some(history) = before.clone().after(last, &next.state) {
                self.0 = Some((next.clone(), history));
                return Ok(());
            }
            // These two headers prove it by themselves, whatever the servers then refuse to show.
            let (later_header, peaks) = (next.header.light_block().to_bytes(), Hash::join(before.peaks()));
            let proof = FraudWire {
                block: Some(last.to_wire()),
                later_header,
                next_state: next.proof.state.clone(),
                peaks,
                ..FraudWire::default()
            };
            client.convict(&proof.encode_to_vec()).await?;
        }
        self.0 = client.history_peaks(next).await.map(|history| (next.clone(), history));
        if self.0.is_none() {
            tracing::warn!(
                height = next.block.height(),
                "no server shows the history, so the next header cannot be held to it"
            );
        }
        Ok(())
    }
}

impl Client {
    /// The history that a block's header commits to, if a server shows its last leaf.
    async fn history_peaks(&self, signed: &SignedBlock) -> Option<History> {
        if signed.state.history_size == 0 {
            return History::under(&signed.state, Vec::new());
        }
        let last = signed.block.height().checked_sub(1)?;
        let (proof, _) = self.history_under(&signed.header, last..=last).await.ok()?;
        let mut history = History::from_peaks(proof.first, Hash::split(&proof.path).ok()?)?;
        proof.leaves(&signed.header.hashes()).ok()?.1.iter().for_each(|block| _ = history.append(block));
        history.is_under(&signed.state).then_some(history)
    }

    /// A false history may have rewritten more than the block just before it. Compares the newest history
    /// with the one under the convicted header, and proves the first block on which they differ.
    pub(crate) async fn trace_false_history(&self, honest: &Header) -> Result<()> {
        let (newest, mut from) = (self.newest_trusted().await?, 1);
        while from < honest.height() {
            let (_, before) = self.history_under(honest, from..=honest.height() - 1).await?;
            let (_, now) = self.history_under(&newest, before.heights()).await?;
            let heights = before.blocks().iter().chain(now.blocks()).map(|block| block.height());
            if let Some(height) = heights
                .filter(|height| now.heights().contains(height) && before.block(*height) != now.block(*height))
                .min()
            {
                let (history, block) =
                    (self.history_under(&newest, height..=height).await?.0, self.signed_block(height).await?);
                let later_header = newest.light_block().to_bytes();
                let proof = FraudWire {
                    block: Some(block.to_wire()),
                    later_header,
                    history: history.to_bytes(),
                    ..FraudWire::default()
                };
                return self.convict(&proof.encode_to_vec()).await.map(drop);
            }
            from = now.heights().end() + 1;
        }
        Ok(())
    }

    /// Asks the servers for fraud proofs every second, and traces each false history to its start.
    pub(crate) async fn watch_for_fraud(&self) -> Result<std::convert::Infallible> {
        let mut traced = None;
        loop {
            self.ask_for_fraud().await?;
            let first = self.convictions().into_iter().find(|conviction| conviction.fault == "history");
            if let Some(first) = first.filter(|first| traced != Some(first.height())) {
                traced = self.trace_false_history(&first.block.header).await.ok().map(|()| first.height());
            }
            tokio::time::sleep(super::fraud::ASK_EVERY).await;
        }
    }
}
