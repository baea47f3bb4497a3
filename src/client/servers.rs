//! Several servers: failing over from one that is down, and dropping one that lies.

use std::{
    sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    time::Duration,
};

use futures::{StreamExt, stream::FuturesUnordered};

use super::{ClientError, Result, rpc::Rpc};

const MAX_SERVERS: usize = 16;
/// When all servers are asked, the others get this long after the first has answered.
pub(super) const STRAGGLERS: Duration = Duration::from_millis(500);

pub(super) struct Servers {
    /// Each with whether it has been dropped.
    list: Vec<(Rpc, AtomicBool)>,
    /// The one that answered last is asked first.
    preferred: AtomicUsize,
}

/// Of two failures, the one that tells more. One that ends a reader's wait must not outrank one that does not.
fn worse(kept: Option<ClientError>, new: ClientError) -> Option<ClientError> {
    let weight = |error: &ClientError| match error {
        ClientError::Unreachable { .. } => 0,
        ClientError::Unverified { .. } | ClientError::OtherChain { .. } => 1,
        ClientError::Pruned(_) | ClientError::Input(_) => 2,
        ClientError::NotYetCommitted(_) => 3,
        _ => 4,
    };
    Some(kept.filter(|kept| weight(kept) >= weight(&new)).unwrap_or(new))
}

impl Servers {
    pub(super) fn new(urls: &[String], timeout: Duration) -> Result<Self> {
        if urls.len() > MAX_SERVERS {
            return Err(ClientError::Input(format!(
                "{} RPC servers were given, and the limit is {MAX_SERVERS}",
                urls.len()
            )));
        }
        let list: Vec<_> =
            urls.iter().map(|url| Ok((Rpc::new(url, timeout)?, AtomicBool::new(false)))).collect::<Result<_>>()?;
        if list.is_empty() { Err(ClientError::NoServers) } else { Ok(Self { list, preferred: AtomicUsize::new(0) }) }
    }

    /// The servers to ask, in order. Dropped ones come back only when no other is left: all is verified anyway.
    pub(super) fn in_use(&self) -> Vec<Rpc> {
        let all_dropped = self.list.iter().all(|(_, dropped)| dropped.load(Relaxed));
        let rotated = self.list.iter().cycle().skip(self.preferred.load(Relaxed)).take(self.list.len());
        rotated.filter(|(_, dropped)| all_dropped || !dropped.load(Relaxed)).map(|(rpc, _)| rpc.clone()).collect()
    }

    /// Each server's URL, and whether it has been dropped.
    pub(super) fn report(&self) -> Vec<(String, bool)> {
        self.list.iter().map(|(rpc, dropped)| (rpc.name().into(), dropped.load(Relaxed))).collect()
    }

    /// Drops the server that an error convicts, if it convicts one.
    pub(super) fn note(&self, error: &ClientError) {
        let (ClientError::Unverified { server, .. } | ClientError::OtherChain { server, .. }) = error else { return };
        for (_, dropped) in self.list.iter().filter(|(rpc, _)| rpc.name() == server) {
            if !dropped.swap(true, Relaxed) && self.list.len() > 1 {
                tracing::warn!(%error, "dropping a server");
            }
        }
    }

    /// The first answer that `question` accepts.
    pub(super) async fn ask<T, F: Future<Output = Result<T>>>(&self, question: impl Fn(Rpc) -> F) -> Result<T> {
        let mut failure = None;
        for rpc in self.in_use() {
            let position = self.list.iter().position(|(listed, _)| listed.name() == rpc.name());
            match question(rpc).await {
                Ok(answer) => {
                    self.preferred.store(position.unwrap_or(0), Relaxed);
                    return Ok(answer);
                }
                Err(error) if error.is_final() => return Err(error),
                Err(error) => {
                    self.note(&error);
                    failure = worse(failure, error);
                }
            }
        }
        Err(failure.unwrap_or(ClientError::NoServers))
    }

    /// The answers that come in good time after the first: at least one.
    pub(super) async fn race<T>(&self, asked: impl Iterator<Item = impl Future<Output = Result<T>>>) -> Result<Vec<T>> {
        let mut asked: FuturesUnordered<_> = asked.collect();
        let (mut answers, mut failure) = (Vec::new(), None);
        loop {
            let next = if answers.is_empty() {
                asked.next().await
            } else {
                tokio::time::timeout(STRAGGLERS, asked.next()).await.ok().flatten()
            };
            match next {
                Some(Ok(answer)) => answers.push(answer),
                Some(Err(error)) if error.is_final() => return Err(error),
                Some(Err(error)) => {
                    self.note(&error);
                    failure = worse(failure, error);
                }
                None if answers.is_empty() => return Err(failure.unwrap_or(ClientError::NoServers)),
                None => return Ok(answers),
            }
        }
    }
}
