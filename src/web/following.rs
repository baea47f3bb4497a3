//! A namespace from some height on, through outages, reloads and fraud.

use std::{collections::VecDeque, rc::Rc, time::Duration};

use futures::{Stream, stream};
use serde_json::json;

use super::{
    letter::{Letter, input},
    session::Session,
    shapes,
    stored::{Bookmark, Place},
};
use crate::{
    chain::Block,
    client::{BlockBlobs, BlockPage, ClientError, error::Result, platform::tasks::sleep},
    da::Namespace,
};

const RETRY: Duration = Duration::from_millis(500);
/// The place of a follower that starts at the next block, until a server shows which that is.
const UNKNOWN: u64 = 0;

struct Cursor {
    session: Rc<Session>,
    namespace: Namespace,
    /// Past the last event that was given out. It is stored when the next is asked for, and so after that was handled.
    place: Place,
    bookmark: Option<Bookmark>,
    is_stored: bool,
    /// Found available, from the first height that is not in `read`.
    sampled: Option<BlockPage<Block>>,
    read: VecDeque<BlockBlobs>,
    rewrites_seen: usize,
    /// The kind of failure that it was last told to be waiting on.
    waiting_on: Option<&'static str>,
}

pub(super) async fn follow(session: Rc<Session>, letter: Letter) -> Result<impl Stream<Item = Result<Letter>>> {
    let mut fields = letter.open()?;
    let (namespace, from) = (fields.required("namespace")?, fields.optional::<u64>("from")?);
    let name = fields.optional::<String>("name")?;
    fields.close()?;
    let bookmark = name.map(|name| Bookmark::new(session.client.chain_id(), namespace, &name));
    let kept = match &bookmark {
        // The lock brings in what another page has stored.
        Some(bookmark) => session.view().lock_folder().await.and_then(|_locked| bookmark.read())?,
        None => None,
    };
    let skipped = session.view().docket().skipped().clone();
    let place = match (kept, from) {
        (Some(place), _) => place,
        (None, Some(0)) => return Err(input("0 is not a height")),
        // Its caller may have had the heights below from an earlier run.
        (None, Some(next)) => Place { first: if bookmark.is_some() { next } else { 1 }, next, skipped },
        (None, None) => Place { first: UNKNOWN, next: UNKNOWN, skipped },
    };
    let mut rewrites_seen = 0;
    session.view().look(|light| light.rewritten(&mut rewrites_seen));
    let (sampled, read, waiting_on) = Default::default();
    let cursor =
        Cursor { session, namespace, place, bookmark, is_stored: false, sampled, read, rewrites_seen, waiting_on };
    Ok(stream::unfold(cursor, |mut cursor| async move { Some((cursor.step().await, cursor)) }))
}

impl Cursor {
    /// Drops what was read ahead of a height that no longer holds. Goes back to it, if it has been given out.
    fn undo(&mut self) -> Option<Letter> {
        let (view, Place { first, next, skipped }) = (self.session.view(), &mut self.place);
        let now_skipped = view.docket().skipped().clone();
        let changed = now_skipped.symmetric_difference(skipped).copied().find(|height| height >= first);
        *skipped = now_skipped;
        let changed = changed.map(|height| (height, "other heights are skipped now".to_string()));
        let setbacks = view.setback(*next, &mut self.rewrites_seen).into_iter().chain(changed);
        let (height, reason) = setbacks.min_by_key(|(height, _)| *height)?;
        (self.sampled, self.read) = Default::default();
        if height.max(*first) >= *next {
            return None;
        }
        (*next, self.is_stored) = (height.max(*first), false);
        Some(Letter::new(json!({ "type": "undo", "height": height, "reason": reason })))
    }

    /// Reads on from `place`. The last height that it settles is listed even if it has no blobs.
    async fn read_on(&mut self) -> Result<()> {
        if self.place.next == UNKNOWN {
            self.place.next = self.session.client.latest().await?.height() + 1;
            self.place.first = self.place.next;
            return self.store_place();
        }
        let (follower, next) = (&self.session.follower, self.place.next);
        let mut sampled = match self.sampled.take().filter(|sampled| next <= sampled.last_height) {
            Some(sampled) => sampled,
            None => follower.available_blocks(next..=i64::MAX as u64).await?,
        };
        sampled.blocks.retain(|block| block.height() >= next);
        let page = follower.reader.range_in(self.sampled.insert(sampled), self.namespace).await?;
        self.read = page.blocks.into();
        if self.read.back().is_none_or(|last| last.height < page.last_height) {
            self.read.push_back(BlockBlobs { height: page.last_height, blobs: Vec::new() });
        }
        Ok(())
    }

    fn store_place(&mut self) -> Result<()> {
        if let Some(bookmark) = self.bookmark.as_ref().filter(|_| !self.is_stored && self.place.next != UNKNOWN) {
            bookmark.write(&self.place)?;
            self.is_stored = true;
        }
        Ok(())
    }

    async fn step(&mut self) -> Result<Letter> {
        self.store_place()?;
        loop {
            if let Some(undo) = self.undo() {
                return Ok(undo);
            }
            if let Some(block) = self.read.pop_front() {
                // A fraud above `place` may have come to light since this was read.
                if self.session.view().check_not_void(block.height).is_err() {
                    (self.sampled, self.read) = Default::default();
                    continue;
                }
                (self.place.next, self.is_stored, self.waiting_on) = (block.height + 1, false, None);
                let mut letter = Letter::default();
                let blobs = shapes::of_blobs(&block.blobs, &mut letter);
                return Ok(letter.saying(json!({ "type": "block", "height": block.height, "blobs": blobs })));
            }
            let Err(error) = self.read_on().await else { continue };
            if let Some(waiting) = self.wait(error).await? {
                return Ok(waiting);
            }
        }
    }

    /// Waits for a failure to pass, if it can. One of a new kind is told of first.
    async fn wait(&mut self, error: ClientError) -> Result<Option<Letter>> {
        if error.stops_following() || matches!(error, ClientError::Pruned(_) | ClientError::Input(_)) {
            return Err(error);
        }
        let is_void_below =
            matches!(error, ClientError::Invalid { height, .. } if height.max(self.place.first) < self.place.next);
        if matches!(error, ClientError::NotYetCommitted(_)) && !error.is_about_the_clock() {
            self.session.await_block().await;
        } else if is_void_below && self.session.view().check_not_void(self.place.next).is_err() {
            // An undo is due first.
        } else if self.waiting_on.replace(error.kind()) == Some(error.kind()) {
            sleep(RETRY).await;
        } else {
            let height = Some(self.place.next).filter(|&next| next != UNKNOWN);
            let event = json!({ "type": "waiting", "height": height, "error": shapes::of_error(&error) });
            return Ok(Some(Letter::new(event)));
        }
        Ok(None)
    }
}
