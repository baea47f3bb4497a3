//! The docs' examples, run as they are written.
//!
//! Each line of an `sh` block is run against a devnet. `<height>` is the last block with messages, and any other
//! `<name>` is the last hash or address printed. A comment `# prints: WORDS` must hold.

use std::{collections::BTreeSet, path::Path};

use crate::{
    layers::files_under,
    support::{cli::User, data, devnet::Devnet},
};

fn read(page: impl AsRef<Path>) -> String {
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(page)).unwrap()
}

async fn run_examples(page: &str) {
    let (devnet, text, mut printed) = (Devnet::with_sampler("").await, read(page), String::new());
    devnet.user.write("photo.jpg", data(1, 300_000));
    let binaries = Path::new(env!("CARGO_BIN_EXE_lazyledger")).parent().unwrap();
    let blocks = text.split("```sh\n").skip(1).map(|block| block.split_once("```").unwrap().0);
    let lines: Vec<_> = blocks.flat_map(str::lines).collect();
    assert!(lines.len() >= 3, "{page}");
    for line in lines {
        devnet.api().accepts(devnet.rpc.height().await).await;
        let height = devnet.api().get("/v1/blocks?messages=true&limit=1").await["blocks"][0]["height"].to_string();
        let mut script = line.replace("<height>", &height).replace("localhost:26657", &devnet.rpc.0);
        for name in ["<commitment>", "<id>", "<address>"] {
            script = script.replace(name, &printed);
        }
        let mut shell = tokio::process::Command::new("bash");
        shell.args(["-o", "pipefail", "-c", &script.replace("localhost:26659", &devnet.api().0)]);
        shell.current_dir(devnet.user.home.path()).env("LAZYLEDGER_HOME", devnet.user.home.path()).env("no_proxy", "*");
        shell.env("PATH", format!("{}:{}", binaries.display(), crate::modules::path_with_tools()));
        shell.env_remove("CARGO_TARGET_DIR").env("npm_config_prefer_offline", "true").env("npm_config_audit", "false");
        let output = shell.env_remove("LAZYLEDGER_RPC").kill_on_drop(true).output().await.unwrap();
        let (stdout, words) = (String::from_utf8_lossy(&output.stdout), line.split("# prints: ").nth(1).unwrap_or(""));
        assert!(
            output.status.success() && stdout.contains(words) && !stdout.contains("\"error\""),
            "{line}: {output:?}"
        );
        let hashes = stdout.split(|c: char| !c.is_ascii_hexdigit()).filter(|word| word.len() == 64);
        printed = hashes.into_iter().next().map_or(printed, String::from);
    }
}

#[tokio::test]
async fn the_readmes_examples_run() {
    run_examples("README.md").await;
}

#[tokio::test]
async fn the_rollup_guides_examples_run() {
    run_examples("docs/rollups.md").await;
}

#[tokio::test]
async fn the_application_guides_examples_run() {
    run_examples("docs/applications.md").await;
}

#[tokio::test]
async fn the_state_guides_examples_run() {
    run_examples("docs/state.md").await;
}

#[tokio::test]
async fn the_module_guides_examples_run() {
    run_examples("docs/modules.md").await;
}

fn flags_in(text: &str) -> BTreeSet<&str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '-');
    words.filter(|word| word.strip_prefix("--").is_some_and(|name| name.starts_with(char::is_lowercase))).collect()
}

#[tokio::test]
async fn the_command_reference_has_every_command_and_flag_and_no_other() {
    let (user, reference, mut open, mut helps) = (User::new(), read("docs/cli.md"), vec![String::new()], String::new());
    while let Some(command) = open.pop() {
        let help = user.run(&format!("{command} --help")).await.stdout;
        let listed = help
            .split("Commands:\n")
            .nth(1)
            .into_iter()
            .flat_map(|rest| rest.lines().take_while(|line| !line.is_empty()));
        let names = listed.filter(|line| !line.starts_with("   ")).filter_map(|line| line.split_whitespace().next());
        let inner: Vec<_> = names.filter(|&name| name != "help").map(|name| format!("{command} {name}")).collect();
        assert!(!inner.is_empty() || reference.contains(&format!("`{}", command.trim())), "{command}");
        open.extend(inner);
        helps += &help;
    }
    let (real, described) = (flags_in(&helps), flags_in(&reference));
    assert_eq!(real.symmetric_difference(&described).collect::<Vec<_>>(), [&""; 0]);
}

#[test]
fn every_link_leads_to_a_file() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    for page in files_under(&root.join("docs")).into_iter().chain([root.join("README.md")]) {
        let text = if page.extension().unwrap() == "md" { read(&page) } else { continue };
        for link in text.split("](").skip(1).map(|rest| rest.split([')', '#']).next().unwrap()) {
            assert!(link.contains("://") || page.parent().unwrap().join(link).exists(), "{}: {link}", page.display());
        }
    }
}
