//! The static page.

use super::{
    cheat::Cheat,
    package::{PAGE, Site, project},
};
use crate::support::{
    blob,
    browser::{Browser, ENTER, TAB},
    data,
    devnet::Devnet,
    mock::Data,
};

const MARKUP: &str = "<img src=x onerror=alert(1)>";

#[tokio::test]
async fn the_page_connects_by_its_form_draws_a_full_block_and_submits() {
    let (devnet, project, browser) = (Devnet::start("--block-time 300ms").await, project(), Browser::start().await);
    let sizes = [("bridge", 900_000), ("dex", 2_200_000), ("oracle", 700_000), ("rollup-a", 1_900_000)];
    let blobs =
        sizes.iter().map(|&(name, size)| blob(name, data(1, size))).chain([blob("myapp", "Hello from the rollup")]);
    let native = devnet.client().await;
    let (height, hash) = (native.post(blobs.collect()).await.unwrap().height, native.header(1).await.unwrap().hash());
    // As from a host that answers every path with its page.
    project.write(&format!("{PAGE}/genesis.json"), "<!doctype html>");
    let site = Site::serve(project.path(PAGE)).await;

    browser.resize(360, 700).await;
    browser.open(&format!("{}/index.html?server={}#{height}", site.url, devnet.data())).await;
    browser.shows("#connect", "The chain's genesis.json").await;
    browser.tab_to("#trusted-height").await;
    browser.press(&format!("2{TAB}{hash}{ENTER}")).await;
    browser.shows("#connect .alert", "not the trusted").await;
    browser.screenshot("page-connect").await;
    browser.eval("$('#trusted-height').value = 1").await;
    browser.tab_to("#connect button").await;
    browser.press(ENTER).await;
    browser.shows("#block-title", &format!("Block {height}: available")).await;
    browser.shows("#facts", "to check a block of 8.4 MB").await;
    browser.shows("#blocks", "available").await;
    assert_eq!(browser.eval("document.documentElement.scrollWidth <= innerWidth").await, true);
    browser.resize(360, 1300).await;
    browser.screenshot("page-narrow").await;

    // It remembers its settings.
    browser.resize(1280, 820).await;
    browser.open(&format!("{}/index.html?again#{height}", site.url)).await;
    browser.shows("#legend", "rollup-a").await;
    browser.shows("#blocks", &(devnet.rpc.height().await + 2).to_string()).await;
    browser.tab_to("#legend li:nth-child(2) button").await;
    browser.press(ENTER).await;
    browser.shows("#blobs", "Hello from the rollup").await;
    browser.screenshot("page").await;
    browser.tab_to("#submit-namespace").await;
    browser.press(&format!("myapp{TAB}{MARKUP}{TAB}{TAB}{ENTER}")).await;
    browser.shows("#blobs", MARKUP).await;
    assert_eq!(browser.eval("$('#blobs img')").await, serde_json::Value::Null);
}

#[tokio::test]
async fn the_page_shows_a_withheld_block_and_by_being_open_has_a_fraud_proved() {
    let (cheat, project, browser) = (Cheat::start().await, project(), Browser::start().await);
    std::fs::copy(cheat.machine.genesis(), project.path(&format!("{PAGE}/genesis.json"))).unwrap();
    let site = Site::serve(project.path(PAGE)).await;
    browser.open(&format!("{}/index.html?server={}&server={}", site.url, cheat.front.url, cheat.machine.data())).await;
    browser.shows("#blocks", "available").await;

    // Its samples of a square this small are enough to show the fault.
    cheat.show(false);
    let height = cheat.commit(Data::misencoded(&[blob("myapp", "void")])).await;
    browser.shows("#block-title", &format!("Block {height}: unavailable")).await;
    browser.shows("#legend", "withheld").await;
    cheat.show(true);
    browser.shows("#frauds", &format!("Block {height} is proved fraudulent")).await;
    browser.shows("#legend", "proved fraudulent").await;
    browser.shows("#status", "shares handed over").await;
    let accepted = "[...document.querySelectorAll('#blocks .available')].map((row) => parseInt(row.parentNode.firstChild.innerText))";
    assert!(browser.eval(&format!("Math.max(0, ...{accepted})")).await.as_u64().unwrap() < height);
    browser.screenshot("page-fraud").await;

    // What a link gave is still there to be changed.
    browser.eval("$('header button').click()").await;
    browser.shows("#connect", "Another genesis.json").await;
    assert_eq!(browser.eval("$('#servers').value").await, format!("{} {}", cheat.front.url, cheat.machine.data()));
}
