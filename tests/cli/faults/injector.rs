//! Runs the services, and injects faults into them and their servers. Faults may overlap.

use std::{
    collections::BTreeMap,
    thread::sleep,
    time::{Duration, Instant},
};

use nix::sys::signal::Signal;
use test_support::{
    Dice,
    postgres::try_psql,
    proxy::{ADD, DELETE, MODIFY, RENAME},
};

use super::{edits::HandEdits, testbed::Testbed};
use crate::process::Process;

const NODES: usize = 3;
const LONGER_THAN_LEASE: Duration = Duration::from_secs(13);

/// The process ids of the nodes that are sending operations. A node's name ends with its id.
const SENDING_PIDS: &str = "
    SELECT DISTINCT split_part(name, ':', 2)
    FROM nodes JOIN operations o ON o.node = nodes.id AND o.status = 'executing'";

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
    /// The faults that idtop notices without a reconciliation.
    pub const DETECTABLE: &[Self] = &[
        Self::Freeze,
        Self::Kill,
        Self::LostAnswer,
        Self::DirectoryOutage,
        Self::RepositoryCrash,
        Self::TableOutage,
    ];
}

/// What a fault puts out of service for a while.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Part {
    /// The node at this index, which is frozen.
    Node(usize),
    Directory,
    Repository,
    Table,
}

struct Outage {
    part: Part,
    end: Instant,
}

pub struct Injector<'a> {
    pub edits: HandEdits,
    testbed: &'a Testbed,
    nodes: Vec<Process>,
    outages: Vec<Outage>,
    /// How often each fault has happened.
    counts: BTreeMap<Fault, usize>,
}

impl<'a> Injector<'a> {
    pub fn new(testbed: &'a Testbed) -> Self {
        Self {
            edits: HandEdits::default(),
            testbed,
            nodes: (0..NODES).map(|_| testbed.start_node()).collect(),
            outages: Vec::new(),
            counts: BTreeMap::new(),
        }
    }

    pub fn summary(&self) -> String {
        let total: usize = self.counts.values().sum();
        format!("{total} faults {:?}", self.counts)
    }

    /// Injects `count` faults. In a round with edits by hand, `editable` has the numbers of the
    /// people whose accounts may be edited.
    pub fn inject(
        &mut self,
        dice: &mut Dice,
        count: usize,
        kinds: &[Fault],
        editable: Option<&[usize]>,
    ) {
        let mut injected = 0;
        while injected < count {
            sleep(Duration::from_millis(100 + dice.below(500) as u64));
            self.end_outages(Instant::now());

            let fault = if editable.is_some() && dice.one_in(2) {
                Fault::EditByHand
            } else {
                self.choose_kind(dice, kinds)
            };

            if self.try_fault(fault, dice, editable) {
                *self.counts.entry(fault).or_default() += 1;
                injected += 1;
            }
        }
    }

    /// Waits until every outage has had its time and all nodes are running.
    pub fn wait_for_recovery(&mut self) {
        while let Some(end) = self.outages.iter().map(|outage| outage.end).min() {
            sleep(end - Instant::now());
            self.end_outages(end);
        }
        self.testbed.proxy.plan.lock().unwrap().lose_answer_to = None;

        // A node that has just woken needs a moment to record what it had sent.
        sleep(Duration::from_secs(2));
        self.restart_ended_nodes();
    }

    /// Each kind happens once before the dice choose, so that even a short run has them all.
    fn choose_kind(&self, dice: &mut Dice, kinds: &[Fault]) -> Fault {
        match kinds.iter().find(|kind| !self.counts.contains_key(kind)) {
            Some(untried) => *untried,
            None => dice.pick(kinds),
        }
    }

    /// Returns whether the fault happened, as do the other `try_` functions.
    fn try_fault(&mut self, fault: Fault, dice: &mut Dice, editable: Option<&[usize]>) -> bool {
        // Only the servers' outages use this, but a seed's cases depend on its being drawn for all.
        let end = Instant::now() + Duration::from_millis(300 + dice.below(2_500) as u64);

        match fault {
            Fault::Kill => self.try_kill(dice),
            Fault::Freeze => self.try_freeze(dice),
            Fault::LostAnswer => self.try_lose_answer(dice),
            Fault::DirectoryOutage => self.try_outage(Part::Directory, end),
            Fault::RepositoryCrash => self.try_outage(Part::Repository, end),
            Fault::TableOutage => self.try_outage(Part::Table, end),
            Fault::EditByHand => {
                let number = dice.pick(editable.unwrap());
                if self.is_out(Part::Directory) {
                    return false;
                }
                self.edits.try_edit(self.testbed, dice, number)
            }
        }
    }

    fn try_kill(&mut self, dice: &mut Dice) -> bool {
        let Some(node) = self.choose_node(dice) else {
            return false;
        };

        // Dropping the old process kills it.
        self.nodes[node] = self.testbed.start_node();
        true
    }

    fn try_freeze(&mut self, dice: &mut Dice) -> bool {
        let Some(node) = self.choose_node(dice) else {
            return false;
        };

        // One node always stays awake.
        if self.awake_nodes().len() == 1 {
            return false;
        }
        self.try_outage(Part::Node(node), Instant::now() + LONGER_THAN_LEASE)
    }

    /// The fault happens only if a request of the chosen kind comes by within a second.
    fn try_lose_answer(&self, dice: &mut Dice) -> bool {
        let proxy = &self.testbed.proxy;
        proxy.lose_answer_to(dice.pick(&[MODIFY, MODIFY, MODIFY, ADD, DELETE, RENAME]));

        for _ in 0..40 {
            sleep(Duration::from_millis(25));
            if proxy.plan.lock().unwrap().lose_answer_to.is_none() {
                return true;
            }
        }
        false
    }

    fn try_outage(&mut self, part: Part, end: Instant) -> bool {
        if self.is_out(part) {
            return false;
        }

        match part {
            Part::Node(node) => self.nodes[node].signal(Signal::SIGSTOP),
            Part::Directory => self.testbed.directory().take_down(),
            Part::Repository => self.testbed.server.crash(),
            Part::Table => self.testbed.set_crm_open(false),
        }
        self.outages.push(Outage { part, end });
        true
    }

    /// Ends the outages whose time is over at `now`.
    fn end_outages(&mut self, now: Instant) {
        for outage in self.outages.extract_if(.., |outage| outage.end <= now) {
            match outage.part {
                Part::Node(node) => self.nodes[node].signal(Signal::SIGCONT),
                Part::Directory => self.testbed.directory().bring_up(),
                Part::Repository => self.testbed.server.restart(),
                Part::Table => self.testbed.set_crm_open(true),
            }
        }

        self.restart_ended_nodes();
    }

    fn is_out(&self, part: Part) -> bool {
        self.outages.iter().any(|outage| outage.part == part)
    }

    fn awake_nodes(&self) -> Vec<usize> {
        (0..NODES)
            .filter(|node| !self.is_out(Part::Node(*node)))
            .collect()
    }

    /// A node that is sending, if one is found within a second, and otherwise any that is awake.
    /// `None` if the repository is down.
    fn choose_node(&self, dice: &mut Dice) -> Option<usize> {
        let awake = self.awake_nodes();
        let fallback = dice.pick(&awake);

        let start = Instant::now();
        while start.elapsed() < Duration::from_secs(1) {
            let sending = try_psql(&self.testbed.repository_url, SENDING_PIDS).ok()?;
            for &node in &awake {
                let pid = self.nodes[node].pid().to_string();
                if sending.lines().any(|line| line == pid) {
                    return Some(node);
                }
            }
        }

        Some(fallback)
    }

    /// Does what a service manager would. The only service that may end by itself is one that found
    /// no database when it started, which exits with status 1.
    fn restart_ended_nodes(&mut self) {
        for node in &mut self.nodes {
            let Some(status) = node.child.try_wait().unwrap() else {
                continue;
            };

            assert_eq!(
                status.code(),
                Some(1),
                "a service ended; the log ends with:\n{}",
                self.testbed.end_of_log()
            );
            *node = self.testbed.start_node();
        }
    }
}
