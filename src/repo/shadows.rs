//! Shadows.

use serde::Deserialize;

use super::{Db, sql};
use crate::{
    Result,
    model::{
        account::{Account, Attributes},
        ids::{Oid, ShadowId},
        object::Object,
        shadow::Shadow,
        time::Time,
    },
};

pub async fn get(db: &mut Db, ids: &[ShadowId]) -> Result<Vec<Shadow>> {
    sql("SELECT to_json(s) FROM shadows s WHERE id = ANY($1)")
        .bind(ids)
        .docs(db)
        .await
}

/// The users' live shadows on one resource.
pub async fn of_owners(db: &mut Db, owners: &[Oid], resource: &str) -> Result<Vec<Shadow>> {
    sql("SELECT to_json(s) FROM shadows s WHERE resource = $2 AND owner = ANY($1) AND NOT dead")
        .bind(owners)
        .bind(resource)
        .docs(db)
        .await
}

/// Locks in id order. An account's shadow is always locked before its operation.
pub async fn lock(db: &mut Db, ids: &[ShadowId]) -> Result<Vec<Shadow>> {
    sql("SELECT to_json(s) FROM shadows s WHERE id = ANY($1) ORDER BY id FOR NO KEY UPDATE")
        .bind(ids)
        .docs(db)
        .await
}

/// Locks the users' shadows on these resources: the live ones, and dead ones whose failure is still open.
pub async fn lock_of_owners(
    db: &mut Db,
    owners: &[Oid],
    resources: &[&str],
) -> Result<Vec<Shadow>> {
    sql(
        "SELECT to_json(s) FROM shadows s WHERE owner = ANY($1) AND resource || '' = ANY($2)
         AND (NOT dead OR (SELECT true FROM operations WHERE shadow = s.id AND open))
         ORDER BY id FOR NO KEY UPDATE",
    )
    .bind(owners)
    .bind(resources)
    .docs(db)
    .await
}

/// Locks a source's shadows by their rows' keys, dead or alive.
pub async fn lock_named(db: &mut Db, resource: &str, names: &[&str]) -> Result<Vec<Shadow>> {
    sql("SELECT to_json(s) FROM shadows s WHERE resource = $1 AND name = ANY($2) ORDER BY id FOR NO KEY UPDATE")
        .bind(resource)
        .bind(names)
        .docs(db)
        .await
}

/// The live shadows of these accounts: by uid, or by name where the shadow has no uid.
pub async fn of_accounts(
    db: &mut Db,
    resource: &str,
    uids: &[&str],
    names: &[&str],
) -> Result<Vec<Shadow>> {
    sql("SELECT to_json(s) FROM shadows s WHERE resource = $1 AND uid = ANY($2)
         UNION ALL SELECT to_json(s) FROM shadows s WHERE resource = $1 AND name = ANY($3) AND account IS NOT NULL
                   AND (uid IS NULL OR (account ? 'reusable_key' AND uid <> ALL($2)))")
    .bind(resource)
    .bind(uids)
    .bind(names)
    .docs(db)
    .await
}

/// Those of the shadows that nothing has stored since `since` and whose operation is not executing.
pub async fn untouched(db: &mut Db, ids: &[ShadowId], since: Time) -> Result<Vec<ShadowId>> {
    sql("SELECT id FROM shadows s WHERE id = ANY($1) AND stored_at < $2
         AND NOT EXISTS (SELECT FROM operations WHERE shadow = s.id AND open AND status = 'executing')")
    .bind(ids)
    .bind(since)
    .column(db)
    .await
}

/// The database's own time, which `untouched` compares with.
pub async fn database_time(db: &mut Db) -> Result<Time> {
    sql("SELECT clock_timestamp()").value(db).await
}

#[derive(Debug, Deserialize)]
pub struct Listed {
    pub id: ShadowId,
    pub name: String,
}

/// The next shadows, in id order, whose accounts are known to exist.
pub async fn existing_after(
    db: &mut Db,
    resource: &str,
    after: Option<ShadowId>,
    limit: i64,
) -> Result<Vec<Listed>> {
    sql("SELECT json_build_object('id', id, 'name', name) FROM shadows
         WHERE resource = $1 AND account IS NOT NULL AND ($2::uuid IS NULL OR id > $2) ORDER BY id LIMIT $3")
    .bind(resource)
    .bind(after)
    .bind(limit)
    .docs(db)
    .await
}

/// The keys of the rows that are as they were, and whose owners nobody has changed since they were applied.
pub async fn unchanged_rows(
    db: &mut Db,
    resource: &str,
    keys: &[&str],
    fingerprints: &[&str],
) -> Result<Vec<String>> {
    sql("SELECT row.key FROM unnest($2::text[], $3::text[]) row (key, fingerprint)
         WHERE (SELECT s.fingerprint = row.fingerprint AND s.owner_version = (SELECT version FROM objects WHERE oid = s.owner)
                FROM shadows s WHERE s.resource = $1 AND s.name = row.key AND NOT s.dead LIMIT 1)")
    .bind(resource)
    .bind(keys)
    .bind(fingerprints)
    .column(db)
    .await
}

/// Stores shadows, the dead first so that a successor can take over an owner in the same batch.
pub async fn save(db: &mut Db, shadows: &[Shadow]) -> Result<()> {
    if shadows.is_empty() {
        return Ok(());
    }
    sql("INSERT INTO shadows (id, resource, owner, name, situation, fits, kept_apart, account, doubt, dead, granted, given,
                              unassigned_at, former_owner, fingerprint, owner_version, grace_until, grace_kind, changed_at)
         SELECT id, resource, owner, name, situation, fits, kept_apart, account, doubt, dead, granted, given,
                unassigned_at, former_owner, fingerprint, owner_version, grace_until, grace_kind, changed_at
         FROM jsonb_populate_recordset(NULL::shadows, $1) ORDER BY dead DESC, id
         ON CONFLICT (id) DO UPDATE SET
            (owner, name, situation, fits, kept_apart, account, doubt, dead, granted, given, unassigned_at, former_owner,
             fingerprint, owner_version, grace_until, grace_kind, changed_at, stored_at)
          = (excluded.owner, excluded.name, excluded.situation, excluded.fits, excluded.kept_apart,
             excluded.account, excluded.doubt, excluded.dead,
             excluded.granted, excluded.given, excluded.unassigned_at, excluded.former_owner,
             excluded.fingerprint, excluded.owner_version, excluded.grace_until, excluded.grace_kind,
             excluded.changed_at, excluded.stored_at)")
    .json(shadows)
    .run(db)
    .await
    .map(drop)
}

pub async fn delete(db: &mut Db, ids: &[ShadowId]) -> Result<()> {
    sql("DELETE FROM shadows WHERE id = ANY($1)")
        .bind(ids)
        .run(db)
        .await
        .map(drop)
}

/// Leaves a deleted user's last state with its accounts, whose mappings still have to disable them.
pub async fn save_former_owner(db: &mut Db, users: &[&Object]) -> Result<()> {
    sql(
        "UPDATE shadows s SET former_owner = doc FROM jsonb_array_elements($1) doc
         WHERE s.owner = (doc ->> 'oid')::uuid AND NOT s.dead AND s.fingerprint IS NULL",
    )
    .json(users)
    .run(db)
    .await
    .map(drop)
}

/// Frees these accounts for a new link: removes their shadows that have no owner left and no open operation.
pub async fn release_unowned(
    db: &mut Db,
    resource: &str,
    uids: &[&str],
    except: &[ShadowId],
) -> Result<()> {
    sql(
        "DELETE FROM shadows s WHERE resource = $1 AND uid = ANY($2) AND id <> ALL($3)
         AND NOT EXISTS (SELECT FROM objects WHERE oid = s.owner)
         AND NOT EXISTS (SELECT FROM operations WHERE shadow = s.id AND open)",
    )
    .bind(resource)
    .bind(uids)
    .bind(except)
    .run(db)
    .await
    .map(drop)
}

/// Makes feeds map again the rows that gave these roles. A feed names roles, and the names have moved.
pub async fn forget_rows_giving(db: &mut Db, roles: &[Oid]) -> Result<()> {
    sql("UPDATE shadows SET owner_version = NULL WHERE owner_version IS NOT NULL
         AND owner IN (SELECT owner FROM assignments WHERE target = ANY($1) AND origin LIKE 'feed:%')")
    .bind(roles)
    .run(db)
    .await
    .map(drop)
}

/// An account has just been created at each of these addresses, so what nobody owned there is gone.
pub async fn forget_displaced(db: &mut Db, resource: &str, created: &[&Account]) -> Result<()> {
    sql(
        "DELETE FROM shadows WHERE resource = $1 AND name = ANY($2) AND owner IS NULL
         AND account ->> 'address' IS NOT DISTINCT FROM ($3::text[])[array_position($2, name)]",
    )
    .bind(resource)
    .bind(
        created
            .iter()
            .map(|account| account.name.as_str())
            .collect::<Vec<_>>(),
    )
    .bind(
        created
            .iter()
            .map(|account| account.address.as_deref())
            .collect::<Vec<_>>(),
    )
    .run(db)
    .await
    .map(drop)
}

/// A target's shadows with this name or address, dead or alive.
pub async fn named(db: &mut Db, resource: &str, name: &str) -> Result<Vec<Shadow>> {
    sql("SELECT to_json(s) FROM shadows s WHERE resource = $1 AND (name = $2 OR ($2 LIKE '%=%' AND account ->> 'address' = $2))")
        .bind(resource)
        .bind(name)
        .docs(db)
        .await
}

/// The dead shadows of these names whose accounts idtop deleted.
pub async fn deleted(db: &mut Db, resource: &str, names: &[&str]) -> Result<Vec<Shadow>> {
    sql("SELECT to_json(s) FROM shadows s WHERE resource = $1 AND name = ANY($2) AND dead AND grace_kind = 'delete'")
        .bind(resource)
        .bind(names)
        .docs(db)
        .await
}

/// The user's shadows on every resource, dead ones too, the live and then the latest first.
pub async fn all_of_owner(db: &mut Db, owner: Oid) -> Result<Vec<Shadow>> {
    sql("SELECT to_json(s) FROM shadows s WHERE owner = $1 ORDER BY dead, changed_at DESC")
        .bind(owner)
        .docs(db)
        .await
}

/// Each of these users with the name of an account that is nobody's and that correlation has found to fit the user.
pub async fn fitting(
    db: &mut Db,
    resource: &str,
    users: &[Oid],
) -> Result<std::collections::HashMap<Oid, String>> {
    let found: Vec<Fit> = sql(
        "SELECT jsonb_build_object('owner', fitted, 'account', name) FROM shadows, unnest(fits) fitted
         WHERE resource = $1 AND fits <> '{}' AND owner IS NULL AND NOT dead AND NOT kept_apart
           AND situation IN ('disputed', 'unlinked') AND fitted = ANY($2)",
    )
    .bind(resource)
    .bind(users).docs(db).await?;
    Ok(found
        .into_iter()
        .map(|fit| (fit.owner, fit.account))
        .collect())
}

/// Those of the names that a user's account has, or is still to get.
pub async fn claimed_names(db: &mut Db, resource: &str, names: &[&str]) -> Result<Vec<String>> {
    sql(
        "SELECT name FROM shadows s WHERE resource = $1 AND name = ANY($2) AND owner IS NOT NULL
         AND EXISTS (SELECT FROM operations WHERE shadow = s.id AND open AND kind <> 'delete')",
    )
    .bind(resource)
    .bind(names)
    .column(db)
    .await
}

/// A linked account that nothing is known to be wrong with.
#[derive(Deserialize)]
pub struct Settled {
    pub id: ShadowId,
    pub account: Account,
    pub granted: bool,
    pub given: Attributes,
    pub user: Object,
}

/// Those of the accounts that are linked, and have no doubt, open operation, failed mapping or eviction. Locks nothing.
pub async fn settled(db: &mut Db, resource: &str, uids: &[&str]) -> Result<Vec<Settled>> {
    sql("SELECT to_json(found) FROM (
            SELECT id, account, granted, given, (SELECT doc FROM objects WHERE oid = s.owner) AS user FROM shadows s
            WHERE resource = $1 AND uid = ANY($2) AND situation = 'linked' AND doubt IS NULL AND unassigned_at IS NULL
              AND former_owner IS NULL AND NOT EXISTS (SELECT FROM evictions)
              AND ((SELECT min(id) FROM operations WHERE open) IS NULL OR (SELECT true FROM operations WHERE shadow = s.id AND open) IS NULL)
              AND ((SELECT min(id) FROM problems) IS NULL OR (SELECT true FROM problems WHERE owner = s.owner LIMIT 1) IS NULL) OFFSET 0) found
         WHERE found.user IS NOT NULL")
    .bind(resource)
    .bind(uids)
    .docs(db)
    .await
}

#[derive(Debug, Clone, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fit {
    pub owner: Oid,
    pub account: String,
}
