//! The costs of version 1, in fuel. They decide states, so a change to any of them is a new version.
//!
//! A unit is meant to take about a nanosecond at most. Only loads that keep missing the cache take several times that.

use wasmparser::Operator;

/// Setting a module up, which every run begins with.
pub(super) const SETUP: u64 = 4000;
pub(super) const IMPORT: u64 = 300;
/// For each function, global, segment and element.
pub(super) const ITEM: u64 = 40;
pub(super) const TABLE_SLOT: u64 = 1;
/// For each page of memory, at the start or when it grows.
pub(super) const PAGE: u64 = 8192;
/// Data segments and bulk memory instructions cost one unit for every `1 << BULK_SHIFT` bytes.
pub(super) const BULK_SHIFT: u32 = 3;

/// For each stretch of instructions that is paid for at once.
pub(super) const STRETCH: u64 = 2;
/// Entering a function costs this, and one more for each of its parameters and locals.
pub(super) const ENTER: u64 = 8;

/// Any function of the host's. Each byte that it takes from the module or finds for it costs one more.
pub(super) const HOST: u64 = 200;
pub(super) const GET: u64 = 4000;
pub(super) const SCAN: u64 = 10_000;
/// For each key that a scan passes because this block has removed it.
pub(super) const PASSED: u64 = 200;
/// Setting or removing.
pub(super) const WRITE: u64 = 8000;

/// An instruction's cost, or nothing if it is not allowed. Validation has ruled out all that came after version 2 of
/// WebAssembly, and floats and vectors.
pub(super) fn of(operator: &Operator) -> Option<u64> {
    use Operator::*;
    Some(match operator {
        Nop | Block { .. } | Loop { .. } | Else | End => 0,
        If { .. } | Br { .. } | BrIf { .. } | Return => 2,
        BrTable { .. } | Call { .. } => 8,
        CallIndirect { .. } => 16,
        // A chain of loads can miss the cache at every step.
        I32Load { .. } | I32Load8S { .. } | I32Load8U { .. } | I32Load16S { .. } | I32Load16U { .. } => 8,
        I64Load { .. } | I64Load8S { .. } | I64Load8U { .. } | I64Load16S { .. } | I64Load16U { .. } => 8,
        I64Load32S { .. } | I64Load32U { .. } => 8,
        I32Store { .. } | I32Store8 { .. } | I32Store16 { .. } => 4,
        I64Store { .. } | I64Store8 { .. } | I64Store16 { .. } | I64Store32 { .. } => 4,
        I32DivS | I32DivU | I32RemS | I32RemU | I64DivS | I64DivU | I64RemS | I64RemU => 8,
        MemorySize { .. } | DataDrop { .. } => 8,
        MemoryCopy { .. } | MemoryFill { .. } | MemoryInit { .. } | MemoryGrow { .. } => 32,
        // Compilers use a table only for indirect calls, so it stays as it was set up.
        TableGet { .. } | TableSet { .. } | TableSize { .. } | TableGrow { .. } | TableFill { .. } => return None,
        TableCopy { .. } | TableInit { .. } | ElemDrop { .. } => return None,
        RefNull { .. } | RefIsNull | RefFunc { .. } => return None,
        _ => 1,
    })
}
