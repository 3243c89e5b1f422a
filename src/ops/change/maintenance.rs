//! Begins and ends a target's maintenance.

use super::done::ChangeOutcome;
use crate::{
    Error, Result,
    engine::inspect::effect::Effect,
    model::{
        cause::{AuditRecord, Urgency},
        keywords,
    },
    ops::Ops,
    repo::{self, audit, resources},
};

keywords! {
    /// While a target's maintenance is on, its operations are postponed.
    pub enum MaintenanceMode {
        On,
        Off,
    }
}

impl Ops {
    pub async fn set_maintenance(
        &self,
        name: &str,
        mode: MaintenanceMode,
    ) -> Result<ChangeOutcome> {
        let cause = self.begin_action("maintenance", Urgency::Urgent)?;
        let mut transaction = self.context.store.begin().await?;

        let resource = resources::get(&mut transaction, name).await?;
        if resource.target().is_none() {
            return Err(Error::invalid(format!(
                "{name} is a source; to stop its imports, suspend their task"
            )));
        }

        let is_on = mode == MaintenanceMode::On;
        let changed = resources::set_maintenance(&mut transaction, name, is_on).await?;
        if !changed {
            return Ok(ChangeOutcome {
                effect: None,
                remark: Some(format!("maintenance is {mode} already")),
            });
        }

        let label = format!("resource {name}");
        let record = AuditRecord::new("maintenance", &label, mode, &cause);
        audit::add(&mut transaction, &[record], self.now()).await?;
        repo::commit_and_notify(transaction).await?;

        Ok(ChangeOutcome {
            effect: Some(Effect::new("modify", label, format!("maintenance {mode}"))),
            remark: None,
        })
    }
}
