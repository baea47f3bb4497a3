//! A network of separate homes, set up with the commands of docs/operations.md, whose processes a test kills at will.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use lazyledger::client::{Client, ClientOptions, Genesis, Trust};
use rustix::process::Signal;
use serde_json::Value;
use tokio::{
    net::{TcpListener, TcpStream},
    task::JoinSet,
};

use super::{
    cli::{Running, User, cometbft},
    devnet::Rpc,
    free_ports,
};

pub struct Machine {
    // CometBFT is stopped first, and the home goes last.
    pub consensus: Option<Running>,
    pub node: Option<Running>,
    pub user: User,
    pub rpc: Rpc,
    /// The RPC's port. CometBFT's peers use the one below, and the node the one above.
    pub port: u16,
    pub card: Value,
    /// For each start of its node.
    pub flags: String,
}

impl Machine {
    pub async fn new() -> Self {
        let (user, port) = (User::new(), free_ports() + 1);
        let card = user
            .json(&format!("network keys --address 127.0.0.1:{} --base-port {port} --block-time 100ms", port - 1))
            .await;
        let machine = Self {
            consensus: None,
            node: None,
            rpc: Rpc(format!("http://127.0.0.1:{port}")),
            user,
            port,
            card,
            flags: String::new(),
        };
        machine.edit(
            "timeout_propose = \"5s\"",
            "timeout_propose = \"1s\"\ntimeout_prevote = \"200ms\"\ntimeout_precommit = \"200ms\"",
        );
        machine
    }

    pub fn edit(&self, from: &str, to: &str) {
        let config = std::fs::read_to_string(self.user.path("config/config.toml")).unwrap();
        assert!(config.contains(from), "{from}");
        self.user.write("config/config.toml", config.replace(from, to));
    }

    pub fn peer(&self) -> &str {
        self.card["peer"].as_str().unwrap()
    }

    /// Its data port's URL.
    pub fn data(&self) -> String {
        format!("http://127.0.0.1:{}", self.port + 8)
    }

    /// From its next start on.
    pub fn open_data_port(&mut self) {
        self.flags += &format!(" --data-listen 127.0.0.1:{}", self.port + 8);
    }

    pub fn link(&self) -> &str {
        self.card["link"].as_str().unwrap()
    }

    pub fn kill(&mut self) {
        [self.node.take(), self.consensus.take()].into_iter().flatten().for_each(|mut process| process.kill());
    }

    pub fn genesis(&self) -> String {
        self.user.path("config/genesis.json").display().to_string()
    }

    pub fn start_consensus(&mut self) {
        let mut command = cometbft();
        command.arg("start").arg("--home").arg(self.user.home.path());
        self.consensus =
            Some(Running::spawn(command, &self.user.path("cometbft.out"), &self.user.path("cometbft.err")));
    }

    /// Returns the node's first line.
    pub async fn start(&mut self, flags: &str) -> Value {
        let (node, line) = self.user.start(&format!("node {} {flags}", self.flags)).await;
        self.node = Some(node);
        self.start_consensus();
        line
    }

    pub fn stop(&mut self) {
        self.consensus = None;
        assert_eq!(self.node.take().unwrap().stop(Signal::TERM), Some(0));
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.user.path("node.err")).unwrap()
    }
}

/// Validators that have joined one genesis, and are not running yet.
pub async fn validators(count: usize, flags: &str) -> Vec<Machine> {
    let machines = futures::future::join_all((0..count).map(|_| Machine::new())).await;
    let cards: Vec<_> = machines.iter().map(|machine| machine.user.path("card.json").display().to_string()).collect();
    machines[0].user.json(&format!("network genesis --chain-id test {flags} {}", cards.join(" "))).await;
    for machine in &machines {
        assert_eq!(
            machine.user.json(&format!("network join {}", machines[0].user.path("genesis.json").display())).await["validator"],
            true
        );
    }
    machines
}

/// With their data ports open.
pub async fn start_all(machines: &mut [Machine]) {
    machines.iter_mut().for_each(Machine::open_data_port);
    futures::future::join_all(machines.iter_mut().map(|machine| machine.start(""))).await;
    futures::future::join_all(machines.iter().map(|machine| machine.rpc.reaches(2))).await;
}

pub async fn client(machines: &[&Machine]) -> Client {
    client_of(machines[0], machines.iter().map(|machine| machine.rpc.0.clone())).await
}

/// Through their data ports.
pub async fn data_client(machines: &[&Machine]) -> Client {
    client_of(machines[0], machines.iter().map(|machine| machine.data())).await
}

async fn client_of(member: &Machine, servers: impl Iterator<Item = String>) -> Client {
    let mut options = ClientOptions::new(servers);
    options.trust = Trust::Genesis(Genesis::read(member.genesis().as_ref()).unwrap());
    (options.request_timeout, options.submit_timeout) =
        (std::time::Duration::from_secs(5), std::time::Duration::from_secs(120));
    Client::connect(options).await.unwrap()
}

/// A line to a port, which carries nothing while `cut` is set. Returns its own port.
pub async fn line(to: u16, cut: Arc<AtomicBool>, tasks: &mut JoinSet<()>) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = listener.local_addr().unwrap().port();
    tasks.spawn(async move {
        let mut open = JoinSet::new();
        loop {
            if let Ok(Ok((mut near, _))) =
                tokio::time::timeout(std::time::Duration::from_millis(20), listener.accept()).await
            {
                open.spawn(async move {
                    tokio::io::copy_bidirectional(&mut near, &mut TcpStream::connect(("127.0.0.1", to)).await?).await
                });
            }
            if cut.load(Ordering::Relaxed) {
                open.shutdown().await;
            }
        }
    });
    port
}
