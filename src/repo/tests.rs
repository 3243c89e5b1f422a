//! Has PostgreSQL check every fixed statement, whether or not any other test runs it.

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
};

use sqlx::{Column, Executor, SqlSafeStr, Statement, postgres::PgColumn};
use test_support::postgres;

use super::{
    Db, Location, Options, Store,
    failure::reason,
    statement::registry::{ExpectedColumn, JsonObject, Registered},
};

/// A new repository with all migrations applied.
pub async fn empty_store() -> Store {
    let options = Options {
        location: Location::Url(postgres::database()),
        read_only: false,
        connections: 1,
    };
    Store::open(&options).await.unwrap()
}

/// The Rust files in and below a folder of the crate.
pub fn source_files(folder: impl AsRef<Path>) -> Vec<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);

    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(source_files(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    files
}

/// Fails with all the faults at once.
#[track_caller]
pub fn assert_no_faults(mut faults: Vec<String>) {
    faults.sort();
    assert!(faults.is_empty(), "\n{}\n", faults.join("\n"));
}

/// The identifiers and keywords in Rust or SQL.
fn words(text: &str) -> BTreeSet<&str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_')
        .collect()
}

#[tokio::test]
async fn every_statement_fits_the_tables_and_its_row_type() {
    let store = empty_store().await;
    let db = &mut *store.connection().await.unwrap();

    let statements: Vec<&Registered> = inventory::iter::<Registered>().collect();
    assert!(statements.len() > 150, "the statements are not registered");

    let mut faults = Vec::new();
    for statement in statements {
        let mut found = column_faults(db, statement).await;
        found.extend(json_faults(statement.text));

        for fault in found {
            faults.push(format!("{}:{}: {fault}", statement.file, statement.line));
        }
    }
    assert_no_faults(faults);
}

async fn column_faults(db: &mut Db, statement: &Registered) -> Vec<String> {
    let prepared = match db.prepare(statement.text.into_sql_str()).await {
        Ok(prepared) => prepared,
        Err(error) => return vec![reason(&error)],
    };
    let Some(expected) = statement.expected else {
        return Vec::new();
    };

    expected()
        .iter()
        .filter_map(|expected| check_column(expected, prepared.columns()).err())
        .collect()
}

fn check_column(expected: &ExpectedColumn, columns: &[PgColumn]) -> Result<(), String> {
    let is_meant = |column: &&PgColumn| expected.name.is_none_or(|name| name == column.name());
    let meant: Vec<&PgColumn> = columns.iter().filter(is_meant).collect();

    let [column] = meant.as_slice() else {
        let names: Vec<&str> = columns.iter().map(Column::name).collect();
        return Err(match expected.name {
            Some(name) => format!("the row's type needs one column {name:?}, but gets {names:?}"),
            None => format!("the row's type needs a single column, but gets {names:?}"),
        });
    };

    if !(expected.accepts)(column.type_info()) {
        return Err(format!(
            "the column {:?} is {}, which cannot be read as {}",
            column.name(),
            column.type_info(),
            expected.rust_type
        ));
    }
    Ok(())
}

/// PostgreSQL cannot describe what is inside JSON, so a statement may build it in one way only.
fn json_faults(text: &str) -> Vec<String> {
    const UNCHECKABLE: [&str; 6] = [
        "json_build_array",
        "json_build_object",
        "jsonb_build_array",
        "row_to_json",
        "to_json",
        "to_jsonb",
    ];

    let mut faults = Vec::new();
    let words = words(text);
    for function in UNCHECKABLE {
        if words.contains(function) {
            faults.push(format!(
                "{function} cannot be checked; return named columns"
            ));
        }
    }

    for (start, call) in text.match_indices("jsonb_build_object(") {
        let keys = object_keys(&text[start + call.len()..]);
        let is_declared = inventory::iter::<JsonObject>()
            .any(|object| keys == object.keys.iter().copied().collect());
        if !is_declared {
            faults.push(format!("no `json_object!` has exactly the fields {keys:?}"));
        }
    }
    faults
}

/// The keys of a `jsonb_build_object`, given the text that follows its opening bracket.
fn object_keys(text: &str) -> BTreeSet<&str> {
    let mut arguments = Vec::new();
    let mut start = 0;
    let mut depth = 0;

    for (index, character) in text.char_indices() {
        if depth == 0 && matches!(character, ',' | ')') {
            arguments.push(text[start..index].trim().trim_matches('\''));
            start = index + 1;
        }
        match character {
            '(' | '[' => depth += 1,
            ')' if depth == 0 => break,
            ')' | ']' => depth -= 1,
            _ => {}
        }
    }

    arguments.into_iter().step_by(2).collect()
}

#[test]
fn no_statement_goes_round_the_checks() {
    // They talk to other databases, or are tests.
    const EXEMPT: [&str; 5] = [
        "/connector/",
        "/demo/",
        "/scenarios/",
        "/tests/",
        "/tests.rs",
    ];
    const SENDS_SQL: [&str; 8] = [
        "Executor",
        "QueryBuilder",
        "query_as",
        "query_as_with",
        "query_scalar",
        "query_scalar_with",
        "query_with",
        "raw_sql",
    ];

    let mut faults = Vec::new();
    for path in source_files("src") {
        let name = path
            .to_string_lossy()
            .replace(env!("CARGO_MANIFEST_DIR"), "");
        if name.contains("/repo/statement/") || EXEMPT.iter().any(|part| name.contains(part)) {
            continue;
        }

        let text = fs::read_to_string(&path).unwrap();
        let words = words(&text);

        // `server::is_standby` sends its own text, and every test with a database runs it.
        let sends_sql = words.contains("sqlx")
            && (SENDS_SQL.iter().any(|word| words.contains(word)) || text.contains("query("))
            && name != "/src/repo/server.rs";
        let assembles_sql =
            words.contains("assembled_at_run_time") && name != "/src/repo/search/compile.rs";

        if sends_sql || assembles_sql || words.contains("already_registered") {
            faults.push(format!("{name} must make its statements with `sql!`"));
        }
    }
    assert_no_faults(faults);
}
