//! The real console on a pseudo-terminal, over a large repository in an outage.

use std::time::{Duration, Instant};

use test_support::{postgres::Server, terminal::Terminal};

use crate::rig::{Rig, Samples, judge};

const USERS: usize = 100_000;
const KEYS: usize = 1_000;
const IDLE: Duration = Duration::from_secs(60);

/// Nine finished operations of the last hours for each open one.
const HISTORY: &str = "
    INSERT INTO operations (shadow, resource, owner, account, kind, delta, status, open, attempts, free_try, rechecks,
                            overtaken, urgency, actor, cause, created_at, completed_at)
    SELECT shadow, resource, owner, account, 'modify', delta, 'succeeded', false, 1, false, 0,
           false, urgency, actor, cause, now() - hours * interval '1 hour', now() - hours * interval '1 hour'
    FROM generate_series(9, 1, -1) hours, operations";

fn timed(
    terminal: &mut Terminal,
    keys: &str,
    what: &str,
    shows: impl Fn(&vt100::Screen) -> bool,
) -> Duration {
    let start = Instant::now();
    terminal.press(keys);
    terminal.until(what, shows);
    start.elapsed()
}

fn cursor_line(screen: &vt100::Screen) -> Option<u16> {
    (0..24).find(|line| {
        screen
            .cell(*line, 1)
            .is_some_and(|cell| cell.contents() == "▸")
    })
}

/// From writing a key to reading the frame with the cursor moved, at the pace of a key that is held down.
fn keys(terminal: &mut Terminal, what: &str) {
    let mut samples = Samples::default();
    for turn in 0..KEYS {
        let before = cursor_line(&terminal.screen());
        let key = if turn % 16 < 8 { "j" } else { "k" };
        samples
            .0
            .push(timed(terminal, key, "a moved cursor", |screen| {
                cursor_line(screen).is_some_and(|line| Some(line) != before)
            }));
        std::thread::sleep(Duration::from_millis(25));
    }
    println!(
        "  a key to its frame, {what}: median {:.1} ms",
        samples.percentile(50)
    );
    judge("its p99 in ms", samples.percentile(99), 16.0);
}

/// Seconds of processor time, over all threads.
fn processor_time(process: u32) -> f64 {
    let threads = std::fs::read_dir(format!("/proc/{process}/task"))
        .unwrap()
        .flatten();
    let nanoseconds = threads.filter_map(|thread| {
        std::fs::read_to_string(thread.path().join("schedstat"))
            .ok()?
            .split(' ')
            .next()?
            .parse::<f64>()
            .ok()
    });
    nanoseconds.sum::<f64>() / 1e9
}

pub async fn run(server: &Server) {
    println!(
        "  {USERS} users, {USERS} open and {} finished operations",
        9 * USERS
    );
    let mut rig = Rig::new(server).await;
    rig.directory.stop();
    rig.expects_trouble = true;
    rig.apply(
        &(0..USERS)
            .map(|n| format!("[[user]]\nname = 'u{n}'\nassignments = [{{ role = 'sales' }}]\n"))
            .collect::<String>(),
    )
    .await;
    rig.run(&["serve", "--until-idle"]).await;
    rig.sql(HISTORY).await;
    // The outage began a while ago, so that no age on the screen is counted in seconds.
    rig.sql("UPDATE operations SET created_at = created_at - interval '20 min', next_attempt_at = now() + interval '3 hours' WHERE open").await;
    rig.vacuum().await;
    rig.sql("CHECKPOINT").await;

    let (url, [mut frame, mut data]) =
        (rig.url.clone(), std::array::from_fn(|_| Samples::default()));
    let open = || Terminal::start(&[env!("CARGO_BIN_EXE_idtop"), "--database-url", &url], &[]);
    for _ in 0..10 {
        let start = Instant::now();
        let terminal = open();
        terminal.sees("8 Audit");
        frame.0.push(start.elapsed());
        terminal.sees("directory is down: 100000");
        data.0.push(start.elapsed());
        std::thread::sleep(Duration::from_secs(1));
    }
    judge("ms to the first frame", frame.percentile(50), 200.0);
    judge(
        "ms to the Overview with its data",
        data.percentile(50),
        200.0,
    );

    let mut terminal = open();
    terminal.sees("directory is down: 100000");
    std::thread::sleep(Duration::from_secs(65));
    let time = processor_time(terminal.process());
    let bytes = terminal.written().len();
    std::thread::sleep(IDLE);
    judge(
        "idle, % of a core",
        (processor_time(terminal.process()) - time) / IDLE.as_secs_f64() * 100.0,
        0.5,
    );
    judge(
        "idle, bytes a second",
        (terminal.written().len() - bytes) as f64 / IDLE.as_secs_f64(),
        120.0,
    );
    judge(
        "idle, MB resident",
        crate::rig::megabytes(terminal.process(), "VmRSS"),
        50.0,
    );

    terminal.press("2a");
    terminal.sees("1/100000+");
    let [mut to_start, mut to_end] = std::array::from_fn(|_| Samples::default());
    for _ in 0..50 {
        to_end
            .0
            .push(timed(&mut terminal, "G", "the last row", |screen| {
                screen.contents().contains("├ #1 add")
            }));
        std::thread::sleep(Duration::from_millis(150));
        to_start
            .0
            .push(timed(&mut terminal, "g", "the first row", |screen| {
                screen.contents().contains("├ #1000000 modify")
            }));
        std::thread::sleep(Duration::from_millis(150));
    }
    let to_start = to_start.percentile(50);
    let to_end = to_end.percentile(50);
    println!("  among a million rows: {to_start:.1} ms to the start, {to_end:.1} ms to the end");
    judge("the end against the start", to_end / to_start, 1.5);
    keys(&mut terminal, "engine idle");

    rig.directory.start().unwrap();
    terminal.press("R6");
    terminal.sees("Users");
    rig.until("SELECT EXISTS (SELECT FROM operations WHERE status = 'executing')")
        .await;
    keys(&mut terminal, "engine at full load");
    rig.until("SELECT EXISTS (SELECT FROM operations WHERE status = 'queued')")
        .await;
}
