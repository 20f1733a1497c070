//! Running a job: checking it, agreeing on it with the other processes, and starting the workers.

use super::cluster::{Cluster, Terms};
use super::job::{Job, Processed, Selection};
use super::{Done, invalid};
use crate::formats::{Export, FlatTables};
use crate::report::Error;
use crate::syntax::Source;

impl Job {
    /// Runs the job, with the other processes of the cluster.
    ///
    /// # Errors
    /// [`Error::Invalid`] for bad data and for rules that cannot be distributed,
    /// [`Error::NotFound`] for an unknown name, [`Error::Refused`] if a derivation fails or passes
    /// a limit, [`Error::Store`], [`Error::Cluster`].
    pub fn run(self, cluster: &Cluster) -> Result<Processed, Error> {
        let terms = self.checked_terms(cluster);
        let terms = terms.inspect_err(|error| cluster.withdraw(&super::cluster::summary(error)))?;
        cluster.run(terms, move |peer| super::perform::perform(&self, peer))
    }

    /// Checks the job, and gives what the other processes, if there are any, must agree on.
    fn checked_terms(&self, cluster: &Cluster) -> Done<Terms> {
        self.check()?;
        if cluster.has_peers() {
            self.terms()
        } else {
            Ok(Terms::default())
        }
    }

    /// Finds the mistakes that need no data, so that they do not come out only at the end.
    fn check(&self) -> Done<()> {
        let is_partial =
            |export: &Export| export.format.tables().is_none() || export.element.is_some();
        if self
            .table_export
            .as_ref()
            .is_some_and(|(_, export)| is_partial(export))
        {
            return Err(invalid(
                "only all of the data, in a format with tables, can be written as a stream",
            ));
        }
        if let Selection::Matching(conditions) = &self.selection {
            super::rules::check_conditions(conditions)?;
        }
        if let Some(conditions) = &self.query {
            super::rules::check_conditions(conditions)?;
        }
        Ok(())
    }

    /// Digests each part of the job that must be the same in all processes.
    fn terms(&self) -> Done<Terms> {
        let mut terms = Terms::default();
        terms.add(
            "algorithm",
            [format!(
                "{:?}",
                (&self.method, self.has_membership, &self.weight)
            )],
        );
        let samples = self
            .tables
            .iter()
            .map(|folder| FlatTables::open(folder)?.sample());
        let mut samples = samples.collect::<Result<Vec<_>, _>>()?;
        for file in &self.files {
            samples.push(file.position.to_string().into());
            samples.push(file.import.fingerprint(&file.path)?);
        }
        // What was read is compared, not the files, since flags decide how a file is read.
        let sources = Source::in_loading_order(self.sources.clone());
        let texts = sources.iter().map(|source| source.text().as_bytes());
        terms.add("data", texts.chain(samples.iter().map(Vec::as_slice)));
        // Machines may know one server by different names, so the server itself is asked, later.
        terms.add(
            "store",
            self.store
                .iter()
                .map(|url| url.split("://").next().unwrap_or_default()),
        );
        let selection = match &self.selection {
            Selection::Matching(conditions) => conditions.text().into(),
            other => format!("{other:?}"),
        };
        terms.add("selection", [selection]);
        let exports = (
            self.wants_snapshot,
            &self.export,
            self.table_export.as_ref().map(|(_, export)| export),
        );
        let query = (
            self.query.as_ref().map(Source::text),
            self.queries_selection,
        );
        terms.add("output", [format!("{:?}", (query, exports))]);
        terms.add("limit", [format!("{:?}", (self.max_rounds, self.max_rows))]);
        Ok(terms)
    }
}
