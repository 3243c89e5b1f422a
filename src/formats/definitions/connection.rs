//! `[resource.connection]`, for each connector.

use std::path::{Component, Path, PathBuf};

use crate::{
    Result,
    formats::{
        decode,
        toml::{Node, Table},
    },
    model::{
        dn,
        resource::{
            CsvConnection, LdapConnection, LdapGroups, ManualConnection, ScimConnection, SecretRef,
            SqlChild, SqlConnection,
        },
        text::MAX_NAME,
        time::Period,
    },
};

/// The keys that only a source's connection has. They are read with its mappings.
fn of_feeds(is_feed: bool) -> &'static [&'static str] {
    if is_feed { &["date_order"] } else { &[] }
}

pub fn csv(table: Table<'_>, folder: &Path, is_feed: bool) -> Result<CsvConnection> {
    let table =
        table.only(&[&["path", "key", "delimiter", "encoding"], of_feeds(is_feed)].concat())?;
    let delimiter = |text: &str| match text.as_bytes() {
        [byte] if !b"\"\r\n".contains(byte) => Ok(char::from(*byte)),
        _ => Err("give one ASCII character, such as \";\" or \"\\t\""),
    };
    let encoding = |label: &str| decode::encoding(label).map(|_| label.to_owned());
    Ok(CsvConnection {
        path: path(table.need("path")?, folder)?,
        key: table.need("key")?.text()?,
        delimiter: table.optional("delimiter", |node| node.with(delimiter))?,
        encoding: table.optional("encoding", |node| node.with(encoding))?,
    })
}

pub fn ldap(table: Table<'_>, folder: &Path) -> Result<LdapConnection> {
    let table = table.only(&[
        "url",
        "start_tls",
        "ca_file",
        "bind_dn",
        "password",
        "base_dn",
        "object_classes",
        "groups",
        "timeout",
        "page_size",
        "in_flight",
    ])?;
    let url = table.need("url")?.with(ldap_url)?;
    let secure = url.starts_with("ldaps:");
    let start_tls = table.flag("start_tls")?;
    if secure && start_tls {
        return Err(table
            .need("start_tls")?
            .error("an ldaps:// connection has TLS from the start; leave this out"));
    }
    if let Some(node) = table.get("ca_file").filter(|_| !secure && !start_tls) {
        return Err(
            node.error("the connection would not be encrypted; use ldaps:// or start_tls = true")
        );
    }
    let object_classes = table.each("object_classes", schema_name)?;
    if object_classes.is_empty() {
        return Err(table
            .place
            .error("give \"object_classes\", such as [\"inetOrgPerson\"]"));
    }
    Ok(LdapConnection {
        url,
        start_tls,
        ca_file: table.optional("ca_file", |node| path(node, folder))?,
        bind_dn: table.need("bind_dn")?.text()?,
        password: secret(table.need("password")?, folder)?,
        base_dn: distinguished_name(table.need("base_dn")?)?,
        object_classes,
        groups: table.optional("groups", groups)?,
        timeout: timeout(&table)?,
        page_size: table
            .optional("page_size", |node| node.integer_in(1..=100_000))?
            .unwrap_or(500),
        in_flight: table
            .optional("in_flight", |node| node.integer_in(1..=500))?
            .unwrap_or(16),
    })
}

pub fn sql(table: Table<'_>, folder: &Path, is_feed: bool) -> Result<SqlConnection> {
    let table = table.only(
        &[
            &["url", "password", "table", "key", "children", "timeout"],
            of_feeds(is_feed),
        ]
        .concat(),
    )?;
    let url = |text: &str| {
        let url = url::Url::parse(text)
            .ok()
            .filter(|url| ["postgres", "postgresql"].contains(&url.scheme()));
        let url = url.ok_or("write postgres://USER@HOST:PORT/DATABASE")?;
        let has_secret =
            url.password().is_some() || url.query_pairs().any(|(key, _)| key.contains("password"));
        if has_secret {
            Err("a secret is never stored; give it as password = { env = \"NAME\" }")
        } else {
            Ok(text.to_owned())
        }
    };
    let child = |node: Node<'_>| {
        let table = node.table()?.only(&["table", "key", "value"])?;
        let [table, key, value] = ["table", "key", "value"].map(|key| table.need(key)?.text());
        Ok((
            node.key.to_owned(),
            SqlChild {
                table: table?,
                key: key?,
                value: value?,
            },
        ))
    };
    Ok(SqlConnection {
        url: table.need("url")?.with(url)?,
        password: table.optional("password", |node| secret(node, folder))?,
        table: table.need("table")?.text()?,
        key: if is_feed {
            Some(table.need("key")?.text()?)
        } else {
            table.optional("key", Node::text)?
        },
        children: table
            .entries_of("children")?
            .into_iter()
            .map(child)
            .collect::<Result<_>>()?,
        timeout: timeout(&table)?,
    })
}

pub fn scim(table: Table<'_>, folder: &Path) -> Result<ScimConnection> {
    let table = table.only(&["url", "token", "ca_file", "timeout", "page_size"])?;
    let url = |text: &str| {
        let is_bare = |url: &url::Url| {
            url.username().is_empty() && url.password().is_none() && url.query().is_none()
        };
        let url = url::Url::parse(text)
            .ok()
            .filter(|url| is_bare(url) && ["http", "https"].contains(&url.scheme()));
        url.map(|_| text.to_owned())
            .ok_or("write https://HOST/PATH, the address above /Users, and nothing else")
    };
    Ok(ScimConnection {
        url: table.need("url")?.with(url)?,
        token: secret(table.need("token")?, folder)?,
        ca_file: table.optional("ca_file", |node| path(node, folder))?,
        timeout: timeout(&table)?,
        page_size: table
            .optional("page_size", |node| node.integer_in(1..=100_000))?
            .unwrap_or(100),
    })
}

pub fn manual(table: Table<'_>, folder: &Path) -> Result<ManualConnection> {
    Ok(ManualConnection {
        export: table
            .only(&["export"])?
            .optional("export", |node| csv(node.table()?, folder, false))?,
    })
}

fn groups(node: Node<'_>) -> Result<LdapGroups> {
    let table =
        node.table()?
            .only(&["base_dn", "object_class", "member_attribute", "placeholder"])?;
    Ok(LdapGroups {
        base_dn: distinguished_name(table.need("base_dn")?)?,
        object_class: table
            .optional("object_class", schema_name)?
            .unwrap_or_else(|| "groupOfNames".into()),
        member_attribute: table
            .optional("member_attribute", member_attribute)?
            .unwrap_or_else(|| "member".into()),
        placeholder: table
            .optional("placeholder", Node::text)?
            .unwrap_or_default(),
    })
}

fn member_attribute(node: Node<'_>) -> Result<String> {
    let name = schema_name(node)?;
    if name.eq_ignore_ascii_case("memberUid") {
        return Err(
            node.error("groups must list their members by DN, as member and uniqueMember do")
        );
    }
    Ok(name)
}

fn timeout(table: &Table<'_>) -> Result<Period> {
    let Some(node) = table.get("timeout") else {
        return Ok(Period::of_seconds("PT10S", 10));
    };
    let period: Period = node.parsed()?;
    let usable = (1..=3_600_000).contains(&period.length().num_milliseconds());
    if usable {
        Ok(period)
    } else {
        Err(node.error("expected more than nothing and at most an hour"))
    }
}

/// The text is not repeated in the message: it may hold a password.
fn ldap_url(text: &str) -> Result<String, &'static str> {
    let url = url::Url::parse(text).ok().filter(|url| {
        let bare = url.username().is_empty()
            && url.password().is_none()
            && url.path().len() <= 1
            && url.query().is_none();
        bare && ["ldap", "ldaps"].contains(&url.scheme())
            && url.host_str().is_some_and(|host| !host.is_empty())
    });
    url.map(String::from)
        .ok_or("write ldap://HOST or ldaps://HOST, with :PORT if needed and nothing else")
}

fn distinguished_name(node: Node<'_>) -> Result<String> {
    node.with(|text| match dn::parse(text) {
        Some(levels) if !levels.is_empty() => Ok(text.to_owned()),
        _ => Err(format!(
            "{text:?} is not a DN like \"ou=people,dc=example,dc=org\""
        )),
    })
}

fn schema_name(node: Node<'_>) -> Result<String> {
    node.with(|name| check_ldap_name(name).map(|()| name.to_owned()))
}

/// Names go into filters and DNs unescaped, so they are held to the grammar of RFC 4512.
pub fn check_ldap_name(name: &str) -> Result<(), String> {
    let plain = name
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"-.;".contains(&byte));
    if plain && (1..=MAX_NAME).contains(&name.len()) {
        Ok(())
    } else {
        Err(format!("{name:?} is not an LDAP attribute or class name"))
    }
}

fn secret(node: Node<'_>, folder: &Path) -> Result<SecretRef> {
    let wrong =
        || node.error("a secret is never stored; write { env = \"NAME\" } or { file = \"PATH\" }");
    let table = node.table().map_err(|_| wrong())?.only(&["env", "file"])?;
    match (table.get("env"), table.get("file")) {
        (Some(name), None) => name.text().map(SecretRef::Env),
        (None, Some(file)) => path(file, folder).map(SecretRef::File),
        _ => Err(wrong()),
    }
}

/// An absolute path that is the same from whichever folder the file was named.
///
/// Links in the given part are kept: `current.csv` may be one that is moved every night.
fn path(node: Node<'_>, folder: &Path) -> Result<PathBuf> {
    let given = PathBuf::from(node.text()?);
    let mut path = folder.canonicalize().unwrap_or_else(|_| folder.to_owned());
    let mut parts = given.components().peekable();
    while let Some(part) =
        parts.next_if(|part| matches!(part, Component::CurDir | Component::ParentDir))
    {
        if part == Component::ParentDir {
            path.pop();
        }
    }
    path.extend(parts);
    if path.to_str().is_some() {
        Ok(path)
    } else {
        Err(node.error("the folder's name is not UTF-8"))
    }
}
