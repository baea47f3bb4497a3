//! A node's own answers, from its data port or over libp2p.

use bytes::Bytes;
use prost::Message;

use super::rpc::{ANSWER, Link, Rpc};
use crate::{
    chain::{frame::Frame, gift::Gift},
    client::{
        error::{ClientError, Result},
        platform::request::Fault,
    },
    light::LightBlock,
};

impl Rpc {
    /// The query code, and the value or the reason.
    pub(super) async fn carry(
        &self,
        path: &str,
        body: Option<Bytes>,
        cap: usize,
    ) -> std::result::Result<(u32, Vec<u8>), Fault> {
        match &self.link {
            Link::Http(line) => line.carry(path, body, cap).await,
            Link::Peer(courier) => courier.carry(path, body, cap).await.map_err(Fault::Broken),
        }
    }

    pub(super) async fn get(&self, path: String, cap: usize) -> Result<(u32, Vec<u8>)> {
        self.carry(&path, None, cap).await.map_err(|fault| self.unreachable(fault))
    }

    /// Transaction 0 comes with it, and is kept for the query that will follow.
    pub(super) async fn direct_light_block(&self, height: u64) -> Result<LightBlock> {
        if !(1..=i64::MAX as u64).contains(&height) {
            return Err(ClientError::Input(format!("{height} is not a height")));
        }
        let value = self.despite_load(|| self.get(format!("blocks/{height}"), ANSWER)).await?;
        let frame = Frame::decode(&value[..]).map_err(|error| self.lie(error))?;
        let header = LightBlock::from_brief(&frame.header, None).map_err(|cause| self.lie(cause))?;
        if header.height() != height {
            return Err(self.lie(format!("header {} was sent for height {height}", header.height())));
        }
        self.feed.keep_commitment(height, &frame.commitment);
        Ok(header)
    }

    pub(in crate::client) async fn give(&self, gift: &Gift) -> Result<()> {
        let body = Bytes::from(gift.encode_to_vec());
        let post = || async {
            self.carry("shares", Some(body.clone()), ANSWER).await.map_err(|fault| self.unreachable(fault))
        };
        self.despite_load(post).await.map(drop)
    }

    /// Has a data port push what is new, for as long as this is called now and then.
    pub(in crate::client) fn listen(&self, with_roots: bool) {
        if let Some(line) = self.line().filter(|line| line.is_data_port()) {
            self.feed.keep_open(line, with_roots);
        }
    }

    /// The newest header that it has pushed, unless it has since shown a higher one.
    pub(in crate::client) fn pushed(&self) -> Option<LightBlock> {
        let newest = self.feed.newest().filter(|newest| newest.height() >= self.height_shown())?;
        self.expect(newest.height());
        Some(newest)
    }
}
