//! What the host does for a module, and what that costs. Every argument is a stranger's.
//!
//! A function that finds bytes keeps them and returns their length, or -1 if there are none. The module makes room,
//! and fetches them with `take`.

use super::{
    costs,
    limits::{self, Allowance},
    refusal::printable,
    stop::{self, Stop},
};
use crate::{
    apps::{Context, View, overlay::InstanceView},
    da::Hash,
};

/// An address in the module's memory, and a length.
type Span = (u32, u32);

/// What a run is about. Both are empty for a start and for a migration.
#[derive(Default, Clone, Copy)]
pub(super) struct Input<'a> {
    /// The signer, the caller or the payer.
    pub(super) sender: &'a [u8],
    pub(super) payload: &'a [u8],
}

pub(super) struct Host<'r, 'a, 'b> {
    context: &'r mut Context<'a, 'b>,
    input: Input<'r>,
    pub(super) left: Allowance,
    calls: u32,
    found: Vec<u8>,
}

impl<'r, 'a, 'b> Host<'r, 'a, 'b> {
    pub(super) fn new(context: &'r mut Context<'a, 'b>, input: Input<'r>, left: Allowance) -> Self {
        Self { context, input, left, calls: 0, found: Vec::new() }
    }

    pub(super) fn pay(&mut self, fuel: u64) -> Result<(), Stop> {
        self.left.fuel = self.left.fuel.checked_sub(fuel).ok_or(stop::OUT_OF_FUEL)?;
        Ok(())
    }

    fn count_written(&mut self, bytes: u64) -> Result<(), Stop> {
        self.left.written = self.left.written.checked_sub(bytes).ok_or("the module wrote more bytes than it may")?;
        Ok(())
    }

    fn read<'m>(&mut self, memory: &'m [u8], (at, length): Span) -> Result<&'m [u8], Stop> {
        let bytes = memory.get(at as usize..).and_then(|rest| rest.get(..length as usize));
        let bytes = bytes.ok_or(stop::OUT_OF_BOUNDS)?;
        self.pay(length.into())?;
        Ok(bytes)
    }

    /// Pays before it copies, so that a long answer costs a module with little fuel no time.
    fn keep(&mut self, parts: Option<&[&[u8]]>) -> Result<i32, Stop> {
        self.found.clear();
        let Some(parts) = parts else { return Ok(-1) };
        let length: usize = parts.iter().map(|part| part.len()).sum();
        self.pay(length as u64)?;
        parts.iter().for_each(|part| self.found.extend_from_slice(part));
        Ok(i32::try_from(length).map_err(|_| stop::OUT_OF_BOUNDS)?)
    }

    /// -1 is the instance itself, and the others are its dependencies by their positions.
    fn source(&self, source: i32) -> Result<Hash, Stop> {
        if source == -1 {
            return Ok(self.context.id);
        }
        let id = self.context.descriptor.dependencies.get(source.cast_unsigned() as usize);
        Ok(*id.ok_or("the instance declares no such dependency")?)
    }

    pub(super) fn input(&mut self, which: u32) -> Result<i32, Stop> {
        let (id, descriptor) = (self.context.id, self.context.descriptor);
        match which {
            0 => self.keep(Some(&[self.input.sender])),
            1 => self.keep(Some(&[self.input.payload])),
            2 => self.keep(Some(&[&id.0])),
            3 => self.keep(Some(&[&descriptor.parameters])),
            4 => self.keep(Some(&[&Hash::join(&descriptor.dependencies)])),
            _ => Err("the module asked for an input that there is not".into()),
        }
    }

    /// The bytes were paid for when they were found, and so can be taken only once.
    pub(super) fn take(&mut self, memory: &mut [u8], to: u32) -> Result<(), Stop> {
        let room = memory.get_mut(to as usize..).and_then(|rest| rest.get_mut(..self.found.len()));
        room.ok_or(stop::OUT_OF_BOUNDS)?.copy_from_slice(&self.found);
        self.found.clear();
        Ok(())
    }

    pub(super) fn height(&self) -> u64 {
        self.context.height
    }

    pub(super) fn get(&mut self, memory: &[u8], source: i32, key: Span) -> Result<i32, Stop> {
        let (instance, key) = (self.source(source)?, self.read(memory, key)?);
        self.pay(costs::GET)?;
        match InstanceView(self.context.overlay, instance).get(key) {
            Some(value) => self.keep(Some(&[&value])),
            None => self.keep(None),
        }
    }

    /// Finds the first entry from `key` on that shares its first `prefix` bytes: the length of its key as four bytes,
    /// little-endian, then the key and the value.
    pub(super) fn first_from(&mut self, memory: &[u8], source: i32, key: Span, prefix: u32) -> Result<i32, Stop> {
        let (instance, key) = (self.source(source)?, self.read(memory, key)?);
        let prefix = key.get(..prefix as usize).ok_or("the module gave a prefix that is longer than its key")?;
        self.pay(costs::SCAN)?;
        let (first, passed) = self.context.first_within(instance, key, prefix, self.left.fuel / costs::PASSED);
        self.pay(passed * costs::PASSED)?;
        match first {
            Some((key, value)) => self.keep(Some(&[&(key.len() as u32).to_le_bytes(), &key, &value])),
            None => self.keep(None),
        }
    }

    fn key_to_write<'m>(&mut self, memory: &'m [u8], key: Span) -> Result<&'m [u8], Stop> {
        let key = self.read(memory, key)?;
        if key.len() > limits::KEY_BYTES {
            return Err(format!("a key has at most {} bytes", limits::KEY_BYTES).into());
        }
        self.pay(costs::WRITE)?;
        self.count_written(key.len() as u64)?;
        Ok(key)
    }

    pub(super) fn set(&mut self, memory: &[u8], key: Span, value: Span) -> Result<(), Stop> {
        let (key, value) = (self.key_to_write(memory, key)?, self.read(memory, value)?);
        if value.len() > limits::VALUE_BYTES {
            return Err(format!("a value has at most {} bytes", limits::VALUE_BYTES).into());
        }
        self.count_written(value.len() as u64)?;
        self.context.set(key, value);
        Ok(())
    }

    pub(super) fn remove(&mut self, memory: &[u8], key: Span) -> Result<(), Stop> {
        let key = self.key_to_write(memory, key)?;
        self.context.remove(key);
        Ok(())
    }

    /// The caller pays for all that the target may use, since it cannot know what the target does use.
    pub(super) fn call(&mut self, memory: &[u8], target: u32, request: Span) -> Result<(), Stop> {
        let target = self.read(memory, (target, size_of::<Hash>() as u32))?;
        let (target, request) = (target.try_into().map_err(|_| stop::OUT_OF_BOUNDS)?, self.read(memory, request)?);
        if request.len() > limits::REQUEST_BYTES {
            return Err(format!("a request has at most {} bytes", limits::REQUEST_BYTES).into());
        }
        if self.calls == limits::CALLS {
            return Err(format!("a module makes at most {} calls at a time", limits::CALLS).into());
        }
        let given = Allowance::of_call(self.context.depth + 1).ok_or(stop::TOO_DEEP)?;
        self.pay(given.fuel)?;
        self.count_written(given.written)?;
        self.calls += 1;
        self.context.call(target, request);
        Ok(())
    }

    pub(super) fn set_result(&mut self, memory: &[u8], result: Span) -> Result<(), Stop> {
        let result = self.read(memory, result)?;
        Ok(self.context.set_result(result)?)
    }

    pub(super) fn emit(&mut self, memory: &[u8], event: Span) -> Result<(), Stop> {
        let event = self.read(memory, event)?;
        Ok(self.context.emit(event)?)
    }

    pub(super) fn refuse(&mut self, memory: &[u8], reason: Span) -> Result<(), Stop> {
        let reason = printable(self.read(memory, reason)?);
        Err(if reason.is_empty() { "the module refused it".into() } else { reason.into() })
    }
}
