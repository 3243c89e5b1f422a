//! The real console on a pseudo-terminal, over a large repository in an outage.

use std::{
    thread::sleep,
    time::{Duration, Instant},
};

use test_support::{postgres::Server, terminal::Terminal};
use vt100::Screen;

use crate::{
    figures::{Samples, report_at_most},
    rig::{PROGRAM, Rig},
    usage::{megabytes, processor_seconds},
};

const USERS: usize = 100_000;
const KEYS: usize = 1_000;
const IDLE: Duration = Duration::from_secs(60);

/// Nine finished operations of the last hours for each open one.
const ADD_HISTORY: &str = "
    INSERT INTO operations (shadow, resource, owner, account, kind, delta, status, open,
                            attempts, free_try, rechecks, overtaken, urgency, actor, cause,
                            created_at, completed_at)
    SELECT shadow, resource, owner, account, 'modify', delta, 'succeeded', false,
           1, false, 0, false, urgency, actor, cause,
           now() - hours * interval '1 hour', now() - hours * interval '1 hour'
    FROM generate_series(9, 1, -1) hours, operations";

/// Makes the outage begin a while ago, so that no age on the screen is counted in seconds.
const BACKDATE_OUTAGE: &str = "
    UPDATE operations
    SET created_at = created_at - interval '20 min', next_attempt_at = now() + interval '3 hours'
    WHERE open";

pub async fn run(server: &Server) {
    println!(
        "  {USERS} users, {USERS} open and {} finished operations",
        9 * USERS
    );
    let mut rig = rig_in_outage(server).await;
    measure_start(&rig);

    let mut terminal = open_console(&rig);
    terminal.wait_for("directory is down: 100000");
    measure_idling(&terminal);

    terminal.press("2a");
    terminal.wait_for("1/100000+");
    measure_jumps(&mut terminal);
    measure_keys(&mut terminal, "engine idle");

    rig.directory.start();
    terminal.press("R6");
    terminal.wait_for("Users");
    rig.wait_until("SELECT EXISTS (SELECT FROM operations WHERE status = 'executing')")
        .await;
    measure_keys(&mut terminal, "engine at full load");

    // The load must have lasted through all the keys.
    rig.wait_until("SELECT EXISTS (SELECT FROM operations WHERE status = 'queued')")
        .await;
}

/// A rig whose directory is down, with a postponed operation for each user.
async fn rig_in_outage(server: &Server) -> Rig {
    let mut rig = Rig::new(server).await;
    rig.directory.stop();
    rig.expects_trouble = true;

    let user = |n| format!("[[user]]\nname = 'u{n}'\nassignments = [{{ role = 'sales' }}]\n");
    let users: String = (0..USERS).map(user).collect();
    rig.apply(&users).await;
    rig.run(&["serve", "--until-idle"]).await;

    rig.sql(ADD_HISTORY).await;
    rig.sql(BACKDATE_OUTAGE).await;
    rig.vacuum().await;
    rig.sql("CHECKPOINT").await;
    rig
}

fn open_console(rig: &Rig) -> Terminal {
    Terminal::start(&[PROGRAM, "--database-url", &rig.url], &[])
}

fn measure_start(rig: &Rig) {
    let mut to_frame = Samples::default();
    let mut to_data = Samples::default();
    for _ in 0..10 {
        let start = Instant::now();
        let terminal = open_console(rig);
        terminal.wait_for("8 Audit");
        to_frame.push(start.elapsed());
        terminal.wait_for("directory is down: 100000");
        to_data.push(start.elapsed());

        sleep(Duration::from_secs(1));
    }

    let to_frame = to_frame.percentile_ms(50);
    let to_data = to_data.percentile_ms(50);
    report_at_most("ms to the first frame", to_frame, 200.0);
    report_at_most("ms to the Overview with its data", to_data, 200.0);
}

fn measure_idling(terminal: &Terminal) {
    // The console's first minute is not counted.
    sleep(Duration::from_secs(65));

    let seconds_before = processor_seconds(terminal.pid());
    let bytes_before = terminal.written().len();
    sleep(IDLE);
    let seconds = processor_seconds(terminal.pid()) - seconds_before;
    let bytes = terminal.written().len() - bytes_before;

    let period = IDLE.as_secs_f64();
    let resident = megabytes(terminal.pid(), "VmRSS");
    report_at_most("idle, % of a core", seconds / period * 100.0, 0.5);
    report_at_most("idle, bytes a second", bytes as f64 / period, 120.0);
    report_at_most("idle, MB resident", resident, 50.0);
}

/// Jumps between the two ends of the list of all operations.
fn measure_jumps(terminal: &mut Terminal) {
    let shows_last_row = |screen: &Screen| screen.contents().contains("├ #1 add");
    let shows_first_row = |screen: &Screen| screen.contents().contains("├ #1000000 modify");

    let mut to_start = Samples::default();
    let mut to_end = Samples::default();
    for _ in 0..50 {
        to_end.push(time_key(terminal, "G", "the last row", shows_last_row));
        sleep(Duration::from_millis(150));
        to_start.push(time_key(terminal, "g", "the first row", shows_first_row));
        sleep(Duration::from_millis(150));
    }

    let to_start = to_start.percentile_ms(50);
    let to_end = to_end.percentile_ms(50);
    println!("  among a million rows: {to_start:.1} ms to the start, {to_end:.1} ms to the end");
    report_at_most("the end against the start", to_end / to_start, 1.5);
}

/// Moves the cursor down and up, at the pace of a key that is held down.
fn measure_keys(terminal: &mut Terminal, what: &str) {
    let mut samples = Samples::default();
    for turn in 0..KEYS {
        let key = if turn % 16 < 8 { "j" } else { "k" };
        let before = cursor_line(&terminal.screen());
        let has_moved = |screen: &Screen| {
            let line = cursor_line(screen);
            line.is_some() && line != before
        };

        samples.push(time_key(terminal, key, "a moved cursor", has_moved));
        sleep(Duration::from_millis(25));
    }

    let median = samples.percentile_ms(50);
    println!("  a key to its frame, {what}: median {median:.1} ms");
    report_at_most("its p99 in ms", samples.percentile_ms(99), 16.0);
}

/// The time from writing a key to reading a frame that meets the condition, which `what` names.
fn time_key(
    terminal: &mut Terminal,
    key: &str,
    what: &str,
    condition: impl Fn(&Screen) -> bool,
) -> Duration {
    let start = Instant::now();
    terminal.press(key);
    terminal.wait_until(what, condition);
    start.elapsed()
}

fn cursor_line(screen: &Screen) -> Option<u16> {
    (0..24).find(|line| {
        let cell = screen.cell(*line, 1);
        cell.is_some_and(|cell| cell.contents() == "▸")
    })
}
