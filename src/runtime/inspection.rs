//! The part of [`Workspace`] that tells why.

use super::{Error, Explanation, Query, Snapshot, Workspace};

impl Workspace {
    /// From now on, keeps the origins of about this many of the latest facts, for [`why`](Self::why).
    /// Each takes some 300 bytes, and none is stored. With 0, as at first, nothing is recorded and nothing spent.
    pub fn record_origins(&mut self, facts: usize) {
        if facts == 0 {
            self.engine.origins = Default::default();
        }
        self.engine.origins.capacity = facts;
        self.engine.graph.index_ages();
    }

    /// Why some conditions hold: the rules and matches behind each fact that they read, down to those that were stated.
    /// If they do not hold, their nearest miss. Firings and places in files are known only if they were
    /// [recorded](Self::record_origins).
    ///
    /// # Errors
    /// As for [`query`](Self::query).
    pub fn why(&mut self, conditions: impl Into<Query>) -> Result<Explanation, Error> {
        self.engine.with_stack(|engine| engine.why(conditions.into()))
    }

    /// Why a rule does not fire. The query's text is `AGENT/RULE`, and its parameters fix some of the rule's variables.
    ///
    /// ```
    /// let mut workspace = metarete::Workspace::new();
    /// workspace.load_text("Vertex(Name=s1, temp=71)
    ///     Agent(Name=watch, Rule(Name=hot, Condition($s = Vertex(temp=$t), Test($t > 90)), Action(Print($s))))")?;
    /// let answer = workspace.why_not(metarete::Query::new("watch/hot").parameter("s", "s1"))?;
    /// assert_eq!(answer.because[1].to_string(), "fails: Test($t > 90)\n  it is false, with $t = 71");
    /// # Ok::<(), metarete::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::NotFound`] if there is no such rule or variable, [`Error::Refused`] if the search outgrows a limit.
    pub fn why_not(&mut self, rule: impl Into<Query>) -> Result<Explanation, Error> {
        self.engine.with_stack(|engine| engine.why_not(&rule.into()))
    }

    /// Each rule that has matches yet to fire, with the first few of them.
    ///
    /// # Errors
    /// [`Error::Refused`] if a rule has more matches than the limits allow.
    pub fn pending(&mut self) -> Result<Vec<Explanation>, Error> {
        self.engine.with_stack(super::Engine::pending)
    }

    /// The metagraph of [`network_to_text`](Self::network_to_text), to query or to draw.
    pub fn network(&mut self) -> Snapshot {
        let mut network = Self::new();
        // It is the engine's own text, and were it ever not to load, the network would just look empty.
        drop(network.load_text(&self.network_to_text()));
        network.snapshot()
    }
}
