//! The demo's HR file. Its people are made of colours and trees, so that nobody takes them for real.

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

struct Person {
    number: usize,
    department: usize,
    ends: Option<Time>,
}

pub struct People {
    present: Vec<Person>,
    hired: usize,
    /// Spreads the changes over the list, the same way each time.
    turn: usize,
}

impl People {
    /// A dozen contracts end within minutes of `now`, and some more within the year.
    pub fn new(count: usize, now: Time) -> Self {
        let ends = |at: usize| match (at % 8, at / 8) {
            (3, soon @ ..12) => {
                Some(now.trunc_subsecs(0) + TimeDelta::seconds(90 + 30 * soon as i64))
            }
            (3, later) if later % 4 == 0 => {
                Some(now.trunc_subsecs(0) + TimeDelta::days(1 + later as i64 % 360))
            }
            _ => None,
        };
        Self {
            present: (0..count)
                .map(|at| Person {
                    number: at,
                    department: at,
                    ends: ends(at),
                })
                .collect(),
            hired: count,
            turn: 0,
        }
    }

    pub fn change(&mut self, joiners: usize, movers: usize, leavers: usize) {
        for at in 0..movers + leavers {
            self.turn = (self.turn + 7_919) % self.present.len();
            if at < movers {
                self.present[self.turn].department += 1;
            } else {
                self.present.remove(self.turn);
            }
        }
        self.present
            .extend((self.hired..self.hired + joiners).map(|number| Person {
                number,
                department: number,
                ends: None,
            }));
        self.hired += joiners;
    }

    pub fn csv(&self) -> String {
        let row = |person: &Person| {
            let given = COLOURS[person.number % COLOURS.len()];
            let family = TREES[person.number % TREES.len()];
            let department = DEPARTMENTS[person.department % DEPARTMENTS.len()];
            let ends = person.ends.map(format_time);
            format!(
                "S{:05},{given},{family},{department},{}\n",
                person.number + 1,
                ends.unwrap_or_default()
            )
        };
        std::iter::once("number,given,family,department,ends\n".to_owned())
            .chain(self.present.iter().map(row))
            .collect()
    }
}
