//! Says why a change that is wanted of an account has not reached the target.

use super::finding::Obstacle;
use crate::{
    Result,
    model::{
        ids::Oid,
        object::Object,
        operation::{Operation, OperationStatus},
        text::shell_word,
        time::{Time, format_time},
    },
    query::{Collection, Filter},
    repo::{Db, nodes, requests, resources, rows::OperationRow, search::Search},
};

/// What decides how soon the work for one user is done.
pub struct Queue {
    has_engine: bool,
    awaits_recompute: bool,
    resources_in_maintenance: Vec<String>,
}

impl Queue {
    pub async fn load(db: &mut Db, user: Oid, now: Time) -> Result<Self> {
        let engines = nodes::lacks_of_long_running(db).await?;
        let waiting_users = requests::pending_among(db, &[user], now).await?;

        Ok(Self {
            has_engine: !engines.is_empty(),
            awaits_recompute: !waiting_users.is_empty(),
            resources_in_maintenance: resources::in_maintenance(db).await?,
        })
    }

    /// What delays a change to one of the user's accounts, given that account's open operation.
    pub async fn delay(
        &self,
        db: &mut Db,
        user: &Object,
        open_operation: Option<&Operation>,
        now: Time,
    ) -> Result<Obstacle> {
        if let Some(operation) = open_operation
            && let Some(row) = row_of(db, operation, now).await?
        {
            return Ok(self.operation_delay(&operation.resource, &row));
        }
        if self.awaits_recompute {
            return Ok(self.waiting_for_engine("the user waits for a recompute".into()));
        }

        Ok(Obstacle::new(
            "no operation is open for it: one was cancelled, or the account has drifted",
            format!("idtop repair {}", shell_word(&user.name)),
        ))
    }

    fn operation_delay(&self, resource: &String, row: &OperationRow) -> Obstacle {
        let id = &row.id;
        let error = row.error.as_deref().unwrap_or_default();
        let is_in_maintenance = self.resources_in_maintenance.contains(resource);

        match row.status {
            OperationStatus::Failed => Obstacle::new(
                format!("operation {id} failed: {error}"),
                format!("idtop retry {id}"),
            ),
            OperationStatus::Held if row.waits_for.is_some() => {
                Obstacle::without_remedy(format!("operation {id} is held: {error}"))
            }
            OperationStatus::Held => Obstacle::new(
                format!("operation {id} waits for a person"),
                format!("idtop complete {id}"),
            ),
            _ if is_in_maintenance => Obstacle::new(
                format!("operation {id} waits: {resource} is in maintenance"),
                format!("idtop maintenance {} off", shell_word(resource)),
            ),
            OperationStatus::Postponed => {
                let until = match row.next_attempt_at {
                    Some(time) => format!(" until {}", format_time(time)),
                    None => String::new(),
                };
                Obstacle::new(
                    format!("operation {id} is postponed{until}: {error}"),
                    format!("idtop retry {id}"),
                )
            }
            status => self.waiting_for_engine(format!("operation {id} is {status}")),
        }
    }

    /// Work that only waits for its turn needs no remedy, as long as an engine is running.
    fn waiting_for_engine(&self, description: String) -> Obstacle {
        if self.has_engine {
            return Obstacle::without_remedy(description);
        }

        Obstacle::new(
            format!("{description}, and no engine is running"),
            "idtop serve --until-idle",
        )
    }
}

/// The operation as listings show it, so that the explanation gives the same status as they do.
async fn row_of(db: &mut Db, operation: &Operation, now: Time) -> Result<Option<OperationRow>> {
    let Some(id) = operation.id else {
        return Ok(None);
    };

    let search = Search::new(
        Collection::Operations,
        Filter::column_equals("id", id.0),
        now,
    );
    Ok(search.first(db, 1).await?.pop())
}
