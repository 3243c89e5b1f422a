//! The settings and the declarations of extension items.

use super::statement::{Db, row, sql};
use crate::{
    Result,
    model::{
        ids::Generation,
        schema::{Declaration, Schema, Settings},
    },
};

/// Writers of objects share this advisory lock, and a change of declarations takes it alone.
/// Otherwise a writer that read the old declarations could store its rows after the reindex had
/// passed.
const DECLARATIONS_LOCK: i64 = 0x6964_746f_7001;

pub async fn load(db: &mut Db) -> Result<Schema> {
    sql!(
        Schema,
        "SELECT (SELECT doc FROM settings) AS settings,
                (SELECT coalesce(jsonb_object_agg(name, doc), '{}') FROM extension_items) AS items,
                ARRAY(SELECT name FROM extension_items WHERE reindex IS NOT NULL)
                    AS awaiting_reindex"
    )
    .one(db)
    .await
}

/// The schema, with its declarations fixed until the transaction ends.
pub async fn hold(db: &mut Db) -> Result<Schema> {
    sql!("SELECT pg_advisory_xact_lock_shared($1)")
        .bind(DECLARATIONS_LOCK)
        .run(db)
        .await?;

    load(db).await
}

pub async fn save_settings(db: &mut Db, settings: &Settings) -> Result<()> {
    sql!("UPDATE settings SET doc = $1")
        .json(settings)
        .run(db)
        .await
}

/// Stores a declaration. Returns whether objects may hold values of it that must be reindexed.
pub async fn declare(db: &mut Db, name: &str, declaration: &Declaration) -> Result<bool> {
    sql!("SELECT pg_advisory_xact_lock($1)")
        .bind(DECLARATIONS_LOCK)
        .run(db)
        .await?;

    // An item that was not indexed, or is still being reindexed, may have values that are only in
    // the documents.
    sql!(
        bool,
        "INSERT INTO extension_items (name, doc, reindex)
         VALUES ($1, $2,
             CASE WHEN EXISTS (SELECT FROM extension_values WHERE item = $1)
                    OR EXISTS (SELECT FROM extension_items
                               WHERE name = $1
                                 AND (reindex IS NOT NULL OR doc ->> 'indexing' = 'not_indexed'))
                  THEN nextval('generations')
             END)
         ON CONFLICT (name) DO UPDATE SET doc = excluded.doc, reindex = excluded.reindex
         RETURNING reindex IS NOT NULL"
    )
    .bind(name)
    .json(declaration)
    .one(db)
    .await
}

/// An extension item whose stored values still follow an older declaration.
#[derive(Debug, Clone)]
pub struct AwaitingItem {
    pub name: String,
    /// Of the declaration that the values must be brought in line with.
    pub generation: Generation,
}
row! { AwaitingItem { name, generation } }

pub async fn awaiting_reindex(db: &mut Db) -> Result<Vec<AwaitingItem>> {
    sql!(
        AwaitingItem,
        "SELECT name, reindex AS generation FROM extension_items WHERE reindex IS NOT NULL"
    )
    .all(db)
    .await
}

/// Opens the item to queries again, unless it was declared anew meanwhile.
pub async fn mark_reindexed(db: &mut Db, name: &str, generation: Generation) -> Result<()> {
    sql!("UPDATE extension_items SET reindex = NULL WHERE name = $1 AND reindex = $2")
        .bind(name)
        .bind(generation)
        .run(db)
        .await
}

/// The extension items that are declared, or that some object has a searchable value of.
pub async fn items_in_use(db: &mut Db) -> Result<Vec<String>> {
    // The recursion hops through the index from one item to the next. DISTINCT would read every
    // value.
    sql!(
        String,
        "WITH RECURSIVE used (item) AS (
             SELECT min(item) FROM extension_values
             UNION ALL
             SELECT (SELECT min(item) FROM extension_values WHERE item > used.item)
             FROM used
             WHERE item IS NOT NULL
         )
         SELECT item FROM used WHERE item IS NOT NULL
         UNION
         SELECT name FROM extension_items"
    )
    .all(db)
    .await
}
