//! Real services under a stream of changes and faults, compared with a model that shares no code with them.
//!
//! `IDTOP_FAULTS` sets how many faults a run has, and `PROPTEST_RNG_SEED` which.

mod company;
mod edits;
mod havoc;
mod model;
mod stage;

use std::sync::atomic::{AtomicBool, Ordering};

use company::Company;
use havoc::{Fault, Havoc};
use stage::Stage;
use test_support::{Dice, postgres::psql};

/// The most faults between two comparisons.
const ROUND: usize = 40;

/// Returns the differences from the model after the first round that has any.
///
/// Every second round has edits by hand, and only these rounds end with a reconciliation.
fn run(faults: usize, kinds: &[Fault], plant: Option<&str>) -> Vec<String> {
    let stage = Stage::new();
    let mut dice = Dice::new();
    let mut company = Company::found(&stage);
    let mut havoc = Havoc::new(&stage);
    stage.settle(false);
    plant
        .iter()
        .for_each(|bug| _ = psql(&stage.repository, bug));
    let rounds = faults.div_ceil(2 * ROUND) * 2;
    for round in 0..rounds {
        let by_hand = round % 2 == 1;
        let calm = AtomicBool::new(false);
        let edits = company.begin_round(&stage);
        std::thread::scope(|threads| {
            threads.spawn(|| {
                while !calm.load(Ordering::Relaxed) {
                    company.change();
                }
            });
            let _calm = Calm(&calm);
            havoc.wreak(
                &mut dice,
                faults.div_ceil(rounds),
                kinds,
                by_hand.then_some(&edits),
            );
            calm.store(true, Ordering::Relaxed);
            havoc.mend();
        });
        stage.settle(by_hand);
        let differences = company.model.differences(&stage, &havoc.hand);
        println!(
            "round {round}: {} changes and {} so far",
            company.changes,
            havoc.tally()
        );
        if !differences.is_empty() {
            return differences;
        }
        havoc.hand.end_round();
    }
    Vec::new()
}

/// Ends the changes, also when the faults end in a panic.
struct Calm<'a>(&'a AtomicBool);

impl Drop for Calm<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

#[test]
fn the_targets_end_as_the_model_says_whatever_fails_on_the_way() {
    let faults = std::env::var("IDTOP_FAULTS").map_or(24, |count| count.parse().unwrap());
    let differences = run(faults, Fault::ALL, None);
    assert!(differences.is_empty(), "{}", differences.join("\n"));
}

#[test]
fn the_harness_catches_a_planted_bug() {
    // An operation that gets no answer is taken for done with.
    let bug = "CREATE FUNCTION bug() RETURNS trigger LANGUAGE plpgsql AS $$
               BEGIN NEW.status = 'succeeded'; NEW.open = false; NEW.completed_at = now(); RETURN NEW; END $$;
               CREATE TRIGGER bug BEFORE UPDATE ON operations FOR EACH ROW WHEN (NEW.status = 'postponed') EXECUTE FUNCTION bug()";
    let differences = run(16, &[Fault::DirectoryOutage], Some(bug));
    assert!(
        differences
            .iter()
            .any(|difference| difference.starts_with("directory: person")),
        "{differences:?}"
    );
}
