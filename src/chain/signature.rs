//! Ed25519 by the strict rule, on which all implementations agree.

use std::sync::LazyLock;

use curve25519_dalek::constants::EIGHT_TORSION;
use ed25519_dalek::{Signature, Verifier as _, VerifyingKey};

use crate::da::Hash;

static SMALL_ORDER: LazyLock<[[u8; 32]; 8]> = LazyLock::new(|| EIGHT_TORSION.map(|point| point.compress().0));

/// A key, decompressed once for all its signatures. `None` if nobody can sign with it.
pub(crate) struct Verifier(Option<VerifyingKey>);

impl Verifier {
    pub(crate) fn new(key: &[u8; 32]) -> Self {
        Self(VerifyingKey::from_bytes(key).ok().filter(|key| !key.is_weak()))
    }

    pub(crate) fn is_usable(&self) -> bool {
        self.0.is_some()
    }

    /// As `verify_strict`, without its square root: `verify` takes only a canonical `R`, so its bytes tell its order.
    pub(crate) fn accepts(&self, digest: &Hash, signature: &[u8; 64]) -> bool {
        let signature = Signature::from_bytes(signature);
        !SMALL_ORDER.contains(signature.r_bytes())
            && self.0.as_ref().is_some_and(|key| key.verify(&digest.0, &signature).is_ok())
    }
}

#[cfg(test)]
mod tests {
    use curve25519_dalek::{EdwardsPoint, Scalar};
    use ed25519_dalek::{Signer, SigningKey};
    use sha2::{Digest, Sha512};

    use super::*;

    #[test]
    fn a_true_signature_is_accepted_and_no_near_one() {
        for number in 0..512usize {
            let (key, digest) = (SigningKey::from_bytes(&Hash::of(&[number as u8]).0), Hash::of(&number.to_be_bytes()));
            let (verifier, signature) = (Verifier::new(key.verifying_key().as_bytes()), key.sign(&digest.0).to_bytes());
            assert!(verifier.accepts(&digest, &signature) && !verifier.accepts(&Hash::of(&digest.0), &signature));

            let (mut flipped, mut unreduced, mut carry) = (signature, signature, 1);
            flipped[number / 8] ^= 1 << (number % 8);
            // Adding the group's order to s leaves the equation true.
            for (byte, order) in unreduced[32..].iter_mut().zip((-Scalar::ONE).to_bytes()) {
                let sum = u16::from(*byte) + u16::from(order) + carry;
                (*byte, carry) = (sum as u8, sum >> 8);
            }
            assert!(!verifier.accepts(&digest, &flipped) && !verifier.accepts(&digest, &unreduced), "{number}");
        }
    }

    #[test]
    fn it_agrees_with_verify_strict_on_keys_and_nonces_of_every_order() {
        let (mut accepted, mut only_strict_refuses) = (0, 0);
        // Each of the key and R is a multiple of the base point, maybe the zeroth, plus a point of small order.
        for case in 0..1024usize {
            let (secret, nonce) = (Scalar::from((case & 1) as u8 * 7), Scalar::from((case >> 1 & 1) as u8 * 11));
            let point =
                |scalar, torsion: usize| (EdwardsPoint::mul_base(scalar) + EIGHT_TORSION[torsion % 8]).compress().0;
            let (key, r, digest) = (point(&secret, case >> 2), point(&nonce, case >> 5), Hash::of(&case.to_be_bytes()));
            let challenge = Scalar::from_bytes_mod_order_wide(&Sha512::digest([r, key, digest.0].concat()).into());
            let signature = Signature::from_components(r, (nonce + challenge * secret).to_bytes());

            let theirs = VerifyingKey::from_bytes(&key).unwrap();
            let strict = theirs.verify_strict(&digest.0, &signature).is_ok();
            assert_eq!(Verifier::new(&key).accepts(&digest, &signature.to_bytes()), strict, "case {case}");
            accepted += usize::from(strict);
            only_strict_refuses += usize::from(!strict && theirs.verify(&digest.0, &signature).is_ok());
        }
        assert!(accepted > 10 && only_strict_refuses > 30, "{accepted}, {only_strict_refuses}");
    }
}
