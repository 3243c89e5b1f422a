//! Forgets historic values. Afterwards idtop leaves such a value alone wherever it finds it.

use std::collections::HashMap;

use crate::{
    Result,
    model::{
        cause::{AuditRecord, Cause},
        ids::ValueId,
        resource::Target,
        time::Time,
    },
    repo::{
        Db, audit,
        requests::{self, Request},
        values::{self, Locked},
    },
};

/// On whose word a value is forgotten.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Grounds {
    /// A complete reconciliation since it became historic, and no holder now.
    Unheld,
    /// The operator's. Whoever holds the value keeps it.
    Released,
}

/// A value, and why it stays if it does.
#[derive(Debug)]
pub struct Purged {
    pub label: String,
    pub kept_because: Option<String>,
    /// One account that holds it, or may.
    pub holder: Option<String>,
}

/// `ids` are values of this resource.
pub async fn purge(
    db: &mut Db,
    resource: &str,
    target: &Target,
    ids: &[ValueId],
    grounds: Grounds,
    cause: &Cause,
    now: Time,
) -> Result<Vec<Purged>> {
    // The lock waits for a drain that is linking one of them, and keeps the next one waiting.
    let locked = values::lock(db, ids).await?;
    let mut holders = HashMap::new();
    let mut results = Vec::new();
    let mut gone = Vec::new();
    let mut records = Vec::new();
    for Locked {
        id,
        key,
        value,
        active,
        reconciled,
    } in locked
    {
        if !holders.contains_key(&key.attribute) {
            holders.insert(
                key.attribute.clone(),
                values::holders(db, resource, &key.attribute).await?,
            );
        }
        let matching = target.matching(&key.attribute);
        let holder = holders.get(&key.attribute).and_then(|holders| {
            holders.iter().find(|holder| {
                holder
                    .value
                    .as_ref()
                    .is_none_or(|held| matching.normalise(held) == key.normalised)
            })
        });
        let kept_because = match (grounds, holder) {
            _ if active => Some("a role gives it".to_owned()),
            (Grounds::Released, _) => None,
            (
                _,
                Some(values::Holder {
                    value: Some(_),
                    account,
                }),
            ) => Some(format!("the account {account} holds it")),
            (
                _,
                Some(values::Holder {
                    value: None,
                    account,
                }),
            ) => Some(format!(
                "what the account {account} holds is not certain until its operation ends"
            )),
            (_, None) if !reconciled => Some(format!(
                "`idtop reconcile {resource}` has not run to its end since it became historic"
            )),
            (_, None) => None,
        };
        let label = format!("value {resource}/{} {value}", key.attribute);
        if kept_because.is_none() {
            gone.push(id);
            records.push(AuditRecord::new(
                if grounds == Grounds::Unheld {
                    "purge"
                } else {
                    "release"
                },
                &label,
                "",
                cause,
            ));
        }
        results.push(Purged {
            label,
            kept_because,
            holder: holder.map(|holder| holder.account.clone()),
        });
    }
    values::delete(db, &gone).await?;
    if grounds == Grounds::Released && !gone.is_empty() {
        // A removal that is still waiting is no longer idtop's to make.
        let owners = crate::repo::operations::owners_of_open(db, resource).await?;
        requests::add(
            db,
            &owners
                .into_iter()
                .map(|owner| Request {
                    owner,
                    cause: cause.clone(),
                })
                .collect::<Vec<_>>(),
        )
        .await?;
    }
    audit::add(db, &records, now).await?;
    Ok(results)
}
