//! Applies a bulk action to a page of users, and writes them.

use std::{collections::HashMap, sync::Arc};

use super::action::Action;
use crate::{
    Error, Result,
    engine::{
        objects::{
            assign::{self, Found},
            write,
        },
        run::{LoggedLine, Page, Run},
    },
    model::{
        activation::Activation, cause::AuditRecord, changes::Change, delta::Delta, item::Item,
        object::Object, schema::Schema, time::Time,
    },
    repo::{Db, KeepAlive, audit},
    script::{self, Input, RequestedChange},
};

/// Applies the action to users that the caller has locked. A user for whom it fails is a failed
/// item and stays unchanged.
pub async fn edit_users(
    run: &Run<'_>,
    db: &mut Db,
    users: &[Object],
    action: &Action<'_>,
    schema: &Arc<Schema>,
    page: &mut Page,
) -> Result<()> {
    let now = run.context.now();
    let mut editor = Editor {
        schema,
        now,
        roles: HashMap::new(),
        logged: Vec::new(),
    };

    let mut changes = Vec::new();
    let mut keep_alive = KeepAlive::start();
    for user in users {
        match editor.edit(db, user, action).await {
            Ok(edited) => {
                if let Some(change) = Change::between(Some(user), edited) {
                    changes.push(change);
                }
            }
            Err(error) if error.is_refusal() => page.fail_object(user.oid, user.label(), error),
            Err(error) => return Err(error),
        }
        keep_alive.ping_if_due(db).await?;
    }
    fail_name_clashes(db, &mut changes, page).await?;

    let unchanged = users.len() - changes.len() - page.failures.len();
    page.tally("changed", changes.len());
    page.tally("unchanged", unchanged);
    page.written = write::write(db, changes, schema, &run.cause, now).await?;

    page.logged = editor.logged;
    let records: Vec<AuditRecord> = page
        .logged
        .iter()
        .map(|logged| AuditRecord::new("log", &logged.object, &logged.line, &run.cause))
        .collect();
    audit::add(db, &records, now).await
}

/// Removes the changes that would give a user a name that is taken, and records them as failures.
async fn fail_name_clashes(db: &mut Db, changes: &mut Vec<Change>, page: &mut Page) -> Result<()> {
    // They go one at a time. Dropping a rename keeps its old name taken, which may stop another.
    while let Some((position, error)) = write::name_clashes(db, changes).await?.pop_last() {
        let change = changes.remove(position);
        if let Some(user) = change.before() {
            page.fail_object(user.oid, user.label(), error);
        }
    }
    Ok(())
}

/// Edits the users of one page in memory.
struct Editor<'a> {
    schema: &'a Arc<Schema>,
    now: Time,
    /// The roles and orgs that the script has named, so that each is looked up once.
    roles: HashMap<String, Result<Found>>,
    logged: Vec<LoggedLine>,
}

impl Editor<'_> {
    async fn edit(&mut self, db: &mut Db, user: &Object, action: &Action<'_>) -> Result<Object> {
        let deltas = match *action {
            Action::Recompute => Vec::new(),
            Action::Assign(role, activation) => assign::deltas_to_assign(user, role, activation),
            Action::Unassign(role) => assign::deltas_to_unassign(user, role),
            Action::SetStatus(status) => {
                let values = vec![status.to_string().into()];
                vec![Delta::Replace(Item::AdministrativeStatus, values)]
            }
            Action::Script(source) => return self.run_script(db, user, source).await,
        };

        let mut edited = user.clone();
        edited.apply(&deltas, self.schema).map_err(Error::invalid)?;
        Ok(edited)
    }

    async fn run_script(&mut self, db: &mut Db, user: &Object, source: &str) -> Result<Object> {
        let script_user = script::User::new(Arc::new(user.clone()), self.schema.clone());
        let is_enabled = user.is_enabled_at(self.now);
        let input = Input::User {
            user: &script_user,
            enabled: is_enabled,
        };
        let output = script::run_bulk(source, &input);

        for line in output.logged {
            let object = user.label();
            self.logged.push(LoggedLine { object, line });
        }
        let requests = output.requests.map_err(Error::invalid)?;

        // Each request sees the earlier ones. The user is checked as a whole only after the last.
        let mut edited = user.clone();
        for request in requests {
            let deltas = self.deltas_for(db, &edited, request).await?;
            edited
                .apply_without_finishing(&deltas, self.schema)
                .map_err(Error::invalid)?;
        }
        edited.finish().map_err(Error::invalid)?;

        Ok(edited)
    }

    async fn deltas_for(
        &mut self,
        db: &mut Db,
        user: &Object,
        request: RequestedChange,
    ) -> Result<Vec<Delta>> {
        match request {
            RequestedChange::Delta(delta) => Ok(vec![delta]),
            RequestedChange::Assign(name) => {
                let role = self.find_role(db, name).await?;
                Ok(assign::deltas_to_assign(user, role, Activation::default()))
            }
            RequestedChange::Unassign(name) => {
                let oid = self.find_role(db, name).await?.oid;
                Ok(assign::deltas_to_unassign(user, oid))
            }
        }
    }

    async fn find_role(&mut self, db: &mut Db, name: String) -> Result<Found> {
        if let Some(cached) = self.roles.get(&name) {
            return cached.clone();
        }

        let found = assign::find_assignable(db, &name).await;
        self.roles.insert(name, found.clone());
        found
    }
}
