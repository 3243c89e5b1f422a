//! Generated people, and the HR file that lists them.

use std::{fmt::Write, ops::Range};

use crate::rig::Rig;

/// The arguments of the command that imports the HR file.
pub const IMPORT: &[&str] = &["reconcile", "hr"];

/// Every fifth person is in sales, which gives three groups instead of one.
pub fn department(number: usize) -> &'static str {
    if number.is_multiple_of(5) {
        "Sales"
    } else {
        "Legal"
    }
}

pub fn login(number: usize) -> String {
    format!("sperson{number}")
}

pub fn row(number: usize) -> String {
    format!("{number},Sample,Person{number},{}", department(number))
}

pub fn write_feed(rig: &Rig, numbers: Range<usize>, row: impl Fn(usize) -> String) {
    let mut feed = String::from("empNo,firstName,lastName,department\n");
    for number in numbers {
        writeln!(feed, "{}", row(number)).unwrap();
    }
    rig.write("hr.csv", &feed);
}
