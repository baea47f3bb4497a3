//! `blob get` over a link that drops.

use std::{collections::HashSet, path::PathBuf};

use parking_lot::Mutex;
use rustix::process::Signal;

use super::spawn;
use crate::{
    applications::field,
    support::{
        blob,
        cli::User,
        data,
        devnet::Devnet,
        proxy::{Act, Proxy},
        until,
    },
};

fn files(user: &User) -> Vec<PathBuf> {
    user.path("to").read_dir().unwrap().map(|file| file.unwrap().path()).collect()
}

#[tokio::test]
async fn a_download_outlasts_dropped_connections_and_resumes_from_what_it_verifies_again() {
    let (devnet, posted) = (Devnet::start("").await, data(1, 7_500));
    let (user, proxy) = (&devnet.user, Proxy::before(&devnet.rpc).await);
    user.write("large", &posted);
    std::fs::create_dir(user.path("to")).unwrap();
    let receipt = user.json("blob submit myapp large --chunk-size 1000").await;
    let (height, commitment) = (&receipt["height"], field(&receipt, "commitment"));
    let get = format!("blob get myapp --height {height} --commitment {commitment} --out to/copy");
    let chunks: Vec<_> =
        posted.chunks(1000).map(|chunk| blob("myapp", chunk.to_vec()).commitment().to_string()).collect();

    let asked = Mutex::new(HashSet::new());
    proxy.on("/blob", move |call| if asked.lock().insert(call.path.clone()) { Act::Lose } else { Act::Pass });
    user.json(&format!("{get} --rpc {}", proxy.url)).await;
    assert_eq!(std::fs::read(user.path("to/copy")).unwrap(), posted);
    std::fs::remove_file(user.path("to/copy")).unwrap();

    let sixth = chunks[5].clone();
    proxy.on("/blob", move |call| if call.path.contains(&sixth) { Act::Silence } else { Act::Pass });
    let mut running = spawn(user, &proxy, &get);
    until("five chunks have come", async || (files(user).pop()?.metadata().ok()?.len() == 5_000).then_some(())).await;
    running.stop(Signal::INT);
    let name = format!("to/copy.{}.partial", commitment[..8].to_lowercase());
    assert_eq!(files(user), [user.path(&name)]);
    assert!(std::fs::read_to_string(user.path("err")).unwrap().contains(&name));

    let mut damaged = std::fs::read(user.path(&name)).unwrap();
    damaged[3_500] ^= 1;
    user.write(&name, damaged);
    let honest = Proxy::before(&devnet.rpc).await;
    user.json(&format!("{get} --rpc {}", honest.url)).await;
    assert!(std::fs::read(user.path("to/copy")).unwrap() == posted && files(user).len() == 1);
    let fetched: Vec<_> = (0..8).filter(|&part| honest.seen("/blob").concat().contains(&chunks[part])).collect();
    assert_eq!(fetched, [0, 3, 4, 5, 6, 7], "the first tells the size of a chunk");
}
