//! A peer, written from `docs/protocol.md`, that gossips whatever it is given as a fraud proof.

use std::time::Duration;

use futures::StreamExt;
use lazyledger::da::Hash;
use libp2p::{
    Multiaddr, SwarmBuilder,
    gossipsub::{Behaviour, ConfigBuilder, Event, IdentTopic, MessageAuthenticity, ValidationMode},
    noise,
    swarm::SwarmEvent,
    tcp, yamux,
};

const PATIENCE: Duration = Duration::from_secs(60);

/// Returns once the peer at `address` has read `proof`.
///
/// Junk follows the proof on the same stream. The peer hangs up on whoever sends junk, and it cannot have come to
/// the junk without the proof.
pub async fn deliver_fraud_proof(chain_id: &str, address: &str, proof: &[u8]) {
    let topic = IdentTopic::new(format!("/lazyledger/{chain_id}/fraud/1"));
    let config = ConfigBuilder::default()
        .protocol_id_prefix(format!("/lazyledger/{chain_id}/gossip"))
        .validation_mode(ValidationMode::Anonymous)
        .message_id_fn(|message| Hash::of(&message.data).0.into())
        .build()
        .unwrap();
    let gossip: Behaviour = Behaviour::new(MessageAuthenticity::Anonymous, config).unwrap();
    let mut swarm = SwarmBuilder::with_new_identity()
        .with_tokio()
        .with_tcp(tcp::Config::default(), noise::Config::new, yamux::Config::default)
        .unwrap()
        .with_behaviour(|_| gossip)
        .unwrap()
        .with_swarm_config(|config| config.with_idle_connection_timeout(2 * PATIENCE))
        .build();
    swarm.behaviour_mut().subscribe(&topic).unwrap();
    swarm.dial(address.parse::<Multiaddr>().unwrap()).unwrap();

    let mut sent = false;
    let until_it_hangs_up = async {
        loop {
            match swarm.select_next_some().await {
                SwarmEvent::Behaviour(Event::Subscribed { topic: theirs, .. }) if theirs == topic.hash() => {
                    swarm.behaviour_mut().publish(topic.clone(), proof).unwrap();
                    swarm.behaviour_mut().publish(topic.clone(), "junk").unwrap();
                    sent = true;
                }
                SwarmEvent::OutgoingConnectionError { error, .. } => panic!("cannot reach {address}: {error}"),
                SwarmEvent::ConnectionClosed { .. } => return,
                _ => {}
            }
        }
    };
    tokio::time::timeout(PATIENCE, until_it_hangs_up).await.expect("the peer did not hang up on junk");
    assert!(sent, "the peer hung up before it was sent the proof");
}
