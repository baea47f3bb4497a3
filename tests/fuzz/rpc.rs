#![no_main]

libfuzzer_sys::fuzz_target!(
    init: lazyledger::fuzz::write_seeds("rpc"),
    |input: &[u8]| lazyledger::fuzz::check("rpc", input)
);
