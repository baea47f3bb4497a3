#![no_main]

libfuzzer_sys::fuzz_target!(
    init: lazyledger::fuzz::write_seeds("transactions"),
    |input: &[u8]| lazyledger::fuzz::check("transactions", input)
);
