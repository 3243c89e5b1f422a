//! Compiles scripts, and keeps them so that a mapping is not compiled again for each user.

use std::{
    collections::HashMap,
    sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError},
};

use rhai::{AST, Dynamic, ParseError, ParseErrorType, Scope};

use super::{error::ScriptError, input::InputKind, sandbox::ENGINE};
use crate::model::text::check_value;

/// The longest script, in bytes.
const MAX_LENGTH: usize = 64 * 1024;
/// When this many scripts of one kind are kept, they are all forgotten.
const MAX_CACHED: usize = 4_096;

/// Compiled scripts, by their kind of input and then by their source.
type Cache = HashMap<InputKind, HashMap<String, Arc<AST>>>;

static CACHE: LazyLock<Mutex<Cache>> = LazyLock::new(Mutex::default);

/// Checks that the script parses and names only what it may see.
pub fn check(source: &str, sees: InputKind) -> Result<(), ScriptError> {
    compile(source, sees)?;
    Ok(())
}

pub fn compile(source: &str, sees: InputKind) -> Result<Arc<AST>, ScriptError> {
    if let Some(ast) = find_in_cache(source, sees) {
        return Ok(ast);
    }

    let ast = Arc::new(parse(source, sees)?);
    add_to_cache(source, sees, ast.clone());
    Ok(ast)
}

fn parse(source: &str, sees: InputKind) -> Result<AST, ScriptError> {
    check_value(source, MAX_LENGTH).map_err(|why| format!("the script cannot be used: {why}"))?;

    // The compiler needs only the names of the variables.
    let mut scope = Scope::new();
    for name in sees.variables() {
        scope.push_dynamic(*name, Dynamic::UNIT);
    }

    ENGINE
        .compile_with_scope(&scope, source)
        .map_err(|error| explain(&error, sees))
}

fn explain(error: &ParseError, sees: InputKind) -> ScriptError {
    let is_about_user = |name: &str| InputKind::User.variables().contains(&name);

    let message = match (error.err_type(), sees) {
        (ParseErrorType::VariableUndefined(name), InputKind::Nothing) if is_about_user(name) => {
            format!(
                "a merge script cannot use `{name}`: \
             values that depend on the user could never be revoked"
            )
        }
        (ParseErrorType::VariableUndefined(name), InputKind::Row | InputKind::User) => {
            let variables = sees.variables().join(" and ");
            format!("the script has no `{name}`; it sees {variables}")
        }
        (other, _) => format!("the script does not parse: {other}"),
    };

    ScriptError {
        message,
        line: error.position().line(),
    }
}

fn find_in_cache(source: &str, sees: InputKind) -> Option<Arc<AST>> {
    lock_cache().get(&sees)?.get(source).cloned()
}

fn add_to_cache(source: &str, sees: InputKind, ast: Arc<AST>) {
    let mut cache = lock_cache();
    let scripts = cache.entry(sees).or_default();

    if scripts.len() >= MAX_CACHED {
        scripts.clear();
    }
    scripts.insert(source.to_owned(), ast);
}

fn lock_cache() -> MutexGuard<'static, Cache> {
    CACHE.lock().unwrap_or_else(PoisonError::into_inner)
}
