//! The functions that a module may import: their names and types, and the way from the interpreter to the [`Host`].

use wasmi::{Caller, Func, Global, Memory, Store, Val};
use wasmparser::{
    FuncType,
    ValType::{I32, I64},
};

use super::{
    costs,
    host::Host,
    stop::{self, Stop},
};

#[derive(Debug, Clone, Copy)]
pub(super) enum Import {
    Input,
    Take,
    Height,
    Get,
    FirstFrom,
    Set,
    Remove,
    Call,
    SetResult,
    Emit,
    Refuse,
    /// What AssemblyScript calls when an assertion fails.
    Abort,
}

/// What the interpreter keeps for us during a run.
pub(super) struct Session<'r, 'a, 'b> {
    pub(super) host: Host<'r, 'a, 'b>,
    /// The module's memory and its fuel, once it is set up.
    pub(super) exports: Option<(Memory, Global)>,
    /// Why the host has ended the run.
    pub(super) stop: Option<Stop>,
}

type Guest<'c, 'r, 'a, 'b> = Caller<'c, Session<'r, 'a, 'b>>;

/// Runs `step` with the module's memory, on the module's fuel.
fn serve<T>(mut guest: Guest, step: impl FnOnce(&mut Host, &mut [u8]) -> Result<T, Stop>) -> Result<T, wasmi::Error> {
    let (memory, gauge) = guest.data().exports.ok_or_else(|| wasmi::Error::new("the module is not set up"))?;
    let fuel = gauge.get(&guest).i64().unwrap_or(0);
    let (memory, session) = memory.data_and_store_mut(&mut guest);
    session.host.left.fuel = fuel.cast_unsigned();
    match session.host.pay(costs::HOST).and_then(|()| step(&mut session.host, memory)) {
        Ok(value) => {
            let fuel = session.host.left.fuel.cast_signed();
            gauge.set(&mut guest, Val::I64(fuel))?;
            Ok(value)
        }
        Err(stop) => {
            session.stop = Some(stop);
            Err(wasmi::Error::new("the host has ended the run"))
        }
    }
}

impl Import {
    pub(super) fn named(module: &str, name: &str) -> Option<Self> {
        Some(match (module, name) {
            ("lazyledger", "input") => Self::Input,
            ("lazyledger", "take") => Self::Take,
            ("lazyledger", "height") => Self::Height,
            ("lazyledger", "get") => Self::Get,
            ("lazyledger", "first_from") => Self::FirstFrom,
            ("lazyledger", "set") => Self::Set,
            ("lazyledger", "remove") => Self::Remove,
            ("lazyledger", "call") => Self::Call,
            ("lazyledger", "set_result") => Self::SetResult,
            ("lazyledger", "emit") => Self::Emit,
            ("lazyledger", "refuse") => Self::Refuse,
            ("env", "abort") => Self::Abort,
            _ => return None,
        })
    }

    pub(super) fn ty(self) -> FuncType {
        match self {
            Self::Input => FuncType::new([I32], [I32]),
            Self::Take => FuncType::new([I32], []),
            Self::Height => FuncType::new([], [I64]),
            Self::Get => FuncType::new([I32; 3], [I32]),
            Self::FirstFrom => FuncType::new([I32; 4], [I32]),
            Self::Set | Self::Abort => FuncType::new([I32; 4], []),
            Self::Call => FuncType::new([I32; 3], []),
            Self::Remove | Self::SetResult | Self::Emit | Self::Refuse => FuncType::new([I32; 2], []),
        }
    }

    pub(super) fn bind(self, store: &mut Store<Session>) -> Func {
        match self {
            Self::Input => Func::wrap(store, |guest: Guest, which: u32| serve(guest, |host, _| host.input(which))),
            Self::Take => Func::wrap(store, |guest: Guest, to: u32| serve(guest, |host, memory| host.take(memory, to))),
            Self::Height => Func::wrap(store, |guest: Guest| serve(guest, |host, _| Ok(host.height()))),
            Self::Get => Func::wrap(store, |guest: Guest, source: i32, key: u32, length: u32| {
                serve(guest, |host, memory| host.get(memory, source, (key, length)))
            }),
            Self::FirstFrom => Func::wrap(store, |guest: Guest, source: i32, key: u32, length: u32, prefix: u32| {
                serve(guest, |host, memory| host.first_from(memory, source, (key, length), prefix))
            }),
            Self::Set => Func::wrap(store, |guest: Guest, key: u32, key_length: u32, value: u32, length: u32| {
                serve(guest, |host, memory| host.set(memory, (key, key_length), (value, length)))
            }),
            Self::Remove => Func::wrap(store, |guest: Guest, key: u32, length: u32| {
                serve(guest, |host, memory| host.remove(memory, (key, length)))
            }),
            Self::Call => Func::wrap(store, |guest: Guest, target: u32, request: u32, length: u32| {
                serve(guest, |host, memory| host.call(memory, target, (request, length)))
            }),
            Self::SetResult => Func::wrap(store, |guest: Guest, result: u32, length: u32| {
                serve(guest, |host, memory| host.set_result(memory, (result, length)))
            }),
            Self::Emit => Func::wrap(store, |guest: Guest, event: u32, length: u32| {
                serve(guest, |host, memory| host.emit(memory, (event, length)))
            }),
            Self::Refuse => Func::wrap(store, |guest: Guest, reason: u32, length: u32| {
                serve(guest, |host, memory| host.refuse(memory, (reason, length)))
            }),
            Self::Abort => Func::wrap(store, |guest: Guest, _: u32, _: u32, _: u32, _: u32| {
                serve::<()>(guest, |_, _| Err(stop::TRAPPED.into()))
            }),
        }
    }
}
