//! A connected client, and the work that it does unasked: hearing of fraud, and answering calls for shares.

use std::{rc::Rc, time::Duration};

use serde_json::{Value, json};

use super::{letter::Letter, settings::Settings, shapes, stored};
use crate::{
    chain::Block,
    client::{
        Client, ClientError, View,
        error::Result,
        giving::Giver,
        platform::tasks::{sleep, spawn},
        reads::follower::Follower,
    },
    light::Verdict,
};

/// What stops the watch for fraud stops every read too, and some of that can pass.
const WATCH_AGAIN: Duration = Duration::from_secs(5);

pub(super) struct Session {
    pub(super) client: Client,
    pub(super) follower: Follower,
    giver: Giver,
}

impl Session {
    pub(super) async fn open(letter: &Letter) -> Result<Rc<Self>> {
        let Settings { options, sampling, one_of } = Settings::read(letter)?;
        let mut client = Client::connect(options).await?;
        let (giver, secret) = (Giver::new(&mut client.reader), stored::secret(client.view()).await?);
        let follower = Follower { reader: client.reader.clone(), sampling, one_of, secret };
        let session = Rc::new(Self { client, follower, giver });
        let (giving, view) = (session.clone(), session.view().clone());
        spawn(async move { giving.giver.run().await });
        spawn(async move {
            loop {
                _ = view.watch_for_fraud().await;
                sleep(WATCH_AGAIN).await;
            }
        });
        Ok(session)
    }

    pub(super) fn view(&self) -> &View {
        self.client.view()
    }

    pub(super) fn status(&self) -> Value {
        let server = |(url, is_dropped)| json!({ "url": url, "dropped": is_dropped });
        json!({
            "chainId": self.client.chain_id(), "headHeight": self.view().head_height(), "voidFrom": self.client.void_from(),
            "bytesDownloaded": self.client.bytes_downloaded(), "sharesGiven": self.giver.shares_given(),
            "servers": self.view().servers.report().into_iter().map(server).collect::<Value>(),
        })
    }

    /// `None` is the newest.
    pub(super) async fn height(&self, height: Option<u64>) -> Result<u64> {
        match height {
            Some(height) => Ok(height),
            None => Ok(self.client.latest().await?.height()),
        }
    }

    /// The block, once every cell and row that is drawn for it has come.
    pub(super) async fn available(&self, height: u64) -> Result<Block> {
        let block = self.client.block(height).await?;
        if !block.is_empty() {
            self.follower.check(block).await?;
        }
        Ok(block)
    }

    pub(super) async fn sample(&self, height: u64) -> Result<Value> {
        let (reader, block) = (self.client.reader.metered(), self.client.block(height).await?);
        let (cells, rows) = if block.is_empty() { Default::default() } else { self.follower.draw(&block) };
        let mut report =
            shapes::of_block(&block, if reader.skips(height) { Verdict::Skipped } else { Verdict::Available });
        if !block.is_empty() {
            let found = reader.try_out(&block, cells.clone(), rows).await?;
            shapes::add_availability(&mut report, &block, &cells, &found, self.follower.one_of);
        }
        report["bytesDownloaded"] = reader.bytes_downloaded().into();
        self.view().check_not_void(height).map(|()| report)
    }

    /// Waits until another block is likely to be there, or a fraud is proved.
    pub(super) async fn await_block(&self) {
        let mut changes = self.view().docket_changes();
        tokio::select! {
            () = self.client.reader.await_next_block() => {}
            _ = changes.changed() => {}
        }
    }

    /// Ends once a fraud proof voids some height.
    pub(super) async fn await_fraud(&self) -> Result<Value> {
        let mut changes = self.view().docket_changes();
        let docket = changes.wait_for(|docket| docket.void_from().is_some()).await;
        let first = docket.ok().and_then(|docket| docket.at(docket.void_from()?).cloned());
        first.map(|conviction| shapes::of_fraud(&conviction)).ok_or(ClientError::NoServers)
    }
}
