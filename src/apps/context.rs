//! What an application is given to work with.

use super::{
    AppError, Descriptor, Ignored, Scan, View,
    overlay::{InstanceView, Overlay, Pair, state_key, walk_changed},
};
use crate::da::Hash;

/// What a message has to say to whoever looks it up. It is no part of the state.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reply {
    /// What [`Context::set_result`] was last given.
    pub result: Vec<u8>,
    /// What [`Context::emit`] was given, in order.
    pub events: Vec<Vec<u8>>,
}

impl Reply {
    /// The most bytes of a result, and of an event.
    pub const MAX_BYTES: usize = 1024;
    /// The most events of one message.
    pub const MAX_EVENTS: usize = 16;
}

fn bounded(bytes: Vec<u8>) -> Result<Vec<u8>, Ignored> {
    match bytes.len() {
        ..=Reply::MAX_BYTES => Ok(bytes),
        _ => Err(format!("a result or an event has at most {} bytes", Reply::MAX_BYTES).into()),
    }
}

/// A post-condition on its way.
pub(super) struct Call {
    pub(super) caller: Hash,
    pub(super) target: Hash,
    pub(super) request: Vec<u8>,
    pub(super) depth: u32,
}

/// An instance's own state, its dependencies' states, and its way to call others.
pub struct Context<'a, 'b> {
    pub(super) id: Hash,
    pub(super) descriptor: &'a Descriptor,
    pub(super) height: u64,
    pub(super) overlay: &'a mut Overlay<'b>,
    pub(super) calls: &'a mut Vec<Call>,
    /// How many calls in a row have led here from a message.
    pub(super) depth: u32,
    pub(super) reply: Reply,
}

impl View for Context<'_, '_> {
    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        InstanceView(self.overlay, self.id).get(key)
    }
}

impl Scan for Context<'_, '_> {
    fn first_from(&self, key: &[u8]) -> Option<(Vec<u8>, Vec<u8>)> {
        InstanceView(self.overlay, self.id).first_from(key)
    }
}

impl Context<'_, '_> {
    /// The instance's id.
    pub fn id(&self) -> Hash {
        self.id
    }

    /// The instance's descriptor.
    pub fn descriptor(&self) -> &Descriptor {
        self.descriptor
    }

    /// The height of the block that is being run.
    pub fn height(&self) -> u64 {
        self.height
    }

    /// Writes a value.
    pub fn set(&mut self, key: &[u8], value: impl Into<Vec<u8>>) {
        self.overlay.put(state_key(&self.id, key), Some(value.into()));
    }

    /// Removes a value.
    pub fn remove(&mut self, key: &[u8]) {
        self.overlay.put(state_key(&self.id, key), None);
    }

    /// Writes a number as [`View::number`] reads it. Zero takes no room.
    pub fn set_number(&mut self, key: &[u8], number: u64) {
        if number == 0 { self.remove(key) } else { self.set(key, number.to_be_bytes()) }
    }

    /// A pre-condition: the state of the declared dependency at this position, after all of this block.
    pub fn dependency(&self, position: usize) -> Result<impl Scan, Ignored> {
        let id = self.descriptor.dependencies.get(position).ok_or("the instance declares no such dependency")?;
        Ok(InstanceView(self.overlay, *id))
    }

    /// A post-condition. It reaches `target` later in this block, and only if `target` has declared
    /// this instance as a dependency. Nothing comes back: this instance's users need not run `target`.
    pub fn call(&mut self, target: Hash, request: impl Into<Vec<u8>>) {
        self.calls.push(Call { caller: self.id, target, request: request.into(), depth: self.depth + 1 });
    }

    /// Sets the message's result. Outside [`super::Application::transition`] nobody sees it.
    pub fn set_result(&mut self, result: impl Into<Vec<u8>>) -> Result<(), Ignored> {
        bounded(result.into()).map(|result| self.reply.result = result)
    }

    /// Adds an event to the message's [`Reply`].
    pub fn emit(&mut self, event: impl Into<Vec<u8>>) -> Result<(), Ignored> {
        if self.reply.events.len() == Reply::MAX_EVENTS {
            return Err(format!("a message has at most {} events", Reply::MAX_EVENTS).into());
        }
        bounded(event.into()).map(|event| self.reply.events.push(event))
    }

    /// An instance's first entry from `key` on that begins with `prefix`, and how many removed keys lie before it.
    /// It gives up beyond `most_passed` of those, or each message could make a client pass all that its block removed.
    pub(super) fn first_within(
        &self,
        instance: Hash,
        key: &[u8],
        prefix: &[u8],
        most_passed: u64,
    ) -> (Option<Pair>, u64) {
        let (from, within) = (state_key(&instance, key), state_key(&instance, prefix));
        let (mut first, mut passed) = (None, 0);
        walk_changed(self.overlay.base, &self.overlay.changes, &from, |found, value| {
            if !found.starts_with(&within) {
                return false;
            }
            first = value.map(|value| (found[within.len() - prefix.len()..].to_vec(), value.to_vec()));
            passed += u64::from(first.is_none());
            first.is_none() && passed <= most_passed
        });
        (first, passed)
    }

    /// Stops the runner before this block: for what went wrong on this machine, and may not on another.
    pub(super) fn fail(&mut self, cause: impl ToString) -> Ignored {
        self.overlay.failure.get_or_insert(AppError::Host(cause.to_string()));
        "the host has failed".into()
    }
}
