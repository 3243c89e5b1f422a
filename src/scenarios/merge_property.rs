//! Random histories of roles, assignments and drains, against a model of the merge formula.
//!
//! The formula: an account ends with the values that it had, less all controlled values, plus those
//! that its user's roles give.

use std::collections::{BTreeMap, BTreeSet};

use test_support::Dice;

use super::{
    merge_fixtures::{drain_all, overriding_role},
    world::*,
};
use crate::{
    model::task::{Activity, Drain},
    ops::Collection,
};

const ROLES: [&str; 4] = ["r0", "r1", "r2", "r3"];
const USERS: [&str; 3] = ["u0", "u1", "u2"];
const ATTRIBUTES: [&str; 2] = ["businessCategory", "groups"];
/// Roles give the first six. The last two are only ever written by hand.
const VALUES: [&str; 8] = ["a", "b", "c", "d", "e", "f", "foreign1", "foreign2"];

/// Pairs of attribute and value.
type Values = BTreeSet<(&'static str, &'static str)>;

struct Role {
    /// What the role's one override gives.
    gives: Values,
    includes: Option<&'static str>,
}

/// What the repository should hold, worked out in memory.
#[derive(Default)]
struct Model {
    roles: BTreeMap<&'static str, Role>,
    /// Pairs of user and role.
    assignments: BTreeSet<(&'static str, &'static str)>,
    /// The active and the historic values together: all that a drain has ever seen.
    controlled: Values,
    /// Each user's values that were written by hand. Only a reconciliation is sure to notice them.
    by_hand: BTreeMap<&'static str, Values>,
}

impl Model {
    /// The values that some role gives.
    fn active(&self) -> Values {
        self.roles
            .values()
            .flat_map(|role| role.gives.clone())
            .collect()
    }

    /// The values that the user's roles give, with the roles that those include.
    fn wanted(&self, user: &str) -> Values {
        let mut wanted = Values::new();
        for (_, assigned) in self
            .assignments
            .iter()
            .filter(|(holder, _)| *holder == user)
        {
            let mut next = self.roles.get(assigned);
            while let Some(role) = next {
                wanted.extend(&role.gives);
                next = role.includes.and_then(|included| self.roles.get(included));
            }
        }
        wanted
    }
}

/// Which of `VALUES` the user's entry has in the directory, in any spelling.
fn on_target(world: &World, user: &str) -> Values {
    let texts = [world.category(user), world.ldap.groups(user)];

    let mut found = Values::new();
    for (attribute, text) in ATTRIBUTES.into_iter().zip(texts) {
        let text = text.to_lowercase();
        for value in VALUES {
            if text.split(' ').any(|word| word == value) {
                found.insert((attribute, value));
            }
        }
    }
    found
}

/// Creates or replaces a random role.
async fn save_role(world: &World, model: &mut Model, dice: &mut Dice) {
    let index = dice.below(ROLES.len());
    let name = ROLES[index];
    // A role includes only a later one, so there are no cycles.
    let includes = ROLES[index + 1..]
        .iter()
        .copied()
        .find(|other| model.roles.contains_key(other) && dice.one_in(3));
    let attribute = dice.pick(&ATTRIBUTES);
    let values = dice.subset(&VALUES[..6]);
    let disabled = dice.one_in(5);

    let mut spelt = Vec::new();
    for &value in &values {
        let is_upper_case = dice.one_in(4);
        spelt.push(if is_upper_case {
            value.to_uppercase()
        } else {
            value.to_owned()
        });
    }
    let source = if dice.one_in(2) {
        format!("value = {spelt:?}")
    } else {
        format!("script = '{spelt:?}'")
    };

    let keys = format!("{source}, disabled = {disabled}");
    let definition = overriding_role(name, attribute, &keys);
    world
        .apply(&format!("{definition}includes = {:?}", includes.as_slice()))
        .await;

    let gives = if disabled {
        Values::new()
    } else {
        values.into_iter().map(|value| (attribute, value)).collect()
    };
    model.roles.insert(name, Role { gives, includes });
}

async fn delete_role(world: &World, model: &mut Model, name: &str) {
    world.delete_role(name).await;

    // A later role of this name is another role, so nothing refers to it.
    model.roles.remove(name);
    model.assignments.retain(|(_, role)| *role != name);
    for role in model.roles.values_mut() {
        if role.includes == Some(name) {
            role.includes = None;
        }
    }
}

async fn toggle_assignment(
    world: &World,
    model: &mut Model,
    user: &'static str,
    role: &'static str,
) {
    if model.assignments.remove(&(user, role)) {
        world.unassign(user, role).await;
    } else {
        model.assignments.insert((user, role));
        world.assign(user, role).await;
    }
}

/// Drains the dirty states, and recomputes nobody.
async fn drain(world: &World, model: &mut Model) {
    let mut transaction = world.begin().await;
    drain_all(&mut transaction, world).await;
    transaction.commit().await.unwrap();

    model.controlled.extend(model.active());
}

/// Adds a random value to the user's entry behind idtop's back.
fn write_by_hand(world: &World, model: &mut Model, dice: &mut Dice, user: &'static str) {
    let attribute = dice.pick(&ATTRIBUTES);
    let value = dice.pick(&VALUES);
    if on_target(world, user).contains(&(attribute, value)) {
        return;
    }

    if attribute == "groups" {
        world.ldap.add_member(value, user);
    } else {
        world.ldap.add_value(user, attribute, value);
    }
    let by_hand = model.by_hand.entry(user).or_default();
    by_hand.insert((attribute, value));
}

/// Lets the engine catch up, and then compares the directory and the repository with the model.
async fn check(world: &World, model: &mut Model, reconciles: bool) {
    let before = USERS.map(|user| on_target(world, user));

    assert!(world.settle().await.is_clean());
    if reconciles {
        assert!(world.reconcile("directory").await.unwrap().is_clean());
    }
    model.controlled.extend(model.active());

    for (user, before) in USERS.into_iter().zip(before) {
        let foreign = &before - &model.controlled;
        let expected = &foreign | &model.wanted(user);
        let found = on_target(world, user);

        // Without a reconciliation, a controlled value that was written by hand may stay or go.
        let by_hand = model.by_hand.entry(user).or_default();
        let unnoticed = if reconciles {
            Values::new()
        } else {
            &*by_hand & &model.controlled
        };
        assert_eq!(&found - &unnoticed, &expected - &unnoticed, "{user}");

        by_hand.retain(|value| {
            found.contains(value) && !(reconciles && model.controlled.contains(value))
        });
    }
    check_controlled_values(world, model).await;

    // A full drain finds nothing to mend.
    let full = Drain {
        full: true,
        ..Drain::default()
    };
    let report = world.run(Activity::Drain(full)).await;
    assert_eq!(report.run.unwrap().summary, None);
    assert_eq!(world.violations(reconciles).await, [""; 0]);
}

async fn check_controlled_values(world: &World, model: &Model) {
    let active = model.active();
    let mut expected = Vec::new();
    for &(attribute, value) in &model.controlled {
        let is_active = active.contains(&(attribute, value));
        let state = if is_active { "active" } else { "historic" };
        expected.push(format!("{} {value} {state}", attribute.to_lowercase()));
    }

    let quoted = VALUES.map(|value| format!("'{value}'")).join(",");
    let query = format!("value =[ignoreCase] ({quoted})");
    let stored = world
        .show(Collection::Values, &query, "attribute value state")
        .await
        .to_lowercase();
    let stored: BTreeSet<&str> = stored.split(", ").filter(|row| !row.is_empty()).collect();

    assert_eq!(Vec::from_iter(stored), expected);
}

#[tokio::test]
async fn after_any_history_the_target_is_what_the_formula_says() {
    let mut dice = Dice::new();
    for _ in 0..4 {
        let world = World::new().await;
        let mut model = Model::default();
        let users = USERS.map(|name| user(name, "{ role = 'employee' }"));
        world.apply_all(&users).await;
        world.settle().await;

        for _ in 0..60 {
            let user = dice.pick(&USERS);
            let role = dice.pick(&ROLES);
            let role_exists = model.roles.contains_key(role);
            match dice.below(16) {
                0..=4 => save_role(&world, &mut model, &mut dice).await,
                5 if role_exists => delete_role(&world, &mut model, role).await,
                6..=10 if role_exists => toggle_assignment(&world, &mut model, user, role).await,
                11 => drain(&world, &mut model).await,
                12 | 13 => write_by_hand(&world, &mut model, &mut dice, user),
                14 | 15 => check(&world, &mut model, dice.one_in(3)).await,
                _ => {}
            }
        }

        check(&world, &mut model, true).await;
        assert!(model.controlled.len() > 4);
    }
}
