//! A sampler's settings file. Each key stands for the flag of its name, so the two cannot drift apart.

use std::{ffi::OsString, path::Path};

use anyhow::{Context, Result, bail};
use clap::{Arg, ArgAction, ArgMatches, Command, error::ErrorKind, parser::ValueSource};
use toml::{Table, Value};

use crate::{cli::shared::toml_file, client::files, light::text::tame};

/// Flags that answer one question. If one is typed, the file's answer is left out as a whole.
const RIVALS: [&[&str]; 3] =
    [&["genesis", "trusted_height", "trusted_hash"], &["token", "token_file"], &["confidence", "samples"]];
/// These are relative to the file's folder.
const PATHS: [&str; 2] = ["genesis", "token_file"];

/// The names are those of a node's settings.
fn key_of(flag: &Arg) -> Option<&str> {
    match flag.get_id().as_str() {
        "settings" | "stop_with_stdin" => None,
        "no_discovery" => Some("discovery"),
        id => Some(id),
    }
}

fn is_overridden(flag: &Arg, given: &ArgMatches) -> bool {
    let is_given = |id: &str| given.value_source(id).is_some_and(|source| source != ValueSource::DefaultValue);
    let id = flag.get_id().as_str();
    let rivals = RIVALS.into_iter().find(|rivals| rivals.contains(&id)).unwrap_or_default();
    is_given(id) || rivals.iter().any(|rival| is_given(rival))
}

fn words(flag: &Arg, key: &str, value: &Value, folder: &Path) -> Result<Vec<OsString>> {
    let name = format!("--{}", flag.get_long().unwrap_or_default());
    let values = match (flag.get_action(), value) {
        (ArgAction::SetTrue, Value::Boolean(is_on)) => {
            let is_set = if key == "discovery" { !is_on } else { *is_on };
            return Ok(Vec::from_iter(is_set.then(|| name.into())));
        }
        (ArgAction::SetTrue, _) => bail!("it is true or false, with no quotes"),
        (ArgAction::Append, Value::Array(values)) => &values[..],
        (_, value) => std::slice::from_ref(value),
    };
    let mut words = Vec::new();
    for value in values {
        let mut word = OsString::from(format!("{name}="));
        match value {
            Value::String(text) if PATHS.contains(&key) => word.push(folder.join(text)),
            Value::String(text) => word.push(text),
            Value::Integer(_) | Value::Float(_) => word.push(value.to_string()),
            other => bail!("it takes a text or a number, and not this {}", other.type_str()),
        }
        words.push(word);
    }
    Ok(words)
}

/// clap's complaint, less its advice on usage.
fn complaint(error: &clap::Error) -> String {
    let text = error.to_string();
    let first = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
    tame(first.split_whitespace().collect::<Vec<_>>().join(" "))
}

/// The file as flags of `command`, less those that were `given`. All of it is checked, overridden or not.
pub(super) fn as_flags(path: &Path, command: Command, given: &ArgMatches) -> Result<Vec<OsString>> {
    let table: Table = toml_file::parse(path, &files::read_text(path)?)?;
    let command = command.no_binary_name(true);
    let (folder, mut all, mut wanted) = (path.parent().unwrap_or(path), Vec::new(), Vec::new());
    for (key, value) in &table {
        let Some(flag) = command.get_arguments().find(|flag| key_of(flag) == Some(key)) else {
            let known: Vec<_> = command.get_arguments().filter_map(key_of).collect();
            bail!("{}: unknown key {key:?}; the keys are {}", path.display(), known.join(", "));
        };
        let words = words(flag, key, value, folder).with_context(|| format!("{}: {key}", path.display()))?;
        if let Err(error) = command.clone().try_get_matches_from(&words)
            && error.kind() != ErrorKind::MissingRequiredArgument
        {
            bail!("{}: {key}: {}", path.display(), complaint(&error));
        }
        if !is_overridden(flag, given) {
            wanted.extend(words.clone());
        }
        all.extend(words);
    }
    if let Err(error) = command.try_get_matches_from(all) {
        bail!("{}: {}", path.display(), complaint(&error));
    }
    Ok(wanted)
}
