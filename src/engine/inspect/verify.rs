//! Checks the invariants on a live repository, and changes nothing.

use std::collections::HashMap;

use serde::Serialize;

use crate::{
    Error, Result,
    connector::{self, Connector},
    engine::{
        context::{BATCH, Context, ENGINE},
        recompute::{self, Plan},
        values::evaluation::EvaluatedContributor,
    },
    model::{
        account::Account,
        cause::{Cause, Urgency},
        ids::{Oid, OverrideId, ShadowId},
        resource::Resource,
        task::Drain,
        time::Time,
    },
    query::{Collection, Filter},
    repo::{
        Db, checks, contributors, objects, operations,
        requests::{self, Batch},
        resources::{self, Resources},
        search::Search,
        shadows,
    },
};

/// An object that fails a check.
#[derive(Debug, Serialize)]
pub struct Violation {
    pub check: &'static str,
    pub object: String,
}

struct ConnectedTarget<'a> {
    resource: &'a Resource,
    connector: Box<dyn Connector>,
}

/// What the targets answered for each shadow. `None` means that the account is not there.
type ReadAccounts = HashMap<ShadowId, Option<Account>>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum VerifyScope {
    /// Only what the repository holds. No target is contacted.
    Repository,
    /// The accounts on the targets are read and checked too.
    WithTargets,
}

/// Runs every check. With targets, it compares what is wanted with the linked accounts as
/// the targets have them, instead of as their shadows remember them.
pub async fn verify(context: &Context, scope: VerifyScope) -> Result<Vec<Violation>> {
    let mut violations = check_tables(context).await?;
    violations.extend(check_links(context).await?);

    let known = resources::all(&mut *context.store.connection().await?).await?;
    let targets = if scope == VerifyScope::WithTargets {
        connect_targets(&known).await?
    } else {
        Vec::new()
    };

    let mut pages = Search::new(Collection::Users, Filter::ALL, context.now()).oid_pages(BATCH);
    while let Some(users) = pages.next::<Oid>(&context.store).await? {
        violations.extend(check_accounts(context, &users, &targets).await?);
    }
    Ok(violations)
}

/// The checks that are written in SQL.
async fn check_tables(context: &Context) -> Result<Vec<Violation>> {
    let mut violations = Vec::new();
    for check in &checks::CHECKS {
        let failing = checks::violations(&mut *context.store.connection().await?, check).await?;
        for object in failing {
            violations.push(Violation {
                check: check.name,
                object,
            });
        }
    }
    Ok(violations)
}

/// The links that drains have kept up to date must equal a fresh evaluation of every contributor.
async fn check_links(context: &Context) -> Result<Vec<Violation>> {
    let mut violations = Vec::new();
    let mut after = OverrideId(0);

    loop {
        let page = contributors::after(
            &mut *context.store.connection().await?,
            &Drain::default(),
            after,
            BATCH as i64,
        )
        .await?;
        let Some(last) = page.last() else {
            return Ok(violations);
        };
        after = last.id;

        let evaluations =
            EvaluatedContributor::all_clean(&mut *context.store.connection().await?, page).await?;
        for evaluated in evaluations {
            if let Some(difference) = evaluated.difference() {
                violations.push(Violation {
                    check: "controlled values equal a full recompute",
                    object: format!("role {} {difference}", evaluated.label()),
                });
            }
        }
    }
}

async fn connect_targets(known: &Resources) -> Result<Vec<ConnectedTarget<'_>>> {
    let mut targets = Vec::new();
    for resource in known.values() {
        if resource.target().is_some() {
            let connector = connector::connect(resource)
                .await
                .map_err(Error::unavailable)?;
            targets.push(ConnectedTarget {
                resource,
                connector,
            });
        }
    }
    Ok(targets)
}

/// Every difference between what is wanted and what is there must have an operation or a request.
async fn check_accounts(
    context: &Context,
    users: &[Oid],
    targets: &[ConnectedTarget<'_>],
) -> Result<Vec<Violation>> {
    let read_at = shadows::database_time(&mut *context.store.connection().await?).await?;
    let accounts = read_accounts(context, users, targets).await?;

    // The planner reads shadows, so the accounts go into them in a transaction that is rolled back.
    let mut transaction = context.store.begin().await?;
    let now = context.now();
    objects::lock(&mut transaction, users).await?;
    store_in_shadows(&mut transaction, accounts, read_at, now).await?;

    // A user who waits for a recompute is expected to differ.
    let cause = Cause::new(ENGINE, "verify", Urgency::Bulk);
    let mut batch: Batch = users.iter().map(|oid| (*oid, cause.clone())).collect();
    for user in requests::pending_among(&mut transaction, users, now).await? {
        batch.remove(&user);
    }
    let plan = recompute::plan(&mut transaction, &batch, now).await?;

    // More users may wait by now: planning drains dirty contributors, which queues their holders.
    let waiting_users = requests::pending_among(&mut transaction, users, now).await?;
    transaction.rollback().await?;

    Ok(missing_operations(&plan, &waiting_users))
}

/// Reads the users' linked accounts. It holds no database connection while a target answers.
async fn read_accounts(
    context: &Context,
    users: &[Oid],
    targets: &[ConnectedTarget<'_>],
) -> Result<ReadAccounts> {
    let mut accounts = ReadAccounts::new();
    for ConnectedTarget {
        resource,
        connector,
    } in targets
    {
        let stored = shadows::of_owners(
            &mut *context.store.connection().await?,
            users,
            &resource.name,
        )
        .await?;

        let mut ids = Vec::new();
        let mut remembered = Vec::new();
        for shadow in &stored {
            if let Some(account) = &shadow.account {
                ids.push(shadow.id);
                remembered.push(account);
            }
        }

        let answers = connector.read(&remembered).await;
        for (id, answer) in ids.into_iter().zip(answers) {
            accounts.insert(id, answer.map_err(Error::unavailable)?);
        }
    }
    Ok(accounts)
}

/// Stores each account in its shadow, unless the read may be out of date: the shadow was written
/// since `read_at`, is in its grace period, or has an open operation.
async fn store_in_shadows(
    db: &mut Db,
    mut accounts: ReadAccounts,
    read_at: Time,
    now: Time,
) -> Result<()> {
    let ids: Vec<ShadowId> = accounts.keys().copied().collect();
    let stored = shadows::lock(db, &ids).await?;
    let untouched = shadows::untouched(db, &ids, read_at).await?;
    let with_open_operation = operations::shadows_with_open(db, &ids).await?;

    let mut refreshed = Vec::new();
    for mut shadow in stored {
        let is_comparable = untouched.contains(&shadow.id)
            && !shadow.is_in_grace_period(now)
            && !with_open_operation.contains(&shadow.id);
        if !is_comparable {
            continue;
        }

        // Another account that has taken over the name does not count as this one.
        let found = accounts.remove(&shadow.id).flatten();
        shadow.account = found.filter(|account| shadow.is_shadow_of(account));
        refreshed.push(shadow);
    }
    shadows::save(db, &refreshed).await
}

/// The planned operations that nothing in the repository would bring about.
fn missing_operations(plan: &Plan, waiting_users: &[Oid]) -> Vec<Violation> {
    // Only an operation that is stored already has an id.
    let with_stored_operation: Vec<_> = plan
        .operations
        .iter()
        .filter(|operation| operation.id.is_some())
        .map(|operation| operation.shadow)
        .collect();

    let mut violations = Vec::new();
    for operation in &plan.operations {
        let Some(owner) = operation.owner else {
            continue;
        };
        if with_stored_operation.contains(&operation.shadow) || waiting_users.contains(&owner) {
            continue;
        }

        let description = format!(
            "{} needs {} {}",
            operation.label(),
            operation.kind,
            operation.delta
        );
        violations.push(Violation {
            check: "every account is as wanted or has an operation",
            object: description.trim_end().to_owned(),
        });
    }
    violations
}
