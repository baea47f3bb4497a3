//! Modules: any bytes as a module, and any sequence of requests to the host.
//!
//! Nothing may panic, nothing may count as a failure of the machine, and two runs must agree.

use std::{collections::BTreeMap, sync::LazyLock};

use wasm_encoder::{
    BlockType, CodeSection, ConstExpr, DataSection, ElementSection, Elements, EntityType, ExportKind, ExportSection,
    Function, FunctionSection, GlobalSection, GlobalType, ImportSection, MemArg, MemorySection, MemoryType, RefType,
    TableSection, TableType, TypeSection, ValType,
};

use crate::{
    apps::{AppError, Application, Context, Descriptor, Harness, Ignored, Logics, Module, Reply, Scan, currency},
    chain::Account,
    da::Hash,
};

const ALICE: Account = Account([1; 32]);
/// The first byte of an input that is a list of requests. Any other input is a module.
const REQUESTS: u8 = 1;

/// Each import's name, its number of parameters, and its result.
const IMPORTS: [(&str, usize, Option<ValType>); 11] = [
    ("input", 1, Some(ValType::I32)),
    ("take", 1, None),
    ("height", 0, Some(ValType::I64)),
    ("get", 3, Some(ValType::I32)),
    ("first_from", 4, Some(ValType::I32)),
    ("set", 4, None),
    ("remove", 2, None),
    ("call", 3, None),
    ("set_result", 2, None),
    ("emit", 2, None),
    ("refuse", 2, None),
];

/// Most bytes are small numbers, and the others lie at the edges of the limits.
fn argument(byte: u8) -> i32 {
    const EDGES: [i32; 16] =
        [255, 256, 257, 1024, 1025, 4096, 65_504, 65_505, 65_535, 65_536, 65_537, 1 << 22, i32::MAX, i32::MIN, -2, -1];
    byte.checked_sub(240).map_or(i32::from(byte % 40), |edge| EDGES[usize::from(edge)])
}

/// A function that makes the requests, each a byte to choose an import and four for its arguments.
fn requesting(requests: &[u8]) -> Function {
    let mut function = Function::new([(1, ValType::I32)]);
    let code = &mut function.instructions();
    for [choice, arguments @ ..] in requests.as_chunks::<5>().0.iter().take(200) {
        let import = usize::from(*choice) % IMPORTS.len();
        let (_, parameters, result) = IMPORTS[import];
        arguments[..parameters].iter().for_each(|byte| _ = code.i32_const(argument(*byte)));
        code.call(import as u32);
        if result.is_some() {
            code.drop();
        }
    }
    // Something of each kind that is metered, for changes to the module to start from.
    let word = MemArg { offset: 0, align: 2, memory_index: 0 };
    code.loop_(BlockType::Empty).local_get(0).i32_load(word).global_set(0);
    code.local_get(0).i32_const(1).i32_add().local_tee(0).i32_const(3).i32_lt_u().br_if(0).end();
    code.i32_const(1).memory_grow(0).i32_const(0).local_get(0).memory_copy(0, 0);
    code.global_get(0).i32_eqz().if_(BlockType::Empty).i32_const(0).call_indirect(0, IMPORTS.len() as u32).else_();
    code.block(BlockType::Empty).local_get(0).br_table([0, 1], 2).end().return_().end().end();
    function
}

fn module_of(requests: &[u8]) -> Vec<u8> {
    let (mut types, mut imports, mut exports) = (TypeSection::new(), ImportSection::new(), ExportSection::new());
    for (name, parameters, result) in IMPORTS {
        imports.import("lazyledger", name, EntityType::Function(types.len()));
        types.ty().function(vec![ValType::I32; parameters], result);
    }
    types.ty().function([], []);
    // The index of the module's one function, and of its type.
    let own = IMPORTS.len() as u32;
    for name in ["transition", "called", "pay_fee"] {
        exports.export(name, ExportKind::Func, own);
    }
    let table = TableType { element_type: RefType::FUNCREF, table64: false, minimum: 1, maximum: None, shared: false };
    let memory = MemoryType { minimum: 1, maximum: None, memory64: false, shared: false, page_size_log2: None };
    let (global, zero) = (GlobalType { val_type: ValType::I32, mutable: true, shared: false }, ConstExpr::i32_const(0));
    let mut module = wasm_encoder::Module::new();
    module.section(&types).section(&imports).section(FunctionSection::new().function(own));
    module.section(TableSection::new().table(table)).section(MemorySection::new().memory(memory));
    module.section(GlobalSection::new().global(global, &zero)).section(&exports);
    module.section(ElementSection::new().active(None, &zero, Elements::Functions([own][..].into())));
    module.section(CodeSection::new().function(&requesting(requests)));
    module.section(DataSection::new().active(0, &zero, 1..=80));
    module.finish()
}

/// A module less its start, which may run for seconds.
struct Started(Module);

impl Application for Started {
    fn logic(&self) -> (&str, u32) {
        self.0.logic()
    }

    fn transition(&self, context: &mut Context, signer: Account, payload: &[u8]) -> Result<(), Ignored> {
        self.0.transition(context, signer, payload)
    }

    fn called(&self, context: &mut Context, caller: Hash, request: &[u8]) -> Result<(), Ignored> {
        self.0.called(context, caller, request)
    }

    fn pay_fee(&self, context: &mut Context, payer: Account, collector: Account, amount: u64) -> Result<(), Ignored> {
        self.0.pay_fee(context, payer, collector, amount)
    }
}

type State = BTreeMap<Vec<u8>, Vec<u8>>;

/// Two messages, a fee and a call, each with the state that it leaves.
fn history(module: &Module) -> Vec<(Result<Reply, Ignored>, State)> {
    static COIN: LazyLock<Descriptor> = LazyLock::new(|| currency::descriptor(&[(ALICE, 9)]));
    let descriptor = Descriptor::new(module, b"parameters".to_vec(), vec![COIN.id()]);
    let (id, logics) = (descriptor.id(), Logics::default().with(Started(module.clone())));
    let (mut harness, mut before) = (Harness::new(logics, vec![COIN.clone(), descriptor]).unwrap(), State::new());
    let step = |step| {
        let outcome = match step {
            0 | 1 => harness.send(id, ALICE, b"payload"),
            2 => harness.pay_fee(id, ALICE, ALICE, 1).map(|paid| paid.map(|()| Reply::default())),
            _ => harness.send(COIN.id(), ALICE, &currency::transfer(ALICE, 1, Some(id))),
        };
        let (outcome, state) = (outcome.unwrap(), harness.state(id).prefix(b"").collect::<State>());
        if let Err(Ignored(reason)) = &outcome {
            assert!(reason.len() <= 256 && !reason.contains(char::is_control), "{reason:?}");
            assert_eq!(state, before);
        }
        let changed = state.iter().filter(|(key, value)| before.get(*key) != Some(value));
        assert!(changed.map(|(key, value)| key.len() + value.len()).sum::<usize>() <= 4096);
        assert!(state.keys().all(|key| key.len() <= 256));
        assert_eq!(currency::balance(&harness.state(COIN.id()), ALICE), 9);
        before = state.clone();
        (outcome, state)
    };
    (0..4).map(step).collect()
}

pub(super) fn check(input: &[u8]) {
    let module = match input.split_first() {
        Some((&REQUESTS, requests)) => Module::compile(&module_of(requests), Module::VERSION).unwrap(),
        _ => match Module::compile(input, Module::VERSION) {
            Ok(module) => module,
            Err(AppError::Module(cause)) => return assert!(!cause.contains(char::is_control), "{cause:?}"),
            Err(other) => panic!("{other}"),
        },
    };
    assert_eq!(history(&module), history(&module));
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    const OWN: u8 = 255;
    let lists: [&[[u8; 5]]; 3] = [
        &[[5, 0, 4, 8, 30], [5, 1, 4, 0, 9], [3, OWN, 0, 4, 0], [1, 20, 0, 0, 0], [6, 0, 4, 0, 0], [4, OWN, 0, 2, 0]],
        &[[0, 4, 0, 0, 0], [1, 0, 0, 0, 0], [7, 0, 3, 9, 0], [4, 0, 0, 0, 0], [1, 9, 0, 0, 0], [8, 9, 39, 0, 0]],
        &[[2, 0, 0, 0, 0], [9, 0, 243, 0, 0], [5, 0, 241, 0, 244], [10, 0, 242, 0, 0]],
    ];
    let both = |list: &[[u8; 5]]| [[&[REQUESTS], list.as_flattened()].concat(), module_of(list.as_flattened())];
    lists.into_iter().flat_map(both).collect()
}
