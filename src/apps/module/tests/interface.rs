//! What a module can do through the host.

use super::{ALICE, Rig, module, outcome, transition};
use crate::{
    apps::{AppError, Application, Descriptor, Harness, Logics, Scan, View, currency},
    chain::Account,
};

const SET_A: &str = "(call $set (i32.const 0) (i32.const 1) (i32.const 0) (i32.const 4))";

/// Code that keeps input `which` under the key that is this one of `abcd`.
fn keep_input(which: u32, letter: u32) -> String {
    format!(
        "(local.set $i (call $input (i32.const {which}))) (call $take (i32.const 100))
         (call $set (i32.const {letter}) (i32.const 1) (i32.const 100) (local.get $i))"
    )
}

fn keeps_inputs(entry: &str) -> String {
    format!(r#"(func (export "{entry}") (local $i i32) {} {})"#, keep_input(0, 0), keep_input(1, 1))
}

#[test]
fn a_transition_sees_its_inputs_and_replies() {
    let inputs: String = (0..5).map(|which| format!("(call $show (call $input (i32.const {which})))")).collect();
    let height = "(i64.store (i32.const 100) (call $height)) (call $set_result (i32.const 100) (i32.const 8))";
    let mut rig = Rig::new(&transition(&(inputs + height)));
    rig.harness.wait(6);
    let reply = rig.send(b"payload").unwrap();
    assert_eq!(reply.events, [&ALICE.0[..], b"payload", &rig.id.0, b"parameters", b""]);
    assert_eq!(reply.result, 7u64.to_le_bytes());
    assert!(outcome("(drop (call $input (i32.const 5)))").unwrap_err().contains("an input that there is not"));
}

#[test]
fn it_sets_gets_and_removes() {
    let get = "(call $show (call $get (i32.const -1) (i32.const 0) (i32.const 1)))";
    let reply = outcome(&format!("{get} {SET_A} {get} (call $remove (i32.const 0) (i32.const 1)) {get}"));
    assert_eq!(reply.unwrap().events, [b"none", b"abcd", b"none"]);
}

#[test]
fn a_scan_passes_removed_keys_and_keeps_to_its_prefix() {
    let set = |at, length| format!("(call $set (i32.const {at}) (i32.const {length}) (i32.const 3) (i32.const 1))");
    let scan = |length, prefix| {
        format!(
            "(call $show (call $first_from (i32.const -1) (i32.const 0) (i32.const {length}) (i32.const {prefix})))"
        )
    };
    let start = format!(r#"(func (export "start") {} {} {})"#, set(0, 1), set(0, 2), set(1, 1));
    let remove = "(call $remove (i32.const 0) (i32.const 1))";
    let code = [scan(0, 0), remove.into(), scan(1, 1), scan(3, 1), scan(3, 0)].concat();
    let events = Rig::new(&(start + &transition(&code))).send(b"").unwrap().events;
    assert_eq!(events, [&b"\x01\0\0\0ad"[..], b"\x02\0\0\0abd", b"none", b"\x01\0\0\0bd"]);
    assert!(outcome(&scan(1, 2)).unwrap_err().contains("longer than its key"));
}

#[test]
fn it_reads_a_dependency_and_takes_its_calls() {
    let reads = "(call $show (call $input (i32.const 4)))
        (drop (call $input (i32.const 0))) (call $take (i32.const 100))
        (call $show (call $get (i32.const 0) (i32.const 100) (i32.const 32)))
        (call $show (call $first_from (i32.const 0) (i32.const 0) (i32.const 0) (i32.const 0)))";
    let (shop, coin) = (module(&(transition(reads) + &keeps_inputs("called"))), currency::descriptor(&[(ALICE, 9)]));
    let descriptor = Descriptor::new(&shop, Vec::new(), vec![coin.id()]);
    let (id, nine) = (descriptor.id(), 9u64.to_be_bytes());
    let mut harness = Harness::new(Logics::default().with(shop), vec![coin.clone(), descriptor]).unwrap();
    let events = harness.send(id, ALICE, b"").unwrap().unwrap().events;
    assert_eq!(events, [&coin.id().0[..], &nine, &[&[32, 0, 0, 0][..], &ALICE.0, &nine].concat()]);

    harness.send(coin.id(), ALICE, &currency::transfer(ALICE, 9, Some(id))).unwrap().unwrap();
    assert_eq!(harness.state(id).get(b"a").unwrap(), coin.id().0);
    assert_eq!(currency::Payment::parse(&harness.state(id).get(b"b").unwrap()).unwrap().amount, 9);
    assert!(outcome(reads).unwrap_err().contains("no such dependency"));
}

#[test]
fn only_a_module_that_exports_pay_fee_is_a_currency() {
    let (mut plain, mut coin) = (Rig::new(&transition("")), Rig::new(&(transition("") + &keeps_inputs("pay_fee"))));
    let pay = |rig: &mut Rig| rig.harness.pay_fee(rig.id, ALICE, Account([2; 32]), 7).unwrap();
    assert_eq!((pay(&mut plain), pay(&mut coin)), (Err("this application is not a currency".into()), Ok(())));
    assert_eq!(coin.harness.state(coin.id).get(b"a").unwrap(), ALICE.0);
    assert_eq!(coin.harness.state(coin.id).get(b"b").unwrap(), [&[2; 32][..], &7u64.to_be_bytes()].concat());
}

#[test]
fn a_start_or_a_migration_that_fails_is_an_error() {
    let with = |entry: &str, code: &str| module(&format!(r#"(func (export "{entry}") {code}) {}"#, transition("")));
    let (first, good, bad) = (with("start", ""), with("migrate", SET_A), with("migrate", "unreachable"));
    assert!(good.migrates() && !first.migrates());
    let (descriptor, stuck) = (Descriptor::new(&first, Vec::new(), Vec::new()), with("start", "unreachable"));
    let logics = Logics::default().with(first).with(good.clone()).with(bad.clone()).with(stuck.clone());
    let refused = Harness::new(logics.clone(), vec![Descriptor::new(&stuck, Vec::new(), Vec::new())]);
    assert_eq!(refused.err(), Some(AppError::Parameters("the module trapped".into())));

    let (id, mut harness) = (descriptor.id(), Harness::new(logics, vec![descriptor]).unwrap());
    assert!(matches!(harness.upgrade(id, bad.logic().0, 1), Err(AppError::Migration { .. })));
    harness.upgrade(id, good.logic().0, 1).unwrap();
    assert_eq!(harness.state(id).get(b"a").unwrap(), b"abcd");
}

#[test]
fn each_run_has_fresh_memory_and_globals_and_begins_with_the_start_function() {
    let code = "(call $count) (i32.store8 (i32.const 1) (global.get $count)) (i32.store8 (i32.const 2) (memory.grow (i32.const 1)))
        (call $set_result (i32.const 0) (i32.const 3))";
    let counts = "(global $count (mut i32) (i32.const 5)) (start $count)
        (func $count (global.set $count (i32.add (global.get $count) (i32.const 1)))
            (i32.store8 (i32.const 0) (i32.add (i32.load8_u (i32.const 0)) (i32.const 1))))";
    let mut rig = Rig::new(&(transition(code) + counts));
    for _ in 0..3 {
        assert_eq!(rig.send(b"").unwrap().result, [b'c', 7, 1]);
    }
}

#[test]
fn a_trap_or_a_refusal_undoes_the_message_and_has_our_words() {
    for (code, reason) in [
        ("unreachable", "the module trapped"),
        ("(call $abort (i32.const 0) (i32.const 0) (i32.const 0) (i32.const 0))", "the module trapped"),
        ("(drop (i32.load (i32.const 65533)))", "the module reached outside its memory"),
        ("(call $emit (i32.const -1) (i32.const 2))", "the module reached outside its memory"),
        ("(drop (call $input (i32.const 0))) (call $take (i32.const 65505))", "the module reached outside its memory"),
        ("(drop (i32.div_u (i32.const 1) (local.get $i)))", "the module divided by zero, or a quotient overflowed"),
        ("(call_indirect (i32.const 0))", "the module made an indirect call to no fitting function"),
        ("(call $refuse (i32.const 0) (i32.const 0))", "the module refused it"),
        ("(call $refuse (i32.const 100) (i32.const 1000))", "no[2J é"),
    ] {
        let fields =
            r#"(table 1 funcref) (data (i32.const 100) "no\1b[2J\n\ff \u{202e}é") (data (i32.const 356) "cut")"#;
        let mut rig = Rig::new(&(transition(&format!("{SET_A} {code}")) + fields));
        assert_eq!(rig.send(b"").unwrap_err(), reason, "{code}");
        assert_eq!(rig.harness.state(rig.id).first_from(b""), None);
    }
}
