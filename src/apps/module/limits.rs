//! The limits of version 1. They decide states, so a change to any of them is a new version.

use crate::{apps::message::HEAD, da::share};

pub(super) const MODULE_BYTES: usize = 1 << 20;
/// The most types, functions, globals, exports, table slots, element segments, data segments and targets
/// of one branch, each.
pub(super) const ITEMS: u32 = 8192;
pub(super) const IMPORTS: u32 = 32;
pub(super) const PARAMETERS: u32 = 64;
/// The most blocks that lie in one another.
pub(super) const NESTING: u32 = 4096;
/// Pages of 64 KiB.
pub(super) const PAGES: u32 = 64;

/// The most parameters, locals and operands that one function holds at once.
pub(super) const FRAME_SLOTS: u32 = 4096;
/// What a running function takes of the stack, beyond those.
pub(super) const FRAME_OVERHEAD: u32 = 16;
pub(super) const STACK_SLOTS: u32 = 65_536;

pub(super) const KEY_BYTES: usize = 256;
pub(super) const VALUE_BYTES: usize = 65_536;
pub(super) const REQUEST_BYTES: usize = 1024;
pub(super) const REASON_BYTES: usize = 256;
/// The most calls to other instances from one run.
pub(super) const CALLS: u32 = 8;
/// A message's shares beyond these add nothing to its allowance.
const SHARES: usize = 256;

/// What one run may use.
///
/// A block has no pool that junk could drain. Each message brings an allowance by the room that it takes, and pays
/// from it for the allowances of its calls. So the block's size bounds all the work that follows from it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Allowance {
    pub(super) fuel: u64,
    /// Bytes of the keys and values that are set or removed.
    pub(super) written: u64,
}

impl Allowance {
    pub(super) const SHARE: Self = Self { fuel: 500_000, written: 4096 };
    pub(super) const START: Self = Self { fuel: 1_000_000_000, written: 16 << 20 };
    pub(super) const MIGRATION: Self = Self { fuel: 8_000_000_000, written: 64 << 20 };

    pub(super) fn of_message(payload_bytes: usize) -> Self {
        let shares = share::count(HEAD + payload_bytes).min(SHARES) as u64;
        Self { fuel: Self::SHARE.fuel * shares, written: Self::SHARE.written * shares }
    }

    /// For the call that is this many in a row from a message.
    pub(super) fn of_call(depth: u32) -> Option<Self> {
        match depth {
            1 => Some(Self { fuel: 200_000, written: 1536 }),
            2 => Some(Self { fuel: 100_000, written: 768 }),
            3 => Some(Self { fuel: 50_000, written: 384 }),
            _ => None,
        }
    }
}
