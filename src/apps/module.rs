//! Applications that are WebAssembly modules. `docs/modules.md` has the interface, the costs and the limits.
//!
//! All clients must agree for ever on what a module does, so nothing is left to the interpreter's judgement.
//! `outline` and `function` hold the module to our `limits`, and `meter` and `rewrite` make it count its own fuel and
//! stack by our `costs`. `program` runs the result afresh for each call, with the functions of `imports`.

mod costs;
mod function;
mod host;
mod imports;
mod limits;
mod meter;
mod outline;
mod program;
mod refusal;
mod rewrite;
mod stop;

use std::{fmt, sync::Arc};

use self::{
    host::Input,
    limits::Allowance,
    outline::{Entry, Outline},
    program::Program,
    refusal::Refusal,
};
use super::{AppError, Application, Context, Ignored, descriptor::logic_of_module};
use crate::{chain::Account, da::Hash};

/// A WebAssembly module that is ready to run. Its clones share the compiled code.
#[derive(Clone)]
pub struct Module {
    hash: Hash,
    logic: Arc<str>,
    version: u32,
    program: Arc<Program>,
}

impl Module {
    /// The newest version of the costs, the limits and the host's interface.
    pub const VERSION: u32 = 1;
    /// The most bytes of a module.
    pub(crate) const MAX_BYTES: usize = limits::MODULE_BYTES;

    /// Checks and compiles a module in the binary format. Every client gives the same [`AppError::Module`].
    pub fn compile(bytes: &[u8], version: u32) -> Result<Self, AppError> {
        let refused = |refusal: Refusal| AppError::Module(refusal.to_string());
        if !(1..=Self::VERSION).contains(&version) {
            return Err(refused(Refusal::Version(version)));
        }
        let outline = Outline::read(bytes).map_err(refused)?;
        let program = Program::new(&rewrite::rewrite(&outline), outline)?;
        let hash = Hash::of(bytes);
        Ok(Self { hash, logic: logic_of_module(&hash).into(), version, program: Arc::new(program) })
    }

    /// The SHA-256 of its bytes.
    pub fn hash(&self) -> Hash {
        self.hash
    }
}

impl fmt::Debug for Module {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} version {}", self.logic, self.version)
    }
}

impl Application for Module {
    fn logic(&self) -> (&str, u32) {
        (&self.logic, self.version)
    }

    fn start(&self, context: &mut Context) -> Result<(), Ignored> {
        if !self.program.has(Entry::Start) {
            return Ok(());
        }
        self.program.run(Entry::Start, context, Input::default(), Allowance::START)
    }

    fn transition(&self, context: &mut Context, signer: Account, payload: &[u8]) -> Result<(), Ignored> {
        let input = Input { sender: &signer.0, payload };
        self.program.run(Entry::Transition, context, input, Allowance::of_message(payload.len()))
    }

    fn called(&self, context: &mut Context, caller: Hash, request: &[u8]) -> Result<(), Ignored> {
        if !self.program.has(Entry::Called) {
            return Err("this application takes no calls".into());
        }
        let allowance = Allowance::of_call(context.depth).ok_or(stop::TOO_DEEP)?;
        self.program.run(Entry::Called, context, Input { sender: &caller.0, payload: request }, allowance)
    }

    fn pay_fee(&self, context: &mut Context, payer: Account, collector: Account, amount: u64) -> Result<(), Ignored> {
        if !self.program.has(Entry::PayFee) {
            return Err("this application is not a currency".into());
        }
        let payload = &[&collector.0[..], &amount.to_be_bytes()].concat();
        self.program.run(Entry::PayFee, context, Input { sender: &payer.0, payload }, Allowance::SHARE)
    }

    fn migrates(&self) -> bool {
        self.program.has(Entry::Migrate)
    }

    fn migrate(&self, context: &mut Context) -> Result<(), Ignored> {
        if !self.migrates() {
            return Ok(());
        }
        self.program.run(Entry::Migrate, context, Input::default(), Allowance::MIGRATION)
    }
}

#[cfg(test)]
mod tests;
