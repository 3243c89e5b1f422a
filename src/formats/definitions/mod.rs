//! Definition files, read and checked as far as that is possible without the repository.

mod connection;
mod object;
mod resource;
mod task;

use std::{
    collections::{BTreeSet, HashMap},
    path::{Path, PathBuf},
};

pub use object::{AssignmentDefinition, ObjectDefinition};
pub use task::TaskDefinition;

use super::{
    Located, Place,
    midpoint::{self, Omission, Tuning},
    toml::{self, Node, Table},
};
use crate::{
    Error, Result,
    model::{
        ids::Oid,
        mapping::Source,
        object::Kind,
        resource::Resource,
        schema::{Declaration, Settings, check_item_name},
        text::{MAX_INDEXED, check_name, check_value, composed, fold_case, suggest},
    },
    script::{self, Sees},
};

const MAX_REPORTED: usize = 20;

#[derive(Debug, Default)]
pub struct Definitions {
    pub settings: Option<Located<Settings>>,
    pub extensions: Vec<Located<(String, Declaration)>>,
    pub resources: Vec<Located<Resource>>,
    pub objects: Vec<ObjectDefinition>,
    pub tasks: Vec<TaskDefinition>,
    pub historic: Vec<Located<Historic>>,
    pub tunings: Vec<Located<Tuning>>,
    pub omissions: Vec<Omission>,
}

/// Values that idtop is to remove wherever it finds them, although no role gives them.
#[derive(Debug, Clone, serde::Deserialize)]
pub struct Historic {
    pub resource: String,
    pub attribute: String,
    pub values: Vec<String>,
}

/// Gathers mistakes, so that one attempt shows them all.
#[derive(Default)]
pub struct Complaints(Vec<Error>);

impl Complaints {
    pub fn note<T>(&mut self, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.0.push(error)).ok()
    }

    pub fn into_result(mut self) -> Result<()> {
        // A lost database is not a mistake in a file, and a deadlock must reach the retry as it is.
        if let Some(at) = self.0.iter().position(|error| !error.is_refusal()) {
            return Err(self.0.swap_remove(at));
        }
        let mut lines: Vec<String> = self
            .0
            .iter()
            .take(MAX_REPORTED)
            .map(Error::to_string)
            .collect();
        if self.0.len() > MAX_REPORTED {
            lines.push(format!("and {} more", self.0.len() - MAX_REPORTED));
        }
        if lines.is_empty() {
            Ok(())
        } else {
            Err(Error::invalid(lines.join("\n")))
        }
    }
}

impl Definitions {
    /// Reads the files, and the `.toml` and `.xml` files anywhere below the folders.
    pub fn read(paths: &[PathBuf]) -> Result<Self> {
        let mut files = Vec::new();
        let mut seen = BTreeSet::new();
        for path in paths {
            if collect(path, &mut files, &mut seen)? == 0 {
                return Err(Error::invalid(format!(
                    "{} holds no .toml or .xml file",
                    path.display()
                )));
            }
        }
        let mut all = Self::default();
        let mut complaints = Complaints::default();
        for file in files {
            let read = toml::read_text(&file).and_then(|text| {
                // No TOML document begins so.
                if text.trim_start().starts_with('<')
                    || file
                        .extension()
                        .is_some_and(|ending| ending.eq_ignore_ascii_case("xml"))
                {
                    return midpoint::read(
                        &file.display().to_string(),
                        &text,
                        &mut all,
                        &mut complaints,
                    );
                }
                let absolute = std::path::absolute(&file)
                    .map_err(|error| Error::file("find", &file, error))?;
                let folder = absolute.parent().unwrap_or(Path::new("/"));
                toml::parse(&file.display().to_string(), &text, |top| {
                    all.add(top, folder, &mut complaints)
                })
            });
            complaints.note(read);
        }
        all.check_unique(&mut complaints);
        complaints.into_result().map(|()| all)
    }

    fn add(&mut self, top: Table<'_>, folder: &Path, complaints: &mut Complaints) -> Result<()> {
        let top = top.only(&[
            "settings",
            "extension",
            "resource",
            "role",
            "org",
            "user",
            "task",
            "historic",
        ])?;
        for section in top.entries() {
            for node in section.elements() {
                complaints.note(
                    node.table()
                        .and_then(|table| self.add_one(section.key, table, folder)),
                );
            }
        }
        Ok(())
    }

    fn add_one(&mut self, section: &str, table: Table<'_>, folder: &Path) -> Result<()> {
        let place = table.place.clone();
        match section {
            "settings" => {
                let settings = settings(table)?;
                if let Some(earlier) = self
                    .settings
                    .as_ref()
                    .filter(|earlier| earlier.value != settings)
                {
                    return Err(place.error(format!("{} has other settings", earlier.place)));
                }
                self.settings = Some(place.holding(settings));
            }
            "extension" => self.extensions.push(place.holding(extension(table)?)),
            "resource" => self
                .resources
                .push(place.holding(resource::read(table, folder)?)),
            "historic" => {
                let table = table.only(&["resource", "attribute", "values"])?;
                let resource = table.need("resource")?.text()?;
                let attribute = table.need("attribute")?.text()?;
                let values = table.each("values", |node| {
                    node.with(|value| check_value(value, MAX_INDEXED).map(|()| value.to_owned()))
                })?;
                self.historic.push(place.holding(Historic {
                    resource,
                    attribute,
                    values,
                }));
            }
            "task" => self.tasks.push(task::read(table)?),
            "user" => self.objects.push(object::read(Kind::User, table)?),
            "role" => self.objects.push(object::read(Kind::Role, table)?),
            _ => self.objects.push(object::read(Kind::Org, table)?),
        }
        Ok(())
    }

    fn check_unique(&self, complaints: &mut Complaints) {
        let mut seen: HashMap<(&str, String), &Place> = HashMap::new();
        let extensions = self
            .extensions
            .iter()
            .map(|item| ("extension item", item.value.0.clone(), &item.place));
        let resources = self
            .resources
            .iter()
            .map(|resource| ("resource", resource.value.name.clone(), &resource.place));
        let tasks = self
            .tasks
            .iter()
            .map(|task| ("task", task.task.name.clone(), &task.place));
        let objects = self
            .objects
            .iter()
            .map(|object| (object.kind.into(), object.name.clone(), &object.place));
        let oids = self
            .objects
            .iter()
            .filter_map(|object| Some(("OID", object.oid?.to_string(), &object.place)));
        for (kind, name, place) in extensions
            .chain(resources)
            .chain(tasks)
            .chain(objects)
            .chain(oids)
        {
            if let Some(first) = seen.insert((kind, fold_case(&name)), place) {
                complaints.note::<()>(Err(
                    place.error(format!("the {kind} {name:?} is defined at {first} too"))
                ));
            }
        }
    }
}

/// Adds the files at or below `path`, each once however many links lead to it. Returns how many it met.
fn collect(path: &Path, files: &mut Vec<PathBuf>, seen: &mut BTreeSet<PathBuf>) -> Result<usize> {
    let cannot = |error| Error::invalid(Error::file("read", path, error));
    path.metadata().map_err(cannot)?;
    // A pipe, such as /dev/stdin, has no canonical name.
    if !seen.insert(path.canonicalize().unwrap_or_else(|_| path.to_owned())) {
        return Ok(1);
    }
    if !path.is_dir() {
        files.push(path.to_owned());
        return Ok(1);
    }
    let entries = path
        .read_dir()
        .map_err(cannot)?
        .map(|entry| entry.map(|entry| entry.path()));
    let mut entries = entries.collect::<Result<Vec<_>, _>>().map_err(cannot)?;
    entries.retain(|entry| {
        let hidden = entry
            .file_name()
            .is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        !hidden
            && (entry.is_dir()
                || entry.extension().is_some_and(|ending| {
                    ["toml", "xml"]
                        .iter()
                        .any(|known| ending.eq_ignore_ascii_case(known))
                }))
    });
    entries.sort();
    entries
        .iter()
        .map(|entry| collect(entry, files, seen))
        .sum()
}

fn settings(table: Table<'_>) -> Result<Settings> {
    let zone = |name: &str| {
        let known = chrono_tz::TZ_VARIANTS.iter().map(|zone| zone.name());
        name.parse().map_err(|_| {
            format!(
                "{name:?} is not a time zone like \"Europe/Prague\"{}",
                suggest(name, known)
            )
        })
    };
    let table = table.only(&["time_zone", "audit_retention"])?;
    Ok(Settings {
        time_zone: table
            .optional("time_zone", |node| node.with(zone))?
            .unwrap_or(chrono_tz::UTC),
        audit_retention: table.optional("audit_retention", resource::period)?,
    })
}

fn extension(table: Table<'_>) -> Result<(String, Declaration)> {
    let table = table.only(&["name", "type", "multi_valued", "indexing"])?;
    let name = table
        .need("name")?
        .with(|name| check_item_name(name).map(|()| name.to_owned()))?;
    let declaration = Declaration {
        value_type: table.optional("type", Node::keyword)?.unwrap_or_default(),
        multi_valued: table.flag("multi_valued")?,
        indexing: table
            .optional("indexing", Node::keyword)?
            .unwrap_or_default(),
    };
    Ok((name, declaration))
}

fn name(table: &Table<'_>) -> Result<String> {
    table
        .need("name")?
        .with(|name| check_name(name).map(|()| composed(name)))
}

fn oid(node: Node<'_>) -> Result<Oid> {
    node.with(|text| {
        text.parse()
            .map_err(|_| format!("{text:?} is not an OID (a UUID)"))
    })
}

fn script(node: Node<'_>, sees: Sees) -> Result<String> {
    node.with(|source| script::check(source, sees).map(|()| source.to_owned()))
}

/// The one of `from`, `script` and `value` that a mapping has, if it has any.
fn source<F>(
    table: &Table<'_>,
    sees: Sees,
    from: impl FnOnce(&str) -> Result<F, String>,
) -> Result<Option<Source<F>>> {
    match (table.get("from"), table.get("script"), table.get("value")) {
        (None, None, None) => Ok(None),
        (Some(node), None, None) => node.with(from).map(|item| Some(Source::From(item))),
        (None, Some(node), None) => script(node, sees).map(|source| Some(Source::Script(source))),
        (None, None, Some(node)) => {
            let values = node.scalars()?.into_iter().map(|value| value.to_string());
            Ok(Some(Source::Value(
                values.filter(|value| !value.is_empty()).collect(),
            )))
        }
        _ => Err(table
            .place
            .error("give only one of \"from\", \"script\" and \"value\"")),
    }
}

/// The table of a mapping, with a hint for the commonest slip: a bare value in its place.
fn mapping<'a>(node: Node<'a>, keys: &[&str]) -> Result<Table<'a>> {
    if !node.is_table() {
        return Err(
            node.error("write { from = \"...\" }, { script = '...' } or { value = [\"...\"] }")
        );
    }
    node.table()?
        .only(&[&["from", "script", "value"], keys].concat())
}
