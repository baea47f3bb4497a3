//! What a client keeps between runs: its newest header and its history, fraud proofs, and evidence of a fork.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
    sync::OnceLock,
    time::Duration,
};

use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::sync::Mutex;

use crate::{
    client::{
        error::{ClientError, Result},
        files::{self, base64_bytes},
        platform::{
            disk,
            tasks::{Instant, sleep},
        },
        proof_file::ProofFile,
    },
    da::Hash,
    light::{Binding, Conviction, LightBlock, News},
};

/// Format 1 has no `history`.
const TRUST_FORMAT: u32 = 2;
const FORK_FORMAT: u32 = 1;
const TRUST: &str = "trust.json";
const FORK: &str = "fork.json";

#[derive(Serialize, Deserialize)]
struct Signed {
    hash: Hash,
    #[serde(with = "base64_bytes")]
    light_block: Vec<u8>,
}

impl Signed {
    fn new(header: &LightBlock) -> Self {
        Self { hash: header.hash(), light_block: header.to_bytes() }
    }
}

/// `chain_id` and `height` are for people.
#[derive(Serialize, Deserialize)]
pub(super) struct TrustFile {
    format: u32,
    chain_id: String,
    height: u64,
    anchor: Hash,
    header: Signed,
    #[serde(default, with = "base64_bytes")]
    history: Vec<u8>,
}

impl TrustFile {
    pub(super) fn new(newest: &LightBlock, binding: &Binding) -> Self {
        Self {
            format: TRUST_FORMAT,
            chain_id: newest.chain_id().into(),
            height: newest.height(),
            anchor: binding.anchor.unwrap_or_default(),
            header: Signed::new(newest),
            history: binding.to_bytes(),
        }
    }

    /// Tells one content from another.
    pub(super) fn digest(&self) -> Hash {
        Hash::of_parts(&[&self.anchor.0, &self.header.hash.0, &self.history])
    }
}

#[derive(Deserialize)]
struct ForkFile {
    chain_id: String,
    height: u64,
}

/// What this process last read from `trust.json` or wrote to it.
#[derive(Default)]
pub(super) struct Synced {
    pub(super) digest: Option<Hash>,
    pub(super) saved: Option<Instant>,
}

pub(super) struct Folder {
    path: PathBuf,
    pub(super) synced: Mutex<Synced>,
    proofs_read: parking_lot::Mutex<HashSet<PathBuf>>,
    /// The chain that `trust.json` is of. Once there is one, it stays.
    first_chain: OnceLock<String>,
}

impl Folder {
    pub(super) fn new(path: &Path) -> Self {
        Self {
            path: path.into(),
            synced: Mutex::default(),
            proofs_read: Default::default(),
            first_chain: OnceLock::new(),
        }
    }

    fn read(path: &Path) -> Result<Option<TrustFile>> {
        disk::exists(path).then(|| files::read_versioned(path, TRUST_FORMAT)).transpose()
    }

    /// Of the home's own chain, which is the first that it followed.
    pub(super) fn read_first_trust(&self) -> Result<Option<TrustFile>> {
        let first = Self::read(&self.path.join(TRUST))?;
        Ok(first.inspect(|first| _ = self.first_chain.set(first.chain_id.clone())))
    }

    /// A chain with another id, which takes a genesis or a hash each time, has a file of its own.
    fn trust_path(&self, chain_id: &str) -> Result<PathBuf> {
        let other = self.path.join(format!("trust-{}.json", Hash::of(chain_id.as_bytes())));
        if self.first_chain.get().is_none() && !disk::exists(&other) {
            self.read_first_trust()?;
        }
        let is_other = disk::exists(&other) || self.first_chain.get().is_some_and(|first| first != chain_id);
        Ok(if is_other { other } else { self.path.join(TRUST) })
    }

    pub(super) fn read_trust(&self, chain_id: &str) -> Result<Option<TrustFile>> {
        Self::read(&self.trust_path(chain_id)?)
    }

    /// The file's newest header and its history, with every signature and proof checked.
    pub(super) fn check(&self, file: &TrustFile) -> Result<(LightBlock, Binding)> {
        let path = self.trust_path(&file.chain_id)?;
        let damaged = |cause| files::problem(&path, cause);
        let binding = Binding { anchor: Some(file.anchor), ..Binding::from_bytes(&file.history).map_err(damaged)? };
        Ok((LightBlock::from_bytes(&file.header.light_block).map_err(damaged)?, binding))
    }

    pub(super) fn write_trust(&self, file: &TrustFile) -> Result<()> {
        files::replace(&self.trust_path(&file.chain_id)?, &files::pretty(&json!(file)))
    }

    /// Keeps other processes from changing `trust.json` until the lock is dropped.
    pub(super) async fn lock(&self, deadline: Instant) -> Result<disk::Lock> {
        loop {
            if let Some(lock) = disk::try_lock(&self.path).await? {
                return Ok(lock);
            }
            if Instant::now() >= deadline {
                let path = self.path.display();
                return Err(ClientError::Unavailable(format!("another process is keeping {path} locked")));
            }
            sleep(Duration::from_millis(5)).await;
        }
    }

    pub(super) fn fork_file(&self) -> Option<PathBuf> {
        Some(self.path.join(FORK)).filter(|path| disk::exists(path))
    }

    /// A failure to write must not hide the fork itself.
    pub(super) fn save_fork(&self, headers: &[LightBlock; 2]) {
        let (chain_id, height) = (headers[0].chain_id(), headers[0].height().min(headers[1].height()));
        let headers = headers.each_ref().map(Signed::new);
        let file = json!({ "format": FORK_FORMAT, "chain_id": chain_id, "height": height, "headers": headers });
        if let Err(error) = files::replace(&self.path.join(FORK), &files::pretty(&file)) {
            tracing::error!(%error, "evidence of a fork was not saved");
        }
    }

    /// A fork stops every later run too, until a person has looked at the evidence and moved it away.
    pub(super) fn check_no_fork(&self, chain_id: &str) -> Result<()> {
        let Some(path) = self.fork_file() else { return Ok(()) };
        let fork: ForkFile = files::read_versioned(&path, FORK_FORMAT)?;
        if fork.chain_id == chain_id {
            Err(ClientError::Fork { height: fork.height, evidence: Some(path) })
        } else {
            Ok(())
        }
    }

    fn fraud_file(&self, conviction: &Conviction) -> PathBuf {
        let hash = conviction.accused().header.hash().to_string();
        self.path.join(format!("fraud/{}-{}.json", conviction.height, &hash[..8]))
    }

    pub(super) fn note(&self, news: &News) -> Result<()> {
        match news {
            News::Convicted(conviction) => {
                self.proofs_read.lock().insert(self.fraud_file(conviction));
                files::replace(&self.fraud_file(conviction), &files::pretty(&json!(ProofFile::of_fraud(conviction))))
            }
            News::Dismissed(conviction) => {
                for path in self.fraud_files() {
                    if ProofFile::read(&path)?.fraud_proof() == Some(conviction.proof()) {
                        disk::rename(&path, &path.with_extension("dismissed"))?;
                    }
                }
                Ok(())
            }
        }
    }

    fn fraud_files(&self) -> impl Iterator<Item = PathBuf> {
        let paths = disk::list(&self.path.join("fraud")).into_iter();
        paths.filter(|path| path.extension().is_some_and(|extension| extension == "json"))
    }

    /// The proofs that runs in this home have kept for this chain since the last call.
    pub(super) fn convictions(&self, chain_id: &str) -> Result<Vec<Conviction>> {
        let mut convictions = Vec::new();
        for path in self.fraud_files().filter(|path| self.proofs_read.lock().insert(path.clone())) {
            let file = ProofFile::read(&path)?;
            if let Some(proof) = file.fraud_proof().filter(|_| file.chain_id == chain_id) {
                convictions.push(Conviction::kept(proof).map_err(|cause| files::problem(&path, cause))?);
            }
        }
        Ok(convictions)
    }
}
