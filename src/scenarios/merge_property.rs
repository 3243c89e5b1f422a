//! Random histories of roles, assignments and drains, against a model of the merge formula.

use std::collections::{BTreeMap, BTreeSet};

use test_support::Dice;

use super::{merge_races::drain_all, world::*};
use crate::{
    model::task::{Activity, Drain},
    ops::{Collection, Deletable},
};

const ROLES: [&str; 4] = ["r0", "r1", "r2", "r3"];
const USERS: [&str; 3] = ["u0", "u1", "u2"];
const ATTRIBUTES: [&str; 2] = ["businessCategory", "groups"];
/// Roles give the first six. The last two are only ever written by hand.
const VALUES: [&str; 8] = ["a", "b", "c", "d", "e", "f", "foreign1", "foreign2"];

/// Attribute and value.
type Values = BTreeSet<(&'static str, &'static str)>;

#[derive(Default)]
struct Model {
    /// What each role's one override gives, and the role that it includes.
    roles: BTreeMap<&'static str, (Values, Option<&'static str>)>,
    held: BTreeSet<(&'static str, &'static str)>,
    /// Active and historic together: all that a drain has ever seen.
    controlled: Values,
    /// By user: values written by hand, which only a reconciliation is sure to notice.
    by_hand: BTreeMap<&'static str, Values>,
}

impl Model {
    fn active(&self) -> Values {
        self.roles
            .values()
            .flat_map(|(values, _)| values.clone())
            .collect()
    }

    fn wanted(&self, user: &str) -> Values {
        let chain = |role: &'static str| {
            std::iter::successors(self.roles.get(role), |(_, included)| {
                self.roles.get((*included)?)
            })
        };
        self.held
            .iter()
            .filter(|(holder, _)| *holder == user)
            .flat_map(|(_, role)| chain(role))
            .flat_map(|(values, _)| values.clone())
            .collect()
    }
}

fn on_target(world: &World, user: &str) -> Values {
    let known = |attribute, found: String| {
        VALUES
            .into_iter()
            .filter(move |value| found.to_lowercase().split(' ').any(|word| word == *value))
            .map(move |value| (attribute, value))
    };
    known(ATTRIBUTES[0], world.category(user))
        .chain(known(ATTRIBUTES[1], world.ldap.groups(user)))
        .collect()
}

async fn save_role(world: &World, model: &mut Model, dice: &mut Dice) {
    let at = dice.below(ROLES.len());
    let included = ROLES[at + 1..]
        .iter()
        .copied()
        .find(|other| model.roles.contains_key(other) && dice.one_in(3));
    let attribute = dice.pick(&ATTRIBUTES);
    let values = dice.some(&VALUES[..6]);
    let disabled = dice.one_in(5);
    let spelt: Vec<String> = values
        .iter()
        .map(|value| {
            if dice.one_in(4) {
                value.to_uppercase()
            } else {
                (*value).into()
            }
        })
        .collect();
    let source = if dice.one_in(2) {
        format!("value = {spelt:?}")
    } else {
        format!("script = '{spelt:?}'")
    };
    let definition = super::merge::role(
        ROLES[at],
        attribute,
        &format!("{source}, disabled = {disabled}"),
    );
    world
        .apply(&format!("{definition}includes = {:?}", included.as_slice()))
        .await;
    model.roles.insert(
        ROLES[at],
        (
            values
                .into_iter()
                .filter(|_| !disabled)
                .map(|value| (attribute, value))
                .collect(),
            included,
        ),
    );
}

async fn check(world: &World, model: &mut Model, reconciles: bool) {
    let before = USERS.map(|user| on_target(world, user));
    assert!(world.settle().await.is_clean());
    if reconciles {
        assert!(world.reconcile("directory").await.unwrap().is_clean());
    }
    model.controlled.extend(model.active());
    for (user, before) in USERS.into_iter().zip(before) {
        let expected = &(&before - &model.controlled) | &model.wanted(user);
        let by_hand = model.by_hand.entry(user).or_default();
        let unnoticed = if reconciles {
            Values::new()
        } else {
            &*by_hand & &model.controlled
        };
        let found = on_target(world, user);
        assert_eq!(&found - &unnoticed, &expected - &unnoticed, "{user}");
        by_hand.retain(|value| {
            found.contains(value) && !(reconciles && model.controlled.contains(value))
        });
    }
    let state = |value| {
        if model.active().contains(value) {
            "active"
        } else {
            "historic"
        }
    };
    let expected: Vec<String> = model
        .controlled
        .iter()
        .map(|value| format!("{} {} {}", value.0.to_lowercase(), value.1, state(value)))
        .collect();
    let stored = world
        .show(
            Collection::Values,
            &format!(
                "value =[ignoreCase] ({})",
                VALUES.map(|value| format!("'{value}'")).join(",")
            ),
            "attribute value state",
        )
        .await;
    let stored: BTreeSet<String> = stored
        .to_lowercase()
        .split(", ")
        .filter(|row| !row.is_empty())
        .map(str::to_owned)
        .collect();
    assert_eq!(Vec::from_iter(stored), expected);
    let full = world
        .run(Activity::Drain(Drain {
            full: true,
            ..Drain::default()
        }))
        .await;
    assert_eq!(
        (
            full.run.unwrap().summary,
            world.violations(reconciles).await
        ),
        (None, Vec::new())
    );
}

#[tokio::test]
async fn after_any_history_the_target_is_what_the_formula_says() {
    let mut dice = Dice::new();
    for _ in 0..4 {
        let world = World::new().await;
        let mut model = Model::default();
        world
            .apply(
                &USERS
                    .map(|name| user(name, "{ role = 'employee' }"))
                    .concat(),
            )
            .await;
        world.settle().await;
        for _ in 0..60 {
            let user = dice.pick(&USERS);
            let role = dice.pick(&ROLES);
            match dice.below(16) {
                0..=4 => save_role(&world, &mut model, &mut dice).await,
                5 if model.roles.remove(role).is_some() => {
                    world.ops.delete(Deletable::Role, role).await.unwrap();
                    // A later role of this name is another role.
                    model.held.retain(|(_, held)| *held != role);
                    model.roles.values_mut().for_each(|(_, included)| {
                        *included = included.filter(|included| *included != role)
                    });
                }
                6..=10 if model.roles.contains_key(role) => {
                    match model.held.remove(&(user, role)) {
                        true => world.unassign(user, role).await,
                        false => {
                            model.held.insert((user, role));
                            world.assign(user, role).await;
                        }
                    }
                }
                11 => {
                    let mut transaction = world.ops.context.store.begin().await.unwrap();
                    drain_all(&mut transaction, &world).await;
                    transaction.commit().await.unwrap();
                    model.controlled.extend(model.active());
                }
                12 | 13 => {
                    let attribute = dice.pick(&ATTRIBUTES);
                    let value = dice.pick(&VALUES);
                    if !on_target(&world, user).contains(&(attribute, value)) {
                        if attribute == "groups" {
                            world.ldap.add_member(value, user)
                        } else {
                            world.ldap.add_value(user, attribute, value)
                        }
                        model
                            .by_hand
                            .entry(user)
                            .or_default()
                            .insert((attribute, value));
                    }
                }
                14 | 15 => check(&world, &mut model, dice.one_in(3)).await,
                _ => {}
            }
        }
        check(&world, &mut model, true).await;
        assert!(model.controlled.len() > 4);
    }
}
