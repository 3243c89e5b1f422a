//! The stream of changes. Each goes to idtop as a file or a command, and into the model.

use std::{collections::BTreeMap, time::Duration};

use test_support::{
    Dice,
    postgres::{self, psql},
};

use super::{
    model::{FEED_ROLES, MANUAL_ROLES, Model, Person, VALUES},
    testbed::Testbed,
};

const INITIAL_PEOPLE: usize = 80;

pub struct Workload<'a> {
    pub model: Model,
    pub change_count: usize,
    testbed: &'a Testbed,
    dice: Dice,
    /// The OIDs of the users that existed when the round began, by employee number. Commands name a
    /// user by OID, because an import may be about to change the name.
    oids: BTreeMap<usize, String>,
    /// The people who had left when the round began. They are safe to delete, because no import
    /// that is still under way can bring them back.
    leavers: Vec<usize>,
}

impl<'a> Workload<'a> {
    /// Defines the roles and writes the first HR file.
    pub fn new(testbed: &'a Testbed) -> Self {
        let mut workload = Self {
            model: Model::default(),
            change_count: 0,
            testbed,
            dice: Dice::new(),
            oids: BTreeMap::new(),
            leavers: Vec::new(),
        };

        for role in FEED_ROLES.iter().chain(MANUAL_ROLES) {
            workload.define_role(role);
        }
        for _ in 0..INITIAL_PEOPLE {
            workload.hire();
        }

        workload.write_feed();
        workload
    }

    /// Returns the numbers of the people whose accounts may be edited by hand.
    pub fn begin_round(&mut self) -> Vec<usize> {
        let select = "SELECT employee_number, oid FROM users";
        self.oids = psql(&self.testbed.repository_url, select)
            .lines()
            .filter_map(|line| line.split_once('|'))
            .map(|(number, oid)| (number.parse().unwrap(), oid.to_owned()))
            .collect();

        for person in self.model.people.values_mut() {
            person.was_without_roles = person.roles().is_empty();
        }

        self.leavers = self.user_numbers();
        self.leavers
            .retain(|number| !self.model.people[number].is_listed);

        self.user_numbers()
    }

    fn user_numbers(&self) -> Vec<usize> {
        self.oids.keys().copied().collect()
    }

    pub fn make_change(&mut self) {
        let numbers = self.user_numbers();
        let number = self.dice.pick(&numbers);
        match self.dice.below(12) {
            0..=4 => self.edit_feed(),
            5..=8 => self.toggle_role(number),
            9 => self.lend_role(number),
            10 => {
                let role = self.dice.pick(&[FEED_ROLES, MANUAL_ROLES].concat());
                self.define_role(role);
            }
            _ => self.delete_leaver(),
        }

        self.change_count += 1;
        for person in self.model.people.values_mut() {
            person.note_if_without_roles();
        }
        std::thread::sleep(Duration::from_millis(100));
    }

    fn hire(&mut self) {
        let number = self.model.people.len();
        let person = Person {
            feed_role: Some(self.dice.pick(FEED_ROLES)),
            is_listed: true,
            ..Person::default()
        };
        self.model.people.insert(number, person);
    }

    fn edit_feed(&mut self) {
        if self.dice.one_in(3) {
            self.hire();
        }

        let row_count = 1 + self.dice.below(4);
        for _ in 0..row_count {
            let number = self.dice.below(self.model.people.len());
            self.edit_row(number);
        }

        self.write_feed();
    }

    /// A leaver comes back. Anyone else leaves, or gets another login, surname or role.
    fn edit_row(&mut self, number: usize) {
        let person = self.model.people.get_mut(&number).unwrap();
        if person.is_deleted {
            return;
        }

        let roll = self.dice.below(6);
        if person.is_listed {
            match roll {
                0 => person.is_listed = false,
                1 => person.login_changes += 1,
                2 => person.surname_changes += 1,
                _ if self.dice.one_in(5) => person.feed_role = None,
                _ => person.feed_role = Some(self.dice.pick(FEED_ROLES)),
            }
        } else {
            person.is_listed = true;
            self.leavers.retain(|leaver| *leaver != number);
        }

        person.note_if_without_roles();
    }

    fn write_feed(&self) {
        let mut feed = String::from("number,login,surname,role\n");
        for (&number, person) in &self.model.people {
            if !person.is_listed {
                continue;
            }

            let login = person.login(number);
            let surname = person.surname();
            let role = person.feed_role.unwrap_or_default();
            feed += &format!("{number},{login},{surname},{role}\n");
        }

        self.testbed.write("hr.csv", &feed);
    }

    fn toggle_role(&mut self, number: usize) {
        let role = self.dice.pick(MANUAL_ROLES);
        let held = &mut self.model.people.get_mut(&number).unwrap().manual_roles;

        let command = if held.contains(role) {
            held.remove(role);
            "unassign"
        } else {
            held.insert(role);
            "assign"
        };
        self.testbed
            .run_with_retries(&[command, &self.oids[&number], role]);
    }

    /// Assigns a role for two seconds. The model ignores it, as it has ended by the comparison.
    fn lend_role(&mut self, number: usize) {
        let select = "SELECT to_json(now() + '2 seconds') #>> '{}'";
        let soon = psql(&postgres::admin_url(), select);

        self.testbed
            .run_with_retries(&["assign", &self.oids[&number], "lent", "--to", &soon]);
    }

    /// Has the role give a new choice of values in all three merge attributes.
    fn define_role(&mut self, role: &'static str) {
        let values = self.dice.subset(VALUES);
        let grants = format!(
            "grants.directory = {{ groups.value = {values:?}, \
             businessCategory.script = '{values:?}' }}\n\
             grants.crm.rights.value = {values:?}"
        );
        let lent = format!("[[role]]\nname = 'lent'\nincludes = ['{}']", FEED_ROLES[0]);
        let definitions = format!("[[role]]\nname = '{role}'\n{grants}\n{lent}");

        self.testbed.write("role.toml", &definitions);
        self.testbed.run_with_retries(&["apply", "role.toml"]);
        self.model.roles.insert(role, values);
    }

    fn delete_leaver(&mut self) {
        let Some(number) = self.leavers.pop() else {
            return;
        };

        let oid = self.oids.remove(&number).unwrap();
        self.testbed.run_with_retries(&["delete", "user", &oid]);
        self.model.people.get_mut(&number).unwrap().is_deleted = true;
    }
}
