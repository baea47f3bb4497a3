//! The calls and subscriptions of one WebSocket, in go-jsonrpc's dialect.
//!
//! `blob.Subscribe` answers with a channel's number, and each height follows as `xrpc.ch.val [channel, value]`.
//! `xrpc.cancel [id]` ends a call or a subscription. Rust's client sends `blob.Unsubscribe [channel]` instead.

use std::sync::Arc;

use axum::extract::ws::{CloseFrame, Message};
use jsonrpsee::types::ErrorCode;
use serde_json::{Value, json};
use tokio::{
    sync::{Semaphore, mpsc, oneshot},
    task::JoinSet,
};

use super::{
    Gateway, Result, failure,
    oversize::Skim,
    refusal,
    shapes::Base64,
    subscription::{Subscription, Voided},
};
use crate::{
    da::Hash,
    http::{MAX_BODY, guard::REQUEST_TIMEOUT},
};

/// So that one socket that does not read cannot hold all of the sampler's requests.
const MAX_CALLS: usize = 32;
/// An application's own close code: 4000, and the status that a fraud has over HTTP.
const FRAUD: u16 = 4409;

/// A call or a subscription that is under way. Dropping this ends it.
struct Job {
    /// Of the request's id, which may be long.
    id: Hash,
    channel: Option<u64>,
    keep_going: oneshot::Sender<()>,
}

pub(super) struct Session {
    gateway: Gateway,
    outbox: mpsc::Sender<Message>,
    calls: Arc<Semaphore>,
    jobs: Vec<Job>,
    /// Jobs are tasks, so that a stalled socket never stops one while it holds something that the sampler needs.
    tasks: JoinSet<()>,
    last_channel: u64,
}

pub(super) fn text(value: Value) -> Message {
    Message::text(value.to_string())
}

fn name(id: &Value) -> Hash {
    Hash::of(id.to_string().as_bytes())
}

fn success(id: &Value, result: impl Into<Value>) -> Value {
    json!({ "jsonrpc": "2.0", "id": id, "result": result.into() })
}

impl Session {
    pub(super) fn new(gateway: Gateway, outbox: mpsc::Sender<Message>) -> Self {
        let calls = Arc::new(Semaphore::new(MAX_CALLS));
        Self { gateway, outbox, calls, jobs: Vec::new(), tasks: JoinSet::new(), last_channel: 0 }
    }

    /// Returns the answer if there is one at once. Later ones go to the outbox.
    pub(super) fn take(&mut self, message: &[u8]) -> Option<Value> {
        while self.tasks.try_join_next().is_some() {}
        self.jobs.retain(|job| !job.keep_going.is_closed());
        if message.len() > MAX_BODY {
            let mut skim = Skim::default();
            skim.read(message);
            return Some(skim.refuse());
        }
        let Ok(request) = serde_json::from_slice::<Value>(message) else {
            return Some(refusal(&Value::Null, &ErrorCode::ParseError.into()));
        };
        let id = request["id"].clone();
        let started = match request["method"].as_str() {
            Some("xrpc.cancel") => {
                let cancelled = name(&request["params"][0]);
                self.jobs.retain(|job| job.id != cancelled);
                return None;
            }
            Some("blob.Unsubscribe") => return Some(success(&id, self.unsubscribe(&request["params"][0]))),
            Some("blob.Subscribe") => match self.subscribe(&id, &request["params"][0]) {
                Ok(channel) => return Some(success(&id, channel)),
                Err(error) => Err(error),
            },
            _ => self.call(request),
        };
        started.err().map(|error| refusal(&id, &error))
    }

    /// The receiver completes when the job is cancelled.
    fn enter(&mut self, id: &Value, channel: Option<u64>) -> oneshot::Receiver<()> {
        let (keep_going, cancelled) = oneshot::channel();
        self.jobs.push(Job { id: name(id), channel, keep_going });
        cancelled
    }

    fn call(&mut self, request: Value) -> Result<()> {
        let busy = |_| failure("busy: too many requests are open; try again");
        let on_this_socket = self.calls.clone().try_acquire_owned().map_err(busy)?;
        let of_all = self.gateway.api.requests.clone().try_acquire_owned().map_err(busy)?;
        let (cancelled, gateway, outbox) =
            (self.enter(&request["id"], None), self.gateway.clone(), self.outbox.clone());
        self.tasks.spawn(async move {
            let answer = tokio::select! {
                answer = gateway.answer(&request) => answer,
                // go-jsonrpc goes on waiting for the answer to a call that it has cancelled.
                _ = cancelled => refusal(&request["id"], &failure("context canceled")),
                () = tokio::time::sleep(REQUEST_TIMEOUT) => {
                    refusal(&request["id"], &failure("timeout: the request took more than three minutes"))
                }
            };
            _ = outbox.send(text(answer)).await;
            drop((on_this_socket, of_all));
        });
        Ok(())
    }

    /// The socket sends the channel's number before it looks at the outbox again, so no value overtakes it.
    fn subscribe(&mut self, id: &Value, namespace: &Value) -> Result<u64> {
        let namespace: Base64 =
            serde::Deserialize::deserialize(namespace).map_err(|_| failure("give one namespace, in base64"))?;
        let api = &self.gateway.api;
        let open = api.streams.clone().try_acquire_owned();
        let open = open.map_err(|_| failure("busy: too many streams and subscriptions are open; try again"))?;
        let subscription = Subscription::open(api.sampler.clone(), namespace.namespace()?)?;
        self.last_channel += 1;
        let channel = self.last_channel;
        let (cancelled, outbox) = (self.enter(id, Some(channel)), self.outbox.clone());
        self.tasks.spawn(async move {
            let last_word = tokio::select! {
                last_word = forward(subscription, channel, &outbox) => last_word,
                _ = cancelled => text(json!({ "jsonrpc": "2.0", "method": "xrpc.ch.close", "params": [channel] })),
            };
            _ = outbox.send(last_word).await;
            drop(open);
        });
        Ok(channel)
    }

    /// Returns whether there was such a channel.
    fn unsubscribe(&mut self, channel: &Value) -> bool {
        let before = self.jobs.len();
        self.jobs.retain(|job| job.channel.is_none_or(|ours| *channel != ours));
        self.jobs.len() < before
    }
}

/// Ends at a fraud, with a frame that closes the whole socket: a channel's end has no reason, and Rust's client ignores it.
async fn forward(mut subscription: Subscription, channel: u64, outbox: &mpsc::Sender<Message>) -> Message {
    let Voided(height) = loop {
        let value = match subscription.next().await {
            Ok(value) => value,
            Err(voided) => break voided,
        };
        let notice = text(json!({ "jsonrpc": "2.0", "method": "xrpc.ch.val", "params": [channel, value] }));
        if outbox.send(notice).await.is_err() {
            return Message::Close(None);
        }
    };
    tracing::warn!(height, "a fraud has ended a subscription");
    let reason = format!("a fraud has voided the heights from {height}; undo them");
    Message::Close(Some(CloseFrame { code: FRAUD, reason: reason.into() }))
}
