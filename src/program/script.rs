//! Rhai in a sandbox: its standard functions and agents' scripts, with no way out and limits on
//! everything.

use super::bounded::{MAX_ITEMS, MAX_TEXT};
use super::script_values::{from_rhai, to_rhai};
use crate::graph::Id;
use crate::memory::{Meter, free_address_space};
use crate::value::{Failure, Fallible, Shortage, Value};
use rhai::packages::{self, Package};
use rhai::{
    AST, ASTNode, CallFnOptions, Dynamic, Engine, EvalAltResult, Expr, Module, Scope, Stmt,
};
use std::cell::Cell;
use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

const MAX_OPERATIONS: u64 = 5_000_000;
const MAX_CALL_DEPTH: usize = 256;
const MAX_SYNTAX_DEPTH: usize = 128;
const MAX_VARIABLES: usize = 4096;
/// Operations differ widely in cost, so their count alone does not bound the time.
const MAX_TIME: Duration = Duration::from_secs(5);
/// The stack that scripts get. Rhai copies and drops nested data recursively, and a script can nest
/// as deep as it has operations.
const STACK: usize = 512 << 20;
/// The least stack with which a script is run at all. It is enough for the deepest calls.
const LEAST_STACK: usize = 32 << 20;
/// The stack for the engine's own frames between [`with_script_stack`] and a script.
const ENGINE_STACK: usize = 16 << 20;

/// What the call in hand may still do.
#[derive(Clone, Copy)]
struct Watchdog {
    /// When the clock was first looked at. A short call never reads it.
    started: Option<Instant>,
    /// The most operations that the call may make. It is less than [`MAX_OPERATIONS`] if the stack
    /// is less than [`STACK`].
    operations: u64,
    meter: Meter,
    /// Why it has ended the call. `sort` and the like go on after their closure has failed, so Rhai's result does not tell.
    ended: Option<Termination>,
}

/// Why the watchdog has ended a call.
#[derive(Clone, Copy)]
enum Termination {
    Time,
    Memory,
    Stack,
    /// The transaction must end.
    Transaction(Shortage),
}

thread_local! {
    /// How many operations the running call has made.
    static OPERATIONS: Cell<u64> = const { Cell::new(0) };
    static WATCHDOG: Cell<Option<Watchdog>> = const { Cell::new(None) };
    /// The stack that [`with_script_stack`] has set aside for scripts, while it runs.
    static SCRIPT_STACK: Cell<Option<usize>> = const { Cell::new(None) };
}

static ENGINE: LazyLock<Engine> = LazyLock::new(|| {
    let mut engine = Engine::new_raw();
    // The standard package, less the clock and the core that has `sleep` and `exit`.
    for module in [
        packages::ArithmeticPackage::new().as_shared_module(),
        packages::BasicStringPackage::new().as_shared_module(),
        packages::BasicIteratorPackage::new().as_shared_module(),
        packages::BasicFnPackage::new().as_shared_module(),
        packages::BitFieldPackage::new().as_shared_module(),
        packages::LogicPackage::new().as_shared_module(),
        packages::BasicMathPackage::new().as_shared_module(),
        packages::BasicArrayPackage::new().as_shared_module(),
        packages::BasicMapPackage::new().as_shared_module(),
        packages::MoreStringPackage::new().as_shared_module(),
    ] {
        engine.register_global_module(module);
    }
    engine
        .set_max_operations(MAX_OPERATIONS)
        .set_max_call_levels(MAX_CALL_DEPTH)
        .set_max_modules(0);
    engine
        .set_max_expr_depths(MAX_SYNTAX_DEPTH, MAX_SYNTAX_DEPTH)
        .set_max_variables(MAX_VARIABLES);
    engine
        .set_max_string_size(MAX_TEXT)
        .set_max_array_size(MAX_ITEMS)
        .set_max_map_size(MAX_ITEMS);
    engine.disable_symbol("eval").disable_symbol("curry");
    engine.on_progress(|_| count_operation().map(Dynamic::from));
    super::standard::register(&mut engine);
    super::script_values::register(&mut engine);
    super::bounded::register(&mut engine);
    engine
});

/// Counts an operation, and says whether the call must end. Rhai's own count leaves out what a
/// closure does when `map` or the like calls it.
fn count_operation() -> Option<Termination> {
    let operations = OPERATIONS.get() + 1;
    OPERATIONS.set(operations);
    // One operation can make a text of the largest size, so the watchdog looks often.
    if operations.is_multiple_of(16) {
        watch(operations)
    } else {
        None
    }
}

fn watch(operations: u64) -> Option<Termination> {
    let mut watchdog = WATCHDOG.get()?;
    let started = *watchdog.started.get_or_insert_with(Instant::now);
    let termination = if watchdog.ended.is_some() {
        watchdog.ended
    } else if watchdog.operations < MAX_OPERATIONS && operations > watchdog.operations {
        Some(Termination::Stack)
    } else if started.elapsed() > MAX_TIME {
        Some(Termination::Time)
    } else if let Err(failure) = crate::watchdog::poll() {
        failure.shortage().map(Termination::Transaction)
    } else {
        // The first operations are too few to be worth asking the system about.
        (operations > 16 && watchdog.meter.check(0).is_err()).then_some(Termination::Memory)
    };
    watchdog.ended = termination;
    WATCHDOG.set(Some(watchdog));
    termination
}

/// The standard functions, with each number of arguments that they take.
pub(super) static STANDARD: LazyLock<BTreeSet<(String, usize)>> = LazyLock::new(|| {
    let signature = |info: rhai::FuncInfo<'_>| {
        let name = info.metadata.name.trim_start_matches("get$");
        let callable = name
            .chars()
            .all(|letter| letter.is_alphanumeric() || letter == '_');
        (callable && !matches!(name, "print" | "debug"))
            .then(|| (name.to_string(), info.metadata.num_params))
    };
    ENGINE
        .collect_fn_metadata(None, signature, true)
        .into_iter()
        .chain([("type_of".into(), 1)])
        .collect()
});

/// Makes room for scripts once around many calls, which is cheaper than at each. Under a limit on
/// the address space they get a part of what is free, and fewer operations to match.
pub(crate) fn with_script_stack<T>(work: impl FnOnce() -> T) -> T {
    struct Restore(Option<usize>);
    impl Drop for Restore {
        fn drop(&mut self) {
            SCRIPT_STACK.set(self.0);
        }
    }
    let remaining = stacker::remaining_stack().unwrap_or(0);
    if SCRIPT_STACK.get().is_some_and(|stack| stack <= remaining) {
        return work();
    }
    let affordable = free_address_space().map_or(usize::MAX, |free| {
        usize::try_from(free / 2).unwrap_or(usize::MAX)
    });
    let stack = affordable.saturating_sub(ENGINE_STACK).min(STACK);
    let _restore = Restore(SCRIPT_STACK.replace(Some(stack)));
    if stack < LEAST_STACK {
        work()
    } else {
        stacker::maybe_grow(stack, stack + ENGINE_STACK, work)
    }
}

/// Why a script does not compile.
#[derive(Debug)]
pub(crate) struct SyntaxError {
    pub message: String,
    /// The line in the script, from 1.
    pub line: usize,
}

impl SyntaxError {
    fn new(message: impl ToString, position: rhai::Position) -> Self {
        Self {
            message: message.to_string(),
            line: position.line().unwrap_or(1),
        }
    }
}

/// All the scripts that an agent's expressions may call, and what they came from.
#[derive(Debug, Default)]
pub(crate) struct Scripts {
    /// Its own, and then those of each `Use`. The first function of a name wins.
    pub all: Vec<Arc<Script>>,
    /// The agents that it uses, directly or not.
    pub helpers: Vec<Id>,
    /// The texts of their scripts. While those stay the same, so do its functions.
    pub borrowed: Vec<String>,
}

/// An agent's `Script`.
#[derive(Debug)]
pub(crate) struct Script {
    /// Its functions, and those that they may call.
    ast: AST,
    /// The name and the arity of each of its own.
    functions: Vec<(String, usize)>,
}

impl Script {
    /// Compiles Rhai text, which may hold only function definitions. They may call those of the `used` scripts.
    pub fn compile(text: &str, used: &[Arc<Self>]) -> Result<Self, SyntaxError> {
        let compiled = with_script_stack(|| ENGINE.compile(text));
        let ast = compiled.map_err(|error| SyntaxError::new(error.err_type(), error.position()))?;
        let mut statements = ast.statements().iter();
        if let Some(statement) = statements.find(|statement| !statement.is_noop()) {
            let message = "a script holds only `fn` definitions";
            return Err(SyntaxError::new(message, statement.position()));
        }
        let functions = ast.iter_functions();
        let functions = functions
            .map(|own| (own.name.to_string(), own.params.len()))
            .collect();
        // What is merged later wins.
        let borrowed = used.iter().rev().map(|script| script.sealed());
        let ast = borrowed.chain([ast]).reduce(|all, next| all.merge(&next));
        Ok(Self {
            ast: ast.expect("there is its own"),
            functions,
        })
    }

    /// Its functions in a form in which they call each other, whatever has the same name beside them.
    fn sealed(&self) -> AST {
        let module = Module::eval_ast_as_new(Scope::new(), &self.ast, &ENGINE);
        AST::new_from_module(module.expect("a script has no statements that could fail"))
    }

    /// The error for a call of a function that neither it nor a helper has, and that is not standard.
    pub fn unknown_call(&self) -> Option<SyntaxError> {
        const KEYWORDS: [&str; 8] = [
            "Fn",
            "call",
            "curry",
            "debug",
            "is_def_fn",
            "is_def_var",
            "is_shared",
            "print",
        ];
        let is_known = |name: &str, arity: usize| {
            let mut defined = self.ast.iter_functions();
            defined.any(|own| own.name == name && own.params.len() == arity)
                || STANDARD.contains(&(name.into(), arity))
                || KEYWORDS.contains(&name)
                || !name.starts_with(char::is_alphabetic)
        };
        let mut error = None;
        self.ast.walk(&mut |path| {
            if let Some(
                ASTNode::Expr(Expr::FnCall(call, at)) | ASTNode::Stmt(Stmt::FnCall(call, at)),
            ) = path.last()
                && !is_known(&call.name, call.args.len())
            {
                let message = format!(
                    "there is no function `{}` that takes {}",
                    call.name,
                    call.args.len()
                );
                error = Some(SyntaxError::new(message, *at));
            }
            error.is_none()
        });
        error
    }

    /// The name and arity of each function that it defines.
    pub fn functions(&self) -> impl Iterator<Item = (&str, usize)> {
        self.functions.iter().map(|(name, arity)| (&**name, *arity))
    }

    pub(super) fn call(
        &self,
        name: &str,
        arguments: Vec<Value>,
        meter: &mut Meter,
    ) -> Fallible<Value> {
        with_script_stack(|| {
            let stack = SCRIPT_STACK.get().unwrap_or(0);
            if stack < LEAST_STACK {
                return Err(terminated(name, Termination::Stack, meter));
            }
            let operations = MAX_OPERATIONS * stack as u64 / STACK as u64;
            guarded(name, arguments, operations, meter, |arguments| {
                let options = CallFnOptions::new().eval_ast(false);
                ENGINE.call_fn_with_options(options, &mut Scope::new(), &self.ast, name, arguments)
            })
        })
    }
}

pub(super) fn call_standard(
    name: &str,
    arguments: Vec<Value>,
    meter: &mut Meter,
) -> Fallible<Value> {
    guarded(name, arguments, MAX_OPERATIONS, meter, |arguments| {
        ENGINE.eval_fn_call(name, None, arguments)
    })
}

fn terminated(name: &str, termination: Termination, meter: &Meter) -> Failure {
    let cause = match termination {
        Termination::Time => {
            return Failure::new(format!(
                "`{name}` failed: it ran for more than {} seconds",
                MAX_TIME.as_secs()
            ));
        }
        Termination::Transaction(shortage) => {
            return Failure::short_of(shortage, crate::watchdog::cause(shortage).into());
        }
        Termination::Memory => meter.cause(),
        Termination::Stack => {
            "the process's limit on its memory leaves too little for the stack of this script"
                .into()
        }
    };
    Failure::short_of(Shortage::Memory, format!("`{name}` failed: {cause}"))
}

/// Makes a call into Rhai under the watchdog, and turns its errors and panics into failures.
fn guarded(
    name: &str,
    arguments: Vec<Value>,
    operations: u64,
    meter: &mut Meter,
    call: impl FnOnce(Vec<Dynamic>) -> Result<Dynamic, Box<EvalAltResult>>,
) -> Fallible<Value> {
    OPERATIONS.set(0);
    WATCHDOG.set(Some(Watchdog {
        started: None,
        operations,
        meter: *meter,
        ended: None,
    }));
    let arguments = arguments.into_iter().map(to_rhai).collect();
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| call(arguments)));
    if let Some(watchdog) = WATCHDOG.take() {
        *meter = watchdog.meter;
        if let Some(termination) = watchdog.ended {
            return Err(terminated(name, termination, meter));
        }
    }
    let cause = match outcome {
        Ok(Ok(result)) => match from_rhai(result, 0, &ENGINE) {
            Ok(value) => return Ok(value),
            Err(failure) => failure.into_message(),
        },
        Ok(Err(error)) => match error.unwrap_inner() {
            EvalAltResult::ErrorTooManyOperations(_) => {
                format!("it ran more than {MAX_OPERATIONS} operations")
            }
            EvalAltResult::ErrorTooManyModules(_) => "scripts cannot import".into(),
            other => other.to_string(),
        },
        Err(_) => "it cannot take these arguments".into(),
    };
    Err(Failure::new(format!(
        "`{name}` failed: {}",
        &cause[..cause.floor_char_boundary(300)]
    )))
}
