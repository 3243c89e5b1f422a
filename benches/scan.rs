//! A scan with 100 objects due among few and many users, how promptly access ends, and a node's
//! takeover.

use std::time::{Duration, Instant};

use test_support::postgres::Server;

use crate::{
    figures::{Samples, report_at_most},
    rig::Rig,
};

const FEW: i32 = 10_000;
const MANY: i32 = 1_000_000;

/// A user with an end date, and an assignment with one. Both are years away.
const MODEL_USER: &str = "\
    [[role]]\n\
    name = 'plain'\n\
    [[user]]\n\
    name = 'model'\n\
    valid_to = 2099-01-01\n\
    assignments = [{ role = 'plain', valid_to = 2098-01-01 }]\n";

/// Copies the model user `$1` times, with its search rows and its transition. That is far quicker
/// than applying a million users.
const COPY_MODEL_USER: &str = "
    WITH model AS (SELECT * FROM objects WHERE name = 'model'),
    copies AS (SELECT gen_random_uuid() AS oid, 'copy' || n AS name FROM generate_series(1, $1) n),
    o AS (INSERT INTO objects (oid, kind, name, name_key, version, valid_to, doc)
          SELECT c.oid, kind, c.name, c.name, 1, valid_to, doc || to_jsonb(c) FROM copies c, model),
    u AS (INSERT INTO users (oid) SELECT oid FROM copies),
    a AS (INSERT INTO assignments (owner, id, target, target_kind, origin, valid_to)
          SELECT c.oid, id, target, target_kind, origin, a.valid_to
          FROM copies c, model m JOIN assignments a ON a.owner = m.oid)
    INSERT INTO transitions
    SELECT c.oid, at, what FROM copies c, model m JOIN transitions t ON t.owner = m.oid";

/// A start and an end within the next few seconds, as text.
const INTERVAL_AHEAD: &str = "
    SELECT to_json(now() + '1.5 s'::interval * (1 + random())) #>> '{}',
           to_json(now() + '3.5 s'::interval + '1 s'::interval * random()) #>> '{}'";

/// The seconds from the time `$1` until the next operation was completed.
const LAG_AFTER: &str = "
    SELECT extract(epoch FROM min(completed_at) - $1::timestamptz)::float8
    FROM operations WHERE completed_at > $1::timestamptz";

pub async fn run(server: &Server) {
    let few = rig_with_users(server, FEW).await;
    let mut many = rig_with_users(server, MANY).await;
    measure_scans(&few, &many).await;

    many.replace_nodes();
    measure_promptness(&many).await;
    measure_takeover(&mut many).await;
}

/// A rig with this many users, of whom 100 have an assignment that ended in June 2020.
async fn rig_with_users(server: &Server, users: i32) -> Rig {
    let rig = Rig::new(server).await;

    let due_user = |number| {
        format!(
            "[[user]]\n\
             name = 'due{number}'\n\
             assignments = [{{ role = 'employee' }}, {{ role = 'vpn', valid_to = 2020-06-01 }}]\n"
        )
    };
    let due_users: String = (0..100).map(due_user).collect();
    rig.apply(&(due_users + MODEL_USER)).await;
    rig.run(&["serve", "--until-idle"]).await;

    let copy = sqlx::query(COPY_MODEL_USER).bind(users - 101);
    copy.execute(&rig.database).await.unwrap();
    rig.vacuum().await;
    rig
}

async fn measure_scans(few: &Rig, many: &Rig) {
    let mut among_few = Samples::default();
    let mut among_many = Samples::default();
    for _ in 0..30 {
        among_few.push(time_scan(few).await);
        among_many.push(time_scan(many).await);
    }

    let among_few = among_few.percentile_ms(50);
    let among_many = among_many.percentile_ms(50);
    println!(
        "  `idtop scan` with 100 due: {among_few:.0} ms among {FEW} users, \
         {among_many:.0} ms among {MANY}"
    );
    report_at_most("many against few", among_many / among_few, 2.0);
}

/// Times the whole command, with the mark set back so that the same 100 are due.
async fn time_scan(rig: &Rig) -> Duration {
    rig.sql("UPDATE tasks SET mark = '2020-01-01'").await;
    let took = rig.run(&["scan"]).await;

    let last_run = sqlx::query_scalar("SELECT processed FROM runs ORDER BY id DESC LIMIT 1");
    let processed: i64 = last_run.fetch_one(&rig.database).await.unwrap();
    assert_eq!(processed, 100);
    took
}

/// The time from an assignment's start or end until the directory has it, with a service running
/// and no scan.
async fn measure_promptness(rig: &Rig) {
    let mut samples = Samples::default();
    for _ in 0..10 {
        let interval = sqlx::query_as(INTERVAL_AHEAD);
        let (from, to): (String, String) = interval.fetch_one(&rig.database).await.unwrap();
        rig.run(&["assign", "due0", "sales", "--from", &from, "--to", &to])
            .await;
        tokio::time::sleep(Duration::from_millis(6_600)).await;

        for time in [from, to] {
            let lag = sqlx::query_scalar(LAG_AFTER).bind(time);
            let seconds = lag.fetch_one(&rig.database).await.unwrap();
            samples.push(Duration::from_secs_f64(seconds));
        }
    }

    let median = samples.percentile_ms(50);
    let slowest = samples.percentile_ms(100) / 1e3;
    println!("  from a start or end to the directory, among {MANY}: median {median:.0} ms");
    report_at_most("the slowest of 20, in seconds", slowest, 2.0);
}

/// The time from `kill -9` of the node that has a run's buckets until another has taken them.
async fn measure_takeover(rig: &mut Rig) {
    let task =
        "[[task]]\nname = 't'\nactivity = 'recompute'\nat = 2020-01-01\nbucket_size = 100000";
    let is_under_way =
        "SELECT EXISTS (SELECT FROM buckets WHERE stage = 1 AND checkpoint IS NOT NULL)";
    rig.apply(task).await;
    rig.wait_until(is_under_way).await;

    rig.replace_nodes();
    let start = Instant::now();
    rig.wait_until("SELECT EXISTS (SELECT FROM buckets WHERE claims > 1 AND stage = 1)")
        .await;

    report_at_most(
        "from kill -9 until another node has its bucket, in seconds",
        start.elapsed().as_secs_f64(),
        20.0,
    );
}
