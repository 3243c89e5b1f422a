//! Evaluates dirty contributors and brings their links up to date.

use std::collections::HashSet;

use super::evaluation::{EvaluatedContributor, SCRIPT_WORKS_AGAIN};
use crate::{
    Result,
    model::{
        cause::{AuditRecord, Cause},
        ids::OverrideId,
        mapping::{Matching, Source},
        time::Time,
    },
    repo::{
        Db, audit,
        contributors::{self, Contributor},
        dirty::{self, BlockedState},
        exceptions::{self, Exception},
        requests::{self, HolderRequest},
        values::{self, Link},
    },
    script::ScriptError,
};

/// Drains these contributors, waiting for any other drain that has them. Returns those that it
/// settled.
pub async fn drain(
    db: &mut Db,
    ids: &[OverrideId],
    cause: &Cause,
    now: Time,
) -> Result<Vec<EvaluatedContributor>> {
    let evaluations = evaluate(db, ids).await?;
    settle(db, evaluations, cause, now).await
}

/// Evaluates contributors that are not dirty, and drains those whose links turn out to differ.
/// Returns how many differed.
pub async fn repair_drifted(
    db: &mut Db,
    contributors: Vec<Contributor>,
    cause: &Cause,
    now: Time,
) -> Result<usize> {
    let mut drifted = Vec::new();
    let mut records = Vec::new();
    for evaluated in EvaluatedContributor::all_clean(db, contributors).await? {
        if let Some(difference) = evaluated.difference() {
            let subject = format!("role {}", evaluated.label());
            records.push(AuditRecord::new("mend", subject, difference, cause));
            drifted.push(evaluated.contributor.id);
        }
    }
    if drifted.is_empty() {
        return Ok(0);
    }

    audit::add(db, &records, now).await?;
    dirty::raise(db, &drifted, now).await?;
    drain(db, &drifted, cause, now).await?;
    Ok(drifted.len())
}

/// The first half of a drain. It takes no lock, so a slow script keeps nobody from saving a role.
pub async fn evaluate(db: &mut Db, ids: &[OverrideId]) -> Result<Vec<EvaluatedContributor>> {
    let contributors = contributors::get(db, ids).await?;
    EvaluatedContributor::all_dirty(db, contributors).await
}

/// The second half of a drain: stores the results, and returns those that it stored.
///
/// A result is dropped if its role was saved again, or another drain settled it, since it was
/// evaluated.
pub async fn settle(
    db: &mut Db,
    mut evaluations: Vec<EvaluatedContributor>,
    cause: &Cause,
    now: Time,
) -> Result<Vec<EvaluatedContributor>> {
    let states: Vec<BlockedState> = evaluations.iter().filter_map(blocked_state).collect();
    let taken: HashSet<OverrideId> = dirty::take(db, &states).await?.into_iter().collect();
    evaluations.retain(|evaluated| taken.contains(&evaluated.contributor.id));
    if evaluations.is_empty() {
        return Ok(evaluations);
    }

    let mut settlement = Settlement::default();
    for evaluated in &evaluations {
        settlement.add(evaluated, cause);
    }

    let taken: Vec<OverrideId> = taken.into_iter().collect();
    exceptions::supersede(db, &taken).await?;
    settlement.store(db, now).await?;
    Ok(evaluations)
}

/// The dirty state as it was when the contributor was read.
fn blocked_state(evaluated: &EvaluatedContributor) -> Option<BlockedState> {
    Some(BlockedState {
        contributor: evaluated.contributor.id,
        generation: evaluated.contributor.generation?,
    })
}

/// All that a drain writes, collected so that each table takes one batch.
#[derive(Default)]
struct Settlement<'a> {
    exceptions: Vec<Exception<'a>>,
    /// The contributors whose links are replaced by `links`.
    relinked: Vec<OverrideId>,
    links: Vec<Link>,
    respelt: Vec<Link>,
    holder_requests: Vec<HolderRequest>,
    records: Vec<AuditRecord>,
}

impl<'a> Settlement<'a> {
    fn add(&mut self, evaluated: &'a EvaluatedContributor, cause: &Cause) {
        let contributor = &evaluated.contributor;
        let difference = evaluated.difference();

        if let Err(error) = &evaluated.result {
            // The last good links stay: a broken script must neither revoke nor grant.
            self.exceptions.push(exception(contributor, error));
        } else if difference.is_some() {
            self.relinked.push(contributor.id);
            self.links.extend(evaluated.links());
        }
        self.respelt.extend(links_with_new_spelling(evaluated));

        // Even if no link changes, holders must get the grants that an exception held back.
        if let Some(difference) = difference {
            self.queue_holders(evaluated, &difference, cause);
        } else if contributor.held_grants {
            self.queue_holders(evaluated, SCRIPT_WORKS_AGAIN, cause);
        }
    }

    /// Asks for a recompute of the role's holders, and audits the reason.
    fn queue_holders(&mut self, evaluated: &EvaluatedContributor, reason: &str, cause: &Cause) {
        let subject = format!("role {}", evaluated.label());
        let record = AuditRecord::new("drain", &subject, reason, cause);
        self.records.push(record);

        let role = evaluated.contributor.row.role;
        let role_cause = Cause {
            text: subject,
            ..cause.clone()
        };
        let request = HolderRequest::of_role(role, role_cause.with_detail(reason));
        self.holder_requests.push(request);
    }

    async fn store(self, db: &mut Db, now: Time) -> Result<()> {
        if !self.exceptions.is_empty() {
            exceptions::add(db, &self.exceptions, now).await?;
        }
        if !self.relinked.is_empty() {
            values::replace_links(db, &self.relinked, self.links).await?;
        }
        if !self.respelt.is_empty() {
            values::respell(db, &self.respelt).await?;
        }

        requests::add_for_holders(db, &self.holder_requests).await?;
        audit::add(db, &self.records, now).await?;
        Ok(())
    }
}

fn exception<'a>(contributor: &'a Contributor, error: &'a ScriptError) -> Exception<'a> {
    let row = &contributor.row;
    let script = match &row.source {
        Source::Script(source) => Some(source.as_str()),
        Source::Value(_) | Source::From(_) => None,
    };

    Exception {
        contributor: contributor.id,
        role: &contributor.role_name,
        resource: &row.resource,
        attribute: &row.attribute,
        error: &error.message,
        line: error.line,
        script,
    }
}

/// The links whose value may be stored under another spelling, such as `CRM` for `crm`.
fn links_with_new_spelling(evaluated: &EvaluatedContributor) -> Vec<Link> {
    let Contributor {
        matching, linked, ..
    } = &evaluated.contributor;
    if *matching == Matching::Exact {
        return Vec::new();
    }

    let mut links = evaluated.links();
    links.retain(|link| linked.iter().all(|stored| stored.value != link.value));
    links
}
