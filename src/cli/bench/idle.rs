//! `lazyledger bench idle`: an application that does nothing, to measure what CometBFT alone carries.

use std::sync::Arc;

use anyhow::{Context as _, Result};
use parking_lot::Mutex;
use prost::Message;
use serde_json::json;
use tendermint_abci::Application;
use tendermint_proto::v0_38::abci::{
    ExecTxResult, RequestFinalizeBlock, RequestPrepareProposal, RequestQuery, ResponseFinalizeBlock,
    ResponsePrepareProposal, ResponseQuery,
};

use crate::{
    chain::{BlockRef, Params, Query, QueryCode, answers::TxHashes},
    cli::shared::{Context, signals::Supervised},
    node::AbciServer,
};

/// Run an application that accepts everything and keeps nothing, in place of the node
#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    #[command(flatten)]
    supervised: Supervised,
}

/// It only counts each block's transactions, so that `bench load --idle` can follow it.
#[derive(Clone, Default)]
struct Idle(Arc<Mutex<Vec<u32>>>);

impl Application for Idle {
    fn prepare_proposal(&self, request: RequestPrepareProposal) -> ResponsePrepareProposal {
        ResponsePrepareProposal { txs: request.txs }
    }

    fn finalize_block(&self, request: RequestFinalizeBlock) -> ResponseFinalizeBlock {
        self.0.lock().push(request.txs.len() as u32);
        ResponseFinalizeBlock { tx_results: vec![ExecTxResult::default(); request.txs.len()], ..Default::default() }
    }

    fn query(&self, request: RequestQuery) -> ResponseQuery {
        let counts = self.0.lock();
        let value = match request.path.parse() {
            Ok(Query::Params) => {
                Some(Params { latest_height: counts.len() as u64, ..Params::default() }.encode_to_vec())
            }
            Ok(Query::Txs(BlockRef::Height(height), _)) => {
                counts.get(height as usize - 1).map(|&total| TxHashes { total, hashes: Vec::new() }.encode_to_vec())
            }
            _ => None,
        };
        let code = if value.is_some() { 0 } else { QueryCode::NotYetCommitted as u32 };
        ResponseQuery { code, value: value.unwrap_or_default().into(), ..Default::default() }
    }
}

pub(super) async fn run(args: Args, Context { home, output }: &Context) -> Result<()> {
    let stop = args.supervised.stop_requested()?;
    let server =
        AbciServer::bind(&home.setting("proxy_app")?.context("run `lazyledger init` on this home first")?.parse()?)
            .await?;
    let address = server.address().to_string();
    output.result(&json!({ "abci": address }), || format!("Waiting for CometBFT on {address}"))?;
    Ok(server.serve_any(Idle::default(), |_| None, stop).await?)
}
