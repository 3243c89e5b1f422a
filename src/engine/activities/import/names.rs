//! Resolves the names in a page of mapped rows: a free one for each user, and those of roles and orgs.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::inbound::{self, Mapped};
use crate::{
    Result,
    model::{
        ids::Oid,
        object::{Kind, Object, Origin},
        text::{fold_case, suggest},
    },
    repo::{Db, objects},
};

/// The names that one page's rows ask for, looked up together.
pub struct Names {
    /// Folded user names.
    taken: HashSet<String>,
    /// By folded name: the OID, or why there is none.
    assignable: HashMap<(Kind, String), Result<Oid, String>>,
}

impl Names {
    pub async fn of(db: &mut Db, rows: Vec<&Mapped>) -> Result<Self> {
        let stems: BTreeSet<String> = rows
            .iter()
            .filter_map(|row| row.name.as_deref())
            .map(fold_case)
            .collect();
        let taken = objects::numbered_names(db, &stems.into_iter().collect::<Vec<_>>())
            .await?
            .into_iter()
            .collect();
        let mut assignable = HashMap::new();
        for kind in [Kind::Role, Kind::Org] {
            let given = rows
                .iter()
                .flat_map(|row| &row.assigned)
                .filter(|(of, _)| *of == kind)
                .flat_map(|(_, names)| names);
            let given: Vec<&String> = given.collect::<BTreeSet<_>>().into_iter().collect();
            let found = objects::named(db, kind, &given).await?;
            for name in given {
                let oid = match found.get(&fold_case(name)) {
                    Some(oid) => Ok(*oid),
                    None => Err(format!(
                        "there is no {kind} {name:?}{}",
                        suggest(name, objects::names_near(db, kind, name).await?)
                    )),
                };
                assignable.insert((kind, fold_case(name)), oid);
            }
        }
        Ok(Self { taken, assignable })
    }

    pub fn resolve(
        &mut self,
        mapped: Mapped,
        feed: &str,
        also_taken: &HashSet<String>,
    ) -> Result<Object, String> {
        let Mapped {
            mut user,
            name,
            assigned,
        } = mapped;
        for (kind, names) in assigned {
            let oids = names
                .iter()
                .filter_map(|name| self.assignable.get(&(kind, fold_case(name))).cloned());
            user.assign_exactly(
                &Origin::Feed(feed.to_owned()),
                kind,
                &oids.collect::<Result<Vec<_>, _>>()?,
            );
        }
        if let Some(wanted) = name {
            user.name = inbound::unique_name(&wanted, &user.name, |name| {
                self.taken.contains(name) || also_taken.contains(name)
            })?;
        }
        user.finish()?;
        self.taken.insert(fold_case(&user.name));
        Ok(user)
    }
}
