//! The values that roles give to merge attributes: contributors, dirty states, drain and purge.

pub mod contributors;
pub mod drain;
pub mod evaluation;
pub mod initialise;
pub mod purge;
