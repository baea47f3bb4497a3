//! Why a run ends early.

use wasmi::TrapCode;

use crate::apps::Ignored;

pub(super) const OUT_OF_FUEL: &str = "the module ran out of fuel";
pub(super) const OUT_OF_BOUNDS: &str = "the module reached outside its memory";
pub(super) const TRAPPED: &str = "the module trapped";
pub(super) const TOO_DEEP: &str = "the chain of calls is too long";

#[derive(Debug)]
pub(super) enum Stop {
    /// Every client stops here.
    Ignored(Ignored),
    /// Another machine might have gone on.
    Failed(String),
}

impl<Reason: Into<Ignored>> From<Reason> for Stop {
    fn from(reason: Reason) -> Self {
        Self::Ignored(reason.into())
    }
}

/// What the code that we add to a module leaves in a global before it traps.
#[derive(Clone, Copy)]
pub(super) enum Alarm {
    Fuel = 1,
    Stack = 2,
    Memory = 3,
    /// Memory did not grow, although it was within its limit.
    Machine = 4,
}

impl Stop {
    pub(super) fn of_alarm(code: i32) -> Option<Self> {
        let alarms = [Alarm::Fuel, Alarm::Stack, Alarm::Memory, Alarm::Machine];
        Some(match alarms.into_iter().find(|alarm| *alarm as i32 == code)? {
            Alarm::Fuel => OUT_OF_FUEL.into(),
            Alarm::Stack => "the module ran out of stack".into(),
            Alarm::Memory => "the module asked for more memory than it may have".into(),
            Alarm::Machine => Self::Failed("it is out of memory".into()),
        })
    }

    /// Only the traps that WebAssembly itself prescribes are the module's doing.
    pub(super) fn of_error(error: &wasmi::Error) -> Self {
        match error.as_trap_code() {
            Some(TrapCode::UnreachableCodeReached) => TRAPPED.into(),
            Some(TrapCode::MemoryOutOfBounds) => OUT_OF_BOUNDS.into(),
            Some(TrapCode::IntegerDivisionByZero | TrapCode::IntegerOverflow) => {
                "the module divided by zero, or a quotient overflowed".into()
            }
            Some(TrapCode::TableOutOfBounds | TrapCode::IndirectCallToNull | TrapCode::BadSignature) => {
                "the module made an indirect call to no fitting function".into()
            }
            _ => Self::Failed(error.to_string()),
        }
    }
}
