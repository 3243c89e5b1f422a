//! The stream of changes. Each goes to idtop as a file or a command, and into the model.

use std::{collections::BTreeMap, time::Duration};

use test_support::{
    Dice,
    postgres::{self, psql},
};

use super::{
    model::{BY_FEED, BY_HAND, Model, Person, VALUES},
    stage::Stage,
};

const FOUNDERS: usize = 80;

pub struct Company<'a> {
    pub model: Model,
    pub changes: usize,
    stage: &'a Stage,
    dice: Dice,
    /// By number, the users that there were when the round began. A name may be about to change.
    oids: BTreeMap<usize, String>,
    /// Those who had left by then. No import that is still under way can bring them back.
    gone: Vec<usize>,
}

impl<'a> Company<'a> {
    pub fn found(stage: &'a Stage) -> Self {
        let (model, oids, gone) = Default::default();
        let mut company = Self {
            model,
            changes: 0,
            stage,
            dice: Dice::new(),
            oids,
            gone,
        };
        BY_FEED
            .iter()
            .chain(BY_HAND)
            .for_each(|role| company.redefine(role));
        (0..FOUNDERS).for_each(|_| company.hire());
        company.export();
        company
    }

    /// Returns the people whose accounts may be edited by hand.
    pub fn begin_round(&mut self, stage: &Stage) -> Vec<usize> {
        let users = psql(&stage.repository, "SELECT employee_number, oid FROM users");
        let pairs = users.lines().filter_map(|line| line.split_once('|'));
        self.oids = pairs
            .map(|(number, oid)| (number.parse().unwrap(), oid.to_owned()))
            .collect();
        self.model
            .people
            .values_mut()
            .for_each(|person| person.was_without_roles = person.roles().is_empty());
        self.gone = self
            .oids
            .keys()
            .copied()
            .filter(|number| !self.model.people[number].is_listed)
            .collect();
        self.oids.keys().copied().collect()
    }

    pub fn change(&mut self) {
        let number = self
            .dice
            .pick(&self.oids.keys().copied().collect::<Vec<_>>());
        match self.dice.below(12) {
            0..=4 => self.edit_feed(),
            5..=8 => self.toggle_role(number),
            9 => self.lend_role(number),
            10 => {
                let role = self.dice.pick(&[BY_FEED, BY_HAND].concat());
                self.redefine(role)
            }
            _ => self.delete_leaver(),
        }
        self.changes += 1;
        self.model
            .people
            .values_mut()
            .for_each(|person| person.was_without_roles |= person.roles().is_empty());
        std::thread::sleep(Duration::from_millis(100));
    }

    fn hire(&mut self) {
        let role = Some(self.dice.pick(BY_FEED));
        self.model.people.insert(
            self.model.people.len(),
            Person {
                role,
                is_listed: true,
                ..Person::default()
            },
        );
    }

    fn edit_feed(&mut self) {
        if self.dice.one_in(3) {
            self.hire();
        }
        for _ in 0..=self.dice.below(4) {
            let number = self.dice.below(self.model.people.len());
            let Some(person) = self
                .model
                .people
                .get_mut(&number)
                .filter(|person| !person.is_deleted)
            else {
                continue;
            };
            match self.dice.below(6) {
                _ if !person.is_listed => {
                    person.is_listed = true;
                    self.gone.retain(|other| *other != number);
                }
                0 => person.is_listed = false,
                1 => person.renames += 1,
                2 => person.marriages += 1,
                _ => person.role = (!self.dice.one_in(5)).then(|| self.dice.pick(BY_FEED)),
            }
            person.was_without_roles |= person.roles().is_empty();
        }
        self.export();
    }

    fn export(&self) {
        let listed = self
            .model
            .people
            .iter()
            .filter(|(_, person)| person.is_listed);
        let row = |(number, person): (&usize, &Person)| {
            format!(
                "{number},{},{},{}\n",
                person.login(*number),
                person.surname(),
                person.role.unwrap_or_default()
            )
        };
        self.stage.write(
            "hr.csv",
            &format!(
                "number,login,surname,role\n{}",
                listed.map(row).collect::<String>()
            ),
        );
    }

    fn toggle_role(&mut self, number: usize) {
        let role = self.dice.pick(BY_HAND);
        let person = self.model.people.get_mut(&number).unwrap();
        let gets = person.by_hand.insert(role) || !person.by_hand.remove(role);
        self.stage.insist(&[
            if gets { "assign" } else { "unassign" },
            &self.oids[&number],
            role,
        ]);
    }

    /// For a second or two, so that it has ended by the comparison.
    fn lend_role(&mut self, number: usize) {
        let soon = psql(
            &postgres::administration(),
            "SELECT to_json(now() + '2 seconds') #>> '{}'",
        );
        self.stage
            .insist(&["assign", &self.oids[&number], "lent", "--to", &soon]);
    }

    fn redefine(&mut self, role: &'static str) {
        let values = self.dice.some(VALUES);
        let grants = format!(
            "grants.directory = {{ groups.value = {values:?}, businessCategory.script = '{values:?}' }}\ngrants.crm.rights.value = {values:?}"
        );
        let lent = format!("[[role]]\nname = 'lent'\nincludes = ['{}']", BY_FEED[0]);
        self.stage.write(
            "role.toml",
            &format!("[[role]]\nname = '{role}'\n{grants}\n{lent}"),
        );
        self.stage.insist(&["apply", "role.toml"]);
        self.model.roles.insert(role, values);
    }

    fn delete_leaver(&mut self) {
        let Some(number) = self.gone.pop() else {
            return;
        };
        self.stage
            .insist(&["delete", "user", &self.oids.remove(&number).unwrap()]);
        self.model.people.get_mut(&number).unwrap().is_deleted = true;
    }
}
