//! The demo's HR file. Its people are named after colours and trees, so that nobody takes them for
//! real.

use chrono::{SubsecRound, TimeDelta};

use crate::model::time::{Time, format_time};

const COLOURS: [&str; 20] = [
    "Azure", "Beige", "Cyan", "Denim", "Écru", "Fuchsia", "Gold", "Honeydew", "Indigo", "Jet",
    "Khaki", "Lilac", "Magenta", "Navy", "Ochre", "Purple", "Russet", "Sepia", "Teal", "Umber",
];
const TREES: [&str; 23] = [
    "Acacia",
    "Baobab",
    "Catalpa",
    "Dogwood",
    "Eucalyptus",
    "Fig",
    "Ginkgo",
    "Hornbeam",
    "Ironwood",
    "Juniper",
    "Kapok",
    "Larch",
    "Mangrove",
    "Nutmeg",
    "Oleander",
    "Pawpaw",
    "Quince",
    "Redwood",
    "Sequoia",
    "Tamarind",
    "Walnut",
    "Yew",
    "Zelkova",
];
const DEPARTMENTS: [&str; 7] = [
    "Sales",
    "Engineering",
    "Support",
    "Warehouse",
    "Engineering",
    "Finance",
    "Sales",
];

/// How far apart in the list two changes are. A large prime spreads them, the same way each time.
const STRIDE: usize = 7_919;

struct Person {
    number: usize,
    /// An index into `DEPARTMENTS`, which wraps around.
    department: usize,
    contract_end: Option<Time>,
}

/// How many people one export of the HR file changes.
pub struct Turnover {
    pub joiners: usize,
    pub movers: usize,
    pub leavers: usize,
}

pub struct People {
    employed: Vec<Person>,
    next_number: usize,
    /// The index in `employed` of the last mover or leaver.
    last_picked: usize,
}

impl People {
    pub fn new(count: usize, now: Time) -> Self {
        let person = |number| Person {
            number,
            department: number,
            contract_end: contract_end(number, now),
        };

        Self {
            employed: (0..count).map(person).collect(),
            next_number: count,
            last_picked: 0,
        }
    }

    pub fn change(&mut self, turnover: Turnover) {
        for _ in 0..turnover.movers {
            let mover = self.pick();
            self.employed[mover].department += 1;
        }

        for _ in 0..turnover.leavers {
            let leaver = self.pick();
            self.employed.remove(leaver);
        }

        for _ in 0..turnover.joiners {
            self.employed.push(Person {
                number: self.next_number,
                department: self.next_number,
                contract_end: None,
            });
            self.next_number += 1;
        }
    }

    /// The index in `employed` of the next person to change.
    fn pick(&mut self) -> usize {
        self.last_picked = (self.last_picked + STRIDE) % self.employed.len();
        self.last_picked
    }

    pub fn csv(&self) -> String {
        let mut csv = String::from("number,given,family,department,ends\n");
        for person in &self.employed {
            csv.push_str(&person.csv_row());
        }
        csv
    }
}

impl Person {
    fn csv_row(&self) -> String {
        let number = self.number + 1;
        let given = COLOURS[self.number % COLOURS.len()];
        let family = TREES[self.number % TREES.len()];
        let department = DEPARTMENTS[self.department % DEPARTMENTS.len()];
        let ends = self.contract_end.map(format_time).unwrap_or_default();

        format!("S{number:05},{given},{family},{department},{ends}\n")
    }
}

/// One person in eight may have a contract that ends. The first dozen of them end within minutes
/// of `now`, so that the operator sees it happen. Of the rest, every fourth ends within the year.
fn contract_end(number: usize, now: Time) -> Option<Time> {
    if number % 8 != 3 {
        return None;
    }

    let rank = (number / 8) as i64;
    let remaining = if rank < 12 {
        TimeDelta::seconds(90 + 30 * rank)
    } else if rank % 4 == 0 {
        TimeDelta::days(1 + rank % 360)
    } else {
        return None;
    };

    Some(now.trunc_subsecs(0) + remaining)
}
