//! Reads `<resource>`, of which only the `consistency` section is carried over.

use super::fields::{read_oid, read_optional, read_polystring};
use crate::{
    Result,
    formats::{definitions::ConsistencyUpdate, xml::Element},
    model::{text::compose_accents, time::Period},
};

pub fn read_resource(resource: &Element) -> Result<ConsistencyUpdate> {
    let name = resource
        .read_child("name")
        .map(read_polystring)
        .map(compose_accents);
    let oid = read_oid(resource)?;
    if name.is_none() && oid.is_none() {
        let message = "the resource has neither a <name> nor an oid to find it by";
        return Err(resource.place.error(message));
    }

    let Some(section) = resource.read_child("consistency") else {
        return Ok(ConsistencyUpdate {
            name,
            oid,
            ..ConsistencyUpdate::default()
        });
    };

    let read_period = |name| read_optional(section, name, parse_period);
    let parse_attempts = |text: &str| text.parse::<u16>().map(i32::from);
    Ok(ConsistencyUpdate {
        name,
        oid,
        retry_period: read_period("operationRetryPeriod")?,
        max_attempts: read_optional(section, "operationRetryMaxAttempts", parse_attempts)?,
        grace_period: read_period("pendingOperationGracePeriod")?,
        retention_period: read_period("pendingOperationRetentionPeriod")?,
        dead_retention_period: read_period("deadShadowRetentionPeriod")?,
        refresh_on_read: read_optional(section, "refreshOnRead", str::parse)?,
    })
}

fn parse_period(text: &str) -> Result<Period, String> {
    let period = text.parse()?;
    if text.starts_with('-') {
        return Err("this cannot be negative".into());
    }

    Ok(period)
}
