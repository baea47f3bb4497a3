#![no_main]

libfuzzer_sys::fuzz_target!(
    init: lazyledger::fuzz::write_seeds("shares"),
    |input: &[u8]| lazyledger::fuzz::check("shares", input)
);
