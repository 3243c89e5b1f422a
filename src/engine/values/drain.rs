//! Evaluates dirty contributors and brings their links up to date.

use std::collections::{BTreeMap, HashSet};

use crate::{
    Result,
    model::{
        cause::{AuditRecord, Cause},
        ids::OverrideId,
        mapping::{Matching, Source},
        text::{MAX_INDEXED, check_value},
        time::Time,
    },
    repo::{
        Db, Pulse, audit,
        dirty::{self, Contributor, Exception},
        requests::{self, HolderRequest},
        values::{self, Link, ValueKey},
    },
    script::{self, Input, ScriptError},
};

/// A contributor and what it gives now.
pub struct Evaluated {
    pub contributor: Contributor,
    /// Spellings by normalised value.
    pub result: Result<BTreeMap<String, String>, ScriptError>,
}

impl Evaluated {
    /// Evaluates those of the contributors that are dirty, or those that are not.
    pub async fn all(
        db: &mut Db,
        contributors: Vec<Contributor>,
        dirty: bool,
    ) -> Result<Vec<Self>> {
        let mut pulse = Pulse::start();
        let mut evaluated = Vec::new();
        for contributor in contributors
            .into_iter()
            .filter(|each| each.generation.is_some() == dirty)
        {
            evaluated.push(Self::of(contributor));
            pulse.beat(db).await?;
        }
        Ok(evaluated)
    }

    fn of(contributor: Contributor) -> Self {
        let values = match &contributor.row.source {
            Source::Value(values) if contributor.row.contributes() => Ok(values.clone()),
            Source::Script(source) if contributor.row.contributes() => {
                script::values(source, &Input::Nothing)
            }
            _ => Ok(Vec::new()),
        };
        let result = values.and_then(|values| {
            let normalised = values
                .into_iter()
                .rev()
                .map(|value| (contributor.matching.normalise(&value), value));
            normalised
                .map(|(key, value)| Ok(check_value(&key, MAX_INDEXED).map(|()| (key, value))?))
                .collect()
        });
        Self {
            contributor,
            result,
        }
    }

    /// As in `sales: directory/groups`.
    pub fn label(&self) -> String {
        let Contributor { role_name, row, .. } = &self.contributor;
        format!("{role_name}: {}/{}", row.resource, row.attribute)
    }

    /// The links that the result asks for; none if the script threw.
    pub fn links(&self) -> Vec<Link> {
        let Contributor { id, row, .. } = &self.contributor;
        let link = |(normalised, value): (&String, &String)| Link {
            key: ValueKey {
                resource: row.resource.clone(),
                attribute: row.attribute.clone(),
                normalised: normalised.clone(),
            },
            value: value.clone(),
            contributor: *id,
        };
        self.result.iter().flatten().map(link).collect()
    }

    /// How the stored links and exception differ from the result, as in `+crm −vpn`.
    pub fn difference(&self) -> Option<String> {
        let Contributor {
            linked, exception, ..
        } = &self.contributor;
        let values = match &self.result {
            Ok(values) => values,
            Err(error) => {
                return (exception.as_ref() != Some(&error.message))
                    .then(|| format!("the script throws: {error}"));
            }
        };
        let stored: HashSet<&String> = linked.iter().map(|link| &link.normalised).collect();
        let gained = values
            .iter()
            .filter(|(key, _)| !stored.contains(key))
            .map(|(_, value)| format!("+{value}"));
        let lost = linked
            .iter()
            .filter(|link| !values.contains_key(&link.normalised))
            .map(|link| format!("−{}", link.value));
        let mended = exception
            .iter()
            .map(|_| "the script works again".to_owned());
        Some(
            gained
                .chain(lost)
                .chain(mended)
                .collect::<Vec<_>>()
                .join(" "),
        )
        .filter(|parts| !parts.is_empty())
    }
}

/// Drains these contributors, waiting for any other drain that has them. Returns those that it settled.
pub async fn drain(
    db: &mut Db,
    ids: &[OverrideId],
    cause: &Cause,
    now: Time,
) -> Result<Vec<Evaluated>> {
    let evaluated = evaluate(db, ids).await?;
    settle(db, evaluated, cause, now).await
}

/// The full recompute of these contributors. Only one that differs is marked dirty and drained.
pub async fn mend(
    db: &mut Db,
    contributors: Vec<Contributor>,
    cause: &Cause,
    now: Time,
) -> Result<usize> {
    let evaluated = Evaluated::all(db, contributors, false).await?.into_iter();
    let differing: Vec<_> = evaluated
        .filter_map(|each| Some((each.difference()?, each)))
        .collect();
    if differing.is_empty() {
        return Ok(0);
    }
    let ids: Vec<OverrideId> = differing
        .iter()
        .map(|(_, each)| each.contributor.id)
        .collect();
    let record = |(difference, each): &(String, Evaluated)| {
        AuditRecord::new("mend", format!("role {}", each.label()), difference, cause)
    };
    audit::add(db, &differing.iter().map(record).collect::<Vec<_>>(), now).await?;
    dirty::raise(db, &ids, now).await?;
    drain(db, &ids, cause, now).await.map(|_| ids.len())
}

/// The first half of a drain. It takes no lock, so a slow script keeps nobody from saving.
pub async fn evaluate(db: &mut Db, ids: &[OverrideId]) -> Result<Vec<Evaluated>> {
    let contributors = dirty::contributors(db, ids).await?;
    Evaluated::all(db, contributors, true).await
}

/// The second half. A result counts only if its dirty state is still the generation that was evaluated.
pub async fn settle(
    db: &mut Db,
    mut evaluated: Vec<Evaluated>,
    cause: &Cause,
    now: Time,
) -> Result<Vec<Evaluated>> {
    let read: Vec<_> = evaluated
        .iter()
        .filter_map(|each| {
            Some(dirty::BlockedState {
                contributor: each.contributor.id,
                generation: each.contributor.generation?,
            })
        })
        .collect();
    let taken: HashSet<OverrideId> = dirty::take(db, &read).await?.into_iter().collect();
    evaluated.retain(|each| taken.contains(&each.contributor.id));
    if evaluated.is_empty() {
        return Ok(evaluated);
    }
    let mut relinked = vec![];
    let mut links = vec![];
    let mut exceptions = vec![];
    let mut holders = vec![];
    let mut records = vec![];
    for each in &evaluated {
        let Contributor {
            id,
            row,
            role_name,
            held_grants,
            ..
        } = &each.contributor;
        let difference = each.difference();
        match &each.result {
            // The last good links stay: a broken script must neither revoke nor grant.
            Err(error) => exceptions.push(Exception {
                contributor: *id,
                role: role_name,
                resource: &row.resource,
                attribute: &row.attribute,
                error: &error.message,
                line: error.line,
                script: if let Source::Script(source) = &row.source {
                    Some(source)
                } else {
                    None
                },
            }),
            Ok(_) if difference.is_some() => {
                relinked.push(*id);
                links.extend(each.links());
            }
            Ok(_) => {}
        }
        let Some(what) =
            difference.or_else(|| held_grants.then(|| "the script works again".to_owned()))
        else {
            continue;
        };
        let cause = Cause {
            text: format!("role {}", each.label()),
            ..cause.clone()
        }
        .detailed(&what);
        holders.push(HolderRequest::of_role(row.role, cause));
        records.push((each.label(), what));
    }
    dirty::supersede(db, &taken.into_iter().collect::<Vec<_>>()).await?;
    if !exceptions.is_empty() {
        dirty::add_exceptions(db, &exceptions, now).await?;
    }
    if !relinked.is_empty() {
        values::replace_links(db, &relinked, links).await?;
    }
    let is_new_spelling = |each: &Evaluated, link: &Link| {
        each.contributor.matching != Matching::Exact
            && each
                .contributor
                .linked
                .iter()
                .all(|linked| linked.value != link.value)
    };
    let respelt: Vec<Link> = evaluated
        .iter()
        .flat_map(|each| {
            each.links()
                .into_iter()
                .filter(|link| is_new_spelling(each, link))
        })
        .collect();
    if !respelt.is_empty() {
        values::respell(db, &respelt).await?;
    }
    requests::add_for_holders(db, &holders).await?;
    let records: Vec<_> = records
        .iter()
        .map(|(label, what)| AuditRecord::new("drain", format!("role {label}"), what, cause))
        .collect();
    audit::add(db, &records, now).await?;
    Ok(evaluated)
}
