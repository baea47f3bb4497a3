//! A tally: each message is a word, and the state says how often each word has been sent.

#![no_std]

extern crate alloc;

use alloc::{format, string::ToString};

use lazyledger_guest::{Account, Context, Ignored, export};

export!(transition);

/// Applies one message. Its signature has been checked, and it is no repeat.
fn transition(context: &mut Context, _signer: Account, payload: &[u8]) -> Result<(), Ignored> {
    let word = str::from_utf8(payload).map_err(|_| "a word is text")?;
    if !(1..=32).contains(&word.len()) {
        return Err("a word has 1 to 32 bytes".into());
    }
    let key = format!("count/{word}");
    let count = parse(&context.get(key.as_bytes()).unwrap_or_default()) + 1;
    context.set(key.as_bytes(), count.to_string());
    context.set_result(format!("{word} has {count}"));
    context.emit(format!("counted {word}"));
    Ok(())
}

/// Counts are kept as text, so that `lazyledger app get` shows them as they are.
fn parse(count: &[u8]) -> u64 {
    str::from_utf8(count).ok().and_then(|count| count.parse().ok()).unwrap_or(0)
}
