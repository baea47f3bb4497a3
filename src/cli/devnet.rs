//! `lazyledger devnet`

mod network;

use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, bail, ensure};
use serde_json::json;

use super::shared::{
    Context, cometbft,
    home::Home,
    output::count,
    parse::duration,
    process::{self, Service},
    signals,
};
use crate::da::Width;
use network::{Network, Plan};

/// A service that dies is started again, unless it has done so this often within a minute.
const MAX_RESTARTS: usize = 3;
const START_TIMEOUT: Duration = Duration::from_secs(120);

/// Run a local chain, supervised: CometBFT and a node for each validator, and a sampler
///
/// An existing devnet in the home is resumed. Ctrl-C or SIGTERM stops everything.
#[derive(clap::Args)]
pub(super) struct Args {
    /// How many validators, up to 16 [default: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=16))]
    validators: Option<u8>,
    /// The largest square's width: a power of two up to 512 [default: 128]
    #[arg(long, value_name = "K")]
    max_square: Option<Width>,
    /// The pause between blocks
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = duration)]
    block_time: Duration,
    /// The first validator's RPC port. All else takes the next free ports
    #[arg(long, value_name = "PORT", default_value_t = 26657, value_parser = clap::value_parser!(u16).range(1..))]
    base_port: u16,
    /// Do not start a sampler beside the chain
    #[arg(long)]
    no_sampler: bool,
}

pub(super) async fn run(args: Args, context: &Context) -> Result<()> {
    let stop = signals::stop_requested()?;
    let cometbft = cometbft::find()?;
    let plan = Plan {
        validators: args.validators.map(usize::from),
        max_square: args.max_square,
        block_time: args.block_time,
        base_port: args.base_port,
    };
    let network = Network::prepare(&context.home, &plan)?;
    let mut services = network.nodes.iter().map(|node| node.service(&cometbft)).collect::<Result<Vec<_>>>()?;
    let sampler = (!args.no_sampler).then(|| network.sampler(&context.home)).transpose()?;
    let outcome = tokio::select! {
        () = stop => Ok(()),
        outcome = supervise(&network, &mut services, sampler, context) => outcome,
    };
    process::stop_all(&mut services).await;
    outcome
}

async fn supervise(
    network: &Network,
    services: &mut Vec<Service>,
    sampler: Option<Service>,
    context: &Context,
) -> Result<()> {
    futures::future::try_join_all(services.iter_mut().map(Service::start)).await?;
    tokio::select! {
        (_, death) = process::first_death(services) => bail!(death),
        flowing = tokio::time::timeout(START_TIMEOUT, network.blocks_flow()) => flowing.context("no block came in two minutes")??,
    }
    let url = sampler.is_some().then(|| format!("http://127.0.0.1:{}", network.sampler_port));
    services.extend(sampler);
    if let Some(sampler) = services.get_mut(network.nodes.len()) {
        sampler.start().await?;
    }
    announce(network, url, context)?;
    let mut restarts: Vec<Instant> = Vec::new();
    loop {
        let (which, death) = process::first_death(services).await;
        restarts.retain(|restart| restart.elapsed() < Duration::from_secs(60));
        ensure!(restarts.len() < MAX_RESTARTS * services.len(), "giving up, since processes keep dying: {death}");
        tracing::warn!("starting it again: {death}");
        restarts.push(Instant::now());
        services[which].stop().await;
        services[which].start().await?;
    }
}

fn announce(network: &Network, sampler: Option<String>, Context { home, output }: &Context) -> Result<()> {
    let (first, chain_id) = (&network.nodes[0], &network.chain_id);
    let rpcs: Vec<_> = network.nodes.iter().map(|node| &node.rpc).collect();
    let data_ports: Vec<_> = network.nodes.iter().map(|node| &node.data).collect();
    let links: Vec<_> = network.nodes.iter().map(|node| &node.link).collect();
    let value = json!({ "rpc": first.rpc, "rpcs": rpcs, "data": first.data, "data_ports": data_ports, "links": links, "sampler": sampler, "chain_id": chain_id, "genesis": first.home.genesis(), "home": home.path() });
    output.result(&value, || {
        let (rpc, data) = (&first.rpc, &first.data);
        let api = sampler
            .as_ref()
            .map(|url| {
                format!("\n  curl {url}/v1/blocks/<height>/namespaces/myapp\n\nThe sampler's API and explorer: {url}")
            })
            .unwrap_or_default();
        let is_default = Home::new(None).is_ok_and(|default| default.path() == home.path());
        let export = if is_default { String::new() } else { format!("  export LAZYLEDGER_HOME={:?}\n", home.path()) };
        format!(
            "Chain {chain_id} is running with {}. Its RPC is {rpc}, and its data port {data}.\n\
             Its files and logs are in {}, and its genesis is node0/config/genesis.json there.\n\
             In another terminal, try:\n\n{export}  \
             curl '{rpc}/broadcast_tx_commit?tx=\"myapp=hello\"'\n  \
             curl '{rpc}/abci_query?path=\"/json/namespace/<height>/myapp\"'\n  \
             curl {data}/v1/query/json/namespace/<height>/myapp\n  \
             echo hello | lazyledger blob submit myapp -\n  \
             lazyledger blob get myapp --height <height>\n  \
             lazyledger sample --height <height>{api}\nCtrl-C stops it.",
            count(rpcs.len(), "validator"),
            home.join("devnet").display(),
        )
    })
}
