//! Recomputes the objects that a scan has found.

use crate::{
    Result,
    engine::{
        activities::items::Handler,
        run::{Page, Run},
    },
    model::{ids::Oid, object::Kind},
    repo::{
        Db, objects,
        requests::{self, Batch, HolderRequest},
    },
};

/// Recomputes a user at once. For a role or an org, it queues the recompute of its holders.
pub struct RecomputeHandler;

impl Handler for RecomputeHandler {
    async fn handle(
        &self,
        run: &Run<'_>,
        db: &mut Db,
        oids: &[Oid],
        page: &mut Page,
    ) -> Result<()> {
        let identities = objects::identities(db, oids.to_vec()).await?;

        let mut users = Batch::new();
        let mut holders = Vec::new();
        for &oid in oids {
            match identities.get(&oid) {
                Some(identity) if identity.kind != Kind::User => {
                    let cause = run.cause.with_detail(&identity.label());
                    holders.push(HolderRequest::of_role(oid, cause));
                }
                _ => {
                    users.insert(oid, run.cause.urgent());
                }
            }
        }

        requests::add_for_holders(db, &holders).await?;
        page.recompute(run, db, &users).await
    }
}
