//! A private slapd, read and changed with OpenLDAP's own clients.

use std::{
    collections::BTreeMap,
    io::Write,
    path::Path,
    process::{Command, Stdio},
};

use base64::Engine;

use crate::slapd::{ADMIN, SUFFIX, Slapd};

pub const PASSWORD: &str = "sample-secret-7f3a";
pub const PEOPLE: &str = "ou=people,dc=example,dc=org";
pub const GROUPS: &str = "ou=groups,dc=example,dc=org";

/// Values by attribute. The DN is under `dn`.
pub type Entry = BTreeMap<String, Vec<String>>;

pub struct Directory {
    pub server: Slapd,
}

impl Directory {
    /// Not started yet. `global` and `database` are more lines for `slapd.conf`.
    pub fn configured(folder: &Path, global: &str, database: &str) -> Self {
        Self {
            server: Slapd::create(
                &folder.join("ldap"),
                PASSWORD,
                global,
                &format!("dbnosync\n{database}"),
            )
            .unwrap(),
        }
    }

    pub fn start(folder: &Path) -> Self {
        let mut directory = Self::configured(folder, "", "");
        directory.up();
        directory
    }

    pub fn up(&mut self) {
        self.server.start().unwrap();
    }

    pub fn down(&mut self) {
        self.server.stop();
    }

    fn client(&self, program: &str, dn: &str, password: &str) -> Command {
        let mut command = Command::new(program);
        command.env("LDAPNOINIT", "1").args([
            "-x",
            "-H",
            &self.server.url(),
            "-D",
            dn,
            "-w",
            password,
        ]);
        command
    }

    pub fn search(&self, base: &str, filter: &str) -> Vec<Entry> {
        let mut search = self.client("ldapsearch", ADMIN, PASSWORD);
        let output = search
            .args(["-LLL", "-o", "ldif-wrap=no", "-b", base, filter, "*", "+"])
            .output();
        let output = output.expect("ldapsearch is not installed; scripts/test gets it");
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        let entry = |text: &str| {
            let mut entry = Entry::new();
            for (name, value) in text.lines().filter_map(|line| line.split_once(':')) {
                let value = match value.strip_prefix(": ") {
                    Some(coded) => {
                        String::from_utf8(base64::prelude::BASE64_STANDARD.decode(coded).unwrap())
                            .unwrap()
                    }
                    None => value.trim_start().to_owned(),
                };
                entry.entry(name.to_owned()).or_default().push(value);
            }
            entry.values_mut().for_each(|values| values.sort());
            entry
        };
        String::from_utf8(output.stdout)
            .unwrap()
            .split("\n\n")
            .filter(|text| !text.trim().is_empty())
            .map(entry)
            .collect()
    }

    /// The sorted `uid`s of all people.
    pub fn people(&self) -> Vec<String> {
        self.values(PEOPLE, "(uid=*)", "uid")
    }

    /// The sorted values of one attribute in all entries found.
    pub fn values(&self, base: &str, filter: &str, attribute: &str) -> Vec<String> {
        let mut values: Vec<String> = self
            .search(base, filter)
            .into_iter()
            .filter_map(|mut entry| entry.remove(attribute))
            .flatten()
            .collect();
        values.sort();
        values
    }

    /// One person's values, joined by spaces.
    pub fn get(&self, uid: &str, attribute: &str) -> String {
        self.values(PEOPLE, &format!("(uid={uid})"), attribute)
            .join(" ")
    }

    /// The groups that list this person's DN, joined by spaces.
    pub fn groups(&self, uid: &str) -> String {
        self.values(GROUPS, &format!("(member=uid={uid},{PEOPLE})"), "cn")
            .join(" ")
    }

    /// Changes with any write to the directory.
    pub fn change_marks(&self) -> Vec<String> {
        self.values(SUFFIX, "(objectClass=*)", "entryCSN")
    }

    pub fn modify(&self, ldif: &str) {
        assert!(self.try_modify(ldif), "{ldif}");
    }

    /// Stops at the first change that the server refuses.
    pub fn try_modify(&self, ldif: &str) -> bool {
        let mut modify = self.client("ldapmodify", ADMIN, PASSWORD);
        let mut child = modify
            .arg("-a")
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        child
            .stdin
            .take()
            .unwrap()
            .write_all(ldif.as_bytes())
            .unwrap();
        child.wait().unwrap().success()
    }

    /// Adds a value to a person by hand.
    pub fn add_value(&self, uid: &str, attribute: &str, value: &str) {
        self.modify(&format!(
            "dn: uid={uid},{PEOPLE}\nchangetype: modify\nadd: {attribute}\n{attribute}: {value}\n"
        ));
    }

    pub fn add_person(&self, uid: &str, number: &str) {
        self.modify(&format!("dn: uid={uid},{PEOPLE}\nobjectClass: inetOrgPerson\ncn: By hand\nsn: By hand\nemployeeNumber: {number}\n"));
    }

    /// Puts a person into a group by hand, and makes the group if need be.
    pub fn add_member(&self, group: &str, uid: &str) {
        let exists = !self.search(GROUPS, &format!("(cn={group})")).is_empty();
        let change = if exists {
            "changetype: modify\nadd: member"
        } else {
            "objectClass: groupOfNames"
        };
        self.modify(&format!(
            "dn: cn={group},{GROUPS}\n{change}\nmember: uid={uid},{PEOPLE}\n"
        ));
    }

    pub fn can_log_in(&self, uid: &str, password: &str) -> bool {
        self.client("ldapwhoami", &format!("uid={uid},{PEOPLE}"), password)
            .output()
            .unwrap()
            .status
            .success()
    }
}
