//! Finds the definition files at the given paths, and reads each as TOML or as midPoint's XML.

use std::{
    collections::BTreeSet,
    io,
    path::{self, Path, PathBuf},
};

use super::{
    definitions::{self, Definitions, ErrorList},
    midpoint, toml,
};
use crate::{Error, Result};

impl Definitions {
    /// Reads the files, and the `.toml` and `.xml` files anywhere below the folders.
    pub fn read(paths: &[PathBuf]) -> Result<Self> {
        let files = find_files(paths)?;

        let mut definitions = Self::default();
        let mut errors = ErrorList::default();
        for file in &files {
            if let Err(error) = read_file(file, &mut definitions, &mut errors) {
                errors.push(error);
            }
        }

        definitions.check_unique(&mut errors);
        errors.into_result()?;

        Ok(definitions)
    }
}

/// Adds what a file defines. A mistake in one definition goes to `errors`, and the reading goes on.
/// An error is returned only for a mistake that spoils the whole file.
fn read_file(path: &Path, definitions: &mut Definitions, errors: &mut ErrorList) -> Result<()> {
    let text = toml::read_text(path)?;
    let file = path.display().to_string();

    // A pipe has no extension, so the text is looked at too. No TOML document begins with `<`.
    if text.trim_start().starts_with('<') || has_extension(path, "xml") {
        return midpoint::read_document(&file, &text, definitions, errors);
    }

    // The paths in a definition are relative to the folder of its file.
    let absolute = path::absolute(path).map_err(|error| Error::file("find", path, error))?;
    let folder = absolute.parent().unwrap_or(Path::new("/"));

    toml::parse(&file, &text, |document| {
        definitions::read_document(document, folder, definitions, errors)
    })
}

fn find_files(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut finder = FileFinder::default();

    for path in paths {
        let found = finder.visit(path)?;
        if found == 0 {
            let message = format!("{} holds no .toml or .xml file", path.display());
            return Err(Error::invalid(message));
        }
    }

    Ok(finder.files)
}

/// Lists each file once, however many paths and links lead to it.
#[derive(Default)]
struct FileFinder {
    files: Vec<PathBuf>,
    /// The canonical paths of the files and folders so far.
    visited: BTreeSet<PathBuf>,
}

impl FileFinder {
    /// Adds the files at or below `path`, and returns how many there are. A path that was visited
    /// before counts as one, so that naming it twice is not taken for an empty folder.
    fn visit(&mut self, path: &Path) -> Result<usize> {
        let cannot_read = |error| Error::invalid(Error::file("read", path, error));
        path.metadata().map_err(cannot_read)?;

        // A pipe, such as /dev/stdin, has no canonical name.
        let canonical = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let is_new = self.visited.insert(canonical);
        if !is_new {
            return Ok(1);
        }

        if !path.is_dir() {
            self.files.push(path.to_owned());
            return Ok(1);
        }

        let mut found = 0;
        for entry in relevant_entries(path).map_err(cannot_read)? {
            found += self.visit(&entry)?;
        }

        Ok(found)
    }
}

/// The subfolders and definition files of a folder that are not hidden, sorted by name.
fn relevant_entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut entries = Vec::new();

    for entry in folder.read_dir()? {
        let path = entry?.path();
        if is_hidden(&path) {
            continue;
        }

        if path.is_dir() || has_extension(&path, "toml") || has_extension(&path, "xml") {
            entries.push(path);
        }
    }

    entries.sort();
    Ok(entries)
}

fn is_hidden(path: &Path) -> bool {
    path.file_name()
        .is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
}

fn has_extension(path: &Path, wanted: &str) -> bool {
    path.extension()
        .is_some_and(|extension| extension.eq_ignore_ascii_case(wanted))
}
