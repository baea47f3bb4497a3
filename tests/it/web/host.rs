//! Somewhere to run the package's calls: Node, or a page in Chromium.

use std::{process::Stdio, time::Duration};

use serde_json::{Value, json};
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines},
    process::{Child, ChildStdout, Command},
};

use super::package::{PAGE, Site, project};
use crate::support::{browser::Browser, cli::User};

enum Engine {
    Node(Child, Lines<BufReader<ChildStdout>>),
    Page(Browser, Site),
}

pub struct Host {
    engine: Engine,
    _project: User,
}

pub fn genesis(path: impl AsRef<std::path::Path>) -> Value {
    std::fs::read_to_string(path).unwrap().into()
}

impl Host {
    pub fn node() -> Self {
        let (project, mut node) = (project(), Command::new("node"));
        node.arg("node.js").current_dir(project.home.path()).kill_on_drop(true);
        let mut node = node.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(node.stdout.take().unwrap()).lines();
        Self { engine: Engine::Node(node, lines), _project: project }
    }

    pub async fn page() -> Self {
        let project = project();
        project.write("blank.html", "<!doctype html><title>Blank</title>");
        let (browser, site) = (Browser::start().await, Site::serve(project.home.path().into()).await);
        browser.open(&format!("{}/blank.html", site.url)).await;
        Self { engine: Engine::Page(browser, site), _project: project }
    }

    async fn outcome(&mut self, code: &str) -> Value {
        let line = match &mut self.engine {
            Engine::Node(node, lines) => {
                node.stdin.as_mut().unwrap().write_all(format!("{}\n", json!(code)).as_bytes()).await.unwrap();
                tokio::time::timeout(Duration::from_secs(60), lines.next_line()).await.expect(code).unwrap().unwrap()
            }
            Engine::Page(browser, _site) => {
                let load = format!("(await import('/run.js')).runner(await import('/{PAGE}/lib/browser.js'))");
                let promise = format!("(async () => (window.run ??= {load})({}))()", json!(code));
                browser.resolve(&promise).await.as_str().unwrap().into()
            }
        };
        serde_json::from_str(&line).expect(&line)
    }

    /// The body of an async function. tests/web/run.js says what it may use.
    pub async fn run(&mut self, code: &str) -> Value {
        let mut outcome = self.outcome(code).await;
        assert!(outcome["error"].is_null(), "{code}: {outcome}");
        outcome["value"].take()
    }

    /// One call of `my.client`.
    pub async fn call(&mut self, call: &str) -> Value {
        self.run(&format!("return my.client.{call}")).await
    }

    /// Returns the error.
    pub async fn fails(&mut self, expression: &str, kind: &str, words: &str) -> Value {
        let mut outcome = self.outcome(&format!("return {expression}")).await;
        let message = outcome["error"]["message"].as_str().unwrap_or_default();
        assert!(outcome["error"]["kind"] == kind && message.contains(words), "{expression}: {outcome}");
        assert!(!message.contains("--"), "it names a flag of the command line: {message}");
        outcome["error"].take()
    }

    /// Makes `my.client`, in place of any other.
    pub async fn connect(&mut self, options: Value) {
        self.run(&format!("await my.client?.close(); my.client = await connect({options})")).await;
    }

    /// Node must end by itself once no call is under way.
    pub async fn finish(mut self) {
        if let Engine::Node(node, _) = &mut self.engine {
            drop(node.stdin.take());
            assert!(tokio::time::timeout(Duration::from_secs(20), node.wait()).await.unwrap().unwrap().success());
        }
    }
}
