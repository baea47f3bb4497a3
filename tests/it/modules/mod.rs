//! The example modules, built from their sources as a newcomer builds them, and run with no chain.

mod currency;
mod starters;

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
    process::Command,
    sync::{Mutex, PoisonError},
};

use lazyledger::apps::Module;

fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The `PATH` under which `cargo` builds for wasm32.
pub fn path_with_tools() -> String {
    let tools = in_checkout(".tools/wasm/bin");
    assert!(tools.join("cargo").exists(), "the tools that build modules are missing: run scripts/setup-wasm");
    format!("{}:{}", tools.display(), std::env::var("PATH").unwrap())
}

fn succeed(command: &mut Command) -> Vec<u8> {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

/// Makes a project with `app new`, and builds it as that says. Returns the module's file.
fn build(name: &str, folder: &Path) -> PathBuf {
    let (project, language) = (folder.join(name), if name == "poll" { "assemblyscript" } else { "rust" });
    // The last run's output stays, so that the dependencies are not built again.
    let (output, aside) = (project.join(if name == "poll" { "node_modules" } else { "target" }), folder.join("aside"));
    _ = fs::remove_dir_all(&aside);
    _ = fs::rename(&output, &aside);
    _ = fs::remove_dir_all(&project);
    let mut new = Command::new(env!("CARGO_BIN_EXE_lazyledger"));
    new.args(["app", "new", "--json", "--language", language]).arg(&project).env("LAZYLEDGER_HOME", folder);
    let said: serde_json::Value = serde_json::from_slice(&succeed(&mut new)).unwrap();
    _ = fs::rename(&aside, &output);

    let replaced = match name {
        "tally" | "poll" => vec![],
        "tally-2" => vec![(project.join("src/second.rs"), "src/lib.rs")],
        "currency" => vec![
            (in_checkout("docs/examples/currency/src/lib.rs"), "src/lib.rs"),
            (in_checkout("docs/examples/currency/manifest.toml"), "Cargo.toml"),
            (in_checkout("Cargo.lock"), "Cargo.lock"),
        ],
        _ => panic!("there is no example {name}"),
    };
    for (from, to) in replaced {
        fs::write(project.join(to), fs::read(from).unwrap()).unwrap();
    }
    let mut shell = Command::new("bash");
    shell.args(["-c", said["build"].as_str().unwrap()]).current_dir(&project).env("PATH", path_with_tools());
    shell.env_remove("CARGO_TARGET_DIR").env_remove("RUSTFLAGS").env_remove("CARGO_ENCODED_RUSTFLAGS");
    succeed(shell.env("npm_config_prefer_offline", "true").env("npm_config_audit", "false"));
    said["module"].as_str().unwrap().into()
}

/// The file of the example `tally`, `tally-2`, `currency` or `poll`. Each is built once in a run of the tests.
pub fn built(name: &str) -> PathBuf {
    static BUILT: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("modules");
    let (file, mut done) = (folder.join(format!("{name}.wasm")), BUILT.lock().unwrap_or_else(PoisonError::into_inner));
    if !done.contains(name) {
        fs::create_dir_all(&folder).unwrap();
        // Another run of the tests may be building too, or reading the file.
        let lock = fs::File::create(folder.join("lock")).unwrap();
        lock.lock().unwrap();
        fs::copy(build(name, &folder), folder.join("next")).unwrap();
        fs::rename(folder.join("next"), &file).unwrap();
        done.insert(name.into());
    }
    file
}

fn compiled(name: &str) -> Module {
    Module::compile(&fs::read(built(name)).unwrap(), Module::VERSION).unwrap()
}
