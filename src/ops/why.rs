//! `why`: explains what access a user has, and what stands in its way.

use super::{Finding, Ops};
use crate::{
    Result,
    engine::{inspect::why, objects::assign},
    model::object::Kind,
};

impl Ops {
    /// `user` is a name or an OID. No lock is taken and no target is contacted.
    pub async fn why(&self, user: &str) -> Result<Vec<Finding>> {
        let db = &mut *self.context.store.connection().await?;
        let oid = assign::find(db, &[Kind::User], user).await?;

        why::explain(db, oid, self.now()).await
    }
}
