//! Holds a run that would harm too many users or accounts, before it touches the first of them.
//!
//! The activity first does a survey: a dry run that notes whom it would disable, delete or strip
//! of all roles. If that passes a resource's limits, the run waits for an operator's approval.

use std::{
    collections::{BTreeMap, HashSet},
    mem,
};

use super::{fence::fence, handle::Run};
use crate::{
    Error, Result,
    model::{
        brake::{self, Brake, HarmedObject, Threshold},
        cause::AuditRecord,
        resource::Resource,
        task::RunStatus,
    },
    repo::{
        self, audit,
        brake::{Approval, Populations},
        buckets::Claim,
        resources, runs,
    },
};

/// How many harmed objects one statement records when a run is held.
const HOLDS_PER_STATEMENT: usize = 20_000;

/// The limits and sizes of all resources, as they were before the run changed anything.
pub struct BrakeThresholds {
    /// The key `None` is for the users who are on no resource.
    by_resource: BTreeMap<Option<String>, Threshold>,
}

impl BrakeThresholds {
    /// Loads the thresholds for a run that can harm at most `max_harmed` users or accounts.
    /// Returns `None` if so few cannot pass any limit, in which case the run needs no survey.
    pub async fn load_if_within_reach(run: &Run<'_>, max_harmed: usize) -> Result<Option<Self>> {
        let db = &mut *run.context.store.connection().await?;
        let resources = resources::all(db).await?;

        // Most runs are too small to pass a limit even on an empty resource. They end here, which
        // saves counting the populations.
        let could_trip = |brake: &Brake| brake.is_exceeded_by(max_harmed, 0);
        if !could_trip(&Brake::default())
            && !resources
                .values()
                .any(|resource| could_trip(&resource.brake))
        {
            return Ok(None);
        }

        let populations = repo::brake::populations(db, run.context.now()).await?;
        let mut by_resource = BTreeMap::new();
        for resource in resources.into_values() {
            let name = resource.name.clone();
            by_resource.insert(Some(name), threshold_of(resource, &populations));
        }
        let for_users_without_resource = Threshold {
            brake: Brake::default(),
            population: populations.users,
            noun: "users",
        };
        by_resource.insert(None, for_users_without_resource);

        let is_within_reach = by_resource.values().any(|threshold| {
            threshold
                .brake
                .is_exceeded_by(max_harmed, threshold.population)
        });
        if !is_within_reach {
            return Ok(None);
        }
        Ok(Some(Self { by_resource }))
    }

    /// Why a run that does this harm must be held, if it must.
    pub fn reason_to_hold(&self, harmed: &[HarmedObject]) -> Option<String> {
        brake::reason_to_hold(harmed.iter(), &self.by_resource)
    }

    /// Ends the run as held if the survey found too much harm that nobody has approved. It then
    /// returns an error, which stops the activity.
    pub async fn enforce(&self, run: &Run<'_>, survey: Run<'_>) -> Result<()> {
        let Some(claim) = run.claim() else {
            return Ok(());
        };

        let harmed = mem::take(&mut survey.dry_run_report().harmed);
        let unapproved = without_approved(run, claim, &harmed).await?;
        let Some(why) = brake::reason_to_hold(unapproved.iter().copied(), &self.by_resource) else {
            return Ok(());
        };

        hold(run, claim, &unapproved, &why).await?;
        tracing::warn!(task = run.job.task, run = claim.run.0, "held: {why}");

        // The error is transient so that the runner does not go on to record the run as failed.
        Err(Error::unavailable("the brake holds it").transient())
    }
}

fn threshold_of(resource: Resource, populations: &Populations) -> Threshold {
    let counted = populations.by_resource.get(&resource.name).copied();

    if resource.target().is_some() {
        return Threshold {
            brake: resource.brake,
            population: counted.unwrap_or(0),
            noun: "accounts",
        };
    }

    // A source that has never been imported may still find any user by correlation.
    Threshold {
        brake: resource.brake,
        population: counted.unwrap_or(populations.users),
        noun: "users",
    }
}

/// Leaves out the harm that an operator approved when this run was held before.
async fn without_approved<'a>(
    run: &Run<'_>,
    claim: &Claim,
    harmed: &'a [HarmedObject],
) -> Result<Vec<&'a HarmedObject>> {
    let db = &mut *run.context.store.connection().await?;
    let approvals = repo::brake::approved(db, claim.run).await?;
    let approvals: HashSet<Approval> = approvals.into_iter().collect();

    let is_approved = |object: &HarmedObject| {
        approvals.contains(&Approval {
            victim: object.key.clone(),
            harm: object.harm,
        })
    };
    Ok(harmed
        .iter()
        .filter(|object| !is_approved(object))
        .collect())
}

/// Ends the run as held, and records the harm that an operator is asked to approve.
async fn hold(run: &Run<'_>, claim: &Claim, harmed: &[&HarmedObject], why: &str) -> Result<()> {
    let mut transaction = run.context.store.begin().await?;
    let now = run.context.now();
    fence(&mut transaction, claim, None).await?;

    for chunk in harmed.chunks(HOLDS_PER_STATEMENT) {
        repo::brake::save_holds(&mut transaction, claim.run, chunk).await?;
    }
    runs::finish(&mut transaction, claim.run, RunStatus::Held, Some(why), now).await?;

    let record = AuditRecord::new("hold", format!("task {}", run.job.task), why, &run.cause);
    audit::add(&mut transaction, &[record], now).await?;
    repo::commit_and_notify(transaction).await
}
