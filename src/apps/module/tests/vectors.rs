//! The costs of version 1, pinned. If one of these figures changes, clients of different releases disagree.

use std::collections::BTreeMap;

use super::{
    super::{host::Input, limits::Allowance, outline::Entry},
    ALICE, Module, Rig, assemble, module, repeat, transition,
};
use crate::{
    apps::{Application, Context, Ignored, overlay::Overlay},
    chain::Account,
};

/// Its result is the least fuel with which the module's transition passes.
struct Scales(Module);

impl Application for Scales {
    fn logic(&self) -> (&str, u32) {
        self.0.logic()
    }

    fn transition(&self, context: &mut Context, signer: Account, payload: &[u8]) -> Result<(), Ignored> {
        let (mut too_little, mut enough) = (0, 1 << 21);
        while enough - too_little > 1 {
            let (fuel, input) = ((too_little + enough) / 2, Input { sender: &signer.0, payload });
            let passes = self.0.program.run(Entry::Transition, context, input, Allowance { fuel, written: 1 << 20 });
            context.overlay.settle(false);
            context.reply.events.clear();
            *(if passes.is_ok() { &mut enough } else { &mut too_little }) = fuel;
        }
        context.set_result(enough.to_be_bytes())
    }
}

fn fuel(module: Module) -> u64 {
    u64::from_be_bytes(Rig::of(Scales(module)).send(b"payload").unwrap().result.try_into().unwrap())
}

#[test]
fn setting_up_costs_what_it_always_has() {
    let fuel = |fields: &str| fuel(Module::compile(&assemble(&format!("{fields} {}", transition(""))), 1).unwrap());
    assert_eq!(fuel("(memory 0)"), 4051);
    for (fields, more) in [
        ("(memory 3)", 3 * 8192),
        (r#"(import "lazyledger" "height" (func (result i64))) (memory 0)"#, 300),
        ("(memory 0) (func) (global i32 (i32.const 0))", 2 * 40),
        ("(memory 0) (table 100 funcref) (elem (i32.const 0) 0 0 0)", 100 + 4 * 40),
        (r#"(memory 0) (data "seventeen letters")"#, 40 + 2),
        ("(memory 0) (func $first) (start $first)", 40 + 10),
    ] {
        assert_eq!(fuel(fields), 4051 + more, "{fields}");
    }
}

#[test]
fn code_costs_what_it_always_has() {
    let others = r#"(table 1 funcref) (elem (i32.const 0) $empty) (func $empty) (data $spare "12345678")
        (func $wide (param i32) (local i64 i64))"#;
    let fuel = |code: &str| fuel(module(&(transition(code) + others)));
    let (nothing, set) = (fuel(""), "(call $set (i32.const 0) (i32.const 2) (i32.const 0) (i32.const 30))");
    let scan = "(drop (call $first_from (i32.const -1) (i32.const 0) (i32.const 1) (i32.const 1)))";
    let remove = "(call $remove (i32.const 0) (i32.const 2))";
    for (code, more) in [
        ("nop (block)", 0),
        ("(drop (i64.mul (i64.extend8_s (i64.const 2)) (i64.const 3)))", 5),
        ("(drop (i32.rem_u (i32.const 2) (i32.const 3)))", 11),
        ("(i64.store (i32.const 0) (i64.load8_u (i32.const 0)))", 14),
        ("(if (i32.const 0) (then (drop (i32.const 0))))", 3),
        ("(if (i32.const 1) (then (drop (i32.const 0))) (else unreachable))", 7),
        ("(block (br_table 0 0 (i32.const 0)))", 9),
        ("(block (br 0)) return", 6),
        (&repeat(10, ""), 102),
        ("(call $empty)", 18),
        ("(call $wide (i32.const 0))", 22),
        ("(call_indirect (i32.const 0))", 27),
        ("(drop (memory.size)) (data.drop $spare)", 17),
        ("(drop (memory.grow (i32.const 2)))", 16_418),
        ("(memory.fill (i32.const 0) (i32.const 0) (i32.const 807))", 135),
        ("(memory.copy (i32.const 0) (i32.const 9) (i32.const 800))", 135),
        ("(memory.init $spare (i32.const 0) (i32.const 0) (i32.const 8))", 36),
        ("(drop (call $height))", 209),
        ("(drop (call $input (i32.const 1))) (call $take (i32.const 0))", 426),
        ("(drop (call $get (i32.const -1) (i32.const 0) (i32.const 2)))", 4214),
        (set, 8244),
        (&format!("{set} (drop (call $get (i32.const -1) (i32.const 0) (i32.const 2)))"), 8244 + 4214 + 30),
        (remove, 8212),
        (scan, 10_214),
        (&format!("{set} {scan}"), 8244 + 10_214 + 36),
        (&format!("{remove} {scan}"), 8212 + 10_214 + 200),
        (&format!("(call $remove (i32.const 1) (i32.const 2)) {scan}"), 8212 + 10_214),
        ("(call $call (i32.const 0) (i32.const 0) (i32.const 5))", 200_248),
        ("(call $set_result (i32.const 0) (i32.const 5)) (call $emit (i32.const 0) (i32.const 5))", 430),
    ] {
        assert_eq!(fuel(code) - nothing, more, "{code}");
    }
}

#[test]
fn the_allowances_are_what_they_always_were() {
    let calls = (1..5).filter_map(Allowance::of_call);
    let all = [Allowance::SHARE, Allowance::START, Allowance::MIGRATION].into_iter().chain(calls);
    let expected = [
        (500_000, 4096),
        (1_000_000_000, 1 << 24),
        (8_000_000_000, 1 << 26),
        (200_000, 1536),
        (100_000, 768),
        (50_000, 384),
    ];
    assert_eq!(all.map(|allowance| (allowance.fuel, allowance.written)).collect::<Vec<_>>(), expected);
}

#[test]
fn a_scan_gives_up_when_it_has_passed_more_removed_keys_than_it_can_pay_for() {
    let (stored, descriptor) = (BTreeMap::new(), crate::apps::currency::descriptor(&[(ALICE, 1)]));
    let (id, overlay, calls) = (descriptor.id(), &mut Overlay::new(&stored), &mut Vec::new());
    let mut context =
        Context { id, descriptor: &descriptor, height: 1, overlay, calls, depth: 0, reply: Default::default() };
    (0..100).for_each(|key| context.remove(&[key]));
    context.set(&[100], "last");
    assert_eq!(context.first_within(id, &[], &[], 10), (None, 11));
    assert_eq!(context.first_within(id, &[], &[], 100), (Some((vec![100], b"last".to_vec())), 100));
}
