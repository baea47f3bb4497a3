//! Validating one function, and holding it to the limits.

use wasm_encoder::ValType;
use wasmparser::{FuncToValidate, FunctionBody, Operator, ValidatorResources};

use super::{
    costs, limits,
    refusal::{Refusal, at_most},
};

/// One of the function's instructions.
pub(super) struct Step<'a> {
    pub(super) operator: Operator<'a>,
    pub(super) bytes: &'a [u8],
    pub(super) cost: u64,
}

/// A function that is valid, and within the limits.
pub(super) struct Checked<'a> {
    pub(super) locals: Vec<(u32, ValType)>,
    /// Parameters and locals.
    pub(super) variables: u32,
    pub(super) most_operands: u32,
    pub(super) steps: Vec<Step<'a>>,
}

pub(super) fn value_type(ty: wasmparser::ValType) -> ValType {
    match ty {
        wasmparser::ValType::I32 => ValType::I32,
        wasmparser::ValType::I64 => ValType::I64,
        // Validation lets no other through.
        _ => ValType::FUNCREF,
    }
}

fn name(operator: &Operator) -> String {
    format!("{operator:?}").chars().take_while(char::is_ascii_alphanumeric).collect()
}

/// By its opcode, since the validator overlooks some of these where they cannot be reached.
fn is_about_floats(instruction: &[u8]) -> bool {
    matches!(
        instruction,
        [0x2a | 0x2b | 0x38 | 0x39 | 0x43 | 0x44 | 0x5b..=0x66 | 0x8b..=0xa6 | 0xa8..=0xab | 0xae..=0xbf, ..]
    )
}

pub(super) fn check<'a>(
    function: FuncToValidate<ValidatorResources>,
    body: &FunctionBody<'a>,
) -> Result<Checked<'a>, Refusal> {
    const SLOTS: &str = "parameters, locals and operands in one function";
    let (mut validator, mut locals) = (function.into_validator(Default::default()), Vec::new());
    let start = body.range().start;
    for declared in body.get_locals_reader()? {
        let (count, ty) = declared?;
        at_most(u64::from(validator.len_locals()) + u64::from(count), limits::FRAME_SLOTS, SLOTS)?;
        validator.define_locals(start, count, ty)?;
        locals.push((count, value_type(ty)));
    }
    let mut checked = Checked { locals, variables: validator.len_locals(), most_operands: 0, steps: Vec::new() };
    let mut reader = body.get_operators_reader()?;
    while !reader.eof() {
        let (operator, at) = reader.read_with_offset()?;
        let bytes = &body.as_bytes()[at - start..reader.original_position() - start];
        let place = || format!("{} at byte {at}", name(&operator));
        if is_about_floats(bytes) {
            return Err(Refusal::Floats(place()));
        }
        validator.op(at, &operator).map_err(|error| Refusal::invalid(&error, place()))?;
        if let Operator::BrTable { targets } = &operator {
            at_most(targets.len(), limits::ITEMS, "targets to a branch")?;
        }
        let cost = costs::of(&operator).ok_or_else(|| Refusal::Instruction(name(&operator)))?;
        checked.most_operands = checked.most_operands.max(validator.operand_stack_height());
        at_most(checked.variables + checked.most_operands, limits::FRAME_SLOTS, SLOTS)?;
        at_most(validator.control_stack_height(), limits::NESTING, "blocks in one another")?;
        checked.steps.push(Step { operator, bytes, cost });
    }
    validator.finish(reader.original_position())?;
    Ok(checked)
}
