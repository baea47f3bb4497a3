//! The requests that cost much: large answers and posts. They take turns, and small ones never wait for them.

use std::{sync::Arc, time::Duration};

use axum::{
    body::{Body, HttpBody},
    http::StatusCode,
};
use bytes::Bytes;
use futures::StreamExt;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{Instant, timeout, timeout_at},
};

use super::{
    answer::{self, Answer, Refusal},
    gate::Pass,
    patience::Patience,
};
use crate::{
    chain::{QueryCode, gift::Gift},
    port::Port,
};

/// An answer's size is known only once it is made, so these bound how far the limit on memory is overshot.
const LARGE_AT_ONCE: usize = 4;
/// CometBFT checks one at a time, at the priority of consensus.
const POSTS_AT_ONCE: usize = 4;
const TURN_TIMEOUT: Duration = Duration::from_secs(10);
const BODY_TIMEOUT: Duration = Duration::from_secs(300);

pub(super) struct Work {
    pub(super) port: Port,
    large: Arc<Semaphore>,
    posts: Arc<Semaphore>,
}

async fn turn(turns: &Arc<Semaphore>, pass: &Pass) -> Result<OwnedSemaphorePermit, Refusal> {
    match timeout(TURN_TIMEOUT, turns.clone().acquire_owned()).await {
        Ok(Ok(turn)) => Ok(turn),
        _ => Err(pass.waited_too_long().into()),
    }
}

/// The work goes on if the caller hangs up, so it must keep its turn, and be counted, all the same.
async fn to_the_end(work: impl Future<Output = Answer> + Send + 'static) -> Result<Answer, Refusal> {
    tokio::spawn(work).await.map_err(|_| Refusal::new(QueryCode::Failed, "the node is stopping"))
}

async fn read_body(body: Body, what: &str, most: usize, pass: &mut Pass) -> Result<Bytes, Refusal> {
    let too_large = || {
        Refusal::bad(format!("{what} has at most {most} bytes on this chain"))
            .with_status(StatusCode::PAYLOAD_TOO_LARGE)
    };
    if body.size_hint().lower() > most as u64 {
        return Err(too_large());
    }
    let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
    let (mut patience, deadline) = (Patience::new(pass.gate().options.timeout), Instant::now() + BODY_TIMEOUT);
    loop {
        let since = Instant::now();
        let Ok(chunk) = timeout_at(deadline.min(since + patience.left()), chunks.next()).await else {
            pass.gate().counters.too_slow.add(1);
            let refusal = Refusal::new(QueryCode::Busy, "the body came too slowly");
            return Err(refusal.with_status(StatusCode::REQUEST_TIMEOUT));
        };
        let Some(chunk) = chunk else { return Ok(bytes.into()) };
        let chunk = chunk.map_err(|_| Refusal::bad("the body is cut short, or badly framed"))?;
        if bytes.len() + chunk.len() > most {
            return Err(too_large());
        }
        // Only what has come is counted: a length alone costs its sender nothing.
        pass.check_room()?;
        pass.hold(chunk.len());
        patience.record(since.elapsed(), chunk.len());
        bytes.extend_from_slice(&chunk);
    }
}

impl Work {
    pub(super) fn new(port: Port) -> Self {
        Self { port, large: Semaphore::new(LARGE_AT_ONCE).into(), posts: Semaphore::new(POSTS_AT_ONCE).into() }
    }

    pub(super) async fn get_large(&self, path: String, pass: Pass) -> Result<Answer, Refusal> {
        let (turn, port) = (turn(&self.large, &pass).await?, self.port.clone());
        pass.check_room()?;
        to_the_end(async move {
            let _turn = turn;
            answer::of_reply(port.get(&path).await, pass)
        })
        .await
    }

    pub(super) async fn post(&self, body: Body, mut pass: Pass) -> Result<Answer, Refusal> {
        let transaction = read_body(body, "a transaction", self.port.max_transaction_bytes(), &mut pass).await?;
        pass.gate().counters.posts.add(1);
        let (turn, port) = (turn(&self.posts, &pass).await?, self.port.clone());
        to_the_end(async move {
            let _turn = turn;
            answer::of_reply(port.post(transaction).await, pass)
        })
        .await
    }

    /// It takes no turn: the node has a queue of its own for these, and transactions must not wait behind them.
    pub(super) async fn take_gift(&self, body: Body, mut pass: Pass) -> Result<Answer, Refusal> {
        let (gift, port) = (read_body(body, "a gift", Gift::MAX_BYTES, &mut pass).await?, self.port.clone());
        to_the_end(async move { answer::of_reply(port.take_gift(gift).await, pass) }).await
    }
}
