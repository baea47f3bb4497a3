//! One scene's cast: the cheat, a storage node, and samplers, all on loopback.

use std::{
    num::NonZeroU32,
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Context as _, Result, bail};
use libp2p::Multiaddr;
use tokio::{
    net::{TcpListener, TcpStream},
    task::JoinSet,
};

use super::cheat::Cheat;
use crate::{
    chain::Limits,
    cli::shared::{
        Context, cometbft,
        home::Home,
        peers::PeerArgs,
        ports::free_ports,
        process::{self, Process, Service},
        template::{self, Founder, Writer, loopback, set},
    },
    client::{Client, ClientOptions, Genesis, Sampler, SamplerOptions, Sampling, Trust, Verdict},
    node::{AbciServer, Ledger},
    p2p::{self, Role},
};

/// A running sampler.
pub(super) struct Watcher {
    pub(super) sampler: Sampler,
    pub(super) address: Option<Multiaddr>,
    tasks: JoinSet<()>,
}

impl Watcher {
    pub(super) async fn stop(mut self) {
        self.tasks.shutdown().await;
    }

    pub(super) fn verdict(&self, height: u64) -> Option<Verdict> {
        self.sampler.known_report(height).ok().map(|report| report.verdict)
    }
}

pub(super) struct Stage {
    folder: PathBuf,
    pub(super) cheat: Cheat,
    pub(super) cheat_rpc: String,
    pub(super) storage_rpc: String,
    pub(super) storage_peer: Multiaddr,
    pub(super) genesis: PathBuf,
    /// What the samplers that start from now on are told.
    pub(super) one_of: Option<NonZeroU32>,
    /// The only line between the two CometBFTs.
    link: JoinSet<()>,
    services: Vec<Service>,
    _cheating: JoinSet<()>,
}

pub(super) async fn until(what: &str, holds: impl AsyncFnMut() -> bool) -> Result<()> {
    within(Duration::from_secs(60), what, holds).await
}

pub(super) async fn within(patience: Duration, what: &str, mut holds: impl AsyncFnMut() -> bool) -> Result<()> {
    let start = Instant::now();
    while !holds().await {
        if start.elapsed() > patience {
            bail!("{} s have passed, and it is still not so that {what}", patience.as_secs());
        }
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
    Ok(())
}

async fn relay(listener: TcpListener, port: u16) {
    let mut lines = JoinSet::new();
    while let Ok((mut near, _)) = listener.accept().await {
        lines.spawn(async move {
            tokio::io::copy_bidirectional(&mut near, &mut TcpStream::connect(("127.0.0.1", port)).await?).await
        });
    }
}

impl Stage {
    /// Another program may take a port between its choice and its use, and then others are chosen.
    pub(super) async fn set(context: &Context, name: &str) -> Result<Self> {
        for _ in 0..2 {
            match Self::set_once(context, name).await {
                Err(error) if format!("{error:#}").contains("already in use") => {}
                outcome => return outcome,
            }
        }
        Self::set_once(context, name).await
    }

    async fn set_once(context: &Context, name: &str) -> Result<Self> {
        let (binary, folder) = (cometbft::find()?, context.home.join(&format!("demo/{name}")));
        if folder.exists() {
            std::fs::remove_dir_all(&folder)?;
        }
        let homes = [Home::new(Some(folder.join("cheat")))?, Home::new(Some(folder.join("storage")))?];
        let ports: Vec<_> = free_ports(8_000 + rand::random::<u16>() % 3_000).take(7).collect();
        let link = TcpListener::bind("127.0.0.1:0").await?;
        let identity = Writer::new(&homes[0]).keys()?;
        let genesis = template::genesis(
            &template::fresh_chain_id("demo"),
            Limits::default(),
            &[Founder::unnamed(identity.validator)],
        )?;
        let peers = [String::new(), format!("{}@{}", identity.node_id, link.local_addr()?)];
        for ((home, ports), peer) in homes.iter().zip(ports.chunks(3)).zip(peers) {
            let mut writer = Writer::new(home);
            writer.keys()?;
            writer.create(home.genesis(), &genesis)?;
            writer.config(|config| {
                ["rpc.laddr", "proxy_app", "p2p.laddr"]
                    .iter()
                    .zip(ports)
                    .for_each(|(name, &port)| set(config, name, loopback(port)));
                template::set_one_machine(config);
                set(config, "p2p.persistent_peers", peer);
                template::set_block_time(config, Duration::from_millis(200));
            })?;
        }

        let (cheat, server) =
            (Cheat::new(Ledger::open(&homes[0].node_store())?), AbciServer::bind(&loopback(ports[1]).parse()?).await?);
        let (mut cheating, mut line, application) = (JoinSet::new(), JoinSet::new(), cheat.clone());
        cheating.spawn(async {
            _ = server
                .serve_any(application, |cheat| cheat.ledger.fault().map(String::from), std::future::pending())
                .await
        });
        line.spawn(relay(link, ports[2]));
        let peer = format!("127.0.0.1:{}", ports[6]);
        let storage = Process::ours(&homes[1], "node", &["node", "--no-discovery", "--p2p-listen", &peer])?;
        let services = vec![
            Service(vec![Process::cometbft(&homes[0], &binary)]),
            Service(vec![storage, Process::cometbft(&homes[1], &binary)]),
        ];
        let [cheat_rpc, storage_rpc] = [ports[0], ports[3]].map(|port| format!("http://127.0.0.1:{port}"));
        let (storage_peer, genesis) = (p2p::address(&peer)?, homes[0].genesis());
        let mut stage = Self {
            folder,
            cheat,
            cheat_rpc,
            storage_rpc,
            storage_peer,
            genesis,
            one_of: None,
            link: line,
            services,
            _cheating: cheating,
        };
        stage.services[0].start().await?;
        until("the chain runs", async || stage.cheat.ledger.store().tip().is_some_and(|tip| tip.height > 0)).await?;
        stage.services[1].start().await?;
        let storage = stage.client(&stage.storage_rpc).await?;
        until("the storage node follows the chain", async || storage.latest().await.is_ok()).await?;
        Ok(stage)
    }

    pub(super) fn home(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    fn options(&self, rpc: &str) -> Result<ClientOptions> {
        let mut options = ClientOptions::new([rpc]);
        options.trust = Trust::Genesis(Genesis::read(&self.genesis)?);
        Ok(options)
    }

    pub(super) async fn client(&self, rpc: &str) -> Result<Client> {
        Ok(Client::connect(self.options(rpc)?).await?)
    }

    /// Starts a sampler whose only server is the cheat. It listens for peers only if told to.
    pub(super) async fn sampler(
        &self,
        name: &str,
        sampling: Sampling,
        peer: Option<&Multiaddr>,
        listens: bool,
    ) -> Result<Watcher> {
        let (home, mut tasks) = (self.home(name), JoinSet::new());
        let client =
            Client::connect(ClientOptions { folder: Some(home.join("client")), ..self.options(&self.cheat_rpc)? })
                .await?;
        let options = SamplerOptions {
            sampling,
            one_of: self.one_of,
            poll_interval: Duration::from_millis(200),
            ..SamplerOptions::new(home.join("sampler/samples.db"))
        };
        let (sampler, mut address) = (Sampler::open(client, options).await?, None);
        if let Some(peer) = peer {
            let peers = PeerArgs {
                peers: vec![peer.clone()],
                p2p_listen: listens.then(|| p2p::address("127.0.0.1:0")).transpose()?,
                no_discovery: true,
            };
            let (network, exchange) =
                peers.join(Role::Sampler(sampler.clone()), home.join("sampler/peer_key.json")).await?;
            tasks.spawn(async { _ = exchange.await });
            until("a sampler has its peer", async || !network.peers().is_empty()).await?;
            address = network.address;
        }
        let worker = sampler.clone();
        tasks.spawn(async move { _ = worker.run().await });
        Ok(Watcher { sampler, address, tasks })
    }

    /// `count` samplers. All dial the storage node but the last, which reaches it only through the first.
    pub(super) async fn samplers(&self, count: usize, sampling: Sampling) -> Result<Vec<Watcher>> {
        let mut all: Vec<Watcher> = Vec::new();
        for number in 0..count {
            let peer = if number + 1 < count {
                &self.storage_peer
            } else {
                all[0].address.as_ref().context("the first sampler does not listen")?
            };
            all.push(self.sampler(&format!("sampler{number}"), sampling, Some(peer), number == 0).await?);
        }
        Ok(all)
    }

    /// No block reaches the storage node's CometBFT from now on.
    pub(super) async fn cut_link(&mut self) {
        self.link.shutdown().await;
    }

    pub(super) async fn strike(mut self, samplers: Vec<Watcher>) {
        futures::future::join_all(samplers.into_iter().map(Watcher::stop)).await;
        process::stop_all(&mut self.services).await;
    }
}
