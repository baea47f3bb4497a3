//! Compact protobuf for lists of nodes and shares. It leaves out what a verifier can rebuild,
//! yet carries any bytes at all. Every decoder takes the most items that it may yield.
//!
//! A list of namespaces is a series of runs. A run starts with one byte: its kind in the top three
//! bits, and its length less one in the low five.

use super::{
    Hash, Namespace, Node, ProofError, SHARE_SIZE, Share,
    namespace::{ID_SIZE, NAMESPACE_SIZE},
    share,
};

const PARITY: u8 = 0;
const TAIL_PADDING: u8 = 1;
/// The last namespace that was spelled out.
const REPEAT: u8 = 2;
/// Each is followed by its 10-byte id.
const VERSION_ZERO: u8 = 3;
/// Each is followed by all 29 bytes.
const FULL: u8 = 4;
const LENGTH_BITS: u8 = 5;
const LENGTH_MASK: u8 = (1 << LENGTH_BITS) - 1;

const TOO_MANY: ProofError = ProofError::Malformed("more nodes or shares than this answer can hold");
const BAD_NAMESPACES: ProofError = ProofError::Malformed("the namespace list does not fit its nodes or shares");
const BAD_BODIES: ProofError = ProofError::Malformed("the share lengths do not fit the bytes given");

fn pack_namespaces(namespaces: impl Iterator<Item = Namespace>) -> Vec<u8> {
    let (mut out, mut run, mut spelled) = (Vec::new(), 0, None);
    for namespace in namespaces {
        let (kind, bytes): (u8, &[u8]) = match namespace.id() {
            _ if namespace == Namespace::PARITY => (PARITY, &[]),
            _ if namespace == Namespace::TAIL_PADDING => (TAIL_PADDING, &[]),
            _ if spelled.replace(namespace) == Some(namespace) => (REPEAT, &[]),
            Some(id) => (VERSION_ZERO, id),
            None => (FULL, &namespace.0),
        };
        match out.get_mut(run) {
            Some(head) if *head >> LENGTH_BITS == kind && *head & LENGTH_MASK < LENGTH_MASK => *head += 1,
            _ => {
                run = out.len();
                out.push(kind << LENGTH_BITS);
            }
        }
        out.extend_from_slice(bytes);
    }
    out
}

fn unpack_namespaces(mut bytes: &[u8], count: usize) -> Option<Vec<Namespace>> {
    let (mut out, mut spelled) = (Vec::new(), None);
    while let Some(&head) = bytes.split_off_first() {
        for _ in 0..=head & LENGTH_MASK {
            out.push(match head >> LENGTH_BITS {
                PARITY => Namespace::PARITY,
                TAIL_PADDING => Namespace::TAIL_PADDING,
                REPEAT => spelled?,
                VERSION_ZERO => *spelled.insert(Namespace::version_zero(bytes.split_off(..ID_SIZE)?.try_into().ok()?)),
                FULL => *spelled.insert(Namespace(bytes.split_off(..NAMESPACE_SIZE)?.try_into().ok()?)),
                _ => return None,
            });
        }
        if out.len() > count {
            return None;
        }
    }
    (out.len() == count).then_some(out)
}

#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct Nodes {
    /// Each node's lowest and highest namespace.
    #[prost(bytes = "vec", tag = "1")]
    namespaces: Vec<u8>,
    #[prost(bytes = "vec", tag = "2")]
    digests: Vec<u8>,
}

impl Nodes {
    pub(crate) fn pack<'a>(nodes: impl IntoIterator<Item = &'a Node> + Clone) -> Option<Self> {
        let digests: Vec<u8> = nodes.clone().into_iter().flat_map(|node| node.digest().0).collect();
        let namespaces = pack_namespaces(nodes.into_iter().flat_map(|node| [node.min(), node.max()]));
        (!digests.is_empty()).then_some(Self { namespaces, digests })
    }

    pub(crate) fn unpack(packed: Option<Self>, most: usize) -> Result<Vec<Node>, ProofError> {
        let packed = packed.unwrap_or_default();
        if packed.digests.len() / 32 > most {
            return Err(TOO_MANY);
        }
        let digests = Hash::split(&packed.digests)?;
        let namespaces = unpack_namespaces(&packed.namespaces, 2 * digests.len()).ok_or(BAD_NAMESPACES)?;
        let nodes = namespaces.as_chunks().0.iter().zip(&digests);
        Ok(nodes.map(|([min, max], digest)| Node::new(min, max, digest)).collect())
    }

    /// Another form, with every lowest namespace before every highest. Neighbouring columns mostly share both, so
    /// a square's roots are shorter this way.
    pub(crate) fn pack_by_side(nodes: &[Node]) -> Self {
        let namespaces = pack_namespaces(nodes.iter().map(Node::min).chain(nodes.iter().map(Node::max)));
        Self { namespaces, digests: nodes.iter().flat_map(|node| node.digest().0).collect() }
    }

    /// From the form of [`Self::pack_by_side`] to the usual one.
    pub(crate) fn pair_sides(self, most: usize) -> Result<Self, ProofError> {
        let count = self.digests.len() / 32;
        if count > most {
            return Err(TOO_MANY);
        }
        let sides = unpack_namespaces(&self.namespaces, 2 * count).ok_or(BAD_NAMESPACES)?;
        let namespaces = pack_namespaces((0..count).flat_map(|at| [sides[at], sides[count + at]]));
        Ok(Self { namespaces, digests: self.digests })
    }
}

#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct Shares {
    /// The first 29 bytes of each share.
    #[prost(bytes = "vec", tag = "1")]
    namespaces: Vec<u8>,
    /// `n`: one share, of which `n` more bytes are given and the rest are zero. `-n`: `n` padding shares.
    #[prost(sint32, repeated, tag = "2")]
    lengths: Vec<i32>,
    #[prost(bytes = "vec", tag = "3")]
    bodies: Vec<u8>,
}

const PADDING_BODY: &[u8] = &[1];

impl Shares {
    pub(crate) fn pack<'a>(shares: impl IntoIterator<Item = &'a Share> + Clone) -> Option<Self> {
        let namespaces = pack_namespaces(shares.clone().into_iter().map(share::namespace));
        let mut packed = Self { namespaces, ..Self::default() };
        for share in shares {
            let body = &share[NAMESPACE_SIZE..];
            let body = &body[..body.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)];
            match packed.lengths.last_mut() {
                Some(run) if *run < 0 && body == PADDING_BODY => *run -= 1,
                _ if body == PADDING_BODY => packed.lengths.push(-1),
                _ => {
                    packed.lengths.push(body.len() as i32);
                    packed.bodies.extend_from_slice(body);
                }
            }
        }
        (!packed.lengths.is_empty()).then_some(packed)
    }

    pub(crate) fn unpack(packed: Option<Self>, most: usize) -> Result<Vec<Share>, ProofError> {
        let packed = packed.unwrap_or_default();
        let repeats = |length: i32| if length < 0 { length.unsigned_abs() as usize } else { 1 };
        let count = packed.lengths.iter().fold(0, |count: usize, &length| count.saturating_add(repeats(length)));
        if count > most {
            return Err(TOO_MANY);
        }
        let mut namespaces = unpack_namespaces(&packed.namespaces, count).ok_or(BAD_NAMESPACES)?.into_iter();
        let (mut shares, mut bodies) = (Vec::with_capacity(count), &packed.bodies[..]);
        for &length in &packed.lengths {
            let body = match usize::try_from(length) {
                Ok(length) if length > SHARE_SIZE - NAMESPACE_SIZE => return Err(BAD_BODIES),
                Ok(length) => bodies.split_off(..length).ok_or(BAD_BODIES)?,
                Err(_) => PADDING_BODY,
            };
            for namespace in namespaces.by_ref().take(repeats(length)) {
                let mut share = [0; SHARE_SIZE];
                share[..NAMESPACE_SIZE].copy_from_slice(&namespace.0);
                share[NAMESPACE_SIZE..][..body.len()].copy_from_slice(body);
                shares.push(share);
            }
        }
        if bodies.is_empty() { Ok(shares) } else { Err(BAD_BODIES) }
    }
}

#[cfg(test)]
mod tests {
    use prost::Message;

    use super::*;
    use crate::da::testing::{blob, ns, random_shares, rng, shares_of};

    #[test]
    fn any_shares_survive_and_padding_costs_next_to_nothing() {
        let padding = [vec![share::padding(&ns(1)); 100], vec![share::padding(&Namespace::TAIL_PADDING); 100]].concat();
        let odd = [[0; SHARE_SIZE], [0xFF; SHARE_SIZE]];
        let shares = [&shares_of(&blob(1, 700))[..], &padding, &odd, &random_shares(&mut rng(1), 40)].concat();
        assert!(Shares::unpack(Shares::pack(&shares), shares.len()) == Ok(shares.clone()));
        assert!(Shares::unpack(Shares::pack(&shares), shares.len() - 1) == Err(TOO_MANY));
        assert!(Shares::pack(&padding).unwrap().encoded_len() < 32);
    }

    #[test]
    fn no_claimed_size_drives_an_allocation() {
        let claim =
            |lengths: Vec<i32>| Shares::unpack(Some(Shares { namespaces: vec![0], lengths, bodies: vec![] }), 64);
        assert!(claim(vec![i32::MIN; 4]) == Err(TOO_MANY));
        assert!(claim(vec![i32::MAX]) == Err(BAD_BODIES));
        assert!(claim(vec![-2]) == Err(BAD_NAMESPACES));
    }
}
