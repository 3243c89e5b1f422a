//! Edits the targets by hand, behind idtop's back.

use test_support::{
    Dice,
    ldap::{GROUPS, PEOPLE},
    postgres::try_psql,
};

use super::{model::VALUES, targets::Target, testbed::Testbed};

/// What the edits so far have left that idtop must not touch.
#[derive(Default)]
pub struct HandEdits {
    /// The target of each account that was added and belongs to nobody.
    strangers: Vec<Target>,
    /// What was added in this round, to an account that was not deleted by hand afterwards.
    foreign_values: Vec<ForeignValue>,
    attempts: usize,
}

struct ForeignValue {
    target: Target,
    number: usize,
    value: String,
}

impl ForeignValue {
    fn is_on(&self, target: Target, number: usize) -> bool {
        self.target == target && self.number == number
    }
}

impl HandEdits {
    pub fn foreign_values(&self, target: Target, number: usize) -> impl Iterator<Item = &String> {
        self.foreign_values
            .iter()
            .filter(move |foreign| foreign.is_on(target, number))
            .map(|foreign| &foreign.value)
    }

    pub fn stranger_count(&self, target: Target) -> usize {
        let strangers = self.strangers.iter();
        strangers.filter(|added_to| **added_to == target).count()
    }

    pub fn end_round(&mut self) {
        self.foreign_values.clear();
    }

    /// Tries one edit of this person's account. Returns whether the target accepted it.
    pub fn try_edit(&mut self, testbed: &Testbed, dice: &mut Dice, number: usize) -> bool {
        self.attempts += 1;
        let target = dice.pick(&[Target::Directory, Target::Directory, Target::Crm]);
        let edit = Edit {
            kind: EditKind::choose(dice),
            number,
            unique: format!("hand{}", self.attempts),
            role_value: dice.pick(VALUES),
        };

        // A value that no role has given yet would be foreign, and idtop would leave it there.
        if edit.kind == EditKind::AddRoleValue && !is_controlled(testbed, edit.role_value) {
            return false;
        }

        let accepted = match target {
            Target::Directory => edit.apply_to_entry(testbed),
            Target::Crm => edit.apply_to_row(testbed),
        };

        match edit.kind {
            EditKind::AddForeignValue if accepted => self.foreign_values.push(ForeignValue {
                target,
                number,
                value: edit.unique,
            }),
            EditKind::Delete => self
                .foreign_values
                .retain(|foreign| !foreign.is_on(target, number)),
            EditKind::AddStranger if accepted => self.strangers.push(target),
            _ => {}
        }
        accepted
    }
}

/// Whether idtop controls the value in all three merge attributes.
fn is_controlled(testbed: &Testbed, value: &str) -> bool {
    let select = format!("SELECT count(*) FROM controlled_values WHERE value = '{value}'");
    try_psql(&testbed.repository_url, &select).is_ok_and(|count| count == "3")
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum EditKind {
    AddForeignValue,
    AddRoleValue,
    RemoveRoleValue,
    /// Sets another surname, and enables the account.
    Overwrite,
    Rename,
    Delete,
    AddStranger,
}

impl EditKind {
    fn choose(dice: &mut Dice) -> Self {
        match dice.below(8) {
            0 | 1 => Self::AddForeignValue,
            2 => Self::AddRoleValue,
            3 => Self::RemoveRoleValue,
            4 => Self::Overwrite,
            5 => Self::Rename,
            6 => Self::Delete,
            _ => Self::AddStranger,
        }
    }
}

struct Edit {
    kind: EditKind,
    /// The employee number on the account.
    number: usize,
    /// A word that no other edit uses, for new values and names.
    unique: String,
    /// One of the values that roles give.
    role_value: &'static str,
}

impl Edit {
    /// Returns whether the directory accepted the edit.
    fn apply_to_entry(&self, testbed: &Testbed) -> bool {
        let directory = testbed.directory();
        let filter = format!("(employeeNumber={})", self.number);
        let find_dns = || directory.values(PEOPLE, &filter, "dn");
        let Some(dn) = find_dns().pop() else {
            return false;
        };

        let accepted = directory.try_modify(&self.ldif(&dn));

        // If the entry was renamed or deleted meanwhile, the group has a member that was never
        // idtop's. That member is not idtop's to remove, so take it out again.
        if self.kind == EditKind::AddRoleValue && !accepted && find_dns() != [dn.as_str()] {
            directory.try_modify(&self.membership_ldif("delete", &dn));
        }
        accepted
    }

    fn ldif(&self, dn: &str) -> String {
        let number = self.number;
        let unique = &self.unique;
        let modify = |verb: &str, attribute: &str, value: &str| {
            format!("dn: {dn}\nchangetype: modify\n{verb}: {attribute}\n{attribute}: {value}\n\n")
        };

        match self.kind {
            // The group comes first. If the entry then still has this name, a later rename carries
            // the membership along.
            EditKind::AddForeignValue => {
                let group = format!(
                    "dn: cn={unique},{GROUPS}\nobjectClass: groupOfNames\nmember: {dn}\n\n"
                );
                [group, modify("add", "businessCategory", unique)].concat()
            }
            EditKind::AddRoleValue => {
                let membership = self.membership_ldif("add", dn);
                let category = modify("add", "businessCategory", self.role_value);
                [membership, category].concat()
            }
            EditKind::RemoveRoleValue => self.membership_ldif("delete", dn),
            EditKind::Overwrite => {
                let surname = modify("replace", "sn", unique);
                let enable = modify("replace", "employeeType", "true");
                [surname, enable].concat()
            }
            EditKind::Rename => format!(
                "dn: {dn}\nchangetype: modrdn\nnewrdn: uid=p{number}v{unique}\ndeleteoldrdn: 1\n"
            ),
            EditKind::Delete => format!("dn: {dn}\nchangetype: delete\n"),
            EditKind::AddStranger => format!(
                "dn: uid={unique},{PEOPLE}\n\
                 objectClass: inetOrgPerson\n\
                 cn: By hand\n\
                 sn: By hand\n\
                 employeeNumber: stranger {unique}\n"
            ),
        }
    }

    fn membership_ldif(&self, verb: &str, dn: &str) -> String {
        let group = self.role_value;
        format!("dn: cn={group},{GROUPS}\nchangetype: modify\n{verb}: member\nmember: {dn}\n\n")
    }

    /// Returns whether the edit changed a row.
    fn apply_to_row(&self, testbed: &Testbed) -> bool {
        let statement = format!("{} RETURNING id", self.sql());
        try_psql(&testbed.crm_url, &statement).is_ok_and(|rows| !rows.is_empty())
    }

    fn sql(&self) -> String {
        let number = self.number;
        let unique = &self.unique;
        let value = self.role_value;
        let set = |what: String| format!("UPDATE accounts SET {what} WHERE number = '{number}'");

        match self.kind {
            EditKind::AddForeignValue => set(format!("rights = array_append(rights, '{unique}')")),
            EditKind::AddRoleValue => set(format!(
                "rights = array_append(array_remove(rights, '{value}'), '{value}')"
            )),
            EditKind::RemoveRoleValue => set(format!("rights = array_remove(rights, '{value}')")),
            EditKind::Overwrite => set(format!("name = '{unique}', active = true")),
            EditKind::Rename => set(format!("login = 'p{number}v{unique}'")),
            EditKind::Delete => format!("DELETE FROM accounts WHERE number = '{number}'"),
            EditKind::AddStranger => format!(
                "INSERT INTO accounts (login, number, name)
                 VALUES ('{unique}', 'stranger {unique}', 'By hand')"
            ),
        }
    }
}
