//! The protocols that a peer speaks, and their names.

use std::{error::Error, time::Duration};

use libp2p::{
    StreamProtocol,
    allow_block_list::{self, BlockedPeers},
    connection_limits,
    gossipsub::{self, IdentTopic, MessageAuthenticity, ValidationMode},
    identify,
    identity::Keypair,
    kad::{self, store::MemoryStore},
    request_response::{self, ProtocolSupport},
    swarm::{NetworkBehaviour, behaviour::toggle::Toggle},
};

use super::{
    connections,
    messages::{MAX_BYTES, Topic, WholeStream},
    orders::PeerOptions,
    query_stream::QueryStream,
};
use crate::da::Hash;

pub(super) const STREAMS_PER_PEER: usize = 16;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
const QUERIES_PER_PEER: usize = 32;
/// From a query's first byte to its answer's last.
const QUERY_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(NetworkBehaviour)]
pub(super) struct Behaviour {
    pub(super) banned: allow_block_list::Behaviour<BlockedPeers>,
    limits: connection_limits::Behaviour,
    pub(super) gossip: gossipsub::Behaviour,
    pub(super) requests: request_response::Behaviour<WholeStream>,
    pub(super) queries: request_response::Behaviour<QueryStream>,
    identify: identify::Behaviour,
    pub(super) discovery: Toggle<kad::Behaviour<MemoryStore>>,
}

pub(super) fn topic(prefix: &str, topic: Topic) -> IdentTopic {
    IdentTopic::new(match topic {
        Topic::Calls(version) => format!("{prefix}/calls/{version}"),
        Topic::Fraud(version) => format!("{prefix}/fraud/{version}"),
    })
}

pub(super) fn answers_queries(prefix: &str, peer: &identify::Info) -> bool {
    peer.protocols.iter().any(|name| name.as_ref().strip_prefix(prefix) == Some("/query/1"))
}

pub(super) fn behaviour(
    prefix: &str,
    key: &Keypair,
    options: &PeerOptions,
) -> Result<Behaviour, Box<dyn Error + Send + Sync>> {
    let (id, protocol) =
        (key.public().to_peer_id(), |name| StreamProtocol::try_from_owned(format!("{prefix}/{name}/1")));
    // Every message proves itself, so none is signed, and a message is its content.
    let gossip = gossipsub::ConfigBuilder::default()
        .protocol_id_prefix(format!("{prefix}/gossip"))
        .validation_mode(ValidationMode::Anonymous)
        .validate_messages()
        .message_id_fn(|message| Hash::of_parts(&[message.topic.as_str().as_bytes(), &message.data]).0.into())
        .max_transmit_size(MAX_BYTES)
        .build()?;
    let mut gossip = gossipsub::Behaviour::new(MessageAuthenticity::Anonymous, gossip)?;
    for name in Topic::ALL {
        gossip.subscribe(&topic(prefix, name))?;
    }
    let mut table = kad::Config::new(protocol("kad")?);
    table
        .set_record_filtering(kad::StoreInserts::FilterBoth)
        .set_periodic_bootstrap_interval(Some(Duration::from_secs(30)));
    let mut discovery = kad::Behaviour::with_config(id, MemoryStore::new(id), table);
    discovery.set_mode(Some(if options.listen.is_some() { kad::Mode::Server } else { kad::Mode::Client }));
    let identify = identify::Config::new(prefix.into(), key.public());
    let requests = request_response::Config::default()
        .with_request_timeout(REQUEST_TIMEOUT)
        .with_max_concurrent_streams(STREAMS_PER_PEER);
    let queries = request_response::Config::default()
        .with_request_timeout(QUERY_TIMEOUT)
        .with_max_concurrent_streams(QUERIES_PER_PEER);
    // A peer names only the protocols that it answers, and that is how others know whom to ask.
    let support = if options.port.is_some() { ProtocolSupport::Full } else { ProtocolSupport::Outbound };
    Ok(Behaviour {
        banned: Default::default(),
        limits: connection_limits::Behaviour::new(connections::limits(options.peers.len())),
        gossip,
        requests: request_response::Behaviour::new([(protocol("ask")?, ProtocolSupport::Full)], requests),
        queries: request_response::Behaviour::new([(protocol("query")?, support)], queries),
        identify: identify::Behaviour::new(identify.with_hide_listen_addrs(options.external.is_some())),
        discovery: options.discovery.then_some(discovery).into(),
    })
}
