//! Starting, watching and stopping the processes of a devnet or a demonstration.
//!
//! Each has a process group of its own, so that Ctrl-C reaches the supervisor alone and the order
//! of stopping is its to choose. If the supervisor is killed, our own processes see their standard
//! input close and stop, and CometBFT follows when it loses its application.

use std::{
    ffi::OsString,
    fs::File,
    io::{Read, Seek, SeekFrom},
    path::{Path, PathBuf},
    process::Stdio,
    time::Duration,
};

use anyhow::{Context, Result, bail};
use futures::future::{join_all, select_all};
use rustix::process::{Pid, Signal, kill_process};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, ChildStdin, Command},
};

use super::home::Home;

/// CometBFT has been seen to hang on SIGTERM.
const STOP_TIMEOUT: Duration = Duration::from_secs(10);

pub(in crate::cli) struct Process {
    program: PathBuf,
    args: Vec<OsString>,
    log: PathBuf,
    /// Our own commands print one line once they are ready.
    announces: bool,
    /// The pipe is held apart, since waiting on a child would close it.
    child: Option<(Child, Option<ChildStdin>)>,
}

impl Process {
    /// One of our own commands, which logs to `NAME.log` in its home.
    pub(in crate::cli) fn ours(home: &Home, name: &str, args: &[&str]) -> Result<Self> {
        let mut args: Vec<OsString> = args.iter().chain(&["--stop-with-stdin", "--home"]).map(Into::into).collect();
        args.push(home.path().into());
        Ok(Self {
            program: std::env::current_exe()?,
            args,
            log: home.join(&format!("{name}.log")),
            announces: true,
            child: None,
        })
    }

    pub(in crate::cli) fn cometbft(home: &Home, binary: &Path) -> Self {
        let args = vec!["start".into(), "--home".into(), home.path().into()];
        Self { program: binary.into(), args, log: home.join("cometbft.log"), announces: false, child: None }
    }

    async fn start(&mut self) -> Result<()> {
        self.log.parent().map(std::fs::create_dir_all).transpose()?;
        let log = File::options().create(true).append(true).open(&self.log)?;
        let stdout = if self.announces { Stdio::piped() } else { log.try_clone()?.into() };
        let mut command = Command::new(&self.program);
        command
            .args(&self.args)
            .env_remove("LAZYLEDGER_RPC")
            .env_remove("LAZYLEDGER_TOKEN")
            .stdin(Stdio::piped())
            .stdout(stdout)
            .stderr(log);
        let mut child = command
            .process_group(0)
            .kill_on_drop(true)
            .spawn()
            .with_context(|| format!("cannot start {:?}", self.program))?;
        let (stdin, stdout) = (child.stdin.take(), child.stdout.take());
        self.child = Some((child, stdin));
        let Some(stdout) = stdout else { return Ok(()) };
        match BufReader::new(stdout).lines().next_line().await? {
            Some(_) => Ok(()),
            None => bail!(self.death().await),
        }
    }

    /// Completes when the process has ended, with the end of its log.
    async fn death(&mut self) -> String {
        let Some((child, _)) = &mut self.child else { return std::future::pending().await };
        let status = child.wait().await.map_or_else(|error| error.to_string(), |status| status.to_string());
        let mut end = Vec::new();
        if let Ok(mut log) = File::open(&self.log) {
            _ = log.seek(SeekFrom::End(-2000));
            _ = log.read_to_end(&mut end);
        }
        let end = String::from_utf8_lossy(&end);
        let lines: Vec<_> = end.trim_end().lines().collect();
        format!(
            "a process ended ({status}). The end of {}:\n{}",
            self.log.display(),
            lines[lines.len().saturating_sub(5)..].join("\n")
        )
    }

    async fn stop(&mut self) {
        let Some((child, _)) = &mut self.child else { return };
        // Each of these fails only if the process has ended already.
        if let Some(pid) = child.id().and_then(|id| Pid::from_raw(id as i32)) {
            _ = kill_process(pid, Signal::TERM);
        }
        if tokio::time::timeout(STOP_TIMEOUT, child.wait()).await.is_err() {
            _ = child.kill().await;
        }
        self.child = None;
    }
}

/// Processes that live and die together. They start in order, and stop in reverse.
pub(in crate::cli) struct Service(pub(in crate::cli) Vec<Process>);

impl Service {
    pub(in crate::cli) async fn start(&mut self) -> Result<()> {
        for process in &mut self.0 {
            process.start().await?;
        }
        Ok(())
    }

    pub(in crate::cli) async fn stop(&mut self) {
        for process in self.0.iter_mut().rev() {
            process.stop().await;
        }
    }
}

/// Which service lost a process first, and what is known of it.
pub(in crate::cli) async fn first_death(services: &mut [Service]) -> (usize, String) {
    let processes = services
        .iter_mut()
        .enumerate()
        .flat_map(|(which, service)| service.0.iter_mut().map(move |process| (which, process)));
    select_all(processes.map(|(which, process)| Box::pin(async move { (which, process.death().await) }))).await.0
}

pub(in crate::cli) async fn stop_all(services: &mut [Service]) {
    join_all(services.iter_mut().map(Service::stop)).await;
}
