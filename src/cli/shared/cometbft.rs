//! Finding a CometBFT binary that fits.

use std::{
    env,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Result, bail, ensure};

const INSTALL: &str = "go install github.com/cometbft/cometbft/cmd/cometbft@v0.38.25";

fn fits(binary: &Path) -> bool {
    let output = Command::new(binary).arg("version").output();
    output.is_ok_and(|output| String::from_utf8_lossy(&output.stdout).trim_start_matches('v').starts_with("0.38."))
}

/// `LAZYLEDGER_COMETBFT`, or the first 0.38 release on the PATH, in the checkout's own folder, or where Go installs.
pub(in crate::cli) fn find() -> Result<PathBuf> {
    if let Some(given) = env::var_os("LAZYLEDGER_COMETBFT").map(PathBuf::from) {
        ensure!(
            fits(&given),
            "LAZYLEDGER_COMETBFT names {given:?}, which is not a CometBFT 0.38 binary; get one with: {INSTALL}"
        );
        return Ok(given);
    }
    let on_path = env::var_os("PATH").map(|path| env::split_paths(&path).collect::<Vec<_>>()).unwrap_or_default();
    let go_path = env::var_os("GOPATH").map(PathBuf::from).or_else(|| Some(env::home_dir()?.join("go")));
    let others = [
        Some(Path::new(env!("CARGO_MANIFEST_DIR")).join(".tools/bin")),
        env::var_os("GOBIN").map(PathBuf::from),
        go_path.map(|go| go.join("bin")),
    ];
    let mut candidates = on_path.into_iter().chain(others.into_iter().flatten()).map(|folder| folder.join("cometbft"));
    match candidates.find(|binary| binary.is_file() && fits(binary)) {
        Some(binary) => Ok(binary),
        None => bail!("CometBFT 0.38 was not found. Install it with: {INSTALL}"),
    }
}
