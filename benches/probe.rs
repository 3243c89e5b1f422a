//! One user whose changes are timed on their way to the directory.

use std::time::{Duration, Instant};

use idtop::{Assignment, Delta, Kind, Oid};

use crate::rig::Rig;

pub const PROBE_USER: &str = "[[user]]\nname = 'probe'\nassignments = [{ role = 'employee' }]";

pub struct Probe<'a> {
    rig: &'a Rig,
    user: Oid,
    employee: Oid,
    vpn: Oid,
}

impl<'a> Probe<'a> {
    /// The rig must have `PROBE_USER` applied.
    pub async fn find(rig: &'a Rig) -> Self {
        let oid_of = async |kind, name| {
            let object = rig.repository.find(kind, name).await.unwrap();
            object.unwrap().oid()
        };

        Self {
            rig,
            user: oid_of(Kind::User, "probe").await,
            employee: oid_of(Kind::Role, "employee").await,
            vpn: oid_of(Kind::Role, "vpn").await,
        }
    }

    /// Grants the role `vpn` on an even turn and takes it away on an odd one. Returns the time from
    /// the start of that change until the statement `has_landed` gives true.
    pub async fn time_change(
        &self,
        turn: usize,
        poll_interval: Duration,
        has_landed: &'static str,
    ) -> Duration {
        let mut assignments = vec![Assignment::role(self.employee)];
        if turn.is_multiple_of(2) {
            assignments.push(Assignment::role(self.vpn));
        }
        let deltas = [Delta::ReplaceAssignments(assignments)];
        let repository = &self.rig.repository;

        let start = Instant::now();
        repository.modify(self.user, &deltas, None).await.unwrap();
        self.rig.poll_until(poll_interval, has_landed).await;
        start.elapsed()
    }
}
