//! The tally's second version, which keeps a total too. Copy it over `lib.rs`, build, and upgrade the instance.

#![no_std]

extern crate alloc;

use alloc::{format, string::ToString};

use lazyledger_guest::{Account, Context, Ignored, export};

export!(transition, migrate);

/// Runs once, at the upgrade's first height, on the state that the first version has left.
fn migrate(context: &mut Context) -> Result<(), Ignored> {
    let total: u64 = context.prefix(b"count/").map(|(_, count)| parse(&count)).sum();
    context.set(b"total", total.to_string());
    Ok(())
}

fn transition(context: &mut Context, _signer: Account, payload: &[u8]) -> Result<(), Ignored> {
    let word = str::from_utf8(payload).map_err(|_| "a word is text")?;
    if !(1..=32).contains(&word.len()) {
        return Err("a word has 1 to 32 bytes".into());
    }
    let (count, total) = (add_one(context, &format!("count/{word}")), add_one(context, "total"));
    context.set_result(format!("{word} has {count} of {total}"));
    context.emit(format!("counted {word}"));
    Ok(())
}

fn add_one(context: &mut Context, key: &str) -> u64 {
    let count = parse(&context.get(key.as_bytes()).unwrap_or_default()) + 1;
    context.set(key.as_bytes(), count.to_string());
    count
}

fn parse(count: &[u8]) -> u64 {
    str::from_utf8(count).ok().and_then(|count| count.parse().ok()).unwrap_or(0)
}
