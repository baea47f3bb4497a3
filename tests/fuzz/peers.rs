#![no_main]

libfuzzer_sys::fuzz_target!(
    init: lazyledger::fuzz::write_seeds("peers"),
    |input: &[u8]| lazyledger::fuzz::check("peers", input)
);
