//! The share: a namespace, an info byte, on a first share the blob's length, data, and zero fill.

use super::{Namespace, namespace::NAMESPACE_SIZE};

/// Bytes in a share.
pub const SHARE_SIZE: usize = 512;

/// One cell of a square.
pub type Share = [u8; SHARE_SIZE];

const INFO: usize = NAMESPACE_SIZE;
const INFO_FIRST: u8 = 1;
const INFO_CONTINUATION: u8 = 0;
const CONTINUATION_DATA: usize = INFO + 1;
const FIRST_DATA: usize = CONTINUATION_DATA + 4;
const FIRST_CAPACITY: usize = SHARE_SIZE - FIRST_DATA;
const CONTINUATION_CAPACITY: usize = SHARE_SIZE - CONTINUATION_DATA;

/// The shares that a blob of `length` bytes takes.
pub(crate) const fn count(length: usize) -> usize {
    1 + length.saturating_sub(FIRST_CAPACITY).div_ceil(CONTINUATION_CAPACITY)
}

/// The bytes that a blob of `shares` shares holds at most.
pub(crate) const fn capacity(shares: usize) -> usize {
    match shares {
        0 => 0,
        _ => FIRST_CAPACITY + (shares - 1) * CONTINUATION_CAPACITY,
    }
}

/// The first 29 bytes. They mean something only in the first quadrant.
pub(crate) fn namespace(share: &Share) -> Namespace {
    let mut bytes = [0; NAMESPACE_SIZE];
    bytes.copy_from_slice(&share[..NAMESPACE_SIZE]);
    Namespace(bytes)
}

/// Writes share number `number` of a blob over all of `out`.
pub(crate) fn write(namespace: &Namespace, data: &[u8], number: usize, out: &mut Share) {
    out[..INFO].copy_from_slice(&namespace.0);
    let room = if number == 0 {
        out[INFO] = INFO_FIRST;
        out[CONTINUATION_DATA..FIRST_DATA].copy_from_slice(&(data.len() as u32).to_be_bytes());
        &mut out[FIRST_DATA..]
    } else {
        out[INFO] = INFO_CONTINUATION;
        &mut out[CONTINUATION_DATA..]
    };
    let rest = &data[capacity(number)..];
    let (used, fill) = room.split_at_mut(rest.len().min(room.len()));
    used.copy_from_slice(&rest[..used.len()]);
    fill.fill(0);
}

/// Padding is a first share of length zero.
pub(crate) fn padding(namespace: &Namespace) -> Share {
    let mut share = [0; SHARE_SIZE];
    write(namespace, &[], 0, &mut share);
    share
}

/// The length that a version 0 first share states.
pub(crate) fn stated_length(share: &Share) -> Option<usize> {
    let length = share[CONTINUATION_DATA..].first_chunk()?;
    (share[INFO] == INFO_FIRST).then(|| u32::from_be_bytes(*length) as usize)
}

pub(crate) fn continues(share: &Share, first: &Share) -> bool {
    share[INFO] == INFO_CONTINUATION && share[..INFO] == first[..INFO]
}

/// The data and zero fill of a version 0 share.
pub(crate) fn payload(share: &Share) -> &[u8] {
    &share[if share[INFO] == INFO_FIRST { FIRST_DATA } else { CONTINUATION_DATA }..]
}
