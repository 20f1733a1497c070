//! A workspace's calls that evaluate records.

use super::evaluator::Evaluator;
use super::front::Workspace;
use crate::report::{Error, Evaluation};
use crate::value::Record;

impl Workspace {
    /// An evaluator of the present state. Those that were given out before see that state too, from now on.
    ///
    /// The first call copies the rules' memories. A later one costs what has changed since, unless an agent has
    /// changed, something has moved to or from S, or a `For` has begun or ceased to derive. If the agents have not
    /// settled, a copy is made and settled, and the workspace stays as it is.
    ///
    /// # Errors
    /// [`Error::Refused`] if a `Do` that is waiting fails on that copy.
    pub fn evaluator(&mut self) -> Result<Evaluator, Error> {
        let evaluator = self.evaluator.take();
        let evaluator = self.engine.with_stack(|engine| match evaluator {
            Some(known) => known.follow(engine).map(|()| known),
            None => Evaluator::of(engine),
        })?;
        Ok(self.evaluator.insert(evaluator).clone())
    }

    /// Lets go of what evaluating has kept. Evaluators that have been given out stay as they are.
    pub fn forget_evaluator(&mut self) {
        self.evaluator = None;
        self.engine.forget_replicas();
    }

    /// What the agents make of a record with this `_field`. The workspace keeps nothing of it.
    ///
    /// ```
    /// let mut workspace = metarete::Workspace::new();
    /// workspace.load_text(
    ///     "Agent(Name=shop, Rule(Condition($o = Vertex(_field=order, qty=$n)),
    ///        Action(Derive(Set($o, total=Eval($n * 2.50dec))))))",
    /// )?;
    /// let answer = workspace.evaluate("order", &r#"{"qty": 3}"#.parse()?)?;
    /// assert_eq!(answer.record.to_string(), r#"{"qty":3,"total":7.50}"#);
    /// # Ok::<(), metarete::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`evaluator`](Self::evaluator) and [`Evaluator::evaluate`].
    pub fn evaluate(&mut self, field: &str, record: &Record) -> Result<Evaluation, Error> {
        self.evaluator()?.evaluate(field, record)
    }
}
