#![no_main]

libfuzzer_sys::fuzz_target!(
    init: lazyledger::fuzz::write_seeds("modules"),
    |input: &[u8]| lazyledger::fuzz::check("modules", input)
);
