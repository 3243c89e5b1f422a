//! The services, and the faults that befall them and their servers. Faults overlap.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use nix::sys::signal::Signal;
use test_support::{
    Dice,
    postgres::{self, psql, try_psql},
    proxy::{ADD, DELETE, MODIFY, RENAME},
};

use super::{edits::Hand, stage::Stage};
use crate::site::{Running, signal};

const NODES: usize = 3;
const PAST_THE_LEASE: Duration = Duration::from_secs(13);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    Freeze,
    Kill,
    LostAnswer,
    DirectoryOutage,
    RepositoryCrash,
    TableOutage,
    EditByHand,
}

impl Fault {
    /// Those that idtop can see for itself.
    pub const ALL: &[Self] = &[
        Self::Freeze,
        Self::Kill,
        Self::LostAnswer,
        Self::DirectoryOutage,
        Self::RepositoryCrash,
        Self::TableOutage,
    ];
}

pub struct Havoc<'a> {
    pub hand: Hand,
    stage: &'a Stage,
    nodes: Vec<Running>,
    /// Each fault that lasts, with its end and the node that it has frozen.
    lasting: Vec<(Fault, Instant, Option<usize>)>,
    counts: BTreeMap<Fault, usize>,
}

impl<'a> Havoc<'a> {
    pub fn new(stage: &'a Stage) -> Self {
        let (hand, lasting, counts) = Default::default();
        Self {
            hand,
            stage,
            nodes: (0..NODES).map(|_| serve(stage)).collect(),
            lasting,
            counts,
        }
    }

    pub fn tally(&self) -> String {
        format!(
            "{} faults {:?}",
            self.counts.values().sum::<usize>(),
            self.counts
        )
    }

    /// Each kind has its turn before the dice choose. `editable` are the people whose accounts a hand may edit.
    pub fn wreak(
        &mut self,
        dice: &mut Dice,
        count: usize,
        kinds: &[Fault],
        editable: Option<&Vec<usize>>,
    ) {
        let mut done = 0;
        while done < count {
            std::thread::sleep(Duration::from_millis(100 + dice.below(500) as u64));
            self.end(Instant::now());
            let fault = match kinds.iter().find(|kind| !self.counts.contains_key(kind)) {
                _ if editable.is_some() && dice.one_in(2) => Fault::EditByHand,
                Some(untried) => *untried,
                None => dice.pick(kinds),
            };
            if self.begin(fault, dice, editable) {
                *self.counts.entry(fault).or_default() += 1;
                done += 1;
            }
        }
    }

    /// Waits until every fault has had its time.
    pub fn mend(&mut self) {
        while let Some(end) = self.lasting.iter().map(|(_, end, _)| *end).min() {
            std::thread::sleep(end - Instant::now());
            self.end(end);
        }
        self.stage.proxy.plan.lock().unwrap().lose_answer_to = None;
        // For a node that has just woken to say what it had sent.
        std::thread::sleep(Duration::from_secs(2));
        self.revive_nodes();
    }

    fn is_under_way(&self, fault: Fault) -> bool {
        self.lasting.iter().any(|(lasting, ..)| *lasting == fault)
    }

    /// Returns whether it happened.
    fn begin(&mut self, fault: Fault, dice: &mut Dice, editable: Option<&Vec<usize>>) -> bool {
        let stage = self.stage;
        let mut end = Instant::now() + Duration::from_millis(300 + dice.below(2_500) as u64);
        let mut frozen = None;
        match fault {
            Fault::Kill | Fault::Freeze => {
                let Some(node) = self.victim(dice) else {
                    return false;
                };
                if fault == Fault::Kill {
                    self.nodes[node] = serve(stage);
                    return true;
                }
                if self
                    .lasting
                    .iter()
                    .filter(|(.., frozen)| frozen.is_some())
                    .count()
                    == NODES - 1
                {
                    return false;
                }
                signal(self.nodes[node].0.id(), Signal::SIGSTOP);
                (end, frozen) = (Instant::now() + PAST_THE_LEASE, Some(node));
            }
            Fault::LostAnswer => return self.lose_answer(dice),
            Fault::EditByHand => {
                let number = dice.pick(editable.unwrap());
                return !self.is_under_way(Fault::DirectoryOutage)
                    && self.hand.edit(stage, dice, number);
            }
            _ if self.is_under_way(fault) => return false,
            Fault::DirectoryOutage => stage.directory().down(),
            Fault::RepositoryCrash => stage.server.crash(),
            Fault::TableOutage => self.admit_to_table(false),
        }
        self.lasting.push((fault, end, frozen));
        true
    }

    /// A node that is sending, if one is found within a second; otherwise any that is awake.
    fn victim(&self, dice: &mut Dice) -> Option<usize> {
        let awake: Vec<usize> = (0..NODES)
            .filter(|node| {
                self.lasting
                    .iter()
                    .all(|(.., frozen)| *frozen != Some(*node))
            })
            .collect();
        let chance = dice.pick(&awake);
        let start = Instant::now();
        let sending = "SELECT DISTINCT split_part(name, ':', 2) FROM nodes JOIN operations o ON o.node = nodes.id AND o.status = 'executing'";
        while start.elapsed() < Duration::from_secs(1) {
            let busy = try_psql(&self.stage.repository, sending).ok()?;
            if let Some(node) = awake.iter().find(|node| {
                busy.lines()
                    .any(|id| id == self.nodes[**node].0.id().to_string())
            }) {
                return Some(*node);
            }
        }
        Some(chance)
    }

    /// It counts only if a request of the kind comes by.
    fn lose_answer(&self, dice: &mut Dice) -> bool {
        self.stage
            .proxy
            .lose_answer_to(dice.pick(&[MODIFY, MODIFY, MODIFY, ADD, DELETE, RENAME]));
        (0..40).any(|_| {
            std::thread::sleep(Duration::from_millis(25));
            self.stage
                .proxy
                .plan
                .lock()
                .unwrap()
                .lose_answer_to
                .is_none()
        })
    }

    fn end(&mut self, now: Instant) {
        for (fault, _, frozen) in self
            .lasting
            .extract_if(.., |(_, end, _)| *end <= now)
            .collect::<Vec<_>>()
        {
            match (fault, frozen) {
                (_, Some(node)) => signal(self.nodes[node].0.id(), Signal::SIGCONT),
                (Fault::DirectoryOutage, _) => self.stage.directory().up(),
                (Fault::RepositoryCrash, _) => self.stage.server.restart(),
                _ => self.admit_to_table(true),
            }
        }
        self.revive_nodes();
    }

    /// As a service manager would. Only a start that found no database may end by itself.
    fn revive_nodes(&mut self) {
        for node in &mut self.nodes {
            if let Some(status) = node.0.try_wait().unwrap() {
                assert_eq!(
                    status.code(),
                    Some(1),
                    "a service ended; the log ends with:\n{}",
                    self.stage.end_of_log()
                );
                *node = serve(self.stage);
            }
        }
    }

    fn admit_to_table(&self, admit: bool) {
        let name = self.stage.crm.split(['/', '?']).nth(3).unwrap();
        let server = postgres::administration();
        psql(
            &server,
            &format!("ALTER DATABASE {name} ALLOW_CONNECTIONS {admit}"),
        );
        psql(
            &server,
            &format!(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{name}' AND NOT {admit}"
            ),
        );
    }
}

fn serve(stage: &Stage) -> Running {
    Running(
        stage
            .command(&["serve"])
            .stderr(stage.log())
            .spawn()
            .unwrap(),
    )
}
