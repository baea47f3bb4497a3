//! Results go to standard output; logs, progress and errors to standard error.

use std::{
    io::{self, IsTerminal, Write},
    process::ExitCode,
};

use anyhow::Result;
use serde_json::{Value, json};
use tracing_subscriber::EnvFilter;

use crate::{chain::manifest::Manifest, client::ClientError, da::VerifiedBlob};

#[derive(Clone, Copy)]
pub(in crate::cli) struct Output {
    pub(in crate::cli) json: bool,
}

impl Output {
    /// `LAZYLEDGER_LOG` takes a filter such as `debug`. With `--json` the logs are JSON too.
    pub(in crate::cli) fn start_logging(self, default: &str) {
        let filter = EnvFilter::try_from_env("LAZYLEDGER_LOG").unwrap_or_else(|_| EnvFilter::new(default));
        let logs = tracing_subscriber::fmt()
            .with_env_filter(filter)
            .with_writer(io::stderr)
            .with_target(false)
            .log_internal_errors(false);
        if self.json { logs.json().init() } else { logs.with_ansi(io::stderr().is_terminal()).init() }
    }

    /// For a server: a task that dies takes the process with it, since the rest would go on as if all were well.
    pub(in crate::cli) fn stop_at_any_panic(self) {
        std::panic::set_hook(Box::new(move |panic| {
            self.fail(&anyhow::anyhow!("a task {panic}"));
            // Other threads still use RocksDB, so its exit handlers must not run.
            std::process::abort();
        }));
    }

    /// Prints `value` for a program, or `text` for a person.
    pub(in crate::cli) fn result(self, value: &Value, text: impl FnOnce() -> String) -> Result<()> {
        let mut stdout = io::stdout().lock();
        if self.json { writeln!(stdout, "{value}") } else { writeln!(stdout, "{}", text().trim_end()) }?;
        Ok(stdout.flush()?)
    }

    pub(in crate::cli) fn fail(self, error: &anyhow::Error) -> ExitCode {
        // The reader has all that it wanted, as with `| head`.
        if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) {
            return ExitCode::FAILURE;
        }
        let kind = error.downcast_ref::<ClientError>().map_or("failed", ClientError::kind);
        let message = format!("{error:#}");
        let line = if self.json {
            json!({ "error": kind, "message": message }).to_string()
        } else {
            format!("error: {message}")
        };
        _ = writeln!(io::stderr(), "{line}");
        let kinds = ["not_yet_committed", "pruned", "unavailable", "invalid", "unverified"];
        ExitCode::from(kinds.iter().position(|known| *known == kind).map_or(1, |at| 3 + at as u8))
    }
}

/// The start of someone's data, on one line that is safe for a terminal.
pub(in crate::cli) fn preview(data: &[u8]) -> String {
    const SHOWN: usize = 200;
    let start = &data[..data.len().min(SHOWN)];
    let text = start.utf8_chunks().next().map_or("", |chunk| chunk.valid());
    // A character may be cut in two at the end.
    let is_text = text.len() == data.len() || data.len() > SHOWN && text.len() + 4 > SHOWN;
    let (shown, length) = match is_text {
        true => (format!("{text:?}"), text.len()),
        false => (format!("0x{}", hex::encode(&start[..start.len().min(32)])), 32),
    };
    if length < data.len() { format!("{shown}...") } else { shown }
}

/// Two lines about a blob, for a terminal.
pub(in crate::cli) fn describe(blob: &VerifiedBlob) -> String {
    let content = match Manifest::parse(blob.data()) {
        Some(manifest) => format!(
            "a manifest of {} bytes in {}; --out joins them",
            manifest.size,
            count(manifest.chunks.len(), "chunk")
        ),
        None => preview(blob.data()),
    };
    format!("{}  share {}, {}\n  {content}\n", blob.commitment(), blob.index(), count(blob.data().len(), "byte"))
}

pub(in crate::cli) const BYTES_BAR: &str = "{wide_bar} {bytes}/{total_bytes}, {bytes_per_sec}";

/// A bar on standard error if that is a terminal. It is cleared when dropped.
pub(in crate::cli) fn progress(template: &str, length: Option<u64>) -> indicatif::ProgressBar {
    use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::with_draw_target(length, ProgressDrawTarget::stderr()).with_style(style)
}

/// `1 blob`, `2 blobs`.
pub(in crate::cli) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// It runs itself again as the process that is to die.
    #[test]
    fn a_task_that_panics_stops_the_process_with_the_cause() {
        const IS_CHILD: &str = "LAZYLEDGER_TEST_PANIC";
        if std::env::var_os(IS_CHILD).is_some() {
            Output { json: false }.stop_at_any_panic();
            _ = std::thread::spawn(|| panic!("the cause")).join();
            return;
        }
        let (mut again, folder) =
            (std::process::Command::new(std::env::current_exe().unwrap()), tempfile::tempdir().unwrap());
        let child = again.arg("a_task_that_panics").env(IS_CHILD, "1").current_dir(folder.path()).output().unwrap();
        let said = String::from_utf8_lossy(&child.stderr);
        assert!(
            !child.status.success() && said.contains("error: a task panicked") && said.contains("the cause"),
            "{child:?}"
        );
    }

    #[test]
    fn a_preview_never_holds_a_control_character() {
        assert_eq!(preview(b"hi\x1b[2J\n"), r#""hi\u{1b}[2J\n""#);
        assert_eq!(preview(b"\xFF\xD8"), "0xffd8");
        assert_eq!(preview("é".repeat(150).as_bytes()), format!("\"{}\"...", "é".repeat(100)));
    }
}
