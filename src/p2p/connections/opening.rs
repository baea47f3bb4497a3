//! Making a swarm, listening and dialling: the same for peers and for links.

use std::{error::Error, time::Duration};

use libp2p::{
    Multiaddr, Swarm, SwarmBuilder, Transport, TransportError,
    core::upgrade::Version,
    identity::Keypair,
    noise,
    swarm::{ConnectionId, NetworkBehaviour, dial_opts::DialOpts},
    yamux,
};

use crate::p2p::transport::Tcp;

/// A swarm over TCP, noise and yamux, which closes a connection that has been `idle` for so long.
pub(in crate::p2p) fn new_swarm<B: NetworkBehaviour>(
    key: Keypair,
    behaviour: B,
    idle: Duration,
) -> Result<Swarm<B>, Box<dyn Error>> {
    let transport = Tcp::default()
        .upgrade(Version::V1Lazy)
        .authenticate(noise::Config::new(&key)?)
        .multiplex(yamux::Config::default());
    Ok(SwarmBuilder::with_existing_identity(key)
        .with_tokio()
        .with_other_transport(|_| transport)?
        .with_behaviour(|_| behaviour)?
        .with_swarm_config(|config| config.with_idle_connection_timeout(idle))
        .build())
}

/// libp2p's own text for a failure buries the cause.
pub(in crate::p2p) fn listen_on(swarm: &mut Swarm<impl NetworkBehaviour>, address: &Multiaddr) -> Result<(), String> {
    match swarm.listen_on(address.clone()) {
        Ok(_) => Ok(()),
        Err(TransportError::Other(cause)) => Err(cause.to_string()),
        Err(unsupported) => Err(unsupported.to_string()),
    }
}

/// The connection that is on its way, unless the swarm has refused to dial.
pub(in crate::p2p) fn dial(swarm: &mut Swarm<impl NetworkBehaviour>, address: &Multiaddr) -> Option<ConnectionId> {
    let options = DialOpts::unknown_peer_id().address(address.clone()).allocate_new_port().build();
    let connection = options.connection_id();
    swarm.dial(options).is_ok().then_some(connection)
}
