//! The settings and the declarations of extension items.

use super::{Db, sql};
use crate::{
    Result,
    model::{
        ids::Generation,
        schema::{Declaration, Schema, Settings},
    },
};

/// Writers of objects share this advisory lock and a change of declarations takes it alone. Otherwise a
/// writer that read the old declarations could store its rows after the reindex had passed.
const DECLARATIONS: i64 = 0x6964_746f_7001;

pub async fn load(db: &mut Db) -> Result<Schema> {
    sql("SELECT jsonb_build_object(
            'settings', (SELECT doc FROM settings),
            'items', (SELECT coalesce(jsonb_object_agg(name, doc), '{}') FROM extension_items),
            'awaiting_reindex', ARRAY(SELECT name FROM extension_items WHERE reindex IS NOT NULL))")
    .doc(db)
    .await
}

/// The schema, with its declarations fixed until the transaction ends.
pub async fn hold(db: &mut Db) -> Result<Schema> {
    sql("SELECT pg_advisory_xact_lock_shared($1)")
        .bind(DECLARATIONS)
        .run(db)
        .await?;
    load(db).await
}

pub async fn save_settings(db: &mut Db, settings: &Settings) -> Result<()> {
    sql("UPDATE settings SET doc = $1")
        .json(settings)
        .run(db)
        .await
        .map(drop)
}

/// Stores a declaration. Returns whether objects hold values of it that must be reindexed.
pub async fn declare(db: &mut Db, name: &str, declaration: &Declaration) -> Result<bool> {
    sql("SELECT pg_advisory_xact_lock($1)")
        .bind(DECLARATIONS)
        .run(db)
        .await?;
    sql("INSERT INTO extension_items AS item (name, doc, reindex)
         VALUES ($1, $2, CASE WHEN EXISTS (SELECT FROM extension_values WHERE item = $1)
                                OR EXISTS (SELECT FROM extension_items WHERE name = $1
                                           AND (reindex IS NOT NULL OR doc ->> 'indexing' = 'not_indexed'))
                         THEN nextval('generations') END)
         ON CONFLICT (name) DO UPDATE SET doc = excluded.doc, reindex = excluded.reindex
         RETURNING item.reindex IS NOT NULL")
    .bind(name)
    .json(declaration)
    .value(db)
    .await
}

pub async fn awaiting_reindex(db: &mut Db) -> Result<Vec<AwaitingItem>> {
    sql("SELECT jsonb_build_object('name', name, 'generation', reindex) FROM extension_items WHERE reindex IS NOT NULL")
        .docs(db)
        .await
}

/// Opens the item to queries again, unless it was declared anew meanwhile.
pub async fn reindexed(db: &mut Db, name: &str, generation: Generation) -> Result<()> {
    sql("UPDATE extension_items SET reindex = NULL WHERE name = $1 AND reindex = $2")
        .bind(name)
        .bind(generation)
        .run(db)
        .await
        .map(drop)
}

/// The extension items that are declared, or that some object has a searchable value of.
pub async fn items_in_use(db: &mut Db) -> Result<Vec<String>> {
    sql("WITH RECURSIVE held (item) AS (
            SELECT min(item) FROM extension_values
            UNION ALL SELECT (SELECT min(item) FROM extension_values WHERE item > held.item) FROM held WHERE item IS NOT NULL)
         SELECT item FROM held WHERE item IS NOT NULL UNION SELECT name FROM extension_items")
    .column(db)
    .await
}

#[derive(Debug, Clone, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AwaitingItem {
    pub name: String,
    pub generation: Generation,
}
