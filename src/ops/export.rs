//! `export`: the repository's definitions and objects as one TOML document.

use super::Ops;
use crate::{
    Result,
    engine::context::BATCH,
    formats::{definitions::Historic, export},
    model::{
        ids::Oid,
        object::Object,
        schema::{Schema, ValueType},
    },
    query::{Collection, Filter, SortKey},
    repo::{objects, resources, schema, search::Search, tasks, values},
};

impl Ops {
    /// Hands the document to `write` piece by piece.
    pub async fn export(&self, mut write: impl FnMut(&str) -> Result<()>) -> Result<()> {
        let store = &self.context.store;
        let (schema, resources, tasks) = {
            let db = &mut *store.connection().await?;
            (
                schema::load(db).await?,
                resources::all(db).await?,
                tasks::all(db).await?,
            )
        };
        for item in &schema.awaiting_reindex {
            write(&format!(
                "# extension.{item} awaits a reindex. `apply` refuses a value below that does not fit its type.\n"
            ))?;
        }
        write(&export::schema(&schema))?;
        resources
            .values()
            .try_for_each(|resource| write(&export::resource(resource)))?;
        tasks
            .iter()
            .try_for_each(|task| write(&export::task(task)))?;
        let historic = values::beyond_roles(&mut *store.connection().await?).await?;
        for found in historic {
            let historic = Historic {
                resource: found.resource,
                attribute: found.attribute,
                values: found.values,
            };
            write(&export::historic(&historic))?;
        }
        for collection in [Collection::Orgs, Collection::Roles, Collection::Users] {
            let by_name = vec![SortKey::column("name", ValueType::String, false)];
            let mut pages = Search::new(collection, Filter::ALL, self.now())
                .ordered(by_name)
                .pages(BATCH);
            while let Some(page) = pages.next(store).await? {
                write(&self.export_objects(page, &schema).await?)?;
            }
        }
        Ok(())
    }

    /// One object's definition, for an editor.
    pub async fn export_object(&self, oid: Oid) -> Result<String> {
        let (found, schema) = {
            let db = &mut *self.context.store.connection().await?;
            (objects::get(db, &[oid]).await?, schema::load(db).await?)
        };
        self.export_objects(found, &schema).await
    }

    async fn export_objects(&self, mut page: Vec<Object>, schema: &Schema) -> Result<String> {
        let db = &mut *self.context.store.connection().await?;
        objects::complete(db, &mut page, schema).await?;
        let names = objects::names(
            db,
            page.iter().flat_map(Object::references).collect::<Vec<_>>(),
        )
        .await?;
        Ok(page
            .iter()
            .map(|object| export::object(object, &names, schema))
            .collect())
    }
}
