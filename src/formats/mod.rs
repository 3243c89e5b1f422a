//! The files that idtop reads and writes.
//!
//! `definitions` holds what a definition file says, and reads it from TOML. `midpoint` reads the
//! same types from midPoint's XML, and `load` picks one of the two for each file. `export` writes
//! TOML, and `csv` reads a feed.

pub mod csv;
pub mod decode;
pub mod definitions;
pub mod export;
mod load;
pub mod midpoint;
mod place;
pub mod toml;
pub mod xml;

pub use place::{Located, Place};
