//! GF(2^8) modulo 0x11D, with elements written in a Cantor basis, as Leopard writes them.

const POLYNOMIAL: u16 = 0x11D;
const CANTOR_BASIS: [u8; 8] = [1, 214, 152, 146, 86, 200, 88, 230];

/// The order of the multiplicative group.
pub(crate) const GROUP_ORDER: usize = 255;

const EXP: [u8; GROUP_ORDER] = {
    let mut coordinates = [0u8; 256];
    let mut element = 0;
    while element < 256 {
        let (mut polynomial, mut bit) = (0, 0);
        while bit < 8 {
            if element >> bit & 1 == 1 {
                polynomial ^= CANTOR_BASIS[bit];
            }
            bit += 1;
        }
        coordinates[polynomial as usize] = element as u8;
        element += 1;
    }
    let mut exp = [0; GROUP_ORDER];
    let (mut power, mut i) = (1u16, 0);
    while i < GROUP_ORDER {
        exp[i] = coordinates[power as usize];
        power <<= 1;
        if power > 0xFF {
            power ^= POLYNOMIAL;
        }
        i += 1;
    }
    exp
};

const LOG: [u8; 256] = {
    let mut log = [0; 256];
    let mut i = 0;
    while i < GROUP_ORDER {
        log[EXP[i] as usize] = i as u8;
        i += 1;
    }
    log
};

/// The generator to the given power.
pub(crate) const fn exp(power: usize) -> u8 {
    EXP[power % GROUP_ORDER]
}

/// The discrete logarithm. Zero has none, and gives 0.
pub(crate) const fn log(element: u8) -> usize {
    LOG[element as usize] as usize
}

pub(crate) const fn mul(a: u8, b: u8) -> u8 {
    if a == 0 || b == 0 { 0 } else { exp(log(a) + log(b)) }
}

/// [`mul`], from a table. WebAssembly does without, since the table would add a seventh to the npm package.
#[inline(always)]
pub(crate) fn product(a: u8, b: u8) -> u8 {
    if cfg!(target_arch = "wasm32") { mul(a, b) } else { PRODUCTS[usize::from(a)][usize::from(b)] }
}

static PRODUCTS: [[u8; 256]; 256] = {
    let mut table = [[0; 256]; 256];
    let mut i = 0;
    while i < 256 * 256 {
        table[i >> 8][i & 0xFF] = mul((i >> 8) as u8, i as u8);
        i += 1;
    }
    table
};

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_basis_is_a_cantor_basis() {
        // The transform's twiddle factors are plain shifts only because x² + x shifts right by one.
        for x in 0..=255u8 {
            assert_eq!(mul(x, x) ^ x, x >> 1);
        }
    }
}
