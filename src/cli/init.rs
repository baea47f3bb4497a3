//! `lazyledger init`

use std::time::Duration;

use anyhow::Result;
use serde_json::json;

use super::shared::{
    Context,
    parse::duration,
    template::{self, Founder, Writer, check_kept_genesis, loopback, set},
};
use crate::{chain::Limits, client::Genesis, da::Width};

/// Write a home for CometBFT and the node, with this machine as the only validator
///
/// Files that exist are kept as they are: keys and data are never overwritten.
#[derive(clap::Args)]
pub(super) struct Args {
    /// The chain's name [default: a new one]
    #[arg(long, value_name = "ID")]
    chain_id: Option<String>,
    /// The largest square's width: a power of two up to 512 [default: 128]
    #[arg(long, value_name = "K")]
    max_square: Option<Width>,
    /// The pause between blocks
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = duration)]
    block_time: Duration,
    /// The RPC port. CometBFT's peers use the one below, and the node the one above
    #[arg(long, value_name = "PORT", default_value_t = 26657, value_parser = clap::value_parser!(u16).range(2..65535))]
    base_port: u16,
}

pub(super) fn run(args: &Args, Context { home, output }: &Context) -> Result<()> {
    let chain_id = args.chain_id.clone().unwrap_or_else(|| template::fresh_chain_id("lazyledger"));
    let limits = args.max_square.map(Limits::new).unwrap_or_default();
    // Both checks come before anything is written.
    template::genesis(&chain_id, limits, &[])?;
    if home.genesis().exists() {
        check_kept_genesis(&Genesis::read(&home.genesis())?, args.chain_id.as_deref(), args.max_square)?;
    }
    let mut writer = Writer::new(home);
    let identity = writer.keys()?;
    writer.config(|config| {
        set(config, "p2p.laddr", loopback(args.base_port - 1));
        set(config, "rpc.laddr", loopback(args.base_port));
        set(config, "proxy_app", loopback(args.base_port + 1));
        template::set_block_time(config, args.block_time);
    })?;
    writer.genesis(&template::genesis(&chain_id, limits, &[Founder::unnamed(identity.validator)])?)?;

    let chain_id = Genesis::read(&home.genesis())?.chain_id;
    let value = json!({ "home": home.path(), "chain_id": chain_id, "node_id": identity.node_id, "written": writer.written, "kept": writer.kept });
    output.result(&value, || {
        let lines = |verb, paths: &[std::path::PathBuf]| {
            paths.iter().map(|path| format!("{verb} {}\n", path.display())).collect::<String>()
        };
        format!(
            "{}{}\nChain {chain_id}. {}",
            lines("wrote", &writer.written),
            lines("kept ", &writer.kept),
            template::how_to_start(home)
        )
    })
}
