//! Finding a CometBFT binary that fits.

use std::{
    env,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Result, bail, ensure};

const INSTALL: &str = "go install github.com/cometbft/cometbft/cmd/cometbft@v0.40.0";
/// v0.40.0 prints its version as 0.39.0.
const LINES: [&str; 3] = ["0.38.", "0.39.", "0.40."];

fn fits(binary: &Path) -> bool {
    let Ok(output) = Command::new(binary).arg("version").output() else { return false };
    let version = String::from_utf8_lossy(&output.stdout);
    LINES.iter().any(|line| version.trim_start_matches('v').starts_with(line))
}

/// `LAZYLEDGER_COMETBFT`, or the first release from 0.38 to 0.40 on the PATH, in the checkout's own folder, or where Go installs.
pub(in crate::cli) fn find() -> Result<PathBuf> {
    if let Some(given) = env::var_os("LAZYLEDGER_COMETBFT").map(PathBuf::from) {
        ensure!(
            fits(&given),
            "LAZYLEDGER_COMETBFT names {given:?}, which is not CometBFT 0.38, 0.39 or 0.40; get one with: {INSTALL}"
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
        None => bail!("CometBFT 0.38 to 0.40 was not found. Install it with: {INSTALL}"),
    }
}
