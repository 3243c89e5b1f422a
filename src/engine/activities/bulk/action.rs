//! Resolves the names and dates in a task's bulk action.

use crate::{
    Error, Result,
    engine::objects::assign::{self, Found},
    model::{
        activation::{Activation, Status},
        ids::Oid,
        task::BulkAction,
    },
    repo::{Db, schema},
    script::{self, InputKind},
};

/// A bulk action that is ready to be applied to users.
pub enum Action<'a> {
    Recompute,
    /// The role or org to assign, and the assignment's validity.
    Assign(Found, Activation),
    Unassign(Oid),
    SetStatus(Status),
    /// The source of a script that is known to compile.
    Script(&'a str),
}

impl<'a> Action<'a> {
    pub async fn prepare(db: &mut Db, action: &'a BulkAction) -> Result<Self> {
        match action {
            BulkAction::Recompute => Ok(Self::Recompute),
            BulkAction::Enable => Ok(Self::SetStatus(Status::Enabled)),
            BulkAction::Disable => Ok(Self::SetStatus(Status::Disabled)),
            BulkAction::Unassign { role } => {
                let oid = assign::find_assignable(db, role).await?.oid;
                Ok(Self::Unassign(oid))
            }
            BulkAction::Assign {
                role,
                valid_from,
                valid_to,
            } => {
                let schema = schema::load(db).await?;
                let role = assign::find_assignable(db, role).await?;
                let activation =
                    assign::parse_validity(valid_from.as_deref(), valid_to.as_deref(), &schema)
                        .map_err(Error::invalid)?;
                Ok(Self::Assign(role, activation))
            }
            BulkAction::Script(source) => {
                script::check(source, InputKind::User).map_err(Error::invalid)?;
                Ok(Self::Script(source))
            }
        }
    }
}
