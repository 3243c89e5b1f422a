//! `why`.

use super::{Finding, Ops};
use crate::{
    Result,
    engine::{inspect::why, objects::assign},
    model::object::Kind,
};

impl Ops {
    /// Takes a name or an OID. It takes no lock and contacts no target.
    pub async fn why(&self, user: &str) -> Result<Vec<Finding>> {
        let db = &mut *self.context.store.connection().await?;
        let (_, oid) = assign::find(db, &[Kind::User], user).await?;
        why::explain(db, oid, self.now()).await
    }
}
