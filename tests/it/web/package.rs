//! Building the package, installing it, and serving it as a static site.

use std::{path::PathBuf, process::Command, sync::LazyLock};

use axum::{
    Router,
    http::{StatusCode, Uri},
    response::IntoResponse,
};
use tokio::{net::TcpListener, task::JoinHandle};

use crate::support::cli::User;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
/// Where a site has the package.
pub const PAGE: &str = "node_modules/lazyledger";

pub fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

static TARBALL: LazyLock<String> =
    LazyLock::new(|| succeed(&mut Command::new(format!("{ROOT}/scripts/build-web"))).trim().into());

/// A new project that has installed the package and nothing else.
pub fn project() -> User {
    let project = User::new();
    project.write("package.json", r#"{ "type": "module" }"#);
    for file in ["run.js", "node.js", "typed.ts"] {
        std::fs::copy(format!("{ROOT}/tests/web/{file}"), project.path(file)).unwrap();
    }
    let flags = ["--offline", "--no-audit", "--no-fund", "--cache", "npm-cache"];
    succeed(Command::new("npm").args(["install", &TARBALL]).args(flags).current_dir(project.home.path()));
    project
}

pub struct Site {
    pub url: String,
    task: JoinHandle<()>,
}

impl Site {
    pub async fn serve(folder: PathBuf) -> Self {
        let file = async move |uri: Uri| {
            let media = match uri.path().rsplit('.').next().unwrap() {
                "js" => "text/javascript",
                "css" => "text/css",
                "wasm" => "application/wasm",
                _ => "text/html",
            };
            match std::fs::read(folder.join(&uri.path()[1..])) {
                Ok(bytes) => ([("content-type", media)], bytes).into_response(),
                Err(_) => StatusCode::NOT_FOUND.into_response(),
            }
        };
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        Self { url, task: tokio::spawn(async { axum::serve(listener, Router::new().fallback(file)).await.unwrap() }) }
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        self.task.abort();
    }
}

#[test]
fn its_types_hold_for_a_user_and_it_names_no_folder_of_this_machine() {
    let project = project();
    for resolution in [["nodenext", "nodenext"], ["es2022", "bundler"]] {
        let mut tsc = Command::new(format!("{ROOT}/.tools/web/node_modules/.bin/tsc"));
        tsc.args(["--noEmit", "--strict", "--target", "es2022", "typed.ts"]).current_dir(project.home.path());
        succeed(tsc.args(["--module", resolution[0], "--moduleResolution", resolution[1]]));
    }
    let module = std::fs::read(project.path(&format!("{PAGE}/lib/worker/core/core_bg.wasm"))).unwrap();
    let text = String::from_utf8_lossy(&module);
    assert!(!text.contains(ROOT) && !text.contains(&format!("{}/", std::env::var("HOME").unwrap())));
}
