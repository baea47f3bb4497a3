//! Making a function count its own fuel and stack.
//!
//! Its code is cut into stretches, each ending with a `loop`, `if`, `else`, `end` or `br_if`. A stretch can be entered
//! only at its top, and is paid for there. The function's own instructions are copied byte for byte: all that we add,
//! globals and one local, comes after the module's own, so no index moves.

use wasm_encoder::{BlockType, Function, InstructionSink, ValType};
use wasmparser::Operator;

use super::{
    costs,
    function::{Checked, Step, value_type},
    limits,
    stop::Alarm,
};

/// The indices of the globals that we add.
#[derive(Clone, Copy)]
pub(super) struct Gauges {
    /// The fuel that is left.
    pub(super) fuel: u32,
    /// The slots of the stack that are left.
    pub(super) stack: u32,
    /// An [`Alarm`], or 0.
    pub(super) alarm: u32,
}

impl Gauges {
    pub(super) fn after(globals: u32) -> Self {
        Self { fuel: globals, stack: globals + 1, alarm: globals + 2 }
    }

    /// Traps if the operand on top is true.
    fn alarm_if(self, code: &mut InstructionSink, alarm: Alarm) {
        code.if_(BlockType::Empty).i32_const(alarm as i32).global_set(self.alarm).unreachable().end();
    }

    /// Pays what `price` pushes.
    fn pay(self, code: &mut InstructionSink, price: impl FnOnce(&mut InstructionSink)) {
        price(code.global_get(self.fuel));
        code.i64_sub().global_set(self.fuel).global_get(self.fuel).i64_const(0).i64_lt_s();
        self.alarm_if(code, Alarm::Fuel);
    }

    fn enter(self, code: &mut InstructionSink, slots: i32) {
        code.global_get(self.stack).i32_const(slots).i32_sub().global_set(self.stack);
        code.global_get(self.stack).i32_const(0).i32_lt_s();
        self.alarm_if(code, Alarm::Stack);
    }

    fn leave(self, code: &mut InstructionSink, slots: i32) {
        code.global_get(self.stack).i32_const(slots).i32_add().global_set(self.stack);
    }

    /// Pays for the length on top of the stack, and leaves it there.
    fn pay_for_bytes(self, code: &mut InstructionSink, spare: u32) {
        code.local_tee(spare);
        self.pay(code, |code| {
            _ = code.local_get(spare).i32_const(costs::BULK_SHIFT as i32).i32_shr_u().i64_extend_i32_u()
        });
    }

    /// A `memory.grow` that succeeds or traps, so that a module never learns how much memory a machine has.
    fn grow(self, code: &mut InstructionSink, spare: u32, most_pages: u32) {
        code.local_tee(spare).i32_const(most_pages as i32).memory_size(0).i32_sub().i32_gt_u();
        self.alarm_if(code, Alarm::Memory);
        self.pay(code, |code| _ = code.local_get(spare).i64_extend_i32_u().i64_const(costs::PAGE as i64).i64_mul());
        code.local_get(spare).memory_grow(0).local_tee(spare).i32_const(-1).i32_eq();
        self.alarm_if(code, Alarm::Machine);
        code.local_get(spare);
    }
}

fn ends_stretch(step: &Step) -> bool {
    use Operator::*;
    matches!(step.operator, Loop { .. } | If { .. } | Else | End | BrIf { .. })
}

pub(super) fn meter(
    function: Checked,
    result: Option<wasmparser::ValType>,
    gauges: Gauges,
    most_pages: u32,
) -> Function {
    let Checked { locals, variables, most_operands, steps } = function;
    let (slots, spare) = ((limits::FRAME_OVERHEAD + variables + most_operands) as i32, variables);
    let mut metered = Function::new([&locals[..], &[(1, ValType::I32)]].concat());
    gauges.enter(&mut metered.instructions(), slots);
    // The function's last `end` closes this block instead, so a branch out of the function comes to `leave` too.
    metered.instructions().block(result.map_or(BlockType::Empty, |ty| BlockType::Result(value_type(ty))));
    let mut entry = Some(costs::ENTER + u64::from(variables));
    for stretch in steps.split_inclusive(ends_stretch) {
        let cost = entry.take().unwrap_or(0) + stretch.iter().map(|step| step.cost).sum::<u64>();
        if cost > 0 {
            gauges.pay(&mut metered.instructions(), |code| _ = code.i64_const((costs::STRETCH + cost) as i64));
        }
        for step in stretch {
            let code = &mut metered.instructions();
            match step.operator {
                Operator::MemoryGrow { .. } => {
                    gauges.grow(code, spare, most_pages);
                    continue;
                }
                Operator::MemoryCopy { .. } | Operator::MemoryFill { .. } | Operator::MemoryInit { .. } => {
                    gauges.pay_for_bytes(code, spare);
                }
                Operator::Return => gauges.leave(code, slots),
                _ => {}
            }
            metered.raw(step.bytes.iter().copied());
        }
    }
    gauges.leave(&mut metered.instructions(), slots);
    metered.instructions().end();
    metered
}
