//! Finds the OID behind each name in the files, as things will be once the files are applied.

use std::collections::{BTreeSet, HashMap, HashSet, hash_map::Entry};

use crate::{
    Result,
    formats::{Located, definitions::ObjectDefinition},
    model::{
        ids::Oid,
        object::Kind,
        text::{fold_case, suggest},
    },
    repo::{Db, objects},
};

/// How many unknown names get a suggestion. Each costs a query.
const MAX_HINTS: usize = 20;

pub struct Names {
    /// The OID of each definition, in the order of the definitions.
    pub defined_oids: Vec<Oid>,
    /// By kind and folded name.
    resolutions: HashMap<(Kind, String), Resolution>,
}

enum Resolution {
    Known(Oid),
    /// The hint suggests what was meant, and may be empty.
    Unknown {
        hint: String,
    },
}

impl Names {
    pub async fn resolve(db: &mut Db, definitions: &[ObjectDefinition]) -> Result<Self> {
        let mentioned = mentioned_names(definitions);
        let mut names = Self {
            defined_oids: Vec::new(),
            resolutions: HashMap::new(),
        };

        names.add_stored(db, &mentioned, definitions).await?;
        names.add_defined(definitions);
        names.add_remaining(db, &mentioned, definitions).await?;
        Ok(names)
    }

    /// The OID that a reference in a file stands for.
    pub fn oid(&self, kind: Kind, name: &Located<String>) -> Result<Oid> {
        let hint = match self.resolutions.get(&(kind, fold_case(&name.value))) {
            Some(Resolution::Known(oid)) => return Ok(*oid),
            Some(Resolution::Unknown { hint }) => hint.as_str(),
            None => "",
        };

        let message = format!("there is no {kind} {:?}{hint}", name.value);
        Err(name.place.error(message))
    }

    async fn add_stored(
        &mut self,
        db: &mut Db,
        mentioned: &BTreeSet<(Kind, &str)>,
        definitions: &[ObjectDefinition],
    ) -> Result<()> {
        // An object that a file defines with its OID takes its name from that file, so its stored
        // name no longer leads to it.
        let oids_in_files: HashSet<Oid> = definitions
            .iter()
            .filter_map(|definition| definition.oid)
            .collect();

        for kind in [Kind::User, Kind::Role, Kind::Org] {
            let names_of_kind: Vec<&str> = mentioned
                .iter()
                .filter(|(mentioned_kind, _)| *mentioned_kind == kind)
                .map(|(_, name)| *name)
                .collect();

            for (name, oid) in objects::oids_by_name(db, kind, &names_of_kind).await? {
                if !oids_in_files.contains(&oid) {
                    self.resolutions
                        .insert((kind, name), Resolution::Known(oid));
                }
            }
        }

        Ok(())
    }

    /// A definition has the OID that its file gives, or else the stored one, or else a new one.
    fn add_defined(&mut self, definitions: &[ObjectDefinition]) {
        for definition in definitions {
            let key = (definition.kind, fold_case(&definition.name));
            let oid = match (definition.oid, self.resolutions.get(&key)) {
                (Some(given), _) => given,
                (None, Some(Resolution::Known(stored))) => *stored,
                (None, _) => Oid::generate(),
            };

            self.resolutions.insert(key, Resolution::Known(oid));
            self.defined_oids.push(oid);
        }
    }

    /// Deals with the names that are neither stored nor defined.
    async fn add_remaining(
        &mut self,
        db: &mut Db,
        mentioned: &BTreeSet<(Kind, &str)>,
        definitions: &[ObjectDefinition],
    ) -> Result<()> {
        let mut hints_given = 0;

        for &(kind, name) in mentioned {
            let Entry::Vacant(entry) = self.resolutions.entry((kind, fold_case(name))) else {
                continue;
            };

            // References are soft, so an OID is accepted even if no object has it.
            if let Ok(oid) = name.parse::<Oid>() {
                entry.insert(Resolution::Known(oid));
                continue;
            }

            let mut hint = String::new();
            if hints_given < MAX_HINTS {
                hints_given += 1;
                hint = suggest_name(db, kind, name, definitions).await?;
            }
            entry.insert(Resolution::Unknown { hint });
        }

        Ok(())
    }
}

/// Every name that the files define or refer to.
fn mentioned_names(definitions: &[ObjectDefinition]) -> BTreeSet<(Kind, &str)> {
    let mut names = BTreeSet::new();

    for definition in definitions {
        names.insert((definition.kind, definition.name.as_str()));

        for role in &definition.includes {
            names.insert((Kind::Role, role.value.as_str()));
        }
        for org in &definition.parents {
            names.insert((Kind::Org, org.value.as_str()));
        }
        for assignment in &definition.assignments {
            names.insert((assignment.kind, assignment.target.value.as_str()));
        }
    }

    names
}

async fn suggest_name(
    db: &mut Db,
    kind: Kind,
    name: &str,
    definitions: &[ObjectDefinition],
) -> Result<String> {
    let stored = objects::names_near(db, kind, name).await?;

    let mut candidates = BTreeSet::from_iter(stored);
    for definition in definitions {
        if definition.kind == kind {
            candidates.insert(definition.name.clone());
        }
    }

    Ok(suggest(name, candidates))
}
