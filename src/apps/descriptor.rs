//! What defines an instance. It is posted in the instance's own namespace, so the id alone is enough to join.

use std::collections::HashMap;

use prost::Message;

use super::engine::MAX_INSTANCES;
use crate::da::{Hash, Namespace};

/// The first byte of a descriptor's blob.
const KIND: u8 = 0;
pub(crate) const MAX_DEPENDENCIES: usize = 16;

/// An instance of an application. Since it names its dependencies by their hashes, there can be no cycle.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Descriptor {
    /// The application's name.
    pub logic: String,
    /// The application's version.
    pub version: u32,
    /// Whatever the application makes of them.
    pub parameters: Vec<u8>,
    /// The ids of up to 16 instances whose state it may read, and whose calls it takes.
    pub dependencies: Vec<Hash>,
    /// Messages before this height do not count.
    pub first_height: u64,
    /// Tells apart instances that are otherwise the same.
    pub salt: u64,
}

#[derive(Clone, PartialEq, Message)]
struct Wire {
    #[prost(string, tag = "1")]
    logic: String,
    #[prost(uint32, tag = "2")]
    version: u32,
    #[prost(bytes = "vec", tag = "3")]
    parameters: Vec<u8>,
    #[prost(bytes = "vec", tag = "4")]
    dependencies: Vec<u8>,
    #[prost(uint64, tag = "5")]
    first_height: u64,
    #[prost(fixed64, tag = "6")]
    salt: u64,
}

/// An instance's namespace: the first ten bytes of its id, with the top bit set so that it is never a reserved one.
pub fn namespace_of(id: &Hash) -> Namespace {
    Namespace::version_zero(&std::array::from_fn(|i| if i == 0 { id.0[0] | 0x80 } else { id.0[i] }))
}

const MODULE: &str = "wasm:";

/// The name of the logic that is the WebAssembly module with this hash.
pub(crate) fn logic_of_module(hash: &Hash) -> String {
    format!("{MODULE}{hash}")
}

/// The hash of the module that a logic's name stands for.
pub(crate) fn module_in(logic: &str) -> Option<Hash> {
    logic.strip_prefix(MODULE)?.parse().ok().filter(|hash| logic_of_module(hash) == logic)
}

/// Whether a state can be handed from the one to the other: they have one name, or both are modules.
pub(crate) fn are_alike(logic: &str, other: &str) -> bool {
    logic == other || module_in(logic).and(module_in(other)).is_some()
}

/// Of these descriptors' blobs, those that `id` leads to, dependencies first. `None` if one is missing, or they are too many.
pub(crate) fn in_running_order(blobs: &[Vec<u8>], id: Hash) -> Option<Vec<Descriptor>> {
    let held: HashMap<_, _> = blobs.iter().map(|bytes| (Hash::of(bytes), bytes)).collect();
    let find = |id: Hash| Some((id, Descriptor::with_id(held.get(&id)?, &id)?));
    let (mut done, mut path) = (Vec::new(), vec![find(id)?]);
    while let Some((_, last)) = path.last() {
        match last.dependencies.iter().find(|id| !done.iter().any(|(known, _)| known == *id)) {
            Some(_) if done.len() + path.len() == MAX_INSTANCES => return None,
            Some(&dependency) => path.push(find(dependency)?),
            None => done.extend(path.pop()),
        }
    }
    Some(done.into_iter().map(|(_, descriptor)| descriptor).collect())
}

impl Descriptor {
    pub(crate) const MAX_BYTES: usize = 1 << 20;

    /// An instance of `application`, from the chain's first height and with no salt.
    pub fn new(application: &dyn super::Application, parameters: Vec<u8>, dependencies: Vec<Hash>) -> Self {
        let (logic, version) = application.logic();
        Self { logic: logic.into(), version, parameters, dependencies, first_height: 1, salt: 0 }
    }

    /// The hash of its blob.
    pub fn id(&self) -> Hash {
        Hash::of(&self.to_bytes())
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let (logic, parameters, dependencies) =
            (self.logic.clone(), self.parameters.clone(), Hash::join(&self.dependencies));
        let wire = Wire {
            logic,
            version: self.version,
            parameters,
            dependencies,
            first_height: self.first_height,
            salt: self.salt,
        };
        [&[KIND][..], &wire.encode_to_vec()].concat()
    }

    /// The descriptor with this id, if these bytes are it.
    pub(crate) fn with_id(bytes: &[u8], id: &Hash) -> Option<Self> {
        let wire = Wire::decode(bytes.strip_prefix(&[KIND]).filter(|_| bytes.len() <= Self::MAX_BYTES)?).ok()?;
        let dependencies = Hash::split(&wire.dependencies).ok().filter(|ids| ids.len() <= MAX_DEPENDENCIES)?;
        let Wire { logic, version, parameters, first_height, salt, .. } = wire;
        Some(Self { logic, version, parameters, dependencies, first_height, salt })
            .filter(|descriptor| descriptor.id() == *id)
    }
}

/// An agreement among an instance's users to run other logic from some height on. The chain knows nothing of it.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Upgrade {
    /// The instance. Its id, parameters, dependencies and state carry over.
    pub instance: Hash,
    /// The first height under the new logic.
    pub from_height: u64,
    /// The new application's name.
    pub logic: String,
    /// Its version.
    pub version: u32,
}
