//! `export`: the repository's definitions and objects as one TOML document.

use super::Ops;
use crate::{
    Result,
    engine::context::BATCH,
    formats::{definitions::HistoricValues, export},
    model::{
        ids::Oid,
        object::Object,
        schema::{Schema, ValueType},
    },
    query::{Collection, Filter, SortKey},
    repo::{objects, resources, schema, search::Search, tasks, values},
};

impl Ops {
    /// Hands the document to `write` piece by piece. No connection is held while `write` runs,
    /// since it may be waiting for a slow reader.
    pub async fn export(&self, mut write: impl FnMut(&str) -> Result<()>) -> Result<()> {
        let store = &self.context.store;

        let mut db = store.connection().await?;
        let schema = schema::load(&mut db).await?;
        let resources = resources::all(&mut db).await?;
        let tasks = tasks::all(&mut db).await?;
        drop(db);

        for item in &schema.awaiting_reindex {
            write(&format!(
                "# extension.{item} awaits a reindex. \
                 `apply` refuses a value below that does not fit its type.\n"
            ))?;
        }
        write(&export::schema(&schema))?;

        for resource in resources.values() {
            write(&export::resource(resource))?;
        }
        for task in &tasks {
            write(&export::task(task))?;
        }

        for historic in self.historic_values().await? {
            write(&export::historic(&historic))?;
        }

        for collection in [Collection::Orgs, Collection::Roles, Collection::Users] {
            let by_name = vec![SortKey::ascending("name", ValueType::String)];
            let search = Search::new(collection, Filter::ALL, self.now()).ordered(by_name);

            let mut pages = search.pages(BATCH);
            while let Some(page) = pages.next(store).await? {
                let text = self.export_objects(page, &schema).await?;
                write(&text)?;
            }
        }

        Ok(())
    }

    /// One object's definition, for an editor.
    pub async fn export_object(&self, oid: Oid) -> Result<String> {
        let mut db = self.context.store.connection().await?;
        let found = objects::get(&mut db, &[oid]).await?;
        let schema = schema::load(&mut db).await?;
        // `export_objects` takes a connection of its own from the pool.
        drop(db);

        self.export_objects(found, &schema).await
    }

    /// The controlled values that a copy of the repository could not derive from the roles.
    async fn historic_values(&self) -> Result<Vec<HistoricValues>> {
        let db = &mut *self.context.store.connection().await?;
        let rows = values::not_derivable_from_roles(db).await?;

        let historic = rows.into_iter().map(|row| HistoricValues {
            resource: row.resource,
            attribute: row.attribute,
            values: row.values,
        });
        Ok(historic.collect())
    }

    async fn export_objects(&self, mut page: Vec<Object>, schema: &Schema) -> Result<String> {
        let db = &mut *self.context.store.connection().await?;
        objects::fill_index_only(db, &mut page, schema).await?;

        // A file refers to other objects by name.
        let references: Vec<Oid> = page.iter().flat_map(Object::references).collect();
        let names = objects::names(db, references).await?;

        let mut text = String::new();
        for object in &page {
            text += &export::object(object, &names, schema);
        }
        Ok(text)
    }
}
