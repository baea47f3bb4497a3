//! The built binary, run in a home of its own.

use std::{
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

pub struct User {
    pub home: TempDir,
}

#[derive(Debug)]
pub struct Outcome {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    #[track_caller]
    pub fn json(&self) -> Value {
        assert_eq!(self.code, Some(0), "{self:?}");
        serde_json::from_str(&self.stdout).unwrap()
    }

    /// Fails with nothing on standard output, and with these words in the message.
    #[track_caller]
    pub fn fails_with(&self, words: &str) {
        assert!(self.code.is_some_and(|code| code != 0 && code != 101), "{self:?}");
        assert!(self.stdout.is_empty() && self.stderr.contains(words), "expected {words:?} in {self:?}");
    }
}

impl User {
    pub fn new() -> Self {
        Self { home: TempDir::new().unwrap() }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> String {
        std::fs::write(self.path(name), bytes).unwrap();
        self.path(name).to_str().unwrap().into()
    }

    /// `line` is split at spaces. Relative paths are in the home.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_lazyledger"));
        command.args(line.split_whitespace()).env("LAZYLEDGER_HOME", self.home.path()).env_remove("LAZYLEDGER_RPC");
        command.env("LAZYLEDGER_COMETBFT", cometbft_path());
        command.current_dir(self.home.path()).stdin(Stdio::null());
        command
    }

    pub async fn run(&self, line: &str) -> Outcome {
        let output = tokio::process::Command::from(self.command(line)).kill_on_drop(true).output();
        let output = tokio::time::timeout(Duration::from_secs(240), output).await.expect(line).unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into();
        Outcome { code: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    pub async fn json(&self, line: &str) -> Value {
        self.run(&format!("{line} --json")).await.json()
    }

    /// Starts a command that runs on, and returns it with its first line of JSON. It logs to `NAME.err` in the home.
    pub async fn start(&self, line: &str) -> (Running, Value) {
        let name = line.split_whitespace().next().unwrap();
        let (out, log) = (self.path(&format!("{name}.out")), self.path(&format!("{name}.err")));
        let mut running = Running::spawn(self.command(&format!("{line} --json")), &out, &log);
        let first = super::until(line, async || {
            let first = std::fs::read_to_string(&out)
                .unwrap()
                .split_once('\n')
                .map(|(first, _)| serde_json::from_str(first).unwrap());
            assert!(
                first.is_some() || running.0.try_wait().unwrap().is_none(),
                "{line}: {}",
                std::fs::read_to_string(&log).unwrap()
            );
            first
        });
        let first = first.await;
        (running, first)
    }
}

/// A process that is stopped when this is dropped.
pub struct Running(pub Child);

impl Running {
    pub fn spawn(mut command: Command, out: &Path, log: &Path) -> Self {
        let log = std::fs::File::options().create(true).append(true).open(log).unwrap();
        Self(command.stdout(std::fs::File::create(out).unwrap()).stderr(log).spawn().unwrap())
    }

    /// A figure of Linux's, such as `VmRSS` for now or `VmHWM` for the peak.
    pub fn memory_mib(&self, name: &str) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.0.id())).unwrap();
        status.split_once(name).unwrap().1.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap() / 1024
    }

    pub fn kill(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }

    /// Sends the signal, and returns the exit code.
    pub fn stop(&mut self, signal: Signal) -> Option<i32> {
        let deadline = Instant::now() + Duration::from_secs(30);
        if self.0.try_wait().unwrap().is_none() {
            kill_process(Pid::from_child(&self.0), signal).unwrap();
        }
        while self.0.try_wait().unwrap().is_none() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(10));
        }
        self.kill();
        self.0.wait().unwrap().code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.stop(Signal::TERM);
    }
}

/// The real CometBFT: the one that `LAZYLEDGER_COMETBFT` names, or else the one that `scripts/setup --test` installs.
fn cometbft_path() -> PathBuf {
    std::env::var_os("LAZYLEDGER_COMETBFT").map_or_else(|| tool("cometbft"), PathBuf::from)
}

pub fn tool(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(".tools/bin").join(name)
}

pub fn cometbft() -> Command {
    Command::new(cometbft_path())
}
