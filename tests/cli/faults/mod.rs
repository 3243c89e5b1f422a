//! Real services under a stream of changes and faults, compared with a model that shares no code
//! with them.
//!
//! `IDTOP_FAULTS` sets how many faults a run has, and `PROPTEST_RNG_SEED` which ones.

mod comparison;
mod edits;
mod injector;
mod model;
mod targets;
mod testbed;
mod workload;

use std::sync::atomic::{AtomicBool, Ordering};

use injector::{Fault, Injector};
use test_support::{Dice, postgres::psql};
use testbed::Testbed;
use workload::Workload;

/// The most faults between two comparisons.
const FAULTS_PER_ROUND: usize = 40;

#[test]
fn the_targets_end_as_the_model_says_whatever_fails_on_the_way() {
    let fault_count = std::env::var("IDTOP_FAULTS").map_or(24, |count| count.parse().unwrap());

    let differences = run(fault_count, Fault::DETECTABLE, None);

    assert!(differences.is_empty(), "{}", differences.join("\n"));
}

#[test]
fn the_harness_catches_a_planted_bug() {
    // The bug records an operation that got no answer as a success.
    let bug = "
        CREATE FUNCTION bug() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN
            NEW.status = 'succeeded'; NEW.open = false; NEW.completed_at = now();
            RETURN NEW;
        END $$;
        CREATE TRIGGER bug BEFORE UPDATE ON operations
        FOR EACH ROW WHEN (NEW.status = 'postponed') EXECUTE FUNCTION bug()";

    let differences = run(16, &[Fault::DirectoryOutage], Some(bug));

    let is_caught = differences
        .iter()
        .any(|difference| difference.starts_with("directory: person"));
    assert!(is_caught, "{differences:?}");
}

/// Returns the differences from the model after the first round that has any. `planted_bug` is SQL
/// that damages the repository before the first round.
///
/// Every second round has edits by hand, and only these rounds end with a reconciliation.
fn run(fault_count: usize, kinds: &[Fault], planted_bug: Option<&str>) -> Vec<String> {
    let testbed = Testbed::new();
    let mut dice = Dice::new();
    let mut workload = Workload::new(&testbed);
    let mut injector = Injector::new(&testbed);
    testbed.settle();

    if let Some(sql) = planted_bug {
        psql(&testbed.repository_url, sql);
    }

    let rounds = fault_count.div_ceil(2 * FAULTS_PER_ROUND) * 2;
    for round in 0..rounds {
        let has_edits = round % 2 == 1;
        let people = workload.begin_round();
        let editable = has_edits.then_some(people.as_slice());

        let stop = AtomicBool::new(false);
        std::thread::scope(|threads| {
            threads.spawn(|| {
                while !stop.load(Ordering::Relaxed) {
                    workload.make_change();
                }
            });

            let stop_changes = SetOnDrop(&stop);
            injector.inject(&mut dice, fault_count.div_ceil(rounds), kinds, editable);
            drop(stop_changes);
            injector.wait_for_recovery();
        });

        testbed.settle();
        if has_edits {
            testbed.reconcile_targets();
        }

        let differences = comparison::differences(&workload.model, &testbed, &injector.edits);
        println!(
            "round {round}: {} changes and {} so far",
            workload.change_count,
            injector.summary()
        );
        if !differences.is_empty() {
            return differences;
        }
        injector.edits.end_round();
    }

    Vec::new()
}

/// Sets its flag even in a panic. Without that, the scope would wait for the changes for ever.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}
