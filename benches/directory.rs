//! Imports and reconciliations with OpenLDAP as the target, each beside OpenLDAP's own client.

use std::fmt::Write;

use test_support::{
    ldap::{GROUPS, PEOPLE},
    postgres::Server,
};

use crate::{
    company::{self, IMPORT, department, login, write_feed},
    figures::{Samples, report_ratio},
    openldap::{ATTRIBUTES, Listing, change_numbers, run_client},
    rig::Rig,
};

const JOINERS: usize = 10_000;
const STAFF: usize = 100_000;
const ROUNDS: usize = 3;

pub async fn joiners(server: &Server) {
    let mut first_imports = Samples::default();
    let mut second_imports = Samples::default();
    let mut ldapadds = Samples::default();

    for _ in 0..ROUNDS {
        let rig = Rig::new(server).await;
        write_feed(&rig, 0..JOINERS, company::row);
        first_imports.push(rig.run(IMPORT).await);

        let before = change_numbers(&rig);
        second_imports.push(rig.run(IMPORT).await);
        assert!(
            before == change_numbers(&rig),
            "the unchanged import wrote to the directory"
        );

        // The baseline adds the very entries that idtop made to an empty directory.
        let baseline = Rig::empty(server).await;
        let entries = Listing::of(&rig, ATTRIBUTES);
        assert_eq!(entries.people_count(), JOINERS);
        baseline.write("entries.ldif", &entries.ldif);
        let url = baseline.directory.url();
        let took = run_client(&baseline, "ldapadd", &url, &["-f", "entries.ldif"]);
        ldapadds.push(took);
    }

    let first = first_imports.median();
    let again = second_imports.median();
    report_ratio("10,000 joiners", first, "ldapadd", ldapadds.median(), 1.25);
    report_ratio("the same file again", again, "the first import", first, 0.1);
}

pub async fn staff(server: &Server) {
    let mut rig = Rig::new(server).await;
    write_feed(&rig, 0..STAFF, company::row);
    rig.load(IMPORT).await;

    let mut unchanged_imports = Samples::default();
    let mut changed_imports = Samples::default();
    let mut ldapmodifies = Samples::default();
    for _ in 0..ROUNDS {
        unchanged_imports.push(rig.run(IMPORT).await);

        for edition in [Edition::Changed, Edition::Original] {
            rig.write("changes.ldif", &ldif_to_reach(edition));
            let url = rig.directory.url();
            let took = run_client(&rig, "ldapmodify", &url, &["-f", "changes.ldif"]);
            ldapmodifies.push(took);
        }

        write_feed(&rig, 0..STAFF, changed_row);
        changed_imports.push(rig.run(IMPORT).await);
        write_feed(&rig, 0..STAFF, company::row);
        changed_imports.push(rig.run(IMPORT).await);
    }

    let before = change_numbers(&rig);
    let mut ldapsearches = Samples::default();
    let mut reconciliations = Samples::default();
    for _ in 0..ROUNDS {
        let search = Listing::of(&rig, &format!("{ATTRIBUTES} entryUUID"));
        ldapsearches.push(search.took);
        reconciliations.push(rig.run(&["reconcile", "directory"]).await);
    }
    assert!(
        before == change_numbers(&rig),
        "the reconciliation found drift"
    );

    let unchanged = unchanged_imports.median();
    let modified = ldapmodifies.median();
    println!(
        "  100,000 rows unchanged: {unchanged:.2?}; ldapmodify of 1,000 changes: {modified:.2?}"
    );
    report_ratio(
        "1% of them changed",
        changed_imports.median(),
        "those two together",
        unchanged + modified,
        2.0,
    );
    report_ratio(
        "reconciling 100,000 accounts",
        reconciliations.median(),
        "ldapsearch",
        ldapsearches.median(),
        5.0,
    );
}

/// The two states of the staff between which `staff` goes back and forth.
#[derive(Clone, Copy)]
enum Edition {
    Original,
    /// One person in a hundred has another family name, and half of those have moved to sales.
    Changed,
}

fn is_renamed(number: usize) -> bool {
    number % 100 == 1
}

fn moves_to_sales(number: usize) -> bool {
    number % 200 == 1
}

fn changed_row(number: usize) -> String {
    if !is_renamed(number) {
        return company::row(number);
    }

    let department = if moves_to_sales(number) {
        "Sales"
    } else {
        department(number)
    };
    format!("{number},Sample,Married{number},{department}")
}

/// The changes that take the directory from the other edition to this one.
fn ldif_to_reach(edition: Edition) -> String {
    let verb = match edition {
        Edition::Original => "delete",
        Edition::Changed => "add",
    };

    let mut ldif = String::new();
    let mut members = String::new();
    for number in (0..STAFF).filter(|number| is_renamed(*number)) {
        let dn = format!("uid={},{PEOPLE}", login(number));
        let name = match edition {
            Edition::Original => format!("Person{number}"),
            Edition::Changed => format!("Married{number}"),
        };

        ldif += &format!("dn: {dn}\nchangetype: modify\nreplace: sn\nsn: {name}\n-\n");
        if moves_to_sales(number) {
            ldif += &format!("{verb}: businessCategory\nbusinessCategory: field-sales\n-\n");
            writeln!(members, "member: {dn}").unwrap();
        }
        ldif.push('\n');
    }

    // Each group is changed once, for all its members.
    for group in ["sales", "crm"] {
        let dn = format!("cn={group},{GROUPS}");
        ldif += &format!("dn: {dn}\nchangetype: modify\n{verb}: member\n{members}\n");
    }
    ldif
}
