//! A private slapd, read and changed with OpenLDAP's own clients.

use std::{
    collections::BTreeMap,
    io::Write,
    path::Path,
    process::{Command, Stdio},
};

use base64::{Engine, prelude::BASE64_STANDARD};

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
    /// A directory that is not started yet. The lines go into those two sections of `slapd.conf`.
    pub fn configured(folder: &Path, global_lines: &str, database_lines: &str) -> Self {
        // A test's data need not outlive a crash of the machine, so writes are not synced.
        let database_lines = format!("dbnosync\n{database_lines}");
        let server = Slapd::create(
            &folder.join("ldap"),
            PASSWORD,
            global_lines,
            &database_lines,
        );
        Self { server }
    }

    pub fn start(folder: &Path) -> Self {
        let mut directory = Self::configured(folder, "", "");
        directory.bring_up();
        directory
    }

    pub fn bring_up(&mut self) {
        self.server.start();
    }

    pub fn take_down(&mut self) {
        self.server.stop();
    }

    /// One of OpenLDAP's clients, bound as `dn`. It ignores the machine's `ldap.conf`.
    fn client(&self, program: &str, dn: &str, password: &str) -> Command {
        let mut command = Command::new(program);
        command
            .env("LDAPNOINIT", "1")
            .args(["-x", "-H", &self.server.url()])
            .args(["-D", dn, "-w", password]);
        command
    }

    /// The entries found, with their operational attributes too.
    pub fn search(&self, base: &str, filter: &str) -> Vec<Entry> {
        let output = self
            .client("ldapsearch", ADMIN, PASSWORD)
            .args(["-LLL", "-o", "ldif-wrap=no", "-b", base, filter, "*", "+"])
            .output()
            .expect("ldapsearch is not installed; scripts/test gets it");
        let complaint = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "{complaint}");

        let ldif = String::from_utf8(output.stdout).unwrap();
        ldif.split("\n\n")
            .filter(|record| !record.trim().is_empty())
            .map(parse_entry)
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

    /// Every entry's change sequence number. Any write to the directory changes the result.
    pub fn change_numbers(&self) -> Vec<String> {
        self.values(SUFFIX, "(objectClass=*)", "entryCSN")
    }

    pub fn modify(&self, ldif: &str) {
        assert!(self.try_modify(ldif), "{ldif}");
    }

    /// Returns whether the server took all the changes. It stops at the first that is refused.
    pub fn try_modify(&self, ldif: &str) -> bool {
        let mut ldapmodify = self
            .client("ldapmodify", ADMIN, PASSWORD)
            .arg("-a")
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();

        let mut input = ldapmodify.stdin.take().unwrap();
        input.write_all(ldif.as_bytes()).unwrap();
        drop(input);

        ldapmodify.wait().unwrap().success()
    }

    /// Adds a value to a person by hand.
    pub fn add_value(&self, uid: &str, attribute: &str, value: &str) {
        self.modify(&format!(
            "dn: uid={uid},{PEOPLE}\n\
             changetype: modify\n\
             add: {attribute}\n\
             {attribute}: {value}\n"
        ));
    }

    pub fn add_person(&self, uid: &str, number: &str) {
        self.modify(&format!(
            "dn: uid={uid},{PEOPLE}\n\
             objectClass: inetOrgPerson\n\
             cn: By hand\n\
             sn: By hand\n\
             employeeNumber: {number}\n"
        ));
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
            "dn: cn={group},{GROUPS}\n\
             {change}\n\
             member: uid={uid},{PEOPLE}\n"
        ));
    }

    pub fn can_log_in(&self, uid: &str, password: &str) -> bool {
        let dn = format!("uid={uid},{PEOPLE}");
        let output = self.client("ldapwhoami", &dn, password).output().unwrap();
        output.status.success()
    }
}

/// Reads one LDIF record whose lines are not wrapped, and sorts each attribute's values.
fn parse_entry(record: &str) -> Entry {
    let mut entry = Entry::new();
    for (name, rest) in record.lines().filter_map(|line| line.split_once(':')) {
        // A second colon marks a value in base64.
        let value = match rest.strip_prefix(": ") {
            Some(encoded) => String::from_utf8(BASE64_STANDARD.decode(encoded).unwrap()).unwrap(),
            None => rest.trim_start().to_owned(),
        };
        entry.entry(name.to_owned()).or_default().push(value);
    }

    for values in entry.values_mut() {
        values.sort();
    }
    entry
}
