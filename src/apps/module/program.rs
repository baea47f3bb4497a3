//! A metered module in the interpreter, and one run of it.

use wasmi::{CompilationMode, Config, Engine, Extern, Instance, Store, Val};

use super::{
    host::{Host, Input},
    imports::{Import, Session},
    limits::{self, Allowance},
    outline::{Entry, Outline},
    rewrite,
    stop::{self, Stop},
};
use crate::apps::{AppError, Context, Ignored};

pub(super) struct Program {
    module: wasmi::Module,
    imports: Vec<Import>,
    entries: Vec<Entry>,
    setup: u64,
}

fn failed(error: impl ToString) -> Stop {
    Stop::Failed(error.to_string())
}

impl Program {
    /// The outline has passed our checks, so an error here is the interpreter's, and no verdict on the module.
    pub(super) fn new(metered: &[u8], outline: Outline) -> Result<Self, AppError> {
        let mut config = Config::default();
        config.compilation_mode(CompilationMode::Eager);
        // Far beyond our own limit on the stack, which must always be met first.
        config.set_max_recursion_depth(limits::STACK_SLOTS as usize);
        config.set_max_stack_height(limits::STACK_SLOTS as usize * 256);
        let module = wasmi::Module::new(&Engine::new(&config), metered);
        let module = module.map_err(|error| AppError::Host(error.to_string()))?;
        Ok(Self {
            module,
            imports: outline.imports,
            entries: outline.entries.into_keys().collect(),
            setup: outline.setup,
        })
    }

    pub(super) fn has(&self, entry: Entry) -> bool {
        self.entries.contains(&entry)
    }

    /// Runs an entry on fresh memory and globals.
    pub(super) fn run(
        &self,
        entry: Entry,
        context: &mut Context,
        input: Input,
        allowance: Allowance,
    ) -> Result<(), Ignored> {
        let fuel = allowance.fuel.checked_sub(self.setup).ok_or(stop::OUT_OF_FUEL)?;
        let host = Host::new(context, input, Allowance { fuel, ..allowance });
        match self.run_with(entry, host, fuel) {
            Ok(()) => Ok(()),
            Err(Stop::Ignored(reason)) => Err(reason),
            Err(Stop::Failed(cause)) => Err(context.fail(cause)),
        }
    }

    fn run_with(&self, entry: Entry, host: Host, fuel: u64) -> Result<(), Stop> {
        let mut store = Store::new(self.module.engine(), Session { host, exports: None, stop: None });
        let imports: Vec<Extern> = self.imports.iter().map(|import| import.bind(&mut store).into()).collect();
        let instance = Instance::new(&mut store, &self.module, &imports).map_err(failed)?;
        let missing = || failed("an export is missing from the metered module");
        let memory = instance.get_memory(&store, rewrite::MEMORY).ok_or_else(missing)?;
        let gauge = instance.get_global(&store, rewrite::FUEL).ok_or_else(missing)?;
        let alarm = instance.get_global(&store, rewrite::ALARM).ok_or_else(missing)?;
        gauge.set(&mut store, Val::I64(fuel.cast_signed())).map_err(failed)?;
        store.data_mut().exports = Some((memory, gauge));
        for entry in [Entry::Initialize, entry].into_iter().filter(|entry| self.has(*entry)) {
            let function = instance.get_typed_func::<(), ()>(&store, entry.name()).map_err(failed)?;
            if let Err(error) = function.call(&mut store, ()) {
                let alarm = alarm.get(&store).i32().and_then(Stop::of_alarm);
                return Err(store.into_data().stop.or(alarm).unwrap_or_else(|| Stop::of_error(&error)));
            }
        }
        Ok(())
    }
}
