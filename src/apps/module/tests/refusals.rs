//! The modules that no client runs.

use super::{Module, assemble, transition};
use crate::{
    apps::{AppError, Application},
    da::Hash,
};

const LEAST: &str = r#"(memory 1) (func (export "transition"))"#;

#[track_caller]
fn assert_bytes_refused(bytes: &[u8], version: u32, words: &str) {
    match Module::compile(bytes, version) {
        Err(AppError::Module(cause)) => assert!(cause.contains(words), "{cause}"),
        other => panic!("{other:?}"),
    }
}

#[track_caller]
fn assert_refused(fields: &str, words: &str) {
    assert_bytes_refused(&assemble(fields), 1, words);
}

/// `fields(limit)` is accepted, and one more is not.
#[track_caller]
fn assert_limit(limit: usize, words: &str, fields: impl Fn(usize) -> String) {
    Module::compile(&assemble(&fields(limit)), 1).unwrap();
    assert_refused(&fields(limit + 1), words);
}

#[test]
fn a_module_is_named_by_the_hash_of_its_bytes() {
    let bytes = assemble(LEAST);
    let module = Module::compile(&bytes, Module::VERSION).unwrap();
    assert_eq!(module.hash(), Hash::of(&bytes));
    assert_eq!(module.logic(), (&format!("wasm:{}", Hash::of(&bytes))[..], 1));
}

#[test]
fn other_formats_and_versions_are_refused() {
    let bytes = assemble(LEAST);
    assert_bytes_refused(b"", 1, "not a WebAssembly module");
    assert_bytes_refused(b"\0asm\x0d\0\x01\0", 1, "not a WebAssembly module");
    assert_bytes_refused(b"\n (module)", 1, "text format");
    assert_bytes_refused(&bytes[..bytes.len() - 1], 1, "not valid");
    assert_bytes_refused(&bytes, 2, "upgrade lazyledger");
    assert_bytes_refused(&bytes, 0, "version 0");
}

#[test]
fn a_module_has_at_most_a_mebibyte() {
    let padded = |length| assemble(&format!(r#"{LEAST} (@custom "" "{}")"#, "x".repeat(length)));
    let room = Module::MAX_BYTES + 100_000 - padded(100_000).len();
    assert_eq!(padded(room).len(), 1 << 20);
    Module::compile(&padded(room), 1).unwrap();
    assert_bytes_refused(&padded(room + 1), 1, "too large");
}

#[test]
fn imports_and_exports_must_be_the_hosts() {
    let importing = |import: &str| format!("(import {import}) {LEAST}");
    assert_refused(&importing(r#""wasi" "clock\1b" (func)"#), "imports wasi.clock, which the host does not have");
    assert_refused(&importing(r#""lazyledger" "height" (func (result i32))"#), "another type");
    assert_refused(&importing(r#""lazyledger" "height" (global i64)"#), "another type");
    assert_refused("(memory 1)", "does not export the function `transition`");
    assert_refused(r#"(func (export "transition"))"#, "no memory");
    assert_refused(r#"(memory 1) (func (export "transition") (param i32))"#, "`transition` must be a function");
    assert_refused(&format!(r#"{LEAST} (global (export "start") i32 (i32.const 0))"#), "`start` must be a function");
}

#[test]
fn floats_are_refused_wherever_they_are() {
    let with = |field: &str| format!("{LEAST} {field}");
    assert_refused(&with("(func (drop (f64.const 1)))"), "use integers (F64Const at byte");
    for field in ["(func (param f32))", "(func (local f64))", "(global f32 (f32.const 0))"] {
        assert_refused(&with(field), "floating-point numbers");
    }
    for code in [
        "f32.add",
        "f64.load",
        "f32.convert_i32_s",
        "i32.trunc_sat_f32_s",
        "i64.reinterpret_f64",
        "f64.lt",
        "i32.trunc_f64_u",
    ] {
        assert_refused(&with(&format!("(func unreachable {code} drop)")), "floating-point numbers");
    }
}

#[test]
fn later_features_are_refused() {
    for field in [
        "(func (drop (v128.const i64x2 0 0)))",
        "(func (drop (i32.atomic.load (i32.const 0))))",
        "(func (return_call 0))",
        "(func (result i32 i32) unreachable)",
        "(func (param externref))",
        "(global i32 (i32.add (i32.const 1) (i32.const 1)))",
        "(memory 1)",
        "(tag)",
    ] {
        assert_refused(&format!("{LEAST} {field}"), "a feature that modules may not");
    }
    for memory in ["(memory 1 1 shared)", "(memory i64 1)"] {
        assert_refused(&format!("{memory} {}", transition("")), "a feature that modules may not");
    }
    assert_refused(&format!("{LEAST} (table 1 funcref) (func (drop (table.size)))"), "the instruction TableSize");
}

#[test]
fn code_cannot_name_what_metering_adds() {
    assert_refused(&format!("{LEAST} (func (global.set 0 (i64.const 1000000)))"), "not valid");
    assert_refused(&format!("{LEAST} (func (drop (local.get 0)))"), "not valid");
    assert_refused(&format!("{LEAST} (func (br 1))"), "not valid");
}

#[test]
fn each_count_has_its_limit() {
    let many = |field: &'static str| move |count| format!("{LEAST} {}", field.repeat(count));
    assert_limit(8191, "8192 functions", many("(func)"));
    assert_limit(8192, "8192 types", many("(type (func))"));
    assert_limit(8192, "8192 globals", many("(global i32 (i32.const 0))"));
    assert_limit(8192, "8192 data segments", many(r#"(data "")"#));
    assert_limit(8192, "8192 element segments", many("(elem func)"));
    assert_limit(1, "1 table", many("(table 1 funcref)"));
    assert_limit(8192, "8192 slots", |count| format!("{LEAST} (table {count} funcref)"));
    assert_limit(64, "64 parameters", |count| format!("{LEAST} (func (param {}))", "i32 ".repeat(count)));
    assert_limit(4096, "4096 parameters, locals", |count| format!("{LEAST} (func (local {}))", "i64 ".repeat(count)));
    let nested = |open: &'static str, close: &'static str| {
        move |count| format!("{LEAST} (func {} {})", open.repeat(count), close.repeat(count))
    };
    assert_limit(4096, "4096 parameters, locals and operands", nested("i32.const 0 ", "drop "));
    assert_limit(4095, "4096 blocks", nested("block ", "end "));
    assert_limit(8192, "8192 targets", |count| format!("{LEAST} (func i32.const 0 br_table 0 {})", "0 ".repeat(count)));
    let height = r#"(import "lazyledger" "height" (func (result i64)))"#;
    assert_limit(32, "32 imports", |count| height.repeat(count) + LEAST);
    let exports = |count| (0..count).map(|name| format!(r#"(export "{name}" (func 0))"#)).collect::<String>();
    assert_limit(8191, "8192 exports", |count| exports(count) + LEAST);
}

#[test]
fn a_short_message_can_set_up_any_module() {
    assert_limit(60, "setting it up costs", |pages| format!("(memory {pages}) {}", transition("")));
    assert_refused(&format!("(memory 65) {}", transition("")), "64 pages");
    assert_limit(65_535, "outside its memory", |at| format!(r#"{LEAST} (data (i32.const {at}) "x")"#));
    assert_refused(&format!(r#"{LEAST} (data (i32.const -1) "x")"#), "outside its memory");
    assert_limit(3, "outside its table", |at| format!("{LEAST} (table 4 funcref) (elem (i32.const {at}) 0)"));
}
