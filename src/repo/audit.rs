//! The audit. Rows are only ever added.

use super::statement::{Db, sql};
use crate::{
    Result,
    model::{cause::AuditRecord, time::Time},
};

pub async fn add(db: &mut Db, records: &[AuditRecord], now: Time) -> Result<()> {
    if records.is_empty() {
        return Ok(());
    }

    sql!(
        "INSERT INTO audit (at, actor, action, object, detail, cause, run)
         SELECT $2, actor, action, object, detail, cause, run
         FROM jsonb_populate_recordset(NULL::audit, $1)"
    )
    .json(records)
    .bind(now)
    .run(db)
    .await
}
