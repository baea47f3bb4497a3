//! A devnet's homes and ports.

use std::{
    fs::{File, TryLockError},
    net::TcpListener,
    path::Path,
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use prost::Message;
use serde_json::Value;

use crate::{
    chain::{Limits, Params, Query},
    cli::shared::{
        home::Home,
        links,
        ports::free_ports,
        process::{Process, Service},
        template::{self, Founder, Identity, Writer, check_kept_genesis, loopback, set},
    },
    client::{
        Genesis,
        files::{self, Readers},
        transport::rpc::Rpc,
    },
    da::Width,
};

pub(super) struct Plan {
    /// `None` means what the home has, or the default for a new one.
    pub(super) validators: Option<usize>,
    pub(super) max_square: Option<Width>,
    pub(super) block_time: Duration,
    pub(super) base_port: u16,
}

pub(super) struct Node {
    pub(super) home: Home,
    pub(super) rpc: String,
    /// The data port's URL.
    pub(super) data: String,
    /// Where others link to it, and the others that it links to.
    pub(super) link: String,
    links: Vec<String>,
}

impl Node {
    pub(super) fn service(&self, cometbft: &Path) -> Result<Service> {
        let mut args =
            vec!["node", "--data-listen", self.data.trim_start_matches("http://"), "--link-listen", &self.link];
        args.extend(self.links.iter().flat_map(|link| ["--link", link]));
        let node = Process::ours(&self.home, "node", &args)?;
        Ok(Service(vec![node, Process::cometbft(&self.home, cometbft)]))
    }
}

pub(super) struct Network {
    pub(super) chain_id: String,
    pub(super) nodes: Vec<Node>,
    pub(super) sampler_port: u16,
    /// Held so that a second devnet cannot rewrite the settings of a running one.
    _lock: File,
}

/// Writes whatever is missing. The first node's genesis comes last: it marks the devnet as made.
fn create(homes: &[Home], limits: Limits) -> Result<()> {
    let key = |home| Ok(Founder { link: Some(String::new()), ..Founder::unnamed(Writer::new(home).keys()?.validator) });
    let validators = homes.iter().map(key).collect::<Result<Vec<_>>>()?;
    let genesis = template::genesis(&template::fresh_chain_id("devnet"), limits, &validators)?;
    for home in homes.iter().rev() {
        Writer::new(home).config(template::set_one_machine)?;
        files::replace_for(Readers::Anyone, &home.genesis(), &genesis)?;
    }
    Ok(())
}

/// Keeps the genesis's addresses true for whoever joins with it, since a devnet's ports can change at each start.
fn name_links(home: &Home, links: &[String]) -> Result<()> {
    let before: Value = files::read_json(&home.genesis())?;
    let mut genesis = before.clone();
    let members = genesis["validators"].as_array_mut().into_iter().flatten();
    for (named, link) in members.filter_map(|member| member.get_mut("link")).zip(links) {
        *named = link.as_str().into();
    }
    if genesis != before {
        files::replace_for(Readers::Anyone, &home.genesis(), &files::pretty(&genesis))?;
    }
    Ok(())
}

impl Network {
    /// Makes or resumes the devnet in `home`, and points its nodes at ports that are free now.
    pub(super) fn prepare(home: &Home, plan: &Plan) -> Result<Self> {
        let folder = home.join("devnet");
        let lock = std::fs::create_dir_all(&folder).and_then(|()| File::create(folder.join("lock")));
        let lock = lock.with_context(|| format!("cannot write in {}", folder.display()))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => bail!("a devnet is already running in {}", folder.display()),
            locked => locked.with_context(|| format!("cannot lock {}", folder.display()))?,
        }
        let port = plan.base_port;
        TcpListener::bind(("127.0.0.1", port))
            .with_context(|| format!("cannot use port {port}; choose another with --base-port"))?;

        let homes = |count| (0..count).map(|number| home.devnet_node(number)).collect::<Vec<_>>();
        if !home.devnet_node(0).genesis().exists() {
            create(&homes(plan.validators.unwrap_or(1)), plan.max_square.map(Limits::new).unwrap_or_default())?;
        }
        let genesis = Genesis::read(&home.devnet_node(0).genesis())?;
        check_kept_genesis(&genesis, None, plan.max_square)?;
        let homes = homes(genesis.validators.validators().len());
        let count = homes.len();
        ensure!(
            plan.validators.is_none_or(|asked| asked == count),
            "this home's devnet has --validators {count}; use another --home"
        );

        let mut ports = std::iter::once(port).chain(free_ports(port));
        let mut take = |count| (0..count).map(|_| ports.next().context("no port is free")).collect::<Result<Vec<_>>>();
        let (rpc, abci, sampler_port, p2p) = (take(count)?, take(count)?, take(1)?[0], take(count)?);
        let (data, link_ports) = (take(count)?, take(count)?);
        let link = |(home, port)| Ok(links::address(home, &format!("127.0.0.1:{port}").parse()?)?.to_string());
        let links = homes.iter().zip(link_ports).map(link).collect::<Result<Vec<_>>>()?;
        let peer = |i: usize| Ok(format!("{}@127.0.0.1:{}", Identity::of(&homes[i])?.node_id, p2p[i]));
        let peers = (0..count).map(peer).collect::<Result<Vec<_>>>()?;
        for (i, home) in homes.iter().enumerate() {
            let mut config = home.read_config()?;
            set(&mut config, "rpc.laddr", loopback(rpc[i]));
            set(&mut config, "proxy_app", loopback(abci[i]));
            set(&mut config, "p2p.laddr", loopback(p2p[i]));
            set(&mut config, "p2p.persistent_peers", [&peers[..i], &peers[i + 1..]].concat().join(","));
            template::set_block_time(&mut config, plan.block_time);
            files::replace(&home.config(), config.to_string().as_bytes())?;
            name_links(home, &links)?;
        }
        let url = |port: u16| format!("http://127.0.0.1:{port}");
        let node = |(i, home): (usize, Home)| Node {
            home,
            rpc: url(rpc[i]),
            data: url(data[i]),
            link: links[i].clone(),
            links: [&links[..i], &links[i + 1..]].concat(),
        };
        let nodes = homes.into_iter().enumerate().map(node).collect();
        Ok(Self { chain_id: genesis.chain_id.into(), nodes, sampler_port, _lock: lock })
    }

    pub(super) fn sampler(&self, home: &Home) -> Result<Service> {
        let (genesis, listen) = (self.nodes[0].home.genesis(), format!("127.0.0.1:{}", self.sampler_port));
        let servers = self.nodes.iter().map(|node| &node.data[..]).collect::<Vec<_>>().join(",");
        let args = [
            "sampler",
            "--listen",
            &listen,
            "--rpc",
            &servers,
            "--genesis",
            genesis.to_str().context("the home's path is not UTF-8")?,
        ];
        Ok(Service(vec![Process::ours(&Home::new(Some(home.join("devnet/sampler")))?, "sampler", &args)?]))
    }

    /// Completes once every node has a block, and has caught up: until then CometBFT 0.39 and later take no transaction.
    pub(super) async fn blocks_flow(&self) -> Result<()> {
        for node in &self.nodes {
            let rpc = Rpc::new(&node.rpc, Duration::from_secs(5))?;
            let height = async || Some(Params::decode(&rpc.query(&Query::Params).await.ok()?[..]).ok()?.latest_height);
            let is_behind = async || rpc.standing().await.map_or(true, |standing| standing.is_catching_up);
            while height().await.unwrap_or(0) == 0 || is_behind().await {
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        }
        Ok(())
    }
}
