//! Headless Chromium, through ChromeDriver's WebDriver protocol.

use std::process::Command;

use serde_json::{Value, json};

use super::{
    cli::{Running, User},
    free_ports, http, unbase64, until,
};

pub const TAB: &str = "\u{E004}";
pub const ENTER: &str = "\u{E007}";

pub struct Browser {
    session: String,
    _driver: Running,
    pub folder: User,
}

impl Browser {
    pub async fn start() -> Self {
        let (folder, port) = (User::new(), free_ports());
        let mut driver = Command::new("chromedriver");
        driver.arg(format!("--port={port}"));
        let driver = Running::spawn(driver, &folder.path("driver.out"), &folder.path("driver.err"));
        let quiet = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync --no-proxy-server";
        let mut args: Vec<_> = quiet.split(' ').map(String::from).collect();
        args.extend([
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1".into(),
            format!("--user-data-dir={}", folder.path("profile").display()),
        ]);
        args.extend(rustix::process::geteuid().is_root().then(|| "--no-sandbox".into()));
        let options = json!({ "args": args, "prefs": { "download.default_directory": folder.path("downloads") } });
        let (url, request) = (
            format!("http://127.0.0.1:{port}/session"),
            json!({ "capabilities": { "alwaysMatch": { "goog:chromeOptions": options } } }),
        );
        let answer: Value = until("ChromeDriver answers", async || {
            http().post(&url).json(&request).send().await.ok()?.json().await.ok()
        })
        .await;
        let browser = Self {
            session: format!("{url}/{}", answer["value"]["sessionId"].as_str().unwrap_or_else(|| panic!("{answer}"))),
            _driver: driver,
            folder,
        };
        browser.resize(1280, 820).await;
        browser
    }

    async fn call(&self, path: &str, body: Value) -> Value {
        let response = http().post(format!("{}/{path}", self.session)).json(&body).send().await.unwrap();
        let (status, mut answer) = (response.status(), response.json::<Value>().await.unwrap());
        assert!(status.is_success(), "{path}: {answer}");
        answer["value"].take()
    }

    pub async fn resize(&self, width: u32, height: u32) {
        let params = json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": false });
        self.call("goog/cdp/execute", json!({ "cmd": "Emulation.setDeviceMetricsOverride", "params": params })).await;
    }

    pub async fn open(&self, url: &str) {
        self.call("url", json!({ "url": url })).await;
    }

    /// `$` is `document.querySelector`.
    pub async fn eval(&self, expression: &str) -> Value {
        self.call("execute/sync", json!({ "script": format!("const $ = (selector) => document.querySelector(selector); return {expression}"), "args": [] })).await
    }

    /// Waits for a promise.
    pub async fn resolve(&self, promise: &str) -> Value {
        let script = format!("({promise}).then(arguments[0], (error) => arguments[0](`thrown: ${{error}}`))");
        self.call("execute/async", json!({ "script": script, "args": [] })).await
    }

    pub async fn shows(&self, selector: &str, words: &str) {
        let text = format!("$('{selector}')?.innerText");
        until(&format!("{selector} shows {words:?}"), async || {
            self.eval(&text).await.as_str()?.contains(words).then_some(())
        })
        .await;
    }

    /// Types into whatever has the focus.
    pub async fn press(&self, keys: &str) {
        let actions: Vec<_> = keys
            .chars()
            .flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({ "type": kind, "value": key })))
            .collect();
        self.call("actions", json!({ "actions": [{ "type": "key", "id": "keys", "actions": actions }] })).await;
    }

    /// Presses Tab until the element has the focus.
    pub async fn tab_to(&self, selector: &str) {
        for _ in 0..200 {
            if self.eval(&format!("document.activeElement.matches('{selector}')")).await == true {
                return;
            }
            self.press(TAB).await;
        }
        panic!("the keyboard does not reach {selector}");
    }

    /// The red, green and blue of a cell, near its corner, away from any mark.
    pub async fn colour(&self, k: usize, row: usize, col: usize) -> Value {
        let [x, y] = [col, row].map(|at| (at as f64 + 0.2) * 512.0 / k as f64);
        self.eval(&format!("[...$('#square').getContext('2d').getImageData({x}, {y}, 1, 1).data].slice(0, 3)")).await
    }

    /// Saved under `target/tmp`, for a person to look at.
    pub async fn screenshot(&self, name: &str) {
        let answer: Value =
            http().get(format!("{}/screenshot", self.session)).send().await.unwrap().json().await.unwrap();
        std::fs::write(format!("{}/{name}.png", env!("CARGO_TARGET_TMPDIR")), unbase64(&answer["value"])).unwrap();
    }
}

impl Drop for Browser {
    /// Ending the session is what closes Chromium.
    fn drop(&mut self) {
        _ = Command::new("curl")
            .args(["-s", "--noproxy", "*", "--max-time", "20", "-X", "DELETE", &self.session])
            .output();
    }
}
