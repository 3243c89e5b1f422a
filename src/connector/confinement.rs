//! Which files and variables a node lets definitions name. The repository has no say in it.

use std::path::Path;

use crate::model::resource::{Connection, Resource, SecretRef};

const FILES: &str = "IDTOP_ALLOW_FILES";
const VARIABLES: &str = "IDTOP_ALLOW_ENV";

/// Why this process must not open the resource, if so.
pub fn forbids(resource: &Resource) -> Option<String> {
    let (secret, file) = match &resource.connection {
        Connection::Csv(csv) => (None, Some(&csv.path)),
        Connection::Manual(manual) => (None, manual.export.as_ref().map(|export| &export.path)),
        Connection::Ldap(ldap) => (Some(&ldap.password), ldap.ca_file.as_ref()),
        Connection::Scim(scim) => (Some(&scim.token), scim.ca_file.as_ref()),
        Connection::Sql(sql) => {
            if let Some(why) = files_in_url(&sql.url)
                .iter()
                .find_map(|path| outside(Path::new(path)))
            {
                return Some(why);
            }
            // The driver would fall back on this process's own `PGPASSWORD` or `.pgpass`.
            if sql.password.is_none()
                && [FILES, VARIABLES]
                    .into_iter()
                    .any(|name| std::env::var_os(name).is_some())
            {
                return Some(format!(
                    "with {FILES} or {VARIABLES} set, a SQL resource must name its password"
                ));
            }
            (sql.password.as_ref(), None)
        }
    };
    let secret = secret.and_then(|secret| match secret {
        SecretRef::File(path) => outside(path),
        SecretRef::Env(name) => unlisted(name),
    });
    secret.or_else(|| outside(file?))
}

/// Certificates and keys.
fn files_in_url(url: &str) -> Vec<String> {
    let pairs = url::form_urlencoded::parse(
        url.split_once('?')
            .map_or("", |(_, query)| query)
            .as_bytes(),
    );
    let is_file = |key: &str| key.starts_with("ssl") && !key.ends_with("mode");
    pairs
        .filter(|(key, _)| is_file(key))
        .map(|(_, path)| path.into_owned())
        .collect()
}

/// Links and `..` are resolved first. A file that is missing gets the same answer as one that is outside.
fn outside(path: &Path) -> Option<String> {
    let allowed = std::env::var_os(FILES)?;
    let real = path.canonicalize();
    let is_inside = std::env::split_paths(&allowed)
        .filter_map(|folder| folder.canonicalize().ok())
        .any(|folder| real.as_ref().is_ok_and(|real| real.starts_with(folder)));
    (!is_inside).then(|| {
        format!(
            "there is no file {} among those that {FILES} allows",
            path.display()
        )
    })
}

fn unlisted(name: &str) -> Option<String> {
    let allowed = std::env::var_os(VARIABLES)?;
    let is_listed = allowed
        .to_string_lossy()
        .split([':', ','])
        .any(|each| each.trim() == name);
    (!is_listed).then(|| format!("{VARIABLES} does not allow the variable {name}"))
}
