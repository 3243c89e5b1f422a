//! What every step of a reconciliation is given.

use crate::{
    engine::run::Run,
    model::{
        resource::{Resource, Target},
        time::Time,
    },
};

pub struct Reconciliation<'a> {
    pub run: &'a Run<'a>,
    pub resource: &'a Resource,
    pub target: &'a Target,
    /// The database's time before the listing began. A shadow that was stored since then may be
    /// newer than the listing, and is believed instead.
    pub began_at: Time,
}
