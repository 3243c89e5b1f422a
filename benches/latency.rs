//! A directory that is 20 ms away: the rate of one node and of four, and urgent work among bulk
//! work.

use std::time::{Duration, Instant};

use test_support::{
    RESOURCES,
    ldap::PEOPLE,
    postgres::{Server, psql},
    proxy::Proxy,
};

use crate::{
    company::{self, IMPORT, write_feed},
    figures::{Samples, report_at_least, report_at_most},
    openldap::{Listing, run_client},
    probe::{PROBE_USER, Probe},
    rig::{Rig, Writes},
};

const LATENCY: Duration = Duration::from_millis(20);
const JOINERS: usize = 20_000;
const SERIAL_ADDS: usize = 200;
const BACKLOG: usize = 100_000;
const PROBES: usize = 200;

const NONE_IS_OPEN: &str = "SELECT (SELECT min(id) FROM operations WHERE open) IS NULL";
const PROBE_HAS_LANDED: &str = "
    SELECT NOT EXISTS (SELECT FROM recompute_requests WHERE owner = probe.oid)
       AND NOT EXISTS (SELECT FROM shadows s JOIN operations o ON o.shadow = s.id AND o.open
                       WHERE s.owner = probe.oid)
    FROM objects probe WHERE kind = 'user' AND name_key = 'probe'";

pub async fn rates(server: &Server) {
    let (rig, proxy) = rig_in_maintenance(server, 1).await;
    let serial = ldapadd_rate(&rig, &proxy);

    // A directory that syncs each add cannot take four nodes' requests as fast as they come, so it
    // is measured both ways.
    for (writes, directory) in [
        (Writes::Synced, "that syncs"),
        (Writes::Unsynced, "that does not sync"),
    ] {
        let one_node = idtop_rate(server, 1, writes).await;
        let four_nodes = idtop_rate(server, 4, writes).await;

        println!(
            "  adds a second to a directory {directory}: {serial:.0} by ldapadd, \
             {one_node:.0} by one node, {four_nodes:.0} by four"
        );
        let speedup = one_node / serial;
        report_at_least("one node against one request at a time", speedup, 10.0);
        report_at_least("four nodes against one", four_nodes / one_node, 3.0);
    }
}

pub async fn urgent(server: &Server) {
    // Twice as many joiners, so that the backlog is still there at the last probe.
    let (mut rig, _proxy) = rig_in_maintenance(server, BACKLOG * 2).await;
    rig.apply(PROBE_USER).await;
    rig.add_node();
    rig.run(&["maintenance", "directory", "off"]).await;

    let probe = Probe::find(&rig).await;
    let interval = Duration::from_millis(10);
    let mut samples = Samples::default();
    for turn in 0..PROBES {
        // The pause varies, so that the probes do not fall into step with the batches.
        tokio::time::sleep(Duration::from_millis(turn as u64 * 37 % 100)).await;
        samples.push(probe.time_change(turn, interval, PROBE_HAS_LANDED).await);
    }

    let open_count = psql(&rig.url, "SELECT count(*) FROM operations WHERE open");
    let left: usize = open_count.parse().unwrap();
    println!(
        "  one assignment to the directory: median {:.0} ms, with {left} bulk operations left",
        samples.percentile_ms(50)
    );
    assert!(left >= BACKLOG);
    report_at_most("its p99 in ms", samples.percentile_ms(99), 1_000.0);
}

/// A rig with a slow proxy in front of its directory. The joiners are imported, and their
/// operations wait for the end of a maintenance.
async fn rig_in_maintenance(server: &Server, joiners: usize) -> (Rig, Proxy) {
    let mut rig = Rig::new(server).await;
    let proxy = Proxy::in_front_of(rig.directory.port);
    proxy.set_delay(LATENCY);
    rig.apply(&RESOURCES.replace("{url}", &proxy.url)).await;

    rig.run(&["maintenance", "directory", "on"]).await;
    write_feed(&rig, 0..joiners, company::row);
    rig.expects_trouble = true;
    rig.run(IMPORT).await;

    (rig, proxy)
}

/// Adds a second by `ldapadd`, which sends one request at a time.
fn ldapadd_rate(rig: &Rig, proxy: &Proxy) -> f64 {
    let entry = |number| {
        format!(
            "dn: uid=p{number},{PEOPLE}\nobjectClass: inetOrgPerson\ncn: Sample\nsn: Person\n\n"
        )
    };
    let entries: String = (0..SERIAL_ADDS).map(entry).collect();
    rig.write("entries.ldif", &entries);

    let took = run_client(rig, "ldapadd", &proxy.url, &["-f", "entries.ldif"]);
    SERIAL_ADDS as f64 / took.as_secs_f64()
}

/// Operations a second, from the end of the maintenance until none is open.
async fn idtop_rate(server: &Server, nodes: usize, writes: Writes) -> f64 {
    let (mut rig, _proxy) = rig_in_maintenance(server, JOINERS).await;
    rig.restart_directory(writes);
    for _ in 0..nodes {
        rig.add_node();
    }
    while psql(&rig.url, "SELECT count(*) FROM nodes") != nodes.to_string() {}

    let start = Instant::now();
    rig.run(&["maintenance", "directory", "off"]).await;
    rig.poll_until(Duration::from_millis(50), NONE_IS_OPEN)
        .await;
    let rate = JOINERS as f64 / start.elapsed().as_secs_f64();

    assert_eq!(Listing::of(&rig, "uid").people_count(), JOINERS);
    rate
}
