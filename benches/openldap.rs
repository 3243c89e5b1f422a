//! OpenLDAP's own clients, which are the baselines and check what idtop did.

use std::{
    fs::{self, File},
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use test_support::{
    ldap::PASSWORD,
    slapd::{ADMIN, SUFFIX},
};

use crate::rig::Rig;

/// What idtop maps, and `member` for the groups.
pub const ATTRIBUTES: &str = "objectClass uid cn sn mail employeeNumber employeeType \
                              pwdAccountLockedTime businessCategory title member";

/// Runs a client, with its output in the rig's file `out.ldif`. Returns how long that took.
pub fn run_client(rig: &Rig, program: &str, url: &str, arguments: &[&str]) -> Duration {
    let output = File::create(rig.path("out.ldif")).unwrap();
    let mut command = Command::new(program);
    command
        .env("LDAPNOINIT", "1")
        .args(["-x", "-H", url, "-D", ADMIN, "-w", PASSWORD])
        .args(arguments)
        .current_dir(rig.path(""))
        .stdin(Stdio::null())
        .stdout(output);

    let start = Instant::now();
    assert!(command.status().unwrap().success());
    start.elapsed()
}

pub struct Listing {
    pub took: Duration,
    pub ldif: String,
}

impl Listing {
    /// A paged search for all people and groups. Spaces separate the `attributes`.
    pub fn of(rig: &Rig, attributes: &str) -> Self {
        let filter = "(|(objectClass=inetOrgPerson)(objectClass=groupOfNames))";
        let mut arguments = vec!["-LLL", "-E", "pr=500/noprompt", "-b", SUFFIX, filter];
        arguments.extend(attributes.split(' '));
        let took = run_client(rig, "ldapsearch", &rig.directory.url(), &arguments);

        // The client writes a comment after each page.
        let output = fs::read_to_string(rig.path("out.ldif")).unwrap();
        let ldif = output
            .lines()
            .filter(|line| !line.starts_with('#'))
            .flat_map(|line| [line, "\n"])
            .collect();

        Self { took, ldif }
    }

    pub fn people_count(&self) -> usize {
        self.ldif.matches("\nuid: ").count()
    }
}

/// Every entry's change sequence number. Any write to the directory changes the result.
pub fn change_numbers(rig: &Rig) -> String {
    Listing::of(rig, "entryCSN").ldif
}
