//! Small modules in the text format, run by the engine that clients run.

mod interface;
mod limits;
mod refusals;
mod vectors;

use super::Module;
use crate::{
    apps::{Application, Descriptor, Harness, Logics, Reply},
    chain::Account,
    da::Hash,
};

const ALICE: Account = Account([1; 32]);

/// Every import, a page of memory, and `$show`, which emits what the host has found, or `none`.
const PRELUDE: &str = r#"
    (import "lazyledger" "input" (func $input (param i32) (result i32)))
    (import "lazyledger" "take" (func $take (param i32)))
    (import "lazyledger" "height" (func $height (result i64)))
    (import "lazyledger" "get" (func $get (param i32 i32 i32) (result i32)))
    (import "lazyledger" "first_from" (func $first_from (param i32 i32 i32 i32) (result i32)))
    (import "lazyledger" "set" (func $set (param i32 i32 i32 i32)))
    (import "lazyledger" "remove" (func $remove (param i32 i32)))
    (import "lazyledger" "call" (func $call (param i32 i32 i32)))
    (import "lazyledger" "set_result" (func $set_result (param i32 i32)))
    (import "lazyledger" "emit" (func $emit (param i32 i32)))
    (import "lazyledger" "refuse" (func $refuse (param i32 i32)))
    (import "env" "abort" (func $abort (param i32 i32 i32 i32)))
    (memory 1)
    (data (i32.const 0) "abcdnone")
    (func $show (param $length i32)
        (if (i32.lt_s (local.get $length) (i32.const 0)) (then (call $emit (i32.const 4) (i32.const 4)) (return)))
        (call $take (i32.const 2000))
        (call $emit (i32.const 2000) (local.get $length)))"#;

fn assemble(fields: &str) -> Vec<u8> {
    wat::parse_str(format!("(module {fields})")).unwrap()
}

/// A module with the prelude and these fields.
fn module(fields: &str) -> Module {
    Module::compile(&assemble(&format!("{PRELUDE} {fields}")), 1).unwrap()
}

/// A transition with this code, and with the local `$i`.
fn transition(code: &str) -> String {
    format!(r#"(func (export "transition") (local $i i32) {code})"#)
}

/// Code that runs `code` with `$i` from 0 to `times`, less one.
fn repeat(times: usize, code: &str) -> String {
    let next = "(local.tee $i (i32.add (local.get $i) (i32.const 1)))";
    format!("(local.set $i (i32.const 0)) (loop {code} (br_if 0 (i32.lt_u {next} (i32.const {times}))))")
}

/// One instance of an application.
struct Rig {
    harness: Harness,
    id: Hash,
}

impl Rig {
    fn of(application: impl Application + 'static) -> Self {
        let descriptor = Descriptor::new(&application, b"parameters".to_vec(), Vec::new());
        let id = descriptor.id();
        Self { harness: Harness::new(Logics::default().with(application), vec![descriptor]).unwrap(), id }
    }

    fn new(fields: &str) -> Self {
        Self::of(module(fields))
    }

    fn send(&mut self, payload: &[u8]) -> Result<Reply, String> {
        self.harness.send(self.id, ALICE, payload).unwrap().map_err(|reason| reason.to_string())
    }
}

/// What a transition with this code makes of a short message.
fn outcome(code: &str) -> Result<Reply, String> {
    Rig::new(&transition(code)).send(b"payload")
}
