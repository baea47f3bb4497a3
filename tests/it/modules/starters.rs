//! The projects that `app new` writes.

use lazyledger::{
    apps::{AppError, Application, Context, Descriptor, Harness, Ignored, Logics, Reply, View},
    chain::Account,
    da::Hash,
};

use super::compiled;
use crate::support::cli::User;

const ALICE: Account = Account([0xa1; 32]);
const BOB: Account = Account([0xb0; 32]);

/// A result and its events, as text.
fn said(outcome: Result<Result<Reply, Ignored>, AppError>) -> Result<String, String> {
    let reply = outcome.unwrap().map_err(|reason| reason.to_string())?;
    Ok(String::from_utf8([vec![reply.result], reply.events].concat().join(&b"; "[..])).unwrap())
}

fn started(first: impl Application + 'static, parameters: &str) -> Result<(Harness, Hash), AppError> {
    let descriptor = Descriptor::new(&first, parameters.into(), Vec::new());
    let (id, logics) = (descriptor.id(), Logics::default().with(first).with(compiled("tally-2")));
    Ok((Harness::new(logics, vec![descriptor])?, id))
}

#[test]
fn the_tally_counts_words_and_its_second_version_adds_a_total() {
    let (mut harness, id) = started(compiled("tally"), "").unwrap();
    let mut send = |payload: &[u8]| said(harness.send(id, ALICE, payload));
    assert_eq!(send(b"tea").unwrap(), "tea has 1; counted tea");
    assert_eq!(send(b"tea").unwrap(), "tea has 2; counted tea");
    assert_eq!(send("café".as_bytes()).unwrap(), "café has 1; counted café");
    assert_eq!(send(b"\xff").unwrap_err(), "a word is text");
    assert_eq!(send(&[b'a'; 100_000]).unwrap_err(), "a word has 1 to 32 bytes");
    assert_eq!((harness.state(id).get(b"count/tea").unwrap(), harness.state(id).get(b"total")), (b"2".into(), None));

    harness.upgrade(id, compiled("tally-2").logic().0, 1).unwrap();
    assert_eq!(harness.state(id).get(b"total").unwrap(), b"3");
    assert_eq!(said(harness.send(id, BOB, b"tea")).unwrap(), "tea has 3 of 4; counted tea");
}

/// It starts as a tally would be after 300,000 words.
struct LongTally;

impl Application for LongTally {
    fn logic(&self) -> (&str, u32) {
        ("long tally", 1)
    }

    fn start(&self, context: &mut Context) -> Result<(), Ignored> {
        (0..300_000).for_each(|word| context.set(format!("count/{word}").as_bytes(), "2"));
        Ok(())
    }

    fn transition(&self, _: &mut Context, _: Account, _: &[u8]) -> Result<(), Ignored> {
        Ok(())
    }
}

#[test]
fn a_migration_goes_through_more_entries_than_its_memory_would_hold() {
    let (mut harness, id) = started(LongTally, "").unwrap();
    harness.upgrade(id, compiled("tally-2").logic().0, 1).unwrap();
    assert_eq!(harness.state(id).get(b"total").unwrap(), b"600000");
}

#[test]
fn the_poll_in_assemblyscript_takes_one_vote_from_each_key() {
    let (mut harness, id) = started(compiled("poll"), "tea,coffee").unwrap();
    let mut vote = |voter, choice: &[u8]| said(harness.send(id, voter, choice));
    assert_eq!(vote(ALICE, b"tea").unwrap(), "coffee 0, tea 1; voted for tea");
    assert_eq!(vote(ALICE, b"coffee").unwrap_err(), "this key has voted already");
    assert_eq!(vote(BOB, b"wine\xff").unwrap_err(), "that is not one of the choices");
    assert_eq!(vote(BOB, b"tea").unwrap(), "coffee 0, tea 2; voted for tea");
    assert_eq!(harness.state(id).get(format!("voter/{}", "b0".repeat(32)).as_bytes()).unwrap(), b"tea");

    let refused = started(compiled("poll"), "tea").err().unwrap().to_string();
    assert!(refused.contains("2 to 10 choices"), "{refused}");
    let longest: Vec<_> = (0..10).map(|choice| choice.to_string().repeat(20)).collect();
    let (mut harness, id) = started(compiled("poll"), &longest.join(",")).unwrap();
    said(harness.send(id, ALICE, longest[9].as_bytes())).unwrap();
}

#[tokio::test]
async fn app_new_overwrites_nothing() {
    let user = User::new();
    std::fs::create_dir(user.path("empty")).unwrap();
    assert!(user.run("app new empty").await.stdout.contains("cargo build --release"));
    user.write("empty/src/lib.rs", "mine");
    user.run("app new empty").await.fails_with("is not empty");
    user.run("app new empty --language assemblyscript").await.fails_with("is not empty");
    user.run("app new empty/src/lib.rs").await.fails_with("as a folder");
    assert_eq!(std::fs::read_to_string(user.path("empty/src/lib.rs")).unwrap(), "mine");
    assert!(!user.path("empty/package.json").exists());
}
