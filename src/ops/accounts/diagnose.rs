//! `test`: checks the connection to a resource, step by step.

use crate::{
    Result,
    connector::{self, CheckResult},
    engine::context::contact::note_contact,
    model::cause::Urgency,
    ops::Ops,
    repo::resources,
};

impl Ops {
    /// Goes through the steps of reaching the resource, as far as the first that fails.
    pub async fn test_resource(&self, name: &str) -> Result<Vec<CheckResult>> {
        let resource = resources::get(&mut *self.context.store.connection().await?, name).await?;
        let steps = connector::diagnose(&resource).await;

        if self.should_record_contact(&resource) {
            let fault = steps.iter().find_map(|step| step.fault.as_ref());
            note_contact(&self.context, name, fault).await?;

            let result = fault.map_or("ok", |fault| &fault.message);
            let cause = self.begin_action("test", Urgency::Urgent)?;
            self.audit("test", format!("resource {name}"), result, &cause)
                .await?;
        }

        Ok(steps)
    }
}
