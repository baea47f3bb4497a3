//! Writing a LazyLedger application as a WebAssembly module, for version 1 of the host.
//!
//! Each step is a plain function, and [`export!`] hands them to the host. Every step begins on fresh memory, so only
//! what it writes through its [`Context`] lasts. The library brings an allocator, and turns a panic into a trap.

#![no_std]
#![warn(missing_docs)]

extern crate alloc;

mod context;
#[doc(hidden)]
pub mod entry;
mod heap;
mod host;
mod state;

use alloc::{borrow::Cow, string::String};

pub use context::Context;
pub use state::State;

/// A signer's address.
pub type Account = [u8; 32];
/// An instance's id.
pub type Id = [u8; 32];

/// Why a message has no effect. Whatever the step wrote or called is undone.
#[derive(Debug)]
pub struct Ignored(pub Cow<'static, str>);

impl From<&'static str> for Ignored {
    fn from(reason: &'static str) -> Self {
        Self(reason.into())
    }
}

impl From<String> for Ignored {
    fn from(reason: String) -> Self {
        Self(reason.into())
    }
}

/// Exports the functions of these names, as in `export!(start, transition)`. Only `transition` is required.
///
/// Each returns `Result<(), Ignored>`:
/// - `start(&mut Context)` writes the first state, or refuses the parameters.
/// - `transition(&mut Context, signer: Account, payload: &[u8])` applies a message.
/// - `called(&mut Context, caller: Id, request: &[u8])` takes a call from a dependency.
/// - `pay_fee(&mut Context, payer: Account, collector: Account, amount: u64)` makes it a currency.
/// - `migrate(&mut Context)` rewrites the state when an instance is upgraded to this module.
#[macro_export]
macro_rules! export {
    ($($step:ident),+ $(,)?) => {$(
        const _: () = {
            #[unsafe(export_name = stringify!($step))]
            extern "C" fn exported() {
                $crate::entry::$step($step)
            }
        };
    )+};
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    core::arch::wasm32::unreachable()
}
