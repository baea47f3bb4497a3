//! An allocator that needs no setting up, since every step begins on fresh memory.
//!
//! Sizes are rounded up to a power of two. A freed block goes on the list for its size, so a migration can go through
//! any number of entries in little memory.

use core::{
    alloc::{GlobalAlloc, Layout},
    arch::wasm32::{memory_grow, memory_size},
    cell::Cell,
    ptr::{null_mut, with_exposed_provenance_mut},
};

const PAGE: usize = 1 << 16;
/// The smallest block, and the alignment of all. Nothing in an application needs more.
const ALIGN: usize = 16;

unsafe extern "C" {
    /// The linker puts it after the stack and the data.
    static __heap_base: u8;
}

struct Heap {
    /// How many bytes have been cut into blocks.
    used: Cell<usize>,
    /// For each size, the first free block. Each begins with the address of the next.
    free: [Cell<*mut u8>; usize::BITS as usize],
}

// SAFETY: a module has one thread.
unsafe impl Sync for Heap {}

#[global_allocator]
static HEAP: Heap = Heap { used: Cell::new(0), free: [const { Cell::new(null_mut()) }; usize::BITS as usize] };

impl Heap {
    /// The size of the block for `layout`, and the list of such blocks.
    fn class(&self, layout: Layout) -> (usize, &Cell<*mut u8>) {
        let size = layout.size().max(ALIGN).next_power_of_two();
        (size, &self.free[size.trailing_zeros() as usize])
    }

    fn cut(&self, size: usize) -> *mut u8 {
        let start = (&raw const __heap_base).addr().next_multiple_of(ALIGN) + self.used.get();
        let missing = (start + size).div_ceil(PAGE).saturating_sub(memory_size::<0>());
        // The host ends the step if the memory may not grow so far.
        if missing > 0 {
            memory_grow::<0>(missing);
        }
        self.used.set(self.used.get() + size);
        with_exposed_provenance_mut(start)
    }
}

// SAFETY: a block is cut once, lies within the memory, and is either in use or on one list.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if layout.align() > ALIGN {
            return null_mut();
        }
        let (size, list) = self.class(layout);
        let block = list.get();
        if block.is_null() {
            return self.cut(size);
        }
        // SAFETY: `dealloc` has written the next block's address there.
        list.set(unsafe { block.cast::<*mut u8>().read() });
        block
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let next = self.class(layout).1.replace(block);
        // SAFETY: the block is ours again, and is aligned and large enough for an address.
        unsafe { block.cast::<*mut u8>().write(next) };
    }
}
