//! Keeps the changed rows of an import from when they are read until the brake has judged them.

use std::{
    borrow::Cow,
    fs::File,
    io::{self, Write},
    os::unix::fs::FileExt,
};

use super::listing::FeedPage;
use crate::{Error, Result, engine::context::BATCH, error::describe_io_error};

/// How many full pages are kept in memory. Tests keep only one, so that they use the file too.
const PAGES_IN_MEMORY: usize = if cfg!(test) { 1 } else { 20 };

/// The pages in the order of the listing: those in memory, those in the file, then the last one.
#[derive(Default)]
pub struct Backlog {
    row_count: usize,
    in_memory: Vec<FeedPage>,
    /// A temporary file without a name, so that no personal data stays behind after a crash.
    file: Option<File>,
    /// The offset at which each page in the file ends.
    ends: Vec<usize>,
    /// The newest page, which may still take more rows.
    last: Option<FeedPage>,
}

impl Backlog {
    /// How many new or changed rows are waiting.
    pub fn row_count(&self) -> usize {
        self.row_count
    }

    pub fn add(&mut self, page: FeedPage) -> Result<()> {
        self.row_count += page.rows.len();

        // Pages with few changes are joined, so that they share a transaction.
        if let Some(last) = &mut self.last
            && last.rows.len() + page.rows.len() <= BATCH
        {
            last.rows.extend(page.rows);
            last.unchanged += page.unchanged;
            last.checkpoint = page.checkpoint;
            return Ok(());
        }

        let previous = self.last.replace(page);
        let Some(full_page) = previous else {
            return Ok(());
        };

        if self.in_memory.len() < PAGES_IN_MEMORY {
            self.in_memory.push(full_page);
            Ok(())
        } else {
            self.spill(&full_page).map_err(temporary_file_error)
        }
    }

    /// The page at this position, or `None` past the end.
    pub fn get(&self, position: usize) -> Result<Option<Cow<'_, FeedPage>>> {
        if let Some(page) = self.in_memory.get(position) {
            return Ok(Some(Cow::Borrowed(page)));
        }

        let index = position - self.in_memory.len();
        if let Some(file) = &self.file
            && index < self.ends.len()
        {
            let page = self.read_spilled(file, index);
            return Ok(Some(Cow::Owned(page.map_err(temporary_file_error)?)));
        }

        if index == self.ends.len() {
            return Ok(self.last.as_ref().map(Cow::Borrowed));
        }
        Ok(None)
    }

    fn spill(&mut self, page: &FeedPage) -> io::Result<()> {
        let bytes = serde_json::to_vec(page)?;

        // Create the temporary file on first use.
        let file = match self.file.take() {
            Some(file) => file,
            None => tempfile::tempfile()?,
        };
        let file = self.file.insert(file);

        // Note where the page ends, so that `get` can find it. Then append it.
        let start = self.ends.last().copied().unwrap_or(0);
        self.ends.push(start + bytes.len());
        file.write_all(&bytes)
    }

    fn read_spilled(&self, file: &File, index: usize) -> io::Result<FeedPage> {
        let start = if index == 0 { 0 } else { self.ends[index - 1] };
        let end = self.ends[index];

        let mut bytes = vec![0; end - start];
        file.read_exact_at(&mut bytes, start as u64)?;
        Ok(serde_json::from_slice(&bytes)?)
    }
}

fn temporary_file_error(error: io::Error) -> Error {
    let folder = std::env::temp_dir();
    Error::unavailable(format!(
        "cannot keep the changed rows in {}: {}; set TMPDIR",
        folder.display(),
        describe_io_error(&error)
    ))
}
