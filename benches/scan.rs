//! A scan with 100 objects due among few and many users, how promptly access ends, and a node's takeover.

use std::time::{Duration, Instant};

use test_support::postgres::Server;

use crate::rig::{Rig, Samples, judge};

const FEW: i32 = 10_000;
const MANY: i32 = 1_000_000;

/// Copies one stored user, with its search rows and its transition, which is far quicker than applying a million.
/// Every copy has an end date and an assignment with one, both years away.
const MULTIPLY: &str = "
    WITH model AS (SELECT * FROM objects WHERE name = 'model'),
    copies AS (SELECT gen_random_uuid() AS oid, 'copy' || n AS name FROM generate_series(1, $1) n),
    o AS (INSERT INTO objects (oid, kind, name, name_key, version, valid_to, doc)
          SELECT c.oid, kind, c.name, c.name, 1, valid_to, doc || to_jsonb(c) FROM copies c, model),
    u AS (INSERT INTO users (oid) SELECT oid FROM copies),
    a AS (INSERT INTO assignments (owner, id, target, target_kind, origin, valid_to)
          SELECT c.oid, id, target, target_kind, origin, a.valid_to FROM copies c, model m JOIN assignments a ON a.owner = m.oid)
    INSERT INTO transitions SELECT c.oid, at, what FROM copies c, model m JOIN transitions t ON t.owner = m.oid";

async fn rig(server: &Server, users: i32) -> Rig {
    let rig = Rig::new(server).await;
    let model = "[[role]]\nname = 'plain'\n[[user]]\nname = 'model'\nvalid_to = 2099-01-01\nassignments = [{ role = 'plain', valid_to = 2098-01-01 }]\n";
    let due = (0..100).map(|number| format!("[[user]]\nname = 'due{number}'\nassignments = [{{ role = 'employee' }}, {{ role = 'vpn', valid_to = 2020-06-01 }}]\n"));
    rig.apply(&due.chain([model.to_owned()]).collect::<String>())
        .await;
    rig.run(&["serve", "--until-idle"]).await;
    sqlx::query(MULTIPLY)
        .bind(users - 101)
        .execute(&rig.database)
        .await
        .unwrap();
    rig.vacuum().await;
    rig
}

/// The whole command, with the mark set back so that the same 100 are due.
async fn scan(rig: &Rig) -> Duration {
    sqlx::raw_sql("UPDATE tasks SET mark = '2020-01-01'")
        .execute(&rig.database)
        .await
        .unwrap();
    let took = rig.run(&["scan"]).await;
    let processed: i64 = sqlx::query_scalar("SELECT processed FROM runs ORDER BY id DESC LIMIT 1")
        .fetch_one(&rig.database)
        .await
        .unwrap();
    assert_eq!(processed, 100);
    took
}

/// From an assignment's start or end until the directory has it, with a service running and no scan.
async fn promptness(rig: &Rig) {
    let ahead = "SELECT to_json(now() + '1.5 s'::interval * (1 + random())) #>> '{}', to_json(now() + '3.5 s'::interval + '1 s'::interval * random()) #>> '{}'";
    let lag = "SELECT extract(epoch FROM min(completed_at) - $1::timestamptz)::float8 FROM operations WHERE completed_at > $1::timestamptz";
    let mut samples = Samples::default();
    for _ in 0..10 {
        let (from, to): (String, String) = sqlx::query_as(ahead)
            .fetch_one(&rig.database)
            .await
            .unwrap();
        rig.run(&["assign", "due0", "sales", "--from", &from, "--to", &to])
            .await;
        tokio::time::sleep(Duration::from_millis(6_600)).await;
        for time in [from, to] {
            samples.0.push(Duration::from_secs_f64(
                sqlx::query_scalar(lag)
                    .bind(time)
                    .fetch_one(&rig.database)
                    .await
                    .unwrap(),
            ));
        }
    }
    println!(
        "  from a start or end to the directory, among {MANY}: median {:.0} ms",
        samples.percentile(50)
    );
    judge(
        "the slowest of 20, in seconds",
        samples.percentile(100) / 1e3,
        2.0,
    );
}

/// From `kill -9` of the node that has a run's buckets until another has taken them.
async fn takeover(rig: &mut Rig) {
    let task =
        "[[task]]\nname = 't'\nactivity = 'recompute'\nat = 2020-01-01\nbucket_size = 100000";
    rig.apply(task).await;
    rig.until("SELECT EXISTS (SELECT FROM buckets WHERE stage = 1 AND checkpoint IS NOT NULL)")
        .await;
    rig.serve();
    let start = Instant::now();
    rig.until("SELECT EXISTS (SELECT FROM buckets WHERE claims > 1 AND stage = 1)")
        .await;
    judge(
        "from kill -9 until another node has its bucket, in seconds",
        start.elapsed().as_secs_f64(),
        20.0,
    );
}

pub async fn run(server: &Server) {
    let few = rig(server, FEW).await;
    let mut many = rig(server, MANY).await;
    let [mut among_few, mut among_many] = std::array::from_fn(|_| Samples::default());
    for _ in 0..30 {
        among_few.0.push(scan(&few).await);
        among_many.0.push(scan(&many).await);
    }
    let among_few = among_few.percentile(50);
    let among_many = among_many.percentile(50);
    println!(
        "  `idtop scan` with 100 due: {among_few:.0} ms among {FEW} users, {among_many:.0} ms among {MANY}"
    );
    judge("many against few", among_many / among_few, 2.0);
    many.serve();
    promptness(&many).await;
    takeover(&mut many).await;
}
