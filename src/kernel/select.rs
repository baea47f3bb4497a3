//! Which kernels run: the best that the CPU has, or the level that `LAZYLEDGER_KERNELS` forces.

use std::sync::LazyLock;

const VARIABLE: &str = "LAZYLEDGER_KERNELS";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
pub(super) enum Sha {
    Plain,
    Avx2,
    Avx512,
    Extensions,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
pub(super) enum Multiply {
    Portable,
    Avx2,
    Avx512,
    Avx2Gfni,
    Avx512Gfni,
}

/// Kernels that this CPU can run. Only this module makes one, which is what the unsafe calls rely on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Kernels {
    sha: Sha,
    multiply: Multiply,
}

/// Every level that this CPU has, by name. The last is the best.
pub(crate) fn levels() -> Vec<(&'static str, Kernels)> {
    #[cfg_attr(not(target_arch = "x86_64"), allow(unused_mut))]
    let mut levels = vec![("portable", Kernels { sha: Sha::Plain, multiply: Multiply::Portable })];
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        let mut best = Kernels { sha: Sha::Avx2, multiply: Multiply::Avx2 };
        levels.push(("avx2", best));
        let gfni = is_x86_feature_detected!("gfni");
        if gfni {
            best.multiply = Multiply::Avx2Gfni;
            levels.push(("avx2-gfni", best));
        }
        if is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512bw") {
            best = Kernels { sha: Sha::Avx512, multiply: Multiply::Avx512 };
            levels.push(("avx512", best));
            if gfni {
                best.multiply = Multiply::Avx512Gfni;
                levels.push(("avx512-gfni", best));
            }
        }
        if is_x86_feature_detected!("sha") {
            best.sha = Sha::Extensions;
            levels.push(("sha-ni", best));
        }
    }
    levels
}

/// The level asked for, or why it cannot be had.
pub(crate) fn requested() -> Result<Kernels, String> {
    let (levels, name) = (levels(), std::env::var(VARIABLE).unwrap_or_default());
    let found = levels.iter().rfind(|(known, _)| name.is_empty() || known.eq_ignore_ascii_case(name.trim()));
    found.map(|(_, kernels)| *kernels).ok_or_else(|| {
        let names: Vec<_> = levels.iter().map(|(name, _)| *name).collect();
        format!("{VARIABLE} is {name:?}, and this CPU has: {}", names.join(", "))
    })
}

/// What the process uses. All levels give the same bytes, so one that cannot be had means the portable one.
pub(crate) fn chosen() -> Kernels {
    static CHOSEN: LazyLock<Kernels> = LazyLock::new(|| requested().unwrap_or(levels()[0].1));
    *CHOSEN
}

impl Kernels {
    pub(super) fn sha(self) -> Sha {
        self.sha
    }

    pub(super) fn multiply(self) -> Multiply {
        self.multiply
    }
}

impl std::fmt::Display for Kernels {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let sha = ["sha2", "8 lanes (AVX2)", "16 lanes (AVX-512)", "interleaved SHA-NI"][self.sha as usize];
        let multiply =
            ["portable", "AVX2 shuffles", "AVX-512 shuffles", "GFNI (AVX2)", "GFNI (AVX-512)"][self.multiply as usize];
        write!(f, "SHA-256: {sha}; GF(2^8): {multiply}")
    }
}
