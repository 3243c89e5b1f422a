//! The findings about the values of the user's account on one target.

use std::slice;

use super::{
    chains::Chain,
    finding::{Finding, FindingState, Obstacle, Topic},
    target::{Grants, UserOnTarget},
};
use crate::{
    engine::recompute::ProjectionPreview,
    model::{
        access::Contribution,
        account::AttributeChange,
        mapping::{Matching, Source, Strategy},
        merge::WantedAttribute,
        plan::WantedAttributes,
        text::shell_word,
        value_set::{distinct, without},
    },
};

/// A finding for each value that the account has, should have, or would get from a role that is not
/// in force.
pub fn findings(
    on_target: &UserOnTarget<'_>,
    projection: &ProjectionPreview,
    wanted: &WantedAttributes,
) -> Vec<Finding> {
    let mut findings = Vec::new();
    for name in on_target.target.attributes.keys() {
        let attribute = AttributeState::new(on_target, projection, name, wanted.get(name));

        for mut finding in attribute.findings() {
            finding.attribute = Some(name.clone());
            findings.push(finding);
        }
    }
    findings
}

/// One attribute of the account: what it has, what it should have, and what is planned for it.
struct AttributeState<'a> {
    on_target: &'a UserOnTarget<'a>,
    name: &'a str,
    matching: Matching,
    wanted: Option<&'a WantedAttribute>,
    present: &'a [String],
    to_add: Vec<String>,
    to_remove: Vec<String>,
}

impl<'a> AttributeState<'a> {
    fn new(
        on_target: &'a UserOnTarget<'a>,
        projection: &'a ProjectionPreview,
        name: &'a str,
        wanted: Option<&'a WantedAttribute>,
    ) -> Self {
        let present = match &projection.shadow.account {
            Some(account) => account.values(name),
            None => &[],
        };
        let mut state = Self {
            on_target,
            name,
            matching: on_target.target.matching(name),
            wanted,
            present,
            to_add: Vec::new(),
            to_remove: Vec::new(),
        };

        let needed = projection.delta.as_ref();
        match needed.and_then(|needed| needed.delta.0.get(name)) {
            Some(AttributeChange::Replace { replace }) => {
                state.to_add = replace.clone();
                state.to_remove = without(present, replace, state.matching);
            }
            Some(AttributeChange::Edit { add, delete }) => {
                state.to_add = add.clone();
                state.to_remove = delete.clone();
            }
            None => {}
        }
        state
    }

    fn findings(&self) -> Vec<Finding> {
        let mut values = [self.present, self.wanted_values()].concat();
        for chain in &self.on_target.chains {
            values.extend_from_slice(self.contributed_values(chain));
        }

        let mut findings: Vec<Finding> = distinct(&values, self.matching)
            .iter()
            .filter_map(|value| self.value_finding(value))
            .collect();

        // Nobody knows the values that a failing script would give, so their finding has no name.
        if let Some(failure) = self.failure() {
            let unknown = Finding::new(Topic::Value, "", FindingState::Missing);
            findings.push(unknown.with_obstacle(Some(failure)));
        }
        findings
    }

    fn value_finding(&self, value: &String) -> Option<Finding> {
        let is_present = self.contains(self.present, value);
        let is_wanted = self.contains(self.wanted_values(), value);

        let mut grants = self
            .on_target
            .grants(|chain| self.contains(self.contributed_values(chain), value));
        if is_wanted && grants.paths.is_empty() {
            grants.paths = vec![self.unmerged_source()];
        }

        match (is_present, is_wanted) {
            (true, true) => Some(
                Finding::new(Topic::Value, value, FindingState::Present).with_chains(grants.paths),
            ),
            (true, false) => Some(self.unwanted(value, grants)),
            (false, true) => self.missing(value, grants),
            (false, false) => Some(self.inactive(value, grants)),
        }
    }

    /// A value that the account has, although it is not wanted.
    fn unwanted(&self, value: &String, grants: Grants) -> Finding {
        if self.contains(&self.to_remove, value) {
            let reason = match self.why_not_given(&grants) {
                Some(obstacle) => obstacle.description,
                None => "nothing gives it any more".to_owned(),
            };
            return Finding::new(Topic::Value, value, FindingState::Lingering)
                .with_chains(vec![reason])
                .with_obstacle(Some(self.on_target.delay.clone()));
        }

        if self.wanted.is_some_and(|wanted| wanted.strategy.yields()) {
            return Finding::new(Topic::Value, value, FindingState::Present)
                .with_chains(vec!["written once and left alone since".into()]);
        }

        Finding::new(Topic::Value, value, FindingState::Foreign).with_chains(grants.paths)
    }

    /// A wanted value that the account lacks. There is no finding if the strategy does not call for
    /// writing it, as with `create` on an account that exists.
    fn missing(&self, value: &String, grants: Grants) -> Option<Finding> {
        let obstacle = if self.contains(&self.to_add, value) {
            Some(self.on_target.delay.clone())
        } else if self.wanted.is_some_and(|wanted| wanted.hold_grants) {
            self.throwing_contributor()
        } else {
            return None;
        };

        let finding = Finding::new(Topic::Value, value, FindingState::Missing);
        Some(finding.with_chains(grants.paths).with_obstacle(obstacle))
    }

    /// A value that a role would give, if its chain were in force and the user enabled.
    fn inactive(&self, value: &str, grants: Grants) -> Finding {
        Finding::new(Topic::Value, value, FindingState::Inactive)
            .with_obstacle(self.why_not_given(&grants))
            .with_chains(grants.paths)
    }

    fn why_not_given(&self, grants: &Grants) -> Option<Obstacle> {
        grants
            .obstacle
            .as_ref()
            .or(self.on_target.disabled)
            .cloned()
    }

    /// Where a value that is not merged comes from: the role that wins, or else the resource's own
    /// mapping.
    fn unmerged_source(&self) -> String {
        if let Some(chain) = self.winning_chain() {
            return chain.path.clone();
        }

        match &self.on_target.target.attributes[self.name].source {
            Some(Source::From(item)) => format!("the user's {item}"),
            Some(Source::Script(_)) => "the resource's script".into(),
            Some(Source::Value(_)) | None => "the resource's fixed value".into(),
        }
    }

    /// The chain to the role whose override sets the attribute. As in the planner, that is the role
    /// of highest priority, and then the last name in order.
    fn winning_chain(&self) -> Option<&Chain<'a>> {
        let strategy = self.wanted.map_or(Strategy::Set, |wanted| wanted.strategy);
        if strategy.merges() {
            return None;
        }

        let chains = self.on_target.chains.iter().copied();
        chains
            .filter(|chain| chain.is_in_force() && self.override_strategy(chain) == Some(strategy))
            .max_by_key(|chain| {
                let role = &chain.role.object;
                (role.role().map(|body| body.priority), &role.name, role.oid)
            })
    }

    /// The strategy of the role's override of this attribute, if it has one that is not disabled.
    fn override_strategy(&self, chain: &Chain<'_>) -> Option<Strategy> {
        let body = chain.role.object.role()?;
        let given = body.grants.get(self.on_target.resource)?.get(self.name)?;
        if given.disabled {
            return None;
        }

        Some(given.strategy_on(&self.on_target.target.attributes[self.name]))
    }

    /// A script or mapping of this attribute that fails. A disabled user gets no merge values, so
    /// a contributor that throws keeps nothing from such a user.
    fn failure(&self) -> Option<Obstacle> {
        if self.on_target.disabled.is_none()
            && let Some(obstacle) = self.throwing_contributor()
        {
            return Some(obstacle);
        }

        self.on_target
            .failing_mapping(|problem| problem.attribute == self.name)
    }

    fn throwing_contributor(&self) -> Option<Obstacle> {
        let chain = self.on_target.chains.iter().find(|chain| {
            let contribution = self.contribution(chain);
            chain.is_in_force() && contribution.is_some_and(|contribution| contribution.broken)
        })?;

        let role = &chain.role.object;
        Some(Obstacle::new(
            format!(
                "a script of the {} throws, which holds new values back",
                role.label()
            ),
            format!(
                "idtop get dirty {}, mend the script, then: idtop apply FILE",
                shell_word(&role.name)
            ),
        ))
    }

    fn contribution<'c>(&self, chain: &Chain<'c>) -> Option<&'c Contribution> {
        let key = (self.on_target.resource.to_owned(), self.name.to_owned());
        chain.role.contributions.get(&key)
    }

    fn contributed_values<'c>(&self, chain: &Chain<'c>) -> &'c [String] {
        match self.contribution(chain) {
            Some(contribution) => &contribution.values,
            None => &[],
        }
    }

    fn wanted_values(&self) -> &[String] {
        match self.wanted {
            Some(wanted) => &wanted.values,
            None => &[],
        }
    }

    /// Compares by the attribute's matching rule.
    fn contains(&self, values: &[String], value: &String) -> bool {
        without(slice::from_ref(value), values, self.matching).is_empty()
    }
}
