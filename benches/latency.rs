//! A directory that is 20 ms away: the rate of one node and of four, and urgent work among bulk work.

use std::time::{Duration, Instant};

use idtop::{Assignment, Delta, Kind};
use test_support::{
    RESOURCES,
    ldap::PEOPLE,
    postgres::{Server, psql},
    proxy::Proxy,
};

use crate::{
    company::{self, ldap_client, write_feed},
    rig::{Rig, Samples, judge, judge_least},
};

const LATENCY: Duration = Duration::from_millis(20);
const JOINERS: usize = 20_000;
const ONE_BY_ONE: usize = 200;
const BACKLOG: usize = 100_000;
const PROBES: usize = 200;

/// A rig with a proxy before its directory, whose joiners' operations wait for the end of a maintenance.
async fn waiting(server: &Server, joiners: usize) -> (Rig, Proxy) {
    let mut rig = Rig::new(server).await;
    let proxy = Proxy::to(rig.directory.port);
    proxy.plan.lock().unwrap().delay = LATENCY;
    rig.apply(&RESOURCES.replace("{url}", &proxy.url)).await;
    rig.run(&["maintenance", "directory", "on"]).await;
    write_feed(&rig, 0..joiners, company::row);
    rig.expects_trouble = true;
    rig.run(&["reconcile", "hr"]).await;
    (rig, proxy)
}

/// Operations a second, from the end of the maintenance until none is open.
async fn rate(server: &Server, nodes: usize, syncs: bool) -> f64 {
    let (mut rig, _proxy) = waiting(server, JOINERS).await;
    rig.let_directory_sync(syncs);
    (0..nodes).for_each(|_| rig.add_node());
    while psql(&rig.url, "SELECT count(*) FROM nodes") != nodes.to_string() {}
    let start = Instant::now();
    rig.run(&["maintenance", "directory", "off"]).await;
    rig.until_each(
        Duration::from_millis(50),
        "SELECT (SELECT min(id) FROM operations WHERE open) IS NULL",
    )
    .await;
    let rate = JOINERS as f64 / start.elapsed().as_secs_f64();
    assert_eq!(
        company::listing(&rig, "uid").1.matches("\nuid: ").count(),
        JOINERS
    );
    rate
}

pub async fn rates(server: &Server) {
    let (rig, proxy) = waiting(server, 1).await;
    let entry = |number| {
        format!(
            "dn: uid=p{number},{PEOPLE}\nobjectClass: inetOrgPerson\ncn: Sample\nsn: Person\n\n"
        )
    };
    rig.write(
        "entries.ldif",
        &(0..ONE_BY_ONE).map(entry).collect::<String>(),
    );
    let serial = ONE_BY_ONE as f64
        / ldap_client(&rig, "ldapadd", &proxy.url, &["-f", "entries.ldif"]).as_secs_f64();
    // A directory that syncs each add cannot take four nodes' requests as fast as they come, so it is measured both ways.
    for (syncs, directory) in [(true, "that syncs"), (false, "that does not sync")] {
        let one = rate(server, 1, syncs).await;
        let four = rate(server, 4, syncs).await;
        println!(
            "  adds a second to a directory {directory}: {serial:.0} by ldapadd, {one:.0} by one node, {four:.0} by four"
        );
        judge_least("one node against one request at a time", one / serial, 10.0);
        judge_least("four nodes against one", four / one, 3.0);
    }
}

pub async fn urgent(server: &Server) {
    // Enough that the backlog is still there at the last probe.
    let (mut rig, _proxy) = waiting(server, BACKLOG * 2).await;
    rig.apply("[[user]]\nname = 'probe'\nassignments = [{ role = 'employee' }]")
        .await;
    rig.add_node();
    rig.run(&["maintenance", "directory", "off"]).await;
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
    let landed = "SELECT NOT EXISTS (SELECT FROM recompute_requests WHERE owner = probe.oid)
                     AND NOT EXISTS (SELECT FROM shadows s JOIN operations o ON o.shadow = s.id AND o.open WHERE s.owner = probe.oid)
                  FROM objects probe WHERE kind = 'user' AND name_key = 'probe'";
    let mut samples = Samples::default();
    for turn in 0..PROBES {
        // So that the probes do not fall into step with the batches.
        tokio::time::sleep(Duration::from_millis(turn as u64 * 37 % 100)).await;
        let held = [employee, vpn][..2 - turn % 2]
            .iter()
            .map(|role| Assignment::role(*role))
            .collect();
        let start = Instant::now();
        rig.repository
            .modify(probe, &[Delta::ReplaceAssignments(held)], None)
            .await
            .unwrap();
        rig.until_each(Duration::from_millis(10), landed).await;
        samples.0.push(start.elapsed());
    }
    let left: usize = psql(&rig.url, "SELECT count(*) FROM operations WHERE open")
        .parse()
        .unwrap();
    println!(
        "  one assignment to the directory: median {:.0} ms, with {left} bulk operations left",
        samples.percentile(50)
    );
    assert!(left >= BACKLOG);
    judge("its p99 in ms", samples.percentile(99), 1_000.0);
}
