//! What a name in a call means: the agent's script, the host program, or a standard function, in
//! that order.

use super::Env;
use super::native::{Native, native};
use super::script::{self, STANDARD, Script};
use crate::syntax::{Problem, Span, closest};
use crate::value::{Failure, Fallible, MAX_LIST_ITEMS, Value, Word, fail};
use std::collections::BTreeMap;
use std::sync::Arc;

/// Rounding moves a sum of a few terms by far less than this part of their size.
pub(crate) const ROUNDING_SLACK: f64 = 1.0 / (1u64 << 44) as f64;

pub(crate) type HostFunction = Arc<dyn Fn(&[Value]) -> Result<Value, String> + Send + Sync>;
pub(crate) type HostFunctions = BTreeMap<String, HostFunction>;

/// What computes a function.
#[derive(Clone)]
enum Provider {
    Script(Arc<Script>),
    Host(HostFunction),
    Range,
    LeastSum,
    Standard(Option<Native>),
}

struct Definition {
    name: String,
    provider: Provider,
}

/// A function that a call has been resolved to.
#[derive(Clone)]
pub(crate) struct Function(Arc<Definition>);

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        let is_same_provider = match (&self.0.provider, &other.0.provider) {
            (Provider::Script(own), Provider::Script(other)) => Arc::ptr_eq(own, other),
            (Provider::Host(own), Provider::Host(other)) => Arc::ptr_eq(own, other),
            (Provider::Range, Provider::Range) | (Provider::LeastSum, Provider::LeastSum) => true,
            (Provider::Standard(_), Provider::Standard(_)) => true,
            _ => false,
        };
        is_same_provider && self.name() == other.name()
    }
}

impl Eq for Function {}

impl std::hash::Hash for Function {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.name().hash(state);
    }
}

impl std::fmt::Debug for Function {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(self.name())
    }
}

impl Function {
    pub fn resolve(
        name: &str,
        arity: usize,
        scripts: &[Arc<Script>],
        host: &HostFunctions,
        span: Span,
    ) -> Result<Self, Problem> {
        let provider = if let Some(script) = scripts
            .iter()
            .find(|script| script.functions().any(|f| f == (name, arity)))
        {
            Provider::Script(script.clone())
        } else if let Some(function) = host.get(name) {
            Provider::Host(function.clone())
        } else if name == "range" && (2..=3).contains(&arity) {
            Provider::Range
        } else if native(name, arity).is_some() || STANDARD.contains(&(name.into(), arity)) {
            Provider::Standard(native(name, arity))
        } else {
            return Err(unresolved(name, arity, scripts, host, span));
        };
        let name = name.into();
        Ok(Self(Arc::new(Definition { name, provider })))
    }

    /// A float that the exact sum of some numbers is not below, even if rounding has moved each of them
    /// a little. No program can call it: it is for the keys of indexes.
    pub fn least_sum() -> Self {
        Self(Arc::new(Definition {
            name: "sum".into(),
            provider: Provider::LeastSum,
        }))
    }

    pub fn name(&self) -> &str {
        &self.0.name
    }

    pub fn is_standard(&self) -> bool {
        matches!(self.0.provider, Provider::Standard(_))
    }

    /// Whether equal arguments always give one result. The host's functions promise no such thing.
    pub fn is_pure(&self) -> bool {
        !matches!(self.0.provider, Provider::Host(_))
    }

    pub fn call(&self, arguments: &[Word], env: &mut Env<'_>) -> Fallible<Word> {
        if let Provider::Standard(Some(native)) = self.0.provider
            && let Some(result) = native(arguments, env)
        {
            return Ok(result);
        }
        let name = self.name();
        let values: Vec<Value> = arguments
            .iter()
            .map(|&word| env.graph.export(env.heap, word))
            .collect();
        let result = match &self.0.provider {
            Provider::Range => return range(&values, env),
            Provider::LeastSum => least_sum(&values)?,
            Provider::Standard(_) => script::call_standard(name, values, &mut env.heap.meter)?,
            Provider::Script(script) => script.call(name, values, &mut env.heap.meter)?,
            // A panic must not unwind through a half-made transaction.
            Provider::Host(function) => {
                std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| function(&values)))
                    .unwrap_or_else(|_| Err("it panicked".into()))
                    .map_err(|cause| Failure::new(format!("`{name}` failed: {cause}")))?
            }
        };
        env.graph.import(env.heap, &result)
    }
}

/// Says why no function has this name and arity, with the likeliest remedy.
fn unresolved(
    name: &str,
    arity: usize,
    scripts: &[Arc<Script>],
    host: &HostFunctions,
    span: Span,
) -> Problem {
    let standard = STANDARD.iter().map(|(name, arity)| (name.as_str(), *arity));
    let known: Vec<_> = scripts
        .iter()
        .flat_map(|script| script.functions())
        .chain(standard)
        .collect();
    let arities: Vec<String> = known
        .iter()
        .filter(|&&(other, _)| other == name)
        .map(|(_, arity)| arity.to_string())
        .collect();
    if !arities.is_empty() {
        let hint = format!(
            "it takes {}, counting a method's receiver",
            arities.join(" or ")
        );
        return Problem::error(span, format!("`{name}` does not take {arity} arguments"))
            .hint(hint);
    }
    let names = known.iter().map(|&(name, _)| name);
    let hint = match closest(name, names.chain(host.keys().map(String::as_str))) {
        Some(meant) => format!("did you mean `{meant}`?"),
        None => "define it in the agent's Script(`fn …`), or register it from Rust before \
                 loading"
            .into(),
    };
    Problem::error(span, format!("unknown function `{name}`")).hint(hint)
}

fn least_sum(terms: &[Value]) -> Fallible<Value> {
    let lowered = |term: &Value| {
        term.as_float()
            .map(|term| term - term.abs() * ROUNDING_SLACK)
    };
    match terms.iter().map(lowered).sum::<Option<f64>>() {
        Some(sum) if sum.is_finite() => Ok(Value::Float(sum)),
        _ => fail!("these values have no sum"),
    }
}

/// Computes `range(from, to)` or `range(from, to, step)` as a list, which leaves out `to`.
fn range(bounds: &[Value], env: &mut Env<'_>) -> Fallible<Word> {
    let bound = |index: usize| {
        bounds
            .get(index)
            .map_or(Some(1), Value::as_int)
            .map(i128::from)
    };
    let (Some(from), Some(to), Some(step)) =
        (bound(0), bound(1), bound(2).filter(|&step| step != 0))
    else {
        fail!("`range` takes integers, and a step that is not 0");
    };
    let count = ((to - from + step - step.signum()) / step).max(0);
    if count > i128::from(MAX_LIST_ITEMS) {
        fail!("a list has more than {MAX_LIST_ITEMS} items");
    }
    let items: Vec<Word> = (0..count)
        .map(|index| env.heap.int((from + index * step) as i64))
        .collect();
    env.heap.list(&items)
}
