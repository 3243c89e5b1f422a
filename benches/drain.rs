//! Saving and draining five roles among few and among many, and provisioning meanwhile.

use std::{
    cell::Cell,
    time::{Duration, Instant},
};

use idtop::{Assignment, Delta, Kind};
use test_support::postgres::Server;

use crate::rig::{Rig, Samples, judge};

const FEW: usize = 140;
const MANY: usize = 14_000;
const SAVES: usize = 100;
const CHANGES: usize = 300;

const DRAINED: &str = "SELECT min(override) IS NULL FROM dirty_states WHERE state = 'blocked'";
/// Only the probe is ever provisioned here: nobody holds the roles that are saved.
const PROVISIONED: &str = "SELECT NOT EXISTS (SELECT FROM recompute_requests) AND NOT EXISTS (SELECT FROM operations WHERE open)";

fn roles(count: usize, edition: usize) -> String {
    let role = |number| {
        format!(
            "[[role]]\nname = 'r{number}'\ngrants.directory.groups.script = '[\"shared\", `g{number}-${{{edition}}}`]'\n"
        )
    };
    (0..count).map(role).collect()
}

async fn rig(server: &Server, count: usize) -> Rig {
    let mut rig = Rig::new(server).await;
    rig.apply(&format!(
        "{}[[user]]\nname = 'probe'\nassignments = [{{ role = 'employee' }}]",
        roles(count, 0)
    ))
    .await;
    rig.run(&["serve", "--until-idle"]).await;
    rig.vacuum().await;
    rig.serve();
    rig
}

/// From the start of `apply` until the service has drained them.
async fn save_and_drain(rig: &Rig, count: usize, edition: &Cell<usize>) -> Duration {
    edition.set(edition.get() + 1);
    let definitions = roles(count, edition.get());
    let start = Instant::now();
    rig.apply(&definitions).await;
    rig.until(DRAINED).await;
    start.elapsed()
}

/// From the start of a change to one user until the directory has it, while `load` runs again and again.
async fn provisioning(rig: &Rig, what: &str, load: impl AsyncFn()) {
    let find = async |kind, name| {
        rig.repository
            .find(kind, name)
            .await
            .unwrap()
            .unwrap()
            .oid()
    };
    let probe = find(Kind::User, "probe").await;
    let employee = find(Kind::Role, "employee").await;
    let vpn = find(Kind::Role, "vpn").await;
    let mut samples = Samples::default();
    let done = Cell::new(false);
    let measure = async {
        for turn in 0..CHANGES {
            let held = [employee, vpn][..2 - turn % 2]
                .iter()
                .map(|role| Assignment::role(*role))
                .collect();
            let start = Instant::now();
            rig.repository
                .modify(probe, &[Delta::ReplaceAssignments(held)], None)
                .await
                .unwrap();
            rig.until(PROVISIONED).await;
            samples.0.push(start.elapsed());
        }
        done.set(true);
    };
    tokio::join!(measure, async {
        while !done.get() {
            load().await;
        }
    });
    println!(
        "  one user's change to the directory, {what}: median {:.1} ms, p99 {:.1} ms",
        samples.percentile(50),
        samples.percentile(99)
    );
}

pub async fn run(server: &Server) {
    let few = rig(server, FEW).await;
    let many = rig(server, MANY).await;
    let edition = Cell::new(0);
    let [mut among_few, mut among_many, mut full] = std::array::from_fn(|_| Samples::default());
    for _ in 0..SAVES {
        among_few.0.push(save_and_drain(&few, 5, &edition).await);
        among_many.0.push(save_and_drain(&many, 5, &edition).await);
    }
    for _ in 0..5 {
        full.0.push(many.run(&["drain", "--full"]).await);
    }
    let [among_few, among_many, full] =
        [among_few, among_many, full].map(|samples| samples.percentile(50));
    println!(
        "  save and drain 5 roles: {among_few:.1} ms among {FEW}, {among_many:.1} ms among {MANY}; full recompute {full:.0} ms"
    );
    judge("many against few", among_many / among_few, 1.5);
    if full > 1_000.0 {
        judge("against the full recompute", among_many / full, 0.01);
    } else {
        println!(
            "  against the full recompute: {:.3} (no limit, as that takes under a second)",
            among_many / full
        );
    }
    provisioning(&many, "idle", async || {
        tokio::time::sleep(Duration::from_millis(100)).await
    })
    .await;
    provisioning(&many, "during saves of 5", async || {
        _ = save_and_drain(&many, 5, &edition).await
    })
    .await;
    provisioning(&many, "during full recomputes", async || {
        _ = many.run(&["drain", "--full"]).await
    })
    .await;
    provisioning(&many, "during saves of all", async || {
        _ = save_and_drain(&many, MANY, &edition).await
    })
    .await;
}
