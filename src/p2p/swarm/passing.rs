//! Passing messages between peers and the handlers: what comes in within each peer's allowance, and all answers.

use std::{collections::HashMap, num::NonZeroUsize, sync::Arc, time::Instant};

use futures::{FutureExt, future::BoxFuture, stream::FuturesUnordered};
use libp2p::{
    PeerId,
    gossipsub::{self, MessageAcceptance, MessageId},
    request_response::{self, OutboundRequestId, ResponseChannel},
};
use lru::LruCache;
use tokio::sync::{Semaphore, mpsc, oneshot};

use crate::{
    chain::allowance::Allowance,
    p2p::{
        behaviour::{Behaviour, STREAMS_PER_PEER, topic},
        messages::Topic,
        orders::{Arrival, Incoming, Waiter},
        query_stream::{Question, Response},
        serving::Counter,
    },
};

/// A peer's allowance. A message costs one unit, and one more for each 16 KiB.
const UNITS_PER_SECOND: f64 = 200.0;
const BURST: f64 = 1000.0;
const UNIT_BYTES: usize = 16 << 10;
/// How many peers' allowances are remembered.
const REMEMBERED: NonZeroUsize = NonZeroUsize::new(4096).unwrap();
const GONE: &str = "the peer has left";

/// What a handler has made of a message.
pub(super) enum Handled {
    Gossip(MessageId, PeerId, bool),
    Request(ResponseChannel<Vec<u8>>, Vec<u8>),
    Query(ResponseChannel<Response>, Response),
}

impl Handled {
    pub(super) fn finish(self, behaviour: &mut Behaviour) {
        match self {
            Self::Gossip(id, peer, relay) => {
                let verdict = if relay { MessageAcceptance::Accept } else { MessageAcceptance::Ignore };
                behaviour.gossip.report_message_validation_result(&id, &peer, verdict);
            }
            Self::Request(channel, answer) => _ = behaviour.requests.send_response(channel, answer),
            Self::Query(channel, response) => _ = behaviour.queries.send_response(channel, response),
        }
    }
}

pub(super) struct Passing {
    prefix: String,
    arrivals: mpsc::Sender<Arrival>,
    asked: HashMap<OutboundRequestId, oneshot::Sender<Vec<u8>>>,
    queried: HashMap<OutboundRequestId, Waiter>,
    counter: Option<Counter>,
    pub(super) handling: FuturesUnordered<BoxFuture<'static, Handled>>,
    allowances: LruCache<PeerId, (Allowance, Arc<Semaphore>)>,
    started: Instant,
}

impl Passing {
    pub(super) fn new(prefix: String, arrivals: mpsc::Sender<Arrival>, counter: Option<Counter>) -> Self {
        Self {
            prefix,
            arrivals,
            asked: HashMap::new(),
            queried: HashMap::new(),
            counter,
            handling: FuturesUnordered::new(),
            allowances: LruCache::new(REMEMBERED),
            started: Instant::now(),
        }
    }

    pub(super) fn ask(
        &mut self,
        behaviour: &mut Behaviour,
        peer: PeerId,
        bytes: Vec<u8>,
        reply: oneshot::Sender<Vec<u8>>,
    ) {
        self.asked.insert(behaviour.requests.send_request(&peer, bytes), reply);
    }

    pub(super) fn query(&mut self, behaviour: &mut Behaviour, peer: PeerId, question: Question, waiter: Waiter) {
        // libp2p would dial a peer that has left.
        if !behaviour.queries.is_connected(&peer) {
            return waiter.tell(Err(GONE.into()));
        }
        self.queried.insert(behaviour.queries.send_request(&peer, question), waiter);
    }

    /// Passes a message on to the handlers, unless its sender is over its allowance or they are all busy.
    pub(super) fn deliver(&mut self, peer: PeerId, length: usize, message: Incoming) {
        let fresh = || (Allowance::new(UNITS_PER_SECOND, BURST), Arc::new(Semaphore::new(STREAMS_PER_PEER)));
        let (allowance, places) = self.allowances.get_or_insert_mut(peer, fresh);
        if allowance.try_spend((1 + length / UNIT_BYTES) as f64, self.started.elapsed()) {
            _ = places.clone().try_acquire_owned().map(|place| self.arrivals.try_send((message, place)).is_ok());
        }
    }

    pub(super) fn observe_gossip(&mut self, peer: PeerId, message_id: MessageId, message: gossipsub::Message) {
        let Some(name) = Topic::ALL.into_iter().find(|&name| topic(&self.prefix, name).hash() == message.topic) else {
            return;
        };
        let (reply, verdict) = oneshot::channel();
        self.deliver(peer, message.data.len(), Incoming::Gossip(peer, name, message.data, reply));
        self.handling.push(verdict.map(move |relay| Handled::Gossip(message_id, peer, relay == Ok(true))).boxed());
    }

    pub(super) fn observe_query(&mut self, event: request_response::Event<Question, Response>) {
        use request_response::{Event, Message};
        let (id, outcome) = match event {
            Event::Message { peer, message: Message::Request { request, channel, .. }, .. } => {
                if let Some(counter) = &mut self.counter {
                    let response = counter.serve(peer, request);
                    self.handling.push(response.map(|response| Handled::Query(channel, response)).boxed());
                }
                return;
            }
            Event::Message { message: Message::Response { request_id, response }, .. } => (request_id, Ok(response)),
            Event::OutboundFailure { request_id, error, .. } => (request_id, Err(error.to_string())),
            _ => return,
        };
        if let Some(waiter) = self.queried.remove(&id) {
            waiter.tell(outcome);
        }
    }

    pub(super) fn observe_request(&mut self, event: request_response::Event<Vec<u8>, Vec<u8>>) {
        use request_response::{Event, Message};
        match event {
            Event::Message { peer, message: Message::Request { request, channel, .. }, .. } => {
                let (reply, answer) = oneshot::channel();
                self.deliver(peer, request.len(), Incoming::Request(peer, request, reply));
                self.handling.push(answer.map(|answer| Handled::Request(channel, answer.unwrap_or_default())).boxed());
            }
            Event::Message { message: Message::Response { request_id, response }, .. } => {
                _ = self.asked.remove(&request_id).map(|reply| reply.send(response))
            }
            Event::OutboundFailure { request_id, .. } => _ = self.asked.remove(&request_id),
            _ => {}
        }
    }
}
