//! When a long-running command should stop.

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};

/// A flag for the processes that a supervisor starts.
#[derive(clap::Args, Clone, Copy, Default)]
pub(in crate::cli) struct Supervised {
    /// Stop when standard input closes, as it does when the supervisor dies
    #[arg(long, hide = true)]
    stop_with_stdin: bool,
}

impl Supervised {
    /// Completes on Ctrl-C or SIGTERM. The signals are caught from this call on, not from the first poll.
    pub(in crate::cli) fn stop_requested(self) -> Result<impl Future<Output = ()>> {
        let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        Ok(async move {
            let (mut stdin, mut sink) = (tokio::io::stdin(), tokio::io::sink());
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
                _ = tokio::io::copy(&mut stdin, &mut sink), if self.stop_with_stdin => {}
            }
        })
    }
}

pub(in crate::cli) fn stop_requested() -> Result<impl Future<Output = ()>> {
    Supervised::default().stop_requested()
}
