//! Works out which values a contributor gives, and compares them with its stored links.

use std::collections::{BTreeMap, HashSet};

use crate::{
    Result,
    model::{
        mapping::Source,
        text::{MAX_INDEXED, check_value},
    },
    repo::{
        Db, KeepAlive,
        contributors::Contributor,
        values::{Link, ValueKey},
    },
    script::{self, Input, ScriptError},
};

/// How a difference reads when a script that threw before has stopped throwing.
pub(super) const SCRIPT_WORKS_AGAIN: &str = "the script works again";

/// The spelling of each value, by its normalised form.
type Spellings = BTreeMap<String, String>;

/// A contributor, and what it gives when it is evaluated afresh.
pub struct EvaluatedContributor {
    pub contributor: Contributor,
    pub result: Result<Spellings, ScriptError>,
}

impl EvaluatedContributor {
    /// Evaluates those of the contributors that wait for a drain.
    pub async fn all_dirty(db: &mut Db, mut contributors: Vec<Contributor>) -> Result<Vec<Self>> {
        contributors.retain(|contributor| contributor.generation.is_some());
        Self::all(db, contributors).await
    }

    /// Evaluates those of the contributors that do not wait for a drain, and so should match their
    /// links.
    pub async fn all_clean(db: &mut Db, mut contributors: Vec<Contributor>) -> Result<Vec<Self>> {
        contributors.retain(|contributor| contributor.generation.is_none());
        Self::all(db, contributors).await
    }

    async fn all(db: &mut Db, contributors: Vec<Contributor>) -> Result<Vec<Self>> {
        let mut keep_alive = KeepAlive::start();
        let mut evaluations = Vec::new();

        for contributor in contributors {
            let result = values_of(&contributor);
            evaluations.push(Self {
                contributor,
                result,
            });
            keep_alive.ping_if_due(db).await?;
        }
        Ok(evaluations)
    }

    /// As in `sales: directory/groups`.
    pub fn label(&self) -> String {
        let Contributor { role_name, row, .. } = &self.contributor;
        format!("{role_name}: {}/{}", row.resource, row.attribute)
    }

    /// The links that the result asks for. There are none if the script threw.
    pub fn links(&self) -> Vec<Link> {
        let Ok(values) = &self.result else {
            return Vec::new();
        };

        let Contributor { id, row, .. } = &self.contributor;
        values
            .iter()
            .map(|(normalised, value)| Link {
                key: ValueKey {
                    resource: row.resource.clone(),
                    attribute: row.attribute.clone(),
                    normalised: normalised.clone(),
                },
                value: value.clone(),
                contributor: *id,
            })
            .collect()
    }

    /// How the result differs from the stored links and exception, as in `+crm −vpn`.
    pub fn difference(&self) -> Option<String> {
        let Contributor {
            linked, exception, ..
        } = &self.contributor;
        let values = match &self.result {
            Ok(values) => values,
            Err(error) if exception.as_ref() == Some(&error.message) => return None,
            Err(error) => return Some(format!("the script throws: {error}")),
        };

        let stored: HashSet<&String> = linked.iter().map(|link| &link.normalised).collect();
        let mut parts = Vec::new();
        for (normalised, value) in values {
            if !stored.contains(normalised) {
                parts.push(format!("+{value}"));
            }
        }
        for link in linked {
            if !values.contains_key(&link.normalised) {
                parts.push(format!("−{}", link.value));
            }
        }
        if exception.is_some() {
            parts.push(SCRIPT_WORKS_AGAIN.to_owned());
        }

        if parts.is_empty() {
            return None;
        }
        Some(parts.join(" "))
    }
}

fn values_of(contributor: &Contributor) -> Result<Spellings, ScriptError> {
    // An override that has stopped contributing gives nothing, which releases its links.
    if !contributor.row.contributes() {
        return Ok(Spellings::new());
    }

    let values = match &contributor.row.source {
        Source::Value(values) => values.clone(),
        Source::Script(source) => script::run_mapping(source, &Input::Nothing)?,
        Source::From(_) => Vec::new(),
    };

    // Going backwards lets the first of several spellings of one value overwrite the others.
    let mut spellings = Spellings::new();
    for value in values.into_iter().rev() {
        let normalised = contributor.matching.normalise(&value);
        check_value(&normalised, MAX_INDEXED)?;
        spellings.insert(normalised, value);
    }
    Ok(spellings)
}
