//! Holds a run that would shut too many out, before the first of them is touched; and caps deletes.
//!
//! The run first goes through its own code as a survey, which rolls everything back and notes the casualties.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::{Page, Run, fence};
use crate::{
    Error, Result,
    engine::recompute::Plan,
    model::{
        brake::{self, Brake, Casualty, Harm, Measure},
        cause::AuditRecord,
        ids::Oid,
        operation::OperationKind,
        resource::Resource,
        task::RunStatus,
        time::Time,
    },
    repo::{
        self, Db, audit,
        brake::{Approval, Presence},
        resources, runs,
    },
};

/// The limits and sizes of all resources, as they were before the run changed anything.
pub struct BrakeThresholds(BTreeMap<Option<String>, Measure>);

impl BrakeThresholds {
    /// `None` if no limit could be passed by harming so few. Most runs end here, without counting anything.
    pub async fn for_up_to(run: &Run<'_>, harmed: usize) -> Result<Option<Self>> {
        let db = &mut *run.context.store.connection().await?;
        let known = resources::all(db).await?;
        if known
            .values()
            .map(|resource| &resource.brake)
            .chain([&Brake::default()])
            .all(|brake| !brake.trips(harmed, 0))
        {
            return Ok(None);
        }
        let populations = repo::brake::populations(db, run.context.now()).await?;
        let users = populations.users;
        let measure = |resource: Resource| {
            let name = Some(resource.name.clone());
            let is_target = resource.target().is_some();
            // A source that has never been imported may still find users by correlation.
            let population = populations
                .by_resource
                .get(&resource.name)
                .copied()
                .unwrap_or(if is_target { 0 } else { users });
            (
                name,
                Measure {
                    brake: resource.brake,
                    population,
                    noun: if is_target { "accounts" } else { "users" },
                },
            )
        };
        let everybody = (
            None,
            Measure {
                brake: Brake::default(),
                population: users,
                noun: "users",
            },
        );
        let measures: BTreeMap<_, _> = known
            .into_values()
            .map(measure)
            .chain([everybody])
            .collect();
        Ok(measures
            .values()
            .any(|each| each.brake.trips(harmed, each.population))
            .then_some(Self(measures)))
    }

    pub fn judge(&self, casualties: &[Casualty]) -> Option<String> {
        brake::judge(casualties.iter(), &self.0)
    }

    /// Ends the run as held, with an error that stops its activity, if the survey found too many that nobody approved.
    pub async fn enforce(&self, run: &Run<'_>, survey: Run<'_>) -> Result<()> {
        let Some((_, claim)) = run.live else {
            return Ok(());
        };
        let found = std::mem::take(&mut survey.dry_run_report().casualties);
        let approved: HashSet<_> =
            repo::brake::approved(&mut *run.context.store.connection().await?, claim.run)
                .await?
                .into_iter()
                .collect();
        let fresh: Vec<&Casualty> = found
            .iter()
            .filter(|each| {
                !approved.contains(&Approval {
                    victim: each.victim.clone(),
                    harm: each.harm,
                })
            })
            .collect();
        let Some(why) = brake::judge(fresh.iter().copied(), &self.0) else {
            return Ok(());
        };

        let mut transaction = run.context.store.begin().await?;
        let now = run.context.now();
        fence(&mut transaction, claim, None).await?;
        for chunk in fresh.chunks(20_000) {
            repo::brake::hold(&mut transaction, claim.run, chunk).await?;
        }
        runs::finish(
            &mut transaction,
            claim.run,
            RunStatus::Held,
            Some(&why),
            now,
        )
        .await?;
        audit::add(
            &mut transaction,
            &[AuditRecord::new(
                "hold",
                format!("task {}", run.job.task),
                &why,
                &run.cause,
            )],
            now,
        )
        .await?;
        repo::commit(transaction).await?;
        tracing::warn!(task = run.job.task, run = claim.run.0, "held: {why}");
        Err(Error::unavailable("the brake holds it").transient())
    }
}

/// Whom a page that is about to be rolled back harms. `plan` is what would follow from it, planned at `now`.
pub async fn casualties(
    db: &mut Db,
    run: &Run<'_>,
    page: &Page,
    plan: &Plan,
    now: Time,
) -> Result<Vec<Casualty>> {
    let changes = || page.written.iter().map(|written| &written.change);
    let harmed: BTreeMap<Oid, _> = changes()
        .filter_map(|change| {
            Some((
                change.object().oid,
                (change.object().label(), Harm::of(change, now)?),
            ))
        })
        .collect();
    // A reconciliation answers to its own resource for the users. A bulk action answers to all that have them.
    let own = run.job.activity.resource();
    let mut presences = HashMap::<Oid, Vec<Option<String>>>::new();
    if own.is_none() && !harmed.is_empty() {
        for Presence { owner, resource } in
            repo::brake::presences(db, &harmed.keys().copied().collect::<Vec<_>>()).await?
        {
            presences.entry(owner).or_default().push(Some(resource));
        }
    }
    let mut found = Vec::new();
    for (oid, (object, harm)) in &harmed {
        let resources = presences
            .remove(oid)
            .unwrap_or_else(|| vec![own.map(str::to_owned)]);
        found.extend(resources.into_iter().map(|resource| Casualty {
            resource,
            victim: oid.to_string(),
            object: object.clone(),
            harm: *harm,
        }));
    }

    // The others may still lose an account.
    let movers: HashSet<Oid> = changes()
        .map(|change| change.object().oid)
        .filter(|oid| !harmed.contains_key(oid))
        .collect();
    let is_movers = |owner: Option<Oid>| owner.is_some_and(|owner| movers.contains(&owner));
    let account = |resource: &str, name: &str, harm| {
        let object = format!("account {resource}/{name}");
        Casualty {
            resource: Some(resource.to_owned()),
            victim: object.clone(),
            object,
            harm,
        }
    };
    let planned = plan
        .operations
        .iter()
        .filter(|op| op.id.is_none() && is_movers(op.owner))
        .chain(&page.planned);
    found.extend(
        planned
            .filter(|op| op.kind == OperationKind::Delete || op.replan.is_some())
            .map(|op| account(&op.resource, &op.account, Harm::Delete)),
    );
    let disabled = plan
        .shadows
        .iter()
        .filter(|shadow| is_movers(shadow.owner) && shadow.unassigned_at == Some(now));
    found.extend(disabled.map(|shadow| account(&shadow.resource, &shadow.name, Harm::Disable)));
    Ok(found)
}
