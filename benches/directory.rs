//! Imports and reconciliations with OpenLDAP as the target, each beside OpenLDAP's own client.

use std::{fmt::Write, time::Duration};

use test_support::{
    ldap::{GROUPS, PEOPLE},
    postgres::Server,
};

use crate::{
    company::{self, ATTRIBUTES, department, ldap_client, listing, login, write_feed},
    rig::{Rig, compare, median_of},
};

const JOINERS: usize = 10_000;
const STAFF: usize = 100_000;
const ROUNDS: usize = 3;
const IMPORT: &[&str] = &["reconcile", "hr"];

pub async fn joiners(server: &Server) {
    let mut first = Vec::new();
    let mut again = Vec::new();
    let mut added = Vec::new();
    for _ in 0..ROUNDS {
        let rig = Rig::new(server).await;
        write_feed(&rig, 0..JOINERS, company::row);
        first.push(rig.run(IMPORT).await);
        let (_, marks) = listing(&rig, "entryCSN");
        again.push(rig.run(IMPORT).await);
        assert!(
            marks == listing(&rig, "entryCSN").1,
            "the unchanged import wrote to the directory"
        );

        let (plain, (_, entries)) = (Rig::empty(server).await, listing(&rig, ATTRIBUTES));
        assert_eq!(entries.matches("\nuid: ").count(), JOINERS);
        plain.write("entries.ldif", &entries);
        added.push(ldap_client(
            &plain,
            "ldapadd",
            &plain.directory.url(),
            &["-f", "entries.ldif"],
        ));
    }
    let first = median_of(first);
    let again = median_of(again);
    compare("10,000 joiners", first, "ldapadd", median_of(added), 1.25);
    compare("the same file again", again, "the first import", first, 0.1);
}

/// One in a hundred gets another name, and half of those another department, in odd editions.
fn changes(number: usize) -> Option<(String, &'static str)> {
    let moves = number % 200 == 1;
    (number % 100 == 1).then(|| {
        (
            format!("Married{number}"),
            if moves { "Sales" } else { department(number) },
        )
    })
}

/// What the directory must be told to go to an odd edition, or back. Each group is changed once.
fn changes_as_ldif(forwards: bool) -> String {
    let mut ldif = String::new();
    let mut members = String::new();
    let verb = if forwards { "add" } else { "delete" };
    for (number, (name, new_department)) in
        (0..STAFF).filter_map(|number| Some((number, changes(number)?)))
    {
        let dn = format!("uid={},{PEOPLE}", login(number));
        let name = if forwards {
            name
        } else {
            format!("Person{number}")
        };
        write!(
            ldif,
            "dn: {dn}\nchangetype: modify\nreplace: sn\nsn: {name}\n-\n"
        )
        .unwrap();
        if new_department != department(number) {
            write!(
                ldif,
                "{verb}: businessCategory\nbusinessCategory: field-sales\n-\n"
            )
            .unwrap();
            writeln!(members, "member: {dn}").unwrap();
        }
        ldif.push('\n');
    }
    for group in ["sales", "crm"] {
        write!(
            ldif,
            "dn: cn={group},{GROUPS}\nchangetype: modify\n{verb}: member\n{members}\n"
        )
        .unwrap();
    }
    ldif
}

pub async fn staff(server: &Server) {
    let mut rig = Rig::new(server).await;
    write_feed(&rig, 0..STAFF, company::row);
    rig.loading(async |rig| _ = rig.run(IMPORT).await).await;

    let [
        mut unchanged,
        mut changed,
        mut modified,
        mut reconciled,
        mut searched,
    ] = Default::default();
    let take = |samples: &mut Vec<Duration>, took| samples.push(took);
    for _ in 0..ROUNDS {
        take(&mut unchanged, rig.run(IMPORT).await);
        for forwards in [true, false] {
            rig.write("changes.ldif", &changes_as_ldif(forwards));
            take(
                &mut modified,
                ldap_client(
                    &rig,
                    "ldapmodify",
                    &rig.directory.url(),
                    &["-f", "changes.ldif"],
                ),
            );
        }
        let edition = |number| {
            changes(number).map_or_else(
                || company::row(number),
                |(name, department)| format!("{number},Sample,{name},{department}"),
            )
        };
        write_feed(&rig, 0..STAFF, edition);
        take(&mut changed, rig.run(IMPORT).await);
        write_feed(&rig, 0..STAFF, company::row);
        take(&mut changed, rig.run(IMPORT).await);
    }
    let (_, marks) = listing(&rig, "entryCSN");
    for _ in 0..ROUNDS {
        take(
            &mut searched,
            listing(&rig, &format!("{ATTRIBUTES} entryUUID")).0,
        );
        take(&mut reconciled, rig.run(&["reconcile", "directory"]).await);
    }
    assert!(
        marks == listing(&rig, "entryCSN").1,
        "the reconciliation found drift"
    );
    let unchanged = median_of(unchanged);
    let modified = median_of(modified);
    println!(
        "  100,000 rows unchanged: {unchanged:.2?}; ldapmodify of 1,000 changes: {modified:.2?}"
    );
    compare(
        "1% of them changed",
        median_of(changed),
        "those two together",
        unchanged + modified,
        2.0,
    );
    compare(
        "reconciling 100,000 accounts",
        median_of(reconciled),
        "ldapsearch",
        median_of(searched),
        5.0,
    );
}
