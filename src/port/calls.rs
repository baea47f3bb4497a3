//! Where a storage node's search for squares meets the samplers on its data port: calls go out, and gifts come in.

use std::{collections::BTreeMap, sync::OnceLock, time::Duration};

use bytes::Bytes;
use prost::Message;
use tokio::{
    sync::{mpsc, oneshot, watch},
    time::timeout,
};

use super::reply::{Form, Reply};
use crate::{
    chain::{
        QueryCode,
        frame::Frame,
        gift::{Call, Gift},
    },
    client::{ClientError, error::Result},
    light::Testimony,
};

const MAX_WAITING: usize = 256;
const PATIENCE: Duration = Duration::from_secs(10);

/// The frame of each open call, by height, with a number that rises at each call.
#[derive(Default)]
pub(super) struct Open {
    pub(super) last: u64,
    pub(super) frames: BTreeMap<u64, (u64, Bytes)>,
}

/// A gift whose signatures hold, and of which nothing else is checked.
pub(crate) struct Given {
    pub(crate) gift: Gift,
    pub(crate) testimony: Option<Testimony>,
}

/// With the way to say how many shares were of use.
pub(crate) type Arrival = (Given, oneshot::Sender<Result<usize>>);

#[derive(Default)]
pub(crate) struct Calls {
    pub(super) open: watch::Sender<Open>,
    taker: OnceLock<mpsc::Sender<Arrival>>,
}

/// The node needs no header for a height that it has `committed`.
pub(super) fn unwrap(body: Bytes, committed: u64) -> std::result::Result<Given, Reply> {
    let bad = |cause: String| Reply::refused(QueryCode::BadRequest, cause);
    let gift = Gift::decode(body).ok().filter(|gift| gift.height > 0);
    let gift = gift.ok_or_else(|| bad("the body is not a Gift of lazyledger.proto".into()))?;
    let is_news = gift.height > committed && !gift.signed_block.is_empty();
    let testimony = is_news.then(|| Testimony::from_bytes(&gift.signed_block)).transpose().map_err(bad)?;
    Ok(Given { gift, testimony })
}

impl Calls {
    /// Tells every stream, and each that opens before [`Self::end`].
    pub(crate) fn call(&self, call: Call) {
        self.open.send_modify(|open| {
            open.last += 1;
            open.frames.insert(call.height, (open.last, Frame::of_call(call).with_length()));
        });
    }

    pub(crate) fn end(&self, height: u64) {
        self.open.send_if_modified(|open| open.frames.remove(&height).is_some());
    }

    /// Only the first caller gets any.
    pub(crate) fn gifts(&self) -> mpsc::Receiver<Arrival> {
        let (taker, gifts) = mpsc::channel(MAX_WAITING);
        _ = self.taker.set(taker);
        gifts
    }

    pub(super) async fn hand_in(&self, given: Given) -> Reply {
        let taken = |shares: usize| Reply::new(Form::Json, serde_json::json!({ "shares": shares }).to_string());
        // A node with no peers and no other servers gathers nothing.
        let Some(taker) = self.taker.get() else { return taken(0) };
        let (answer, answered) = oneshot::channel();
        if taker.try_send((given, answer)).is_err() {
            return Reply::busy();
        }
        match timeout(PATIENCE, answered).await {
            Ok(Ok(Ok(shares))) => taken(shares),
            Ok(Ok(Err(ClientError::Unverified { cause, .. }))) => Reply::refused(QueryCode::BadRequest, cause),
            // Any other cause may name the node's own servers.
            Ok(Ok(Err(_))) => Reply::refused(QueryCode::Unavailable, "this node cannot check that just now"),
            Ok(Err(_)) | Err(_) => Reply::busy(),
        }
    }
}
