//! One action for each user that a query finds.

use std::{collections::HashMap, sync::Arc};

use super::{matching, users};
use crate::{
    Error, Result,
    engine::{
        BATCH, assign,
        run::{Page, Run},
        write,
    },
    model::{
        activation::{Activation, Status},
        cause::AuditRecord,
        changes::Change,
        delta::Delta,
        ids::Oid,
        item::Item,
        object::{Kind, Object},
        schema::Schema,
        task::BulkAction,
        time::Time,
    },
    repo::{self, Db, audit, objects, schema, search::Search},
    script::{self, Input, Request, Sees},
};

/// An action with its names resolved.
pub enum Action<'a> {
    Recompute,
    Assign((Kind, Oid), Activation),
    Unassign(Oid),
    SetStatus(Status),
    Script(&'a str),
}

impl<'a> Action<'a> {
    pub async fn prepare(db: &mut Db, action: &'a BulkAction) -> Result<Self> {
        Ok(match action {
            BulkAction::Recompute => Self::Recompute,
            BulkAction::Enable => Self::SetStatus(Status::Enabled),
            BulkAction::Disable => Self::SetStatus(Status::Disabled),
            BulkAction::Unassign { role } => Self::Unassign(assign::find_assignable(db, role).await?.1),
            BulkAction::Assign { role, valid_from, valid_to } => {
                let interval =
                    assign::interval(valid_from.as_deref(), valid_to.as_deref(), &schema::load(db).await?);
                Self::Assign(assign::find_assignable(db, role).await?, interval.map_err(Error::invalid)?)
            }
            BulkAction::Script(source) => {
                script::check(source, Sees::User).map(|()| Self::Script(source)).map_err(Error::invalid)?
            }
        })
    }
}

pub async fn act(run: &Run<'_>, query: Option<&str>, action: &BulkAction) -> Result<()> {
    let store = &run.context.store;
    let (search, action, total) = {
        let db = &mut *store.connection().await?;
        let search = users(db, query, run.context.now()).await?;
        let total = search.count(db, None).await?;
        (search, Action::prepare(db, action).await?, total)
    };
    run.expect(total as usize).await?;
    // In OID order, which the action cannot change, so nobody comes round twice.
    let mut pages = search.clone().oid_pages(BATCH);
    while let Some(oids) = pages.next::<Oid>(store).await? {
        repo::retrying(|| act_on(run, &search, &action, &oids)).await?;
    }
    Ok(())
}

async fn act_on(run: &Run<'_>, search: &Search, action: &Action<'_>, oids: &[Oid]) -> Result<()> {
    let (mut transaction, mut page, now) =
        (run.context.store.begin().await?, Page::of(oids.len()), run.context.now());
    let db = &mut *transaction;
    if let Action::Recompute = action {
        page.recompute(run, db, &oids.iter().map(|oid| (*oid, run.cause.clone())).collect()).await?;
        return run.commit(transaction, page).await;
    }
    let schema = Arc::new(schema::hold(db).await?);
    let mut found = objects::lock_whole(db, oids, &schema).await?;
    // A user may have changed between the search and the lock.
    let still = matching(db, search, oids).await?;
    found.retain(|user| still.contains(&user.oid));

    let mut editor = Editor { schema: &schema, now, roles: HashMap::new(), log: Vec::new() };
    let mut changes = Vec::new();
    for user in &found {
        match editor.edit(db, user, action).await {
            Ok(edited) => changes.extend(Change::between(Some(user), edited)),
            Err(error) if error.is_refusal() => page.fail(user.label(), error),
            Err(error) => return Err(error),
        }
    }
    // Dropping one rename keeps its old name taken, which may stop another.
    while let Some((position, error)) = write::name_clashes(db, &changes).await?.pop_last() {
        page.fail(changes.remove(position).before().map(Object::label).unwrap_or_default(), error);
    }
    page.count("changed", changes.len());
    page.count("unchanged", oids.len() - changes.len() - page.failures.len());
    page.written = write::write(db, changes, &schema, &run.cause, now).await?;
    page.logged = editor.log;
    let records: Vec<_> =
        page.logged.iter().map(|(user, line)| AuditRecord::new("log", user, line, &run.cause)).collect();
    audit::add(db, &records, now).await?;
    run.commit(transaction, page).await
}

struct Editor<'a> {
    schema: &'a Arc<Schema>,
    now: Time,
    /// The roles that scripts have named in this batch.
    roles: HashMap<String, Result<(Kind, Oid)>>,
    /// User and line.
    log: Vec<(String, String)>,
}

impl Editor<'_> {
    async fn edit(&mut self, db: &mut Db, user: &Object, action: &Action<'_>) -> Result<Object> {
        let mut edited = user.clone();
        let deltas = match *action {
            Action::Recompute => Vec::new(),
            Action::Assign(role, activation) => assign::assigning(user, role, activation),
            Action::Unassign(role) => assign::unassigning(user, role),
            Action::SetStatus(status) => {
                vec![Delta::Replace(Item::AdministrativeStatus, vec![status.to_string().into()])]
            }
            Action::Script(source) => return self.run_script(db, edited, source).await,
        };
        edited.apply(&deltas, self.schema).map_err(Error::invalid)?;
        Ok(edited)
    }

    async fn run_script(&mut self, db: &mut Db, mut user: Object, source: &str) -> Result<Object> {
        let seen = script::User::new(Arc::new(user.clone()), self.schema.clone());
        let (requests, lines) = script::requests(source, &Input::User(&seen, user.is_enabled_at(self.now)));
        self.log.extend(lines.into_iter().map(|line| (user.label(), line)));
        for request in requests.map_err(Error::invalid)? {
            let deltas = match request {
                Request::Delta(delta) => vec![delta],
                Request::Assign(name) => {
                    assign::assigning(&user, self.role(db, name).await?, Activation::default())
                }
                Request::Unassign(name) => assign::unassigning(&user, self.role(db, name).await?.1),
            };
            user.apply_each(&deltas, self.schema).map_err(Error::invalid)?;
        }
        user.finish().map(|()| user).map_err(Error::invalid)
    }

    async fn role(&mut self, db: &mut Db, name: String) -> Result<(Kind, Oid)> {
        if let Some(known) = self.roles.get(&name) {
            return known.clone();
        }
        let found = assign::find_assignable(db, &name).await;
        self.roles.entry(name).or_insert(found).clone()
    }
}
