//! A chain is made anew under its old id. A home of the old one says so, and never answers from what it knew.

use rustix::process::Signal;
use serde_json::Value;

use crate::support::{
    blob_data,
    cli::{Outcome, Running, User, cometbft},
    cluster::{Machine, validators},
    http, until,
};

/// Every block of the old chain below this height is empty.
const QUIET_UNTIL: u64 = 60;

fn flags(chain: &Machine) -> String {
    format!("--rpc {} --genesis {}", chain.rpc.0, chain.genesis())
}

async fn run_chain(machine: &mut Machine, block_time: &str) {
    machine.user.json(&format!("network keys --block-time {block_time}")).await;
    machine.start("").await;
    machine.rpc.reaches(1).await;
}

/// A stopped chain, and a home for each kind of client that has followed it, so that none learns from another.
struct Old {
    chain: Machine,
    /// Every home has seen the first of these heights, and none has seen the second.
    heights: [u64; 2],
    sampler: User,
    reader: User,
    application: User,
}

impl Old {
    async fn follow() -> Self {
        let mut chain = validators(1, "").await.remove(0);
        run_chain(&mut chain, "10ms").await;
        chain.rpc.reaches(QUIET_UNTIL).await;
        let (flags, height) = (flags(&chain), chain.rpc.commit(b"myapp=old").await);
        let (sampler, reader, application) = (User::new(), User::new(), User::new());

        assert_eq!(blob_data(&reader.json(&format!("blob get myapp --height {height} {flags}")).await), [b"old"]);
        application.json(&format!("kv create notes {flags}")).await;
        application.json(&format!("kv get notes greeting {flags}")).await;
        let (mut process, api) = sampler.sampler(&flags).await;
        api.accepts(height).await;
        assert_eq!(process.stop(Signal::TERM), Some(0));

        let unseen = chain.rpc.height().await + 1;
        chain.stop();
        Self { chain, heights: [height, unseen], sampler, reader, application }
    }

    /// Starts again from the same genesis and keys. Returns the height of a new blob.
    async fn reset(&mut self, block_time: &str) -> u64 {
        let reset = cometbft().arg("unsafe-reset-all").arg("--home").arg(self.chain.user.home.path()).output().unwrap();
        assert!(reset.status.success(), "{reset:?}");
        run_chain(&mut self.chain, block_time).await;
        self.chain.rpc.commit(b"myapp=new").await
    }

    async fn every_home_refuses(&self, height: u64) {
        let flags = flags(&self.chain);
        let outcomes = [
            ("blob get", self.reader.run(&format!("blob get myapp --height {height} {flags}")).await),
            ("kv get", self.application.run(&format!("kv get notes greeting {flags}")).await),
            ("sampler", Outcome { stdout: String::new(), ..run_sampler(&self.sampler, &flags, height).await }),
        ];
        let refuses = |outcome: &Outcome| outcome.stderr.contains("made anew");
        assert!(outcomes.iter().all(|(_, outcome)| refuses(outcome)), "{outcomes:#?}");
        outcomes.iter().for_each(|(_, outcome)| outcome.fails_with("made anew"));
    }
}

/// What a sampler that has printed `stdout` answers for the namespace at `height`, if it is up and does answer.
async fn answer(stdout: &str, height: u64) -> Option<Value> {
    let line: Value = serde_json::from_str(stdout.split_once('\n')?.0).unwrap();
    let url = format!("{}/v1/blocks/{height}/namespaces/myapp", line["sampler"].as_str().unwrap());
    http().get(url).send().await.ok()?.error_for_status().ok()?.json().await.ok()
}

/// Runs a sampler until it ends by itself. Meanwhile it must not call `height` empty, which holds a blob.
async fn run_sampler(user: &User, flags: &str, height: u64) -> Outcome {
    let (out, log) = (user.path("anew.out"), user.path("anew.err"));
    let read = |path| std::fs::read_to_string(path).unwrap();
    let mut process = Running::spawn(user.command(&format!("sampler --listen 127.0.0.1:0 --json {flags}")), &out, &log);
    let status = until("the sampler stops", async || {
        if let Some(answer) = answer(&read(&out), height).await {
            assert_eq!(blob_data(&answer), [b"new"], "the sampler answers {answer}");
        }
        process.0.try_wait().unwrap()
    });
    let code = status.await.code();
    Outcome { code, stdout: read(&out), stderr: read(&log) }
}

#[tokio::test]
async fn a_sampler_refuses_another_genesis_with_the_same_id_at_its_start() {
    let (old, mut new) = (Old::follow().await, validators(1, "").await.remove(0));
    run_chain(&mut new, "100ms").await;
    let height = new.rpc.commit(b"myapp=new").await;
    run_sampler(&old.sampler, &flags(&new), height).await.fails_with("made anew");
}

#[tokio::test]
async fn old_homes_refuse_a_chain_that_was_reset_and_is_still_shorter() {
    let mut old = Old::follow().await;
    let height = old.reset("1s").await;
    old.every_home_refuses(height).await;
    assert!(old.chain.rpc.height().await < old.heights[0], "the new chain caught up before the homes refused it");
}

#[tokio::test]
async fn old_homes_refuse_a_chain_that_was_reset_and_has_grown_longer() {
    let mut old = Old::follow().await;
    let height = old.reset("10ms").await;
    old.chain.rpc.reaches(old.heights[1] + 10).await;
    old.every_home_refuses(height).await;
}
