//! `lazyledger app new`

use std::{
    fs,
    io::{ErrorKind, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context as _, Result, bail};
use serde_json::json;

use crate::cli::shared::Context;

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Where to write it: a folder that is empty or not there yet
    folder: PathBuf,
    /// The language of its code
    #[arg(long, value_enum, default_value = "rust")]
    language: Language,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Language {
    Rust,
    Assemblyscript,
}

struct Starter {
    /// Each file's path and text.
    files: &'static [(&'static str, &'static str)],
    source: &'static str,
    build: &'static str,
    module: &'static str,
}

macro_rules! example {
    ($path:literal) => {
        include_str!(concat!("../../../docs/examples/", $path))
    };
}

const RUST: Starter = Starter {
    files: &[
        (".cargo/config.toml", example!("tally/config.toml")),
        (".gitignore", "/target\n"),
        ("Cargo.toml", example!("tally/manifest.toml")),
        ("src/lib.rs", example!("tally/src/lib.rs")),
        ("src/second.rs", example!("tally/src/second.rs")),
        ("guest/Cargo.toml", example!("guest/manifest.toml")),
        ("guest/src/context.rs", example!("guest/src/context.rs")),
        ("guest/src/entry.rs", example!("guest/src/entry.rs")),
        ("guest/src/heap.rs", example!("guest/src/heap.rs")),
        ("guest/src/host.rs", example!("guest/src/host.rs")),
        ("guest/src/lib.rs", example!("guest/src/lib.rs")),
        ("guest/src/state.rs", example!("guest/src/state.rs")),
    ],
    source: "src/lib.rs",
    build: "cargo build --release --target wasm32-unknown-unknown",
    module: "target/wasm32-unknown-unknown/release/app.wasm",
};

const ASSEMBLYSCRIPT: Starter = Starter {
    files: &[
        (".gitignore", "/build\n/node_modules\n"),
        ("package.json", example!("poll/package.json")),
        ("tsconfig.json", example!("poll/tsconfig.json")),
        ("assembly/guest.ts", example!("poll/assembly/guest.ts")),
        ("assembly/index.ts", example!("poll/assembly/index.ts")),
        ("assembly/lazyledger.ts", example!("poll/assembly/lazyledger.ts")),
    ],
    source: "assembly/index.ts",
    build: "npm install && npm run build",
    module: "build/app.wasm",
};

fn check_is_empty(folder: &Path) -> Result<()> {
    match folder.read_dir().map(|mut entries| entries.next()) {
        Ok(None) => Ok(()),
        Ok(Some(_)) => bail!("{} is not empty, and nothing is overwritten: name a new folder", folder.display()),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        Err(error) => Err(error).with_context(|| format!("cannot use {} as a folder", folder.display())),
    }
}

fn write_new(path: &Path, text: &str) -> std::io::Result<()> {
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)?;
    }
    fs::File::create_new(path)?.write_all(text.as_bytes())
}

pub(super) fn run(args: Args, context: &Context) -> Result<()> {
    let Args { folder, language } = args;
    let Starter { files, source, build, module } = match language {
        Language::Rust => RUST,
        Language::Assemblyscript => ASSEMBLYSCRIPT,
    };
    check_is_empty(&folder)?;
    for (name, text) in files {
        let path = folder.join(name);
        write_new(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
    }
    let [source, module] = [source, module].map(|name| folder.join(name).display().to_string());
    let folder = folder.display().to_string();
    context.output.result(&json!({ "folder": folder, "source": source, "build": build, "module": module }), || {
        format!(
            "Wrote an application to start from: {source}\n\
             Build it in {folder} with: {build}\n\
             Then deploy it with: lazyledger app deploy NAME {module}"
        )
    })
}
