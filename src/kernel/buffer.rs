//! Zeroed memory for the kernels: aligned, and in huge pages where the system gives them on request.

const CACHE_LINE: usize = 64;
const HUGE_PAGE: usize = 2 << 20;

/// A list of `N`-byte items. Its pages are first touched by whichever thread first writes them.
#[derive(Default)]
pub(crate) struct Buffer<const N: usize> {
    bytes: Vec<u8>,
    start: usize,
    count: usize,
}

impl<const N: usize> Buffer<N> {
    pub(crate) fn zeroed(count: usize) -> Self {
        let alignment = if count * N >= HUGE_PAGE { HUGE_PAGE } else { CACHE_LINE };
        let mut bytes = vec![0; count * N + alignment];
        let start = bytes.as_mut_ptr().align_offset(alignment).min(alignment);
        // Faulting in a square 4 KiB at a time takes longer than computing it.
        #[cfg(target_os = "linux")]
        if alignment == HUGE_PAGE {
            // SAFETY: the range lies within `bytes`, and this advice changes no contents. It may be ignored.
            unsafe { libc::madvise(bytes[start..].as_mut_ptr().cast(), count * N, libc::MADV_HUGEPAGE) };
        }
        Self { bytes, start, count }
    }
}

impl<const N: usize> std::ops::Deref for Buffer<N> {
    type Target = [[u8; N]];

    fn deref(&self) -> &[[u8; N]] {
        self.bytes[self.start..][..self.count * N].as_chunks().0
    }
}

impl<const N: usize> std::ops::DerefMut for Buffer<N> {
    fn deref_mut(&mut self) -> &mut [[u8; N]] {
        self.bytes[self.start..][..self.count * N].as_chunks_mut().0
    }
}
