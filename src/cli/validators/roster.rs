//! Showing a set of validators, with what this home knows of who they are. The chain holds only keys and powers.

use std::{collections::BTreeMap, path::PathBuf};

use anyhow::Result;
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};

use crate::{
    chain::validators::Validators,
    cli::shared::{
        card::Card,
        home::Home,
        output::Output,
        template::{VALIDATOR_KEY, read_key},
    },
    client::files,
    da::Hash,
    light::text::tame,
};

pub(super) struct Roster {
    pub(super) names: BTreeMap<Hash, String>,
    own_key: Option<Hash>,
}

fn key_and_name(member: &Value) -> Option<(Hash, String)> {
    let key = BASE64_STANDARD.decode(member["pub_key"]["value"].as_str()?).ok()?;
    let name = member["name"].as_str().filter(|name| !name.is_empty())?;
    Some((Hash::try_from(&key[..]).ok()?, name.into()))
}

impl Roster {
    /// A file that is missing or private only leaves a name out.
    pub(super) fn of(home: &Home, genesis: Option<PathBuf>) -> Self {
        let node = home.local_node().unwrap_or_else(|| home.clone());
        let card = Card::read(&node.join("card.json")).ok();
        let own_key = match read_key(&node.join(VALIDATOR_KEY)) {
            Ok(key) => Some(Hash(key.verifying_key().to_bytes())),
            Err(_) => card.as_ref().map(|card| card.validator_key),
        };
        let mut names = BTreeMap::from_iter(card.map(|card| (card.validator_key, card.peer)));
        let genesis: Value = genesis.and_then(|path| files::read_json(&path).ok()).unwrap_or_default();
        names.extend(genesis["validators"].as_array().into_iter().flatten().filter_map(key_and_name));
        Self { names, own_key }
    }

    pub(super) fn show(&self, output: &Output, set: &Validators, note: &str) -> Result<()> {
        let (value, text) = self.describe(set, note);
        output.result(&value, || text)
    }

    /// For a program, and for a person.
    pub(super) fn describe(&self, set: &Validators, note: &str) -> (Value, String) {
        let (mut members, mut lines) = (Vec::new(), String::new());
        for (&key, power) in &set.powers {
            let key = Hash(key);
            let (name, is_own) = (self.names.get(&key), self.own_key == Some(key));
            members.push(json!({ "key": key, "power": power, "name": name, "this_home": is_own }));
            // In quotes, so that no name can pass for the mark.
            let name = name.map(|name| format!("  {:?}", tame(name))).unwrap_or_default();
            lines += &format!("{key}  power {power}{name}{}\n", if is_own { "  (this home)" } else { "" });
        }
        (json!({ "change": set.changes, "validators": members }), lines + note)
    }
}
