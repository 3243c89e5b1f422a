//! Turns the new and changed rows of one page into users and shadows.

use std::collections::HashMap;

use super::{
    inbound::{self, Mapped},
    listing::FeedRow,
    names::Names,
    owners::{self, Owner, ShadowsByKey},
    state::Import,
};
use crate::{
    Error, ErrorKind, Result,
    engine::{objects::write::write, run::Page},
    model::{
        account::Account,
        changes::Change,
        ids::Oid,
        object::Object,
        schema::Schema,
        shadow::{Shadow, Situation},
        text::fold_case,
        time::Time,
    },
    repo::{Db, KeepAlive, objects, schema, shadows},
};

/// What a page leaves for the pages after it.
#[derive(Default)]
pub struct CarryOver {
    /// The positions in the page of the rows that must wait for the end of the listing.
    pub deferred_positions: Vec<usize>,
    /// The folded names of the page's users.
    pub user_names: Vec<String>,
    /// The old keys of people whose key has changed.
    pub replaced_keys: Vec<String>,
}

/// Applies the rows in the caller's transaction. A faulty row is noted on `page` as a failure, and
/// does not stop the others.
pub async fn apply(
    import: &Import<'_>,
    db: &mut Db,
    rows: &[FeedRow],
    page: &mut Page,
) -> Result<CarryOver> {
    let now = import.run.context.now();
    let schema = schema::hold(db).await?;

    let keys: Vec<&str> = rows.iter().map(|row| row.key.as_str()).collect();
    let locked_shadows = shadows::lock_named(db, &import.resource.name, &keys).await?;
    let stored: ShadowsByKey = locked_shadows
        .iter()
        .map(|shadow| (shadow.name.as_str(), shadow))
        .collect();

    let owners = owners::find(import, db, rows, &stored).await?;
    let users = lock_users(db, &owners.of_rows, &schema).await?;

    let mut update = PageUpdate {
        import,
        schema: &schema,
        stored: &stored,
        now,
        page,
        changes: Vec::new(),
        shadows: Vec::new(),
        carry_over: CarryOver::default(),
    };
    let mapped_rows = update.map_rows(db, rows, owners.of_rows, &users).await?;
    update
        .link_rows(db, mapped_rows, &owners.replaced_shadows)
        .await?;
    update.save(db).await
}

async fn lock_users(
    db: &mut Db,
    owners: &[Owner],
    schema: &Schema,
) -> Result<HashMap<Oid, Object>> {
    let oids: Vec<Oid> = owners.iter().filter_map(Owner::existing).collect();
    let users = objects::lock_whole(db, &oids, schema).await?;
    Ok(users.into_iter().map(|user| (user.oid, user)).collect())
}

/// A row whose mappings have been evaluated.
struct MappedRow<'a> {
    row: &'a FeedRow,
    /// The user before the import. `None` for a joiner.
    existing: Option<&'a Object>,
    mapped: Mapped,
}

/// Gathers what a page's rows lead to, so that it can be stored in a few statements.
struct PageUpdate<'a> {
    import: &'a Import<'a>,
    schema: &'a Schema,
    stored: &'a ShadowsByKey<'a>,
    now: Time,
    page: &'a mut Page,
    changes: Vec<Change>,
    /// The shadows to be saved.
    shadows: Vec<Shadow>,
    carry_over: CarryOver,
}

impl PageUpdate<'_> {
    /// Evaluates the mappings for each row that has a user or makes one, and records the others.
    async fn map_rows<'r>(
        &mut self,
        db: &mut Db,
        rows: &'r [FeedRow],
        owners: Vec<Owner>,
        users: &'r HashMap<Oid, Object>,
    ) -> Result<Vec<MappedRow<'r>>> {
        let Import { resource, feed, .. } = self.import;
        let mut mapped_rows = Vec::new();
        let mut keep_alive = KeepAlive::start();

        for (position, (row, owner)) in rows.iter().zip(owners).enumerate() {
            let existing = match owner {
                Owner::Existing(oid) => Some(users.get(&oid).ok_or_else(user_was_deleted)?),
                Owner::New => None,
                Owner::Deferred => {
                    self.carry_over.deferred_positions.push(position);
                    continue;
                }
                Owner::Nobody => {
                    self.page.tally("unmatched", 1);
                    self.record_without_owner(row, Situation::Unmatched);
                    continue;
                }
                Owner::Unclear { situation, reason } => {
                    self.page.fail(&row.place, reason);
                    self.record_without_owner(row, situation);
                    continue;
                }
            };

            // The mappings may be slow scripts, and the transaction must not look idle meanwhile.
            keep_alive.ping_if_due(db).await?;
            match inbound::map(&resource.name, feed, &row.columns, existing, self.schema) {
                Ok(mapped) => mapped_rows.push(MappedRow {
                    row,
                    existing,
                    mapped,
                }),
                Err(reason) => self.page.fail_row(&row.place, existing, reason),
            }
        }

        // A deferred row is counted when its turn comes.
        self.page.processed += rows.len() - self.carry_over.deferred_positions.len();
        Ok(mapped_rows)
    }

    /// Resolves the names in each mapped row, and links the row to the user that results.
    async fn link_rows(
        &mut self,
        db: &mut Db,
        mapped_rows: Vec<MappedRow<'_>>,
        replaced_shadows: &HashMap<Oid, Shadow>,
    ) -> Result<()> {
        let import = self.import;
        let all_mapped: Vec<&Mapped> = mapped_rows.iter().map(|row| &row.mapped).collect();
        let mut names = Names::look_up(db, &all_mapped).await?;

        for MappedRow {
            row,
            existing,
            mapped,
        } in mapped_rows
        {
            let user = match names.resolve(mapped, &import.resource.name, &import.dry_run_names) {
                Ok(user) => user,
                Err(reason) => {
                    self.page.fail_row(&row.place, existing, reason);
                    continue;
                }
            };

            if let Some(old_shadow) = replaced_shadows.get(&user.oid) {
                self.retire_key(old_shadow.clone());
            }
            self.link(row, existing, user);
        }
        Ok(())
    }

    /// Ends the shadow of a person's old key, without making that person a leaver.
    fn retire_key(&mut self, mut old_shadow: Shadow) {
        self.carry_over.replaced_keys.push(old_shadow.name.clone());
        old_shadow.mark_dead();
        self.shadows.push(old_shadow);
    }

    fn link(&mut self, row: &FeedRow, existing: Option<&Object>, user: Object) {
        self.carry_over.user_names.push(fold_case(&user.name));

        let oid = user.oid;
        let mut version = user.version;
        match Change::between(existing, user) {
            Some(change) => {
                let outcome = match existing {
                    Some(_) => "updated",
                    None => "created",
                };
                self.page.tally(outcome, 1);
                self.changes.push(change);

                // The shadow must hold the version that the write will give the user.
                version = version.next();
            }
            None => self.page.tally("unchanged", 1),
        }

        // The next import skips the row if the fingerprint and the version are still these.
        let mut shadow = self.shadow_of(row, Some(oid), Situation::Linked);
        shadow.fingerprint = Some(row.fingerprint.clone());
        shadow.owner_version = Some(version);
        self.shadows.push(shadow);
    }

    fn record_without_owner(&mut self, row: &FeedRow, situation: Situation) {
        let shadow = self.shadow_of(row, None, situation);
        self.shadows.push(shadow);
    }

    /// A live shadow for the row. It is the stored one if there is one, even if that is dead.
    fn shadow_of(&self, row: &FeedRow, owner: Option<Oid>, situation: Situation) -> Shadow {
        let shadow = match self.stored.get(row.key.as_str()) {
            Some(&stored) => stored.clone(),
            None => Shadow::new(&self.import.resource.name, &row.key, owner, self.now),
        };

        Shadow {
            owner,
            situation,
            dead: false,
            account: Some(Account::named(&row.key)),
            owner_version: None,
            changed_at: self.now,
            ..shadow
        }
    }

    async fn save(self, db: &mut Db) -> Result<CarryOver> {
        let cause = &self.import.run.cause;
        self.page.written = write(db, self.changes, self.schema, cause, self.now).await?;
        shadows::save(db, &self.shadows).await?;
        Ok(self.carry_over)
    }
}

/// The kind `Busy` has the page tried again, which finds the owners anew.
fn user_was_deleted() -> Error {
    Error::new(ErrorKind::Busy, "a user was deleted during the import")
}
