//! Where trust starts, and what earlier runs left.

use super::{
    driver::View,
    folder::{Folder, TrustFile},
    records::Records,
};
use crate::{
    client::{
        error::{ClientError, Result},
        options::{ClientOptions, Trust},
        transport::{rpc::Rpc, servers::Servers},
    },
    da::Hash,
    light::{Anchor, Binding, Light, LightBlock, Rules},
};

async fn first_seen(rpc: Rpc) -> Result<LightBlock> {
    let latest = rpc.params().await?.latest_height;
    if latest == 0 {
        return Err(ClientError::NotYetCommitted("the chain has no block yet".into()));
    }
    let header = rpc.light_block(latest, None).await?;
    tracing::warn!(
        "no --genesis or --trusted-hash was given, so the first header seen is now trusted: chain {}, height {}, hash {}, from {}",
        header.chain_id(),
        header.height(),
        header.hash(),
        rpc.name()
    );
    Ok(header)
}

async fn with_hash(rpc: Rpc, height: u64, hash: Hash) -> Result<LightBlock> {
    match rpc.light_block(height, None).await? {
        header if header.hash() == hash => Ok(header),
        header => Err(rpc.lie(format!("its header {height} has hash {}, not the trusted {hash}", header.hash()))),
    }
}

async fn anchor<'a>(
    servers: &Servers,
    options: &'a ClientOptions,
    kept: Option<&(LightBlock, Binding)>,
) -> Result<Anchor<'a>> {
    let kept = kept.and_then(|(header, binding)| Some((header.clone(), binding.anchor?)));
    Ok(match (&options.trust, kept) {
        (Trust::Genesis(genesis), _) => Anchor::Genesis(genesis),
        (Trust::Header { hash, .. }, Some((header, name))) if name == *hash => Anchor::Header(header, name),
        (&Trust::Header { height, hash }, _) => {
            match options.at_hand.iter().find(|header| (header.height(), header.hash()) == (height, hash)) {
                Some(header) => Anchor::Header(header.clone(), hash),
                None => Anchor::Header(servers.ask(|rpc| with_hash(rpc, height, hash)).await?, hash),
            }
        }
        (Trust::FirstSeen, Some((header, name))) => Anchor::Header(header, name),
        (Trust::FirstSeen, None) => {
            let header = servers.ask(first_seen).await?;
            Anchor::Header(header.clone(), header.hash())
        }
    })
}

impl View {
    pub(in crate::client) async fn start(options: &ClientOptions, records: Records) -> Result<Self> {
        let addresses = options.addresses()?;
        if addresses.is_empty() && !options.asks_peers {
            return Err(ClientError::NoServers);
        }
        let servers = Servers::new(&addresses, options.request_timeout)?;
        let folder = options.folder.as_deref().map(Folder::new);
        let read = |folder: &Folder, file: Option<TrustFile>| {
            file.map(|file| Ok::<_, ClientError>((file.digest(), folder.check(&file)?))).transpose()
        };
        let mut kept = match &folder {
            Some(folder) => read(folder, folder.read_first_trust()?)?,
            None => None,
        };
        let rules = Rules { trusting_period: options.trusting_period, clock_drift: options.clock_drift };
        let mut light = Light::new(
            anchor(&servers, options, kept.as_ref().map(|(_, kept)| kept)).await?,
            rules,
            options.skip.clone(),
        );
        if let Some(folder) = &folder {
            if kept.as_ref().is_none_or(|(_, (newest, _))| newest.chain_id() != light.chain_id()) {
                kept = read(folder, folder.read_trust(light.chain_id())?)?;
            }
            folder.synced.lock().await.digest = kept.as_ref().map(|(digest, _)| *digest);
            // What a node has committed settles any fork below it.
            if !matches!(records, Records::Node(_)) {
                folder.check_no_fork(light.chain_id())?;
            }
            folder.convictions(light.chain_id())?.into_iter().for_each(|conviction| light.recall(conviction));
        }
        if let Records::Node(store) = &records {
            store.convictions()?.into_iter().for_each(|conviction| light.recall(conviction));
        }

        let mut view = Self::new(servers, light, folder, options.request_timeout);
        let is_node = matches!(records, Records::Node(_));
        if is_node {
            // First, so that a change of validators from long ago does not take back what the last run heard.
            view = view.keeping(records);
        }
        if let Some((_, (newest, binding))) = kept {
            view.decide(|light, _| light.resume(&newest, binding))?;
        }
        if is_node {
            return Ok(view);
        }
        view.check_trust()?;
        if view.look(Light::is_reconciled) {
            view.save_soon().await?;
        }
        Ok(view)
    }

    pub(crate) fn check_trust(&self) -> Result<()> {
        self.decide(|light, shown| light.check_trust(shown))
    }
}
