//! Reading entries by proof, for the commands that would otherwise run the instance.

use anyhow::Result;
use serde_json::{Value, json};

use crate::{
    apps::Lookup,
    cli::shared::{Context, connect::Connect, home::Home, names::Reference, output::count, parse::RpcAddress},
    client::{Attested, Attesters},
    da::Hash,
};

#[derive(clap::Args)]
#[command(next_help_heading = "Reading by proof")]
pub(in crate::cli) struct LightArgs {
    /// Do not run the instance: take a proof from this sampler, which does. It is not trusted
    #[arg(long, value_name = "URL", value_parser = RpcAddress, requires = "attester")]
    from: Option<String>,
    /// Trust this account's word for the state root: a key's name, or an address; repeat it for several
    #[arg(long, value_name = "WHO", value_delimiter = ',', requires = "from")]
    attester: Vec<Reference>,
    /// How many of them must agree [default: more than half]
    #[arg(long, value_name = "N", requires = "from")]
    quorum: Option<usize>,
    /// Refuse a state that is more blocks than this behind the chain [default: 1000]
    #[arg(long, value_name = "BLOCKS", requires = "from")]
    max_age: Option<u64>,
}

pub(super) struct Proved {
    id: Hash,
    pub(super) attested: Attested,
}

impl LightArgs {
    /// `None` if the instance is to be run.
    pub(super) async fn read(
        &self,
        home: &Home,
        connect: &Connect,
        instance: &Reference,
        lookup: &Lookup,
    ) -> Result<Option<Proved>> {
        let Some(server) = &self.from else { return Ok(None) };
        let trusted = self.attester.iter().map(|who| home.account(who)).collect::<Result<Vec<_>>>()?;
        let (id, mut attesters) = (home.instance(instance)?, Attesters::new(trusted));
        attesters.quorum = self.quorum.unwrap_or(attesters.quorum);
        attesters.max_age = self.max_age.unwrap_or(attesters.max_age);
        attesters.upgrades = home.upgrades()?;
        attesters.check()?;
        let attested = connect.client(home).await?.attested(server, id, lookup, &attesters).await?;
        Ok(Some(Proved { id, attested }))
    }
}

impl Proved {
    /// Prints `value` with what it rests on.
    pub(super) fn report(&self, context: &Context, mut value: Value, text: String) -> Result<()> {
        let Attested { entries, attesters, latest_height, bytes_downloaded, .. } = &self.attested;
        let basis = json!({
            "id": self.id, "height": entries.height, "state_root": entries.state_root, "upgrades": entries.upgrades,
            "skipped": entries.skipped, "attesters": attesters, "latest_height": latest_height, "bytes_downloaded": bytes_downloaded,
        });
        basis.as_object().into_iter().flatten().for_each(|(name, field)| value[name] = field.clone());
        context.output.result(&value, || {
            let (height, whom) = (entries.height, count(attesters.len(), "attester"));
            format!(
                "{text}\nAt height {height} of {latest_height}, on the word of {whom}; state root {}",
                entries.state_root
            )
        })
    }
}
