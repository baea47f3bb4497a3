//! Each limit on a run, from both sides.

use std::sync::Arc;

use wasmi::TrapCode;

use super::{
    super::{outline::Outline, program::Program, rewrite::rewrite, stop::Stop},
    ALICE, Module, Rig, assemble, module, outcome, repeat, transition,
};
use crate::{
    apps::{AppError, Application, Descriptor, Harness, Logics, Scan, View, message::HEAD},
    da::share,
};

/// The longest payload that takes this many shares.
fn payload(shares: usize) -> Vec<u8> {
    vec![0; share::capacity(shares) - HEAD]
}

/// In a message of this many shares `code(limit)` is accepted, and one more is not.
#[track_caller]
fn assert_limit(shares: usize, limit: usize, words: &str, code: impl Fn(usize) -> String) {
    let send = |count| Rig::new(&transition(&code(count))).send(&payload(shares));
    send(limit).unwrap();
    let reason = send(limit + 1).unwrap_err();
    assert!(reason.contains(words), "{reason}");
}

fn set(key: usize, value: usize) -> String {
    format!("(call $set (i32.const 0) (i32.const {key}) (i32.const 0) (i32.const {value}))")
}

fn call(request: usize) -> String {
    format!("(call $call (i32.const 0) (i32.const 0) (i32.const {request}))")
}

#[test]
fn fuel_grows_with_the_shares_up_to_a_cap() {
    let reads = |times| repeat(times, "(drop (call $get (i32.const -1) (i32.const 0) (i32.const 0)))");
    assert_limit(1, 114, "out of fuel", reads);
    assert_limit(2, 233, "out of fuel", reads);
    assert_limit(256, 30_313, "out of fuel", reads);
    assert_limit(300, 30_313, "out of fuel", reads);
    Rig::new(&transition(&reads(233))).send(&[payload(1), vec![0]].concat()).unwrap();
}

#[test]
fn no_loop_runs_for_ever() {
    for code in ["(loop (br 0))", "(loop (br_table 0 0 (local.get $i)))", "(loop (block (br_if 1 (i32.const 1))))"] {
        assert_eq!(outcome(code).unwrap_err(), "the module ran out of fuel");
    }
    let mut rig = Rig::new(&(transition("") + "(start $spin) (func $spin (loop (br 0)))"));
    assert_eq!(rig.send(b"").unwrap_err(), "the module ran out of fuel");
}

#[test]
fn the_stack_ends_at_our_limit_for_small_frames_and_for_large_ones() {
    for (locals, deepest) in [(0, 3447), (4093, 14)] {
        let down = format!(
            "(func $down (param i32) (local {}) (if (local.get 0) (then (call $down (i32.sub (local.get 0) (i32.const 1))))))",
            "i64 ".repeat(locals)
        );
        let send = |depth| Rig::new(&(transition(&format!("(call $down (i32.const {depth}))")) + &down)).send(b"");
        send(deepest).unwrap();
        assert_eq!(send(deepest + 1).unwrap_err(), "the module ran out of stack");
    }
}

#[test]
fn every_way_out_of_a_function_gives_its_stack_back() {
    for way in ["", "return", "br 0", "i32.const 1 br_if 0", "i32.const 0 br_table 0 0"] {
        let leaf = format!("(func $leaf (result i32) (local {}) i32.const 7 {way})", "i32 ".repeat(1000));
        let code = repeat(100, "(if (i32.ne (call $leaf) (i32.const 7)) (then unreachable))");
        Rig::new(&(transition(&code) + &leaf)).send(b"").expect(way);
    }
}

#[test]
fn memory_grows_to_its_limit_and_is_paid_for() {
    let grow = |pages| format!("(drop (memory.grow (i32.const {pages})))");
    assert_limit(2, 63, "more memory than it may have", grow);
    assert_limit(1, 59, "out of fuel", grow);
    assert!(outcome(&grow(u32::MAX as usize)).unwrap_err().contains("more memory"));
    let own_limit = Module::compile(&assemble(&format!("(memory 1 2) {}", transition(&grow(2)))), 1).unwrap();
    assert!(Rig::of(own_limit).send(b"").unwrap_err().contains("more memory"));
}

#[test]
fn a_machine_that_lacks_memory_stops_the_runner_and_the_module_never_knows() {
    let bytes = assemble(&format!("(memory 1 2) {}", transition("(drop (memory.grow (i32.const 1)))")));
    let mut outline = Outline::read(&bytes).unwrap();
    // The interpreter alone is told that the memory cannot grow.
    outline.sections.insert(wasm_encoder::SectionId::Memory.into(), &[1, 1, 1, 1]);
    let program = Arc::new(Program::new(&rewrite(&outline), outline).unwrap());
    let mut rig = Rig::of(Module { program, ..Module::compile(&bytes, 1).unwrap() });
    assert_eq!(rig.harness.send(rig.id, ALICE, b""), Err(AppError::Host("it is out of memory".into())));
}

#[test]
fn the_interpreters_own_limits_are_no_verdict_on_a_message() {
    let own = [TrapCode::StackOverflow, TrapCode::OutOfSystemMemory, TrapCode::OutOfFuel].map(wasmi::Error::from);
    for error in own.into_iter().chain([wasmi::Error::new("anything else")]) {
        assert!(matches!(Stop::of_error(&error), Stop::Failed(_)), "{error}");
    }
}

#[test]
fn keys_values_and_bytes_written_are_limited() {
    assert_limit(1, 256, "a key has at most 256 bytes", |key| set(key, 0));
    assert_limit(1, 256, "a key has at most", |key| format!("(call $remove (i32.const 0) (i32.const {key}))"));
    let grown = |value| format!("(drop (memory.grow (i32.const 1))) {}", set(1, value));
    assert_limit(20, 65_536, "a value has at most 65536 bytes", grown);
    assert_limit(1, 2086, "wrote more bytes", |value| set(5, 2000) + &set(5, value));
    assert_limit(2, 8191, "wrote more bytes", |value| set(1, value));
}

#[test]
fn replies_are_limited() {
    assert_limit(1, 1024, "1024 bytes", |length| format!("(call $set_result (i32.const 0) (i32.const {length}))"));
    assert_limit(1, 16, "16 events", |times| repeat(times, "(call $emit (i32.const 0) (i32.const 1))"));
}

#[test]
fn calls_are_limited_and_paid_for_by_the_caller() {
    assert_limit(1, 1024, "a request has at most", call);
    assert_limit(1, 2, "out of fuel", |times| repeat(times, &call(0)));
    assert_limit(1, 2560, "wrote more bytes", |value| call(0) + &set(0, value));
    assert_limit(10, 8, "at most 8 calls", |times| repeat(times, &call(0)));
}

#[test]
fn a_chain_has_at_most_three_calls() {
    // Each notes that it was reached, and passes the rest of the ids on to the first of them.
    let relay = module(&format!(
        r#"(func (export "transition") (export "called") (local $i i32) {}
            (local.set $i (call $input (i32.const 1))) (call $take (i32.const 100))
            (if (local.get $i) (then (call $call (i32.const 100) (i32.const 132) (i32.sub (local.get $i) (i32.const 32))))))"#,
        set(1, 1)
    ));
    let mut chain = vec![Descriptor::new(&relay, Vec::new(), Vec::new())];
    for link in 0..4 {
        chain.push(Descriptor::new(&relay, Vec::new(), vec![chain[link].id()]));
    }
    let ids: Vec<_> = chain.iter().map(Descriptor::id).collect();
    for (calls, expected) in [(3, [true, true, true, true, false]), (4, [true, true, true, false, false])] {
        let mut harness = Harness::new(Logics::default().with(relay.clone()), chain.clone()).unwrap();
        harness.send(ids[0], ALICE, &crate::da::Hash::join(&ids[1..=calls])).unwrap().unwrap();
        let reached: Vec<_> = ids.iter().map(|id| harness.state(*id).get(b"a").is_some()).collect();
        assert_eq!(reached, expected);
    }
}

#[test]
fn a_start_writes_and_a_migration_moves_a_hundred_thousand_entries() {
    let fill = repeat(100_000, &format!("(i32.store (i32.const 1) (local.get $i)) {}", set(33, 8)));
    let first = module(&format!(r#"(func (export "start") (local $i i32) {fill}) {}"#, transition("")));
    // Each key moves from `a` to `b`, and the scan goes on from where it was.
    let second = module(&format!(
        r#"(func (export "migrate")
            (i32.store8 (i32.const 104) (i32.const 97))
            (loop
                (if (i32.lt_s (call $first_from (i32.const -1) (i32.const 104) (i32.const 33) (i32.const 1)) (i32.const 0))
                    (then return))
                (call $take (i32.const 100))
                (call $remove (i32.const 104) (i32.const 33))
                (i32.store8 (i32.const 104) (i32.const 98))
                (call $set (i32.const 104) (i32.const 33) (i32.const 137) (i32.const 8))
                (i32.store8 (i32.const 104) (i32.const 97))
                (br 0))) {}"#,
        transition("")
    ));
    let descriptor = Descriptor::new(&first, Vec::new(), Vec::new());
    let (id, logics) = (descriptor.id(), Logics::default().with(first).with(second.clone()));
    let mut harness = Harness::new(logics, vec![descriptor]).unwrap();
    harness.upgrade(id, second.logic().0, 1).unwrap();
    assert_eq!([b"a", b"b"].map(|prefix| harness.state(id).prefix(prefix).count()), [0, 100_000]);
}
