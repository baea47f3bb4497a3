//! `lazyledger node`

mod backfill;
mod checks;
mod complaints;
mod currencies;
mod data_port;
mod links;
mod monitor;
mod recall;
mod reset;
mod stall;
mod state_sync;

use std::{sync::Arc, time::Duration};

use anyhow::{Context as _, Result, ensure};
use futures::FutureExt;
use serde_json::json;
use tokio::{net::TcpListener, task::JoinSet};

use super::{
    settings::{Flags, Settings},
    shared::{Context, home::Home, instances::BOOKS, signals::Supervised},
};
use crate::{
    client::{Client, ClientError, ClientOptions, Genesis, RunnerOptions, Trust, files, transport::rpc::Rpc},
    http::{self, node::Vitals},
    node::{AbciServer, GenesisFile, Ledger, LedgerOptions, fees::Fees, unknown_rules_ahead},
    p2p::Role,
    port::Port,
};
use data_port::DataPort;

/// Run the ABCI application, for a CometBFT on the same home to connect to
///
/// Its settings are in config/lazyledger.toml of the home. These flags override them.
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    supervised: Supervised,
    #[command(flatten)]
    flags: Flags,
}

/// Starts what the node does as a light client of its own CometBFT. Returns that client and its peer address, if it has them.
async fn start_client_work(
    home: &Home,
    settings: &Settings,
    ledger: &Ledger,
    fees: &Arc<Fees>,
    port: Option<Port>,
    tasks: &mut JoinSet<Result<()>>,
) -> Result<(Option<Client>, Option<String>)> {
    let (store, has_others) = (ledger.store(), !settings.peers.is_empty() || !settings.rpc.is_empty());
    if !has_others && settings.fees.currencies.is_empty() {
        return Ok((None, None));
    }
    let mut options = ClientOptions::new(&settings.rpc);
    options.own_server = home.own_rpc()?;
    ensure!(
        options.own_server.is_some() || !settings.rpc.is_empty(),
        "peers and fees need CometBFT's RPC, and rpc.laddr in config.toml is empty; a unix:// socket will do"
    );
    (options.trust, options.folder) =
        (Trust::Genesis(Genesis::read(&home.genesis())?), Some(home.join("data/lazyledger.client")));
    settings.trust.apply(&mut options);
    let client = Client::of_node(options, store.clone()).await?;
    for price in &settings.fees.currencies {
        let options = RunnerOptions { checks_attestations: false, ..home.runner_options(BOOKS, price.id)? };
        let (client, ledger, fees) = (client.clone(), store.clone(), fees.clone());
        tasks.spawn(currencies::Bookkeeper { home: home.clone(), client, id: price.id, options, ledger, fees }.run());
    }
    if settings.backfill {
        tasks.spawn(backfill::backfill(client.clone(), store.clone()));
    }
    if !has_others {
        return Ok((Some(client), None));
    }
    let joined = settings.peers.start(&client, home.join("config/peer_key.json"), port).await?;
    let (address, exchange) = (joined.address(), joined.take_part(Role::Storage(client.clone(), store.clone())));
    tasks.spawn(async { Err(exchange.await).context("the work for the peer network has stopped") });
    Ok((Some(client), address))
}

/// What the node serves by itself, to its data port and its peers. It needs no task. `None` if CometBFT has no RPC,
/// which the signed headers and the mempool come through.
fn open_port(home: &Home, ledger: &Ledger) -> Result<Option<Port>> {
    let Some(address) = home.own_rpc()? else { return Ok(None) };
    Ok(Some(Port::new(ledger, Rpc::at(address, Duration::from_secs(10))?)?))
}

/// Starts the work that every node does beside consensus, whatever its settings.
fn start_upkeep(
    home: &Home,
    settings: &Settings,
    genesis: Option<Genesis>,
    ledger: &Ledger,
    tasks: &mut JoinSet<Result<()>>,
) -> Result<()> {
    let servers = state_sync::servers(home, &settings.rpc)?;
    tasks.spawn(monitor::Monitor::new(home, ledger.store().clone(), &servers)?.run());
    if let Some(genesis) = genesis {
        let mut options = ClientOptions::new(&servers);
        options.trust = Trust::Genesis(genesis);
        settings.trust.apply(&mut options);
        tasks.spawn(recall::recall_transactions(options, ledger.store().clone()));
    }
    Ok(())
}

fn vitals(
    home: &Home,
    settings: &Settings,
    ledger: &Ledger,
    fees: Arc<Fees>,
    client: Result<Option<Client>, String>,
) -> Result<Vitals> {
    let cometbft = home.own_rpc()?.map(|address| Rpc::at(address, Duration::from_secs(3))).transpose()?;
    let (block_time, retain_blocks, skip) = (home.block_time()?, settings.retain_blocks, settings.trust.skip.clone());
    Ok(Vitals { ledger: ledger.clone(), fees, cometbft, block_time, retain_blocks, skip, client })
}

async fn first_failure(tasks: &mut JoinSet<Result<()>>) -> anyhow::Error {
    while let Some(joined) = tasks.join_next().await {
        if let Err(error) = joined.map_err(anyhow::Error::from).flatten() {
            return error;
        }
    }
    std::future::pending().await
}

pub(super) async fn run(args: Args, Context { home, output }: &Context) -> Result<()> {
    output.stop_at_any_panic();
    let (stop, settings) = (args.supervised.stop_requested()?, Settings::read(home, args.flags)?);
    let genesis = home.genesis().exists().then(|| Genesis::read(&home.genesis())).transpose()?;
    let mut warnings = match &genesis {
        Some(genesis) if home.config().exists() => {
            checks::what_would_break(home, &genesis.limits, settings.retain_blocks)?
        }
        _ => vec![format!(
            "{} has no genesis or no config.toml, so CometBFT's settings are not checked",
            home.path().display()
        )],
    };
    warnings.extend(currencies::lost_fees(&settings.fees));
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));

    let fees = Arc::new(Fees::new(settings.fees.clone()));
    let fingerprint = genesis.as_ref().map(Genesis::fingerprint);
    let file = match &genesis {
        Some(genesis) => Some(GenesisFile::new(genesis, &files::read_json(&home.genesis())?)),
        None => None,
    };
    let options = LedgerOptions {
        fees: fees.clone(),
        retain_blocks: settings.retain_blocks,
        genesis: file,
        ration_queries: true,
    };
    let ledger = Ledger::open_with(&home.node_store(), options)?;
    if let Some(fingerprint) = fingerprint {
        ledger.store().expect_genesis(fingerprint)?;
    }
    if let Some(finding) = reset::finding(home, ledger.store()) {
        tracing::error!("{finding}");
        warnings.push(finding);
    }
    let unfit = state_sync::unfit_servers(home, ledger.store()).await?;
    let links = links::start(home, &settings.links, genesis.as_ref(), &ledger).await?;
    // A node whose port is taken can still dial, and must not drop out of consensus for it.
    let (link, not_listening) = match links.listening.clone().transpose() {
        Ok(address) => (address.map(|address| address.to_string()), None),
        Err(warning) => (None, Some(warning)),
    };
    let rules = ledger.store().tip().and_then(|tip| unknown_rules_ahead(&tip));
    for warning in unfit.into_iter().chain(state_sync::cut_off(ledger.store())).chain(not_listening).chain(rules) {
        tracing::warn!("{warning}");
        warnings.push(warning);
    }
    let is_port_wanted = settings.data.is_some() || !settings.peers.is_empty();
    let port = if is_port_wanted { open_port(home, &ledger)? } else { None };
    let (server, mut tasks) = (AbciServer::bind(&settings.listen).await?, JoinSet::new());
    let (client, p2p) = match start_client_work(home, &settings, &ledger, &fees, port.clone(), &mut tasks).await {
        // A saved fork or a damaged file of the light client's must not take a validator out of consensus.
        Err(error) if error.downcast_ref().is_some_and(|error: &ClientError| error.stops_following()) => {
            let warning = format!("the node follows no currency, peer or other node: {error}");
            tracing::error!("{warning}");
            warnings.push(warning.clone());
            (Err(warning), None)
        }
        started => started.map(|(client, p2p)| (Ok(client), p2p))?,
    };
    tasks.spawn(async { Err(links.run().await).context("the work for the links has stopped") });
    start_upkeep(home, &settings, genesis, &ledger, &mut tasks)?;
    if let Some(retain) = settings.retain_blocks {
        tasks.spawn(currencies::watch_pruning(ledger.store().clone(), fees.clone(), retain));
    }
    let (mut metrics, mut data_port) = (None, None);
    if settings.metrics_listen.is_some() || settings.data.is_some() {
        let vitals = Arc::new(vitals(home, &settings, &ledger, fees, client)?);
        if let Some(options) = &settings.data {
            data_port = Some(DataPort::open(home, options.clone(), port.clone(), vitals.clone())?);
        }
        if let Some(address) = settings.metrics_listen {
            let listener =
                TcpListener::bind(address).await.with_context(|| format!("cannot serve metrics on {address}"))?;
            let routes = http::node::routes(vitals, data_port.as_ref().map(|port| port.server.gate.clone()));
            metrics = Some(format!("http://{}", listener.local_addr()?));
            tasks.spawn(http::serve(listener, routes).map(Ok));
        }
    }
    let data = data_port.as_ref().map(DataPort::url);

    let (address, tip) = (server.address().to_string(), ledger.store().tip());
    let (earliest, height) = tip.map_or((0, 0), |tip| (tip.earliest, tip.height));
    output.result(&json!({ "abci": address, "height": height, "earliest_height": earliest, "p2p": p2p, "link": link, "data": data, "metrics": metrics, "warnings": warnings }), || {
        let kept = if height == 0 { "No block yet".into() } else { format!("Blocks {earliest} to {height}") };
        let peers = p2p.as_ref().map(|address| format!("; peers can dial {address}")).unwrap_or_default();
        let data = data.as_ref().map(|url| format!("; the data port is {url}")).unwrap_or_default();
        format!("{kept}. Waiting for CometBFT on {address}{data}{peers}")
    })?;
    let mut failure = None;
    let stop = async {
        tokio::select! {
            () = stop => {}
            error = first_failure(&mut tasks) => failure = Some(error),
        }
    };
    let (store, outcome) = (ledger.store().clone(), server.serve(ledger, stop).await);
    drop(data_port);
    tasks.shutdown().await;
    store.await_writer()?;
    failure.map_or(Ok(outcome?), Err)
}
