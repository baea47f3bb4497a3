//! The host's functions, made safe. Only `take` writes to the module's memory.

use alloc::vec::Vec;

mod raw {
    #[link(wasm_import_module = "lazyledger")]
    unsafe extern "C" {
        pub(super) safe fn input(which: u32) -> i32;
        pub(super) unsafe fn take(to: *mut u8);
        pub(super) safe fn height() -> u64;
        pub(super) safe fn get(source: i32, key: *const u8, length: usize) -> i32;
        pub(super) safe fn first_from(source: i32, key: *const u8, length: usize, prefix: usize) -> i32;
        pub(super) safe fn set(key: *const u8, key_length: usize, value: *const u8, length: usize);
        pub(super) safe fn remove(key: *const u8, length: usize);
        pub(super) safe fn call(target: *const u8, request: *const u8, length: usize);
        pub(super) safe fn set_result(result: *const u8, length: usize);
        pub(super) safe fn emit(event: *const u8, length: usize);
        pub(super) safe fn refuse(reason: *const u8, length: usize) -> !;
    }
}

pub(crate) enum Input {
    Sender = 0,
    Payload = 1,
    Id = 2,
    Parameters = 3,
    Dependencies = 4,
}

/// What the host has just found. `length` is what it answered.
fn take(length: i32) -> Option<Vec<u8>> {
    let length = usize::try_from(length).ok()?;
    let mut bytes = Vec::with_capacity(length);
    // SAFETY: the host writes exactly `length` bytes, and there is room for them.
    unsafe {
        raw::take(bytes.as_mut_ptr());
        bytes.set_len(length);
    }
    Some(bytes)
}

/// The same with no allocation, if it has `N` bytes.
fn take_fixed<const N: usize>(length: i32) -> Option<[u8; N]> {
    if usize::try_from(length) != Ok(N) {
        return None;
    }
    let mut bytes = [0; N];
    // SAFETY: the host writes exactly `N` bytes.
    unsafe { raw::take(bytes.as_mut_ptr()) };
    Some(bytes)
}

pub(crate) fn input(which: Input) -> Vec<u8> {
    take(raw::input(which as u32)).unwrap_or_default()
}

pub(crate) fn fixed_input<const N: usize>(which: Input) -> [u8; N] {
    take_fixed(raw::input(which as u32)).expect("the host gives this input at a fixed length")
}

pub(crate) fn height() -> u64 {
    raw::height()
}

pub(crate) fn get(source: i32, key: &[u8]) -> Option<Vec<u8>> {
    take(raw::get(source, key.as_ptr(), key.len()))
}

pub(crate) fn get_fixed<const N: usize>(source: i32, key: &[u8]) -> Option<[u8; N]> {
    take_fixed(raw::get(source, key.as_ptr(), key.len()))
}

/// The first entry from `key` on that shares its first `prefix` bytes.
pub(crate) fn first_from(source: i32, key: &[u8], prefix: usize) -> Option<(Vec<u8>, Vec<u8>)> {
    let found = take(raw::first_from(source, key.as_ptr(), key.len(), prefix))?;
    let (key_length, entry) = found.split_first_chunk()?;
    let (key, value) = entry.split_at(u32::from_le_bytes(*key_length) as usize);
    Some((key.to_vec(), value.to_vec()))
}

pub(crate) fn set(key: &[u8], value: &[u8]) {
    raw::set(key.as_ptr(), key.len(), value.as_ptr(), value.len());
}

pub(crate) fn remove(key: &[u8]) {
    raw::remove(key.as_ptr(), key.len());
}

pub(crate) fn call(target: &[u8; 32], request: &[u8]) {
    raw::call(target.as_ptr(), request.as_ptr(), request.len());
}

pub(crate) fn set_result(result: &[u8]) {
    raw::set_result(result.as_ptr(), result.len());
}

pub(crate) fn emit(event: &[u8]) {
    raw::emit(event.as_ptr(), event.len());
}

pub(crate) fn refuse(reason: &str) -> ! {
    raw::refuse(reason.as_ptr(), reason.len())
}
