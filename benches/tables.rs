//! Large repositories with SQL targets: a recompute, growth, and the queue after a million
//! operations.

use std::time::{Duration, Instant};

use futures_util::TryStreamExt;
use sqlx::postgres::PgPoolCopyExt;
use test_support::{
    RESOURCES,
    postgres::{Server, psql},
};

use crate::{
    company::{self, IMPORT, write_feed},
    figures::{Samples, report_at_most, report_ratio},
    rig::Rig,
};

const LATE_JOINERS: usize = 20_000;

const END_OPERATION_RETENTION: &str = r#"
    UPDATE resources
    SET doc = jsonb_set(doc, '{consistency,pending_operation_retention_period}', '"PT0S"')"#;
const TABLE_SIZES: &str = "
    SELECT pg_size_pretty(pg_total_relation_size('operations')) || ' of operations and '
        || pg_size_pretty(pg_total_relation_size('audit'))";

pub async fn recompute(server: &Server) {
    let (rig, _) = rig_with_tables(server, 2, 5).await;
    write_feed(&rig, 0..100_000, company::row);
    rig.run(IMPORT).await;
    rig.vacuum().await;

    let mut copies = Samples::default();
    let mut recomputes = Samples::default();
    for _ in 0..3 {
        copies.push(time_copy(&rig).await);
        recomputes.push(rig.run(&["recompute"]).await);
    }

    assert_eq!(psql(&rig.url, "SELECT count(*) FROM operations"), "200000");
    report_ratio(
        "recomputing 100,000 users",
        recomputes.median(),
        "COPY",
        copies.median(),
        10.0,
    );
}

/// Copies out the rows that a recompute reads: each user's document, and its accounts' shadows.
async fn time_copy(rig: &Rig) -> Duration {
    let start = Instant::now();
    for statement in [
        "COPY (SELECT doc FROM objects) TO STDOUT",
        "COPY (SELECT * FROM shadows WHERE resource <> 'hr') TO STDOUT",
    ] {
        let mut rows = rig.database.copy_out_raw(statement).await.unwrap();
        while rows.try_next().await.unwrap().is_some() {}
    }
    start.elapsed()
}

pub async fn scale(server: &Server) {
    let small = measure_growth(server, 100_000).await;
    let large = measure_growth(server, 1_000_000).await;

    report_ratio(
        "each user among 1,000,000",
        large.import_per_user,
        "among 100,000",
        small.import_per_user,
        1.5,
    );
    report_ratio(
        "20,000 more operations after a million",
        large.late_joiners,
        "after 100,000",
        small.late_joiners,
        1.5,
    );
}

struct Growth {
    /// The first import's time, divided among its users.
    import_per_user: Duration,
    /// The time to provision more joiners, after the first operations were cleaned up.
    late_joiners: Duration,
}

async fn measure_growth(server: &Server, users: usize) -> Growth {
    let (rig, target_url) = rig_with_tables(server, 1, 1).await;
    let account_count = || psql(&target_url, "SELECT count(*) FROM t0");
    write_feed(&rig, 0..users, company::row);

    let (took, peak) = rig.run_with_peak_memory(IMPORT).await;
    let import_per_user = took / users as u32;
    assert_eq!(account_count(), users.to_string());
    println!("  {users} users: {took:.1?}, {import_per_user:.1?} each");
    report_at_most("MB resident at the peak", peak, 256.0);

    let (took, peak) = rig.run_with_peak_memory(IMPORT).await;
    println!("  the same file again: {took:.1?}, {peak:.0} MB");

    let (took, peak) = rig.run_with_peak_memory(&["reconcile", "t0"]).await;
    println!("  reconciling them: {took:.1?}, {peak:.0} MB");

    measure_clean_up(&rig).await;

    // There is no vacuum here, so that the queue and its indexes are as autovacuum has left them.
    let joiner =
        |number| format!("[[user]]\nname = 'late{number}'\nassignments = [{{ role = 'r0' }}]\n");
    let joiners: String = (0..LATE_JOINERS).map(joiner).collect();
    rig.apply(&joiners).await;
    let late_joiners = rig.run(&["serve", "--until-idle"]).await;
    assert_eq!(account_count(), (users + LATE_JOINERS).to_string());

    Growth {
        import_per_user,
        late_joiners,
    }
}

/// Sets the retention of the operations and the audit to zero, and times their removal.
async fn measure_clean_up(rig: &Rig) {
    rig.apply("[settings]\naudit_retention = 'PT0S'").await;
    rig.sql(END_OPERATION_RETENTION).await;
    let sizes = psql(&rig.url, TABLE_SIZES);

    let took = rig.run(&["run", "clean-up"]).await;

    println!("  cleaning up {sizes} of audit: {took:.1?}");
    assert_eq!(psql(&rig.url, "SELECT count(*) FROM operations"), "0");
}

/// A rig whose feed gives each person all the roles, and whose roles each grant an account in all
/// the tables. Returns it with the URL of the tables' database.
async fn rig_with_tables(server: &Server, table_count: usize, role_count: usize) -> (Rig, String) {
    let url = server.database();
    let tables: Vec<String> = (0..table_count).map(|n| format!("t{n}")).collect();
    let roles: Vec<String> = (0..role_count).map(|n| format!("r{n}")).collect();

    // The tests' feed comes first in their resources, and its last line maps the roles.
    let feed = RESOURCES.split("roles = ").next().unwrap();
    let mut definitions = format!("{feed}roles = {{ value = {roles:?} }}\n");

    for table in &tables {
        let create = format!(
            "CREATE TABLE {table} (id serial PRIMARY KEY, login text UNIQUE NOT NULL, number text,
                                   name text, active boolean, rights text[])"
        );
        psql(&url, &create);
        definitions += &include_str!("table.toml")
            .replace("{table}", table)
            .replace("{url}", &url);
    }

    for role in &roles {
        definitions += &format!("[[role]]\nname = '{role}'\n");
        for table in &tables {
            definitions += &format!("grants.{table}.rights.value = ['{role}']\n");
        }
    }

    let rig = Rig::empty(server).await;
    rig.apply(&definitions).await;
    (rig, url)
}
