//! Putting a metered module together.
//!
//! It gains three globals, and exports only what the host uses. Its start function becomes an export, so that it runs
//! once there is fuel. Custom sections are left out.

use wasm_encoder::{
    CodeSection, ConstExpr, Encode, ExportKind, ExportSection, GlobalType, RawSection, SectionId, ValType,
};

use super::{limits, meter::Gauges, outline::Outline};

pub(super) const MEMORY: &str = "memory";
pub(super) const FUEL: &str = "fuel";
pub(super) const ALARM: &str = "alarm";

fn globals(outline: &Outline) -> Vec<u8> {
    // In the order of `Gauges::after`.
    let added = [
        (ValType::I64, ConstExpr::i64_const(0)),
        (ValType::I32, ConstExpr::i32_const(limits::STACK_SLOTS as i32)),
        (ValType::I32, ConstExpr::i32_const(0)),
    ];
    let mut section = Vec::new();
    (outline.globals + added.len() as u32).encode(&mut section);
    section.extend(outline.global_definitions);
    for (val_type, first_value) in added {
        GlobalType { val_type, mutable: true, shared: false }.encode(&mut section);
        first_value.encode(&mut section);
    }
    section
}

fn exports(outline: &Outline) -> ExportSection {
    let (mut section, gauges) = (ExportSection::new(), Gauges::after(outline.globals));
    section.export(MEMORY, ExportKind::Memory, 0);
    section.export(FUEL, ExportKind::Global, gauges.fuel);
    section.export(ALARM, ExportKind::Global, gauges.alarm);
    for (entry, function) in &outline.entries {
        section.export(entry.name(), ExportKind::Func, *function);
    }
    section
}

fn code(outline: &Outline) -> CodeSection {
    let mut section = CodeSection::new();
    for body in &outline.bodies {
        section.function(body);
    }
    section
}

pub(super) fn rewrite(outline: &Outline) -> Vec<u8> {
    use SectionId::*;
    let mut module = wasm_encoder::Module::new();
    for id in [Type, Import, Function, Table, Memory, Global, Export, Element, DataCount, Code, Data] {
        match (id, outline.sections.get(&id.into())) {
            (Global, _) => module.section(&RawSection { id: id.into(), data: &globals(outline) }),
            (Export, _) => module.section(&exports(outline)),
            (Code, _) => module.section(&code(outline)),
            (_, Some(data)) => module.section(&RawSection { id: id.into(), data }),
            (_, None) => continue,
        };
    }
    module.finish()
}
