//! What a step is given to work with.

use alloc::vec::Vec;
use core::ops::Deref;

use crate::{
    Id, State,
    host::{self, Input},
};

/// An instance's own [`State`], its dependencies' states, and its way to call others.
///
/// No method returns an error: one that goes beyond a limit ends the step, and the message is ignored.
pub struct Context(State);

impl Deref for Context {
    type Target = State;

    fn deref(&self) -> &State {
        &self.0
    }
}

impl Context {
    pub(crate) fn new() -> Self {
        Self(State(-1))
    }

    /// The instance's id.
    pub fn id(&self) -> Id {
        host::fixed_input(Input::Id)
    }

    /// The parameters in the instance's descriptor.
    pub fn parameters(&self) -> Vec<u8> {
        host::input(Input::Parameters)
    }

    /// The ids of the dependencies, in the order in which they are declared.
    pub fn dependencies(&self) -> Vec<Id> {
        host::input(Input::Dependencies).as_chunks().0.to_vec()
    }

    /// The height of the block that is being run.
    pub fn height(&self) -> u64 {
        host::height()
    }

    /// Writes a value.
    pub fn set(&mut self, key: &[u8], value: impl AsRef<[u8]>) {
        host::set(key, value.as_ref());
    }

    /// Removes a value.
    pub fn remove(&mut self, key: &[u8]) {
        host::remove(key);
    }

    /// Writes a number as [`State::number`] reads it. Zero takes no room.
    pub fn set_number(&mut self, key: &[u8], number: u64) {
        if number == 0 { self.remove(key) } else { self.set(key, number.to_be_bytes()) }
    }

    /// The state of the declared dependency at this position, after all of this block.
    pub fn dependency(&self, position: u8) -> State {
        State(position.into())
    }

    /// Calls `target` later in this block, if it has declared this instance as a dependency. Nothing comes back.
    pub fn call(&mut self, target: Id, request: impl AsRef<[u8]>) {
        host::call(&target, request.as_ref());
    }

    /// Sets the message's result, for whoever looks it up.
    pub fn set_result(&mut self, result: impl AsRef<[u8]>) {
        host::set_result(result.as_ref());
    }

    /// Adds an event to the message's outcome.
    pub fn emit(&mut self, event: impl AsRef<[u8]>) {
        host::emit(event.as_ref());
    }
}
