//! The instances that a sampler runs.

use std::{convert::Infallible, num::NonZeroU64, sync::Arc};

use anyhow::{Result, ensure};
use futures::future::join_all;

use crate::{
    apps::Key,
    cli::shared::{home::Home, instances::HOSTED, names::Reference},
    client::{Sampler, runner::hosted::Hosted},
};

const MAX_APPS: usize = 16;

#[derive(clap::Args)]
#[command(next_help_heading = "Applications")]
pub(super) struct AppArgs {
    /// Run this instance and serve it, by its name or id; repeat it for several
    #[arg(long, value_name = "INSTANCE", value_delimiter = ',')]
    app: Vec<Reference>,
    /// Let anyone read their entries and attestations, with no token and from any web page
    #[arg(long, requires = "app")]
    pub(super) public_apps: bool,
    /// Attest their state roots with this key
    #[arg(long, value_name = "KEY", requires = "app")]
    attest_key: Option<Reference>,
    /// Attest each height that is a multiple of this
    #[arg(long, value_name = "BLOCKS", default_value = "100")]
    attest_every: NonZeroU64,
}

pub(super) struct Apps {
    pub(super) hosted: Vec<Arc<Hosted>>,
    attester: Option<(Key, NonZeroU64)>,
}

impl AppArgs {
    pub(super) fn resolve(&self, home: &Home) -> Result<Apps> {
        ensure!(self.app.len() <= MAX_APPS, "a sampler runs at most {MAX_APPS} instances");
        let mut hosted: Vec<Arc<Hosted>> = Vec::new();
        for reference in &self.app {
            let id = home.instance(reference)?;
            if hosted.iter().all(|app| app.id != id) {
                let name = home.name_of(id).map(|name| name.to_string());
                hosted.push(Hosted::new(id, name, home.runner_options(HOSTED, id)?, home.store_of("apps", id)).into());
            }
        }
        let key = self.attest_key.as_ref().map(|key| home.key(key)).transpose()?;
        Ok(Apps { hosted, attester: key.map(|key| (key, self.attest_every)) })
    }
}

impl Apps {
    pub(super) async fn run(&self, sampler: &Sampler) -> Infallible {
        let following = join_all(self.hosted.iter().map(|app| app.follow(sampler)));
        let each = self
            .attester
            .iter()
            .flat_map(|(key, every)| self.hosted.iter().map(|app| app.attest(sampler, key, *every)));
        tokio::join!(following, join_all(each), std::future::pending::<Infallible>()).2
    }
}
