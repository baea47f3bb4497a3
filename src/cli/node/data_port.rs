//! Opening the node's data port.

use std::sync::Arc;

use anyhow::{Context, Result};

use crate::{
    cli::shared::{home::Home, notice::Notice},
    http::{
        node::Vitals,
        port::{PortOptions, PortServer},
    },
    port::Port,
};

/// Open until it is dropped.
pub(super) struct DataPort {
    /// First, so that commands stop coming before the server goes.
    _notice: Option<Notice>,
    pub(super) server: PortServer,
}

impl DataPort {
    pub(super) fn open(home: &Home, options: PortOptions, port: Option<Port>, vitals: Arc<Vitals>) -> Result<Self> {
        let port = port.context(
            "the data port needs CometBFT's RPC, and rpc.laddr in config.toml is empty; a unix:// socket will do",
        )?;
        let address = options.listen;
        let server = PortServer::start(options, port, vitals)
            .with_context(|| format!("cannot open the data port on {address}"))?;
        let notice = Notice::post(home, server.address)
            .inspect_err(|error| tracing::warn!("this home's commands will use CometBFT's RPC: {error}"));
        Ok(Self { _notice: notice.ok(), server })
    }

    pub(super) fn url(&self) -> String {
        format!("http://{}", self.server.address)
    }
}
