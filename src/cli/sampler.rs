//! `lazyledger sampler`

mod apps;
mod settings;

use std::{ffi::OsString, net::SocketAddr, path::PathBuf, time::Duration};

use anyhow::{Context as _, Result, ensure};
use serde_json::json;

use super::shared::{
    Context,
    connect::Connect,
    fee::FeeArgs,
    height::HeightArg,
    home::Home,
    output::progress,
    parse::{Discreet, duration, socket_address},
    peers::{Joined, Peering, if_any},
    sampling::{RowArgs, SamplingArgs},
    signals::Supervised,
};
use crate::{
    client::{Client, Sampler, SamplerOptions, files},
    http::{ApiOptions, ApiServer},
    p2p::Role,
};

/// Follow the chain, sample every block, and serve verified data over HTTP
///
/// A settings file can give any of these flags. Flags and variables override it.
#[derive(clap::Args)]
pub(super) struct Args {
    /// The settings file [default: config/sampler.toml of the home, if it is there]
    #[arg(long, value_name = "FILE")]
    settings: Option<PathBuf>,
    /// Where the HTTP API listens. Beyond loopback it needs a token
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:26659", value_parser = Discreet(socket_address))]
    listen: SocketAddr,
    /// Require the token in this file, as a bearer token or a Basic password
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The same, given directly; prefer the variable, since others can see a command line
    #[arg(long, value_name = "TOKEN", env = "LAZYLEDGER_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// The first height to answer for, or `latest` [default: as in the last run, or the chain's first]
    #[arg(long, value_name = "HEIGHT")]
    from_height: Option<HeightArg>,
    /// How many heights of verdicts and samples to keep
    #[arg(long, value_name = "HEIGHTS", default_value_t = 100_000, value_parser = clap::value_parser!(u64).range(1..=1 << 40))]
    window: u64,
    /// Keep them for this long at the least, whatever the heights say [default: a second for each height of the window]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    keep_for: Option<Duration>,
    /// Verify every header when catching up, and take no block from the history
    #[arg(long)]
    every_header: bool,
    /// Be unhealthy when the newest block is older than this [default: 15s or ten blocks, unless the chain is idle]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    max_head_age: Option<Duration>,
    /// How long a submit waits for a block to hold it
    #[arg(long, value_name = "TIME", default_value = "50s", value_parser = duration)]
    submit_timeout: Duration,
    /// The namespace for what the OP Stack puts through alt-DA
    #[arg(long, value_name = "NAMESPACE", default_value = "op-alt-da")]
    alt_da_namespace: crate::da::Namespace,
    #[command(flatten)]
    sampling: SamplingArgs,
    #[command(flatten)]
    rows: RowArgs,
    #[command(flatten)]
    supervised: Supervised,
    #[command(flatten)]
    apps: apps::AppArgs,
    #[command(flatten)]
    fee: FeeArgs,
    #[command(flatten)]
    connect: Connect,
    #[command(flatten)]
    peers: Peering,
}

impl Args {
    /// What the settings file adds to the flags that were `given`.
    pub(super) fn flags_from_file(&self, home: &Home, given: &clap::ArgMatches) -> Result<Vec<OsString>> {
        let usual = Some(home.join("config/sampler.toml")).filter(|path| path.exists());
        let Some(path) = self.settings.clone().or(usual) else { return Ok(Vec::new()) };
        settings::as_flags(&path, <Self as clap::Args>::augment_args(clap::Command::new("sampler")), given)
    }

    fn token(&self) -> Result<Option<String>> {
        let token = self
            .token_file
            .as_deref()
            .map(files::read_text)
            .transpose()?
            .or(self.token.clone())
            .map(|token| token.trim().to_string());
        let usable =
            |token: &String| (1..=1024).contains(&token.len()) && token.bytes().all(|byte| byte.is_ascii_graphic());
        ensure!(token.as_ref().is_none_or(usable), "a token is 1 to 1024 printable ASCII characters, with no spaces");
        Ok(token)
    }
}

/// Shows how far behind it is, while that is more than a few blocks.
async fn show_progress(sampler: &Sampler) -> std::convert::Infallible {
    let mut bar = None;
    loop {
        let status = sampler.status();
        let all = (status.head_height + 1).saturating_sub(status.start_height);
        if status.pending > 8 {
            let bar = bar.get_or_insert_with(|| progress("catching up {wide_bar} {pos}/{len} heights", Some(all)));
            bar.set_length(all);
            bar.set_position(all.saturating_sub(status.pending));
        } else {
            bar = None;
        }
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
}

pub(super) async fn run(args: Args, context: &Context) -> Result<()> {
    context.output.stop_at_any_panic();
    let stop = args.supervised.stop_requested()?;
    tokio::select! {
        () = stop => Ok(()),
        outcome = serve(args, context) => outcome,
    }
}

async fn serve(args: Args, Context { home, output }: &Context) -> Result<()> {
    args.peers.check()?;
    let mut options = SamplerOptions::new(home.join("sampler/samples.db"));
    (options.sampling, options.window, options.every_header) =
        (args.sampling.sampling()?, args.window, args.every_header);
    (options.keep_for, options.max_head_age) = (args.keep_for, args.max_head_age);
    options.one_of = args.rows.one_of;
    if options.one_of.is_some() && args.peers.is_empty() {
        tracing::warn!("with no --peer or --p2p-listen, no storage node can ask for the rows that --one-of keeps");
    }
    let apps = args.apps.resolve(home)?;
    let api = ApiOptions {
        listen: args.listen,
        token: args.token()?,
        alt_da_namespace: args.alt_da_namespace,
        apps: apps.hosted.clone(),
        public_apps: args.apps.public_apps,
    };
    let server = ApiServer::bind(api).await.with_context(|| format!("cannot listen on {}", args.listen))?;
    let mut connection = args.connect.prepared(home).await?;
    connection.submit_timeout = args.submit_timeout;
    args.fee.apply(home, None, &mut connection)?;
    if !args.peers.args.peers.is_empty() {
        args.connect.prefer_peers(&mut connection);
    }
    let (asks_peers, client) = (connection.asks_peers, Client::connect(connection).await?);
    let (join, mut joined) = (async || args.peers.start(&client, home.join("sampler/peer_key.json"), None).await, None);
    if asks_peers {
        joined.insert(join().await?).serve(&client).await?;
    }
    if let Some(height) = args.from_height {
        options.from_height = Some(height.resolve(&client).await?);
    }
    let sampler = Sampler::open(client.clone(), options).await?;
    if joined.is_none() && !args.peers.is_empty() {
        joined = Some(join().await?);
    }

    let (url, status, p2p) = (server.url()?, sampler.status(), joined.as_ref().and_then(Joined::address));
    let exchange = joined.map(|joined| joined.take_part(Role::Sampler(sampler.clone())));
    output.result(
        &json!({ "sampler": url, "chain_id": status.chain_id, "start_height": status.start_height, "p2p": p2p }),
        || {
            let peers = p2p.as_ref().map(|address| format!(" Peers can dial {address}")).unwrap_or_default();
            format!(
                "Sampling chain {} from height {}. The API is at {url}.{peers}",
                status.chain_id, status.start_height
            )
        },
    )?;
    tokio::select! {
        error = sampler.run() => Err(error.into()),
        error = if_any(exchange) => Err(error.into()),
        outcome = server.serve(sampler.clone()) => Ok(outcome?),
        never = apps.run(&sampler) => match never {},
        never = show_progress(&sampler) => match never {},
    }
}
