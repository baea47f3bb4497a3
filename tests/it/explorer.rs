//! The explorer page, in headless Chromium.

use serde_json::json;

use crate::support::{
    blob,
    browser::{Browser, ENTER, TAB},
    cli::User,
    data,
    devnet::Devnet,
    proxy::{Act, Proxy},
    until,
};

const MARKUP: &str = "<img src=x onerror=\"document.title='run'\"><b>bold</b>";

#[tokio::test]
async fn the_explorer_draws_a_full_block_without_downloading_it_and_works_by_keyboard() {
    let devnet = Devnet::start("--block-time 300ms").await;
    let (proxy, user, browser) = (Proxy::before(&devnet.rpc).await, User::new(), Browser::start().await);
    let (_sampler, api) = user.sampler(&format!("--rpc {} --genesis {}", proxy.url, devnet.genesis())).await;
    let sizes = [
        ("bridge", 900_000),
        ("chess", 300_000),
        ("dex", 2_200_000),
        ("names", 450_000),
        ("oracle", 700_000),
        ("rollup-a", 1_900_000),
    ];
    let blobs =
        sizes.iter().map(|&(name, size)| blob(name, data(1, size))).chain([blob("myapp", "Hello from the rollup")]);
    let height = devnet.client().await.post(blobs.collect()).await.unwrap().height;
    api.accepts(height).await;

    browser.open(&api.0).await;
    browser.shows("#block-title", &format!("Block {height}: available")).await;
    browser.shows("#facts", "to check a block of 8.4 MB").await;
    browser.shows("#blocks", &(devnet.rpc.height().await + 2).to_string()).await;
    assert_eq!(browser.eval("document.querySelectorAll('#legend button').length").await, 7);
    assert!(proxy.seen("/rows").is_empty() && proxy.seen("/namespace").is_empty());
    let outside =
        "performance.getEntriesByType('resource').filter((entry) => !entry.name.startsWith(location.origin)).length";
    assert_eq!(browser.eval(outside).await, 0);
    browser.tab_to("#legend li:nth-child(3) button").await;
    browser.press(ENTER).await;
    browser.shows("#blobs", "Hello from the rollup").await;
    browser.screenshot("explorer").await;
    browser.tab_to("#download-square").await;
    browser.press(ENTER).await;
    browser.shows("#facts", "MB more").await;
    assert!(!proxy.seen("/rows").is_empty());

    browser.tab_to("#submit-namespace").await;
    browser.press(&format!("myapp{TAB}{MARKUP}{TAB}{TAB}{ENTER}")).await;
    browser.shows("#blobs", MARKUP).await;
    assert_eq!(
        browser.eval("[document.title, document.querySelectorAll('#blobs img, #blobs b').length]").await,
        json!(["LazyLedger explorer", 0])
    );
    let [own, parity] = [browser.colour(1, 0, 0).await, browser.colour(1, 1, 1).await];
    assert!(own != parity && parity == json!([0xC9, 0xCE, 0xD6]));
    browser.tab_to("#blobs button").await;
    browser.press(&format!("{ENTER}{TAB}{ENTER}")).await;
    browser.shows("#blobs pre", "3c 69 6d 67").await;
    let saved = async || {
        std::fs::read_dir(browser.folder.path("downloads"))
            .ok()?
            .flatten()
            .find_map(|file| std::fs::read(file.path()).ok().filter(|bytes| bytes == MARKUP.as_bytes()))
    };
    until("the blob is downloaded", saved).await;

    proxy.on("/samples", |_| Act::Refuse(4));
    let withheld =
        devnet.client().await.post(vec![blob("aa", data(1, 3_000)), blob("bb", data(1, 2_000))]).await.unwrap().height;
    browser.resize(360, 1100).await;
    browser.tab_to("#go-height").await;
    browser.press(&format!("{withheld}{ENTER}")).await;
    browser.shows("#facts", "Not verified as available").await;
    browser.shows("#legend", "withheld").await;
    let colours = [browser.colour(4, 0, 0).await, browser.colour(4, 2, 0).await, browser.colour(4, 3, 3).await];
    assert!(colours[0] != colours[1] && colours[2] == json!([0xF4, 0xF5, 0xF7]), "{colours:?}");
    assert_eq!(browser.eval("document.documentElement.scrollWidth <= innerWidth").await, true);
    browser.screenshot("explorer-narrow").await;
}

/// `api` is a sampler with the token `secret` that holds a proof against row 1 of this block.
pub async fn shows_the_fraud(api: &str, height: u64) {
    let browser = Browser::start().await;
    browser.open(api).await;
    browser.shows("#login", "token").await;
    browser.tab_to("#token").await;
    browser.press(&format!("secret{ENTER}")).await;
    browser.shows("#frauds", &format!("Block {height} is proved fraudulent: row 1 is wrongly encoded")).await;
    browser.shows("#legend", "row 1, proved fraudulent").await;
    assert_eq!(
        browser.eval("[...$('#square').getContext('2d').getImageData(300, 128, 1, 1).data].slice(0, 3)").await,
        json!([0xD1, 0x24, 0x2F])
    );
    browser.screenshot("explorer-fraud").await;
}
