//! Somebody who works on the targets by hand.

use test_support::{
    Dice,
    ldap::{GROUPS, PEOPLE},
    postgres::try_psql,
};

use super::{
    model::{Target, VALUES},
    stage::Stage,
};

#[derive(Default)]
pub struct Hand {
    /// A target for each account that is nobody's.
    pub strangers: Vec<Target>,
    /// What was added in this round, to an account that was not deleted by hand afterwards.
    foreign: Vec<(Target, usize, String)>,
    edits: usize,
}

impl Hand {
    pub fn foreign_values(&self, target: Target, number: usize) -> impl Iterator<Item = &String> {
        self.foreign
            .iter()
            .filter(move |added| (added.0, added.1) == (target, number))
            .map(|(.., value)| value)
    }

    pub fn end_round(&mut self) {
        self.foreign.clear();
    }

    /// Returns whether the target took the edit.
    pub fn edit(&mut self, stage: &Stage, dice: &mut Dice, number: usize) -> bool {
        self.edits += 1;
        let target = dice.pick(&[Target::Directory, Target::Directory, Target::Crm]);
        let kind = dice.below(8);
        let fresh = format!("hand{}", self.edits);
        let given = dice.pick(VALUES);
        // A value that no role has given yet would be foreign.
        let is_controlled =
            format!("SELECT count(*) FROM controlled_values WHERE value = '{given}'");
        if kind == 2
            && try_psql(&stage.repository, &is_controlled)
                .ok()
                .is_none_or(|count| count != "3")
        {
            return false;
        }
        let took = match target {
            Target::Directory => edit_entry(stage, kind, number, &fresh, given),
            Target::Crm => edit_row(stage, kind, number, &fresh, given),
        };
        match kind {
            0 | 1 if took => self.foreign.push((target, number, fresh)),
            6 => self
                .foreign
                .retain(|added| (added.0, added.1) != (target, number)),
            7 if took => self.strangers.push(target),
            _ => {}
        }
        took
    }
}

fn edit_entry(stage: &Stage, kind: usize, number: usize, fresh: &str, given: &str) -> bool {
    let directory = stage.directory();
    let Some(dn) = directory
        .values(PEOPLE, &format!("(employeeNumber={number})"), "dn")
        .pop()
    else {
        return false;
    };
    let change = |verb: &str, attribute: &str, value: &str| {
        format!("dn: {dn}\nchangetype: modify\n{verb}: {attribute}\n{attribute}: {value}\n\n")
    };
    let member = |verb: &str| {
        format!("dn: cn={given},{GROUPS}\nchangetype: modify\n{verb}: member\nmember: {dn}\n\n")
    };
    let took = directory.try_modify(&match kind {
        // The group first: if the entry still has this name afterwards, a rename of it will carry the membership along.
        0 | 1 => format!("dn: cn={fresh},{GROUPS}\nobjectClass: groupOfNames\nmember: {dn}\n\n{}", change("add", "businessCategory", fresh)),
        2 => [member("add"), change("add", "businessCategory", given)].concat(),
        3 => member("delete"),
        4 => [change("replace", "sn", fresh), change("replace", "employeeType", "true")].concat(),
        5 => format!("dn: {dn}\nchangetype: modrdn\nnewrdn: uid=p{number}v{fresh}\ndeleteoldrdn: 1\n"),
        6 => format!("dn: {dn}\nchangetype: delete\n"),
        _ => format!("dn: uid={fresh},{PEOPLE}\nobjectClass: inetOrgPerson\ncn: By hand\nsn: By hand\nemployeeNumber: stranger {fresh}\n"),
    });
    // The entry moved on meanwhile. A member that was never idtop's is not idtop's to remove.
    if kind == 2
        && !took
        && directory.values(PEOPLE, &format!("(employeeNumber={number})"), "dn") != [dn.as_str()]
    {
        directory.try_modify(&member("delete"));
    }
    took
}

fn edit_row(stage: &Stage, kind: usize, number: usize, fresh: &str, given: &str) -> bool {
    let set = |what: String| format!("UPDATE accounts SET {what} WHERE number = '{number}'");
    let statement = match kind {
        0 | 1 => set(format!("rights = array_append(rights, '{fresh}')")),
        2 => set(format!(
            "rights = array_append(array_remove(rights, '{given}'), '{given}')"
        )),
        3 => set(format!("rights = array_remove(rights, '{given}')")),
        4 => set(format!("name = '{fresh}', active = true")),
        5 => set(format!("login = 'p{number}v{fresh}'")),
        6 => format!("DELETE FROM accounts WHERE number = '{number}'"),
        _ => format!(
            "INSERT INTO accounts (login, number, name) VALUES ('{fresh}', 'stranger {fresh}', 'By hand')"
        ),
    };
    try_psql(&stage.crm, &format!("{statement} RETURNING id")).is_ok_and(|rows| !rows.is_empty())
}
