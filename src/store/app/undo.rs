//! Going forward by a block and back again, and the record of each block that allows it.

use std::collections::BTreeMap;

use prost::Message;
use rocksdb::{Direction, WriteBatch};

use super::{AppStore, PROGRESS, Progress, attestations, put};
use crate::{
    apps::{Ignored, Reply, engine::Effects, overlay::SEEN},
    store::db::{Result, damaged, failed, key},
};

const UNDO: u8 = b'U';
/// How many heights can be undone. Going back further means running the instance again from its start.
const UNDO_WINDOW: u64 = 100_000;

#[derive(Clone, PartialEq, Message)]
pub(super) struct Replaced {
    #[prost(bytes = "vec", tag = "1")]
    pub(super) key: Vec<u8>,
    #[prost(bytes = "vec", optional, tag = "2")]
    pub(super) value: Option<Vec<u8>>,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Undo {
    #[prost(message, repeated, tag = "1")]
    pub(super) replaced: Vec<Replaced>,
    #[prost(btree_map = "uint32, string", tag = "2")]
    ignored: BTreeMap<u32, String>,
    #[prost(btree_map = "uint32, message", tag = "3")]
    replies: BTreeMap<u32, ReplyWire>,
}

#[derive(Clone, PartialEq, Message)]
struct ReplyWire {
    #[prost(bytes = "vec", tag = "1")]
    result: Vec<u8>,
    #[prost(bytes = "vec", repeated, tag = "2")]
    events: Vec<Vec<u8>>,
}

/// What became of one block's blobs.
pub(crate) struct Outcomes(Undo);

impl Outcomes {
    /// For the blob at this index of the square.
    pub(crate) fn of(&self, index: u32) -> std::result::Result<Reply, Ignored> {
        let ReplyWire { result, events } = self.0.replies.get(&index).cloned().unwrap_or_default();
        self.0.ignored.get(&index).map_or(Ok(Reply { result, events }), |reason| Err(reason.clone().into()))
    }
}

impl AppStore {
    /// Moves to `height`, whose block made these changes. The heights before it made none.
    pub(crate) fn advance(&self, progress: &mut Progress, height: u64, effects: &Effects) -> Result<()> {
        let (mut batch, Effects { changes, ignored, replies, .. }) = (WriteBatch::default(), effects);
        let wire = |(index, Reply { result, events })| (index, ReplyWire { result, events });
        let mut undo = Undo {
            replaced: Vec::new(),
            ignored: ignored.iter().map(|(index, reason)| (*index, reason.to_string())).collect(),
            replies: replies.iter().cloned().map(wire).collect(),
        };
        for (key, value) in changes {
            let before = if key[0] == SEEN { None } else { self.db.get(key)?.map(|value| value.to_vec()) };
            undo.replaced.push(Replaced { key: key.clone(), value: before });
            put(&mut batch, key, value.as_ref());
        }
        if undo != Undo::default() {
            batch.put(key(UNDO, height), undo.encode_to_vec());
        }
        let mut next = Progress { height, ..*progress };
        if height > progress.undo_from + UNDO_WINDOW + UNDO_WINDOW / 8 {
            next.undo_from = height - UNDO_WINDOW;
            for letter in [UNDO, SEEN, attestations::FALSE] {
                batch.delete_range(key(letter, 0), key(letter, next.undo_from));
            }
        }
        batch.put(PROGRESS, next.encode_to_vec());
        self.db.rocks.write(batch).map_err(failed)?;
        *progress = next;
        Ok(())
    }

    /// Goes back to `progress.height`, which is at least `progress.undo_from - 1`.
    pub(crate) fn rewind(&self, progress: &Progress) -> Result<()> {
        let mut batch = WriteBatch::default();
        for entry in self.undo_records(progress.height, u64::MAX) {
            let (height, undo) = entry?;
            undo.replaced.iter().for_each(|replaced| put(&mut batch, &replaced.key, replaced.value.as_ref()));
            batch.delete(key(UNDO, height));
        }
        batch.delete_range(key(attestations::FALSE, progress.height + 1), key(attestations::FALSE, u64::MAX));
        batch.put(PROGRESS, progress.encode_to_vec());
        self.rewrite(batch)
    }

    /// Those of the blocks after `after` up to `last`, newest first.
    pub(super) fn undo_records(&self, after: u64, last: u64) -> impl Iterator<Item = Result<(u64, Undo)>> {
        let entries = self.db.scan(UNDO, last, Direction::Reverse);
        entries.take_while(move |entry| entry.as_ref().map_or(true, |(height, _)| *height > after)).map(|entry| {
            let (height, bytes) = entry?;
            Ok((height, Undo::decode(&*bytes).map_err(|_| damaged(format!("the record of block {height}")))?))
        })
    }

    /// The first block from `height` on that held anything for these instances, of those that can still be undone.
    pub(crate) fn first_with_messages(&self, height: u64) -> Result<Option<u64>> {
        Ok(self.db.scan(UNDO, height, Direction::Forward).next().transpose()?.map(|(height, _)| height))
    }

    pub(crate) fn outcomes(&self, height: u64) -> Result<Outcomes> {
        Ok(Outcomes(self.db.message(key(UNDO, height))?.unwrap_or_default()))
    }
}
