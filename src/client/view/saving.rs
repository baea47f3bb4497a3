//! Keeping `trust.json` up with the history, when other processes of the home do the same.

use std::time::Duration;

use super::{
    driver::View,
    folder::{Folder, Synced, TrustFile},
    records::Records,
};
use crate::{
    client::{
        error::{Result, if_possible},
        platform::tasks::Instant,
    },
    light::Light,
};

/// Whoever has a store of their own saves no more often than this.
const SAVE_EVERY: Duration = Duration::from_secs(1);
/// How long a save that can be put off waits for another process.
const BRIEF_WAIT: Duration = Duration::from_millis(100);

impl View {
    /// Call before an answer is given: no process of this home may then give one from another history.
    pub(crate) async fn save(&self) -> Result<()> {
        let Some(folder) = self.shared.folder.as_ref().filter(|_| !self.has_own_store) else {
            return self.save_soon().await;
        };
        self.sync(folder, &mut *folder.synced.lock().await, self.servers.deadline()).await
    }

    /// Saves, unless that was done a moment ago or cannot be done just now.
    pub(super) async fn save_soon(&self) -> Result<()> {
        let Some(folder) = &self.shared.folder else { return Ok(()) };
        let Ok(mut synced) = folder.synced.try_lock() else { return Ok(()) };
        if synced.saved.is_some_and(|saved| saved.elapsed() < SAVE_EVERY) {
            return Ok(());
        }
        if_possible(self.sync(folder, &mut synced, Instant::now() + BRIEF_WAIT).await).map(drop)
    }

    /// Keeps other processes from changing the folder, if there is one.
    #[cfg(not(feature = "full"))]
    pub(crate) async fn lock_folder(&self) -> Result<Option<crate::client::platform::disk::Lock>> {
        let Some(folder) = &self.shared.folder else { return Ok(None) };
        folder.lock(self.servers.deadline()).await.map(Some)
    }

    fn trust_file(&self) -> Option<TrustFile> {
        self.look(|light| Some(TrustFile::new(light.newest()?, &light.binding())))
    }

    async fn sync(&self, folder: &Folder, synced: &mut Synced, lock_deadline: Instant) -> Result<()> {
        // Another process may have met one. What a node has committed settles any fork below it.
        if !matches!(self.records(), Records::Node(_)) {
            folder.check_no_fork(self.chain_id())?;
        }
        if self.trust_file().is_none_or(|ours| Some(ours.digest()) == synced.digest) {
            return Ok(());
        }
        let _locked = folder.lock(lock_deadline).await?;
        if let Some(file) = folder.read_trust(self.chain_id())?.filter(|file| synced.digest != Some(file.digest())) {
            let (_, binding) = folder.check(&file)?;
            self.decide(|light, _| light.inherit(binding))?;
            synced.digest = Some(file.digest());
        }
        if !self.look(Light::is_reconciled) {
            self.through_servers(Light::reconcile).await?;
        }
        if let Some(ours) = self.trust_file().filter(|ours| Some(ours.digest()) != synced.digest) {
            folder.write_trust(&ours)?;
            *synced = Synced { digest: Some(ours.digest()), saved: Some(Instant::now()) };
        }
        Ok(())
    }
}
