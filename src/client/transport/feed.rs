//! What a data port pushes, kept until it is asked for. It is believed no more than an answer is.

use std::{
    collections::VecDeque,
    sync::{Arc, Weak},
    time::Duration,
};

use bytes::BytesMut;
use parking_lot::Mutex;
use prost::Message;
use rand::{Rng, rngs::OsRng};
use tokio::sync::watch;

use super::line::Line;
use crate::{
    chain::{BlockRef, Query, frame::Frame, gift::Call},
    client::platform::{
        http,
        tasks::{Instant, JoinHandle, sleep, spawn, timeout},
    },
    da::{Hash, Width},
    light::{LightBlock, text::tame},
};

const KEPT_HEADERS: usize = 16;
const KEPT_ANSWERS: usize = 32;
const KEPT_CALLS: usize = 16;
const MAX_COMMITMENT: usize = 4 << 10;
/// A stream that brings no whole frame for this long is closed, and so is one that nobody has waited on.
const SILENCE: Duration = Duration::from_secs(2 * Frame::HEARTBEAT_SECONDS + 5);
const UNWANTED: Duration = Duration::from_secs(120);
const LIFETIME: Duration = Duration::from_secs(24 * 3600);
/// After a stream has ended, the wait before another doubles between these. Up to half is taken off at random.
const FIRST_REST: Duration = Duration::from_secs(1);
const LONGEST_REST: Duration = Duration::from_secs(300);
/// However fast a server pushes, no more than this is read.
const EACH_FRAME: Duration = Duration::from_millis(1);
const BYTES_PER_SECOND: f64 = (4 << 20) as f64;

#[derive(Clone, Copy, Default)]
pub(in crate::client) struct News {
    /// Of the last header, while a stream is open.
    pub(in crate::client) height: Option<u64>,
    /// How many fraud proofs have ever been pushed.
    pub(in crate::client) frauds: u64,
}

#[derive(Default)]
pub(in crate::client) struct Feed {
    state: Mutex<State>,
    news: watch::Sender<News>,
}

#[derive(Default)]
struct State {
    reader: Option<JoinHandle<()>>,
    wanted: Option<Instant>,
    resting_until: Option<Instant>,
    failures: u32,
    /// Those of the open stream.
    headers: VecDeque<LightBlock>,
    answers: VecDeque<(Query, Vec<u8>)>,
    /// The newest for each height.
    calls: VecDeque<Call>,
}

impl Feed {
    pub(in crate::client) fn news(&self) -> watch::Receiver<News> {
        self.news.subscribe()
    }

    pub(super) fn newest(&self) -> Option<LightBlock> {
        self.state.lock().headers.back().cloned()
    }

    pub(super) fn header(&self, height: u64) -> Option<LightBlock> {
        self.state.lock().headers.iter().find(|header| header.height() == height).cloned()
    }

    /// Each is given once, so that a false one does not outlast the server's change of heart.
    pub(super) fn take_answer(&self, query: &Query) -> Option<Vec<u8>> {
        if let Query::Fraud(..) = query {
            // A stream brings a fraud proof before its first header.
            let news = *self.news.borrow();
            return (news.height.is_some() && news.frauds == 0).then(Vec::new);
        }
        let answers = &mut self.state.lock().answers;
        answers.remove(answers.iter().position(|(kept, _)| kept == query)?).map(|(_, value)| value)
    }

    pub(in crate::client) fn take_calls(&self) -> VecDeque<Call> {
        std::mem::take(&mut self.state.lock().calls)
    }

    fn keep_call(&self, mut call: Call) {
        call.data_root.truncate(size_of::<Hash>());
        call.has_rows.truncate(Width::MAX.extended());
        call.data_root.shrink_to_fit();
        call.has_rows.shrink_to_fit();
        let calls = &mut self.state.lock().calls;
        calls.retain(|kept| kept.height != call.height);
        calls.push_back(call);
        calls.drain(..calls.len().saturating_sub(KEPT_CALLS));
    }

    fn keep(&self, query: Query, value: Vec<u8>) {
        let answers = &mut self.state.lock().answers;
        answers.retain(|(kept, _)| *kept != query);
        answers.push_back((query, value));
        answers.drain(..answers.len().saturating_sub(KEPT_ANSWERS));
    }

    pub(super) fn keep_commitment(&self, height: u64, value: &[u8]) {
        if (1..=MAX_COMMITMENT).contains(&value.len()) {
            self.keep(Query::Commitment(BlockRef::Height(height)), value.into());
        }
    }

    pub(super) fn keep_open(self: &Arc<Self>, line: &Arc<Line>, with_roots: bool) {
        let (mut state, now) = (self.state.lock(), Instant::now());
        state.wanted = Some(now);
        if state.reader.as_ref().is_some_and(|reader| !reader.is_finished()) || state.resting_until > Some(now) {
            return;
        }
        let (feed, line) = (Arc::downgrade(self), line.clone());
        state.reader = Some(spawn(async move {
            let mut reading = Reading { feed, opened: now, roots: None };
            if let Err(cause) = reading.read(&line, with_roots).await {
                tracing::debug!(server = %line.address, cause, "a stream has ended, so the server is polled for now");
            }
        }));
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        if let Some(reader) = &self.state.get_mut().reader {
            reader.abort();
        }
    }
}

/// One stream. However that ends, its feed stops counting on it.
struct Reading {
    feed: Weak<Feed>,
    opened: Instant,
    /// For the next header.
    roots: Option<Vec<u8>>,
}

impl Reading {
    async fn read(&mut self, line: &Line, with_roots: bool) -> Result<(), String> {
        let (mut response, mut unread) = (line.open_stream(with_roots, LIFETIME).await.map_err(tame)?, BytesMut::new());
        loop {
            let next = async {
                loop {
                    if let Some(frame) = Frame::split_from(&mut unread).map_err(tame)? {
                        return Ok::<_, String>(frame);
                    }
                    let chunk = http::chunk(&mut response).await.map_err(tame)?;
                    unread.extend_from_slice(&chunk.ok_or("the server closed it")?);
                }
            };
            let (before, frame) = (Instant::now(), timeout(SILENCE, next).await.map_err(|_| "it fell silent")??);
            let pause = EACH_FRAME + Duration::from_secs_f64(frame.encoded_len() as f64 / BYTES_PER_SECOND);
            let Some(feed) = self.feed.upgrade() else { return Ok(()) };
            if feed.state.lock().wanted.is_none_or(|wanted| wanted.elapsed() > UNWANTED) {
                return Ok(());
            }
            self.take(&feed, frame)?;
            drop(feed);
            if let Some(rest) = pause.checked_sub(before.elapsed()) {
                sleep(rest).await;
            }
        }
    }

    fn take(&mut self, feed: &Feed, mut frame: Frame) -> Result<(), String> {
        if !frame.fraud.is_empty() {
            feed.news.send_modify(|news| news.frauds += 1);
        }
        if let Some(call) = frame.call.take() {
            feed.keep_call(call);
        }
        self.roots = frame.take_roots().map_err(tame)?.or(self.roots.take());
        if frame.header.is_empty() {
            return Ok(());
        }
        let previous = feed.newest();
        let header = LightBlock::from_brief(&frame.header, previous.as_ref())?;
        let height = header.height();
        if previous.is_some_and(|previous| previous.height() >= height) {
            return Err("its heights do not rise".into());
        }
        feed.keep_commitment(height, &frame.commitment);
        if let Some(roots) = self.roots.take() {
            feed.keep(Query::Roots(BlockRef::Height(height)), roots);
        }
        {
            let headers = &mut feed.state.lock().headers;
            headers.push_back(header);
            headers.drain(..headers.len().saturating_sub(KEPT_HEADERS));
        }
        feed.news.send_modify(|news| news.height = Some(height));
        Ok(())
    }
}

impl Drop for Reading {
    fn drop(&mut self) {
        let Some(feed) = self.feed.upgrade() else { return };
        feed.news.send_modify(|news| news.height = None);
        let mut state = feed.state.lock();
        state.headers.clear();
        state.failures = if self.opened.elapsed() > 2 * SILENCE { 0 } else { state.failures.saturating_add(1) };
        let rest = LONGEST_REST.min(FIRST_REST * (1 << state.failures.min(10)));
        state.resting_until = Some(Instant::now() + rest.mul_f64(OsRng.gen_range(0.5..1.0)));
    }
}
