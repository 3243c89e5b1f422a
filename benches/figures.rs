//! Sums up what was measured, and prints it beside its limit.

use std::time::Duration;

#[derive(Default)]
pub struct Samples(Vec<Duration>);

impl Samples {
    pub fn push(&mut self, sample: Duration) {
        self.0.push(sample);
    }

    /// The middle sample. Of an even number, it is the slower of the two in the middle.
    pub fn median(&self) -> Duration {
        let sorted = self.sorted();
        sorted[sorted.len() / 2]
    }

    /// The percentile by nearest rank, in milliseconds.
    pub fn percentile_ms(&self, percent: usize) -> f64 {
        let sorted = self.sorted();
        let rank = (sorted.len() * percent).div_ceil(100);
        sorted[rank - 1].as_secs_f64() * 1e3
    }

    fn sorted(&self) -> Vec<Duration> {
        let mut sorted = self.0.clone();
        sorted.sort();
        sorted
    }
}

pub fn report_at_most(what: &str, figure: f64, most: f64) {
    let verdict = if figure <= most { "holds" } else { "MISSED" };
    println!("  {what}: {figure:.3} (at most {most}) {verdict}");
}

pub fn report_at_least(what: &str, figure: f64, least: f64) {
    let verdict = if figure >= least { "holds" } else { "MISSED" };
    println!("  {what}: {figure:.3} (at least {least}) {verdict}");
}

/// Prints a time beside its baseline, and their ratio beside the most that it may be.
pub fn report_ratio(what: &str, took: Duration, against: &str, baseline: Duration, most: f64) {
    let label = format!("{what}, {took:.2?}, against {against}, {baseline:.2?}");
    report_at_most(&label, took.div_duration_f64(baseline), most);
}
