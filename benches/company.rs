//! Generated people, the tables that take their accounts, and the standard clients that are the baselines.

use std::{
    fmt::Write,
    ops::Range,
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use test_support::{
    ldap::PASSWORD,
    postgres::{Server, psql},
    slapd::{ADMIN, SUFFIX},
};

use crate::rig::Rig;

/// What idtop maps, and `member` for the groups.
pub const ATTRIBUTES: &str = "objectClass uid cn sn mail employeeNumber employeeType pwdAccountLockedTime businessCategory title member";

/// Every fifth person is in sales, which gives three groups instead of one.
pub fn department(number: usize) -> &'static str {
    if number.is_multiple_of(5) {
        "Sales"
    } else {
        "Legal"
    }
}

pub fn login(number: usize) -> String {
    format!("sperson{number}")
}

pub fn row(number: usize) -> String {
    format!("{number},Sample,Person{number},{}", department(number))
}

pub fn write_feed(rig: &Rig, numbers: Range<usize>, row: impl Fn(usize) -> String) {
    let mut feed = String::from("empNo,firstName,lastName,department\n");
    numbers.for_each(|number| writeln!(feed, "{}", row(number)).unwrap());
    rig.write("hr.csv", &feed);
}

/// Runs one of OpenLDAP's clients, with its output in the file `out.ldif`. Returns how long that took.
pub fn ldap_client(rig: &Rig, program: &str, url: &str, arguments: &[&str]) -> Duration {
    let mut command = Command::new(program);
    command
        .env("LDAPNOINIT", "1")
        .args(["-x", "-H", url, "-D", ADMIN, "-w", PASSWORD])
        .args(arguments);
    let out = std::fs::File::create(rig.path("out.ldif")).unwrap();
    let start = Instant::now();
    assert!(
        command
            .current_dir(rig.path(""))
            .stdin(Stdio::null())
            .stdout(out)
            .status()
            .unwrap()
            .success()
    );
    start.elapsed()
}

/// A paged search for all people and groups. Returns how long it took, and the LDIF.
pub fn listing(rig: &Rig, attributes: &str) -> (Duration, String) {
    let search = [
        "-LLL",
        "-E",
        "pr=500/noprompt",
        "-b",
        SUFFIX,
        "(|(objectClass=inetOrgPerson)(objectClass=groupOfNames))",
    ];
    let arguments: Vec<&str> = search.into_iter().chain(attributes.split(' ')).collect();
    let took = ldap_client(rig, "ldapsearch", &rig.directory.url(), &arguments);
    let found = std::fs::read_to_string(rig.path("out.ldif")).unwrap();
    (
        took,
        found
            .lines()
            .filter(|line| !line.starts_with('#'))
            .flat_map(|line| [line, "\n"])
            .collect(),
    )
}

/// A rig whose feed gives each person `roles` roles, which all grant an account in each of `tables` tables.
/// Returns it with the URL of the tables' database.
pub async fn on_tables(server: &Server, tables: usize, roles: usize) -> (Rig, String) {
    let url = server.database();
    let feed = test_support::RESOURCES.split("roles = ").next().unwrap();
    let given: Vec<String> = (0..roles).map(|role| format!("r{role}")).collect();
    let mut definitions = format!("{feed}roles = {{ value = {given:?} }}\n");
    for table in 0..tables {
        psql(
            &url,
            &format!(
                "CREATE TABLE t{table} (id serial PRIMARY KEY, login text UNIQUE NOT NULL, number text, name text, active boolean, rights text[])"
            ),
        );
        write!(
            definitions,
            "[[resource]]\nname = 't{table}'\nconnector = 'sql'\nconnection = {{ url = '{url}', table = 't{table}', key = 'id' }}
             sync = {{ correlate = {{ number = 'employee_number' }} }}\n[resource.attributes]
             login = {{ from = 'name', identifier = true }}\nnumber = {{ from = 'employee_number' }}
             name = {{ script = '`${{user.given_name}} ${{user.family_name}}`' }}\nactive = {{ script = 'enabled' }}
             rights = {{ strategy = 'merge' }}\n"
        )
        .unwrap();
    }
    for role in &given {
        writeln!(definitions, "[[role]]\nname = '{role}'").unwrap();
        (0..tables).for_each(|table| {
            writeln!(definitions, "grants.t{table}.rights.value = ['{role}']").unwrap()
        });
    }
    let rig = Rig::empty(server).await;
    rig.apply(&definitions).await;
    (rig, url)
}
