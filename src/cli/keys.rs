//! `lazyledger key`

use anyhow::Result;
use serde_json::{Value, json};

use super::shared::{
    Context,
    names::{Name, Reference},
};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Make a key, readable by you alone. An existing one is never replaced
    New {
        /// Its name in this home
        name: Name,
    },
    /// List this home's keys with their addresses
    List,
    /// Show a key's address
    Show {
        /// Its name or its address
        name: Reference,
    },
}

pub(super) fn run(command: &Command, Context { home, output }: &Context) -> Result<()> {
    let entry =
        |name: &Name| Ok(json!({ "name": name, "address": home.key(&Reference::Name(name.clone()))?.account() }));
    let line = |entry: &Value| {
        format!("{}  {}\n", entry["address"].as_str().unwrap_or_default(), entry["name"].as_str().unwrap_or_default())
    };
    match command {
        Command::New { name } => {
            home.create_key(name)?;
            let entry = entry(name)?;
            output.result(&entry, || line(&entry))
        }
        Command::List => {
            let keys = home.names_in("keys").iter().map(entry).collect::<Result<Vec<_>>>()?;
            output.result(&json!({ "keys": keys }), || {
                if keys.is_empty() { "This home has no keys.".into() } else { keys.iter().map(line).collect() }
            })
        }
        Command::Show { name } => {
            let address = home.key(name)?.account();
            output.result(&json!({ "address": address }), || address.to_string())
        }
    }
}
