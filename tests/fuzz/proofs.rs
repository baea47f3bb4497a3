#![no_main]

libfuzzer_sys::fuzz_target!(
    init: lazyledger::fuzz::write_seeds("proofs"),
    |input: &[u8]| lazyledger::fuzz::check("proofs", input)
);
