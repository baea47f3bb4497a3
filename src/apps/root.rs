//! An instance's state root: the hash of everything that its later states follow from.

use prost::Message;

use super::Upgrade;
use crate::da::{Hash, ProofError};

const DOMAIN: &[u8] = b"lazyledger state 1\0";

#[derive(Clone, PartialEq, Message)]
struct UpgradeWire {
    #[prost(bytes = "vec", tag = "1")]
    instance: Vec<u8>,
    #[prost(uint64, tag = "2")]
    from_height: u64,
    #[prost(string, tag = "3")]
    logic: String,
    #[prost(uint32, tag = "4")]
    version: u32,
}

#[derive(Clone, PartialEq, Message)]
struct Wire {
    #[prost(message, repeated, tag = "1")]
    upgrades: Vec<UpgradeWire>,
    #[prost(uint64, repeated, tag = "2")]
    skipped: Vec<u64>,
    #[prost(uint64, tag = "3")]
    first_height: u64,
    #[prost(string, tag = "4")]
    logic: String,
}

/// What a state's users have chosen up to its height, as far as it bears on these instances.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Choices {
    /// In the order in which the instances run, and then by height.
    pub(crate) upgrades: Vec<Upgrade>,
    pub(crate) skipped: Vec<u64>,
    /// The first block that counts for any of them. This and `logic` follow from the id, for a reader who has only that.
    pub(crate) first_height: u64,
    /// The name in the instance's descriptor.
    pub(crate) logic: String,
}

impl Choices {
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let wire = |Upgrade { instance, from_height, logic, version }| UpgradeWire {
            instance: instance.0.into(),
            from_height,
            logic,
            version,
        };
        let Self { upgrades, skipped, first_height, logic } = self.clone();
        Wire { upgrades: upgrades.into_iter().map(wire).collect(), skipped, first_height, logic }.encode_to_vec()
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self, ProofError> {
        let wire = Wire::decode(bytes).map_err(|_| ProofError::Malformed("its upgrades and skips are unreadable"))?;
        let upgrade = |UpgradeWire { instance, from_height, logic, version }| {
            Ok::<_, ProofError>(Upgrade { instance: instance[..].try_into()?, from_height, logic, version })
        };
        let Wire { upgrades, skipped, first_height, logic } = wire;
        Ok(Self {
            upgrades: upgrades.into_iter().map(upgrade).collect::<Result<_, _>>()?,
            skipped,
            first_height,
            logic,
        })
    }

    pub(crate) fn digest(&self) -> Hash {
        Hash::of(&self.to_bytes())
    }

    /// The first of these choices that `other` lacks, in words.
    pub(crate) fn beyond(&self, other: &Self) -> Option<String> {
        if let Some(upgrade) = self.upgrades.iter().find(|upgrade| !other.upgrades.contains(upgrade)) {
            let Upgrade { instance, from_height, logic, version } = upgrade;
            return Some(format!("an upgrade of {instance} to {logic:?} version {version} from height {from_height}"));
        }
        self.skipped.iter().find(|height| !other.skipped.contains(height)).map(|height| format!("--skip {height}"))
    }
}

/// `tree` is the root of the tree over the entries of the instance and its dependencies, and their replay set.
pub(crate) fn state_root(chain_id: &str, instance: &Hash, height: u64, choices: &Choices, tree: &Hash) -> Hash {
    let chain = Hash::of(chain_id.as_bytes());
    Hash::of_parts(&[DOMAIN, &chain.0, &instance.0, &height.to_be_bytes(), &choices.digest().0, &tree.0])
}
