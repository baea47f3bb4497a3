//! Reading a module, and holding it to the limits. What passes here can be compiled and set up by any client.

use std::collections::BTreeMap;

use wasmparser::{
    ConstExpr, Data, DataKind, Element, ElementItems, ElementKind, Export, ExternalKind, FuncType, Operator, Parser,
    Payload, TypeRef, ValidPayload, Validator, WasmFeatures,
};

use super::{
    costs, function,
    imports::Import,
    limits::{self, Allowance, ITEMS},
    meter::{self, Gauges},
    refusal::{Refusal, at_most, printable},
};

/// Reference types are here only because compilers encode `call_indirect` as that feature does.
const FEATURES: WasmFeatures = WasmFeatures::MUTABLE_GLOBAL
    .union(WasmFeatures::SIGN_EXTENSION)
    .union(WasmFeatures::BULK_MEMORY)
    .union(WasmFeatures::REFERENCE_TYPES);

/// A function that the host runs. `Initialize` is WebAssembly's own start function, which precedes each of the others.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Entry {
    Initialize,
    Start,
    Transition,
    Called,
    PayFee,
    Migrate,
}

impl Entry {
    const EXPORTED: [Self; 5] = [Self::Start, Self::Transition, Self::Called, Self::PayFee, Self::Migrate];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Initialize => "initialize",
            Self::Start => "start",
            Self::Transition => "transition",
            Self::Called => "called",
            Self::PayFee => "pay_fee",
            Self::Migrate => "migrate",
        }
    }
}

#[derive(Default)]
pub(super) struct Outline<'a> {
    /// Each section's contents, by its id.
    pub(super) sections: BTreeMap<u8, &'a [u8]>,
    pub(super) imports: Vec<Import>,
    /// Each with its function's index.
    pub(super) entries: BTreeMap<Entry, u32>,
    pub(super) globals: u32,
    /// The globals' section, less its count.
    pub(super) global_definitions: &'a [u8],
    /// The functions, metered.
    pub(super) bodies: Vec<wasm_encoder::Function>,
    /// The fuel that setting it up costs.
    pub(super) setup: u64,
    types: Vec<FuncType>,
    /// Each function's place in `types`.
    functions: Vec<u32>,
    table_slots: u64,
    memory_bytes: u64,
    most_pages: Option<u32>,
}

impl<'a> Outline<'a> {
    pub(super) fn read(bytes: &'a [u8]) -> Result<Self, Refusal> {
        check_format(bytes)?;
        let (mut outline, mut validator) = (Self::default(), Validator::new_with_features(FEATURES));
        let mut parser = Parser::new(0);
        parser.set_features(FEATURES);
        for payload in parser.parse_all(bytes) {
            let payload = payload?;
            if let ValidPayload::Func(function, body) = validator.payload(&payload)? {
                let most_pages = outline.most_pages.ok_or(Refusal::NoMemory)?;
                let result = outline.types[function.ty as usize].results().first().copied();
                let gauges = Gauges::after(outline.globals);
                outline.bodies.push(meter::meter(function::check(function, &body)?, result, gauges, most_pages));
            }
            // The code's section is announced before its end is known to be there.
            outline.sections.extend(payload.as_section().and_then(|(id, range)| Some((id, bytes.get(range)?))));
            outline.take(payload, bytes)?;
        }
        outline.most_pages.ok_or(Refusal::NoMemory)?;
        outline.entries.get(&Entry::Transition).ok_or(Refusal::NoTransition)?;
        outline.setup += costs::SETUP;
        if outline.setup > Allowance::SHARE.fuel {
            return Err(Refusal::Setup(outline.setup));
        }
        Ok(outline)
    }

    /// The payload has been validated, so the indices in it lead somewhere.
    fn take(&mut self, payload: Payload<'a>, bytes: &'a [u8]) -> Result<(), Refusal> {
        match payload {
            Payload::TypeSection(types) => {
                at_most(types.count(), ITEMS, "types")?;
                self.types = types.into_iter_err_on_gc_types().collect::<Result<_, _>>()?;
                let most = self.types.iter().map(|ty| ty.params().len() as u64).max();
                at_most(most.unwrap_or(0), limits::PARAMETERS, "parameters to a function")?;
            }
            Payload::ImportSection(imports) => {
                at_most(imports.count(), limits::IMPORTS, "imports")?;
                imports.into_iter().try_for_each(|import| self.import(import?))?;
            }
            Payload::FunctionSection(functions) => {
                self.count(functions.count(), "functions")?;
                self.functions.extend(functions.into_iter().collect::<Result<Vec<_>, _>>()?);
            }
            Payload::TableSection(tables) => {
                at_most(tables.count(), 1, "table")?;
                for table in tables {
                    self.table_slots = table?.ty.initial;
                    at_most(self.table_slots, ITEMS, "slots in its table")?;
                    self.setup += self.table_slots * costs::TABLE_SLOT;
                }
            }
            Payload::MemorySection(memories) => memories.into_iter().try_for_each(|memory| self.memory(memory?))?,
            Payload::GlobalSection(globals) => {
                self.count(globals.count(), "globals")?;
                self.globals = globals.count();
                self.global_definitions = &bytes[globals.original_position()..globals.range().end];
            }
            Payload::ExportSection(exports) => {
                at_most(exports.count(), ITEMS, "exports")?;
                exports.into_iter().try_for_each(|export| self.export(export?))?;
            }
            Payload::StartSection { func, .. } => _ = self.entries.insert(Entry::Initialize, func),
            Payload::ElementSection(segments) => {
                self.count(segments.count(), "element segments")?;
                segments.into_iter().try_for_each(|segment| self.elements(segment?))?;
            }
            Payload::DataSection(segments) => {
                self.count(segments.count(), "data segments")?;
                segments.into_iter().try_for_each(|segment| self.data(segment?))?;
            }
            _ => {}
        }
        Ok(())
    }

    fn count(&mut self, items: u32, what: &'static str) -> Result<(), Refusal> {
        self.setup += u64::from(items) * costs::ITEM;
        at_most(items, ITEMS, what)
    }

    fn import(&mut self, import: wasmparser::Import) -> Result<(), Refusal> {
        let name = || printable(format!("{}.{}", import.module, import.name).as_bytes());
        let known = Import::named(import.module, import.name).ok_or_else(|| Refusal::Import(name()))?;
        match import.ty {
            TypeRef::Func(ty) if self.types[ty as usize] == known.ty() => self.functions.push(ty),
            _ => return Err(Refusal::ImportType(name())),
        }
        self.imports.push(known);
        self.setup += costs::IMPORT;
        Ok(())
    }

    fn memory(&mut self, memory: wasmparser::MemoryType) -> Result<(), Refusal> {
        at_most(memory.initial, limits::PAGES, "pages of memory")?;
        self.most_pages = Some(memory.maximum.unwrap_or(u64::MAX).min(limits::PAGES.into()) as u32);
        self.memory_bytes = memory.initial << 16;
        self.setup += memory.initial * costs::PAGE;
        Ok(())
    }

    fn export(&mut self, export: Export) -> Result<(), Refusal> {
        let Some(entry) = Entry::EXPORTED.into_iter().find(|entry| entry.name() == export.name) else {
            return Ok(());
        };
        let ty = || &self.types[self.functions[export.index as usize] as usize];
        if export.kind != ExternalKind::Func || *ty() != FuncType::new([], []) {
            return Err(Refusal::ExportType(entry.name()));
        }
        self.entries.insert(entry, export.index);
        Ok(())
    }

    fn elements(&mut self, segment: Element) -> Result<(), Refusal> {
        let length = u64::from(match segment.items {
            ElementItems::Functions(items) => items.count(),
            ElementItems::Expressions(_, items) => items.count(),
        });
        self.setup += length * costs::ITEM;
        match segment.kind {
            ElementKind::Active { offset_expr, .. } => check_fits(&offset_expr, length, self.table_slots, "table"),
            ElementKind::Passive | ElementKind::Declared => Ok(()),
        }
    }

    fn data(&mut self, segment: Data) -> Result<(), Refusal> {
        let length = segment.data.len() as u64;
        self.setup += length >> costs::BULK_SHIFT;
        match segment.kind {
            DataKind::Active { offset_expr, .. } => check_fits(&offset_expr, length, self.memory_bytes, "memory"),
            DataKind::Passive => Ok(()),
        }
    }
}

fn check_format(bytes: &[u8]) -> Result<(), Refusal> {
    if bytes.len() > limits::MODULE_BYTES {
        return Err(Refusal::TooLarge(bytes.len()));
    }
    match bytes.trim_ascii_start() {
        [b'(', ..] | [b';', b';', ..] => Err(Refusal::Text),
        _ if bytes.starts_with(b"\0asm\x01\0\0\0") => Ok(()),
        _ => Err(Refusal::NotWasm),
    }
}

fn check_fits(offset: &ConstExpr, length: u64, room: u64, what: &'static str) -> Result<(), Refusal> {
    match offset.get_operators_reader().read()? {
        Operator::I32Const { value } if u64::from(value.cast_unsigned()) + length <= room => Ok(()),
        _ => Err(Refusal::Segment(what)),
    }
}
