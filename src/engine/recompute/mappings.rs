//! Evaluates the mappings: what one user's account on one target should hold.

use std::sync::Arc;

use crate::{
    model::{
        access::{Access, DrainedRole},
        mapping::{Attribute, Override, Source, Strategy, UserSource},
        merge::Wanted,
        object::Object,
        plan::WantedAttributes,
        resource::Target,
        schema::Schema,
        text::check_name,
    },
    script::{self, Input},
};

/// A user as the mappings see one.
pub struct Subject<'a> {
    user: Arc<Object>,
    for_scripts: script::User,
    roles: &'a [&'a DrainedRole],
    pub enabled: bool,
}

#[derive(Default)]
pub struct Mapped {
    pub attributes: WantedAttributes,
    /// Attribute and error of each mapping that failed. Such an attribute is left as it is.
    pub problems: Vec<(String, String)>,
}

impl<'a> Subject<'a> {
    pub fn new(user: &Arc<Object>, access: &'a Access<'a>, schema: &Arc<Schema>) -> Self {
        let for_scripts = script::User::new(user.clone(), schema.clone());
        Self {
            user: user.clone(),
            for_scripts,
            roles: &access.roles,
            enabled: access.enabled,
        }
    }

    /// `exists` says whether the account does; mappings for its creation are then not evaluated.
    pub fn map(&self, resource: &str, target: &Target, exists: bool) -> Mapped {
        let mut mapped = Mapped::default();
        for (name, attribute) in &target.attributes {
            let wanted = self
                .attribute(resource, name, attribute, exists)
                .and_then(|wanted| {
                    let is_written = !(exists && wanted.strategy == Strategy::Create);
                    match wanted.values.as_slice() {
                        [_, _, ..] if attribute.single_valued => Err(format!(
                            "it takes one value and got {}",
                            wanted.values.len()
                        )),
                        [] if *name == target.identifier && is_written => {
                            Err("the account's name is empty".into())
                        }
                        [only] if *name == target.identifier => check_name(only).map(|()| wanted),
                        _ => Ok(wanted),
                    }
                });
            match wanted {
                Ok(wanted) => drop(mapped.attributes.insert(name.clone(), wanted)),
                Err(why) => {
                    mapped.problems.push((name.clone(), why));
                    if attribute.strategy.merges() {
                        mapped.attributes.insert(name.clone(), only_revoking());
                    }
                }
            }
        }
        mapped
    }

    fn attribute(
        &self,
        resource: &str,
        name: &str,
        attribute: &Attribute,
        exists: bool,
    ) -> Result<Wanted, String> {
        // In rising order of precedence, as the roles are.
        let overrides: Vec<(&DrainedRole, &Override)> = (self.roles.iter())
            .filter_map(|role| Some((*role, role.object.role()?.grants.get(resource)?.get(name)?)))
            .filter(|(_, given)| !given.disabled)
            .collect();
        let using = |strategy: Strategy| {
            overrides
                .iter()
                .filter(move |(_, given)| given.strategy_on(attribute) == strategy)
        };
        let own = |strategy: Strategy| {
            attribute
                .source
                .as_ref()
                .filter(|_| attribute.strategy == strategy)
        };

        for strategy in [Strategy::AuthoritativeMerge, Strategy::Merge] {
            if using(strategy).next().is_none() && own(strategy).is_none() {
                continue;
            }
            let mut wanted = Wanted::new(
                strategy,
                own(strategy)
                    .map(|source| self.values(source))
                    .transpose()?
                    .unwrap_or_default(),
            );
            let key = (resource.to_owned(), name.to_owned());
            for contribution in using(strategy)
                .filter(|_| self.enabled)
                .filter_map(|(role, _)| role.contributions.get(&key))
            {
                wanted.values.extend_from_slice(&contribution.values);
                wanted.hold_grants |= contribution.broken;
            }
            return Ok(wanted);
        }
        for strategy in [Strategy::Set, Strategy::WriteIfNull, Strategy::Create] {
            let by_role = using(strategy).next_back();
            let Some(source) = by_role.map(|(_, given)| &given.source).or(own(strategy)) else {
                continue;
            };
            if exists && strategy == Strategy::Create {
                return Ok(Wanted::new(strategy, Vec::new()));
            }
            let values = self.values(source).map_err(|why| match by_role {
                Some((role, _)) => format!("{}: {why}", role.object.label()),
                None => why,
            })?;
            return Ok(Wanted {
                set_by_role: by_role.is_some() && strategy == Strategy::Set,
                ..Wanted::new(strategy, values)
            });
        }
        let is_authoritative = attribute.strategy == Strategy::AuthoritativeMerge;
        Ok(if is_authoritative {
            Wanted::new(attribute.strategy, Vec::new())
        } else {
            only_revoking()
        })
    }

    fn values(&self, source: &UserSource) -> Result<Vec<String>, String> {
        match source {
            Source::Value(values) => Ok(values.clone()),
            Source::From(item) => Ok(self
                .user
                .values(item)
                .iter()
                .map(ToString::to_string)
                .collect()),
            Source::Script(source) => {
                script::values(source, &Input::User(&self.for_scripts, self.enabled))
                    .map_err(|error| error.to_string())
            }
        }
    }
}

/// Nothing gives the attribute a value: idtop takes back its own and leaves the rest.
fn only_revoking() -> Wanted {
    Wanted::new(Strategy::Merge, Vec::new())
}
