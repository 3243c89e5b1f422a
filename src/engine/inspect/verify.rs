//! Checks the invariants on a live repository, and changes nothing.

use std::collections::HashMap;

use serde::Serialize;

use crate::{
    Error, Result, connector,
    engine::{
        context::{BATCH, Context, ENGINE},
        recompute,
        values::drain::Evaluated,
    },
    model::{
        cause::{Cause, Urgency},
        ids::{Oid, OverrideId},
        resource::Resource,
        shadow::Shadow,
        task::Drain,
    },
    query::{Collection, Filter},
    repo::{checks, dirty, operations, requests, resources, search::Search, shadows},
};

#[derive(Debug, Serialize)]
pub struct Violation {
    pub check: &'static str,
    pub object: String,
}

/// With `targets`, also reads every linked account and compares it with what is wanted.
pub async fn verify(context: &Context, targets: bool) -> Result<Vec<Violation>> {
    let mut violations = Vec::new();
    for check in &checks::CHECKS {
        let found = checks::violations(&mut *context.store.connection().await?, check).await?;
        violations.extend(found.into_iter().map(|object| Violation {
            check: check.name,
            object,
        }));
    }
    links(context, &mut violations).await?;

    let known = resources::all(&mut *context.store.connection().await?).await?;
    let mut connections = Vec::new();
    for resource in known
        .values()
        .filter(|resource| targets && resource.target().is_some())
    {
        connections.push((
            resource,
            connector::connect(resource)
                .await
                .map_err(Error::unavailable)?,
        ));
    }
    let mut users = Search::new(Collection::Users, Filter::ALL, context.now()).oid_pages(BATCH);
    while let Some(page) = users.next::<Oid>(&context.store).await? {
        accounts(context, &page, &connections, &mut violations).await?;
    }
    Ok(violations)
}

/// The incremental result must equal the full recompute.
async fn links(context: &Context, violations: &mut Vec<Violation>) -> Result<()> {
    let mut after = OverrideId(0);
    loop {
        let page = dirty::contributors_after(
            &mut *context.store.connection().await?,
            &Drain::default(),
            after,
            BATCH as i64,
        )
        .await?;
        let Some(last) = page.last() else {
            return Ok(());
        };
        after = last.id;
        for evaluated in
            Evaluated::all(&mut *context.store.connection().await?, page, false).await?
        {
            violations.extend(evaluated.difference().map(|difference| Violation {
                check: "controlled values equal a full recompute",
                object: format!("role {} {difference}", evaluated.label()),
            }));
        }
    }
}

/// Every difference between what is wanted and what is there must have an operation or a request.
async fn accounts(
    context: &Context,
    users: &[Oid],
    connections: &[(&Resource, Box<dyn connector::Connector>)],
    violations: &mut Vec<Violation>,
) -> Result<()> {
    let since = shadows::database_time(&mut *context.store.connection().await?).await?;
    let mut seen = HashMap::new();
    for (resource, connection) in connections {
        let stored = shadows::of_owners(
            &mut *context.store.connection().await?,
            users,
            &resource.name,
        )
        .await?;
        let (ids, known): (Vec<_>, Vec<_>) = stored
            .iter()
            .filter_map(|shadow| Some((shadow.id, shadow.account.as_ref()?)))
            .unzip();
        for (id, found) in ids.into_iter().zip(connection.read(&known).await) {
            seen.insert(id, found.map_err(Error::unavailable)?);
        }
    }

    // What was read goes into the shadows of a transaction that is rolled back.
    let mut transaction = context.store.begin().await?;
    let now = context.now();
    let cause = Cause::new(ENGINE, "verify", Urgency::Bulk);
    let mut batch: requests::Batch = users.iter().map(|oid| (*oid, cause.clone())).collect();
    crate::repo::objects::lock(&mut transaction, users).await?;
    let ids: Vec<_> = seen.keys().copied().collect();
    let stored = shadows::lock(&mut transaction, &ids).await?;
    let untouched = shadows::untouched(&mut transaction, &ids, since).await?;
    let open = operations::any_open(&mut transaction, &ids).await?;
    let comparable = stored.into_iter().filter(|shadow| {
        untouched.contains(&shadow.id) && !shadow.is_in_grace(now) && !open.contains(&shadow.id)
    });
    let observed: Vec<Shadow> = comparable
        .map(|shadow| Shadow {
            account: seen
                .remove(&shadow.id)
                .flatten()
                .filter(|found| shadow.is_of(found)),
            ..shadow
        })
        .collect();
    shadows::save(&mut transaction, &observed).await?;
    for waiting in requests::pending_among(&mut transaction, users, now).await? {
        batch.remove(&waiting);
    }
    let plan = recompute::plan(&mut transaction, &batch, now).await?;
    let waiting = requests::pending_among(&mut transaction, users, now).await?;
    transaction.rollback().await?;

    let in_view: Vec<_> = plan
        .operations
        .iter()
        .filter(|op| op.id.is_some())
        .map(|op| op.shadow)
        .collect();
    let unplanned = plan.operations.iter().filter(|op| {
        !in_view.contains(&op.shadow) && op.owner.is_some_and(|owner| !waiting.contains(&owner))
    });
    violations.extend(unplanned.map(|op| {
        Violation {
            check: "every account is as wanted or has an operation",
            object: format!("{} needs {} {}", op.label(), op.kind, op.delta)
                .trim_end()
                .to_owned(),
        }
    }));
    Ok(())
}
