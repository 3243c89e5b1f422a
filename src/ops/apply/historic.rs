//! Applies `[[historic]]`: values that idtop is to remove although no role gives them.

use super::application::Application;
use crate::{
    Result,
    formats::Located,
    ops::values::require_target,
    repo::{
        Db,
        requests::{self, HolderRequest},
        values,
    },
};

pub async fn apply(db: &mut Db, application: &mut Application<'_>) -> Result<()> {
    for Located {
        value: given,
        place,
    } in &application.definitions.historic
    {
        let resource = &given.resource;
        let attribute = &given.attribute;

        let target = require_target(db, resource, Some(attribute))
            .await
            .map_err(|error| error.at(place))?;
        let matching = target.matching(attribute);

        let added = values::add(db, resource, attribute, matching, &given.values).await?;
        if added.is_empty() {
            continue;
        }

        for value in &added {
            application.report_change("create", format!("value {resource}/{attribute} {value}"));
        }

        // Any account on the resource may hold one of these values, and must lose it.
        let request = HolderRequest::of_resource(resource, application.cause.clone());
        requests::add_for_holders(db, &[request]).await?;
    }

    Ok(())
}
