//! Saving and draining five roles among few and among many, and provisioning meanwhile.

use std::{
    cell::Cell,
    time::{Duration, Instant},
};

use test_support::postgres::Server;

use crate::{
    figures::{Samples, report_at_most},
    probe::{PROBE_USER, Probe},
    rig::{POLL_INTERVAL, Rig},
};

const FEW: usize = 140;
const MANY: usize = 14_000;
const SAVES: usize = 100;
const CHANGES: usize = 300;

const IS_DRAINED: &str = "SELECT min(override) IS NULL FROM dirty_states WHERE state = 'blocked'";

/// Any waiting work is the probe's, because nobody holds the roles that are saved.
const IS_PROVISIONED: &str = "
    SELECT NOT EXISTS (SELECT FROM recompute_requests)
       AND NOT EXISTS (SELECT FROM operations WHERE open)";

pub async fn run(server: &Server) {
    let few = rig_with_roles(server, FEW).await;
    let many = rig_with_roles(server, MANY).await;
    let edition = Cell::new(0);

    measure_saves(&few, &many, &edition).await;

    let idle = async || tokio::time::sleep(Duration::from_millis(100)).await;
    measure_provisioning(&many, "idle", idle).await;

    let save_five = async || save_and_drain(&many, 5, &edition).await;
    measure_provisioning(&many, "during saves of 5", save_five).await;

    let drain_fully = async || many.run(&["drain", "--full"]).await;
    measure_provisioning(&many, "during full recomputes", drain_fully).await;

    let save_all = async || save_and_drain(&many, MANY, &edition).await;
    measure_provisioning(&many, "during saves of all", save_all).await;
}

/// A rig with this many roles, the probe, and a running service.
async fn rig_with_roles(server: &Server, count: usize) -> Rig {
    let mut rig = Rig::new(server).await;
    rig.apply(&(roles(count, 0) + PROBE_USER)).await;
    rig.run(&["serve", "--until-idle"]).await;
    rig.vacuum().await;

    rig.replace_nodes();
    rig
}

/// The definitions of the first `count` roles. Their scripts give other groups in each edition.
fn roles(count: usize, edition: usize) -> String {
    let role = |number| {
        format!(
            "[[role]]\n\
             name = 'r{number}'\n\
             grants.directory.groups.script = '[\"shared\", `g{number}-${{{edition}}}`]'\n"
        )
    };
    (0..count).map(role).collect()
}

/// Saves the next edition of the first `count` roles. Returns the time from the start of `apply`
/// until the service has drained them.
async fn save_and_drain(rig: &Rig, count: usize, edition: &Cell<usize>) -> Duration {
    edition.set(edition.get() + 1);
    let definitions = roles(count, edition.get());

    let start = Instant::now();
    rig.apply(&definitions).await;
    rig.wait_until(IS_DRAINED).await;
    start.elapsed()
}

async fn measure_saves(few: &Rig, many: &Rig, edition: &Cell<usize>) {
    let mut among_few = Samples::default();
    let mut among_many = Samples::default();
    for _ in 0..SAVES {
        among_few.push(save_and_drain(few, 5, edition).await);
        among_many.push(save_and_drain(many, 5, edition).await);
    }

    let mut full = Samples::default();
    for _ in 0..5 {
        full.push(many.run(&["drain", "--full"]).await);
    }

    let among_few = among_few.percentile_ms(50);
    let among_many = among_many.percentile_ms(50);
    let full = full.percentile_ms(50);
    println!(
        "  save and drain 5 roles: {among_few:.1} ms among {FEW}, \
         {among_many:.1} ms among {MANY}; full recompute {full:.0} ms"
    );
    report_at_most("many against few", among_many / among_few, 1.5);

    let ratio = among_many / full;
    if full > 1_000.0 {
        report_at_most("against the full recompute", ratio, 0.01);
    } else {
        println!(
            "  against the full recompute: {ratio:.3} (no limit, as that takes under a second)"
        );
    }
}

/// Times changes to one user until the directory has them, while `load` runs again and again.
async fn measure_provisioning<T>(rig: &Rig, what: &str, load: impl AsyncFn() -> T) {
    let probe = Probe::find(rig).await;
    let mut samples = Samples::default();
    let is_done = Cell::new(false);

    let measure = async {
        for turn in 0..CHANGES {
            samples.push(probe.time_change(turn, POLL_INTERVAL, IS_PROVISIONED).await);
        }
        is_done.set(true);
    };
    let repeat_load = async {
        while !is_done.get() {
            load().await;
        }
    };
    tokio::join!(measure, repeat_load);

    let median = samples.percentile_ms(50);
    let p99 = samples.percentile_ms(99);
    println!(
        "  one user's change to the directory, {what}: median {median:.1} ms, p99 {p99:.1} ms"
    );
}
