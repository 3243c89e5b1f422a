//! The changed rows of an import, from when they are read until the whole listing has been judged.

use std::{
    borrow::Cow,
    fs::File,
    io::{self, Write},
    os::unix::fs::FileExt,
};

use super::listing::FeedPage;
use crate::{Error, Result, engine::context::BATCH, error::plain_io};

/// The sheets after so many wait in a temporary file that has no name.
const IN_MEMORY: usize = if cfg!(test) { 1 } else { 20 };

#[derive(Default)]
pub struct Backlog {
    pub lines: usize,
    first: Vec<FeedPage>,
    file: Option<File>,
    /// Where each sheet in the file ends.
    ends: Vec<usize>,
    last: Option<FeedPage>,
}

impl Backlog {
    /// Joins sheets with few changes, so that they share a transaction.
    pub fn add(&mut self, sheet: FeedPage) -> Result<()> {
        self.lines += sheet.lines.len();
        if let Some(last) = self
            .last
            .as_mut()
            .filter(|last| last.lines.len() + sheet.lines.len() <= BATCH)
        {
            last.lines.extend(sheet.lines);
            (last.unchanged, last.reached) = (last.unchanged + sheet.unchanged, sheet.reached);
        } else if let Some(full) = self.last.replace(sheet) {
            if self.first.len() < IN_MEMORY {
                self.first.push(full)
            } else {
                self.spill(&full).map_err(unusable)?
            }
        }
        Ok(())
    }

    fn spill(&mut self, sheet: &FeedPage) -> io::Result<()> {
        let bytes = serde_json::to_vec(sheet)?;
        let file = self.file.take().map_or_else(tempfile::tempfile, Ok)?;
        self.ends.push(self.ends.last().unwrap_or(&0) + bytes.len());
        self.file.insert(file).write_all(&bytes)
    }

    /// The sheet at this position, in the order of the listing.
    pub fn get(&self, position: usize) -> Result<Option<Cow<'_, FeedPage>>> {
        let Some(at) = position.checked_sub(self.first.len()) else {
            return Ok(Some(Cow::Borrowed(&self.first[position])));
        };
        let (Some(file), Some(end)) = (&self.file, self.ends.get(at)) else {
            return Ok(self
                .last
                .as_ref()
                .filter(|_| at == self.ends.len())
                .map(Cow::Borrowed));
        };
        let start = at.checked_sub(1).map_or(0, |before| self.ends[before]);
        let mut bytes = vec![0; end - start];
        file.read_exact_at(&mut bytes, start as u64)
            .map_err(unusable)?;
        serde_json::from_slice(&bytes)
            .map(|sheet| Some(Cow::Owned(sheet)))
            .map_err(|error| unusable(error.into()))
    }
}

fn unusable(error: io::Error) -> Error {
    let folder = std::env::temp_dir();
    Error::unavailable(format!(
        "cannot keep the changed rows in {}: {}; set TMPDIR",
        folder.display(),
        plain_io(&error)
    ))
}
