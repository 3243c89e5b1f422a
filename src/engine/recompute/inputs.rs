//! Loads all that the pipeline needs to know about a batch of users.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use crate::{
    Result,
    engine::{context::BATCH, values::drain},
    model::{
        access::EvaluatedRole,
        cause::Cause,
        ids::{Oid, ShadowId},
        object::Object,
        operation::Operation,
        schema::Schema,
        shadow::Shadow,
        time::Time,
    },
    repo::{
        Db, contributors, dirty, objects, operations,
        requests::Batch,
        resources::{self, Resources},
        roles, schema, shadows,
    },
};

pub struct Inputs {
    pub schema: Arc<Schema>,
    pub resources: Resources,
    /// A user who has been deleted is absent here, and may still have shadows.
    pub users: HashMap<Oid, Arc<Object>>,
    /// The roles and orgs that the users are assigned, and those that these include.
    pub roles: HashMap<Oid, EvaluatedRole>,
    /// By owner. On each resource, the live shadow comes before the dead ones.
    pub shadows: HashMap<Oid, Vec<Shadow>>,
    pub open_operations: HashMap<ShadowId, Operation>,
}

impl Inputs {
    /// Locks the users, then their shadows, then their operations. All writers keep to this order.
    pub async fn lock(db: &mut Db, batch: &Batch, now: Time) -> Result<Self> {
        let owners: Vec<Oid> = batch.keys().copied().collect();
        let schema = schema::load(db).await?;

        // The lock on a user also keeps two recomputes of that user apart.
        let users = objects::lock_whole(db, &owners, &schema).await?;
        let roles = match batch.values().next() {
            Some(cause) => drained_roles(db, &users, &owners, cause, now).await?,
            None => HashMap::new(),
        };

        let resources = resources::all(db).await?;
        let targets: Vec<&str> = resources
            .values()
            .filter(|resource| resource.target().is_some())
            .map(|resource| resource.name.as_str())
            .collect();
        let shadows = shadows::lock_of_owners(db, &owners, &targets).await?;

        let shadow_ids: Vec<ShadowId> = shadows.iter().map(|shadow| shadow.id).collect();
        let open_operations = operations::lock_open(db, &shadow_ids)
            .await?
            .into_iter()
            .map(|operation| (operation.shadow, operation))
            .collect();

        Ok(Self {
            schema: Arc::new(schema),
            resources,
            users: by_oid(users),
            roles,
            shadows: by_owner(shadows),
            open_operations,
        })
    }

    pub fn shadows_of(&self, owner: Oid) -> &[Shadow] {
        self.shadows.get(&owner).map_or(&[], Vec::as_slice)
    }
}

/// The roles and orgs that the users are assigned, each once.
pub fn assigned_roles(users: &[Object]) -> Vec<Oid> {
    let assigned: BTreeSet<Oid> = users.iter().flat_map(Object::references).collect();

    assigned.into_iter().collect()
}

pub fn by_oid(users: Vec<Object>) -> HashMap<Oid, Arc<Object>> {
    users
        .into_iter()
        .map(|user| (user.oid, Arc::new(user)))
        .collect()
}

fn by_owner(mut shadows: Vec<Shadow>) -> HashMap<Oid, Vec<Shadow>> {
    shadows.sort_by_key(|shadow| shadow.dead);

    let mut by_owner = HashMap::<Oid, Vec<Shadow>>::new();
    for shadow in shadows {
        if let Some(owner) = shadow.owner {
            by_owner.entry(owner).or_default().push(shadow);
        }
    }

    by_owner
}

/// The roles that the users reach, after their merge values have been brought up to date.
async fn drained_roles(
    db: &mut Db,
    users: &[Object],
    owners: &[Oid],
    cause: &Cause,
    now: Time,
) -> Result<HashMap<Oid, EvaluatedRole>> {
    let assigned = assigned_roles(users);
    let reached = roles::reached_from(db, &assigned).await?;

    // The lazy drain: a contributor that was saved since the last drain is evaluated now.
    if !reached.blocked.is_empty() {
        drain::drain(db, &reached.blocked, cause, now).await?;
    }

    // An operator's evict mark asks for all contributors of an attribute to be evaluated again.
    let granted = granted_resources(&reached.roles);
    let evicted = dirty::take_evicted(db, &granted, owners).await?;
    for ids in evicted.chunks(BATCH) {
        let contributors = contributors::get(db, ids).await?;
        drain::repair_drifted(db, contributors, cause, now).await?;
    }

    if reached.blocked.is_empty() && evicted.is_empty() {
        return Ok(reached.roles);
    }

    // The roles' values may have changed since they were read.
    Ok(roles::reached_from(db, &assigned).await?.roles)
}

/// The resources on which any of the roles grants an account, each once.
fn granted_resources(roles: &HashMap<Oid, EvaluatedRole>) -> Vec<&str> {
    let granted: BTreeSet<&str> = roles
        .values()
        .filter_map(|role| role.object.role())
        .flat_map(|body| body.grants.keys())
        .map(String::as_str)
        .collect();

    granted.into_iter().collect()
}
