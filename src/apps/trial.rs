//! What some messages would come to if they were alone in a block. Nobody signs them, and nothing is kept.

use bytes::Bytes;

use super::{
    AppError, Ignored, Reply,
    checked::{Checked, Content, Valid},
    children::Evidence,
    engine::Engine,
    overlay::{Base, Changes},
};
use crate::{
    chain::Account,
    da::{Hash, Width},
};

/// Who collects a fee is not known before the block, so it goes to an account that nobody has.
pub(crate) const NOBODY: Account = Account([0; 32]);

/// What an account does in an instance.
pub(crate) struct Act<'a> {
    pub(crate) instance: Hash,
    pub(crate) signer: Account,
    pub(crate) deed: Deed<'a>,
}

pub(crate) enum Deed<'a> {
    Message(&'a [u8]),
    Fee(u64),
}

pub(crate) struct Tried {
    pub(crate) changes: Changes,
    /// One for each act.
    pub(crate) outcomes: Vec<Result<Reply, Ignored>>,
}

impl Engine {
    /// List an instance's fees before its messages, as a block would run them.
    pub(crate) fn try_out(
        &self,
        base: &dyn Base,
        height: u64,
        collector: Account,
        acts: &[Act],
    ) -> Result<Tried, AppError> {
        let mut outcomes = vec![Err("that instance is not run here, or has not begun".into()); acts.len()];
        let mut checked = Checked(Vec::new());
        for (instance, descriptor) in self.instances() {
            let mut entries = Vec::new();
            let is_run = |act: &Act| act.instance == instance && descriptor.first_height <= height;
            for (index, act) in acts.iter().enumerate().filter(|(_, act)| is_run(act)) {
                let content = match act.deed {
                    Deed::Message(payload) => Content::Message(Bytes::copy_from_slice(payload)),
                    Deed::Fee(amount) => Content::Fee { amount, claim: Some(Box::new([])) },
                };
                let id = Hash::of(&index.to_be_bytes());
                entries.push((index as u32, Ok(Valid { id, signer: act.signer, last_height: height, content })));
                outcomes[index] = Ok(Reply::default());
            }
            checked.0.push(entries);
        }
        let effects = self.run_at(base, height, Some(collector), &checked, &Evidence::new(Width::MAX))?;
        effects.replies.into_iter().for_each(|(index, reply)| outcomes[index as usize] = Ok(reply));
        effects.ignored.into_iter().for_each(|(index, reason)| outcomes[index as usize] = Err(reason));
        Ok(Tried { changes: effects.changes, outcomes })
    }
}
