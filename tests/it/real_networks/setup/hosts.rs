//! Separate hosts for a test: network namespaces on a bridge of their own, or else separate loopback addresses.
//!
//! Host N is the manual's 192.0.2.N. The namespaces have no way out, and go when their processes do.

use std::{
    io::{BufRead, BufReader},
    path::Path,
    process::{Command, Stdio},
};

use serde_json::Value;

use crate::support::{
    cli::{Running, User, cometbft},
    free_ports, until,
};

/// Runs `setup` in new namespaces, and keeps them open.
fn hold(mut unshare: Command, setup: &str) -> Option<Running> {
    unshare.args(["sh", "-ec", &format!("{setup}; echo ready; exec cat")]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut holder = Running(unshare.spawn().ok()?);
    let ready = BufReader::new(holder.0.stdout.take()?).lines().next()?.ok()?;
    (ready == "ready").then_some(holder)
}

fn inside(holder: &Running) -> Command {
    let mut command = Command::new("nsenter");
    command.args(["--user", "--net", "--mount", "--preserve-credentials", "--target", &holder.0.id().to_string()]);
    command
}

fn namespaces(count: usize, names: &Path) -> Option<(Running, Vec<Running>)> {
    const IP: &str = "PATH=$PATH:/usr/sbin:/sbin";
    let mut unshare = Command::new("unshare");
    unshare.args(["--user", "--map-root-user", "--net", "--mount"]);
    let bridge = format!("{IP}; ip link add name hub type bridge; ip link set dev hub up");
    let hub = hold(unshare, &format!("{bridge}; mount --bind '{}' /etc/hosts", names.display()))?;
    let host = |number| {
        let mut unshare = inside(&hub);
        unshare.args(["unshare", "--net"]);
        let hub = hub.0.id();
        let setup = format!(
            "{IP}; ip link set dev lo up; ip link add name eth0 type veth peer name port{number} netns {hub}; \
             ip address add 192.0.2.{number}/24 dev eth0; ip link set dev eth0 up; \
             nsenter --net --target {hub} ip link set dev port{number} master hub up"
        );
        hold(unshare, &setup)
    };
    let hosts = (1..=count).map(host).collect::<Option<_>>()?;
    Some((hub, hosts))
}

pub struct Hosts {
    /// The hub's, and each host's.
    holders: Option<(Running, Vec<Running>)>,
    users: Vec<User>,
    /// On loopback, each host has five ports from here on, for the manual's 26656 to 26660.
    first_port: u16,
    shared: User,
}

impl Hosts {
    pub fn on_loopback(count: usize) -> Self {
        let users = (0..count).map(|_| User::new()).collect();
        Self { holders: None, users, first_port: free_ports(), shared: User::new() }
    }

    pub fn as_separate_as_possible(count: usize) -> Self {
        let hosts = Self::on_loopback(count);
        let names = hosts.shared.write("hosts", "127.0.0.1 localhost\n");
        Self { holders: namespaces(count, names.as_ref()), ..hosts }
    }

    pub fn has_namespaces(&self) -> bool {
        self.holders.is_some()
    }

    /// Its home folder, which is also where its commands run.
    pub fn user(&self, host: usize) -> &User {
        &self.users[host - 1]
    }

    /// Replaces what the namespaces see as /etc/hosts.
    pub fn set_names(&self, lines: &str) {
        self.shared.write("hosts", format!("127.0.0.1 localhost\n{lines}\n"));
    }

    pub fn port(&self, host: usize, usual: u16) -> u16 {
        if self.has_namespaces() { usual } else { self.first_port + 5 * (host as u16 - 1) + (usual - 26656) }
    }

    /// The manual's text, with the addresses that it stands for on `host`.
    pub fn spell(&self, host: usize, text: &str) -> String {
        let mut text = text.replace('~', self.user(host).home.path().to_str().unwrap());
        if self.has_namespaces() {
            return text;
        }
        for port in 26656..=26660 {
            text = text.replace(&format!("0.0.0.0:{port}"), &format!("192.0.2.{host}:{port}"));
            text = text.replace(&format!("127.0.0.1:{port}"), &format!("127.0.0.1:{}", self.port(host, port)));
            for other in 1..=self.users.len() {
                let address = format!("127.0.1.{other}:{}", self.port(other, port));
                text = text.replace(&format!("192.0.2.{other}:{port}"), &address);
            }
        }
        text
    }

    fn command(&self, host: usize, line: &str) -> Command {
        let (line, folder) = (self.spell(host, line), self.user(host).home.path());
        let (name, arguments) = line.split_once(' ').unwrap();
        let program = match name {
            "lazyledger" => env!("CARGO_BIN_EXE_lazyledger").into(),
            "cometbft" => cometbft().get_program().to_owned(),
            other => other.into(),
        };
        let mut command = match &self.holders {
            Some((_, hosts)) => inside(&hosts[host - 1]),
            None => Command::new("env"),
        };
        if self.has_namespaces() {
            // Entering a mount namespace leaves the working folder behind.
            command.args(["env", "--chdir"]).arg(folder);
        }
        command.arg(program).args(arguments.split_whitespace()).current_dir(folder).stdin(Stdio::null());
        command.env("HOME", folder).env("no_proxy", "*").env_remove("LAZYLEDGER_HOME").env_remove("LAZYLEDGER_RPC");
        command
    }

    /// What the command prints as JSON, or why it failed.
    pub async fn try_json(&self, host: usize, line: &str) -> Result<Value, String> {
        let flag = if line.starts_with("lazyledger") { " --json" } else { "" };
        let mut command = tokio::process::Command::from(self.command(host, &format!("{line}{flag}")));
        let output = command.kill_on_drop(true).output().await.unwrap();
        serde_json::from_slice(&output.stdout).map_err(|_| format!("{line}: {output:?}"))
    }

    pub async fn json(&self, host: usize, line: &str) -> Value {
        self.try_json(host, line).await.unwrap()
    }

    /// It prints to `NAME.out` and `NAME.err`, after its second word.
    pub fn spawn(&self, host: usize, line: &str) -> Running {
        let file = |kind| self.user(host).path(&format!("{}.{kind}", line.split(' ').nth(1).unwrap()));
        Running::spawn(self.command(host, line), &file("out"), &file("err"))
    }

    pub fn read(&self, host: usize, name: &str) -> String {
        std::fs::read_to_string(self.user(host).path(name)).unwrap()
    }

    /// Starts one of our servers, and returns it with its first line.
    pub async fn start(&self, host: usize, line: &str) -> (Running, Value) {
        let (mut running, name) = (self.spawn(host, &format!("{line} --json")), line.split(' ').nth(1).unwrap());
        let first = until(line, async || {
            assert!(running.0.try_wait().unwrap().is_none(), "{line}: {}", self.read(host, &format!("{name}.err")));
            serde_json::from_str(&self.read(host, &format!("{name}.out"))).ok()
        });
        let first = first.await;
        (running, first)
    }
}
