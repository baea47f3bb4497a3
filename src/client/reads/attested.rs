//! Reading an instance's entries without running it: by a proof from any server, under a root that enough
//! trusted attesters have posted on the chain.

use std::collections::BTreeSet;

use serde::Deserialize;

use super::reader::Reader;
use crate::{
    apps::{Attestation, Entries, Lookup, StateProof, Upgrade, message::Scope, root::Choices},
    chain::Account,
    client::{
        error::{ClientError, Result},
        files::base64_bytes,
        transport::state_server::StateServer,
    },
    da::Hash,
};

/// Whom a light reader believes. If enough of them sign a false root, it is deceived.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Attesters {
    /// Up to 32 accounts.
    pub trusted: Vec<Account>,
    /// How many of them must have attested the same root. The default is more than half.
    pub quorum: usize,
    /// A state that is more blocks than this behind the chain is refused. The default is 1,000.
    pub max_age: u64,
    /// The upgrades that this reader agrees to. A state that was run under any other is refused.
    pub upgrades: Vec<Upgrade>,
}

impl Attesters {
    pub(crate) const MOST: usize = 32;

    /// These, with the defaults.
    pub fn new(trusted: impl IntoIterator<Item = Account>) -> Self {
        let trusted = Vec::from_iter(BTreeSet::from_iter(trusted));
        Self { quorum: trusted.len() / 2 + 1, trusted, max_age: 1000, upgrades: Vec::new() }
    }

    pub(crate) fn check(&self) -> Result<()> {
        let count = BTreeSet::from_iter(&self.trusted).len();
        if self.trusted.len() > Self::MOST || !(1..=count).contains(&self.quorum) {
            let (most, quorum) = (Self::MOST, self.quorum);
            return Err(ClientError::Input(format!(
                "a reader names 1 to {most} attesters, and a quorum of 1 to all of them; this is {quorum} of {count}"
            )));
        }
        Ok(())
    }
}

/// Entries under a root that enough trusted attesters have posted.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Attested {
    /// What is proved.
    pub entries: Entries,
    /// Those whose attestations were read.
    pub attesters: Vec<Account>,
    /// The height of the newest block, to tell the state's age by.
    pub latest_height: u64,
    /// All that was downloaded beyond the newest header.
    pub bytes_downloaded: u64,
}

#[derive(Deserialize)]
struct Answer {
    #[serde(with = "base64_bytes")]
    proof: Vec<u8>,
    attested_in: Vec<u64>,
}

fn request(instance: Hash, lookup: &Lookup, attesters: &Attesters) -> (String, Vec<(&'static str, String)>) {
    let bytes = |bytes: &[u8]| format!("0x{}", hex::encode(bytes));
    let (route, mut parameters) = match lookup {
        Lookup::Key(key) => ("entry", vec![("key", bytes(key))]),
        Lookup::Prefix { prefix, after } => {
            let after = after.as_ref().map(|after| ("after", bytes(after)));
            ("entries", after.into_iter().chain([("prefix", bytes(prefix))]).collect())
        }
    };
    let trusted: Vec<_> = attesters.trusted.iter().map(Account::to_string).collect();
    parameters.extend([("attesters", trusted.join(",")), ("quorum", attesters.quorum.to_string())]);
    (format!("v1/apps/{instance}/{route}"), parameters)
}

impl Reader {
    pub(crate) async fn attested(
        &self,
        server: &str,
        instance: Hash,
        lookup: &Lookup,
        attesters: &Attesters,
    ) -> Result<Attested> {
        attesters.check()?;
        let server = StateServer::new(server, self.options.request_timeout)?;
        let (path, parameters) = request(instance, lookup, attesters);
        let (answer, size) = server.get::<Answer>(&path, &parameters).await?;
        let latest_height = self.view.latest().await?.height();
        let (reader, scope) = (self.metered(), Scope { chain_id: self.view.chain_id(), instance });

        let proof = StateProof::from_bytes(&answer.proof).map_err(|error| server.lie(error))?;
        let entries = proof.read(scope.chain_id, instance, lookup).map_err(|error| server.lie(error))?;
        let choices = proof.choices().map_err(|error| server.lie(error))?;
        let (signed, mut found) = ((entries.height, choices.digest(), entries.state_root), BTreeSet::new());
        for &posted in answer.attested_in.iter().take(attesters.quorum) {
            // Through the history, which costs the same however many validators sign.
            let mut page = reader.range(Attestation::namespace(&instance), posted..=posted).await?;
            let blobs = page.blocks.pop().map(|block| block.blobs).unwrap_or_default();
            let is_wanted = |one: &Attestation| {
                (one.height, one.choices, one.state_root) == signed && attesters.trusted.contains(&one.attester)
            };
            // Signatures come last, so that junk costs little.
            let wanted =
                blobs.iter().filter(|blob| Attestation::parse(blob.data()).is_some_and(|(_, one)| is_wanted(&one)));
            found.extend(wanted.filter_map(|blob| Attestation::posted(blob, posted, scope)).map(|one| one.attester));
        }
        if found.len() < attesters.quorum {
            let (found, quorum) = (found.len(), attesters.quorum);
            return Err(server.lie(format!("its root is attested by {found} of the trusted, and {quorum} must agree")));
        }
        self.check_agreed(instance, &entries, &choices, attesters)?;
        let age = latest_height.saturating_sub(entries.height);
        if age > attesters.max_age {
            return Err(ClientError::Unavailable(format!(
                "the newest attested state that {server} has is {age} blocks old, and at most {} are accepted",
                attesters.max_age
            )));
        }
        let bytes_downloaded = size as u64 + reader.bytes_downloaded();
        Ok(Attested { entries, attesters: found.into_iter().collect(), latest_height, bytes_downloaded })
    }

    fn check_agreed(&self, instance: Hash, entries: &Entries, theirs: &Choices, attesters: &Attesters) -> Result<()> {
        let skipped = self.options.skip.iter().copied().collect();
        let own = Choices { upgrades: attesters.upgrades.clone(), skipped, ..Choices::default() };
        let mut due = own.clone();
        due.upgrades.retain(|upgrade| upgrade.instance == instance && upgrade.from_height <= entries.height);
        due.skipped.retain(|height| (theirs.first_height..=entries.height).contains(height));
        match (theirs.beyond(&own), due.beyond(theirs)) {
            (Some(choice), _) => {
                Err(ClientError::Input(format!("the attesters have {choice}, and this client has not")))
            }
            (_, Some(choice)) => {
                Err(ClientError::Input(format!("this client has {choice}, and the attesters have not")))
            }
            (None, None) => Ok(()),
        }
    }
}
