//! What every command is given.

use super::{home::Home, output::Output};

pub(in crate::cli) struct Context {
    pub(in crate::cli) home: Home,
    pub(in crate::cli) output: Output,
}

impl Context {
    /// Tells a demonstration's story: on standard output, or with `--json` on standard error.
    pub(in crate::cli) fn narrate(&self, line: impl std::fmt::Display) {
        use std::io::Write;
        // Nobody listening is no reason to stop with processes still running.
        _ = if self.output.json {
            writeln!(std::io::stderr(), "{line}")
        } else {
            writeln!(std::io::stdout(), "{line}")
        };
    }
}
