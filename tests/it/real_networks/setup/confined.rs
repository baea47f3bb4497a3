//! A node, its CometBFT and a sampler as in a container: not root, few descriptors, and nothing writable but their data.

use std::{
    fs::Permissions,
    net::TcpStream,
    os::unix::{fs::PermissionsExt, process::CommandExt},
    path::Path,
    process::Command,
};

use serde_json::Value;

use crate::support::{
    cli::{Running, User, cometbft},
    cluster::validators,
    free_ports,
    sampler::Api,
    until,
};

const NOBODY: u32 = 65534;
const OPEN_FILES: usize = 256;

fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

fn shell(folder: &Path, script: &str) {
    assert!(Command::new("sh").args(["-ec", script]).current_dir(folder).status().unwrap().success(), "{script}");
}

/// Holds copies of both programs, since another user may be unable to reach the checkout.
struct Jail {
    programs: User,
}

/// Makes a home writable again, so that it can be removed.
struct Sealed<'a>(&'a User);

impl Drop for Sealed<'_> {
    fn drop(&mut self) {
        shell(self.0.home.path(), "chmod -R u+rwX \"$PWD\"");
    }
}

fn seal<'a>(user: &'a User, writable: &str) -> Sealed<'a> {
    let give = if is_root() { format!("chown -R {NOBODY}:{NOBODY} .") } else { "true".into() };
    shell(user.home.path(), &format!("mkdir -p {writable}; {give}; chmod -R a-w .; chmod -R u+w {writable}"));
    Sealed(user)
}

impl Jail {
    fn new() -> Self {
        let (programs, theirs) = (User::new(), cometbft().get_program().to_str().unwrap().to_string());
        let ours = env!("CARGO_BIN_EXE_lazyledger");
        shell(programs.home.path(), &format!("chmod 755 .; install '{ours}' \"$(command -v '{theirs}')\" ."));
        Self { programs }
    }

    fn command(&self, user: &User, line: &str) -> Command {
        let (mut command, programs) = (Command::new("sh"), self.programs.home.path().display());
        let limits = format!("ulimit -n {OPEN_FILES}; ulimit -S -n 32");
        command.args(["-ec", &format!("{limits}; exec {programs}/{line} --home {}", user.home.path().display())]);
        command.env_clear().env("HOME", "/nonexistent").env("TMPDIR", "/nonexistent").current_dir("/");
        if is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    fn log(&self, name: &str) -> String {
        std::fs::read_to_string(self.programs.path(name)).unwrap()
    }

    fn spawn(&self, user: &User, name: &str, line: &str) -> Running {
        let file = |kind| self.programs.path(&format!("{name}.{kind}"));
        Running::spawn(self.command(user, line), &file("out"), &file("err"))
    }

    async fn start(&self, user: &User, name: &str, flags: &str) -> (Running, Value) {
        let mut running = self.spawn(user, name, &format!("lazyledger {name} {flags} --json"));
        let first = until(name, async || {
            assert!(running.0.try_wait().unwrap().is_none(), "{}", self.log(&format!("{name}.err")));
            serde_json::from_str(&self.log(&format!("{name}.out"))).ok()
        });
        let first = first.await;
        (running, first)
    }

    fn refusal(&self, user: &User, line: &str) -> String {
        let output = self.command(user, &format!("lazyledger {line}")).output().unwrap();
        assert_eq!(output.status.code(), Some(1), "{output:?}");
        String::from_utf8(output.stderr).unwrap()
    }
}

/// RocksDB keeps the options that it was opened with beside its files.
fn rocksdb_options(store: &Path) -> String {
    let files = store.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let newest = files.filter(|path| path.file_name().unwrap().to_str().unwrap().starts_with("OPTIONS-")).max();
    std::fs::read_to_string(newest.unwrap()).unwrap()
}

#[tokio::test]
async fn both_programs_run_confined() {
    let (jail, machine, reader, port) = (Jail::new(), validators(1, "").await.remove(0), User::new(), free_ports());
    reader.write("genesis.json", std::fs::read(machine.genesis()).unwrap());
    let settings = format!("genesis = '../genesis.json'\nrpc = '{}'\npeers = ['localhost:{port}']", machine.rpc.0);
    std::fs::create_dir(reader.path("config")).unwrap();
    reader.write("config/sampler.toml", settings);
    let _sealed = [seal(&machine.user, "data"), seal(&reader, "sampler client")];

    let flags = format!("--p2p-listen 127.0.0.1:{port}");
    let (node, first_line) = jail.start(&machine.user, "node", &flags).await;
    let consensus = jail.spawn(&machine.user, "cometbft", "cometbft start");
    let (_sampler, line) = jail.start(&reader, "sampler", "--listen 127.0.0.1:0").await;
    let api = Api(line["sampler"].as_str().unwrap().into());
    until("it has its peer", async || (api.get("/v1/status").await["peers"] == 1).then_some(())).await;
    machine.rpc.reaches(1).await;

    // A quarter of the hard limit shows that the soft one was raised.
    for store in [machine.user.path("data/lazyledger.db"), reader.path("sampler/samples.db")] {
        assert!(rocksdb_options(&store).contains(&format!("max_open_files={}\n", OPEN_FILES / 4)));
    }
    let callers: Vec<_> = (0..OPEN_FILES + 20).map(|_| TcpStream::connect(("127.0.0.1", port)).unwrap()).collect();
    api.accepts(machine.rpc.commit(b"myapp=confined").await).await;
    let is_open = |caller: &&TcpStream| {
        caller.set_nonblocking(true).unwrap();
        caller.peek(&mut [0]).is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock)
    };
    assert!(callers.iter().filter(is_open).count() <= OPEN_FILES / 16);

    drop((consensus, node));
    assert!(!jail.log("cometbft.out").contains("permission denied"), "{}", jail.log("cometbft.out"));
    assert_eq!(jail.start(&machine.user, "node", &flags).await.1["p2p"], first_line["p2p"], "it keeps its identity");
}

#[tokio::test]
async fn a_refused_permission_is_called_that() {
    let (jail, user) = (Jail::new(), User::new());
    user.json(&format!("init --base-port {}", free_ports() + 1)).await;
    let flags = "--p2p-listen 127.0.0.1:0";
    let identity = |line: Value| line["p2p"].as_str().unwrap().rsplit('/').next().unwrap().to_string();
    let before = identity(user.start(&format!("node {flags}")).await.1);
    let _sealed = seal(&user, "data");
    assert_eq!(identity(jail.start(&user, "node", flags).await.1), before, "a key in config/ is still used");

    for (name, line) in
        [("data/lazyledger.db/LOCK", "node"), ("data", "store check"), ("config", "node"), ("config", "status")]
    {
        std::fs::set_permissions(user.path(name), Permissions::from_mode(0o400)).unwrap();
        let said = jail.refusal(&user, line);
        assert!(said.contains("Permission denied") && !said.contains("in use"), "{name}: {said}");
    }
}
