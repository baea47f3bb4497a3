//! SHA-256, of one message or of many at once.
//!
//! One hash is a chain of dependent steps, and leaves most of a core idle. A square has hundreds of
//! thousands of independent ones, so they are run side by side.

#[cfg(target_arch = "x86_64")]
mod extensions;
#[cfg(target_arch = "x86_64")]
mod lanes;

use rayon::prelude::*;
use sha2::{Digest as _, Sha256};

use super::{
    pairs,
    select::{self, Kernels, Sha},
};

pub(crate) type Digest = [u8; 32];
type State = [u32; 8];
type Block = [u8; 64];

/// The most messages that any kernel takes at once.
const BATCH: usize = 16;

/// The first 32 bits after the point of the `degree`-th roots of the first primes, as FIPS 180-4 defines the constants.
const fn root_bits<const N: usize>(degree: u32) -> [u32; N] {
    let (mut bits, mut found, mut candidate) = ([0; N], 0, 2u128);
    while found < N {
        let mut divisor = 2;
        while candidate % divisor != 0 {
            divisor += 1;
        }
        if divisor == candidate {
            let (mut root, mut bit) = (0u128, 1 << 36);
            while bit > 0 {
                if (root | bit).pow(degree) <= candidate << (32 * degree) {
                    root |= bit;
                }
                bit >>= 1;
            }
            bits[found] = root as u32;
            found += 1;
        }
        candidate += 1;
    }
    bits
}

const INITIAL: State = root_bits(2);
#[cfg(target_arch = "x86_64")]
static ROUND_CONSTANTS: [u32; 64] = root_bits(3);

/// Runs the first `count` blocks of each input through its state.
fn compress(kernels: Kernels, states: &mut [State], inputs: &[&[Block]], count: usize) {
    // SAFETY: `kernels` names only instructions that this CPU has.
    match kernels.sha() {
        #[cfg(target_arch = "x86_64")]
        Sha::Extensions => unsafe { extensions::compress(states, inputs, count) },
        #[cfg(target_arch = "x86_64")]
        Sha::Avx2 => unsafe { lanes::compress_avx2(states, inputs, count) },
        #[cfg(target_arch = "x86_64")]
        Sha::Avx512 => unsafe { lanes::compress_avx512(states, inputs, count) },
        _ => states
            .iter_mut()
            .zip(inputs)
            .for_each(|(state, input)| sha2::block_api::compress256(state, &input[..count])),
    }
}

#[inline(always)]
fn digest(state: &State) -> Digest {
    let mut digest = [0; 32];
    pairs(digest.as_chunks_mut().0, state).for_each(|(bytes, word)| *bytes = word.to_be_bytes());
    digest
}

/// Pads a message of `length` bytes, whose last `used` lie at the start of the zeroed `blocks`. Returns the blocks taken.
fn pad(blocks: &mut [Block], used: usize, length: usize) -> usize {
    let count = (used + 9).div_ceil(64);
    let bytes = blocks[..count].as_flattened_mut();
    bytes[used] = 0x80;
    bytes[count * 64 - 8..].copy_from_slice(&(8 * length as u64).to_be_bytes());
    count
}

/// The hash of `parts`, joined.
pub(crate) fn hash(parts: &[&[u8]]) -> Digest {
    let mut hasher = Sha256::new();
    for part in parts {
        hasher.update(part);
    }
    hasher.finalize().into()
}

/// Hashes `count` messages of `LEN` bytes. `write` must fill all of message `i`; `take` gets its digest.
pub(crate) fn hash_many<const LEN: usize>(
    count: usize,
    write: impl FnMut(usize, &mut [u8]),
    take: impl FnMut(usize, &Digest),
) {
    // Room is set aside by size and number, since it has to be zeroed on every call.
    match (LEN, count) {
        (..=183, ..=2) => hash_staged::<LEN, 3, 2>(select::chosen(), count, write, take),
        (..=183, _) => hash_staged::<LEN, 3, BATCH>(select::chosen(), count, write, take),
        (_, ..=2) => hash_staged::<LEN, 9, 2>(select::chosen(), count, write, take),
        _ => hash_staged::<LEN, 9, BATCH>(select::chosen(), count, write, take),
    }
}

#[repr(align(64))]
struct Staging<const BLOCKS: usize, const SLOTS: usize>([[Block; BLOCKS]; SLOTS]);

fn hash_staged<const LEN: usize, const BLOCKS: usize, const SLOTS: usize>(
    kernels: Kernels,
    count: usize,
    write: impl FnMut(usize, &mut [u8]),
    take: impl FnMut(usize, &Digest),
) {
    // The callers' copying is inlined into this, and is a tenth of the work unless it gets wide moves too.
    #[cfg(target_arch = "x86_64")]
    if kernels.sha() != Sha::Plain {
        #[target_feature(enable = "avx2")]
        fn with_avx2<const LEN: usize, const BLOCKS: usize, const SLOTS: usize>(
            kernels: Kernels,
            count: usize,
            write: impl FnMut(usize, &mut [u8]),
            take: impl FnMut(usize, &Digest),
        ) {
            stage_and_compress::<LEN, BLOCKS, SLOTS>(kernels, count, write, take);
        }
        // SAFETY: every level but the portable one has AVX2.
        return unsafe { with_avx2::<LEN, BLOCKS, SLOTS>(kernels, count, write, take) };
    }
    stage_and_compress::<LEN, BLOCKS, SLOTS>(kernels, count, write, take);
}

#[inline(always)]
fn stage_and_compress<const LEN: usize, const BLOCKS: usize, const SLOTS: usize>(
    kernels: Kernels,
    count: usize,
    mut write: impl FnMut(usize, &mut [u8]),
    mut take: impl FnMut(usize, &Digest),
) {
    let (mut staging, mut blocks) = (Staging([[[0; 64]; BLOCKS]; SLOTS]), 0);
    staging.0.iter_mut().for_each(|slot| blocks = pad(slot, LEN, LEN));
    for first in (0..count).step_by(SLOTS) {
        let batch = SLOTS.min(count - first);
        for (i, slot) in pairs(first.., &mut staging.0[..batch]) {
            write(i, &mut slot.as_flattened_mut()[..LEN]);
        }
        let (mut states, mut inputs) = ([INITIAL; SLOTS], [&[][..]; SLOTS]);
        pairs(&mut inputs, &staging.0).for_each(|(input, slot)| *input = slot);
        compress(kernels, &mut states[..batch], &inputs[..batch], blocks);
        for (i, state) in pairs(first.., &states[..batch]) {
            take(i, &digest(state));
        }
    }
}

/// Hashes messages of any lengths, on all cores.
pub(crate) fn hash_each<M: AsRef<[u8]> + Sync>(messages: &[M]) -> Vec<Digest> {
    // The npm package has one thread, and does without the code of a pool.
    if cfg!(feature = "web") && cfg!(target_arch = "wasm32") {
        return hash_unequal(select::chosen(), messages);
    }
    let share = messages.len().div_ceil(rayon::current_num_threads()).max(2);
    messages.par_chunks(share).flat_map_iter(|messages| hash_unequal(select::chosen(), messages)).collect()
}

/// A message on its way through a lane: its whole blocks in place, then its padded end.
struct Job<'a> {
    number: usize,
    body: &'a [Block],
    end: [Block; 2],
    end_left: std::ops::Range<usize>,
}

impl<'a> Job<'a> {
    fn new(number: usize, message: &'a [u8]) -> Self {
        let ((body, rest), mut end) = (message.as_chunks(), [[0; 64]; 2]);
        end[0][..rest.len()].copy_from_slice(rest);
        let blocks = pad(&mut end, rest.len(), message.len());
        Self { number, body, end, end_left: 0..blocks }
    }

    fn next(&self) -> &[Block] {
        if self.body.is_empty() { &self.end[self.end_left.clone()] } else { self.body }
    }

    fn advance(&mut self, blocks: usize) {
        if self.body.is_empty() { self.end_left.start += blocks } else { self.body = &self.body[blocks..] }
    }
}

/// Runs all lanes until the nearest end, then gives each free lane the next message.
fn hash_unequal<M: AsRef<[u8]>>(kernels: Kernels, messages: &[M]) -> Vec<Digest> {
    let mut digests = vec![[0; 32]; messages.len()];
    let mut waiting = messages.iter().enumerate().map(|(number, message)| Job::new(number, message.as_ref()));
    let (mut jobs, mut states) = (Vec::with_capacity(BATCH), Vec::with_capacity(BATCH));
    loop {
        jobs.extend(waiting.by_ref().take(BATCH - states.len()));
        states.resize(jobs.len(), INITIAL);
        let Some(blocks) = jobs.iter().map(|job| job.next().len()).min() else { return digests };
        let inputs: [&[Block]; BATCH] = std::array::from_fn(|lane| jobs.get(lane).map_or(&[][..], Job::next));
        compress(kernels, &mut states, &inputs[..jobs.len()], blocks);
        for lane in (0..jobs.len()).rev() {
            jobs[lane].advance(blocks);
            if jobs[lane].next().is_empty() {
                digests[jobs.swap_remove(lane).number] = digest(&states.swap_remove(lane));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng, rngs::StdRng};

    use super::*;

    fn random(rng: &mut StdRng, length: usize) -> Vec<u8> {
        (0..length).map(|_| rng.r#gen()).collect()
    }

    #[test]
    fn every_level_hashes_equal_messages_as_sha2_does() {
        fn check<const LEN: usize>(kernels: Kernels, count: usize) {
            let bytes = random(&mut StdRng::seed_from_u64(count as u64), LEN * count);
            let mut digests = Vec::new();
            hash_staged::<LEN, 9, BATCH>(
                kernels,
                count,
                |i, out| out.copy_from_slice(&bytes[i * LEN..][..LEN]),
                |_, d| digests.push(*d),
            );
            assert_eq!(digests, bytes.chunks(LEN).map(|message| hash(&[message])).collect::<Vec<_>>(), "{kernels}");
        }
        for (_, kernels) in select::levels() {
            for count in 0..=35 {
                [check::<33>, check::<55>, check::<56>, check::<181>, check::<542>]
                    .iter()
                    .for_each(|check| check(kernels, count));
            }
        }
    }

    #[test]
    fn every_level_hashes_unequal_messages_as_sha2_does() {
        let mut rng = StdRng::seed_from_u64(1);
        let messages: Vec<_> =
            [5_000].into_iter().chain(0..200).chain([3_000]).map(|length| random(&mut rng, length)).collect();
        let expected: Vec<_> = messages.iter().map(|message| hash(&[message])).collect();
        for (_, kernels) in select::levels() {
            assert_eq!(hash_unequal(kernels, &messages), expected, "{kernels}");
        }
        assert_eq!(hash_each(&messages), expected);
    }
}
