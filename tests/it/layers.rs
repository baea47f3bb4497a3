//! The layers of docs/architecture.md import downward only, and the pure ones touch nothing outside.

use std::path::{Path, PathBuf};

/// From the bottom up.
const LAYERS: [&str; 14] =
    ["kernel", "da", "chain", "light", "apps", "store", "node", "client", "web", "port", "p2p", "http", "cli", "fuzz"];

pub fn files_under(path: &Path) -> Vec<PathBuf> {
    match path.read_dir() {
        Ok(entries) => entries.flat_map(|entry| files_under(&entry.unwrap().path())).collect(),
        Err(_) => Vec::from_iter(path.exists().then(|| path.into())),
    }
}

/// Each Rust file of a layer, with its code less the comments.
fn sources(layer: &str) -> Vec<(PathBuf, String)> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(layer);
    let files = [files_under(&folder), files_under(&folder.with_extension("rs"))].concat();
    let code = |path: PathBuf| {
        let text = std::fs::read_to_string(&path).unwrap();
        (path, text.lines().filter(|line| !line.trim().starts_with("//")).collect::<Vec<_>>().join("\n"))
    };
    files.into_iter().filter(|path| path.extension().is_some_and(|extension| extension == "rs")).map(code).collect()
}

/// The first name of every path that starts with `root`, also inside braces.
fn names_after<'a>(root: &str, code: &'a str) -> Vec<&'a str> {
    let word = |text: &'a str| text.trim_start().split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap();
    let mut names = Vec::new();
    for rest in code.split(root).skip(1) {
        names.push(word(rest));
        let mut depth = 0;
        for (at, letter) in rest.char_indices() {
            depth += i32::from(letter == '{') - i32::from(letter == '}');
            match (depth, letter) {
                (..=0, _) => break,
                (1, '{' | ',') => names.push(word(&rest[at + 1..])),
                _ => {}
            }
        }
    }
    names.retain(|name| !name.is_empty());
    names
}

#[test]
fn imports_point_downward() {
    assert_eq!(names_after("crate::", "use crate::{a::{x, y}, b}; crate::c::z(p, q)"), ["a", "b", "c"]);
    for entry in Path::new(env!("CARGO_MANIFEST_DIR")).join("src").read_dir().unwrap() {
        let name = entry.unwrap().path().file_stem().unwrap().to_str().unwrap().to_string();
        assert!(LAYERS.contains(&&name[..]) || ["lib", "main"].contains(&&name[..]), "{name} is in no layer");
    }
    for (level, layer) in LAYERS.iter().enumerate() {
        for (path, code) in sources(layer) {
            // Enough of `super::` reaches the crate's root too.
            let within =
                path.iter().rev().take_while(|part| *part != "src").count() - usize::from(path.ends_with("mod.rs"));
            for name in [names_after("crate::", &code), names_after(&"super::".repeat(within), &code)].concat() {
                assert!(!LAYERS[level + 1..].contains(&name), "{} imports {name}", path.display());
            }
        }
    }
}

#[test]
fn the_pure_layers_have_no_files_sockets_clock_or_randomness() {
    for (path, code) in ["da", "chain", "light", "apps"].into_iter().flat_map(sources) {
        let used = names_after("std::", &code);
        assert!(!["fs", "io", "net", "env", "process"].iter().any(|name| used.contains(name)), "{}", path.display());
        for word in ["Instant", "SystemTime", "OsRng", "thread_rng", "rand::random", "unsafe"] {
            assert!(!code.contains(word), "{} uses {word}", path.display());
        }
    }
}
