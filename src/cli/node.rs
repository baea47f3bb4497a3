//! `lazyledger node`

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use serde_json::json;
use tokio::task::JoinSet;

use super::{
    Context,
    connect::local_rpc,
    home::Home,
    settings::{Flags, Settings},
    signals::Supervised,
};
use crate::{
    client::{Client, ClientOptions, Genesis, Runner, RunnerOptions, Trust},
    da::Hash,
    node::{AbciServer, Ledger, fees::Fees},
    p2p::Role,
    store::ledger::LedgerStore,
};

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

/// The node as a light client of its own CometBFT, and of `others`.
pub(super) async fn light_client(home: &Home, others: &[String]) -> Result<Client> {
    let mut options = ClientOptions::new(local_rpc(home)?.iter().chain(others));
    (options.trust, options.folder) =
        (Trust::Genesis(Genesis::read(&home.genesis())?), Some(home.join("data/lazyledger.client")));
    Ok(Client::connect(options).await?)
}

/// Follows a currency as any client does, right behind each block.
async fn follow_currency(client: Client, id: Hash, options: RunnerOptions, store: Arc<LedgerStore>, fees: Arc<Fees>) {
    let (mut runner, mut complaint) = (None, None);
    loop {
        let step = async {
            let runner = match &mut runner {
                Some(runner) => runner,
                None => runner.insert(Runner::open(client.clone(), id, options.clone()).await?),
            };
            let height = store.tip().map_or(0, |tip| tip.height);
            if runner.height() < height {
                runner.sync_to(height).await?;
            }
            fees.followed(id, runner.store.clone(), runner.height());
            anyhow::Ok(())
        };
        let failure = step.await.err().map(|error| error.to_string());
        if let Some(error) = failure.as_ref().filter(|_| failure != complaint) {
            tracing::warn!(currency = %id, %error, "cannot follow a fee currency just now");
        }
        complaint = failure;
        tokio::time::sleep(Duration::from_millis(if complaint.is_some() { 250 } else { 10 })).await;
    }
}

pub(super) async fn run(args: Args, Context { home, output }: &Context) -> Result<()> {
    let (stop, settings) = (args.supervised.stop_requested()?, Settings::read(home, args.flags)?);
    let fees = Arc::new(Fees::new(settings.fees.clone()));
    let ledger = Ledger::open_with(&home.node_store(), fees.clone())?;
    if home.genesis().exists() {
        ledger.store().expect_chain(Genesis::read(&home.genesis())?.chain_id.as_str())?;
    }
    let server = AbciServer::bind(&settings.listen).await?;

    // Consensus goes on whatever becomes of the work beside it.
    let (mut beside, mut p2p) = (JoinSet::new(), None);
    let has_others = !settings.peers.is_empty() || !settings.rpc.is_empty();
    if has_others || !settings.fees.currencies.is_empty() {
        let client = light_client(home, &settings.rpc).await?;
        for price in &settings.fees.currencies {
            let options = home.runner_options("data/lazyledger.fees", price.id)?;
            beside.spawn(follow_currency(client.clone(), price.id, options, ledger.store().clone(), fees.clone()));
        }
        if has_others {
            let (network, exchange) = settings
                .peers
                .join(Role::Storage(client, ledger.store().clone()), home.join("config/peer_key.json"))
                .await?;
            p2p = network.address.map(|address| address.to_string());
            beside.spawn(async {
                let error = exchange.await;
                tracing::error!(%error, "the node has left the peer network");
            });
        }
    }

    let (address, height) = (server.address().to_string(), ledger.store().tip().map_or(0, |tip| tip.height));
    output.result(&json!({ "abci": address, "height": height, "p2p": p2p }), || {
        let peers = p2p.as_ref().map(|address| format!("; peers can dial {address}")).unwrap_or_default();
        format!("At height {height}. Waiting for CometBFT on {address}{peers}")
    })?;
    let outcome = server.serve(ledger, stop).await;
    beside.shutdown().await;
    Ok(outcome?)
}
