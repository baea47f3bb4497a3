#![no_main]

libfuzzer_sys::fuzz_target!(
    init: lazyledger::fuzz::write_seeds("queries"),
    |input: &[u8]| lazyledger::fuzz::check("queries", input)
);
