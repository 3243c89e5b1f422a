//! Large repositories with SQL targets: a recompute, growth, and the queue after a million operations.

use std::time::{Duration, Instant};

use futures_util::TryStreamExt;
use sqlx::postgres::PgPoolCopyExt;
use test_support::postgres::{Server, psql};

use crate::{
    company::{self, on_tables, write_feed},
    rig::{Rig, compare, judge, median_of},
};

const IMPORT: &[&str] = &["reconcile", "hr"];
const LATE_JOINERS: usize = 20_000;

/// The rows that a recompute reads: each user's document, and the shadows of its accounts.
async fn copy(rig: &Rig) -> Duration {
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

pub async fn recompute(server: &Server) {
    let (rig, _) = on_tables(server, 2, 5).await;
    write_feed(&rig, 0..100_000, company::row);
    rig.run(IMPORT).await;
    rig.vacuum().await;
    let mut copied = Vec::new();
    let mut recomputed = Vec::new();
    for _ in 0..3 {
        copied.push(copy(&rig).await);
        recomputed.push(rig.run(&["recompute"]).await);
    }
    assert_eq!(psql(&rig.url, "SELECT count(*) FROM operations"), "200000");
    compare(
        "recomputing 100,000 users",
        median_of(recomputed),
        "COPY",
        median_of(copied),
        10.0,
    );
}

/// The time for each user of the first import, and of a change to all holders of one more role afterwards.
async fn grow(server: &Server, users: usize) -> (Duration, Duration) {
    let (rig, target) = on_tables(server, 1, 1).await;
    write_feed(&rig, 0..users, company::row);
    let (took, peak) = rig.measure(IMPORT).await;
    assert_eq!(psql(&target, "SELECT count(*) FROM t0"), users.to_string());
    println!(
        "  {users} users: {took:.1?}, {:.1?} each",
        took / users as u32
    );
    judge("MB resident at the peak", peak, 256.0);
    let (again, peak) = rig.measure(IMPORT).await;
    println!("  the same file again: {again:.1?}, {peak:.0} MB");
    let (reconciled, peak) = rig.measure(&["reconcile", "t0"]).await;
    println!("  reconciling them: {reconciled:.1?}, {peak:.0} MB");

    // As if the operations had had their day, and the audit its year.
    rig.apply("[settings]\naudit_retention = 'PT0S'").await;
    rig.sql("UPDATE resources SET doc = jsonb_set(doc, '{consistency,pending_operation_retention_period}', '\"PT0S\"')").await;
    let size = || {
        psql(
            &rig.url,
            "SELECT pg_size_pretty(pg_total_relation_size('operations')) || ' of operations and ' || pg_size_pretty(pg_total_relation_size('audit'))",
        )
    };
    let before = size();
    let cleaned = rig.run(&["run", "clean-up"]).await;
    println!("  cleaning up {before} of audit: {cleaned:.1?}");
    assert_eq!(psql(&rig.url, "SELECT count(*) FROM operations"), "0");

    // Without a vacuum of ours: the queue and its indexes are as autovacuum has left them.
    let late: String = (0..LATE_JOINERS)
        .map(|number| {
            format!("[[user]]\nname = 'late{number}'\nassignments = [{{ role = 'r0' }}]\n")
        })
        .collect();
    rig.apply(&late).await;
    let late = rig.run(&["serve", "--until-idle"]).await;
    assert_eq!(
        psql(&target, "SELECT count(*) FROM t0"),
        (users + LATE_JOINERS).to_string()
    );
    (took / users as u32, late)
}

pub async fn scale(server: &Server) {
    let ((small, late_small), (large, late_large)) =
        (grow(server, 100_000).await, grow(server, 1_000_000).await);
    compare(
        "each user among 1,000,000",
        large,
        "among 100,000",
        small,
        1.5,
    );
    compare(
        "20,000 more operations after a million",
        late_large,
        "after 100,000",
        late_small,
        1.5,
    );
}
