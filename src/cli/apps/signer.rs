//! Who signs a command's messages: a key of this home, or another program.

use std::{
    path::{Path, PathBuf},
    process::Stdio,
    time::Duration,
};

use anyhow::{Context as _, Result, ensure};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::{
    apps::{Key, Unsigned, message::signature_from_hex},
    chain::Account,
};

/// Long enough for someone to press a device's button.
const PATIENCE: Duration = Duration::from_secs(120);
const MAX_OUTPUT: u64 = 1 << 20;

pub(super) enum Signer {
    Key(Box<Key>),
    Program(Account, PathBuf),
}

/// Its standard error stays the user's, for prompts.
async fn ask(program: &Path, digests: String) -> Result<String> {
    let mut command = tokio::process::Command::new(program);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true).spawn()?;
    let (mut stdin, stdout) = child.stdin.take().zip(child.stdout.take()).context("it has no pipes")?;
    let (mut stdout, mut printed) = (stdout.take(MAX_OUTPUT), String::new());
    // One that does not read is found out by what it prints.
    let write = async move { _ = stdin.write_all(digests.as_bytes()).await };
    tokio::join!(write, stdout.read_to_string(&mut printed)).1.context("it prints no text")?;
    drop(stdout);
    let status = child.wait().await?;
    ensure!(status.success(), "it ended with {status}");
    Ok(printed)
}

async fn sign_with(program: &Path, unsigned: Vec<Unsigned>) -> Result<Vec<Vec<u8>>> {
    let digests = unsigned.iter().map(|one| format!("{}\n", one.digest())).collect();
    let printed =
        tokio::time::timeout(PATIENCE, ask(program, digests)).await.ok().context("it took over two minutes")??;
    let lines: Vec<_> = printed.trim_start_matches('\u{FEFF}').split_whitespace().collect();
    ensure!(lines.len() == unsigned.len(), "it printed {} words for {} digests", lines.len(), unsigned.len());
    let signed = |(unsigned, line): (Unsigned, &str)| Ok(unsigned.signed(signature_from_hex(line)?)?);
    unsigned.into_iter().zip(lines).map(signed).collect()
}

impl Signer {
    pub(super) fn account(&self) -> Account {
        match self {
            Self::Key(key) => key.account(),
            Self::Program(account, _) => *account,
        }
    }

    pub(super) async fn sign(&self, unsigned: Vec<Unsigned>) -> Result<Vec<Vec<u8>>> {
        match self {
            Self::Key(key) => Ok(unsigned.into_iter().map(|one| key.complete(one)).collect()),
            Self::Program(_, program) => sign_with(program, unsigned)
                .await
                .with_context(|| format!("{program:?} did not sign; nothing was posted")),
        }
    }
}
