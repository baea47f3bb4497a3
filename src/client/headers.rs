//! Which headers a client trusts, and how it gets from those to others.

use std::{
    collections::BTreeMap,
    path::PathBuf,
    sync::{Arc, OnceLock},
    time::{Duration, Instant},
};

use futures::future::join_all;
use parking_lot::Mutex;
use tendermint::Time;

use super::{
    ClientError, ClientOptions, Header, Result, Trust,
    checkpoint::{Checkpoint, Rules, Step},
    header::LightBlock,
    pin::{self, Pin},
    rpc::Rpc,
    servers::{STRAGGLERS, Servers},
    signed::unproved,
};
use crate::{
    chain::{Params, Query},
    da::Hash,
};

const KEPT_HEADERS: usize = 256;
/// A client that follows the chain saves its newest header no more often than this.
const SAVE_EVERY: Duration = Duration::from_secs(1);
/// The longest walk back along parent hashes, for a header that nothing else reaches.
const MAX_WALK: u64 = 10_000;

struct Trusted {
    head: Checkpoint,
    recent: BTreeMap<u64, Header>,
    saved: Option<Instant>,
}

pub(super) struct Headers {
    servers: Arc<Servers>,
    rules: Rules,
    chain_id: String,
    /// Where trust started, and its name in the kept file.
    anchor: (Checkpoint, Hash),
    folder: Option<PathBuf>,
    /// False when the kept header is another chain's, and so not this client's to replace.
    keeps_head: bool,
    trusted: Mutex<Trusted>,
    fork: OnceLock<(u64, Option<PathBuf>)>,
}

async fn first_seen(rpc: Rpc) -> Result<Header> {
    let params: Params =
        prost::Message::decode(&rpc.query(&Query::Params).await?[..]).map_err(|error| rpc.lie(error))?;
    if params.latest_height == 0 {
        return Err(ClientError::NotYetCommitted("the chain has no block yet".into()));
    }
    let header = Header(Arc::new(rpc.light_block(params.latest_height, None).await?));
    tracing::warn!(
        "no --genesis or --trusted-hash was given, so the first header seen is now trusted: chain {}, height {}, hash {}, from {}",
        header.0.chain_id(),
        header.height(),
        header.hash(),
        rpc.name()
    );
    Ok(header)
}

async fn with_hash(rpc: Rpc, height: u64, hash: Hash) -> Result<Header> {
    match rpc.light_block(height, None).await? {
        block if block.hash() == hash => Ok(Header(Arc::new(block))),
        block => Err(rpc.lie(format!("its header {height} has hash {}, not the trusted {hash}", block.hash()))),
    }
}

impl Headers {
    pub(super) async fn start(servers: Arc<Servers>, options: &ClientOptions) -> Result<Self> {
        let kept = options.folder.as_deref().map(Pin::load).transpose()?.flatten();
        let anchor = match (&options.trust, &kept) {
            (Trust::Genesis(genesis), _) => (Checkpoint::Genesis(Arc::new(genesis.clone())), genesis.fingerprint()),
            (Trust::Header { hash, .. }, Some(kept)) if kept.anchor == *hash => {
                (Checkpoint::Header(kept.header.clone()), *hash)
            }
            (&Trust::Header { height, hash }, _) => {
                let header =
                    match options.at_hand.clone().filter(|block| (block.height(), block.hash()) == (height, hash)) {
                        Some(block) => Header(Arc::new(block)),
                        None => servers.ask(|rpc| with_hash(rpc, height, hash)).await?,
                    };
                (Checkpoint::Header(header), hash)
            }
            (Trust::FirstSeen, Some(kept)) => (Checkpoint::Header(kept.header.clone()), kept.anchor),
            (Trust::FirstSeen, None) => {
                servers.ask(first_seen).await.map(|header| (Checkpoint::Header(header.clone()), header.hash()))?
            }
        };
        let chain_id = anchor.0.chain_id().to_string();
        options.folder.as_deref().map(|folder| pin::check_no_fork(folder, &chain_id)).transpose()?;
        let keeps_head = kept.as_ref().is_none_or(|kept| kept.header.0.chain_id() == chain_id);
        let resumed = kept.filter(|kept| kept.anchor == anchor.1).map(|kept| Checkpoint::Header(kept.header));
        let (is_new, head) = (resumed.is_none(), resumed.unwrap_or_else(|| anchor.0.clone()));
        let headers = Self {
            servers,
            rules: Rules { trusting_period: options.trusting_period, clock_drift: options.clock_drift },
            chain_id,
            anchor,
            folder: options.folder.clone(),
            keeps_head,
            trusted: Mutex::new(Trusted { head: head.clone(), recent: BTreeMap::new(), saved: None }),
            fork: OnceLock::new(),
        };
        headers.head()?;
        if let Checkpoint::Header(header) = head {
            if is_new {
                headers.save(&header)?;
            }
            headers.trusted.lock().recent.insert(header.height(), header);
        }
        Ok(headers)
    }

    pub(super) fn chain_id(&self) -> &str {
        &self.chain_id
    }

    /// The newest thing trusted, unless trust has run out.
    pub(super) fn head(&self) -> Result<Checkpoint> {
        if let Some((height, evidence)) = self.fork.get() {
            return Err(ClientError::Fork { height: *height, evidence: evidence.clone() });
        }
        let head = self.trusted.lock().head.clone();
        if head.is_expired(&self.rules, Time::now()) { Err(ClientError::TrustExpired(head.height())) } else { Ok(head) }
    }

    fn known(&self, height: u64) -> Option<Header> {
        self.trusted.lock().recent.get(&height).cloned()
    }

    pub(super) async fn at(&self, height: u64) -> Result<Header> {
        self.servers.ask(|rpc| async move { self.through(&rpc, height).await }).await
    }

    /// The header at `height`, from this server.
    pub(super) async fn through(&self, rpc: &Rpc, height: u64) -> Result<Header> {
        let head = self.head()?;
        match self.known(height) {
            Some(header) => Ok(header),
            None => self.admit(rpc, self.fetch(rpc, height, &head).await?).await,
        }
    }

    /// As [`Self::through`], but `None` for an older header that other validators signed, which would take a long way round.
    pub(super) async fn nearby(&self, rpc: &Rpc, height: u64) -> Result<Option<Header>> {
        let head = self.head()?;
        if let Some(header) = self.known(height) {
            return Ok(Some(header));
        }
        match self.fetch(rpc, height, &head).await? {
            block if height >= head.height() || head.vouches_for(&block) => self.admit(rpc, block).await.map(Some),
            _ => Ok(None),
        }
    }

    async fn fetch(&self, rpc: &Rpc, height: u64, near: &Checkpoint) -> Result<LightBlock> {
        let known = if let Checkpoint::Header(header) = near { Some(header.light_block()) } else { None };
        let block = rpc.light_block(height, known).await?;
        if block.chain_id() == self.chain_id {
            Ok(block)
        } else {
            Err(rpc.other_chain(&self.chain_id, block.chain_id()))
        }
    }

    /// Verifies a header from anywhere. `rpc` supplies any others that this takes.
    pub(super) async fn admit(&self, rpc: &Rpc, block: LightBlock) -> Result<Header> {
        let (head, height) = (self.head()?, block.height());
        if let Some(header) = self.known(height).filter(|header| header.hash() == block.hash()) {
            return Ok(header);
        }
        let header = if height > head.height() {
            let header = self.forward(rpc, head.clone(), block).await?;
            self.compare_with_others(rpc, &head, &header).await?;
            header
        } else if head.vouches_for(&block) {
            Header(Arc::new(block))
        } else if let Some(below) = self.checkpoint_below(height) {
            self.forward(rpc, below, block).await?
        } else {
            self.backward(rpc, block).await?
        };
        self.remember(header)
    }

    /// Verifies a header from a peer or a file. Servers are asked only if the validators have changed too much.
    pub(super) async fn admit_foreign(&self, block: LightBlock) -> Result<Header> {
        let (head, height) = (self.head()?, block.height());
        if block.chain_id() != self.chain_id {
            return Err(unproved(format!(
                "it is for chain {:?}, and chain {:?} is trusted",
                block.chain_id(),
                self.chain_id
            )));
        }
        if let Some(header) = self.known(height).filter(|header| header.hash() == block.hash()) {
            return Ok(header);
        }
        // This machine's clock may be what is wrong, so the sender is not blamed.
        if Time::now().checked_add(self.rules.clock_drift).is_some_and(|latest| block.signed.header.time >= latest) {
            return Err(ClientError::NotYetCommitted(format!("header {height} is dated after this machine's clock")));
        }
        let from = if height > head.height() { Some(head.clone()) } else { self.checkpoint_below(height) };
        match from.map(|from| from.step_to(&block, &self.rules, Time::now())) {
            _ if head.vouches_for(&block) => {}
            Some(Step::Trusted) => {}
            Some(Step::Refused(cause)) => return Err(unproved(cause)),
            _ => {
                let header = self.at(height).await?;
                return if header.hash() == block.hash() {
                    Ok(header)
                } else {
                    Err(unproved(format!("header {height} is not the trusted chain's")))
                };
            }
        }
        self.remember(Header(Arc::new(block)))
    }

    fn checkpoint_below(&self, height: u64) -> Option<Checkpoint> {
        let recent = self
            .trusted
            .lock()
            .recent
            .range(..height)
            .next_back()
            .map(|(_, header)| Checkpoint::Header(header.clone()));
        recent
            .or(Some(self.anchor.0.clone()))
            .filter(|below| below.height() < height && !below.is_expired(&self.rules, Time::now()))
    }

    /// Skips as far as the trusted validators carry, and bisects where they do not.
    async fn forward(&self, rpc: &Rpc, mut from: Checkpoint, target: LightBlock) -> Result<Header> {
        let (mut next, mut later) = (target, Vec::new());
        loop {
            match from.step_to(&next, &self.rules, Time::now()) {
                Step::Trusted => {
                    let header = Header(Arc::new(next));
                    let Some(waiting) = later.pop() else { return Ok(header) };
                    (from, next) = (Checkpoint::Header(header), waiting);
                }
                Step::TooFar => {
                    let middle = self.fetch(rpc, from.height().midpoint(next.height()), &from).await?;
                    later.push(std::mem::replace(&mut next, middle));
                }
                Step::Expired => return Err(ClientError::TrustExpired(from.height())),
                Step::Refused(cause) => return Err(rpc.lie(cause)),
            }
        }
    }

    /// Follows parent hashes down from the nearest trusted header above.
    async fn backward(&self, rpc: &Rpc, target: LightBlock) -> Result<Header> {
        let height = target.height();
        let above = self.trusted.lock().recent.range(height..).next().map(|(_, header)| header.clone());
        let too_far = || {
            ClientError::Input(format!(
                "header {height} is too far before the trusted one; start from --genesis, or from an earlier height"
            ))
        };
        let mut child = above.filter(|above| above.height() - height <= MAX_WALK).ok_or_else(too_far)?;
        while child.height() > height {
            let parent = self.fetch(rpc, child.height() - 1, &Checkpoint::Header(child.clone())).await?;
            if child.parent_hash() != Some(parent.hash()) {
                return Err(rpc.lie(format!("header {} is not the parent of the trusted one", parent.height())));
            }
            child = Header(Arc::new(parent));
        }
        if child.hash() == target.hash() {
            Ok(child)
        } else {
            Err(rpc.lie(format!("header {height} is not the trusted chain's")))
        }
    }

    /// Asks every other server for the same height. One that disagrees is either a liar or shows a fork.
    async fn compare_with_others(&self, source: &Rpc, from: &Checkpoint, header: &Header) -> Result<()> {
        let rival = |rpc: Rpc| async move {
            let theirs = tokio::time::timeout(STRAGGLERS, rpc.signed_header(header.height())).await.ok()?.ok()?;
            if theirs.header.hash().as_bytes() == header.hash().0 {
                return None;
            }
            let verified =
                async { self.forward(&rpc, from.clone(), self.fetch(&rpc, header.height(), from).await?).await };
            verified
                .await
                .inspect_err(|error| self.servers.note(error))
                .ok()
                .filter(|theirs| theirs.hash() != header.hash())
        };
        let others = self.servers.in_use().into_iter().filter(|rpc| rpc.name() != source.name());
        join_all(others.map(rival))
            .await
            .into_iter()
            .flatten()
            .next()
            .map_or(Ok(()), |rival| Err(self.forked([header, &rival])))
    }

    fn forked(&self, headers: [&Header; 2]) -> ClientError {
        let save = |folder| {
            pin::save_fork(folder, headers)
                .inspect_err(|error| tracing::error!(%error, "evidence of a fork was not saved"))
                .ok()
        };
        let (height, evidence) =
            self.fork.get_or_init(|| (headers[0].height(), self.folder.as_deref().and_then(save))).clone();
        ClientError::Fork { height, evidence }
    }

    fn remember(&self, header: Header) -> Result<Header> {
        let mut trusted = self.trusted.lock();
        if let Some(rival) = trusted.recent.get(&header.height()).filter(|known| known.hash() != header.hash()) {
            return Err(self.forked([rival, &header]));
        }
        if trusted.recent.len() >= KEPT_HEADERS {
            trusted.recent.pop_first();
        }
        trusted.recent.insert(header.height(), header.clone());
        if header.height() > trusted.head.height() {
            trusted.head = Checkpoint::Header(header.clone());
            if trusted.saved.is_none_or(|saved| saved.elapsed() >= SAVE_EVERY) {
                trusted.saved = Some(Instant::now());
                drop(trusted);
                self.save(&header)?;
            }
        }
        Ok(header)
    }

    fn save(&self, header: &Header) -> Result<()> {
        let folder = self.folder.as_deref().filter(|_| self.keeps_head);
        folder.map_or(Ok(()), |folder| Pin { anchor: self.anchor.1, header: header.clone() }.save(folder))
    }
}
